//! A resolved mapping in; the logical plans of a build out.
//!
//! Each set of components gets the paper's plan, made of DataFusion's own nodes: a merger over the
//! union of its constructors, with a join that drops dangling edges between them. The rewrite
//! `share_scans` then cuts that plan at the union. Below the cut, one [`Construct`] per source evaluates
//! all its constructors and stages their components. Above it, each set is checked, merged and written.

mod checks;
mod constructors;
mod degrees;
mod field_use;
mod inputs;
mod links;
mod merge;
mod nodes;
mod rankings;
mod rejects;
mod rewrites;
mod same_as;
mod scan;
mod sets;
mod wide;

use datafusion::common::Result;
use table2graph_mappings::Mapping;

use crate::resolve::{BoundMapping, Label, LinkSet, Resolution, ResolvedMapping, Table};

pub use checks::Check;
pub use constructors::Constructor;
pub use degrees::violations;
pub use field_use::FieldUse;
pub use inputs::{MatchTable, PlanInput, bind};
pub use merge::Tally;
pub use nodes::{AggregateCall, Combining, Construct, StagedSet, Write};
pub use rankings::Ranking;
pub use rejects::{SplitStart, bad_row_schema, reject_schema};
pub use rewrites::{
    Branch, constructors_in, is_components, is_key_filter, is_label_filter, without_endpoint_check,
};
pub use same_as::ResolutionPlans;
pub use scan::{OrderUse, Scan};
pub use sets::ComponentSet;

/// Everything that a build runs. The plans that depend on earlier results are made by its methods.
pub struct GraphPlan {
    /// The sources.
    pub tables: Vec<Table>,
    /// The node and edge types.
    pub labels: Vec<Label>,
    /// One for each node label, and one for each edge label and pair of end labels.
    pub sets: Vec<ComponentSet>,
    /// The mappings in order, then the constructors that `dangling="create"` adds.
    pub constructors: Vec<Constructor>,
    /// The sources in use, each after those that it queries.
    pub scans: Vec<Scan>,
    /// What is allowed but probably not meant.
    pub warnings: Vec<String>,
    /// The edges that are made of merged nodes.
    pub links: Vec<LinkSet>,
    /// The entities that are made of merged nodes.
    pub resolutions: Vec<Resolution>,
    pub(crate) mappings: Vec<BoundMapping>,
}

impl GraphPlan {
    /// Plans the build. An error here is a fault of the planner, not of the mapping.
    pub fn new(resolved: ResolvedMapping) -> Result<Self> {
        let (sets, mut constructors) = sets::plan_all(&resolved)?;
        constructors.sort_by_key(|(constructor, _)| constructor.order);
        let scans = scan::plan_all(&resolved, &sets, &constructors)?;
        let constructors = constructors.into_iter().map(|(constructor, _)| constructor).collect();
        let ResolvedMapping { tables, labels, warnings, links, resolutions, mappings, .. } =
            resolved;
        Ok(Self {
            tables,
            labels,
            sets,
            constructors,
            scans,
            warnings,
            links,
            resolutions,
            mappings,
        })
    }

    /// The mapping that a constructor comes from, with the values of any computed labels in their places.
    pub fn mapping_of(&self, constructor: &Constructor) -> &Mapping {
        let index = match constructor.creates {
            Some(_) => (constructor.order - self.mappings.len()) / 2,
            None => constructor.order,
        };
        &self.mappings[index].written
    }

    /// Whether a constructor gives values to a property of its label.
    pub fn gives(&self, constructor: &Constructor, property: &str) -> bool {
        let mapping =
            self.mappings.get(constructor.order).filter(|_| constructor.creates.is_none());
        mapping.is_some_and(|mapping| mapping.gives(property))
    }

    /// Each label of edges, with the labels of its ends.
    pub fn edge_ends(&self) -> impl Iterator<Item = (usize, [usize; 2])> {
        let mapped = self.sets.iter().map(|set| (set.label, set.ends));
        let linked = self.links.iter().map(|set| (set.label, Some(set.ends)));
        let resolved = self.resolutions.iter().flat_map(Resolution::parts);
        mapped.chain(linked).chain(resolved).filter_map(|(label, ends)| Some((label, ends?)))
    }

    /// Whether some labels come from the data.
    pub fn has_computed_labels(&self) -> bool {
        self.mappings.iter().any(|mapping| mapping.case.is_some())
    }
}
