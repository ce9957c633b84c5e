//! A graph as Neo4j is to hold it: its labels with their properties, and their rows as Bolt values.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use neo4rs::BoltType;
use serde::{Deserialize, Serialize};

use super::values::bolt_values;
use crate::common::failure::Result;
use crate::export::delimited::EMPTY_LISTS;
use crate::export::job::{ExportTable, Job};
use crate::export::neo4j_schema::Properties;
use crate::graph::manifest::FileEntry;

/// The names that belong to a graph on a server. A load leaves all others alone.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Names {
    /// By label.
    pub nodes: BTreeMap<String, LabelNames>,
    /// By relationship type.
    pub edges: BTreeMap<String, LabelNames>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct LabelNames {
    pub properties: BTreeSet<String>,
    pub extra_labels: BTreeSet<String>,
}

impl Names {
    pub fn add(&mut self, other: &Self) {
        for (own, other) in [(&mut self.nodes, &other.nodes), (&mut self.edges, &other.edges)] {
            for (label, names) in other {
                let own = own.entry(label.clone()).or_default();
                own.properties.extend(names.properties.iter().cloned());
                own.extra_labels.extend(names.extra_labels.iter().cloned());
            }
        }
    }

    /// Whether one graph's nodes can be found under a label of the other.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.nodes.keys().any(|label| other.has_label(label))
            || other.nodes.keys().any(|label| self.has_label(label))
    }

    /// Whether some of the graph's nodes have a label.
    pub fn has_label(&self, label: &str) -> bool {
        self.nodes.iter().any(|(own, names)| own == label || names.extra_labels.contains(label))
    }

    pub fn of(&self, table: &Table) -> &LabelNames {
        static NONE: LabelNames =
            LabelNames { properties: BTreeSet::new(), extra_labels: BTreeSet::new() };
        let labels = if table.is_edge { &self.edges } else { &self.nodes };
        labels.get(&table.label).unwrap_or(&NONE)
    }
}

/// One label, with all that a task needs to convert its rows.
#[derive(PartialEq)]
pub(super) struct Table {
    pub label: String,
    pub is_edge: bool,
    pub properties: Properties,
    /// The types that they have in the graph. A decimal's scale shows in its text.
    data_types: Vec<DataType>,
    /// How many of the properties are its key.
    pub key_length: usize,
    /// The place of its first property in a batch. Extra labels are just before it.
    first_column: usize,
    has_extra_labels: bool,
}

impl Table {
    /// For each property, the values in some rows.
    pub fn values(&self, batch: &RecordBatch) -> Result<Vec<Vec<BoltType>>> {
        let Properties { names, types } = &self.properties;
        let column = |((values, typed), name)| {
            let converted: Result<_> = bolt_values(values, typed);
            converted.map_err(|failure| {
                failure.context(format!("`{}.{name}` cannot be loaded", self.label))
            })
        };
        batch.columns()[self.first_column..].iter().zip(types).zip(names).map(column).collect()
    }

    pub fn extra_labels(&self, batch: &RecordBatch, row: usize) -> Vec<String> {
        let lists =
            self.has_extra_labels.then(|| batch.column(self.first_column - 1).as_list::<i32>());
        let own = lists.filter(|lists| lists.is_valid(row)).map(|lists| lists.value(row));
        own.map_or(Vec::new(), |own| {
            own.as_string::<i32>().iter().flatten().map(str::to_owned).collect()
        })
    }
}

/// A node label, or an edge label between two node labels.
pub(super) struct Part<'a> {
    pub table: Arc<Table>,
    pub export: &'a ExportTable<'a>,
    pub ends: Option<&'a [String; 2]>,
    pub files: Vec<&'a FileEntry>,
}

impl Part<'_> {
    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }
}

pub(super) struct Model<'a> {
    pub job: &'a Job<'a>,
    /// Nodes, then edges.
    pub parts: Vec<Part<'a>>,
    pub names: Names,
}

impl<'a> Model<'a> {
    pub fn new(job: &'a Job<'a>) -> Result<Self> {
        let mut model = Self { job, parts: Vec::new(), names: Names::default() };
        for export in &job.tables {
            let properties = Properties::of(job, export)?;
            let mut names = LabelNames {
                properties: properties.names.iter().cloned().collect(),
                extra_labels: BTreeSet::new(),
            };
            if let Some(column) = export.extra_labels() {
                job.any(export, column, |labels| {
                    let distinct = BTreeSet::from_iter(labels.as_string::<i32>().iter().flatten());
                    names.extra_labels.extend(distinct.into_iter().map(str::to_owned));
                    Ok(false)
                })?;
            }
            let labels =
                if export.is_edge { &mut model.names.edges } else { &mut model.names.nodes };
            labels.insert(export.label.to_owned(), names);
            let has_extra_labels = export.extra_labels().is_some();
            let table = Arc::new(Table {
                label: export.label.to_owned(),
                is_edge: export.is_edge,
                properties,
                data_types: export
                    .properties()
                    .iter()
                    .map(|column| column.data_type.clone())
                    .collect(),
                key_length: export.entry.key.len(),
                first_column: if export.is_edge { 3 } else { 1 + usize::from(has_extra_labels) },
                has_extra_labels,
            });
            for files in export.entry.files.chunk_by(|a, b| a.ends == b.ends) {
                let (table, ends) = (Arc::clone(&table), files[0].ends.as_ref());
                model.parts.push(Part { table, export, ends, files: files.iter().collect() });
            }
        }
        Ok(model)
    }

    /// A part's stored rows, always in the same order.
    pub fn batches<'b>(
        &'b self,
        part: &'b Part<'a>,
    ) -> impl Iterator<Item = Result<RecordBatch>> + 'b {
        self.job.batches(&part.files, None).map(|batch| batch.map(|(_, batch)| batch))
    }

    /// Stored rows with the types that they are loaded as. Rows that are to be sent count in the warnings.
    pub fn converted(
        &self,
        part: &Part<'_>,
        batch: &RecordBatch,
        are_sent: bool,
    ) -> Result<RecordBatch> {
        if !are_sent {
            return part.export.converted(batch, &Default::default());
        }
        let notes = &self.job.notes;
        for (column, typed) in part.export.properties().iter().zip(&part.table.properties.types) {
            let values = batch.column(column.index);
            notes.count_all(typed.rule, values, &column.place);
            if let Some(lists) = values.as_list_opt::<i32>().filter(|_| typed.is_array) {
                let is_empty = |&row: &usize| lists.is_valid(row) && lists.value_length(row) == 0;
                notes.count(EMPTY_LISTS, (0..lists.len()).filter(is_empty).count(), &column.place);
            }
        }
        part.export.converted(batch, notes)
    }
}
