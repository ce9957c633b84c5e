//! The section of a report that charts what each `<SameAs>` found and learned.

use std::collections::BTreeMap;

use table2graph_matching::{ColumnWeights, EntityReport, ModelReport};

use super::markup::{Markup, markup, short, table};
use crate::common::output::{counted, grouped};

const MAX_MODELS: usize = 20;
const BAR_PIXELS: f64 = 110.0;
/// The bits that fill a weight's bar, to either side.
const FULL_BITS: f64 = 20.0;

pub(super) fn entities(all: &BTreeMap<String, EntityReport>) -> Markup {
    let entity = |(label, report): (&String, &EntityReport)| {
        let doubts = report
            .doubts
            .iter()
            .map(|doubt| markup!("<p class=\"doubt\">Doubt: {}.</p>", short(doubt, 1000)));
        let models = report.models.iter().take(MAX_MODELS).map(weights);
        markup!(
            "<h3>{} <small>{} of {}, from {}</small></h3>{}<div class=\"cards\">{}{}</div>\n",
            label,
            format!("{} resolved", grouped(report.entities)),
            counted(report.records, "record"),
            counted(report.compared_pairs, "comparison"),
            doubts.collect::<Markup>(),
            sizes(report),
            models.collect::<Markup>()
        )
    };
    all.iter().map(entity).collect()
}

fn sizes(report: &EntityReport) -> Markup {
    let ranges = report.size_ranges();
    let tallest = ranges.iter().map(|range| range.1).max().unwrap_or(1);
    let rows = ranges.into_iter().map(|(records, entities)| {
        let width = (BAR_PIXELS * entities as f64 / tallest as f64).max(1.0);
        [
            markup!("{}", records),
            markup!("<i class=\"bar for\" style=\"width: {}px\"></i>{}", width, grouped(entities)),
        ]
    });
    markup!("<div class=\"card\"><h3>Sizes</h3>{}</div>\n", table(["#Records", "Entities"], rows))
}

fn weights(model: &ModelReport) -> Markup {
    let rows = |column: &ColumnWeights| {
        let rows = column.levels.iter().enumerate().map(|(index, level)| {
            let width =
                (BAR_PIXELS / 2.0 * level.bits.abs() / FULL_BITS).clamp(1.0, BAR_PIXELS / 2.0);
            let (class, indent) = if level.bits < 0.0 {
                ("against", BAR_PIXELS / 2.0 - width)
            } else {
                ("for", BAR_PIXELS / 2.0)
            };
            [
                markup!("{}", if index == 0 { short(&column.name, 40) } else { String::new() }),
                markup!("{}", level.level),
                markup!("{}%", (level.share * 100.0).round()),
                markup!("{}", format!("{:+.1}", level.bits)),
                markup!(
                    "<i class=\"bar {}\" style=\"width: {}px; margin-left: {}px\"></i>",
                    class,
                    width,
                    indent
                ),
            ]
        });
        Vec::from_iter(rows)
    };
    markup!(
        "<div class=\"card weights\"><h3>Weights <small>{}</small></h3>{}</div>\n",
        short(&model.place(), 200),
        table(["Column", "Level", "#Matches", "#Bits", ""], model.columns.iter().flat_map(rows))
    )
}
