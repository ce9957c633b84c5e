//! SPARQL queries in; the steps of one plan that answers them all out.
//!
//! After Bonner et al., "Using Hadoop to Implement a Semantic Method of Assessing the Quality of
//! Research Medical Datasets" (2014). The data is one row for each subject, with a list of objects
//! for each predicate in use, so patterns on one subject need no join. All queries are translated
//! into one graph of operators in which equal ones are the same, and so are computed once.

mod aggregates;
mod construct;
mod dag;
mod exists;
mod expression;
mod joins;
mod parse;
mod paths;
mod patterns;
mod stars;
mod steps;
mod tokens;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use table2graph_udfs::rdf::OBJECTS;

use crate::names::column;

pub use parse::{Refusal, SparqlQuery};

/// The table that the first steps read.
pub const SUBJECTS: &str = "subjects";
/// Its column of subjects.
pub const SUBJECT: &str = "subject";
/// Its column with all of a subject's predicates and objects, if a query leaves a predicate open.
pub const PAIRS: &str = "pairs";

/// The steps that answer some queries.
#[derive(Debug)]
pub struct RulePlan {
    /// The columns of [`SUBJECTS`] after the first: each one's name and predicate, which [`PAIRS`] lacks.
    pub lists: Vec<(String, Option<String>)>,
    /// Each reads only [`SUBJECTS`] and earlier steps.
    pub steps: Vec<Step>,
    /// For each query, the plan of its terms, which reads one step.
    pub answers: Vec<Answer>,
}

/// Rows that are stored: because they are used twice, or so that a join knows its sides' sizes.
#[derive(Debug)]
pub struct Step {
    /// The table as which later plans read them.
    pub name: String,
    /// Their plan.
    pub plan: LogicalPlan,
    /// Their columns.
    pub schema: SchemaRef,
    /// The queries that need them.
    pub users: BTreeSet<usize>,
    /// If set, the plan gives pairs of terms, and what is stored is their transitive closure.
    pub closure: Option<Closure>,
}

/// Where the paths of a transitive closure start.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Closure {
    /// At the first term of each pair.
    FromAll,
    /// At the first term of each pair whose second is null.
    FromListed,
}

/// The end of one query.
#[derive(Debug)]
pub struct Answer {
    /// Its variables, which are the plan's first columns.
    pub variables: Vec<String>,
    /// Its rows, in their order.
    pub plan: LogicalPlan,
}

/// Why some queries have no plan.
#[derive(Debug)]
pub enum Unplanned {
    /// The query at this position uses something that is not supported.
    Refused(usize, Refusal),
    /// A fault of our own.
    Internal(datafusion::common::DataFusionError),
}

impl RulePlan {
    /// With `sorts_all`, every answer has one order, even where its query leaves that open.
    pub fn new(queries: &[&SparqlQuery], sorts_all: bool) -> Result<Self, Unplanned> {
        // The first translation only finds the basic graph patterns, which are planned together.
        let mut survey = patterns::Translator::default();
        survey.all(queries)?;
        let (mut translator, predicates) = survey.with_planned_blocks();
        let ends = translator.all(queries)?;
        steps::cut(&translator.dag, &predicates, &ends, sorts_all).map_err(Unplanned::Internal)
    }

    /// The columns of [`SUBJECTS`].
    pub fn subjects_schema(&self) -> SchemaRef {
        subjects_schema(self.lists.iter().map(|list| list.0.as_str()))
    }

    /// Makes [`SUBJECTS`] of rows that have only [`SUBJECT`] and [`PAIRS`].
    pub fn subjects_from_pairs(&self, rows: LogicalPlan) -> Result<LogicalPlan> {
        let lists = self.lists.iter().map(|(name, predicate)| match predicate {
            Some(predicate) => OBJECTS.call([lit(predicate), column(PAIRS)]).alias(name),
            None => column(PAIRS),
        });
        LogicalPlanBuilder::new(rows).project([column(SUBJECT)].into_iter().chain(lists))?.build()
    }
}

/// A column of subjects, and then lists of terms with these names.
pub fn subjects_schema<'a>(lists: impl IntoIterator<Item = &'a str>) -> SchemaRef {
    let list = |name| Field::new(name, DataType::new_list(DataType::Utf8, true), true);
    let fields =
        [Field::new(SUBJECT, DataType::Utf8, true)].into_iter().chain(lists.into_iter().map(list));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}
