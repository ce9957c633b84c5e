//! Changes in; a row for each changed element out, with its key, its ends' keys and its values as JSON.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringBuilder};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use table2graph_planner::names::{ENDS, URI};

use crate::common::failure::Result;
use crate::common::output::{ValueWriter, json_string, json_writer};
use crate::common::parquet::ParallelScan;
use crate::common::uri_set::UriSet;
use crate::exec::staging::{bytes_of, uris};
use crate::graph::compare::{Changes, Part};
use crate::graph::stored::Graph;

/// Each column's name, and whether it holds JSON.
pub(super) const COLUMNS: [(&str, bool); 10] = [
    ("change", false),
    ("label", false),
    ("key", true),
    ("from_label", false),
    ("from_key", true),
    ("to_label", false),
    ("to_key", true),
    ("old", true),
    ("new", true),
    ("uri", false),
];

/// About what the keys of one edge's ends take while they are looked up.
const END_KEY_BYTES: usize = 256;

pub(super) fn schema() -> SchemaRef {
    Arc::new(Schema::new(COLUMNS.map(|(name, _)| Field::new(name, DataType::Utf8, true)).to_vec()))
}

/// A batch of the list as JSON Lines, without its nulls.
pub(super) fn json_lines(batch: &RecordBatch) -> Vec<u8> {
    let mut out = Vec::new();
    for row in 0..batch.num_rows() {
        let cells = COLUMNS.iter().zip(batch.columns()).filter(|(_, values)| values.is_valid(row));
        for (position, ((name, is_json), values)) in cells.enumerate() {
            out.push(if position == 0 { b'{' } else { b',' });
            json_string(name, &mut out);
            out.push(b':');
            match (is_json, values.as_string::<i32>().value(row)) {
                (true, json) => out.extend_from_slice(json.as_bytes()),
                (false, text) => json_string(text, &mut out),
            }
        }
        out.extend_from_slice(b"}\n");
    }
    out
}

/// By URI, the keys of some nodes as JSON.
type NodeKeys = HashMap<[u8; 16], String>;

/// Changed edges wait here, so that one scan of their ends' labels finds the keys for many.
pub(super) struct Listing<'a, 'b> {
    graphs: [&'a Graph; 2],
    scan: ParallelScan<'a>,
    buffer_bytes: usize,
    take: &'b mut dyn FnMut(RecordBatch) -> Result<()>,
    part: Part<'a>,
    waiting: Vec<Changes>,
    waiting_bytes: usize,
}

impl<'a, 'b> Listing<'a, 'b> {
    pub fn new(
        graphs: [&'a Graph; 2],
        scan: ParallelScan<'a>,
        buffer_bytes: usize,
        take: &'b mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Self {
        let waiting = Vec::new();
        Self { graphs, scan, buffer_bytes, take, part: ("", None), waiting, waiting_bytes: 0 }
    }

    pub fn add(&mut self, part: Part<'a>, changes: Changes) -> Result<()> {
        if part != self.part {
            self.flush()?;
            self.part = part;
        }
        let batches = [&changes.removed, &changes.added].into_iter().chain(&changes.changed);
        self.waiting_bytes += batches.map(|batch| bytes_of(batch.columns())).sum::<usize>();
        self.waiting_bytes += changes.len() * END_KEY_BYTES;
        self.waiting.push(changes);
        if part.1.is_none() || self.waiting_bytes > self.buffer_bytes {
            self.flush()?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        let waiting = std::mem::take(&mut self.waiting);
        self.waiting_bytes = 0;
        let removed = Vec::from_iter(waiting.iter().map(|changes| &changes.removed));
        let present = waiting.iter().flat_map(|changes| [&changes.added, &changes.changed[1]]);
        let end_keys = [self.end_keys(0, &removed)?, self.end_keys(1, &Vec::from_iter(present))?];
        for changes in &waiting {
            let batch = self.rows(changes, &end_keys)?;
            (self.take)(batch)?;
        }
        Ok(())
    }

    fn key_names(&self, version: usize, label: &str) -> Vec<&'a str> {
        let entries = self.graphs[version].manifest.labels().filter(|entry| entry.label == label);
        entries.flat_map(|entry| &entry.key).map(|column| column.name.as_str()).collect()
    }

    /// The keys of the nodes at the ends of some edges, in one version. A dangling end has none.
    fn end_keys(&self, version: usize, edges: &[&RecordBatch]) -> Result<NodeKeys> {
        let count: usize = edges.iter().map(|batch| batch.num_rows()).sum();
        let Some(ends) = self.part.1.filter(|_| count > 0) else { return Ok(NodeKeys::new()) };
        let mut wanted = UriSet::with_room(2 * count);
        edges.iter().for_each(|batch| (1..3).for_each(|end| wanted.add(uris(batch, end))));
        let graph = self.graphs[version];
        let mut keys = NodeKeys::new();
        for label in &ends[usize::from(ends[0] == ends[1])..] {
            let files = Vec::from_iter(graph.part(label, None).iter().map(|file| graph.file(file)));
            let Some(first) = files.first() else { continue };
            let schema = first.schema()?;
            let names = self.key_names(version, label);
            let columns = [URI].iter().chain(&names).map(|name| schema.index_of(name));
            let columns = columns.collect::<Result<Vec<_>, _>>()?;
            let found = self.scan.fold(&files, Some(&columns), Vec::new, |found, _, batch| {
                let key = Members::new(&batch, &names)?;
                let rows = wanted.contains_each(uris(&batch, 0));
                found.extend(rows.set_indices().map(|row| (uris(&batch, 0)[row], key.all(row))));
                Ok(())
            })?;
            keys.extend(found.into_iter().flatten());
        }
        Ok(keys)
    }

    /// The rows for some changes, in the order of their URIs.
    fn rows(&self, changes: &Changes, end_keys: &[NodeKeys; 2]) -> Result<RecordBatch> {
        let (label, ends) = self.part;
        let kinds = [
            ("removed", 0, &changes.removed),
            ("added", 1, &changes.added),
            ("changed", 1, &changes.changed[1]),
        ];
        let mut members = Vec::new();
        let mut order = Vec::with_capacity(changes.len());
        for (kind, &(_, version, batch)) in kinds.iter().enumerate() {
            let key = self.key_names(version, label);
            let names = batch.schema_ref().fields().iter().map(|field| field.name().as_str());
            let is_value =
                |name: &&str| *name != URI && !ENDS.contains(name) && !key.contains(name);
            let values = Members::new(batch, &Vec::from_iter(names.filter(is_value)))?;
            members.push((Members::new(batch, &key)?, values));
            order.extend(uris(batch, 0).iter().enumerate().map(|(row, uri)| (*uri, kind, row)));
        }
        order.sort();
        let differing = Vec::from_iter(changes.columns.iter().map(|column| column.0.as_str()));
        let [old, new] = changes.changed.each_ref().map(|batch| Members::new(batch, &differing));
        let differences = [old?, new?];

        let mut columns = COLUMNS.map(|_| StringBuilder::new());
        for (uri, kind, row) in order {
            let (change, version, batch) = kinds[kind];
            let (key, values) = &members[kind];
            let [old, new] = match change {
                "removed" => [Some(values.present(row)), None],
                "added" => [None, Some(values.present(row))],
                _ => differences.each_ref().map(|values| {
                    Some(values.object(row, |column| changes.columns[column].1.value(row)))
                }),
            };
            let end_label = |end: usize| ends.map(|ends| ends[end].as_str());
            let end_key =
                |end: usize| ends.and_then(|_| end_keys[version].get(&uris(batch, 1 + end)[row]));
            let key = (!key.0.is_empty()).then(|| key.all(row));
            let uri = format!("{:032x}", u128::from_be_bytes(uri));
            let cells = [
                Some(change),
                Some(label),
                key.as_deref(),
                end_label(0),
                end_key(0).map(String::as_str),
                end_label(1),
                end_key(1).map(String::as_str),
                old.as_deref(),
                new.as_deref(),
                Some(&uri),
            ];
            columns.iter_mut().zip(cells).for_each(|(column, cell)| column.append_option(cell));
        }
        let columns = columns.map(|mut column| Arc::new(column.finish()) as ArrayRef);
        Ok(RecordBatch::try_new(schema(), columns.to_vec())?)
    }
}

/// Some columns of a batch, as the members of a JSON object. One that the batch lacks is null.
struct Members(Vec<Member>);

struct Member {
    name: String,
    write: Option<ValueWriter>,
    nulls: Option<NullBuffer>,
}

impl Members {
    fn new(batch: &RecordBatch, names: &[&str]) -> Result<Self> {
        let member = |name: &&str| {
            let values = batch.column_by_name(name);
            let write = values.map(json_writer).transpose()?;
            Ok(Member {
                name: name.to_string(),
                write,
                nulls: values.and_then(Array::logical_nulls),
            })
        };
        names.iter().map(member).collect::<Result<_>>().map(Self)
    }

    fn all(&self, row: usize) -> String {
        self.object(row, |_| true)
    }

    /// Those that are not null.
    fn present(&self, row: usize) -> String {
        self.object(row, |at| self.0[at].nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)))
    }

    fn object(&self, row: usize, is_shown: impl Fn(usize) -> bool) -> String {
        let mut out = vec![b'{'];
        for (_, member) in self.0.iter().enumerate().filter(|each| is_shown(each.0)) {
            out.extend((out.len() > 1).then_some(b','));
            json_string(&member.name, &mut out);
            out.push(b':');
            match &member.write {
                Some(write) => write(row, &mut out),
                None => out.extend_from_slice(b"null"),
            }
        }
        out.push(b'}');
        String::from_utf8_lossy(&out).into_owned()
    }
}
