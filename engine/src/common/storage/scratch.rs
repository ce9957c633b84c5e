//! Disk space for work in progress, which nothing can leave behind for long.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use datafusion::common::Result as PlanResult;
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::{Stream, stream};

use super::drafts::Locked;
use super::remote::Object;
use super::{Location, read_range, unique_id};
use crate::common::failure::{Failure, Result};

const PREFIX: &str = "table2graph-";
const READ_BYTES: u64 = 128 << 10;

/// Makes spill files. They have no name, so the system removes them however the process ends.
#[derive(Debug, Clone)]
pub(crate) struct SpillFolder(pub PathBuf);

impl SpillFolder {
    pub fn file(&self) -> Result<File> {
        tempfile::tempfile_in(&self.0).map_err(self.failed())
    }

    pub fn failed(&self) -> impl FnOnce(io::Error) -> Failure + use<> {
        Failure::io("spill to", self.0.display().to_string())
    }
}

impl TempFileFactory for SpillFolder {
    fn create_temp_file(&self, _: &str) -> PlanResult<Arc<dyn SpillFile>> {
        Ok(Arc::new(QuerySpill { file: Arc::new(self.file()?), length: Arc::default() }))
    }
}

/// The spill file of one of DataFusion's own operators. It may be read while it grows.
#[derive(Clone)]
struct QuerySpill {
    file: Arc<File>,
    length: Arc<AtomicU64>,
}

impl SpillFile for QuerySpill {
    fn size(&self) -> Option<u64> {
        Some(self.length.load(Ordering::Acquire))
    }

    fn read_stream(&self) -> PlanResult<Pin<Box<dyn Stream<Item = PlanResult<Bytes>> + Send>>> {
        let spill = self.clone();
        let mut start = 0;
        Ok(Box::pin(stream::iter(std::iter::from_fn(move || {
            let range = start..spill.length.load(Ordering::Acquire).min(start + READ_BYTES);
            start = range.end;
            (!range.is_empty()).then(|| Ok(read_range(&spill.file, range)?))
        }))))
    }

    fn open_writer(&self) -> PlanResult<Box<dyn SpillWriter>> {
        Ok(Box::new(self.clone()))
    }
}

impl Write for QuerySpill {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write_at(bytes, self.length.load(Ordering::Acquire))?;
        self.length.fetch_add(count as u64, Ordering::Release);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SpillWriter for QuerySpill {
    fn finish(&mut self) -> PlanResult<()> {
        Ok(())
    }
}

/// A folder for files that need names. It is removed when dropped or, if its process is killed,
/// when the next one is made beside it.
pub(crate) struct ScratchFolder {
    pub path: PathBuf,
    _folder: Locked,
}

impl ScratchFolder {
    pub fn new(parent: &Path) -> Result<Self> {
        let folder = Locked::folder(parent, PREFIX, 0o700)
            .map_err(Failure::io("make a work folder in", parent.display()))?;
        Ok(Self { path: folder.path.clone(), _folder: folder })
    }
}

/// The same in a folder or an object store. There, what a killed process leaves is not removed.
pub(crate) struct WorkFolder {
    pub location: Location,
    on_disk: Option<ScratchFolder>,
}

impl WorkFolder {
    pub fn new(parent: &Path) -> Result<Self> {
        let parent = Location::new(parent)?.writable()?;
        let on_disk = parent.path().map(ScratchFolder::new).transpose()?;
        let location = match &on_disk {
            Some(folder) => Location::new(&folder.path)?,
            None => parent.join(&format!("{PREFIX}{}", unique_id())),
        };
        Ok(Self { location, on_disk })
    }
}

impl Drop for WorkFolder {
    fn drop(&mut self) {
        if self.on_disk.is_none() {
            let objects = Object::at(&self.location).and_then(|prefix| prefix.list());
            for (path, _) in objects.unwrap_or_default() {
                let _ = Object::at(&self.location.join(&path)).and_then(|object| object.remove());
            }
        }
    }
}
