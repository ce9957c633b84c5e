//! Mapping files in; a [`MappingSpec`] of all that could be understood, and every mistake, out.

use std::collections::HashMap;
use std::path::PathBuf;

use super::cardinality::{self, Cardinality};
use super::diagnostic::{Diagnostic, Span, did_you_mean, listing};
use super::expand::{Bindings, Expansion};
use super::limits::MAX_FILE_BYTES;
use super::link::Link;
use super::model::{Dangling, End, Mapping, MappingKind, MappingSpec, Merge, Rule};
use super::same_as::SameAs;
use super::source::{Origin, Source};
use super::text::Text;
use super::xml::{self, Element};

const FOR_BOTH: [&str; 3] = ["key_properties", "properties", "condition"];
const FOR_NODES: [&str; 3] = ["node_type_label", "extra_labels", "id_space"];
const FOR_EDGES: [&str; 7] = [
    "edge_type_label",
    "from_node_type_label",
    "from_key_properties",
    "from_id_space",
    "to_node_type_label",
    "to_key_properties",
    "to_id_space",
];

/// Reads the files, each a path and its bytes, as one mapping.
pub fn read(files: &[(PathBuf, Vec<u8>)]) -> (MappingSpec, Vec<Diagnostic>) {
    let mut spec = MappingSpec::default();
    let mut diagnostics = Vec::new();
    let roots: Vec<_> = files
        .iter()
        .filter_map(|(path, bytes)| {
            root(&mut spec, path, bytes).map_err(|diagnostic| diagnostics.push(diagnostic)).ok()
        })
        .collect();
    if !diagnostics.is_empty() {
        return (spec, diagnostics);
    }

    let defaults: Vec<_> = roots
        .iter()
        .map(|root| root.choice("dangling", Dangling::WORDS, &mut diagnostics))
        .collect();
    let shared_default = defaults.iter().flatten().next().copied().unwrap_or(Dangling::Drop);
    let mut expansion = Expansion::default();
    for root in &roots {
        read_declarations(root, &mut spec, &mut diagnostics);
        if let Err(limit) = expansion.add(root, &mut Vec::new()) {
            diagnostics.push(limit);
            return (MappingSpec { files: spec.files, ..Default::default() }, diagnostics);
        }
    }
    diagnostics.append(&mut expansion.diagnostics);
    for (element, bindings) in expansion.mappings {
        let dangling = defaults[element.span().file].unwrap_or(shared_default);
        spec.mappings.extend(mapping(&element, bindings, dangling, &mut diagnostics));
    }
    spec.incomplete = !diagnostics.is_empty();
    if let Some(root) = roots.first().filter(|_| spec.mappings.is_empty() && diagnostics.is_empty())
    {
        diagnostics.push(
            root.span()
                .diagnostic("there is no <Mapping>", "add one for each kind of node and edge"),
        );
    }
    (spec, diagnostics)
}

fn root(
    spec: &mut MappingSpec,
    path: &std::path::Path,
    bytes: &[u8],
) -> Result<Element, Diagnostic> {
    if bytes.len() > MAX_FILE_BYTES {
        let span = Span { file: spec.files.add(path, String::new()), start: 0, end: 0 };
        let message =
            format!("the mapping file is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20);
        return Err(span.diagnostic(
            message,
            "check that this is the mapping, and use <ForEach> for repetition",
        ));
    }
    let (text, damage) = xml::decode(bytes);
    let file = spec.files.add(path, text.clone());
    if let Some(start) = damage {
        let help =
            "save it as UTF-8, or name its encoding in <?xml version=\"1.0\" encoding=\"…\"?>";
        return Err(Span { file, start, end: start }
            .diagnostic("the file has a byte that is not text in its encoding", help));
    }
    let root = xml::parse(file, &text)?;
    if root.name.as_str() != "Mappings" {
        let message = format!("the root element is `{}`", root.name);
        return Err(root.span().diagnostic(message, "put everything in <Mappings version=\"1\">"));
    }
    match root.get("version") {
        Some(version) if version.trim() != "1" => {
            let help = "this release reads version 1; a later version needs a later Table2Graph";
            Err(version.span().diagnostic(format!("unknown mapping version `{version}`"), help))
        }
        _ => Ok(root),
    }
}

/// Reads all but the mappings. Files that act as one may repeat sources and merge rules, but not contradict.
fn read_declarations(root: &Element, spec: &mut MappingSpec, diagnostics: &mut Vec<Diagnostic>) {
    root.allow_attributes(
        &["version", "dangling", "xmlns:xsi", "xsi:noNamespaceSchemaLocation"],
        diagnostics,
    );
    root.allow_children(&["Source", "Merge", "Mapping", "ForEach", "Link", "SameAs"], diagnostics);
    spec.links.extend(root.children_named("Link").filter_map(|link| Link::read(link, diagnostics)));
    spec.same_as
        .extend(root.children_named("SameAs").filter_map(|each| SameAs::read(each, diagnostics)));
    for element in root.children_named("Source") {
        let Some(source) = Source::read(element, diagnostics) else { continue };
        let Some(earlier) = spec.sources.iter().find(|earlier| earlier.name == source.name) else {
            spec.sources.push(source);
            continue;
        };
        let here = source.name.span();
        let there = earlier.name.span();
        let same_place = spec.files.folder(here) == spec.files.folder(there)
            || matches!(source.origin, Some(Origin::Query(_)))
            || matches!(&source.origin, Some(Origin::Database { url, .. }) if !url.starts_with("sqlite:"));
        if here.file == there.file || !same_place || !source.repeats(earlier) {
            let help = format!("rename one; the other is at {}", spec.files.place(there));
            diagnostics.push(
                here.diagnostic(format!("there are two sources named `{}`", source.name), help),
            );
        }
    }
    for element in root.children_named("Merge") {
        let Some(merge) = merge(element, diagnostics) else { continue };
        match spec
            .merges
            .iter()
            .find(|earlier| (&earlier.label, &earlier.property) == (&merge.label, &merge.property))
        {
            None => spec.merges.push(merge),
            Some(earlier) if earlier.rule == merge.rule => {}
            Some(earlier) => {
                let message = format!(
                    "the rules `{}` and `{}` apply to the same thing",
                    earlier.rule, merge.rule
                );
                let help =
                    format!("remove one; the other is at {}", spec.files.place(earlier.span));
                diagnostics.push(merge.span.diagnostic(message, help));
            }
        }
    }
}

fn merge(element: &Element, diagnostics: &mut Vec<Diagnostic>) -> Option<Merge> {
    let before = diagnostics.len();
    element.allow_attributes(&["label", "property", "rule"], diagnostics);
    element.allow_children(&[], diagnostics);
    element.require("rule", diagnostics)?;
    let rule = element.choice("rule", Rule::WORDS, diagnostics)?;
    let label = element.get("label").cloned();
    let property = element.get("property").cloned();
    if property.is_some() && diagnostics.len() == before {
        element.require("label", diagnostics)?;
    }
    (diagnostics.len() == before).then_some(Merge { span: element.span(), label, property, rule })
}

fn mapping(
    element: &Element,
    bindings: Bindings,
    dangling: Dangling,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Mapping> {
    let for_edges = [&["dangling"][..], &cardinality::ATTRIBUTES].concat();
    element.allow_attributes(&[&["source"][..], &for_edges].concat(), diagnostics);
    element.allow_children(&["Map"], diagnostics);
    let source = element.require("source", diagnostics);
    let own_dangling = element.choice("dangling", Dangling::WORDS, diagnostics);
    let before = diagnostics.len();
    let maps = maps(element, diagnostics);
    // A misspelled name explains a missing one, so the second is not reported.
    let explained = diagnostics.len() > before;
    let get = |name: &str| maps.get(name).filter(|text| !text.is_empty()).cloned();

    let (label, kind_name, foreign) = match (get("node_type_label"), get("edge_type_label")) {
        (Some(label), None) => (label, "a node", &FOR_EDGES[1..]),
        (None, Some(label)) => (label, "an edge", &FOR_NODES[1..]),
        (None, None) if explained => return None,
        _ => {
            let help =
                "give it either <Map name=\"node_type_label\"> or <Map name=\"edge_type_label\">";
            diagnostics.push(element.span().diagnostic("a mapping needs exactly one label", help));
            return None;
        }
    };
    for (name, text) in foreign.iter().filter_map(|name| Some((name, get(name)?))) {
        diagnostics.push(
            text.span()
                .diagnostic(format!("{kind_name} mapping cannot have `{name}`"), "remove it"),
        );
    }
    let kind = if get("node_type_label").is_some() {
        for (name, value) in for_edges.iter().filter_map(|name| Some((name, element.get(name)?))) {
            let help = format!(
                "move it to an edge mapping{}",
                if *name == "dangling" { ", or to <Mappings>" } else { "" }
            );
            diagnostics.push(
                value.span().diagnostic(format!("a node mapping cannot have `{name}`"), help),
            );
        }
        MappingKind::Node { extra_labels: get("extra_labels"), id_space: get("id_space") }
    } else {
        let dangling = own_dangling.unwrap_or(dangling);
        let mut missing = Vec::new();
        let [from, to] = [0, 1].map(|end| {
            let cardinality = Cardinality::read(element, end, diagnostics);
            let names = [1, 2, 3].map(|name| FOR_EDGES[3 * end + name]);
            let [node_label, key, space] = names.map(get);
            if let Some(space) = &space {
                diagnostics.extend(id_space_mistake(space, node_label.is_some(), dangling));
            }
            let is_id_space = space.is_some();
            let node_label = space.or(node_label);
            missing.extend(node_label.is_none().then_some(names[0]));
            missing.extend(key.is_none().then_some(names[1]));
            Some(End { label: node_label?, is_id_space, key: key?, cardinality })
        });
        if let Some(first) = missing.first().filter(|_| !explained) {
            let message = format!("edge `{label}` has no {}", listing(&missing));
            diagnostics.push(
                element.span().diagnostic(message, format!("add <Map name=\"{first}\">…</Map>")),
            );
        }
        MappingKind::Edge { ends: Box::new([from?, to?]), dangling }
    };
    Some(Mapping {
        span: element.span(),
        bindings,
        source: source?.clone(),
        label,
        key: get("key_properties"),
        properties: get("properties"),
        condition: get("condition"),
        kind,
    })
}

fn id_space_mistake(space: &Text, has_label: bool, dangling: Dangling) -> Option<Diagnostic> {
    let (message, help) = match dangling {
        _ if has_label => ("this end has both a label and an id space".into(), "remove one"),
        Dangling::Create | Dangling::Keep => (
            format!(
                "dangling=\"{dangling}\" needs the label of a missing node, which an id space cannot give"
            ),
            "give the end a label, or the mapping dangling=\"drop\" or \"fail\"",
        ),
        Dangling::Drop | Dangling::Fail => return None,
    };
    Some(space.span().diagnostic(message, help))
}

fn maps(mapping: &Element, diagnostics: &mut Vec<Diagnostic>) -> HashMap<&'static str, Text> {
    let known = || FOR_NODES.into_iter().chain(FOR_BOTH).chain(FOR_EDGES);
    let mut maps = HashMap::new();
    for map in mapping.children_named("Map") {
        map.allow_attributes(&["name"], diagnostics);
        let text = map.only_text(diagnostics);
        let Some(name) = map.require("name", diagnostics) else { continue };
        match known().find(|known| *known == name.as_str()) {
            Some(known) if maps.insert(known, text).is_some() => {
                diagnostics.push(
                    name.span().diagnostic(
                        format!("`{name}` is given twice"),
                        "join the two, or remove one",
                    ),
                );
            }
            Some(_) => {}
            None => {
                let help = did_you_mean(name, known(), "the names are");
                diagnostics
                    .push(name.span().diagnostic(format!("unknown Map name `{name}`"), help));
            }
        }
    }
    maps
}
