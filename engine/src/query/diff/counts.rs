//! How many elements and values differ between two graphs.

use std::collections::BTreeMap;

use datafusion::arrow::array::Array;
use serde::Serialize;

use crate::graph::compare::{Changes, Part};

/// The labels that have changes. This is the JSON of `diff --json`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DiffCounts {
    /// By node label.
    pub nodes: BTreeMap<String, LabelChanges>,
    /// By edge label.
    pub edges: BTreeMap<String, LabelChanges>,
}

/// The changes of one label.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LabelChanges {
    /// Its elements.
    #[serde(flatten)]
    pub elements: ChangeCounts,
    /// By property, the values of the changed elements. A value is added where there was null.
    pub properties: BTreeMap<String, ChangeCounts>,
}

/// How many elements or values differ.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ChangeCounts {
    /// Those that only the new graph has.
    pub added: u64,
    /// Those that only the old graph has.
    pub removed: u64,
    /// Those that both have, and that differ.
    pub changed: u64,
}

impl DiffCounts {
    pub(super) fn add(&mut self, (label, ends): Part<'_>, changes: &Changes) {
        let labels = if ends.is_some() { &mut self.edges } else { &mut self.nodes };
        let own = labels.entry(label.to_owned()).or_default();
        own.elements.added += changes.added.num_rows() as u64;
        own.elements.removed += changes.removed.num_rows() as u64;
        own.elements.changed += changes.changed[0].num_rows() as u64;
        for (name, is_different) in &changes.columns {
            let [was_null, is_null] = changes.changed.each_ref().map(|batch| {
                let nulls = batch.column_by_name(name).map(Array::logical_nulls);
                move |row| match &nulls {
                    Some(nulls) => nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)),
                    None => true,
                }
            });
            let counts = own.properties.entry(name.clone()).or_default();
            for row in is_different.set_indices() {
                match (was_null(row), is_null(row)) {
                    (true, _) => counts.added += 1,
                    (_, true) => counts.removed += 1,
                    _ => counts.changed += 1,
                }
            }
        }
    }
}
