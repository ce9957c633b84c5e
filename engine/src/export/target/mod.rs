//! Makes an exported file or folder appear whole or not at all, and only in place of an earlier one.

mod disk;
mod earlier;
mod store;

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::common::failure::{Failure, Result};
use crate::common::graph_folder::{MANIFEST_NAME, graph_of_file};
use crate::common::storage::{AtomicFile, Location, Output, Uncached};
use crate::graph::stored::Graph;

pub(crate) use earlier::{GRAPHML_START, NEO4J_SCRIPT_START, start_of};

/// Writes one file. Without `overwrite` it replaces only an empty file, an export or a report.
pub(crate) fn write_file(
    graph: &Graph,
    out: &Path,
    overwrite: bool,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>,
) -> Result<()> {
    check_not_in_graph(graph, out)?;
    let real = Location::new(out)?.real();
    if !overwrite && !earlier::start_of(&real)?.is_none_or(|start| earlier::is_ours(&start)) {
        let help = "choose another name, or add --overwrite";
        return Err(refusal(out, "exists, and is not an earlier export or report", help));
    }
    let mut file = AtomicFile::begin(out)?;
    match (file.is_on_disk(), &mut file.output) {
        (true, Output::Local(file)) => write(&mut Uncached::new(file)),
        (_, other) => write(other),
    }?;
    file.commit()
}

/// Refuses to write a file in the place of a folder, or of one of the graph's files.
pub(crate) fn check_not_in_graph(graph: &Graph, out: &Path) -> Result<()> {
    let real = Location::new(out)?.writable()?.real();
    let mut own = graph.manifest.paths().chain([MANIFEST_NAME]);
    // Earlier versions have files that this one does not list.
    let is_of_a_version = || graph_of_file(real.as_str()) == Some(graph.folder.real().as_str());
    if real.path().is_some_and(Path::is_dir)
        || own.any(|path| graph.folder.join(path).real() == real)
        || is_of_a_version()
    {
        return Err(refusal(out, "is a folder or one of the graph's own files", "name a new file"));
    }
    Ok(())
}

fn refusal(out: &Path, problem: &str, help: &str) -> Failure {
    Failure::usage(format!("{} {problem}", out.display())).help(help)
}

/// A folder that is being written. Dropping it leaves its place as it was.
pub(super) struct Folder<'a> {
    graph: &'a Graph,
    out: &'a Path,
    place: Location,
    overwrite: bool,
    draft: Draft,
}

enum Draft {
    OnDisk(disk::Draft),
    /// Files that are sent, and not yet completed.
    InStore(Vec<(String, Output)>),
}

impl<'a> Folder<'a> {
    pub fn begin(graph: &'a Graph, out: &'a Path, overwrite: bool) -> Result<Self> {
        let place = Location::new(out)?.writable()?.real();
        let mut folder = Self { graph, out, place, overwrite, draft: Draft::InStore(Vec::new()) };
        folder.replaced_files()?;
        if let Some(path) = folder.place.path() {
            folder.draft = Draft::OnDisk(disk::Draft::begin(path).map_err(folder.failed())?);
        }
        Ok(folder)
    }

    fn failed(&self) -> impl FnOnce(std::io::Error) -> Failure + use<> {
        Failure::io("write", self.place.clone())
    }

    /// The files that are there now. They must be those of an earlier export, which may be replaced.
    fn replaced_files(&self) -> Result<Vec<String>> {
        let paths = match self.place.path() {
            Some(path) => disk::list(path),
            None => store::list(&self.place),
        };
        let paths = paths.map_err(self.failed())?;
        if let Some(foreign) = earlier::foreign_file(self.graph, &self.place, &paths) {
            let problem = format!("holds files that are not an export's, such as {foreign}");
            let help =
                "move them, or choose a new or empty folder; --overwrite replaces only an export";
            Err(refusal(self.out, &problem, help))
        } else if !paths.is_empty() && !self.overwrite {
            Err(refusal(self.out, "already holds an export", "add --overwrite to replace it"))
        } else {
            Ok(paths)
        }
    }

    /// Starts the file of a path. It must then be given to [`Self::keep`].
    pub fn create(&self, path: &str) -> Result<(Location, Output)> {
        let location = match &self.draft {
            Draft::OnDisk(draft) => Location::new(&draft.place_for(path).map_err(self.failed())?)?,
            Draft::InStore(_) => self.place.join(path),
        };
        let output = location.create()?.marked(&location);
        Ok((location, output))
    }

    pub fn keep(&mut self, path: &str, mut file: Output) -> Result<()> {
        file.seal().map_err(Failure::io("write", self.place.join(path)))?;
        if let Draft::InStore(uploads) = &mut self.draft {
            uploads.push((path.to_owned(), file));
        }
        Ok(())
    }

    pub fn file(
        &mut self,
        path: &str,
        write: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>,
    ) -> Result<()> {
        let (_, mut file) = self.create(path)?;
        match &mut file {
            Output::Local(file) => write(&mut Uncached::new(file)),
            remote => write(remote),
        }?;
        self.keep(path, file)
    }

    pub fn script(&mut self, path: &str, text: &str) -> Result<()> {
        let (_, mut file) = self.create(path)?;
        file.write_all(text.as_bytes()).map_err(unwritten)?;
        if let Output::Local(file) = &file
            && text.starts_with("#!")
        {
            // Without this, it still runs as `sh FILE`.
            let _ = file.set_permissions(PermissionsExt::from_mode(0o755));
        }
        self.keep(path, file)
    }

    pub fn commit(self) -> Result<()> {
        // A user's file may have come while the export ran.
        let replaced = self.replaced_files()?;
        let failed = self.failed();
        match self.draft {
            Draft::OnDisk(draft) => draft.commit(),
            Draft::InStore(uploads) => store::commit(&self.place, uploads, &replaced),
        }
        .map_err(failed)
    }
}

pub(crate) fn unwritten(cause: std::io::Error) -> Failure {
    Failure::io("write", "the export")(cause)
}
