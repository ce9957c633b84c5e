//! A sample in; a drawing to pan, zoom, search and click, which `assets/explorer.js` brings to life, out.

use std::collections::BTreeSet;

use table2graph_layout::{Layout, Link, Memory, Point, Rect, Shape, Spacing};

use super::elements::Element;
use super::markup::{Markup, markup, short};
use super::sample::Sample;
use super::shapes::{arrow, backdrop, colour, text_width, view_box};
use crate::common::output::counted;
use crate::graph::lookup::Lookup;

const NODE_HEIGHT: f64 = 24.0;
/// From a node's left end to the middle of its dot, and to its caption.
const DOT_OFFSET: f64 = 12.0;
const TEXT_OFFSET: f64 = 22.0;
const NODE_FONT_SIZE: f64 = 11.0;
const EDGE_FONT_SIZE: f64 = 9.0;
const MAX_CAPTION_CHARACTERS: usize = 17;
/// With more edges than this, an edge shows its label only while it is chosen or under the pointer.
const MAX_LABELLED_EDGES: usize = 40;
/// About the pixels that a drawing has on a page.
pub(crate) const PAGE_VIEW: Point = [760.0, 520.0];

/// `view` gives the drawing its shape, and keeps a few nodes from being magnified.
pub(crate) fn drawing(
    lookup: &Lookup<'_>,
    sample: &Sample,
    view: Point,
    memory: &mut Memory,
) -> Markup {
    let label = |element: &Element| lookup.parts[element.part].label();
    let is_labelled = sample.edges.len() <= MAX_LABELLED_EDGES;
    let captions: Vec<String> =
        sample.nodes.iter().map(|node| caption(node, label(node))).collect();
    let shapes = sample.selection.nodes.iter().zip(&captions).map(|(node, caption)| Shape {
        id: node.1,
        size: [TEXT_OFFSET + text_width(caption, NODE_FONT_SIZE) + 8.0, NODE_HEIGHT],
    });
    let caption_size =
        |edge: &Element| [text_width(&short(label(edge), 30), EDGE_FONT_SIZE) + 4.0, 12.0];
    let links = sample
        .edges
        .iter()
        .map(|(edge, ends)| Link { ends: *ends, caption: is_labelled.then(|| caption_size(edge)) });
    let gap = if is_labelled { [36.0, 44.0] } else { [24.0, 27.0] };
    let spacing = Spacing { gap, aspect: view[0] / view[1], cells_per_shape: 1.6 };
    let layout = Layout::new(&Vec::from_iter(shapes), &Vec::from_iter(links), spacing, memory);

    let mut shapes = Markup::default();
    let mut panels = Markup::default();
    for (((edge, ends), route), place) in
        sample.edges.iter().zip(&layout.routes).zip(&layout.captions)
    {
        let middle = [0, 1]
            .map(|axis| (route[(route.len() - 1) / 2][axis] + route[route.len() / 2][axis]) / 2.0);
        let shown = place.unwrap_or(Rect::around(middle, caption_size(edge)));
        shapes += edge_shape(*ends, route, &short(label(edge), 30), &shown, place.is_some());
        panels += panel(edge, label(edge));
    }
    for ((node, caption), place) in sample.nodes.iter().zip(&captions).zip(&layout.boxes) {
        shapes += node_shape(caption, place, &colour(node.part));
        panels += match node.caption.as_str() {
            "" => panel(node, label(node)),
            caption => panel(node, &format!("{}: {caption}", label(node))),
        };
    }
    let parts: BTreeSet<usize> = sample.nodes.iter().map(|node| node.part).collect();
    let key = |part: usize| markup!("<li>{}</li>", swatch(part, lookup.parts[part].label()));
    let bounds = layout.bounds().grown(20.0);
    let view =
        Rect::around(bounds.centre(), [0, 1].map(|axis| bounds.size()[axis].max(view[axis])));
    markup!(
        "<div id=\"explorer\"><div class=\"canvas\"><svg id=\"drawing\" viewBox=\"{}\" role=\"group\" \
         aria-label=\"Sample of the graph\">\n{}</svg></div>\n\
         <aside><input id=\"search\" type=\"search\" placeholder=\"Search the drawing\" aria-label=\"Search the drawing\">\
         <p id=\"status\">{} and {}{}. Drag to pan, scroll to zoom, and click for properties.</p>\
         <div id=\"details\"></div><ul>{}</ul></aside>\n<div id=\"panels\" hidden>\n{}</div></div>\n",
        view_box(&view),
        shapes,
        counted(sample.nodes.len() as u64, "node"),
        counted(sample.edges.len() as u64, "edge"),
        if sample.is_cut { ", out of more" } else { "" },
        parts.into_iter().map(key).collect::<Markup>(),
        panels
    )
}

/// Numbers alone say little, so the label goes before them.
fn caption(node: &Element, label: &str) -> String {
    let is_numeric = node.caption.chars().all(|c| c.is_ascii_digit() || c == ' ');
    match MAX_CAPTION_CHARACTERS.checked_sub(node.caption.len() + 1).filter(|&room| room > 3) {
        Some(room) if is_numeric => {
            format!("{} {}", short(label, room), node.caption).trim_end().to_owned()
        }
        _ => short(&node.caption, MAX_CAPTION_CHARACTERS),
    }
}

fn node_shape(caption: &str, place: &Rect, colour: &str) -> Markup {
    let ([x, y], [width, height]) = (place.centre(), place.size());
    let left = -width / 2.0;
    markup!(
        "<g class=\"node\" tabindex=\"0\" transform=\"translate({0} {1})\"><rect x=\"{2}\" y=\"{3}\" width=\"{4}\" \
         height=\"{5}\" rx=\"8\" stroke=\"{6}\"/><circle cx=\"{7}\" r=\"5.5\" fill=\"{6}\"/><text x=\"{8}\" y=\"4\">{9}</text></g>\n",
        x,
        y,
        left,
        -height / 2.0,
        width,
        height,
        colour,
        left + DOT_OFFSET,
        left + TEXT_OFFSET,
        caption
    )
}

fn edge_shape(
    ends: [usize; 2],
    route: &[Point],
    label: &str,
    place: &Rect,
    is_labelled: bool,
) -> Markup {
    let [line, head] = arrow(route);
    markup!(
        "<g class=\"edge{0}\" data-ends=\"{1} {2}\"><path class=\"line\" d=\"{3}\"/><path class=\"head\" d=\"{4}\"/>\
         <path class=\"grip\" d=\"{3}\"/><path class=\"backdrop\" d=\"{5}\"/><text x=\"{6}\" y=\"{7}\">{8}</text></g>\n",
        if is_labelled { " labelled" } else { "" },
        ends[0],
        ends[1],
        line,
        head,
        backdrop(place),
        place.centre()[0],
        place.centre()[1] + 3.0,
        label
    )
}

fn panel(element: &Element, title: &str) -> Markup {
    let row = |(name, value): &(String, String)| {
        markup!("<dt>{}</dt><dd>{}</dd>", short(name, 80), value)
    };
    let rows: Markup = element.properties.iter().map(row).collect();
    markup!("<div><h3>{}</h3><dl>{}</dl></div>\n", short(title, 120), rows)
}

/// A node label's name, after a dot of its colour.
pub(super) fn swatch(part: usize, label: &str) -> Markup {
    markup!("<i class=\"swatch\" style=\"background: {}\"></i>{}", colour(part), label)
}
