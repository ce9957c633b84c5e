//! Writes the `<Mapping>`s of a table.

use super::shape::{Graph, Link, Names};
use super::sources::looked_up;
use super::{Model, Reference, Shared, Table, quoted};
use crate::cardinality::{self, Cardinality};
use crate::writer::Writer;

/// What a graph or a plan keeps for itself.
pub(crate) const RESERVED: [&str; 6] =
    ["_uri", "_from", "_to", "_labels", "_from_label", "_to_label"];

/// An end of an edge: its label and its key.
type End<'a> = (&'a str, Vec<String>);

pub(super) fn write(graph: &mut Graph<'_>, index: usize, out: &mut Writer) {
    let table = &graph.schema.tables[index];
    let shape = &graph.shapes[index];
    let label = shape.label.as_str();
    let key = key(graph, index, true);
    let mut properties = Vec::new();
    let mut values = Vec::new();
    for column in (0..table.columns.len()).filter(|column| !shape.identity.columns.contains(column))
    {
        let links = shape.links.iter().map(|link| link.reference);
        let links: Vec<_> =
            links.filter(|each| !each.is_doubtful && each.columns.contains(&column)).collect();
        // An edge stands for the column's value only in the rows where it leads to that very value.
        let exact = links
            .iter()
            .filter(|each| !each.dangles && !each.is_loose)
            .min_by_key(|each| each.is_partly_null);
        match exact {
            Some(reference) if reference.is_partly_null => {
                let nulls = tests(table, &reference.columns, "IS NULL").join(" OR ");
                let value = format!("CASE WHEN {nulls} THEN {} END", sql(table, column));
                properties.push(format!("{value} AS {}", sql_name(&property_name(table, column))));
            }
            Some(_) => {}
            None if links.is_empty() && graph.model == Model::Zero => values.push(column),
            None => properties.push(item(table, column)),
        }
    }

    let target = |number: usize| {
        (
            graph.shapes[shape.links[number].reference.target].label.as_str(),
            target_key(graph, index, number),
        )
    };
    if shape.is_edges {
        shape
            .links
            .iter()
            .filter_map(|link| link.reference.evidence.as_ref())
            .for_each(|evidence| out.comment(evidence));
        let own = [("key_properties", key), ("properties", properties)];
        return counted_edge(out, label, Default::default(), label, [target(0), target(1)], &own);
    }
    out.mapping(
        &[("source", label)],
        &[
            ("node_type_label", vec![label.into()]),
            ("key_properties", key),
            ("properties", properties),
        ],
    );
    for (number, link) in shape.links.iter().enumerate() {
        if let Some(evidence) = &link.reference.evidence {
            out.comment(evidence);
        }
        if link.reference.dangles && !link.reference.is_doubtful {
            let columns = table.listed(&link.reference.columns);
            out.comment(&format!("In some rows {columns} refers to nothing. The rejects list them, and the node keeps the value."));
        }
        let ends = [(label, self::key(graph, index, false)), target(number)];
        let Reference { has_nulls, is_optional, dangles, target_repeats, is_unique, .. } =
            *link.reference;
        let cardinalities = [
            Cardinality::new(!has_nulls && !is_optional && !dangles, !target_repeats),
            Cardinality::new(false, is_unique && !link.reference.is_loose),
        ];
        let write = |out: &mut Writer| {
            counted_edge(
                out,
                label,
                cardinalities,
                &link.label,
                ends,
                &[("condition", condition(table, link))],
            )
        };
        if link.reference.is_doubtful { out.commented_out(write) } else { write(out) }
    }
    if !values.is_empty() {
        value_nodes(graph, index, &values, out);
    }
}

/// Makes a node of each value, keyed as its row is.
fn value_nodes(graph: &mut Graph<'_>, index: usize, columns: &[usize], out: &mut Writer) {
    let table = &graph.schema.tables[index];
    let label = graph.shapes[index].label.clone();
    let named_key = key(graph, index, true);
    let key = key(graph, index, false);
    let value = Names::of(table.names(&graph.shapes[index].identity.columns)).take("value");
    out.element("ForEach", &[], |out| {
        for &column in columns {
            let node = graph.labels.take(&format!("{label}_{}", table.columns[column].name));
            let edge = graph.labels.take(&format!("has_{node}"));
            out.element(
                "Values",
                &[("column", &sql(table, column)), ("node", &node), ("edge", &edge)],
                |_| {},
            );
        }
        let [column, node, edge_label] = ["column", "node", "edge"].map(Writer::variable);
        let condition = ("condition", vec![format!("{column} IS NOT NULL")]);
        let maps = [
            ("node_type_label", vec![node.clone()]),
            ("key_properties", named_key),
            ("properties", vec![format!("{column} AS {value}")]),
            condition.clone(),
        ];
        out.mapping(&[("source", &label)], &maps);
        edge(
            out,
            &[("source", &label)],
            &edge_label,
            [(&label, key.clone()), (&node, key)],
            &[condition],
        );
    });
}

/// Offers a node for each value that columns of several tables hold.
pub(super) fn suggest(graph: &mut Graph<'_>, shared: &Shared, out: &mut Writer) {
    let columns: Vec<_> =
        shared.columns.iter().filter(|column| !graph.shapes[column.0].is_edges).collect();
    if columns.iter().all(|column| column.0 == columns[0].0) {
        return;
    }
    let label = graph.labels.take(shared.label);
    let edge_label = graph.labels.take(&format!("HAS_{}", shared.label.to_uppercase()));
    out.blank_line();
    out.comment(&format!(
        "{} These mappings would give each value one `{label}` node.",
        shared.evidence
    ));
    out.commented_out(|out| {
        out.with_dollars(|out| {
            for &&(index, column) in &columns {
                let owner = graph.shapes[index].label.as_str();
                let value = vec![format!("{} AS value", sql(&graph.schema.tables[index], column))];
                let ends = [(owner, key(graph, index, false)), (label.as_str(), value)];
                edge(out, &[("source", owner), ("dangling", "create")], &edge_label, ends, &[]);
            }
        })
    });
}

pub(super) fn counted_edge(
    out: &mut Writer,
    source: &str,
    cardinalities: [Cardinality; 2],
    label: &str,
    ends: [End<'_>; 2],
    more: &[(&str, Vec<String>)],
) {
    let [from, to] = cardinalities.map(|each| each.to_string());
    let names = cardinality::ATTRIBUTES;
    edge(out, &[("source", source), (names[0], &from), (names[1], &to)], label, ends, more)
}

fn edge(
    out: &mut Writer,
    attributes: &[(&str, &str)],
    label: &str,
    [from, to]: [End<'_>; 2],
    more: &[(&str, Vec<String>)],
) {
    let maps = [
        ("edge_type_label", vec![label.to_owned()]),
        ("from_node_type_label", vec![from.0.to_owned()]),
        ("from_key_properties", from.1),
        ("to_node_type_label", vec![to.0.to_owned()]),
        ("to_key_properties", to.1),
    ];
    out.mapping(attributes, &[&maps[..], more].concat());
}

/// The key of a table's own elements. Where it is stored, it is `named`.
fn key(graph: &Graph<'_>, index: usize, named: bool) -> Vec<String> {
    let table = &graph.schema.tables[index];
    let identity = &graph.shapes[index].identity;
    let columns = identity.columns.iter().map(|&column| {
        if named { item(table, column) } else { sql_name(&table.columns[column].name) }
    });
    let position = identity.position_unless.as_ref().map(|sets| {
        let has_null =
            |set: &Vec<usize>| format!("({})", tests(table, set, "IS NULL").join(" OR "));
        let value = match sets.iter().map(has_null).collect::<Vec<_>>().join(" AND ") {
            always if always.is_empty() => "row_id()".to_owned(),
            unkeyed => format!("CASE WHEN {unkeyed} THEN row_id() END"),
        };
        if named { format!("{value} AS {}", column_names(table).take("row_id")) } else { value }
    });
    columns.chain(position).collect()
}

/// The key of the node that a link leads to.
fn target_key(graph: &Graph<'_>, index: usize, number: usize) -> Vec<String> {
    let table = &graph.schema.tables[index];
    let link = &graph.shapes[index].links[number];
    let identity = &graph.shapes[link.reference.target].identity;
    let value = |(position, column): (usize, &usize)| match link
        .reference
        .target_columns
        .iter()
        .position(|other| other == column)
        .filter(|_| !link.needs_join)
    {
        Some(at) => sql_name(&table.columns[link.reference.columns[at]].name),
        None => looked_up(graph, index, number, position),
    };
    let position = identity.position_unless.as_ref().map(|_| "CAST(NULL AS bigint)".to_owned());
    identity.columns.iter().enumerate().map(value).chain(position).collect()
}

/// A foreign key that is partly null refers to nothing, though such a key would name a node.
fn condition(table: &Table, link: &Link<'_>) -> Vec<String> {
    let columns = &link.reference.columns;
    let may_be_partial =
        columns.len() > 1 && columns.iter().any(|column| !table.key.contains(column));
    let condition = (may_be_partial && !link.needs_join)
        .then(|| tests(table, columns, "IS NOT NULL").join(" AND "));
    condition.into_iter().collect()
}

fn tests(table: &Table, columns: &[usize], test: &str) -> Vec<String> {
    columns.iter().map(|&column| format!("{} {test}", sql(table, column))).collect()
}

/// A column within an expression, where a bare name could be a keyword.
fn sql(table: &Table, column: usize) -> String {
    quoted(&table.columns[column].name, '"')
}

/// A name that stands alone in a select list.
pub(crate) fn sql_name(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if is_plain { name.to_owned() } else { quoted(name, '"') }
}

/// A column as a property.
fn item(table: &Table, column: usize) -> String {
    let own = &table.columns[column].name;
    let stored = property_name(table, column);
    if *own == stored {
        sql_name(own)
    } else {
        format!("{} AS {}", sql_name(own), sql_name(&stored))
    }
}

fn property_name(table: &Table, column: usize) -> String {
    let own = &table.columns[column].name;
    match own.is_empty() || RESERVED.iter().any(|reserved| reserved.eq_ignore_ascii_case(own)) {
        true => column_names(table).take(&format!("column{own}")),
        false => own.clone(),
    }
}

fn column_names(table: &Table) -> Names {
    Names::of(table.columns.iter().map(|column| column.name.as_str()))
}
