//! The labels of a mapping or a graph, and how they are joined, as a diagram in SVG.

use std::collections::BTreeMap;

use table2graph_layout::{Layout, Link, Memory, Point, Rect, Shape, Spacing};
use table2graph_planner::{GraphPlan, LabelKind};
use xxhash_rust::xxh3::xxh3_128;

use super::markup::{Markup, markup, short};
use super::shapes::{arrow, backdrop, colour, text_width, view_box};
use crate::common::error::Error;
use crate::common::failure::Result;
use crate::common::output::grouped;
use crate::convert::builder::Build;
use crate::graph::manifest::Manifest;

/// More could be neither read nor laid out quickly.
const MAX_BOXES: usize = 100;
const MAX_ARROWS: usize = 200;
/// With more boxes, each has only its name and its count, so that the whole can still be read.
const MAX_DETAILED_BOXES: usize = 24;
const MAX_LINES: usize = 6;
const LINE_HEIGHT: f64 = 15.0;
const TITLE_SIZE: f64 = 13.0;
/// A large diagram is shown smaller, and its names must still be read.
const LARGE_TITLE_SIZE: f64 = 17.0;
const BOLD_WIDTH: f64 = 1.12;
const TEXT_SIZE: f64 = 11.0;
const CAPTION_SIZE: f64 = 10.5;

/// A node label.
pub(crate) struct NodeKind {
    pub label: String,
    pub count: Option<u64>,
    pub key: Vec<String>,
    pub properties: Vec<String>,
}

/// An edge label between two node labels.
pub(crate) struct EdgeKind {
    pub label: String,
    /// Positions among the node labels.
    pub ends: [usize; 2],
    pub count: Option<u64>,
}

pub(crate) struct Diagram {
    pub nodes: Vec<NodeKind>,
    pub edges: Vec<EdgeKind>,
}

impl Diagram {
    fn of_plan(plan: &GraphPlan) -> Self {
        let labels =
            || plan.labels.iter().enumerate().filter(|(_, label)| label.kind == LabelKind::Node);
        let nodes = labels().map(|(_, label)| NodeKind {
            label: label.name.clone(),
            count: None,
            key: label.key.iter().map(|key| key.0.clone()).collect(),
            properties: label.properties.iter().map(|property| property.name.clone()).collect(),
        });
        let edges = plan.edge_ends().map(|(label, ends)| EdgeKind {
            label: plan.labels[label].name.clone(),
            ends: ends.map(|end| labels().take_while(|(position, _)| *position < end).count()),
            count: None,
        });
        Self { nodes: nodes.collect(), edges: edges.collect() }
    }

    pub fn of_graph(manifest: &Manifest) -> Self {
        let nodes = manifest.nodes.iter().map(|entry| NodeKind {
            label: entry.label.clone(),
            count: Some(entry.count),
            key: entry.key.iter().map(|key| key.name.clone()).collect(),
            properties: Vec::new(),
        });
        let position = |label: &String| manifest.nodes.iter().position(|node| &node.label == label);
        let edges = manifest.edges.iter().flat_map(|entry| {
            entry.files.chunk_by(|a, b| a.ends == b.ends).filter_map(move |files| {
                let [from, to] = files[0].ends.as_ref()?;
                let count = files.iter().map(|file| file.rows).sum();
                let ends = [position(from)?, position(to)?];
                let edge = EdgeKind { label: entry.label.clone(), ends, count: Some(count) };
                (count > 0 || entry.count == 0).then_some(edge)
            })
        });
        Self { nodes: nodes.collect(), edges: edges.collect() }
    }

    pub fn is_large(&self) -> bool {
        self.nodes.len() > MAX_DETAILED_BOXES
    }

    /// `aspect` is the width that suits its place, for a height of 1. Each box and each caption's line
    /// names its label in `data-label`.
    pub fn svg(&self, aspect: f64, memory: &mut Memory) -> Markup {
        let mut shown: Vec<usize> = (0..self.nodes.len()).collect();
        shown.sort_by_key(|&node| std::cmp::Reverse(self.nodes[node].count));
        shown.truncate(MAX_BOXES);
        shown.sort_unstable();
        let mut arrows = BTreeMap::<[usize; 2], Vec<&EdgeKind>>::new();
        let mut left_out = self.nodes.len() - shown.len();
        for edge in &self.edges {
            match edge.ends.map(|end| shown.binary_search(&end)) {
                [Ok(from), Ok(to)] if arrows.len() < MAX_ARROWS => {
                    arrows.entry([from, to]).or_default().push(edge)
                }
                _ => left_out += 1,
            }
        }
        let boxes: Vec<Vec<String>> =
            shown.iter().map(|&node| self.box_lines(&self.nodes[node])).collect();
        let captions: Vec<Vec<String>> =
            arrows.values().map(|edges| self.caption_lines(edges)).collect();
        let title_size = if self.is_large() { LARGE_TITLE_SIZE } else { TITLE_SIZE };
        let shapes = shown.iter().zip(&boxes).map(|(&node, lines)| Shape {
            id: xxh3_128(self.nodes[node].label.as_bytes()),
            size: box_size(lines, title_size),
        });
        let links = arrows.keys().zip(&captions).map(|(&ends, lines)| {
            let width = widest(lines, CAPTION_SIZE) + 6.0;
            Link { ends, caption: Some([width, lines.len() as f64 * LINE_HEIGHT]) }
        });
        let gap = if self.is_large() { [40.0, 42.0] } else { [56.0, 56.0] };
        let spacing = Spacing { gap, aspect, cells_per_shape: 1.3 };
        let layout = Layout::new(&Vec::from_iter(shapes), &Vec::from_iter(links), spacing, memory);

        let mut body = Markup::default();
        for ([from, to], route) in arrows.keys().zip(&layout.routes) {
            let [line, head] = arrow(route);
            body += markup!(
                "<g data-boxes=\"{} {}\"><path class=\"route\" d=\"{}\" fill=\"none\" stroke=\"#8b94a5\" \
                 stroke-width=\"1.3\"/><path d=\"{}\" fill=\"#6f7889\"/></g>\n",
                from,
                to,
                line,
                head
            );
        }
        for (position, (&node, lines)) in shown.iter().zip(&boxes).enumerate() {
            body += label_box(
                position,
                &self.nodes[node],
                (lines, title_size),
                &layout.boxes[position],
                &colour(node),
            );
        }
        for (((ends, edges), lines), place) in arrows.iter().zip(&captions).zip(&layout.captions) {
            match place {
                Some(place) => body += caption(*ends, edges, lines, place),
                None => left_out += edges.len(),
            }
        }
        whole(body, layout.bounds().grown(14.0), left_out)
    }

    fn box_lines(&self, NodeKind { label, count, key, properties }: &NodeKind) -> Vec<String> {
        if self.is_large() {
            return [short(label, 28)].into_iter().chain(count.map(grouped)).collect();
        }
        let key = (!key.is_empty()).then(|| format!("key: {}", key.join(", ")));
        let lines = key.iter().chain(properties).map(|line| short(line, 30));
        [vec![titled(label, *count)], clipped(lines.collect())].concat()
    }

    fn caption_lines(&self, edges: &[&EdgeKind]) -> Vec<String> {
        let line = |edge: &&EdgeKind| titled(&edge.label, edge.count.filter(|_| !self.is_large()));
        clipped(edges.iter().map(line).collect())
    }
}

fn titled(label: &str, count: Option<u64>) -> String {
    short(label, 36) + &count.map_or(String::new(), |count| format!(" · {}", grouped(count)))
}

fn clipped(mut lines: Vec<String>) -> Vec<String> {
    if lines.len() > MAX_LINES {
        let more = lines.split_off(MAX_LINES - 1).len();
        lines.push(format!("and {more} more"));
    }
    lines
}

fn widest(lines: &[String], font_size: f64) -> f64 {
    lines.iter().map(|line| text_width(line, font_size)).fold(0.0, f64::max)
}

fn box_size(lines: &[String], title_size: f64) -> Point {
    let width = widest(&lines[..1], title_size * BOLD_WIDTH).max(widest(&lines[1..], TEXT_SIZE));
    [width.max(44.0) + 20.0, lines.len() as f64 * LINE_HEIGHT + 16.0]
}

fn label_box(
    position: usize,
    node: &NodeKind,
    (lines, title_size): (&[String], f64),
    place: &Rect,
    colour: &str,
) -> Markup {
    let ([left, top], [width, height], middle) = (place.least, place.size(), place.centre()[0]);
    let line = |(index, line): (usize, &String)| match index {
        0 => markup!(
            "<text x=\"{}\" y=\"{}\" font-size=\"{}\" font-weight=\"600\" fill=\"#1c2330\">{}</text>",
            middle,
            top + 20.0,
            title_size,
            line
        ),
        _ => markup!(
            "<text x=\"{}\" y=\"{}\">{}</text>",
            middle,
            top + 20.0 + index as f64 * LINE_HEIGHT,
            line
        ),
    };
    markup!(
        "<g class=\"box\" data-box=\"{0}\" data-label=\"{1}\"><rect x=\"{2}\" y=\"{3}\" width=\"{4}\" height=\"{5}\" \
         rx=\"8\" fill=\"{6}\" fill-opacity=\"0.12\" stroke=\"{6}\" stroke-width=\"1.6\"/>{7}</g>\n",
        position,
        node.label,
        left,
        top,
        width,
        height,
        colour,
        lines.iter().enumerate().map(line).collect::<Markup>()
    )
}

fn caption([from, to]: [usize; 2], edges: &[&EdgeKind], lines: &[String], place: &Rect) -> Markup {
    let line = |(index, (line, edge)): (usize, (&String, &&EdgeKind))| {
        let y = place.least[1] + 11.0 + index as f64 * LINE_HEIGHT;
        markup!(
            "<text data-label=\"{}\" x=\"{}\" y=\"{}\">{}</text>",
            edge.label,
            place.centre()[0],
            y,
            line
        )
    };
    markup!(
        "<g class=\"caption\" data-boxes=\"{} {}\" font-size=\"{}\" fill=\"#323a49\"><path d=\"{}\" fill=\"#fff\" \
         fill-opacity=\"0.92\"/>{}</g>\n",
        from,
        to,
        CAPTION_SIZE,
        backdrop(place),
        lines.iter().zip(edges).enumerate().map(line).collect::<Markup>()
    )
}

fn whole(mut body: Markup, mut bounds: Rect, left_out: usize) -> Markup {
    if left_out > 0 {
        body += markup!(
            "<text x=\"{}\" y=\"{}\">{} more labels or pairs of ends are not shown</text>",
            bounds.centre()[0],
            bounds.most[1] + 6.0,
            left_out
        );
        bounds.most[1] += LINE_HEIGHT;
    }
    markup!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" class=\"schema\" viewBox=\"{}\" width=\"{}\" height=\"{}\" role=\"img\" \
         aria-label=\"Schema diagram\" font-family=\"system-ui, Helvetica, Arial, sans-serif\" font-size=\"{}\" \
         text-anchor=\"middle\" fill=\"#4a5365\" style=\"max-width: 100%; height: auto; background: #fff\">\n{}</svg>\n",
        view_box(&bounds),
        bounds.size()[0],
        bounds.size()[1],
        TEXT_SIZE,
        body
    )
}

/// The shape of a page's or a notebook's figure.
pub(super) const PAGE_ASPECT: f64 = 1.9;

impl Build<'_> {
    /// The labels that it makes, and how they are joined, as SVG.
    pub fn diagram(&self) -> Result<String, Error> {
        Ok(self.with_plan(async |prepared, _| {
            Ok(Diagram::of_plan(&prepared.plan).svg(PAGE_ASPECT, &mut Memory::default()).0)
        })?)
    }
}
