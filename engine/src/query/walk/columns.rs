//! Whole matches in; the properties of their named nodes and edges, as rows, out.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, ListArray, RecordBatch, StringArray, new_empty_array, new_null_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{cast, interleave};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use table2graph_planner::names::URI;
use table2graph_planner::types::widen;

use super::bind::{Path, PatternElement};
use super::search::{Frame, Row, Stand, nodes_of};
use crate::common::failure::{Failure, Result};
use crate::common::output::texts;
use crate::graph::lookup::{Lookup, UriMap, uris};

/// Says which label an element has, where that can differ or there is nothing else to show.
const LABEL: &str = "_label";

enum Origin {
    Node(usize),
    Hop(usize),
}

/// A named node or edge.
struct Shown {
    origin: Origin,
    has_label: bool,
    properties: Vec<(String, DataType)>,
}

pub(super) struct Columns<'a> {
    lookup: &'a Lookup<'a>,
    path: &'a Path,
    shown: Vec<Shown>,
    pub schema: SchemaRef,
    /// About what a row takes.
    pub row_bytes: usize,
}

impl<'a> Columns<'a> {
    pub fn new(lookup: &'a Lookup<'a>, path: &'a Path) -> Result<Self> {
        let mut shown = Vec::new();
        let mut fields = Vec::new();
        let mut row_bytes = 0;
        let mut add = |place: &PatternElement, origin: Origin, is_list: bool| {
            let Some(name) = &place.name else { return Ok::<_, Failure>(()) };
            let properties = properties(lookup, &place.shown)?;
            let sizes = place.shown.iter().map(|&part| lookup.row_bytes(part));
            row_bytes += sizes.collect::<Result<Vec<_>>>()?.into_iter().max().unwrap_or(0);
            let label = |&part: &usize| lookup.parts[part].label();
            let has_label = properties.is_empty()
                || place.shown.iter().any(|part| label(part) != label(&place.shown[0]));
            let label = has_label.then(|| (LABEL.to_owned(), DataType::Utf8));
            fields.extend(label.into_iter().chain(properties.clone()).map(|(property, item)| {
                let data_type = if is_list { DataType::new_list(item, true) } else { item };
                Field::new(format!("{name}.{property}"), data_type, true)
            }));
            shown.push(Shown { origin, has_label, properties });
            Ok(())
        };
        for (index, node) in path.nodes.iter().enumerate() {
            if path.twins(index).all(|twin| twin > index) {
                add(node, Origin::Node(index), false)?;
            }
            if let Some(hop) = path.hops.get(index) {
                add(&hop.edges, Origin::Hop(index), hop.is_repeated)?;
            }
        }
        Ok(Self { lookup, path, shown, schema: Arc::new(Schema::new(fields)), row_bytes })
    }

    /// Gives `take` the first `count` matches of a frame, until it returns false. The search began at `start`.
    pub fn rows(
        &self,
        frame: &Frame<'_>,
        count: usize,
        start: usize,
        take: &mut dyn FnMut(RecordBatch) -> Result<bool>,
    ) -> Result<bool> {
        const BATCH_BYTES: usize = 4 << 20;
        let batch_rows = (BATCH_BYTES / self.row_bytes.max(1)).clamp(1, 8192);
        let pick = |shown: &Shown| match shown.origin {
            Origin::Node(node) => self.nodes(frame, count, node),
            Origin::Hop(hop) => Ok(edges(frame, count, hop, hop >= start)),
        };
        let picked = self.shown.iter().map(pick).collect::<Result<Vec<_>>>()?;
        let mut sources = Vec::new();
        for (shown, picked) in self.shown.iter().zip(&picked) {
            let is_list =
                matches!(shown.origin, Origin::Hop(hop) if self.path.hops[hop].is_repeated);
            sources.extend(
                self.sources(shown, &picked.batches)?
                    .into_iter()
                    .map(|each| (each, picked, is_list)),
            );
        }
        for first in (0..count).step_by(batch_rows) {
            let rows = batch_rows.min(count - first);
            let column = |(arrays, picked, is_list): &(Vec<ArrayRef>, &Picked, bool)| {
                let arrays: Vec<&dyn Array> = arrays.iter().map(AsRef::as_ref).collect();
                let picks = &picked.picks[first * picked.width..(first + rows) * picked.width];
                let values = interleave(&arrays, picks)?;
                let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
                Ok(match is_list {
                    true => Arc::new(ListArray::try_new(
                        item,
                        OffsetBuffer::from_repeated_length(picked.width, rows),
                        values,
                        None,
                    )?),
                    false => values,
                })
            };
            let columns = sources.iter().map(column).collect::<Result<_>>()?;
            if !take(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn nodes(&self, frame: &Frame<'_>, count: usize, node: usize) -> Result<Picked> {
        let rows: Vec<&Row> = (0..count).filter_map(|row| frame.at(row, node)).collect();
        let mut batches = Vec::new();
        let mut places = UriMap::default();
        for (part, wanted) in nodes_of(rows.iter().copied()) {
            self.lookup.find(
                part,
                URI,
                &wanted,
                &self.lookup.parts[part].columns(),
                &mut |batch| {
                    places.extend(uris(&batch, URI)?.zip((0..).map(|row| (batches.len(), row))));
                    batches.push((part, batch));
                    Ok(true)
                },
            )?;
        }
        let lost =
            || Failure::data("an edge's end is missing from the graph").help("build it again");
        let picks = rows.iter().map(|row| places.get(&row.node).copied().ok_or_else(lost));
        Ok(Picked { batches, picks: picks.collect::<Result<_>>()?, width: 1 })
    }

    /// For each column, its values in each batch. An empty array follows, so that there is always one.
    fn sources(
        &self,
        shown: &Shown,
        batches: &[(usize, RecordBatch)],
    ) -> Result<Vec<Vec<ArrayRef>>> {
        let labels = shown.has_label.then(|| {
            let labels = batches.iter().map(|(part, batch)| {
                let label = std::iter::repeat_n(self.lookup.parts[*part].label(), batch.num_rows());
                Arc::new(StringArray::from_iter_values(label)) as ArrayRef
            });
            Ok(labels.chain([new_empty_array(&DataType::Utf8)]).collect())
        });
        let properties = shown.properties.iter().map(|(name, data_type)| {
            let values = batches.iter().map(|(_, batch)| match batch.column_by_name(name) {
                Some(own) if own.data_type() == data_type => Ok(Arc::clone(own)),
                Some(own) if data_type == &DataType::Utf8 => Ok(Arc::new(texts(own)?) as ArrayRef),
                Some(own) => Ok(cast(own, data_type)?),
                None => Ok(new_null_array(data_type, batch.num_rows())),
            });
            values.chain([Ok(new_empty_array(data_type))]).collect()
        });
        labels.into_iter().chain(properties).collect()
    }
}

/// Rows of batches, `width` of them for each match.
struct Picked {
    batches: Vec<(usize, RecordBatch)>,
    picks: Vec<(usize, usize)>,
    width: usize,
}

/// The edges of a hop, from left to right. All a frame's matches have taken equally many.
fn edges(frame: &Frame<'_>, count: usize, hop: usize, was_rightwards: bool) -> Picked {
    let mut batches = Vec::new();
    let mut firsts = Vec::new();
    let mut picks = Vec::new();
    for (frame, _) in frame.trail(0) {
        if let Stand::Edge { hop: own, batches: found } = frame.stand
            && own == hop
        {
            firsts.push(batches.len());
            batches.extend_from_slice(found);
        }
    }
    let is_own =
        |frame: &Frame<'_>| matches!(frame.stand, Stand::Edge { hop: own, .. } if own == hop);
    for row in 0..count {
        let taken = frame.trail(row).filter(|(frame, _)| is_own(frame)).zip(&firsts);
        picks.extend(
            taken.map(|((_, row), first)| {
                (first + row.edge_row.0 as usize, row.edge_row.1 as usize)
            }),
        );
        if was_rightwards {
            picks[row * firsts.len()..].reverse();
        }
    }
    Picked { batches, picks, width: firsts.len() }
}

/// The columns of all the parts. One whose types have nothing in common is text.
fn properties(lookup: &Lookup<'_>, parts: &[usize]) -> Result<Vec<(String, DataType)>> {
    let mut all: Vec<(String, DataType)> = Vec::new();
    for &part in parts {
        let schema = lookup.schema(part)?;
        for name in lookup.parts[part].columns() {
            let own = schema.field_with_name(name)?.data_type();
            match all.iter_mut().find(|known| known.0 == name) {
                Some(known) => known.1 = widen(&known.1, own).unwrap_or(DataType::Utf8),
                None => all.push((name.to_owned(), own.clone())),
            }
        }
    }
    Ok(all)
}
