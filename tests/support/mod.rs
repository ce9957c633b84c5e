//! A folder with a mapping and its tables, and ways to build it and check the result.

mod cluster;
mod database;
mod expected;
mod outside;
mod xml;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

pub use cluster::{Cluster, SHARED, Server};
pub use database::{Database, Kind};
use datafusion::arrow::array::RecordBatch;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::prelude::SessionContext;
pub use expected::{expected_line, uri};
pub use outside::{public_data, python, variable};
use serde_json::Value;
use table2graph_engine::{Build, Error, ExportFormat, Graph, RowFormat};
pub use xml::{Xml, edge, node};

pub struct Project {
    folder: tempfile::TempDir,
}

/// Everything that a build made, in a form that does not depend on how it ran.
#[derive(Debug, PartialEq)]
pub struct Built {
    /// The JSON Lines export, sorted.
    pub lines: Vec<String>,
    /// As CSV, sorted, without the header.
    pub rejects: String,
    pub stats: Value,
}

pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// A file that `tests/fixtures/files/make.py` wrote.
pub fn fixture(name: &str) -> Vec<u8> {
    fs::read(repository().join("tests/fixtures/files").join(name)).unwrap()
}

/// The seeds of a random test: `TABLE2GRAPH_ROUNDS` of them, or else `rounds`, from `TABLE2GRAPH_SEED`.
pub fn seeds(rounds: u64) -> std::ops::Range<u64> {
    let number = |name| std::env::var(name).ok().map(|number| number.parse().unwrap());
    let first = number("TABLE2GRAPH_SEED").unwrap_or(0);
    first..first + number("TABLE2GRAPH_ROUNDS").unwrap_or(rounds)
}

pub fn gzip(text: &str) -> Vec<u8> {
    let mut out = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut out, text.as_bytes()).unwrap();
    out.finish().unwrap()
}

/// Parquet with two rows to a row group, so that it is read in several splits.
pub fn parquet_bytes(batches: &[RecordBatch]) -> Vec<u8> {
    let settings = WriterProperties::builder().set_max_row_group_row_count(Some(2)).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batches[0].schema(), Some(settings)).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.into_inner().unwrap()
}

pub fn csv_of(graph: &Graph, query: &str) -> String {
    let mut out = Vec::new();
    graph.sql(query).write(RowFormat::Csv, &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

impl Project {
    pub fn empty() -> Self {
        Self { folder: tempfile::tempdir().unwrap() }
    }

    /// `m.xml` holds `parts`, each on its own line from line 2, within `<Mappings>`.
    pub fn new(parts: &[&dyn std::fmt::Display]) -> Self {
        let body: String = parts.iter().map(|part| format!("{part}\n")).collect();
        Self::empty().file("m.xml", format!("<Mappings version=\"1\">\n{body}</Mappings>\n"))
    }

    /// The same, after a source `t` that reads `csv` and has the further attributes and columns.
    pub fn over(
        csv: impl AsRef<[u8]>,
        attributes: &str,
        columns: &[(&str, &str)],
        parts: &[&dyn std::fmt::Display],
    ) -> Self {
        let columns: String = columns
            .iter()
            .map(|(name, type_name)| format!(r#"<Column name="{name}" type="{type_name}"/>"#))
            .collect();
        let source = format!(r#"<Source name="t" path="t.csv" {attributes}>{columns}</Source>"#);
        Self::new(&[&[&source as &dyn std::fmt::Display], parts].concat()).file("t.csv", csv)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.write(name, content);
        self
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    /// Writes the result of a query as Parquet.
    pub fn parquet(self, name: &str, query: &str) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let batches = runtime
            .block_on(async { SessionContext::new().sql(query).await?.collect().await })
            .unwrap();
        self.batches(name, &batches)
    }

    pub fn batches(self, name: &str, batches: &[RecordBatch]) -> Self {
        self.file(name, parquet_bytes(batches))
    }

    /// Runs a Python script in this folder, to write files with another tool.
    #[track_caller]
    pub fn written_by(self, script: &str) -> Self {
        finish(python().current_dir(self.folder.path()).args(["-c", script])).ok();
        self
    }

    /// Builds in every way, and gives a query's result as CSV with no header.
    #[track_caller]
    pub fn rows(&self, query: &str) -> String {
        self.build();
        csv_of(&self.graph(), query).split_once('\n').unwrap().1.to_owned()
    }

    /// The same for a draft of a path in this folder.
    #[track_caller]
    pub fn drafted_rows(&self, source: &str, query: &str) -> String {
        let _ = fs::remove_file(self.path("m.xml"));
        self.infer(source, "node");
        self.rows(query)
    }

    pub fn builder(&self) -> Build<'static> {
        Build::new([self.path("m.xml")])
    }

    /// Drafts `m.xml` from a path in this folder, or from a URL. Returns its text.
    #[track_caller]
    pub fn infer(&self, source: &str, model: &str) -> String {
        self.run(&["infer", source, "--model", model, "--out", "m.xml"]).ok();
        fs::read_to_string(self.path("m.xml")).unwrap()
    }

    /// Builds in one way only, and returns the numbers of nodes and edges.
    #[track_caller]
    pub fn counts(&self) -> (u64, u64) {
        let stats = self.builder().overwrite(true).run(self.path("graph")).unwrap().stats();
        assert_eq!(stats.rejects, 0);
        (stats.nodes, stats.edges)
    }

    /// Runs SQL in the SQLite file `name`.
    pub fn sqlite(self, name: &str, sql: &str) -> Self {
        let database = rusqlite::Connection::open(self.path(name)).unwrap();
        database.execute_batch(&format!("PRAGMA foreign_keys = false; {sql}")).unwrap();
        self
    }

    /// The graph of the last build.
    pub fn graph(&self) -> Graph {
        Graph::open(self.path("graph")).unwrap()
    }

    /// Takes this folder's path out of a message.
    pub fn local(&self, text: &str) -> String {
        text.replace(&format!("{}/", self.folder.path().display()), "")
    }

    pub fn build_with(&self, build: Build<'_>) -> Result<Built, Error> {
        build.overwrite(true).run(self.path("graph"))?;
        Ok(self.built())
    }

    /// What the last build made.
    pub fn built(&self) -> Built {
        self.built_at("graph")
    }

    /// What a graph or a version in this folder holds.
    pub fn built_at(&self, name: &str) -> Built {
        let graph = Graph::open(self.path(name)).unwrap();
        let mut jsonl = Vec::new();
        graph.export(ExportFormat::Jsonl).write(&mut jsonl).unwrap();
        let mut lines: Vec<String> =
            String::from_utf8(jsonl).unwrap().lines().map(str::to_owned).collect();
        lines.sort();
        let rejects = match graph.stats().rejects {
            0 => String::new(),
            _ => csv_of(&graph, "SELECT * FROM rejects ORDER BY source, file, line, label, reason")
                .split_once('\n')
                .unwrap()
                .1
                .to_owned(),
        };
        let stats =
            serde_json::from_str(&self.local(&serde_json::to_string(&graph.stats()).unwrap()))
                .unwrap();
        Built { lines, rejects, stats }
    }

    /// Builds in each way that must give the same result: on one thread, on several with every row
    /// spilled, and on a cluster with more partitions than cores.
    fn outcomes(&self) -> Vec<Result<Built, Error>> {
        let ways = [
            self.builder().threads(1),
            self.builder().threads(3).memory_limit(1),
            self.builder().cluster(SHARED.url()),
        ];
        ways.into_iter().map(|build| self.build_with(build)).collect()
    }

    #[track_caller]
    pub fn build(&self) -> Built {
        let mut all = self
            .outcomes()
            .into_iter()
            .map(|outcome| outcome.unwrap_or_else(|error| panic!("{error}")));
        let first = all.next().unwrap();
        all.for_each(|other| assert_eq!(other, first));
        first
    }

    /// The message of a build that fails on its data.
    #[track_caller]
    pub fn failure(&self) -> String {
        let mut all = self.outcomes().into_iter().map(|outcome| match outcome {
            Err(Error::Data(message)) => self.local(&message),
            other => panic!("expected bad data, got {other:?}"),
        });
        let first = all.next().unwrap();
        all.for_each(|other| assert_eq!(other, first));
        assert!(!self.path("graph").exists());
        first
    }

    /// The message of a mapping that has mistakes.
    #[track_caller]
    pub fn diagnostics(&self) -> String {
        match self.builder().validate() {
            Err(Error::Mapping(message)) => self.local(&message),
            other => panic!("expected mistakes, got {other:?}"),
        }
    }

    /// The command, in this folder.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_table2graph"));
        command.args(arguments).current_dir(self.folder.path());
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Finished {
        finish(&mut self.command(arguments))
    }

    /// Every file under a folder, by its path from there.
    pub fn files_in(&self, folder: &str) -> Vec<String> {
        let mut found = Vec::new();
        let mut folders = vec![self.path(folder)];
        while let Some(next) = folders.pop() {
            for path in next.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()) {
                match path.is_dir() {
                    true => folders.push(path),
                    false => found
                        .push(path.strip_prefix(self.path(folder)).unwrap().display().to_string()),
                }
            }
        }
        found.sort();
        found
    }
}

pub fn finish(command: &mut Command) -> Finished {
    let output = command.output().unwrap();
    Finished {
        code: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

impl Finished {
    /// The standard output of a command that must succeed.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }
}

impl Built {
    /// Checks the whole graph against lines in the notation of [`expected_line`].
    #[track_caller]
    pub fn is(&self, expected: &str) -> &Self {
        let mut expected: Vec<String> = expected
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .map(expected_line)
            .collect();
        expected.sort();
        assert!(
            self.lines == expected,
            "found\n{}\nexpected\n{}",
            self.lines.join("\n"),
            expected.join("\n")
        );
        self
    }

    /// One figure of a label's report.
    pub fn reported(&self, label: &str, figure: &str) -> &Value {
        &self.stats["report"]["labels"][label][figure]
    }

    pub fn warnings(&self) -> Vec<&str> {
        self.stats["report"]["warnings"]
            .as_array()
            .unwrap()
            .iter()
            .map(|warning| warning.as_str().unwrap())
            .collect()
    }
}

/// Checks that a text has all the parts.
#[track_caller]
pub fn has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}
