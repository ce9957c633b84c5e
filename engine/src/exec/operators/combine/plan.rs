//! Cuts each branch in two: what a combiner needs of every row, and what it needs of every group.
//!
//! Of a row it needs the key values and the aggregates' arguments. The URIs, and all else that those key
//! values decide, are worked out once for a group, when that is staged.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use table2graph_planner::names::column;
use table2graph_planner::{Branch, Combining, Construct};
use table2graph_udfs::{EDGE_URI, URI};

use crate::exec::operators::aggregates::is_decided_by_uri;
use crate::exec::operators::program::Program;

#[derive(Debug, Default)]
pub(crate) struct CombinerPlan {
    pub(super) sets: BTreeMap<usize, SetPlan>,
    pub(super) tables: Vec<TablePlan>,
    /// Key columns of one domain share their numbers, so a node's key is looked up once for its edges too.
    pub(super) domains: Vec<Domain>,
    /// For each of the construct's branches, its short form if it has one.
    pub(super) branches: Vec<Option<ShortBranch>>,
}

#[derive(Debug)]
pub(super) struct SetPlan {
    pub combining: Combining,
    pub components: SchemaRef,
    /// The columns that its accumulators take, ascending.
    pub arguments: Vec<usize>,
}

/// The branches of a set that make their URIs in one way share a table of groups.
#[derive(Debug, PartialEq)]
pub(super) struct TablePlan {
    pub set: usize,
    /// That of each key.
    pub domains: Vec<usize>,
    /// The URI and the columns that it decides, from the columns that [`key_name`] names.
    pub identity: Vec<Expr>,
}

/// One column of one label's key, in one type.
#[derive(Debug, PartialEq)]
pub(super) struct Domain {
    place: KeyPlace,
    data_type: DataType,
}

/// A label, and a position in its key.
type KeyPlace = Option<(Expr, usize)>;

#[derive(Debug, Clone, Copy)]
pub(super) struct ShortBranch {
    /// The program's branch that gives the keys, and then the set's `arguments`.
    pub branch: usize,
    pub table: usize,
}

pub(super) fn key_name(position: usize) -> String {
    format!("$key {position}")
}

impl CombinerPlan {
    /// Adds the short forms to `program`, which has the construct's own branches.
    pub fn new(construct: &Construct, program: &mut Program) -> Result<Self> {
        let mut plan = Self::default();
        for (&id, set) in &construct.sets {
            let Some(combining) = set.combining.clone() else { continue };
            let calls = combining.aggregates.iter().filter(|call| !is_decided_by_uri(call));
            let arguments: BTreeSet<usize> = calls.flat_map(|call| call.1.clone()).collect();
            let components = Arc::clone(&set.schema);
            plan.sets.insert(
                id,
                SetPlan { combining, components, arguments: Vec::from_iter(arguments) },
            );
        }
        for branch in &construct.branches {
            let short = plan.shorten(branch, program)?;
            plan.branches.push(short);
        }
        Ok(plan)
    }

    fn shorten(&mut self, branch: &Branch, program: &mut Program) -> Result<Option<ShortBranch>> {
        let mut keys = Vec::new();
        let Some(set) =
            self.sets.get(&branch.set).filter(|_| find_keys(&branch.columns[0], &mut keys))
        else {
            return Ok(None);
        };
        let decided = set.combining.aggregates.iter().filter(|call| is_decided_by_uri(call));
        let identity = [0].into_iter().chain(decided.map(|call| call.1[0]));
        let identity = identity.map(|index| over_keys(&branch.columns[index], &mut keys));
        let identity = identity.collect::<Result<_>>()?;

        let (places, keys): (Vec<_>, Vec<_>) = keys.into_iter().unzip();
        let keys: Vec<Expr> = keys.into_iter().map(|key| program.as_stored(key)).collect();
        let arguments = set.arguments.iter().map(|&index| branch.columns[index].clone());
        let columns = keys.into_iter().chain(arguments).collect();
        let short = program.add_branch(&Branch { columns, ..branch.clone() })?;

        let domain = |(place, data_type): (KeyPlace, &DataType)| {
            let data_type = match data_type {
                DataType::Dictionary(_, values) => values.as_ref().clone(),
                plain => plain.clone(),
            };
            position_of(Domain { place, data_type }, &mut self.domains)
        };
        let domains = places.into_iter().zip(program.column_types(short)).map(domain).collect();
        let table = position_of(TablePlan { set: branch.set, domains, identity }, &mut self.tables);
        Ok(Some(ShortBranch { branch: short, table }))
    }
}

/// Adds the item unless it is there.
fn position_of<T: PartialEq>(item: T, all: &mut Vec<T>) -> usize {
    all.iter().position(|known| *known == item).unwrap_or_else(|| {
        all.push(item);
        all.len() - 1
    })
}

/// Lists the values that a URI hashes. Returns whether it has keys, which that of a row does not.
fn find_keys(uri: &Expr, keys: &mut Vec<(KeyPlace, Expr)>) -> bool {
    let (call, first_key) = match uri {
        Expr::ScalarFunction(call) if call.name() == URI.name => (call, 1),
        Expr::ScalarFunction(call) if call.name() == EDGE_URI.name => (call, 3),
        other => return matches!(other, Expr::Literal(..)),
    };
    let has_ends = call.args[1..first_key].iter().all(|end| find_keys(end, keys));
    let own = call.args[first_key..].iter().enumerate();
    keys.extend(
        own.filter(|(_, key)| !matches!(key, Expr::Literal(..)))
            .map(|(position, key)| (Some((call.args[0].clone(), position)), key.clone())),
    );
    has_ends
}

/// An expression that the keys decide, in terms of them. One that does not show that becomes a key.
fn over_keys(expr: &Expr, keys: &mut Vec<(KeyPlace, Expr)>) -> Result<Expr> {
    let mut has_other_inputs = false;
    let rewritten = expr.clone().transform_down(|part| {
        if let Some(position) = keys.iter().position(|key| key.1 == part) {
            return Ok(Transformed::new(column(key_name(position)), true, TreeNodeRecursion::Jump));
        }
        has_other_inputs |= matches!(part, Expr::Column(_)) || part.is_volatile_node();
        Ok(Transformed::no(part))
    });
    if !has_other_inputs {
        return rewritten.data();
    }
    keys.push((None, expr.clone()));
    Ok(column(key_name(keys.len() - 1)))
}
