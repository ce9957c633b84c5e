//! The labels of a mapping or a graph, and how they are joined, as a diagram in SVG.

use std::collections::BTreeMap;

use layout::core::geometry::Point;
use table2graph_planner::{GraphPlan, LabelKind};

use super::layers::Placed;
use super::markup::{Markup, colour, markup, short};
use crate::common::error::Error;
use crate::common::failure::Result;
use crate::common::output::grouped;
use crate::convert::builder::Build;
use crate::graph::manifest::Manifest;

/// More could be neither read nor laid out quickly.
const MAX_BOXES: usize = 60;
const MAX_ARROWS: usize = 120;
const MAX_LINES: usize = 6;
const LINE_HEIGHT: f64 = 15.0;
const CHARACTER_WIDTH: f64 = 6.6;

/// A node label.
struct Kind {
    label: String,
    count: Option<u64>,
    /// The lines under its name.
    lines: Vec<String>,
}

/// An edge label, the node labels of its ends, and its count.
type Link = (String, [usize; 2], Option<u64>);

pub(crate) fn plan_diagram(plan: &GraphPlan) -> String {
    let nodes: Vec<usize> = (0..plan.labels.len())
        .filter(|&label| plan.labels[label].kind == LabelKind::Node)
        .collect();
    let kind = |&label: &usize| {
        let label = &plan.labels[label];
        let key: Vec<_> = label.key.iter().map(|key| key.0.as_str()).collect();
        let properties = label.properties.iter().map(|property| property.name.clone());
        Kind {
            label: label.name.clone(),
            count: None,
            lines: key_line(&key).chain(properties).collect(),
        }
    };
    let links = plan.edge_ends().map(|(label, ends)| {
        (
            plan.labels[label].name.clone(),
            ends.map(|end| nodes.partition_point(|&node| node < end)),
            None,
        )
    });
    diagram(nodes.iter().map(kind).collect(), links.collect()).0
}

pub(super) fn graph_diagram(manifest: &Manifest) -> Markup {
    let kinds = manifest.nodes.iter().map(|entry| {
        let key: Vec<_> = entry.key.iter().map(|key| key.name.as_str()).collect();
        Kind {
            label: entry.label.clone(),
            count: Some(entry.count),
            lines: key_line(&key).collect(),
        }
    });
    let position = |label: &String| manifest.nodes.iter().position(|node| &node.label == label);
    let links = manifest.edges.iter().flat_map(|entry| {
        entry.files.chunk_by(|a, b| a.ends == b.ends).filter_map(move |files| {
            let [from, to] = files[0].ends.as_ref()?;
            let count = files.iter().map(|file| file.rows).sum();
            let is_shown = count > 0 || entry.count == 0;
            Some((entry.label.clone(), [position(from)?, position(to)?], Some(count)))
                .filter(|_| is_shown)
        })
    });
    diagram(kinds.collect(), links.collect())
}

fn key_line(key: &[&str]) -> impl Iterator<Item = String> + use<> {
    (!key.is_empty()).then(|| format!("key: {}", key.join(", "))).into_iter()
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

/// A box or the caption of an arrow.
struct Text {
    lines: Vec<String>,
    size: Point,
}

impl Text {
    fn new(lines: Vec<String>, margin: Point, first_scale: f64) -> Self {
        let width = |(index, line): (usize, &String)| {
            let cells: usize = line.chars().map(|c| if c > '\u{2e7f}' { 2 } else { 1 }).sum();
            cells as f64 * CHARACTER_WIDTH * if index == 0 { first_scale } else { 1.0 }
        };
        let width = lines.iter().enumerate().map(width).fold(0.0, f64::max);
        Self { size: Point::new(width, lines.len() as f64 * LINE_HEIGHT).add(margin), lines }
    }
}

fn diagram(kinds: Vec<Kind>, links: Vec<Link>) -> Markup {
    let mut shown: Vec<usize> = (0..kinds.len()).collect();
    shown.sort_by_key(|&kind| std::cmp::Reverse(kinds[kind].count));
    shown.truncate(MAX_BOXES);
    shown.sort_unstable();
    let mut arrows = BTreeMap::<[usize; 2], Vec<String>>::new();
    let mut left_out = kinds.len() - shown.len();
    for (label, ends, count) in links {
        match ends.map(|end| shown.binary_search(&end)) {
            [Ok(from), Ok(to)] if arrows.len() < MAX_ARROWS => {
                arrows.entry([from, to]).or_default().push(titled(&label, count))
            }
            _ => left_out += 1,
        }
    }
    let boxes = shown.iter().map(|&kind| {
        let Kind { label, count, lines } = &kinds[kind];
        let lines = clipped(lines.iter().map(|line| short(line, 34)).collect());
        Text::new([vec![titled(label, *count)], lines].concat(), Point::new(22.0, 18.0), 1.22)
    });
    let captions =
        arrows.values().map(|lines| Text::new(clipped(lines.clone()), Point::new(4.0, 2.0), 1.0));
    let texts: Vec<Text> = boxes.chain(captions).collect();
    let ends: Vec<_> = arrows.into_keys().collect();

    let placed = Placed::new(&texts.iter().map(|text| text.size).collect::<Vec<_>>(), &ends);
    let mut body: Markup = placed.curves.iter().cloned().collect();
    for (number, (text, centre)) in texts.iter().zip(&placed.centres).enumerate() {
        body += match shown.get(number) {
            Some(&kind) => label_box(text, *centre, colour(kind)),
            None => caption(text, *centre),
        };
    }
    let corner = placed.least.sub(Point::splat(12.0));
    let size = placed.size().add(Point::new(24.0, 36.0));
    if left_out > 0 {
        let place = corner.add(Point::new(8.0, size.y - 6.0));
        body += markup!(
            "<text x=\"{}\" y=\"{}\" fill=\"#555\">{} more labels or pairs of ends are not shown</text>",
            place.x,
            place.y,
            left_out
        );
    }
    markup!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"{0} {1} {2} {3}\" width=\"{2}\" height=\"{3}\" role=\"img\" \
         aria-label=\"Schema diagram\" font-family=\"system-ui, Helvetica, Arial, sans-serif\" font-size=\"11\" \
         style=\"max-width: 100%; height: auto; background: #fff\">\n<defs><marker id=\"schema-arrow\" viewBox=\"0 0 10 10\" \
         refX=\"9\" refY=\"5\" markerWidth=\"7\" markerHeight=\"7\" orient=\"auto-start-reverse\">\
         <path d=\"M0 1L10 5L0 9z\" fill=\"#7b8494\"/></marker></defs>\n{4}</svg>\n",
        corner.x,
        corner.y,
        size.x,
        size.y,
        body
    )
}

fn label_box(text: &Text, centre: Point, colour: &str) -> Markup {
    let corner = centre.sub(text.size.scale(0.5));
    let size = text.size;
    let line = |(index, line): (usize, &String)| {
        let y = corner.y + 19.0 + index as f64 * LINE_HEIGHT;
        match index {
            0 => markup!(
                "<text x=\"{}\" y=\"{}\" font-size=\"12.5\" font-weight=\"bold\" fill=\"#1c2330\">{}</text>",
                centre.x,
                y,
                line
            ),
            _ => markup!(
                "<text x=\"{}\" y=\"{}\" fill=\"#4a5365\">{}</text>",
                centre.x,
                y + 2.0,
                line
            ),
        }
    };
    markup!(
        "<g text-anchor=\"middle\"><rect x=\"{0}\" y=\"{1}\" width=\"{2}\" height=\"{3}\" rx=\"7\" fill=\"{4}\" \
         fill-opacity=\"0.13\" stroke=\"{4}\" stroke-width=\"1.6\"/>{5}</g>\n",
        corner.x,
        corner.y,
        size.x,
        size.y,
        colour,
        text.lines.iter().enumerate().map(line).collect::<Markup>()
    )
}

fn caption(text: &Text, centre: Point) -> Markup {
    let corner = centre.sub(text.size.scale(0.5));
    let line = |(index, line): (usize, &String)| {
        markup!(
            "<text x=\"{}\" y=\"{}\">{}</text>",
            centre.x,
            corner.y + 11.0 + index as f64 * LINE_HEIGHT,
            line
        )
    };
    markup!(
        "<g text-anchor=\"middle\" fill=\"#323a49\" stroke=\"#fff\" stroke-width=\"5\" stroke-linejoin=\"round\" \
         paint-order=\"stroke\">{}</g>\n",
        text.lines.iter().enumerate().map(line).collect::<Markup>()
    )
}

impl Build<'_> {
    /// The labels that it makes, and how they are joined, as SVG.
    pub fn diagram(&self) -> Result<String, Error> {
        Ok(self.with_plan(async |prepared, _| Ok(plan_diagram(&prepared.plan)))?)
    }
}
