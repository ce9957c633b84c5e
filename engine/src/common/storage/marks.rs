//! Marks a file as an export's, so that a later export may replace it.
//!
//! A list of the files would be one more file, which a bulk loader would try to load. So the mark is an
//! extended attribute on disk, and metadata in an object store. It holds a hash of the file's name, so a
//! copy under another name is the user's. Some file systems and copies do not keep it.

use std::fs::File;

use object_store::{Attribute, Attributes, GetOptions};
use rustix::fs::XattrFlags;
use xxhash_rust::xxh3::xxh3_64;

use super::Location;
use super::files::Output;
use super::remote::Object;

const ON_DISK: &str = "user.table2graph.export";
const IN_STORE: &str = "table2graph_export";

impl Location {
    fn mark(&self) -> String {
        format!("{:016x}", xxh3_64(self.as_str().rsplit('/').next().unwrap_or("").as_bytes()))
    }

    pub fn is_marked(&self) -> bool {
        let found = match self.path() {
            Some(path) => {
                let mut value = [0; 16];
                let read = rustix::fs::lgetxattr(path, ON_DISK, &mut value[..]);
                read.ok().map(|length| String::from_utf8_lossy(&value[..length]).into_owned())
            }
            None => self.attributes().and_then(|all| Some(all.get(&in_store())?.to_string())),
        };
        found == Some(self.mark())
    }

    fn attributes(&self) -> Option<Attributes> {
        let head = GetOptions { head: true, ..Default::default() };
        let request = async |store: std::sync::Arc<dyn object_store::ObjectStore>, key| {
            Ok(store.get_opts(&key, head).await?.attributes)
        };
        Object::at(self).and_then(|object| object.request(request).wait()).ok()
    }
}

impl Output {
    /// Marks a new file, which is to end up at `place`. Nothing must have been written yet.
    pub fn marked(mut self, place: &Location) -> Self {
        match &mut self {
            Output::Local(file) => mark_on_disk(file, place),
            Output::Remote(upload) => {
                drop(upload.attributes.insert(in_store(), place.mark().into()))
            }
        }
        self
    }
}

fn mark_on_disk(file: &File, place: &Location) {
    let _ = rustix::fs::fsetxattr(file, ON_DISK, place.mark().as_bytes(), XattrFlags::empty());
}

fn in_store() -> Attribute {
    Attribute::Metadata(IN_STORE.into())
}
