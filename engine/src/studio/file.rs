//! The mapping that is being edited: its text, the changes to undo, and what its file holds.
//!
//! The file stays the truth. A change made outside replaces the text, unless that has changes of its own.
//! Then the two conflict, and the file is not written until the user has chosen.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use table2graph_mappings::document::{self, Change, FileEncoding};
use table2graph_mappings::{MAX_FILE_BYTES, edit};

use crate::author::infer::Draft;
use crate::common::failure::{Failure, Result};
use crate::common::storage::AtomicFile;
use crate::convert::mapping::{self, Mapping};
use crate::convert::signature::unedited;

const MAX_UNDO_STEPS: usize = 200;

#[derive(Clone, Default, PartialEq)]
pub(super) struct Snapshot {
    pub text: String,
    /// The page's names for the suggestions that the user has accepted.
    pub accepted: BTreeSet<String>,
}

#[derive(Default)]
pub(super) struct EditedFile {
    pub path: PathBuf,
    pub current: Snapshot,
    /// The text as it was opened, if that is an unedited draft.
    pub draft: Option<String>,
    /// Grows with every change of the text.
    pub version: u64,
    /// How often the text was replaced by a change made outside.
    pub reloads: u64,
    pub has_conflict: bool,
    pub undo: Vec<Snapshot>,
    pub redo: Vec<Snapshot>,
    encoding: FileEncoding,
    /// The file's bytes and their text, as they were last read or written.
    saved: Option<(Vec<u8>, String)>,
    /// For each address in a draft that has lost its password, the whole address.
    secrets: HashMap<String, String>,
}

impl EditedFile {
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = Self { path: path.to_owned(), ..Self::default() };
        file.load()?;
        file.draft = unedited(&file.current.text).map(|_| file.current.text.clone());
        Ok(file)
    }

    /// `path` is free, or has an unedited draft. What comes there while `draft` runs is a change from outside.
    pub fn drafted(path: &Path, draft: impl FnOnce() -> Result<Draft>) -> Result<Self> {
        let earlier = std::fs::read_to_string(path).ok();
        let Draft { text, secrets } = draft()?;
        Ok(Self {
            path: path.to_owned(),
            draft: Some(text.clone()),
            current: Snapshot { text, ..Snapshot::default() },
            saved: earlier.map(|text| (text.clone().into_bytes(), text)),
            secrets,
            ..Self::default()
        })
    }

    /// Takes the file's text. Earlier texts cannot be brought back, as saving one would lose the file's.
    pub fn load(&mut self) -> Result<()> {
        let bytes = mapping::read(&self.path)?;
        let Some((encoding, text)) =
            FileEncoding::decode(&bytes).filter(|_| bytes.len() <= MAX_FILE_BYTES)
        else {
            let (spec, diagnostics) = table2graph_mappings::read(&[(self.path.clone(), bytes)]);
            return Err(Failure::mapping(spec.files, diagnostics));
        };
        self.encoding = encoding;
        self.current.text.clone_from(&text);
        self.saved = Some((bytes, text));
        self.undo.clear();
        self.redo.clear();
        self.has_conflict = false;
        self.version += 1;
        Ok(())
    }

    pub fn is_saved(&self) -> bool {
        self.saved.as_ref().is_some_and(|saved| saved.1 == self.current.text)
    }

    /// Whether stopping would lose work. A draft can be made again.
    pub fn has_unsaved_changes(&self) -> bool {
        !self.is_saved() && self.draft.as_ref() != Some(&self.current.text)
    }

    pub fn notice_outside_change(&mut self) {
        self.has_conflict = match std::fs::read(&self.path) {
            Ok(bytes) if self.saved.as_ref().is_some_and(|saved| saved.0 == bytes) => false,
            Ok(_) if !self.has_unsaved_changes() && self.load().is_ok() => {
                self.reloads += 1;
                false
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.saved = None;
                false
            }
            _ => true,
        };
    }

    /// `version` is that of the text which the changes were made for.
    pub fn change(
        &mut self,
        version: u64,
        changes: &[Change],
        accepted: Vec<String>,
    ) -> Result<()> {
        let text = (version == self.version).then(|| document::apply(&self.current.text, changes));
        let text = text.flatten().ok_or_else(|| {
            Failure::usage("the mapping has changed meanwhile, so this change was not made")
                .help("make it again")
        })?;
        let accepted = self.current.accepted.iter().cloned().chain(accepted).collect();
        let next = Snapshot { text, accepted };
        if next != self.current {
            self.undo.push(std::mem::replace(&mut self.current, next));
            self.undo.drain(..self.undo.len().saturating_sub(MAX_UNDO_STEPS));
            self.redo.clear();
            self.version += 1;
        }
        Ok(())
    }

    pub fn step_back(&mut self) {
        if let Some(earlier) = self.undo.pop() {
            self.redo.push(std::mem::replace(&mut self.current, earlier));
            self.version += 1;
        }
    }

    pub fn step_forward(&mut self) {
        if let Some(later) = self.redo.pop() {
            self.undo.push(std::mem::replace(&mut self.current, later));
            self.version += 1;
        }
    }

    pub fn save(&mut self) -> Result<()> {
        self.notice_outside_change();
        if self.has_conflict {
            let cause = format!(
                "{} was changed outside the editor, so it is not saved",
                self.path.display()
            );
            return Err(Failure::usage(cause).help("load it, or save your changes as a copy"));
        }
        if self.is_saved() { Ok(()) } else { self.write(&self.path.clone()) }
    }

    /// Goes on in a new file beside the old one, where relative paths mean the same.
    pub fn save_copy(&mut self) -> Result<()> {
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let mut names =
            (2..).map(|number| self.path.with_file_name(format!("{stem}-{number}.xml")));
        let free = names.find(|name| name.symlink_metadata().is_err()).unwrap_or_default();
        self.write(&free)?;
        self.path = free;
        self.has_conflict = false;
        Ok(())
    }

    /// The new file is as private as the old one, which may hold a password.
    fn write(&mut self, out: &Path) -> Result<()> {
        let bytes = self.encoding.encode(&self.current.text);
        let mut file = AtomicFile::begin(out)?.with_permissions_of(&self.path)?;
        file.write_all(&bytes).map_err(Failure::io("write", out.display()))?;
        file.commit()?;
        self.saved = Some((bytes, self.current.text.clone()));
        Ok(())
    }

    /// The mapping to run. It has the passwords that a draft leaves out.
    pub fn mapping(&self) -> Mapping {
        let text = edit::text_of(&self.encoding.encode(&self.current.text)).unwrap_or_default();
        let whole = |address: &str| self.secrets.get(address).cloned();
        Mapping::new(&self.path, edit::with_paths(&edit::with_urls(&text, whole), whole))
    }
}
