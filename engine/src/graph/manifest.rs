//! `manifest.json`, format version 1. Fields may be added; none may change its meaning.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};

use serde::{Deserialize, Serialize};
use table2graph_matching::EntityReport;
use xxhash_rust::xxh3::Xxh3;

use crate::common::failure::{Failure, Result};
use crate::common::graph_folder::MANIFEST_NAME;
use crate::common::parquet::{StoredFile, Tail};
use crate::common::storage::Location;

const FORMAT: &str = "table2graph";
const VERSION: u32 = 1;
/// The last field, whose value is the checksum of all the text before this.
const CHECKSUM_FIELD: &str = ",\n  \"crc32\": ";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    format: String,
    format_version: u32,
    pub nodes: Vec<LabelEntry>,
    pub edges: Vec<LabelEntry>,
    pub rejects: Vec<FileEntry>,
    pub report: Report,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub index: Option<IndexEntry>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub triples: Option<TripleCounts>,
    /// The first graphs were written without one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<VersionEntry>,
    /// The earlier versions that are kept, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub history: Vec<EarlierVersion>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub incremental: Option<IncrementalEntry>,
}

/// Which build of its folder a graph is.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct VersionEntry {
    /// The id that all the builds of one folder share.
    pub graph: String,
    pub number: u64,
    /// When it was published, in RFC 3339.
    pub time: String,
    /// How many earlier versions the next build keeps, unless it is told another number.
    #[serde(default)]
    pub keep: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct EarlierVersion {
    pub number: u64,
    pub time: String,
    pub nodes: u64,
    pub edges: u64,
    /// Its [`Manifest::content_id`].
    pub content: String,
    /// The path of its manifest.
    pub manifest: String,
}

/// What an incremental build did, and what it leaves for the next.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct IncrementalEntry {
    pub labels: BTreeMap<String, LabelUpdate>,
    /// Files that only the next incremental build reads.
    pub files: Vec<FileEntry>,
    /// Only the release that wrote this reads it, so its form may change.
    pub record: serde_json::Value,
}

/// What an incremental build did with a label.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LabelUpdate {
    /// `reused`, `extended` or `rebuilt`.
    pub action: String,
    /// Why it was rebuilt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// How many distinct triples and terms some kept RDF has.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TripleCounts {
    /// Triples.
    pub triples: u64,
    /// Subjects.
    pub subjects: u64,
    /// Predicates.
    pub predicates: u64,
    /// Objects.
    pub objects: u64,
}

/// Sorted copies of a graph's rows. A build writes a manifest without them, so they are never stale.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct IndexEntry {
    pub files: Vec<SortedFile>,
    /// By node label, all the extra labels that its nodes have, unless those are very many.
    pub extra_labels: BTreeMap<String, BTreeSet<String>>,
    /// The node labels whose keys have no text such as `007` or `1e3`, so that a number has one URI.
    #[serde(default)]
    pub plain_numbers: BTreeSet<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SortedFile {
    pub label: String,
    /// The column that it is sorted by.
    pub by: String,
    /// Its first and last value there, if those are URIs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<[String; 2]>,
    #[serde(flatten)]
    pub file: FileEntry,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LabelEntry {
    pub label: String,
    pub count: u64,
    /// How many key and property values its elements have.
    #[serde(default)]
    pub values: u64,
    pub key: Vec<ColumnEntry>,
    pub properties: Vec<ColumnEntry>,
    pub extra_labels: bool,
    /// Never empty.
    pub files: Vec<FileEntry>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ColumnEntry {
    pub name: String,
    #[serde(rename = "type")]
    pub type_name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FileEntry {
    /// From the graph's folder, with `/` between names.
    pub path: String,
    pub rows: u64,
    pub bytes: u64,
    /// The first graphs were written without checksums.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tail: Option<Tail>,
    /// The labels of the edges' from and to ends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ends: Option<[String; 2]>,
    /// How many key and property values it has, if it holds nodes or edges. The first graphs do not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub values: Option<u64>,
    /// The name by which an incremental build finds a file that holds no nodes or edges.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tag: Option<String>,
}

impl FileEntry {
    pub fn new(path: String, file: &StoredFile, ends: Option<[String; 2]>) -> Self {
        let StoredFile { rows, bytes, tail, .. } = *file;
        Self { path, rows, bytes, tail, ends, values: None, tag: None }
    }
}

/// What a build read, left out and merged.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Report {
    /// By source name.
    pub sources: BTreeMap<String, SourceReport>,
    /// By label.
    pub labels: BTreeMap<String, LabelReport>,
    /// By the label of its entities, what each `<SameAs>` found.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub entities: BTreeMap<String, EntityReport>,
    /// What the user should know.
    pub warnings: Vec<String>,
}

/// What a build read from one source.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SourceReport {
    /// All its rows.
    pub rows: u64,
    /// Those that were skipped, and are in the rejects.
    pub bad_rows: u64,
    /// The others of which no mapping made a node or an edge. If only queries read the source, this
    /// is 0, and they count their own rows.
    pub unused_rows: u64,
}

/// What a build did for one label, summed over its mappings.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LabelReport {
    /// Nodes or edges made, before checking and merging.
    pub components: u64,
    /// Rows that a condition left out.
    pub rows_filtered: u64,
    /// Rows that gave nothing because a key was null.
    pub null_keys: u64,
    /// By property, the elements whose values disagreed under `first` or `last`.
    pub disagreements: BTreeMap<String, u64>,
    /// Edge components with a missing end that went to the rejects.
    pub dangling_dropped: u64,
    /// Edge components with a missing end that stayed.
    pub dangling_kept: u64,
    /// Nodes that exist only through `dangling="create"`.
    pub created: u64,
    /// Nodes that have fewer or more of these edges than the mapping states.
    pub cardinality_violations: u64,
}

impl Manifest {
    pub fn new(nodes: Vec<LabelEntry>, edges: Vec<LabelEntry>, report: Report) -> Self {
        Self {
            format: FORMAT.into(),
            format_version: VERSION,
            nodes,
            edges,
            rejects: Vec::new(),
            report,
            index: None,
            triples: None,
            version: None,
            history: Vec::new(),
            incremental: None,
        }
    }

    /// The manifest of the graph in `folder`, or `None` if there is no such file.
    pub fn read(folder: &Location) -> Result<Option<Self>> {
        Self::read_at(folder, MANIFEST_NAME)
    }

    /// The same for the manifest at a path in the folder.
    pub fn read_at(folder: &Location, path: &str) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Stamp {
            format: String,
            format_version: u32,
            crc32: Option<u32>,
        }
        let location = folder.join(path);
        let mut bytes = Vec::new();
        match location.open() {
            Err(failure)
                if matches!(
                    failure.io_kind(),
                    Some(io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
                ) =>
            {
                return Ok(None);
            }
            file => file?.read_to_end(&mut bytes).map_err(Failure::io("read", &location))?,
        };
        let damaged = |cause: String| {
            Failure::data(format!("{location} is not a graph's manifest: {cause}"))
                .help("check the path, or build the graph again")
        };
        let stamp: Stamp =
            serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
        if stamp.format != FORMAT {
            return Err(damaged(format!("its format is `{}`", stamp.format)));
        } else if stamp.format_version != VERSION {
            let version = stamp.format_version;
            return Err(Failure::data(format!(
                "{folder} has format version {version}, and this release reads {VERSION}"
            ))
            .help("use a later Table2Graph"));
        }
        let manifest: Self =
            serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
        let outside = |path: &&str| path.split('/').any(|name| matches!(name, "" | "." | ".."));
        if let Some(path) = manifest.paths().find(outside) {
            return Err(damaged(format!("`{path}` lies outside the graph")));
        } else if let Some(entry) = manifest.labels().find(|entry| entry.files.is_empty()) {
            return Err(damaged(format!("`{}` has no file", entry.label)));
        } else if stamp.crc32.is_some_and(|stated| Some(stated) != checksum(&bytes)) {
            return Err(damaged("its checksum is wrong, so it is damaged or edited".into()));
        }
        Ok(Some(manifest))
    }

    /// The text of the file.
    pub fn text(&self) -> Result<String> {
        let json = serde_json::to_string_pretty(self).map_err(Failure::internal)?;
        let fields = json.trim_end_matches('}').trim_end();
        Ok(format!("{fields}{CHECKSUM_FIELD}{}\n}}\n", crc32fast::hash(fields.as_bytes())))
    }

    /// Nodes, then edges.
    pub fn labels(&self) -> impl Iterator<Item = &LabelEntry> + Clone {
        self.nodes.iter().chain(&self.edges)
    }

    /// The paths of all the files that it names.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        let sorted = self.index.iter().flat_map(|index| &index.files).map(|sorted| &sorted.file);
        let recorded = self.incremental.iter().flat_map(|entry| &entry.files);
        let labelled = self.labels().flat_map(|entry| &entry.files);
        let files = labelled.chain(&self.rejects).chain(sorted).chain(recorded);
        let earlier = self.history.iter().map(|version| version.manifest.as_str());
        files.map(|file| file.path.as_str()).chain(earlier)
    }

    /// How many nodes and edges the graph has.
    pub fn counts(&self) -> [u64; 2] {
        [&self.nodes, &self.edges].map(|entries| entries.iter().map(|entry| entry.count).sum())
    }

    /// An id that two graphs share only if they have the same nodes and edges. A file's name is never
    /// used twice, so the names stand for the content.
    pub fn content_id(&self) -> String {
        let mut hasher = Xxh3::new();
        for entry in self.labels() {
            hasher.update(entry.label.as_bytes());
            entry.files.iter().for_each(|file| {
                hasher.update(file.path.as_bytes());
                hasher.update(&file.bytes.to_le_bytes());
            });
        }
        format!("{:032x}", hasher.digest128())
    }
}

/// A copy may have had its line ends changed, as Git does on Windows.
fn checksum(bytes: &[u8]) -> Option<u32> {
    let text = str::from_utf8(bytes).ok()?.replace("\r\n", "\n");
    Some(crc32fast::hash(text.rsplit_once(CHECKSUM_FIELD)?.0.as_bytes()))
}
