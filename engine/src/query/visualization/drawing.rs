//! A sample in; a drawing to pan, zoom, search and click, which `page.js` brings to life, out.

use std::collections::{BTreeSet, HashMap};

use fjadra::{Collide, Link, ManyBody, Node, PositionX, PositionY, SimulationBuilder};

use super::markup::{Markup, colour, markup, short};
use super::sample::{Element, Sample};
use crate::common::output::counted;
use crate::graph::lookup::Lookup;

const RADIUS: f64 = 10.0;
/// With more edges than this, only those of the chosen node show their labels.
const MAX_LABELLED_EDGES: usize = 40;

type Point = [f64; 2];

pub(super) fn drawing(lookup: &Lookup<'_>, sample: &Sample) -> Markup {
    let points = place(sample);
    let label = |element: &Element| lookup.parts[element.part].label();
    let details = |element: &Element, title: &str| {
        let row = |(name, value): &(String, String)| {
            markup!("<dt>{}</dt><dd>{}</dd>", short(name, 80), value)
        };
        let rows: Markup = element.properties.iter().map(row).collect();
        markup!("<div><h3>{}</h3><dl>{}</dl></div>\n", short(title, 120), rows)
    };
    let mut shapes = Markup::default();
    let mut panels = Markup::default();
    let mut repeats = HashMap::new();
    for (edge, [from, to]) in &sample.edges {
        let repeat = *repeats
            .entry((from.min(to), from.max(to)))
            .and_modify(|count| *count += 1)
            .or_insert(0);
        let (path, middle) = curve(points[*from], points[*to], repeat, from < to);
        shapes += markup!(
            "<g class=\"edge\" data-ends=\"{0} {1}\"><path class=\"line\" d=\"{2}\"/><path class=\"grip\" d=\"{2}\"/>\
             <text x=\"{3}\" y=\"{4}\">{5}</text></g>\n",
            from,
            to,
            path,
            middle[0],
            middle[1],
            short(label(edge), 30)
        );
        panels += details(edge, label(edge));
    }
    for (node, [x, y]) in sample.nodes.iter().zip(&points) {
        shapes += markup!(
            "<g class=\"node\" tabindex=\"0\" transform=\"translate({} {})\"><circle r=\"{}\" fill=\"{}\"/>\
             <text y=\"21\">{}</text></g>\n",
            x,
            y,
            RADIUS,
            colour(node.part),
            short(&node.caption, 18)
        );
        panels += details(node, &format!("{}: {}", label(node), node.caption));
    }
    let parts: BTreeSet<usize> = sample.nodes.iter().map(|node| node.part).collect();
    let key = |part: usize| markup!("<li>{}</li>", swatch(part, lookup.parts[part].label()));
    let bound = |axis: usize, pick: fn(f64, f64) -> f64| {
        points.iter().map(|point| point[axis]).fold(0.0, pick)
    };
    let left = bound(0, f64::min) - 60.0;
    let top = bound(1, f64::min) - 50.0;
    markup!(
        "<div id=\"explorer\"><svg id=\"drawing\" class=\"{}\" viewBox=\"{} {} {} {}\"><defs><marker id=\"arrow\" \
         viewBox=\"0 0 10 10\" refX=\"9\" refY=\"5\" markerWidth=\"6\" markerHeight=\"6\" orient=\"auto\">\
         <path d=\"M0 1L10 5L0 9z\" fill=\"#8c95a5\"/></marker></defs>\n{}</svg>\n\
         <aside><input id=\"search\" type=\"search\" placeholder=\"Search the drawing\" aria-label=\"Search the drawing\">\
         <p id=\"status\">{} and {}{}. Drag to pan, scroll to zoom, and click for properties.</p>\
         <div id=\"details\"></div><ul>{}</ul></aside></div>\n<div id=\"panels\" hidden>\n{}</div>\n",
        if sample.edges.len() <= MAX_LABELLED_EDGES { "labelled" } else { "" },
        left,
        top,
        bound(0, f64::max) + 60.0 - left,
        bound(1, f64::max) + 50.0 - top,
        shapes,
        counted(sample.nodes.len() as u64, "node"),
        counted(sample.edges.len() as u64, "edge"),
        if sample.is_cut { ", out of more" } else { "" },
        parts.into_iter().map(key).collect::<Markup>(),
        panels
    )
}

/// A node label's name, after a dot of its colour.
pub(super) fn swatch(part: usize, label: &str) -> Markup {
    markup!("<i class=\"swatch\" style=\"background: {}\"></i>{}", colour(part), label)
}

fn place(sample: &Sample) -> Vec<Point> {
    let ends = sample.edges.iter().map(|(_, [from, to])| (*from.min(to), *from.max(to)));
    let links: BTreeSet<_> = ends.filter(|(from, to)| from != to).collect();
    if sample.nodes.len() < 2 {
        return vec![[0.0; 2]; sample.nodes.len()];
    }
    let length = if sample.edges.len() <= MAX_LABELLED_EDGES { 85.0 } else { 60.0 };
    // The pull is weaker across than down, since screens are wide.
    let mut simulation = SimulationBuilder::default()
        .with_alpha_decay(0.012)
        .build(sample.nodes.iter().map(|_| Node::default()))
        .add_force("links", Link::new(links).distance(length))
        .add_force("charge", ManyBody::new().strength(-3.5 * length))
        .add_force("collide", Collide::new().radius(|_| 3.0 * RADIUS))
        .add_force("across", PositionX::new().strength(0.035))
        .add_force("down", PositionY::new().strength(0.075));
    simulation.step();
    simulation.positions().collect()
}

/// An edge's path and its middle. Edges between one pair of nodes bend ever further, to either side.
fn curve(from: Point, to: Point, repeat: usize, is_forwards: bool) -> (Markup, Point) {
    if from == to {
        let [x, y] = from;
        let size = 34.0 + 10.0 * repeat as f64;
        let path = markup!(
            "M{} {}c{} {} {} {} 12 0",
            x - 6.0,
            y - 8.0,
            -0.6 * size,
            -size,
            12.0 + 0.6 * size,
            -size
        );
        return (path, [x, y - 0.8 * size - 10.0]);
    }
    let across = to[0] - from[0];
    let down = to[1] - from[1];
    let side = if repeat.is_multiple_of(2) == is_forwards { 1.0 } else { -1.0 };
    let bend = side * 26.0 * repeat.div_ceil(2) as f64 / across.hypot(down);
    let control = [from[0] + across / 2.0 - down * bend, from[1] + down / 2.0 + across * bend];
    let rim = |centre: Point| {
        let distance = (control[0] - centre[0]).hypot(control[1] - centre[1]).max(1.0);
        [0, 1].map(|axis| centre[axis] + (control[axis] - centre[axis]) * (RADIUS + 1.0) / distance)
    };
    let (start, end) = (rim(from), rim(to));
    let path =
        markup!("M{} {}Q{} {} {} {}", start[0], start[1], control[0], control[1], end[0], end[1]);
    (path, [0, 1].map(|axis| (start[axis] + 2.0 * control[axis] + end[axis]) / 4.0))
}
