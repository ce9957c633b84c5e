//! Turns written files into a graph, all at once.
//!
//! A build writes into a hidden folder inside the graph's. Publishing puts the files in place under
//! names that no other build has, and then replaces the manifest, which is the one step that changes
//! what readers see. Whatever else a build leaves, however it ends, is recognised by its name and
//! removed by the next. A new version may also name files of earlier ones, which stay where they are.

mod folder;
mod prefix;
mod sharing;
mod time_units;

use std::collections::{HashMap, HashSet};
use std::io::Write;

use table2graph_mappings::UniqueNames;

use crate::common::failure::{Failure, Result};
use crate::common::graph_folder::{
    BUILDING_PREFIX, EDGES, HISTORY, INCREMENTAL, INDEX, MANIFEST_NAME, NODES, REJECTS, maker,
};
use crate::common::parquet::WrittenFile;
use crate::common::storage::{Location, unique_id};
use crate::graph::history;
use crate::graph::manifest::{FileEntry, IndexEntry, Manifest, SortedFile};
use crate::graph::stored::Graph;

const MAX_FOLDER_BYTES: usize = 60;

/// A graph whose files are written but which no reader can see.
pub(crate) struct StagedGraph {
    /// Without files and counts.
    pub manifest: Manifest,
    pub files: Vec<StagedFile>,
}

pub(crate) struct StagedFile {
    pub file: WrittenFile,
    pub content: Content,
}

impl StagedFile {
    /// Several files of one content.
    pub fn all(files: &[WrittenFile], content: Content) -> impl Iterator<Item = Self> {
        files.iter().map(move |file| Self { file: file.clone(), content: content.clone() })
    }
}

/// What a file of a graph holds.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Content {
    /// Nodes, or edges with the labels of their ends.
    Elements { label: String, ends: Option<[String; 2]> },
    /// With the tag by which an incremental build finds them.
    Rejects(Option<String>),
    /// What only the next incremental build reads, with its tag.
    Record(String),
}

/// A graph's place, while a build writes there. Dropping it removes all that is not published.
trait Target: Send {
    /// Puts each written file at its path in the graph, and then the manifest.
    fn commit(&mut self, files: Vec<(Location, String)>, manifest: String) -> Result<()>;
}

pub(crate) struct Draft {
    graph: Location,
    id: String,
    target: Box<dyn Target>,
    /// The graph that it replaces, if that can be read.
    pub previous: Option<Graph>,
    /// How many earlier versions to keep.
    keep: usize,
}

impl Draft {
    pub fn begin(graph: &Location, overwrite: bool) -> Result<Self> {
        let id = unique_id();
        let target: Box<dyn Target> = match graph.path() {
            Some(path) => Box::new(folder::Folder::begin(graph, path, &id, overwrite)?),
            None => Box::new(prefix::Prefix::begin(graph, &id, overwrite)?),
        };
        let previous = match Graph::in_folder(graph.clone()) {
            Err(failure) if failure.is_data() => None,
            other => other?,
        };
        let version = previous.as_ref().and_then(|previous| previous.manifest.version.as_ref());
        let keep = version.map_or(0, |version| version.keep);
        Ok(Self { graph: graph.clone(), id, target, previous, keep })
    }

    /// Keeps so many earlier versions, if a number is given, and otherwise as many as the last build did.
    pub fn keeping(mut self, keep: Option<usize>) -> Self {
        self.keep = keep.unwrap_or(self.keep);
        self
    }

    /// Where the build writes.
    pub fn folder(&self) -> Location {
        self.graph.join(&draft_name(&self.id))
    }

    pub fn publish(self, staged: StagedGraph) -> Result<Graph> {
        let StagedGraph { mut manifest, files } = staged;
        let folders = folder_names(manifest.labels().map(|entry| entry.label.as_str()));
        let mut moves = Vec::new();
        for (number, StagedFile { file, content }) in files.into_iter().enumerate() {
            let path =
                self.published_path(&file.location).map(str::to_owned).unwrap_or_else(|| {
                    let path = self.path(&content.folder(&folders), number);
                    moves.push((file.location.clone(), path.clone()));
                    path
                });
            let entry = FileEntry::new(path, &file, None);
            match content {
                Content::Elements { label, ends } => {
                    let mut labels = manifest.nodes.iter_mut().chain(&mut manifest.edges);
                    let label = labels.find(|each| each.label == label);
                    let label = label.ok_or_else(|| Failure::internal("a file without a label"))?;
                    label.count += entry.rows;
                    label.values += file.values;
                    label.files.push(FileEntry { ends, values: Some(file.values), ..entry });
                }
                Content::Rejects(tag) => manifest.rejects.push(FileEntry { tag, ..entry }),
                Content::Record(tag) => {
                    if let Some(incremental) = &mut manifest.incremental {
                        incremental.files.push(FileEntry { tag: Some(tag), ..entry });
                    }
                }
            }
        }
        if let Some(previous) = self.previous.as_ref().filter(|old| is_same_version(old, &manifest))
        {
            manifest.index = previous.manifest.index.clone();
            history::stay(&mut manifest, previous, self.keep);
            return self.commit(moves, manifest);
        }
        let path = format!("{HISTORY}/part-{}-0.json", self.id);
        let previous = self.previous.as_ref();
        if let Some(kept) = history::succeed(&mut manifest, previous, self.keep, &self.id, &path) {
            let file = self.folder().join("previous.json");
            let mut output = file.create()?;
            let written = output.write_all(kept.text()?.as_bytes()).and_then(|()| output.finish());
            written.map_err(Failure::io("write", &file))?;
            moves.push((file, path));
        }
        self.commit(moves, manifest)
    }

    /// Publishes no new version. The graph that is there only takes the number of versions to keep.
    pub fn leave_unchanged(mut self) -> Result<Graph> {
        let graph = self.previous.take().ok_or_else(|| Graph::missing(&self.graph))?;
        if graph.version().keep == self.keep {
            return Ok(graph);
        }
        let mut manifest = graph.manifest.clone();
        history::stay(&mut manifest, &graph, self.keep);
        self.commit(Vec::new(), manifest)
    }

    /// The path of a file that an earlier build has published.
    fn published_path<'a>(&self, file: &'a Location) -> Option<&'a str> {
        let path = file.as_str().strip_prefix(self.graph.join("").as_str())?;
        Some(path).filter(|path| !path.starts_with(BUILDING_PREFIX))
    }

    /// Gives the graph that `manifest` describes a new index, whose paths are still those of the draft.
    pub fn publish_index(self, mut manifest: Manifest, mut index: IndexEntry) -> Result<Graph> {
        let place = |(number, sorted): (usize, &mut SortedFile)| {
            let path = self.path(INDEX, number);
            (Location::from(std::mem::replace(&mut sorted.file.path, path.clone())), path)
        };
        let moves = index.files.iter_mut().enumerate().map(place).collect();
        manifest.index = Some(index);
        self.commit(moves, manifest)
    }

    fn path(&self, folder: &str, number: usize) -> String {
        format!("{folder}/part-{}-{number}.parquet", self.id)
    }

    /// Moves written files to their paths, and replaces the manifest.
    pub fn commit(mut self, moves: Vec<(Location, String)>, manifest: Manifest) -> Result<Graph> {
        self.target.commit(moves, manifest.text()?)?;
        Ok(Graph { folder: self.graph, manifest, is_earlier: false })
    }
}

impl Content {
    /// The folder for its files, given those of the labels.
    fn folder(&self, folders: &HashMap<String, String>) -> String {
        match self {
            Content::Elements { label, ends: None } => format!("{NODES}/{}", folders[label]),
            Content::Elements { label, ends: Some([from, to]) } => {
                format!("{EDGES}/{}/{}-{}", folders[label], folders[from], folders[to])
            }
            Content::Rejects(_) => REJECTS.to_owned(),
            Content::Record(_) => INCREMENTAL.to_owned(),
        }
    }
}

/// An incremental build that has changed no file of elements or of rejects makes no new version.
fn is_same_version(previous: &Graph, manifest: &Manifest) -> bool {
    let rejects =
        |manifest: &Manifest| Vec::from_iter(manifest.rejects.iter().map(|file| file.path.clone()));
    manifest.incremental.is_some()
        && previous.manifest.content_id() == manifest.content_id()
        && rejects(&previous.manifest) == rejects(manifest)
}

fn draft_name(id: &str) -> String {
    format!("{BUILDING_PREFIX}{id}")
}

/// Checks that a build may write at `graph`, which holds `paths`. Returns whether a graph is there.
fn may_write<'a>(
    graph: &Location,
    overwrite: bool,
    mut paths: impl Iterator<Item = &'a str>,
) -> Result<bool> {
    let refuse =
        |problem: &str, help: &str| Failure::usage(format!("{graph} {problem}")).help(help);
    let not_ours = || {
        refuse(
            "holds files that are not a graph's",
            "choose a new or empty folder; --overwrite replaces only a graph",
        )
    };
    match Manifest::read(graph) {
        Ok(Some(_)) if !overwrite => {
            Err(refuse("already holds a graph", "add --overwrite to replace it"))
        }
        Ok(None) if paths.any(|path| maker(path).is_none()) => Err(not_ours()),
        Ok(previous) => Ok(previous.is_some()),
        // A damaged manifest is known for a graph's by the files beside it.
        Err(failure)
            if failure.is_data()
                && paths.any(|path| !path.starts_with('.') && maker(path).is_some()) =>
        {
            let problem = format!("holds a graph whose {MANIFEST_NAME} cannot be read");
            overwrite
                .then_some(true)
                .ok_or_else(|| refuse(&problem, "add --overwrite to replace it"))
        }
        Err(failure) if failure.is_data() => Err(refuse(
            &format!("holds files that are not a graph's, among them {MANIFEST_NAME}"),
            "choose a new or empty folder, or remove that file if it is of a damaged graph",
        )),
        Err(other) => Err(other),
    }
}

/// Of the `paths` in a graph, those that some build made and no version lists.
fn leftovers(graph: &Location, mut paths: Vec<String>) -> Result<Vec<String>> {
    paths.retain(|path| maker(path).is_some());
    match remove_listed(graph, &mut paths) {
        // Until it is replaced, the files of a version with a damaged manifest may still be of use.
        Err(failure) if failure.is_data() => paths.retain(|path| path.starts_with(BUILDING_PREFIX)),
        other => other?,
    }
    Ok(paths)
}

fn remove_listed(graph: &Location, paths: &mut Vec<String>) -> Result<()> {
    let Some(current) = Manifest::read(graph)? else { return Ok(()) };
    let mut remove = |manifest: &Manifest| {
        let listed: HashSet<&str> = manifest.paths().collect();
        paths.retain(|path| !listed.contains(path.as_str()));
    };
    remove(&current);
    for version in &current.history {
        Manifest::read_at(graph, &version.manifest)?.iter().for_each(&mut remove);
    }
    Ok(())
}

/// A folder name for each label that is safe on any file system, and distinct even where case is not.
pub(crate) fn folder_names<'a>(labels: impl Iterator<Item = &'a str>) -> HashMap<String, String> {
    let mut names = UniqueNames::new(str::to_lowercase);
    let name = |label: &str| {
        let safe: String = label
            .chars()
            .take(MAX_FOLDER_BYTES)
            .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' })
            .collect();
        // Spark and Hive pass over folders whose names start with `_`.
        let stem = if safe.starts_with('_') { format!("label{safe}") } else { safe };
        (label.to_owned(), names.take(&stem))
    };
    labels.map(name).collect()
}
