//! Turns written files into a graph, all at once.
//!
//! A build writes into a hidden folder inside the graph's. Publishing puts the files in place under
//! names that no other build has, and then replaces the manifest, which is the one step that changes
//! what readers see. Whatever else a build leaves, however it ends, is recognised by its name and
//! removed by the next.

mod folder;
mod prefix;

use std::collections::{HashMap, HashSet};

use table2graph_mappings::UniqueNames;

use crate::common::failure::{Failure, Result};
use crate::common::graph_folder::{BUILDING_PREFIX, FOLDERS, MANIFEST_NAME, maker};
use crate::common::parquet::WrittenFile;
use crate::common::storage::{Location, unique_id};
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
    /// `None` for rejects.
    pub label: Option<String>,
    pub ends: Option<[String; 2]>,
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
}

impl Draft {
    pub fn begin(graph: &Location, overwrite: bool) -> Result<Self> {
        let id = unique_id();
        let target: Box<dyn Target> = match graph.path() {
            Some(path) => Box::new(folder::Folder::begin(graph, path, &id, overwrite)?),
            None => Box::new(prefix::Prefix::begin(graph, &id, overwrite)?),
        };
        Ok(Self { graph: graph.clone(), id, target })
    }

    /// Where the build writes.
    pub fn folder(&self) -> Location {
        self.graph.join(&draft_name(&self.id))
    }

    pub fn publish(self, staged: StagedGraph) -> Result<Graph> {
        let StagedGraph { mut manifest, files } = staged;
        let folders = folder_names(manifest.labels().map(|entry| entry.label.as_str()));
        let mut moves = Vec::new();
        for (number, StagedFile { file, label, ends }) in files.into_iter().enumerate() {
            let folder = match (&label, &ends) {
                (None, _) => FOLDERS[2].to_owned(),
                (Some(label), None) => format!("{}/{}", FOLDERS[0], folders[label]),
                (Some(label), Some([from, to])) => {
                    format!("{}/{}/{}-{}", FOLDERS[1], folders[label], folders[from], folders[to])
                }
            };
            let entry = FileEntry::new(self.path(&folder, number), &file, ends);
            moves.push((file.stored.location, entry.path.clone()));
            match manifest
                .nodes
                .iter_mut()
                .chain(&mut manifest.edges)
                .find(|each| Some(&each.label) == label.as_ref())
            {
                Some(label) => {
                    label.count += entry.rows;
                    label.values += file.values;
                    label.files.push(entry);
                }
                None => manifest.rejects.push(entry),
            }
        }
        self.commit(moves, manifest)
    }

    /// Gives the graph that `manifest` describes a new index, whose paths are still those of the draft.
    pub fn publish_index(self, mut manifest: Manifest, mut index: IndexEntry) -> Result<Graph> {
        let place = |(number, sorted): (usize, &mut SortedFile)| {
            let path = self.path(FOLDERS[3], number);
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
        Ok(Graph { folder: self.graph, manifest })
    }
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

/// Of the `paths` in a graph, those that some build made and the manifest does not list.
fn leftovers(graph: &Location, mut paths: Vec<String>) -> Result<Vec<String>> {
    let manifest = match Manifest::read(graph) {
        // Until it is replaced, the files of a graph with a damaged manifest may still be of use.
        Err(failure) if failure.is_data() => {
            paths.retain(|path| path.starts_with(BUILDING_PREFIX));
            None
        }
        other => other?,
    };
    let listed: HashSet<&str> =
        manifest.iter().flat_map(Manifest::files).map(|file| file.path.as_str()).collect();
    paths.retain(|path| maker(path).is_some() && !listed.contains(path.as_str()));
    Ok(paths)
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
