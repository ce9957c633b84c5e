//! A planned mapping in; what merging it with others needs to know out.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::DataType;
use table2graph_mappings::draft::quoted;
use table2graph_mappings::integrate::{
    Constructor, Family, Input, Item, LabelProfile, PropertyProfile,
};
use table2graph_mappings::{Mapping, Origin, Source};

use super::plan::GraphPlan;
use super::resolve::{BoundMapping, Label};
use super::sql::{Bound, tables_read};
use super::{names, types};

fn family(data_type: &DataType) -> Option<Family> {
    use DataType::*;
    Some(match data_type {
        Null => return None,
        Utf8 => Family::Text,
        Boolean => Family::Other("bool"),
        Date32 | Timestamp(_, None) => Family::Other("timestamp"),
        Timestamp(..) => Family::Other("timestamptz"),
        Time32(_) | Time64(_) => Family::Other("time"),
        float if float.is_floating() => Family::Float,
        exact if exact.is_numeric() => Family::Exact,
        Struct(_) | Map(..) | List(_) => Family::Apart(data_type.to_string()),
        other => Family::Apart(types::name(other)),
    })
}

fn items<'a>(bound: impl IntoIterator<Item = &'a Bound>) -> Vec<Item> {
    let item = |bound: &Bound| Item {
        sql: bound.sql.clone(),
        name: bound.name.clone(),
        family: family(&bound.data_type),
    };
    bound.into_iter().map(item).collect()
}

/// A mapping that takes the same rows as an expansion, with no computed label.
fn with_labels_in_condition(mapping: &BoundMapping) -> Mapping {
    let mut written = mapping.written.clone();
    let Some(case) = &mapping.case else { return written };
    // A line break ends any comment in the SQL.
    let closed = |sql: &str| format!("({sql}{})", if sql.contains("--") { "\n" } else { "" });
    let tests = mapping.computed.iter().zip(&case.values).filter_map(|(label, value)| {
        let value = quoted(value.as_ref()?, '\'');
        Some(format!("CAST({} AS text) = {value}", closed(&label.as_ref()?.sql)))
    });
    let tests: Vec<_> = written.condition.as_deref().map(closed).into_iter().chain(tests).collect();
    written.condition = Some(written.label.replaced_by(&tests.join(" AND ")));
    written
}

impl GraphPlan {
    /// `text` is its XML, and `is_rdf` says which of its `sources` read RDF files.
    pub fn outline(
        &self,
        name: String,
        text: String,
        sources: &[Source],
        is_rdf: &[bool],
    ) -> Input {
        let mut is_rdf = is_rdf.to_vec();
        for table in self.scans.iter().map(|scan| scan.table) {
            is_rdf[table] |= self.tables[table].reads.keys().any(|&read| is_rdf[read]);
        }
        let constructors = self.mappings.iter().enumerate().map(|(index, mapping)| {
            let label =
                self.labels.iter().find(|label| label.name == mapping.written.label.as_str());
            let is_key = |item: &Bound| {
                label.is_some_and(|label| label.key.iter().any(|key| key.0 == item.name))
            };
            Constructor {
                written: with_labels_in_condition(mapping),
                is_expansion: mapping.case.is_some(),
                is_rdf: is_rdf[mapping.table],
                key: items(&mapping.key),
                properties: items(mapping.properties.iter().filter(|item| !is_key(item))),
                extra_labels: items(&mapping.extra_labels),
                end_keys: mapping.end_keys.each_ref().map(items),
                creates: [0, 1].map(|end| {
                    self.labels.iter().any(|label| label.creators.contains(&(index, end)))
                }),
            }
        });
        let mut reads = BTreeMap::new();
        for source in sources {
            let Some(Origin::Query(query)) = &source.origin else { continue };
            let mut written = tables_read(query).unwrap_or_default();
            written.sort();
            written.dedup();
            let named = written.into_iter().filter_map(|written| {
                let found =
                    names::find(sources.iter().map(|source| source.name.as_str()), &written)
                        .ok()?;
                Some((written, sources[found].name.to_string()))
            });
            reads.insert(source.name.to_string(), named.collect());
        }
        let made = self
            .labels
            .iter()
            .enumerate()
            .filter(|(index, _)| self.sets.iter().any(|set| set.label == *index));
        let links = self.links.iter().flat_map(|set| &set.links).map(|link| link.written.clone());
        Input {
            name,
            text,
            labels: made.map(|(index, label)| self.profile(index, label)).collect(),
            constructors: constructors.collect(),
            links: links.collect(),
            same_as: self.resolutions.iter().map(|each| each.written.clone()).collect(),
            reads,
        }
    }

    fn profile(&self, index: usize, label: &Label) -> LabelProfile {
        let ends = self.sets.iter().filter(|set| set.label == index).filter_map(|set| set.ends);
        let key = label.key.iter().map(|(name, data_type)| (name, data_type, None));
        let others =
            label.properties.iter().map(|each| (&each.name, &each.component_type, Some(each.rule)));
        let properties = key.chain(others).map(|(name, data_type, rule)| {
            PropertyProfile::new(name.clone(), family(data_type).unwrap_or(Family::Text), rule)
        });
        let ends = ends.map(|ends| ends.map(|end| self.labels[end].name.clone()));
        LabelProfile::new(label.name.clone(), ends.collect(), properties.collect())
    }
}
