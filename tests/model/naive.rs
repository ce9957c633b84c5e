//! The rules of the manual, one row at a time, with no plans, hashes or proofs.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value as Json, json};

use super::case::{Case, Condition, Mapping, PROPERTIES, Row, SOURCES, Term, Value};
use crate::support::expected_line;

pub struct Expected {
    pub lines: Vec<String>,
    /// The source, line and label of each.
    pub rejects: Vec<String>,
    pub report: Json,
}

struct Component<'a> {
    mapping: &'a Mapping,
    line: usize,
    /// In the notation of `expected_line`, as are the ends.
    identity: String,
    key: Vec<Option<Value>>,
    ends: Vec<(String, Vec<Option<Value>>)>,
    values: [Option<Value>; 2],
    extra_label: Option<Value>,
}

#[derive(Default)]
struct Element {
    label: &'static str,
    key: Vec<Option<Value>>,
    values: [Vec<Value>; 2],
    extra_labels: BTreeSet<Value>,
}

fn text(value: &Value) -> String {
    match value {
        Value::Int(number) => number.to_string(),
        Value::Text(text) => text.clone(),
    }
}

fn to_json(value: &Value) -> Json {
    match value {
        Value::Int(number) => json!(number),
        Value::Text(text) => json!(text),
    }
}

fn identity(label: &str, key: &[Option<Value>]) -> String {
    [json!(label)]
        .into_iter()
        .chain(key.iter().map(|value| json!(value.as_ref().map(text))))
        .collect::<Json>()
        .to_string()
}

fn count(report: &mut Json, label: &str, figure: &str) {
    report[label][figure] = json!(report[label][figure].as_u64().unwrap() + 1);
}

/// `None` if the build must fail.
pub fn build(case: &Case) -> Option<Expected> {
    let zero = json!({"components": 0, "rows_filtered": 0, "null_keys": 0, "disagreements": {}, "dangling_dropped": 0, "dangling_kept": 0, "created": 0, "cardinality_violations": 0});
    let mut report = Json::Object(
        case.mappings.iter().map(|mapping| (mapping.label.to_owned(), zero.clone())).collect(),
    );
    let (nodes, edges): (Vec<_>, Vec<_>) =
        components(case, &mut report).into_iter().partition(|component| component.ends.is_empty());

    let mut elements: BTreeMap<String, Element> = BTreeMap::new();
    let add = |elements: &mut BTreeMap<String, Element>, component: Component| {
        let element = elements.entry(component.identity).or_default();
        element.label = component.mapping.label;
        element.key = component.key;
        element
            .values
            .iter_mut()
            .zip(component.values)
            .for_each(|(values, value)| values.extend(value));
        element.extra_labels.extend(component.extra_label);
    };
    nodes.into_iter().for_each(|node| add(&mut elements, node));
    for edge in edges.iter().filter(|edge| edge.mapping.dangling == "create") {
        for ((identity, key), &(label, _)) in edge.ends.iter().zip(&edge.mapping.ends) {
            elements.entry(identity.clone()).or_insert_with(|| {
                count(&mut report, label, "created");
                Element { label, key: key.clone(), ..Element::default() }
            });
        }
    }
    let mut rejects = Vec::new();
    for edge in edges {
        let Mapping { label, source, dangling, .. } = *edge.mapping;
        match (edge.ends.iter().all(|end| elements.contains_key(&end.0)), dangling) {
            (true, _) => {}
            (false, "fail") => return None,
            (false, "keep") => count(&mut report, label, "dangling_kept"),
            (false, _) => {
                count(&mut report, label, "dangling_dropped");
                rejects.push((SOURCES[source], edge.line, label));
                continue;
            }
        }
        add(&mut elements, edge);
    }
    rejects.sort();

    let mut lines = Vec::new();
    for (identity, element) in &elements {
        let extra_labels = Some(&element.extra_labels).filter(|labels| !labels.is_empty());
        let extra_labels = extra_labels.map_or(String::new(), |labels| {
            labels.iter().map(to_json).collect::<Json>().to_string()
        });
        lines.push(expected_line(&format!(
            "{identity} {{{}}} {extra_labels}",
            properties(case, element, &mut report)?.join(",")
        )));
    }
    lines.sort();
    Some(Expected {
        lines,
        rejects: rejects
            .into_iter()
            .map(|(source, line, label)| format!("{source},{line},{label}"))
            .collect(),
        report,
    })
}

fn components<'a>(case: &'a Case, report: &mut Json) -> Vec<Component<'a>> {
    let mut components = Vec::new();
    for (index, mapping) in case.mappings.iter().enumerate() {
        let position =
            case.mappings[..=index].iter().filter(|other| other.label == mapping.label).count();
        let in_key = mapping
            .key
            .iter()
            .chain(mapping.ends.iter().flat_map(|end| &end.1))
            .any(|term| *term == Term::Tag);
        let unnests = in_key || mapping.properties.contains(&Some(Term::Tag));
        let mut next_line = if mapping.source == 0 { 2 } else { 1 };
        // In the CSV source, a row of only delimiters is no row.
        let has_value = |row: &&Row| {
            row.n.is_some() || [&row.a, &row.b, &row.tags].iter().any(|text| text.is_some())
        };
        let rows =
            case.tables[mapping.source].iter().filter(|row| mapping.source != 0 || has_value(row));
        for (row_id, row) in (1..).zip(rows) {
            let line = next_line;
            next_line += 1 + usize::from(
                mapping.source == 0 && row.a.as_ref().is_some_and(|a| a.contains('\n')),
            );
            if !holds(mapping.condition, row) {
                count(report, mapping.label, "rows_filtered");
                continue;
            }
            let tags: Vec<Option<&str>> = row
                .tags
                .as_ref()
                .filter(|_| unnests)
                .map_or(vec![None], |tags| tags.split(';').map(Some).collect());
            for tag in tags {
                let value = |term: &Term| match term {
                    Term::A => row.a.clone().map(Value::Text),
                    Term::B => row.b.clone().map(Value::Text),
                    Term::N => row.n.map(Value::Int),
                    Term::UpperB => row.b.as_ref().map(|b| Value::Text(b.to_uppercase())),
                    Term::Tag => tag.map(|tag| Value::Text(tag.to_owned())),
                    Term::RowId => Some(Value::Int(row_id)),
                };
                let key: Vec<_> = mapping.key.iter().map(value).collect();
                let end_keys = mapping
                    .ends
                    .iter()
                    .map(|(label, key)| (label, key.iter().map(value).collect::<Vec<_>>()));
                let ends: Vec<_> =
                    end_keys.map(|(label, key)| (identity(label, &key), key)).collect();
                let is_null =
                    |key: &[Option<Value>]| !key.is_empty() && key.iter().all(Option::is_none);
                if in_key && tag.is_none()
                    || ends.is_empty() && is_null(&key)
                    || ends.iter().any(|end| is_null(&end.1))
                {
                    count(report, mapping.label, "null_keys");
                    continue;
                }
                count(report, mapping.label, "components");
                let identity = match &ends[..] {
                    [from, to] => format!("{} {} {}", from.0, identity(mapping.label, &key), to.0),
                    _ if key.is_empty() => json!([
                        mapping.label,
                        255,
                        SOURCES[mapping.source],
                        position.to_string(),
                        row_id.to_string()
                    ])
                    .to_string(),
                    _ => identity(mapping.label, &key),
                };
                let values = mapping.properties.map(|term| value(&term?));
                let extra_label = mapping.extra_label.and_then(|term| value(&term));
                components.push(Component {
                    mapping,
                    line,
                    identity,
                    key,
                    ends,
                    values,
                    extra_label,
                });
            }
        }
    }
    components
}

fn holds(condition: Condition, row: &Row) -> bool {
    let positive = row.n.is_some_and(|n| n > 0);
    let has_b = row.b.is_some();
    match condition {
        Condition::Always => true,
        Condition::Positive => positive,
        Condition::HasB => has_b,
        Condition::PositiveAndHasB => positive && has_b,
    }
}

/// An element's key values and merged properties, as members of a JSON object.
fn properties(case: &Case, element: &Element, report: &mut Json) -> Option<Vec<String>> {
    let own = || case.mappings.iter().filter(|mapping| mapping.label == element.label);
    let creating = case
        .mappings
        .iter()
        .filter(|mapping| mapping.dangling == "create")
        .flat_map(|mapping| &mapping.ends);
    let keys: Vec<_> = own()
        .map(|mapping| &mapping.key)
        .chain(creating.filter(|end| end.0 == element.label).map(|end| &end.1))
        .collect();
    let mut members = Vec::new();
    for (position, value) in element
        .key
        .iter()
        .enumerate()
        .filter_map(|(position, value)| Some((position, value.as_ref()?)))
    {
        let all_numbers =
            keys.iter().filter_map(|key| key.get(position)).all(|term| *term == Term::N);
        members.push(format!(
            "\"k{position}\":{}",
            if all_numbers { to_json(value) } else { json!(text(value)) }
        ));
    }
    let mut order: Vec<usize> = (0..2).collect();
    order.sort_by_key(|&index| own().position(|mapping| mapping.properties[index].is_some()));
    for index in order {
        let name = PROPERTIES[index];
        let values = &element.values[index];
        let Some(&(_, _, rule)) =
            case.rules.iter().find(|rule| (rule.0, rule.1) == (element.label, name))
        else {
            continue;
        };
        let distinct: BTreeSet<_> = values.iter().collect();
        if distinct.len() > 1 && ["first", "last"].contains(&rule) {
            let counts = report[element.label]["disagreements"].as_object_mut().unwrap();
            counts.insert(
                name.into(),
                json!(counts.get(name).and_then(Json::as_u64).unwrap_or(0) + 1),
            );
        }
        let merged = match rule {
            "count" => json!(values.len()),
            _ if values.is_empty() => continue,
            "fail" if distinct.len() > 1 => return None,
            "first" | "fail" => to_json(&values[0]),
            "last" => to_json(&values[values.len() - 1]),
            "min" => to_json(distinct.first()?),
            "max" => to_json(distinct.last()?),
            "sum" => {
                json!(values.iter().map(|value| to_json(value).as_i64().unwrap()).sum::<i64>())
            }
            "list" => values.iter().map(to_json).collect(),
            _ => distinct.into_iter().map(to_json).collect(),
        };
        members.push(format!("\"{name}\":{merged}"));
    }
    Some(members)
}
