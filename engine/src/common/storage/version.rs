//! Tells one content of a file on disk from another, without reading it.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::unique_id;

/// The coarsest file systems keep times to two seconds.
const COARSEST_TICK: Duration = Duration::from_secs(2);

/// The time of the last change of status is there because the other can be set at will.
pub(crate) fn version_on_disk(file: &Metadata) -> String {
    let times = [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
    format!("{} {} {times:?}", file.ino(), file.len())
}

/// A version that any later change of the file will differ from. A missing file counts as empty.
///
/// Where times are whole seconds, a file that has just changed can change again with no trace. It gets a
/// version that it will never have again.
pub(crate) fn lasting_version(path: &Path) -> String {
    let Some(file) = path.metadata().ok().filter(|file| file.len() > 0) else {
        return String::new();
    };
    let changed = SystemTime::UNIX_EPOCH + Duration::from_secs(file.ctime().max(0) as u64);
    let is_recent = changed.elapsed().is_ok_and(|age| age < COARSEST_TICK);
    if file.ctime_nsec() == 0 && is_recent { unique_id() } else { version_on_disk(&file) }
}
