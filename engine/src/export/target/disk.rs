//! An export's folder on disk. It is written under a hidden name, and takes its place in one step.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};

use crate::common::storage::{DRAFT_PREFIX, Locked};

pub(super) struct Draft {
    folder: Locked,
    target: PathBuf,
}

impl Draft {
    pub fn begin(target: &Path) -> io::Result<Self> {
        let parent = target.parent().unwrap_or(target);
        let target = target.to_owned();
        let Ok(existing) = target.metadata() else {
            return Ok(Self { folder: Locked::folder(parent, DRAFT_PREFIX, 0o777)?, target });
        };
        Locked::sweep(parent, DRAFT_PREFIX);
        let mut folder = Locked::folder(&target, DRAFT_PREFIX, 0o777)?;
        // It stays inside a folder that cannot be exchanged: a mount point, one whose owner or parent is
        // not ours, or the working folder.
        if !std::env::current_dir().is_ok_and(|working| working.starts_with(&target))
            && std::os::unix::fs::fchown(&folder.file, Some(existing.uid()), Some(existing.gid()))
                .is_ok()
            && folder.file.set_permissions(existing.permissions()).is_ok()
        {
            let _ = folder.move_to(parent);
        }
        Ok(Self { folder, target })
    }

    /// Where the file of a path waits.
    pub fn place_for(&self, path: &str) -> io::Result<PathBuf> {
        let file = self.folder.path.join(path);
        fs::create_dir_all(file.parent().unwrap_or(&self.folder.path)).map(|()| file)
    }

    /// What it replaces ends up under the draft's name, and is removed with it.
    pub fn commit(self) -> io::Result<()> {
        let draft = &self.folder.path;
        let target = &self.target;
        if !target.exists() {
            return fs::rename(draft, target);
        }
        let exchange = || renameat_with(CWD, draft, CWD, target, RenameFlags::EXCHANGE);
        if !draft.starts_with(target) && exchange().is_ok() { Ok(()) } else { self.move_entries() }
    }

    /// Moves the earlier entries out and the new ones in. If one cannot move, they all move back.
    fn move_entries(&self) -> io::Result<()> {
        let draft = &self.folder.path;
        let target = &self.target;
        let earlier = names(target)?;
        let new = names(draft)?;
        let aside = draft.join(".earlier");
        fs::create_dir(&aside)?;
        let out = earlier.iter().map(|name| (target.join(name), aside.join(name)));
        let moves: Vec<_> =
            out.chain(new.iter().map(|name| (draft.join(name), target.join(name)))).collect();
        for (done, (from, to)) in moves.iter().enumerate() {
            if let Err(error) = fs::rename(from, to) {
                moves[..done].iter().rev().try_for_each(|(from, to)| fs::rename(to, from))?;
                return Err(error);
            }
        }
        Ok(())
    }
}

/// A folder's entries, apart from drafts.
fn names(folder: &Path) -> io::Result<Vec<String>> {
    let names =
        folder.read_dir()?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    let mut names = names.collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !Locked::is_named(name, DRAFT_PREFIX));
    names.sort();
    Ok(names)
}

/// The files of a folder, if it exists. Any folder that an export does not make counts as one file.
pub(super) fn list(folder: &Path) -> io::Result<Vec<String>> {
    let mut paths = Vec::new();
    for name in if folder.exists() { names(folder)? } else { Vec::new() } {
        let inner = folder.join(&name);
        match ["nodes", "edges"].contains(&name.as_str()) && inner.symlink_metadata()?.is_dir() {
            true => paths.extend(names(&inner)?.iter().map(|file| format!("{name}/{file}"))),
            false => paths.push(name),
        }
    }
    Ok(paths)
}
