//! The groups in; the text of the integrated mapping out.

use std::collections::HashMap;

use super::groups::{Group, Member, Schema};
use super::{Constructor, Item, Match};
use crate::cardinality::{self, Cardinality};
use crate::draft::{Names, quoted, sql_name};
use crate::edit::NewElement;
use crate::link::Link;
use crate::model::{Dangling, End, MappingKind, Rule};
use crate::same_as::SameAs;
use crate::text::Text;
use crate::writer::Writer;
use crate::xml;

/// The name of a surrogate key.
const SURROGATE: &str = "uid";

pub(super) fn mapping(schema: &Schema<'_>, matches: &[Match]) -> String {
    let mut out = Writer::default();
    let mut source_names = Names::default();
    for found in matches.iter().filter(|found| found.is_merged) {
        out.comment(&format!("{}: {found}.", found.mapping));
    }
    for group in &schema.groups {
        for column in group.columns.iter().filter(|column| column.rule != Rule::First) {
            let rule = column.rule.to_string();
            out.element(
                "Merge",
                &[("label", &group.name), ("property", &column.name), ("rule", &rule)],
                |_| {},
            );
        }
    }
    for (input, own) in schema.inputs.iter().enumerate() {
        out.blank_line();
        out.comment(&format!("From {}.", own.name));
        if own.constructors.iter().any(|constructor| constructor.is_expansion) {
            out.comment("Its computed labels are those in the current data. Merge again when the data gains others.");
        }
        let mut part = Part { schema, input, sources: HashMap::new() };
        part.write_sources(&mut source_names, &mut out);
        for (position, constructor) in own.constructors.iter().enumerate() {
            out.with_dollars(|out| _ = part.write_constructor(constructor, position, out));
        }
        own.links.iter().for_each(|link| part.write_link(link, &mut out));
        own.same_as.iter().for_each(|same_as| part.write_same_as(same_as, &mut out));
    }
    out.finish()
}

/// What one input adds.
struct Part<'a> {
    schema: &'a Schema<'a>,
    input: usize,
    /// The new name of each source.
    sources: HashMap<String, String>,
}

fn qualified(qualifier: &str, key: &[Item]) -> String {
    let values: Vec<_> = key.iter().map(|item| item.sql.as_str()).collect();
    format!("qualified_key({}, {})", quoted(qualifier, '\''), values.join(", "))
}

fn named(sql: &str, name: &str) -> String {
    let name = sql_name(name);
    if sql == name { name } else { format!("{sql} AS {name}") }
}

impl Part<'_> {
    fn write_sources(&mut self, names: &mut Names, out: &mut Writer) {
        let input = &self.schema.inputs[self.input];
        let Ok(root) = xml::parse(0, &input.text) else { return };
        let all = || {
            root.children_named("Source")
                .filter_map(|source| Some((source.get("name")?.as_str(), source)))
        };
        self.sources = all().map(|(name, _)| (name.to_owned(), names.take(name))).collect();
        for (name, source) in all() {
            let mut copy = NewElement::from(source);
            copy.attributes
                .iter_mut()
                .filter(|each| each.0 == "name")
                .for_each(|each| each.1.clone_from(&self.sources[name]));
            let moved = input
                .reads
                .get(name)
                .into_iter()
                .flatten()
                .filter(|read| self.sources[&read.1] != read.1);
            let aliases: Vec<_> = moved
                .map(|(written, own)| {
                    format!(
                        "{} AS (SELECT * FROM {})",
                        quoted(written, '"'),
                        quoted(&self.sources[own], '"')
                    )
                })
                .collect();
            for query in copy
                .children
                .iter_mut()
                .filter(|child| child.name == "Query" && !aliases.is_empty())
            {
                let text = query.text.trim_end_matches(';');
                let has_own = text.to_lowercase().contains("with");
                let text =
                    if has_own { format!("SELECT * FROM ({text}\n)") } else { text.to_owned() };
                query.text = format!("WITH {}\n{text}", aliases.join(", "));
            }
            copy.write(out);
        }
    }

    /// What tells a member's keys from those of the others in its group.
    fn qualifier(&self, group: &Group<'_>, member: &Member<'_>) -> String {
        let first = &group.members[member.space];
        let has_twin = group.members.iter().filter(|other| other.input == first.input).count() > 1;
        let name = &self.schema.inputs[first.input].name;
        if has_twin { format!("{name}/{}", first.label.name) } else { name.clone() }
    }

    /// The `key_properties` and `properties` of a node or an edge.
    fn values(
        &self,
        label: &str,
        key: &[Item],
        properties: &[Item],
        position: usize,
    ) -> Option<[Vec<String>; 2]> {
        let (group, member) = self.schema.find(self.input, label)?;
        let property = |at: usize, item: &Item| {
            let column = &group.columns[member.columns[at]];
            match column
                .cast()
                .filter(|(family, _)| item.family.as_ref().is_some_and(|own| own != family))
            {
                Some((_, target)) => {
                    named(&format!("CAST({} AS {target})", item.sql), &column.name)
                }
                None => named(&item.sql, &column.name),
            }
        };
        let others = properties.iter().filter_map(|item| {
            Some(property(
                member.label.properties.iter().position(|each| each.name == item.name)?,
                item,
            ))
        });
        if !group.needs_surrogate() {
            let key = key
                .iter()
                .zip(&member.columns)
                .map(|(item, &column)| named(&item.sql, &group.columns[column].name));
            return Some([key.collect(), others.collect()]);
        }
        let qualifier = self.qualifier(group, member);
        let surrogate = match key {
            [] if member.label.is_edge() => None,
            [] => Some(format!(
                "qualified_key({}, row_id())",
                quoted(&format!("{}#{}", self.schema.inputs[self.input].name, position + 1), '\'')
            )),
            _ => Some(qualified(&qualifier, key)),
        };
        let surrogate = surrogate.map(|sql| named(&sql, &group.free_name(SURROGATE)));
        Some([
            surrogate.into_iter().collect(),
            key.iter().enumerate().map(|(at, item)| property(at, item)).chain(others).collect(),
        ])
    }

    fn write_constructor(
        &self,
        constructor: &Constructor,
        position: usize,
        out: &mut Writer,
    ) -> Option<()> {
        let Constructor { written, key, properties, end_keys, .. } = constructor;
        let source = ("source", self.sources[written.source.as_str()].as_str());
        let condition = written.condition.as_ref().map(ToString::to_string);
        let origin = if constructor.is_rdf { "'RDFResource'" } else { "'RelationalResource'" };
        let nodes = |out: &mut Writer,
                     label: &str,
                     [key, properties]: [Vec<String>; 2],
                     extra: &[Item],
                     condition: Option<String>| {
            let extra = extra
                .iter()
                .map(|item| item.sql.clone())
                .filter(|sql| sql != origin)
                .chain([origin.to_owned()]);
            let label =
                ("node_type_label", vec![self.schema.find(self.input, label)?.0.name.clone()]);
            let rest = [
                ("properties", properties),
                ("extra_labels", extra.collect()),
                ("condition", condition.into_iter().collect()),
            ];
            out.mapping(&[source], &[&[label, ("key_properties", key)][..], &rest].concat());
            Some(())
        };
        let values = self.values(&written.label, key, properties, position)?;
        let MappingKind::Edge { ends, dangling } = &written.kind else {
            return nodes(out, &written.label, values, &constructor.extra_labels, condition);
        };
        // An end that is only created would have neither its origin nor its native key.
        for end in (0..2).filter(|&end| constructor.creates[end]) {
            let has_other = format!("{} IS NOT NULL", qualified("", &end_keys[1 - end]));
            let mut key = end_keys[end].clone();
            let mut condition = condition.clone();
            match has_other.to_lowercase().contains("unnest") {
                true => key.iter_mut().for_each(|item| {
                    item.sql = format!("CASE WHEN {has_other} THEN {} END", item.sql)
                }),
                false => {
                    condition = Some(condition.map_or(has_other.clone(), |own| {
                        format!(
                            "{has_other} AND ({own}{})",
                            if own.contains("--") { "\n" } else { "" }
                        )
                    }))
                }
            }
            nodes(
                out,
                &ends[end].label,
                self.values(&ends[end].label, &key, &[], position)?,
                &[],
                condition,
            )?;
        }
        let group = self.schema.find(self.input, &written.label)?.0;
        let mut maps = vec![("edge_type_label", vec![group.name.clone()])];
        for (end, names) in [
            ["from_node_type_label", "from_key_properties"],
            ["to_node_type_label", "to_key_properties"],
        ]
        .into_iter()
        .enumerate()
        {
            let (group, member) = self.schema.find(self.input, &ends[end].label)?;
            let key = match group.needs_surrogate() {
                true => vec![qualified(&self.qualifier(group, member), &end_keys[end])],
                false => end_keys[end]
                    .iter()
                    .zip(&member.columns)
                    .map(|(item, &column)| match *dangling {
                        Dangling::Keep => named(&item.sql, &group.columns[column].name),
                        _ => item.sql.clone(),
                    })
                    .collect(),
            };
            maps.extend([(names[0], vec![group.name.clone()]), (names[1], key)]);
        }
        let [key, properties] = values;
        maps.extend([
            ("key_properties", key),
            ("properties", properties),
            ("condition", condition.into_iter().collect()),
        ]);
        let stated = (0..2).filter_map(|end| {
            Some((cardinality::ATTRIBUTES[end], self.cardinality(group, ends, end)?.to_string()))
        });
        let stated: Vec<_> = (*dangling != Dangling::Drop)
            .then(|| ("dangling", dangling.to_string()))
            .into_iter()
            .chain(stated)
            .collect();
        let attributes: Vec<_> = [source]
            .into_iter()
            .chain(stated.iter().map(|(name, value)| (*name, value.as_str())))
            .collect();
        out.mapping(&attributes, &maps);
        Some(())
    }

    /// The loosest of what the inputs say about one end of a group's edges between two labels.
    fn cardinality(&self, edges: &Group<'_>, own: &[End; 2], end: usize) -> Option<Cardinality> {
        let labels = |input: usize, ends: &[End; 2]| {
            self.schema.ends(input, ends.each_ref().map(|end| end.label.as_str()))
        };
        let nodes = self.schema.find(self.input, &own[end].label)?.0;
        let each = nodes.members.iter().map(|node| {
            let stated = self.schema.inputs[node.input].constructors.iter().filter_map(|other| {
                let MappingKind::Edge { ends, .. } = &other.written.kind else { return None };
                let is_alike =
                    std::ptr::eq(self.schema.find(node.input, &other.written.label)?.0, edges)
                        && ends[end].label.as_str() == node.label.name
                        && labels(node.input, ends) == labels(self.input, own);
                is_alike.then_some(ends[end].cardinality)
            });
            match stated.clone().next() {
                // These nodes have no such edge, so not every node of the group takes part.
                None => (Cardinality { least: 0, most: Some(0) }, false),
                Some(_) => stated
                    .flatten()
                    .reduce(Cardinality::looser)
                    .map_or((Cardinality::default(), false), |stated| (stated, true)),
            }
        });
        let (loosest, is_stated) = each.reduce(|a, b| (a.0.looser(b.0), a.1 || b.1))?;
        is_stated.then_some(loosest)
    }

    fn write_same_as(&self, same_as: &SameAs, out: &mut Writer) {
        let renamed = |label: &Text| {
            self.schema
                .find(self.input, label)
                .map_or(label.to_string(), |found| found.0.name.clone())
        };
        let list = |labels: &[Text]| Vec::from_iter(labels.iter().map(renamed)).join(", ");
        let given = |attribute: &(&str, &str)| !attribute.1.is_empty();
        let (threshold, known) =
            (same_as.threshold.to_string(), same_as.known.each_ref().map(|labels| list(labels)));
        let attributes = [
            ("entity", same_as.entity.as_str()),
            ("label", &same_as.label),
            ("pairs", same_as.pairs.as_deref().unwrap_or("")),
            ("threshold", &threshold),
            (SameAs::KNOWN[0], &known[0]),
            (SameAs::KNOWN[1], &known[1]),
        ];
        out.element("SameAs", &Vec::from_iter(attributes.into_iter().filter(given)), |out| {
            for records in &same_as.records {
                let (label, via) = (renamed(&records.label), list(&records.via));
                let attributes = [
                    ("label", label.as_str()),
                    ("condition", records.condition.as_deref().unwrap_or("")),
                    ("distinct", if records.is_distinct { "true" } else { "" }),
                    ("via", &via),
                ];
                out.text_element(
                    "Records",
                    &Vec::from_iter(attributes.into_iter().filter(given)),
                    &records.values,
                );
            }
        });
    }

    fn write_link(&self, link: &Link, out: &mut Writer) {
        let labels =
            self.schema.ends(self.input, link.sides.each_ref().map(|side| side.label.as_str()));
        out.element(
            "Link",
            &[("label", &link.label), ("max_pairs", &link.max_pairs.to_string())],
            |out| {
                for ((name, label), side) in Link::SIDES.into_iter().zip(labels).zip(&link.sides) {
                    let condition =
                        side.condition.as_ref().map(|condition| ("condition", condition.as_str()));
                    out.text_element(
                        name,
                        &[("label", label)].into_iter().chain(condition).collect::<Vec<_>>(),
                        &side.values,
                    );
                }
            },
        );
    }
}
