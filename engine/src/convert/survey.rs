//! Finds the labels that come from the data, and plans the build again with them.

use table2graph_mappings::MAX_MAPPINGS;
use table2graph_planner::{FoundLabels, GraphPlan, Round, Surveyed, resolve, resolve_survey};

use super::pipeline::{Outcome, Run, rows_in};
use super::prepare::{Prepared, schemas};
use crate::common::failure::{Failure, Result};
use crate::common::output::{counted, texts};
use crate::common::parquet::WrittenFile;
use crate::common::runtime::{ProgressReporter, locked};
use crate::common::storage::Location;

impl Prepared {
    /// Replaces a plan that has computed labels by one for those in the data. `folder` takes the surveys'
    /// files, and must last as long as the plan is in use.
    pub async fn find_labels(
        &mut self,
        folder: &Location,
        reporter: &ProgressReporter,
    ) -> Result<()> {
        if !self.plan.has_computed_labels() {
            return Ok(());
        }
        let schemas = schemas(&self.files);
        let mut found = FoundLabels::new();
        for round in [Round::First, Round::Second] {
            let (survey, surveyed) =
                resolve_survey(&self.spec, &schemas, round, &self.sessions.queries).map_err(
                    |diagnostics| Failure::mapping(self.spec.files.clone(), diagnostics),
                )?;
            if surveyed.is_empty() {
                continue;
            }
            self.plan = GraphPlan::new(survey).map_err(Failure::internal)?;
            let outcome = self.run_survey(folder, reporter).await?;
            for (set, merged) in self.plan.sets.iter().zip(outcome.sets) {
                let label = &self.plan.labels[set.label].name;
                match surveyed.get(label) {
                    Some(Surveyed::IdSpace(name)) => {
                        let files = merged.files.iter().map(|file| file.location.to_string());
                        self.id_spaces.insert(name.clone(), files.collect());
                    }
                    Some(&Surveyed::Labels(mapping)) => {
                        self.check_count(mapping, rows_in(&merged.files), &found)?;
                        found.insert(mapping, combinations(&merged.files)?);
                    }
                    None => return Err(Failure::internal("a survey has an unknown label")),
                }
            }
        }
        let resolved =
            resolve(&self.spec, &schemas, Some(&found), &self.sessions.queries, Vec::new())
                .map_err(|diagnostics| Failure::mapping(self.spec.files.clone(), diagnostics))?;
        self.plan = GraphPlan::new(resolved.with_rankings(self.is_incremental))
            .map_err(Failure::internal)?;
        let new = self.plan.warnings.iter().filter(|warning| !self.warnings.contains(warning));
        self.warnings.extend(new.cloned().collect::<Vec<_>>());
        Ok(())
    }

    /// A survey reads too few columns to confirm a guess, and leaves the databases open for the build.
    async fn run_survey(
        &mut self,
        folder: &Location,
        reporter: &ProgressReporter,
    ) -> Result<Outcome> {
        let databases = locked(&self.databases).clone();
        let guesses = self.guesses.take();
        self.is_survey = true;
        let outcome = Run::new(self, folder.clone(), reporter).all().await;
        self.is_survey = false;
        self.guesses = guesses;
        *locked(&self.databases) = databases;
        outcome
    }

    /// Each combination of labels counts as a mapping.
    fn check_count(&self, mapping: usize, count: u64, earlier: &FoundLabels) -> Result<()> {
        let expanded: usize = earlier.values().map(|own| own.len().saturating_sub(1)).sum();
        if (self.spec.mappings.len() - 1 + expanded) as u64 + count <= MAX_MAPPINGS as u64 {
            return Ok(());
        }
        let written = &self.spec.mappings[mapping];
        Err(Failure::data(format!(
            "the mapping at {} has {} in its rows, and all mappings together may have {}",
            self.spec.files.place(written.span),
            counted(count, if written.ends().is_empty() { "label" } else { "label combination" }),
            counted(MAX_MAPPINGS as u64, "label"),
        ))
        .help("check that this is the right column; if so, keep it as a property under one label"))
    }
}

/// The keys of a survey's nodes, sorted so that a build does not depend on the order of its files.
fn combinations(files: &[WrittenFile]) -> Result<Vec<Vec<String>>> {
    let mut all = Vec::new();
    for file in files {
        for batch in file.reader()?.build().map_err(file.unreadable())? {
            let batch = batch?;
            let labels = batch.columns()[1..].iter().map(texts).collect::<Result<Vec<_>, _>>()?;
            let row = |row| labels.iter().map(|label| label.value(row).to_owned()).collect();
            all.extend((0..batch.num_rows()).map(row));
        }
    }
    all.sort();
    Ok(all)
}
