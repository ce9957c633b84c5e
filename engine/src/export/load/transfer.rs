//! The two ways to bring a server to a graph: by comparing with the server, or with an earlier version.
//!
//! Both delete before they write, so that a server's own uniqueness constraints hold on the way. For the same
//! reason they change elements before they create any.

use datafusion::arrow::array::BooleanArray;
use datafusion::arrow::compute::filter_record_batch;

use super::model::{Model, Part};
use super::server::Server;
use super::survey::{Presence, Surveyor};
use super::writer::{Action, Writer};
use crate::common::failure::Result;
use crate::graph::compare::{Comparison, Side};

/// Deletes what the server has and the graph lacks, and writes what it lacks or has otherwise.
pub(super) fn synchronize(
    server: &Server,
    model: &Model<'_>,
    writer: &mut Writer<'_>,
) -> Result<()> {
    writer.forget_ids();
    let memory_bytes = model.job.settings.resources.pool_bytes();
    let surveyor = Surveyor { server, model, names: writer.names, memory_bytes };
    let survey = surveyor.run(&mut |are_edges, ids| writer.delete_by_id(are_edges, ids))?;
    server.reporter.begin("loading");
    writer.row_share =
        1.0 / (survey.count(Presence::Missing) + survey.count(Presence::Differs)).max(1) as f64;
    for (part, presence) in model.parts.iter().zip(&survey.presence) {
        let steps = [(Presence::Differs, Action::Update), (Presence::Missing, Action::Create)];
        for (wanted, action) in steps.into_iter().filter(|step| presence.contains(&step.0)) {
            writer.write((model, part), action, |take| {
                let mut is_wanted = presence.iter().map(|&own| own == wanted);
                model.batches(part).try_for_each(|batch| {
                    let batch = batch?;
                    let rows = Vec::from_iter(is_wanted.by_ref().take(batch.num_rows()));
                    take(filter_record_batch(&batch, &BooleanArray::from(rows))?)
                })
            })?;
        }
    }
    Ok(())
}

/// Whether a difference can be sent row by row. It cannot if a label's properties have other names or types in
/// Neo4j, since then rows change there that are equal here.
pub(super) fn have_same_columns(old: &Model<'_>, new: &Model<'_>) -> bool {
    new.parts.iter().all(|part| {
        let mut same_label = old.parts.iter().filter(|other| other.table.label == part.table.label);
        same_label.all(|other| other.table == part.table)
    })
}

/// Sends the difference between two versions to a server that has the first.
pub(super) fn send_difference(
    server: &Server,
    old: &Model<'_>,
    new: &Model<'_>,
    writer: &mut Writer<'_>,
) -> Result<()> {
    let comparison = Comparison::new(&new.job.settings.resources, &server.reporter);
    let sides = |part: &Part<'_>| {
        Side::both([old, new].map(|model| model.job.settings.graph), (&part.table.label, part.ends))
    };
    server.reporter.begin("removing");
    // For each part of the old version: how many elements the new one adds, and how many it changes.
    let mut counts = Vec::new();
    for part in old.parts.iter().rev() {
        let (mut added, mut changed) = (0, 0);
        writer.write((old, part), Action::Delete, |take| {
            comparison.run(sides(part)?, 1.0 / old.parts.len() as f64, &mut |changes| {
                added += changes.added.num_rows() as u64;
                changed += changes.changed[1].num_rows() as u64;
                take(changes.removed)
            })
        })?;
        counts.push((part, [added, changed]));
    }
    let counts_of = |part: &Part<'_>| {
        let same = counts
            .iter()
            .find(|(old, _)| old.table.label == part.table.label && old.ends == part.ends);
        same.map_or([part.rows(), 0], |(_, counts)| *counts)
    };
    server.reporter.begin("loading");
    writer.row_share = 1.0 / new.parts.iter().flat_map(counts_of).sum::<u64>().max(1) as f64;
    for part in &new.parts {
        let [added, changed] = counts_of(part);
        for (action, _) in [(Action::Update, changed), (Action::Create, added)]
            .into_iter()
            .filter(|each| each.1 > 0)
        {
            writer.write((new, part), action, |take| {
                comparison.run(sides(part)?, 0.0, &mut |changes| {
                    let [_, changed] = changes.changed;
                    take(if action == Action::Create { changes.added } else { changed })
                })
            })?;
        }
    }
    Ok(())
}
