//! Whole matches in; some columns of them, as batches, out.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, FixedSizeBinaryArray, ListArray, RecordBatch,
    RecordBatchOptions, StringArray, new_empty_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{filter_record_batch, interleave};
use datafusion::arrow::datatypes::{DataType, Field as ArrowField, Schema, SchemaRef};
use table2graph_planner::names::{ENDS, URI};

use super::bind::field::{Column, Field, written_name};
use super::bind::{Matching, Subject};
use super::search::Frame;
use crate::common::failure::{Failure, Result};
use crate::graph::lookup::{Lookup, SortedUris, Uri, UriMap, uris};

const BATCH_BYTES: usize = 4 << 20;

pub(super) struct Columns {
    pub columns: Vec<Column>,
    pub schema: SchemaRef,
    /// About what a row takes.
    pub row_bytes: usize,
}

/// A node or an edge of a match, and how the index finds it: by `value` in the column `by`.
struct Place {
    part: usize,
    uri: Uri,
    by: &'static str,
    value: Uri,
}

impl Place {
    fn node((part, uri): (usize, Uri)) -> Self {
        Self { part, uri, by: URI, value: uri }
    }
}

/// The stored rows of one subject.
struct Picked {
    /// Each with its part.
    batches: Vec<(usize, RecordBatch)>,
    /// Batches and their rows.
    picks: Vec<(usize, usize)>,
    /// Where each match's picks start, and where the last one's end.
    offsets: Vec<usize>,
}

impl Columns {
    pub fn new(
        named: Vec<(String, Column)>,
        matching: &Matching,
        lookup: &Lookup<'_>,
    ) -> Result<Self> {
        let field = |(name, column): &(String, Column)| {
            ArrowField::new(name, matching.type_of(column), true)
        };
        let schema = Arc::new(Schema::new(named.iter().map(field).collect::<Vec<_>>()));
        let columns = named.into_iter().map(|each| each.1).collect();
        let mut columns = Self { columns, schema, row_bytes: 0 };
        for subject in columns.subjects() {
            let parts = matching.shown_parts(subject, lookup).into_iter();
            let sizes = parts.map(|part| lookup.row_bytes(part)).collect::<Result<Vec<_>>>()?;
            columns.row_bytes += sizes.into_iter().max().unwrap_or(0);
        }
        Ok(columns)
    }

    fn subjects(&self) -> Vec<Subject> {
        let mut subjects: Vec<_> = self.columns.iter().map(|column| column.subject).collect();
        subjects.sort();
        subjects.dedup();
        subjects
    }

    /// Gives `take` the first `count` matches of a frame, until it returns false.
    pub fn rows(
        &self,
        (matching, lookup): (&Matching, &Lookup<'_>),
        frame: &Frame<'_>,
        count: usize,
        take: &mut dyn FnMut(RecordBatch) -> Result<bool>,
    ) -> Result<bool> {
        let reader = Reader { matching, lookup, frame };
        let mut picked = BTreeMap::new();
        for subject in self.subjects() {
            let own = self.columns.iter().filter(|column| column.subject == subject);
            picked.insert(subject, reader.pick(subject, &own.collect::<Vec<_>>(), count)?);
        }
        let sources = self.columns.iter().map(|column| {
            let batches = picked[&column.subject].batches.iter();
            let values = batches.map(|(part, batch)| column.values(&lookup.parts[*part], batch));
            // With an empty array there is always one.
            values.chain([Ok(new_empty_array(&column.item_type()))]).collect()
        });
        let sources: Vec<Vec<ArrayRef>> = sources.collect::<Result<_>>()?;
        let most_items = picked.values().map(|picked| picked.picks.len()).max().unwrap_or(0);
        let row_bytes = self.row_bytes.max(1) * most_items.div_ceil(count.max(1)).max(1);
        let batch_rows = (BATCH_BYTES / row_bytes).clamp(1, 8192);
        for first in (0..count).step_by(batch_rows) {
            let rows = batch_rows.min(count - first);
            let array = |(column, arrays): (&Column, &Vec<ArrayRef>)| {
                reader.array(column, arrays, &picked[&column.subject], first..first + rows)
            };
            let arrays = self.columns.iter().zip(&sources).map(array).collect::<Result<_>>()?;
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            if !take(RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options)?)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

struct Reader<'a> {
    matching: &'a Matching,
    lookup: &'a Lookup<'a>,
    frame: &'a Frame<'a>,
}

impl Reader<'_> {
    /// Adds the nodes or edges that a subject is in one match, from left to right.
    fn add_places(&self, subject: Subject, row: usize, places: &mut Vec<Place>) {
        let node = |node: usize| self.frame.at(row, node).map(|at| (at.part as usize, at.node));
        let edges = self.matching.hops_of(subject).flat_map(|hop| self.frame.edges(row, hop));
        match subject {
            Subject::Node(index) => places.extend(node(index).map(Place::node)),
            Subject::Path(path) | Subject::PathNodes(path) => {
                places.extend(node(self.matching.paths[path].first).map(Place::node));
                places.extend(edges.map(|edge| Place::node(edge.right_node(self.lookup))));
            }
            Subject::Hop(_) | Subject::PathEdges(_) => places.extend(edges.map(|edge| Place {
                part: edge.step.edge_part as usize,
                uri: edge.step.edge,
                by: ENDS[usize::from(edge.step.near_end)],
                value: edge.step.leaves,
            })),
        }
    }

    fn pick(&self, subject: Subject, columns: &[&Column], count: usize) -> Result<Picked> {
        let mut places = Vec::new();
        let mut offsets = vec![0];
        for row in 0..count {
            self.add_places(subject, row, &mut places);
            offsets.push(places.len());
        }
        let mut groups = BTreeMap::<_, Vec<&Place>>::new();
        for place in &places {
            groups.entry((place.part, place.by)).or_default().push(place);
        }
        let mut batches = Vec::new();
        let mut found = UriMap::default();
        for ((part, by), places) in groups {
            let reads = columns.iter().flat_map(|column| column.reads(&self.lookup.parts[part]));
            self.read(part, by, &places, reads.collect(), &mut |batch| {
                found.extend(uris(&batch, URI)?.zip((0..).map(|row| (batches.len(), row))));
                batches.push((part, batch));
                Ok(true)
            })?;
        }
        let lost =
            || Failure::data("an edge's end is missing from the graph").help("build it again");
        let picks = places.iter().map(|place| found.get(&place.uri).copied().ok_or_else(lost));
        Ok(Picked { batches, picks: picks.collect::<Result<_>>()?, offsets })
    }

    /// The URIs and some other columns of places in one part.
    fn read(
        &self,
        part: usize,
        by: &str,
        places: &[&Place],
        columns: Vec<&str>,
        take: &mut dyn FnMut(RecordBatch) -> Result<bool>,
    ) -> Result<()> {
        let wanted: SortedUris = places.iter().map(|place| place.uri).collect();
        if columns.is_empty() {
            let bytes = wanted.sorted().iter().map(|uri| uri.to_be_bytes());
            let uris: ArrayRef = Arc::new(FixedSizeBinaryArray::try_from_iter(bytes)?);
            return take(RecordBatch::try_from_iter([(URI, uris)])?).map(drop);
        } else if by == URI {
            return self.lookup.find(part, URI, &wanted, &columns, take);
        }
        let ends = places.iter().map(|place| place.value).collect();
        self.lookup.find(part, by, &ends, &[vec![URI], columns].concat(), &mut |batch| {
            let are_wanted: BooleanArray =
                uris(&batch, URI)?.map(|uri| Some(wanted.contains(uri))).collect();
            take(filter_record_batch(&batch, &are_wanted)?)
        })
    }

    /// A column's values in some matches, from its values in the picked batches.
    fn array(
        &self,
        column: &Column,
        sources: &[ArrayRef],
        picked: &Picked,
        rows: std::ops::Range<usize>,
    ) -> Result<ArrayRef> {
        let sources: Vec<&dyn Array> = sources.iter().map(AsRef::as_ref).collect();
        let offsets = &picked.offsets[rows.start..=rows.end];
        let items = interleave(&sources, &picked.picks[offsets[0]..offsets[rows.len()]])?;
        if let (Subject::Path(_), Field::Pattern) = (column.subject, &column.field) {
            let mut nodes = items.as_string::<i32>().iter().flatten();
            let paths = rows.map(|row| self.path_text(column.subject, row, &mut nodes));
            return Ok(Arc::new(StringArray::from_iter_values(paths)));
        } else if !self.matching.is_list(column.subject) {
            return Ok(items);
        }
        let lengths = OffsetBuffer::from_lengths(offsets.windows(2).map(|pair| pair[1] - pair[0]));
        let item = Arc::new(ArrowField::new_list_field(items.data_type().clone(), true));
        Ok(Arc::new(ListArray::try_new(item, lengths, items, None)?))
    }

    fn path_text<'a>(
        &self,
        path: Subject,
        row: usize,
        nodes: &mut impl Iterator<Item = &'a str>,
    ) -> String {
        let mut text = nodes.next().unwrap_or_default().to_owned();
        for edge in self.matching.hops_of(path).flat_map(|hop| self.frame.edges(row, hop)) {
            let label = written_name(self.lookup.parts[edge.step.edge_part as usize].label());
            let (left, right) = if edge.points_right() { ("-", "->") } else { ("<-", "-") };
            let _ = write!(text, "{left}[:{label}]{right}{}", nodes.next().unwrap_or_default());
        }
        text
    }
}

impl Matching {
    pub fn type_of(&self, column: &Column) -> DataType {
        match self.is_list(column.subject) {
            true => DataType::new_list(column.item_type(), true),
            false => column.item_type(),
        }
    }
}
