//! Which members of a source's structs a scan uses, so that a reader need not build the rest.

use std::collections::BTreeMap;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;

use super::scan::Scan;

/// How much of a value is used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum FieldUse {
    /// All of it.
    Whole,
    /// Only these members.
    Members(BTreeMap<String, FieldUse>),
}

impl FieldUse {
    fn add(&mut self, path: &[&str]) {
        match (&mut *self, path) {
            (Self::Whole, _) => {}
            (_, []) => *self = Self::Whole,
            (Self::Members(members), [name, rest @ ..]) => {
                let none = || Self::Members(BTreeMap::new());
                members.entry((*name).to_owned()).or_insert_with(none).add(rest)
            }
        }
    }
}

impl Scan {
    /// The use of the source's rows, whose members are its columns.
    pub fn field_use(&self) -> FieldUse {
        let mut used = FieldUse::Members(BTreeMap::new());
        for expr in self.branches.iter().flat_map(|branch| branch.exprs()) {
            let visited = expr.apply(|part| {
                let Some(path) = path_of(part) else { return Ok(TreeNodeRecursion::Continue) };
                used.add(&path);
                Ok(TreeNodeRecursion::Jump)
            });
            if visited.is_err() {
                return FieldUse::Whole;
            }
        }
        self.copy
            .iter()
            .flat_map(|copy| copy.1.fields())
            .for_each(|field| used.add(&[field.name()]));
        used
    }
}

/// The names in a column or a member of one, such as `actor.id`.
fn path_of(expr: &Expr) -> Option<Vec<&str>> {
    match expr {
        Expr::Column(column) => Some(vec![&column.name]),
        Expr::ScalarFunction(call) if call.name() == "get_field" => {
            let mut path = path_of(call.args.first()?)?;
            for name in &call.args[1..] {
                path.push(name.as_literal()?.try_as_str()??);
            }
            Some(path)
        }
        _ => None,
    }
}
