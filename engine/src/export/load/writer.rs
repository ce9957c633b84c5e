//! Rows of a graph in; batches for a server out.
//!
//! Rows wait in a window and are sorted there, nodes by URI and edges by their first end. Then a transaction
//! touches few pages of the server's index and store, and two seldom lock the same node.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, StringArray, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_record_batch};
use neo4rs::{BoltList, BoltType};

use super::cypher;
use super::model::{Model, Names, Part, Table};
use super::report::Loaded;
use super::sender::{Sender, Sent, Statement};
use super::values::{NULL, uri_text};
use crate::common::failure::Result;
use crate::common::uri_set::UriPositions;
use crate::exec::staging::{bytes_of, uris};

const BATCH_ROWS: usize = 10_000;
const BATCH_BYTES: usize = 2 << 20;
const MAX_WINDOW_BYTES: usize = 256 << 20;
/// About what it takes to remember a node's element id.
const ID_BYTES: usize = 160;

/// What is done with some rows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Action {
    /// The server has none of them.
    Create,
    /// The server has them, with other values.
    Update,
    Delete,
}

/// The element ids of all the nodes of a label. Finding a node by its id spares the server an index look-up.
struct ElementIds {
    positions: UriPositions,
    ids: StringArray,
}

type Ends = [Option<Arc<ElementIds>>; 2];

pub(super) struct Writer<'a> {
    sender: Sender,
    /// All that belong to the graph on the server, past and present.
    pub names: &'a Names,
    ids: HashMap<String, Arc<ElementIds>>,
    window_bytes: usize,
    /// The memory that is left for element ids.
    id_bytes: usize,
    /// The share of the progress that one row makes.
    pub row_share: f64,
    pub loaded: Loaded,
    /// The relationships of others that went with deleted nodes.
    pub detached: u64,
    /// Whether the server may lack an element, or have one twice.
    pub is_in_doubt: bool,
}

impl<'a> Writer<'a> {
    pub fn new(sender: Sender, names: &'a Names, memory_bytes: usize) -> Self {
        Self {
            sender,
            names,
            ids: HashMap::new(),
            window_bytes: (memory_bytes / 4).min(MAX_WINDOW_BYTES),
            id_bytes: memory_bytes,
            row_share: 0.0,
            loaded: Loaded::default(),
            detached: 0,
            is_in_doubt: false,
        }
    }

    /// Forgets the element ids, which a comparison with the server may outdate.
    pub fn forget_ids(&mut self) {
        self.ids.clear();
    }

    /// Acts on the rows of a part that `produce` gives, and returns once the server has committed them all.
    pub fn write(
        &mut self,
        (model, part): (&Model<'_>, &Part<'_>),
        action: Action,
        produce: impl FnOnce(&mut dyn FnMut(RecordBatch) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let known_ids =
            |label: &String| self.ids.get(label).filter(|_| action == Action::Create).cloned();
        let ends: Ends = part.ends.map_or([None, None], |ends| ends.each_ref().map(known_ids));
        let statement = Arc::new(self.statement(part, action, &ends));
        let id_bytes = part.rows() as usize * ID_BYTES;
        let is_end =
            |other: &Part<'_>| other.ends.is_some_and(|ends| ends.contains(&part.table.label));
        let keeps_ids =
            action == Action::Create && id_bytes <= self.id_bytes && model.parts.iter().any(is_end);
        let mut sent_uris = Vec::new();

        let window_bytes = self.window_bytes;
        let mut send = |window: Vec<RecordBatch>| {
            let Some(first) = window.first() else { return Ok(()) };
            let rows = concat_batches(first.schema_ref(), &window)?;
            drop(window);
            for batch in sorted_batches(&rows, part.table.is_edge) {
                let batch = batch?;
                sent_uris.extend(uris(&batch, 0).iter().filter(|_| keeps_ids));
                let (table, ends, count) =
                    (Arc::clone(&part.table), ends.clone(), batch.num_rows());
                let make = move |range: Range<usize>| {
                    parameters(&table, &batch.slice(range.start, range.len()), &ends)
                };
                self.sender.send(
                    &statement,
                    count,
                    Box::new(make),
                    count as f64 * self.row_share,
                )?;
            }
            Result::<()>::Ok(())
        };
        let (mut window, mut bytes) = (Vec::new(), 0);
        produce(&mut |batch| {
            if batch.num_rows() > 0 {
                bytes += bytes_of(batch.columns());
                window.push(model.converted(part, &batch, action != Action::Delete)?);
            }
            if bytes > window_bytes {
                bytes = 0;
                send(std::mem::take(&mut window))?;
            }
            Ok(())
        })?;
        send(window)?;

        let mut runs = self.finish(part.table.is_edge, action)?;
        runs.sort_unstable_by_key(|run| run.0);
        let count: usize = runs.iter().map(|run| run.1.len()).sum();
        if keeps_ids && count == sent_uris.len() && count as u64 == part.rows() {
            let ids = StringArray::from_iter_values(
                runs.into_iter().flat_map(|run| run.1).collect::<Vec<_>>(),
            );
            let ids = ElementIds { positions: UriPositions::new(&sent_uris), ids };
            self.ids.insert(part.table.label.clone(), Arc::new(ids));
            self.id_bytes -= id_bytes;
        }
        Ok(())
    }

    /// Deletes relationships or nodes by their element ids.
    pub fn delete_by_id(&mut self, are_edges: bool, ids: Vec<String>) -> Result<()> {
        let text = if are_edges {
            cypher::DELETE_EDGES_BY_ID.to_owned()
        } else {
            cypher::delete_nodes_by_id()
        };
        let statement = Arc::new(Statement::new(text));
        for chunk in ids.chunks(BATCH_ROWS).map(<[String]>::to_vec) {
            let count = chunk.len();
            let make = move |range: Range<usize>| {
                Ok(chunk[range].iter().map(|id| id.as_str().into()).collect())
            };
            self.sender.send(&statement, count, Box::new(make), 0.0)?;
        }
        self.finish(are_edges, Action::Delete).map(drop)
    }

    fn finish(&mut self, are_edges: bool, action: Action) -> Result<Vec<(usize, Vec<String>)>> {
        let Sent { count, detached, is_in_doubt, ids } = self.sender.finish()?;
        let loaded = &mut self.loaded;
        *match (are_edges, action) {
            (false, Action::Delete) => &mut loaded.nodes_removed,
            (false, _) => &mut loaded.nodes_written,
            (true, Action::Delete) => &mut loaded.edges_removed,
            (true, _) => &mut loaded.edges_written,
        } += count;
        self.detached += detached;
        self.is_in_doubt |= is_in_doubt;
        Ok(ids)
    }

    fn statement(&self, part: &Part<'_>, action: Action, ids: &Ends) -> Statement {
        let (table, names) = (&*part.table, self.names.of(&part.table));
        let labels = names.extra_labels.iter().cloned().collect();
        match (part.ends, action) {
            (None, Action::Create) => Statement {
                idempotent: Some(cypher::merge_nodes(table, names)),
                labels,
                ..Statement::new(cypher::create_nodes(table, names))
            },
            (None, Action::Update) => {
                Statement { labels, ..Statement::new(cypher::merge_nodes(table, names)) }
            }
            (None, Action::Delete) => Statement::new(cypher::delete_nodes(table)),
            (Some(ends), Action::Create) => Statement {
                can_duplicate: true,
                ..Statement::new(cypher::create_edges(
                    table,
                    ends,
                    ids.each_ref().map(Option::is_some),
                ))
            },
            (Some(ends), Action::Update) => {
                Statement::new(cypher::update_edges(table, ends, names))
            }
            (Some(ends), Action::Delete) => Statement::new(cypher::delete_edges(table, ends)),
        }
    }
}

fn sorted_batches(
    rows: &RecordBatch,
    are_edges: bool,
) -> impl Iterator<Item = Result<RecordBatch>> {
    let keys = uris(rows, usize::from(are_edges));
    let mut order = Vec::from_iter(0..rows.num_rows() as u32);
    order.sort_unstable_by_key(|&row| u128::from_be_bytes(keys[row as usize]));
    let row_bytes = bytes_of(rows.columns()) / rows.num_rows().max(1);
    let size = (BATCH_BYTES / row_bytes.max(1)).clamp(1, BATCH_ROWS);
    let order = UInt32Array::from(order);
    let batch = move |start: usize| {
        Ok(take_record_batch(rows, &order.slice(start, size.min(order.len() - start)))?)
    };
    (0..rows.num_rows()).step_by(size).map(batch)
}

/// Each row as the list that the statements in [`cypher`] take.
fn parameters(table: &Table, batch: &RecordBatch, ids: &Ends) -> Result<Vec<BoltType>> {
    let identify = |column: usize, ids: &Option<Arc<ElementIds>>| -> Vec<BoltType> {
        let uris = uris(batch, column);
        match ids {
            Some(own) => {
                let id = |position: Option<u32>| {
                    position.map_or(NULL, |at| own.ids.value(at as usize).into())
                };
                own.positions.find(uris).map(id).collect()
            }
            None => uris.iter().map(|&uri| uri_text(uri).into()).collect(),
        }
    };
    let mut columns = match table.is_edge {
        true => vec![identify(1, &ids[0]), identify(2, &ids[1])],
        false => vec![identify(0, &None)],
    };
    columns.extend(table.values(batch)?);
    if !table.is_edge {
        columns
            .push((0..batch.num_rows()).map(|row| table.extra_labels(batch, row).into()).collect());
    }
    let mut columns = Vec::from_iter(columns.into_iter().map(Vec::into_iter));
    let row = |_| {
        BoltType::List(BoltList { value: columns.iter_mut().filter_map(Iterator::next).collect() })
    };
    Ok((0..batch.num_rows()).map(row).collect())
}
