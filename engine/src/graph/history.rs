//! A graph's versions: numbering a new one, listing those that are kept, and choosing one.

use std::path::Path;
use std::time::SystemTime;

use chrono::{DateTime, NaiveDate, NaiveDateTime, SecondsFormat, TimeDelta, Utc};
use serde::Serialize;

use super::manifest::{EarlierVersion, Manifest, VersionEntry};
use super::stored::Graph;
use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::graph_folder::MANIFEST_NAME;
use crate::common::storage::Object;

/// One build of a graph's folder.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Version {
    /// The first build in a folder is 1.
    pub number: u64,
    /// When it was published, in RFC 3339 and UTC.
    pub time: String,
    /// How many nodes it has.
    pub nodes: u64,
    /// How many edges it has.
    pub edges: u64,
}

/// How a user names a version.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Selector {
    Number(u64),
    /// So many before the current one.
    Back(u64),
    /// The last that was published at or before an instant.
    AsOf(DateTime<Utc>),
}

impl Selector {
    /// A time stands for all of its day, minute or second, so a time that `history` shows finds its version.
    pub fn parse(text: &str) -> Option<Self> {
        if let Ok(number) = text.parse() {
            return Some(Self::Number(number));
        } else if let Some(steps) = text.strip_prefix('-') {
            return steps.parse().ok().map(Self::Back);
        }
        let text = text.replacen(' ', "T", 1);
        let with_offset = match text.strip_suffix('Z') {
            Some(local) => format!("{local}+00:00"),
            None => text.clone(),
        };
        let instant = |format: &str| {
            let zoned = DateTime::parse_from_str(&with_offset, &format!("{format}%:z"));
            let in_utc = || NaiveDateTime::parse_from_str(&text, format).ok();
            zoned.map(|time| time.naive_utc()).ok().or_else(in_utc)
        };
        let day = || NaiveDate::parse_from_str(&text, "%Y-%m-%d").ok()?.and_hms_opt(0, 0, 0);
        let (start, length) = (day().map(|start| (start, TimeDelta::days(1))))
            .or_else(|| Some((instant("%Y-%m-%dT%H:%M")?, TimeDelta::minutes(1))))
            .or_else(|| Some((instant("%Y-%m-%dT%H:%M:%S")?, TimeDelta::seconds(1))))
            .or_else(|| Some((instant("%Y-%m-%dT%H:%M:%S%.f")?, TimeDelta::nanoseconds(1))))?;
        let end = start.checked_add_signed(length - TimeDelta::nanoseconds(1))?;
        Some(Self::AsOf(end.and_utc()))
    }
}

/// The parts of `FOLDER@VERSION`.
pub(super) fn split_version(path: &Path) -> Option<(&Path, Selector)> {
    let (folder, version) = path.to_str()?.rsplit_once('@')?;
    Some((Path::new(folder), Selector::parse(version)?)).filter(|_| !folder.is_empty())
}

fn timestamp(time: impl Into<DateTime<Utc>>) -> String {
    time.into().to_rfc3339_opts(SecondsFormat::Millis, true)
}

impl Graph {
    /// The versions that its folder keeps, oldest first. The last is the current one.
    pub fn history(&self) -> Result<Vec<Version>, Error> {
        Ok(self.current()?.versions())
    }

    /// One of the versions that its folder keeps. `version` is a number such as `3`; or `-1` for the one
    /// before the current one; or a date or time such as `2026-03-01T12:00`, for the last one built by then.
    /// A time with no offset is in UTC.
    pub fn at(&self, version: &str) -> Result<Graph, Error> {
        let selector = Selector::parse(version).ok_or_else(|| {
            Failure::usage(format!("`{version}` is not a version"))
                .help("give a number such as 3, -1 for the previous one, or a time such as 2026-03-01T12:00")
        })?;
        Ok(self.current()?.select(selector)?)
    }

    /// The version before this one, if its folder keeps that.
    pub fn previous(&self) -> Result<Graph, Error> {
        let number = self.version().number;
        if number == 1 {
            let cause = format!("{} has no version before its first", self.folder);
            return Err(Failure::usage(cause)
                .help("build it again with --keep N, or name two graphs")
                .into());
        }
        Ok(self.current()?.select(Selector::Number(number - 1))?)
    }

    /// This graph, unless it was opened as an earlier version.
    pub(crate) fn current(&self) -> Result<Graph> {
        match self.is_earlier {
            true => {
                Self::in_folder(self.folder.clone())?.ok_or_else(|| Self::missing(&self.folder))
            }
            false => Ok(self.clone()),
        }
    }

    /// A graph of the first releases counts as the first version, built when its manifest was written.
    pub(crate) fn version(&self) -> VersionEntry {
        self.manifest.version.clone().unwrap_or_else(|| {
            let manifest = self.folder.join(MANIFEST_NAME);
            let written = match manifest.path() {
                Some(path) => path.metadata().and_then(|file| file.modified()).map(timestamp),
                None => Object::at(&manifest)
                    .and_then(|object| object.head())
                    .map(|object| timestamp(object.last_modified)),
            };
            let time = written.unwrap_or_else(|_| timestamp(SystemTime::UNIX_EPOCH));
            VersionEntry { graph: self.manifest.content_id(), number: 1, time, keep: 0 }
        })
    }

    fn versions(&self) -> Vec<Version> {
        let earlier = self.manifest.history.iter().cloned();
        let earlier = earlier.map(|EarlierVersion { number, time, nodes, edges, .. }| Version {
            number,
            time,
            nodes,
            edges,
        });
        let VersionEntry { number, time, .. } = self.version();
        let [nodes, edges] = self.manifest.counts();
        earlier.chain([Version { number, time, nodes, edges }]).collect()
    }

    pub(crate) fn select(self, selector: Selector) -> Result<Graph> {
        let versions = self.versions();
        let (first, last) = (&versions[0], &versions[versions.len() - 1]);
        let found = versions.iter().rposition(|version| match selector {
            Selector::Number(number) => version.number == number,
            Selector::Back(steps) => last.number.checked_sub(steps) == Some(version.number),
            Selector::AsOf(end) => {
                DateTime::parse_from_rfc3339(&version.time).is_ok_and(|time| time <= end)
            }
        });
        let Some(found) = found else {
            let wanted = match selector {
                Selector::Number(number) => number.to_string(),
                Selector::Back(steps) => format!("{steps} before its current one"),
                Selector::AsOf(_) => "as early as that".to_owned(),
            };
            let help = match versions.len() {
                1 => format!(
                    "it has only version {}, of {}; `build --keep N` keeps earlier ones",
                    last.number, last.time
                ),
                _ => format!(
                    "it has versions {} to {}, from {} on; `history` lists them",
                    first.number, last.number, first.time
                ),
            };
            return Err(
                Failure::usage(format!("{} has no version {wanted}", self.folder)).help(help)
            );
        };
        match self.manifest.history.get(found) {
            Some(earlier) => self.open_earlier(earlier),
            None => Ok(self),
        }
    }

    pub(crate) fn open_earlier(&self, version: &EarlierVersion) -> Result<Graph> {
        let manifest = Manifest::read_at(&self.folder, &version.manifest)?.ok_or_else(|| {
            let number = version.number;
            Failure::data(format!("the manifest of version {number} of {} is missing", self.folder))
                .help(
                    "a build may have just removed that version; `history` lists those that remain",
                )
        })?;
        Ok(Graph { folder: self.folder.clone(), manifest, is_earlier: true })
    }
}

/// Makes `manifest` the version after `previous`, or the first of the graph `new_id`. If the previous
/// version is to be kept, returns the manifest to store for it at `path`.
pub(super) fn succeed(
    manifest: &mut Manifest,
    previous: Option<&Graph>,
    keep: usize,
    new_id: &str,
    path: &str,
) -> Option<Manifest> {
    let before = previous.map(Graph::version);
    manifest.version = Some(VersionEntry {
        graph: before.as_ref().map_or(new_id, |before| &before.graph).to_owned(),
        number: before.as_ref().map_or(1, |before| before.number + 1),
        time: timestamp(SystemTime::now()),
        keep,
    });
    let (previous, before) = previous.zip(before).filter(|_| keep > 0)?;
    let mut archived = previous.manifest.clone();
    let [nodes, edges] = archived.counts();
    manifest.history = std::mem::take(&mut archived.history);
    manifest.history.push(EarlierVersion {
        number: before.number,
        time: before.time.clone(),
        nodes,
        edges,
        content: archived.content_id(),
        manifest: path.to_owned(),
    });
    manifest.history.drain(..manifest.history.len().saturating_sub(keep));
    archived.version = Some(before);
    archived.incremental = None;
    Some(archived)
}

/// Makes `manifest` the same version as `previous`, with at most `keep` earlier ones.
pub(super) fn stay(manifest: &mut Manifest, previous: &Graph, keep: usize) {
    let earlier = &previous.manifest.history;
    manifest.history = earlier[earlier.len().saturating_sub(keep)..].to_vec();
    manifest.version = Some(VersionEntry { keep, ..previous.version() });
}
