//! Applies the labels and the tests of one node or hop to the parts that it can be.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use datafusion::arrow::datatypes::DataType;
use table2graph_mappings::did_you_mean;
use table2graph_planner::{names, types};

use super::condition::Condition;
use super::filter::Filter;
use super::{BoundElement, Subject};
use crate::common::failure::Result;
use crate::graph::lookup::Lookup;
use crate::query::walk::syntax::{Statement, Test, Word};

/// Each part's extra labels, which are read when a query first names a label of nodes.
#[derive(Default)]
pub struct KnownLabels(OnceCell<Vec<BTreeSet<String>>>);

impl KnownLabels {
    fn extra(&self, lookup: &Lookup<'_>) -> Result<&[BTreeSet<String>]> {
        if let Some(extra) = self.0.get() {
            return Ok(extra);
        }
        let extra = (0..lookup.parts.len()).map(|part| lookup.extra_labels(part));
        let extra = extra.collect::<Result<_>>()?;
        Ok(self.0.get_or_init(|| extra))
    }

    /// A label as the graph spells it.
    pub fn find(
        &self,
        word: &Word,
        is_edge: bool,
        (statement, lookup): (&Statement<'_>, &Lookup<'_>),
    ) -> Result<String> {
        let own = lookup.parts.iter().filter(|part| part.ends.is_some() == is_edge);
        let extra = if is_edge { &[] } else { self.extra(lookup)? };
        let extra = extra.iter().flatten().map(String::as_str);
        let known: BTreeSet<&str> = own.map(|part| part.label()).chain(extra).collect();
        let found = names::find(known.iter().copied(), &word.text).ok();
        found.and_then(|at| known.iter().nth(at)).map(|&label| label.to_owned()).ok_or_else(|| {
            let kind = if is_edge { "edge" } else { "node" };
            let help = did_you_mean(&word.text, &known, &format!("the {kind} labels are"));
            statement.error_at(word.at, &format!("unknown {kind} label `{}`", word.text), &help)
        })
    }
}

pub(super) struct Binder<'a> {
    pub statement: &'a Statement<'a>,
    pub lookup: &'a Lookup<'a>,
    pub labels: &'a KnownLabels,
}

impl Binder<'_> {
    /// Any node, or any edge.
    pub fn any(&self, is_edge: bool) -> BoundElement {
        let parts = &self.lookup.parts;
        let shown = (0..parts.len()).filter(|&part| parts[part].ends.is_some() == is_edge);
        let shown: Vec<usize> = shown.collect();
        let parts = shown.iter().map(|&part| (part, Filter::default())).collect();
        BoundElement { parts, shown, has_labels: false }
    }

    /// Keeps the parts that have a label from each list, as their own or as an extra label of some node.
    pub fn require_labels(
        &self,
        element: &mut BoundElement,
        lists: &[Vec<Word>],
        subject: Subject,
    ) -> Result<()> {
        let is_edge = subject.is_of_edges();
        for list in lists {
            let find = |word| self.labels.find(word, is_edge, (self.statement, self.lookup));
            let wanted = list.iter().map(find).collect::<Result<Vec<_>>>()?;
            let extra = if is_edge { &[] } else { self.labels.extra(self.lookup)? };
            element.parts.retain(|&part, filter| {
                if wanted.iter().any(|label| label == self.lookup.parts[part].label()) {
                    return true;
                }
                let has = |label: &&String| extra.get(part).is_some_and(|own| own.contains(*label));
                let found: Vec<String> = wanted.iter().filter(has).cloned().collect();
                let is_possible = !found.is_empty();
                filter.extra_labels.push(found);
                is_possible
            });
            if !element.parts.is_empty() {
                element.shown = element.parts.keys().copied().collect();
            }
            element.has_labels = true;
        }
        Ok(())
    }

    /// A part's property as it spells it, with its type.
    fn property(&self, part: usize, name: &str) -> Result<Option<(&str, DataType)>> {
        let mut properties = self.lookup.parts[part].properties();
        let found = names::find(properties.clone(), name).ok().and_then(|at| properties.nth(at));
        let Some(name) = found else { return Ok(None) };
        Ok(Some((name, self.lookup.schema(part)?.field_with_name(name)?.data_type().clone())))
    }

    /// Whether some of an element's parts have a property, and none has it as a list.
    pub fn has_single_values(&self, element: &BoundElement, name: &str) -> Result<bool> {
        let found = element.shown.iter().filter_map(|&part| self.property(part, name).transpose());
        let found = found.collect::<Result<Vec<_>>>()?;
        Ok(!found.is_empty() && !found.iter().any(|(_, data_type)| data_type.is_nested()))
    }

    pub fn require_tests(&self, element: &mut BoundElement, tests: &[Test]) -> Result<()> {
        for test in tests {
            let property = &test.property.text;
            let mut found_type = None;
            let mut is_possible = false;
            for &part in &element.shown {
                let found = self.property(part, property)?;
                let condition =
                    found.as_ref().and_then(|(name, own)| Condition::new(test, name, own));
                found_type = found.map(|found| found.1).or(found_type);
                is_possible |= condition.is_some();
                match condition.zip(element.parts.get_mut(&part)) {
                    Some((condition, filter)) => filter.conditions.push(condition),
                    None => drop(element.parts.remove(&part)),
                }
            }
            let Some(data_type) = found_type else {
                let known =
                    element.shown.iter().flat_map(|&part| self.lookup.parts[part].properties());
                let known: BTreeSet<_> = known.collect();
                let help = did_you_mean(property, known, "the properties here are");
                let problem = format!("unknown property `{property}`");
                return Err(self.statement.error_at(test.property.at, &problem, &help));
            };
            if !is_possible {
                let problem =
                    format!("`{property}` is of type {}, and this is not", types::name(&data_type));
                let help = "write numbers plainly, and dates and times in quotes, as '2020-01-02T03:04:05'";
                return Err(self.statement.error_at(test.value.at, &problem, help));
            }
        }
        Ok(())
    }
}
