//! Writes a graph in another format.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use datafusion::arrow::array::{Array, RecordBatch};
use table2graph_planner::names::{ENDS, LABELS, URI};

use crate::output::{ValueWriter, json_string, json_writer};
use crate::storage::Location;
use crate::{Error, Graph, Result};

/// A format that a graph can be exported to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    /// One JSON object a line, nodes first.
    Jsonl,
}

impl Graph {
    /// Exports to a file, which appears whole or not at all and replaces any file of that name.
    pub fn export(&self, format: ExportFormat, out: impl AsRef<Path>) -> Result<()> {
        let (out, target) = (out.as_ref(), Location::new(out.as_ref())?.writable()?);
        let failed = || Error::io("write", out.display());
        let real_name = |place: Location| {
            place
                .path()
                .and_then(|path| path.canonicalize().ok())
                .unwrap_or_else(|| place.as_str().into())
        };
        let real = real_name(target.clone());
        let mut own = self
            .manifest
            .files()
            .map(|file| file.path.as_str())
            .chain([super::manifest::FILE_NAME]);
        if real.is_dir() || own.any(|path| real_name(self.folder.join(path)) == real) {
            return Err(Error::Usage(format!(
                "{} is a folder or one of the graph's own files\n  help: name a new file",
                out.display()
            )));
        } else if target.path().is_none() {
            let mut object = target.create()?;
            self.export_to(format, &mut object)?;
            return object.finish().map_err(failed());
        } else if out.exists() && !out.is_file() {
            // A pipe or a device cannot be replaced.
            return self
                .export_to(format, &mut File::options().write(true).open(out).map_err(failed())?);
        }
        let folder =
            real.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        std::fs::create_dir_all(folder).map_err(failed())?;
        let mut draft = tempfile::Builder::new()
            .prefix(".export-")
            .make_in(folder, |path| File::create_new(path))
            .map_err(failed())?;
        self.export_to(format, draft.as_file_mut())?;
        draft.persist(&real).map(drop).map_err(|error| failed()(error.error))
    }

    /// Exports to a stream.
    pub fn export_to(&self, format: ExportFormat, out: &mut (dyn Write + Send)) -> Result<()> {
        let ExportFormat::Jsonl = format;
        let mut lines = Vec::new();
        for (kind, entries) in [("node", &self.manifest.nodes), ("edge", &self.manifest.edges)] {
            for (entry, file) in
                entries.iter().flat_map(|entry| entry.files.iter().map(move |file| (entry, file)))
            {
                let failed = || Error::parquet("read", self.folder.join(&file.path));
                for batch in self.parquet(file)?.build().map_err(failed())? {
                    lines.clear();
                    json_lines(
                        kind,
                        &entry.label,
                        &batch.map_err(|error| failed()(error.into()))?,
                        &mut lines,
                    )?;
                    out.write_all(&lines).map_err(Error::io("write", "the export"))?;
                }
            }
        }
        out.flush().map_err(Error::io("write", "the export"))
    }
}

/// One member of an object: the text before its value, and the column that has the value.
struct Member {
    prefix: Vec<u8>,
    nulls: Option<datafusion::arrow::buffer::NullBuffer>,
    value: ValueWriter,
}

fn json_lines(kind: &str, label: &str, batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
    let (mut identity, mut properties) = (Vec::new(), Vec::new());
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let (members, name) = match field.name().as_str() {
            URI => (&mut identity, "uri"),
            LABELS => (&mut identity, "extra_labels"),
            name if ENDS.contains(&name) => (&mut identity, &name[1..]),
            name => (&mut properties, name),
        };
        let mut prefix = Vec::new();
        json_string(name, &mut prefix);
        prefix.push(b':');
        members.push(Member { prefix, nulls: column.logical_nulls(), value: json_writer(column)? });
    }
    let mut label_member = b"\"label\":".to_vec();
    json_string(label, &mut label_member);
    identity.insert(
        identity.len().min(1),
        Member { prefix: label_member, nulls: None, value: Box::new(|_, _| {}) },
    );

    let start = format!("{{\"type\":\"{kind}\",");
    for row in 0..batch.num_rows() {
        out.extend_from_slice(start.as_bytes());
        write_members(&identity, row, out);
        out.extend_from_slice(b",\"properties\":{");
        write_members(&properties, row, out);
        out.extend_from_slice(b"}}\n");
    }
    Ok(())
}

fn write_members(members: &[Member], row: usize, out: &mut Vec<u8>) {
    let present = members
        .iter()
        .filter(|member| member.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)));
    for (index, member) in present.enumerate() {
        out.extend_from_slice(if index > 0 { b"," } else { b"" });
        out.extend_from_slice(&member.prefix);
        (member.value)(row, out);
    }
}
