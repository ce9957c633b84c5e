//! Operators over numbered columns. With no names in them, equal work in two queries is one node.

use std::collections::{BTreeSet, HashMap};

use datafusion::common::{JoinType, ScalarValue};
use datafusion::logical_expr::{Expr, lit};

use super::Closure;
use crate::names::column;

/// A node's position. Its inputs have smaller ones.
pub(super) type Id = usize;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Op {
    /// The subject, and a list for each of so many predicates.
    Subjects(usize),
    /// A width, and rows of terms.
    Values(usize, Vec<Vec<Option<String>>>),
    Filter(Expr),
    /// Adds a column.
    Extend(Expr),
    /// Adds the number of each row among those that are equal in some columns.
    Number(Vec<usize>),
    /// Adds a column, with a row for each item of a list.
    Unnest(usize),
    Project(Vec<Expr>),
    /// Its conditions see the left columns and then the right.
    Join(JoinType, Vec<Expr>),
    Union,
    /// The keys, and then the aggregates.
    Aggregate(Vec<usize>, Vec<Expr>),
    /// Sorts by some columns, passes over some rows, and keeps some.
    Slice(Vec<usize>, usize, Option<usize>),
    /// Of two columns: the pairs that one or more of the input's pairs connect.
    Closure(Closure),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Node {
    pub op: Op,
    pub inputs: Vec<Id>,
    pub width: usize,
}

#[derive(Default)]
pub(super) struct Dag {
    pub nodes: Vec<Node>,
    known: HashMap<Node, Id>,
}

pub(super) fn at(position: usize) -> Expr {
    column(position.to_string())
}

pub(super) fn unbound() -> Expr {
    lit(ScalarValue::Utf8(None))
}

pub(super) fn columns_in<'a>(expressions: impl IntoIterator<Item = &'a Expr>) -> BTreeSet<usize> {
    let columns = expressions.into_iter().flat_map(Expr::column_refs);
    columns.filter_map(|column| column.name.parse().ok()).collect()
}

impl Dag {
    pub fn add(&mut self, op: Op, inputs: &[Id]) -> Id {
        let first = || self.width(inputs[0]);
        let width = match &op {
            Op::Subjects(predicates) => 1 + predicates,
            Op::Values(width, _) => *width,
            Op::Closure(_) => 2,
            Op::Filter(_) | Op::Union | Op::Slice(..) | Op::Join(JoinType::LeftAnti, _) => first(),
            Op::Extend(_) | Op::Number(_) | Op::Unnest(_) => first() + 1,
            Op::Project(columns) => columns.len(),
            Op::Join(..) => first() + self.width(inputs[1]),
            Op::Aggregate(keys, values) => keys.len() + values.len(),
        };
        *self.known.entry(Node { op, inputs: inputs.to_vec(), width }).or_insert_with_key(|node| {
            self.nodes.push(node.clone());
            self.nodes.len() - 1
        })
    }

    pub fn width(&self, id: Id) -> usize {
        self.nodes[id].width
    }

    /// Moves `id` on to an operator over it, and returns the position of that one's last column.
    pub fn push(&mut self, id: &mut Id, op: Op) -> usize {
        *id = self.add(op, &[*id]);
        self.width(*id).saturating_sub(1)
    }

    /// The position of a value, which is added unless it is a column.
    pub fn column(&mut self, id: &mut Id, value: Expr) -> usize {
        let known = value.try_as_col().and_then(|column| column.name.parse().ok());
        known.unwrap_or_else(|| self.push(id, Op::Extend(value)))
    }

    /// One row for each group, and none if there are no rows. Returns the first aggregate's position.
    pub fn group(&mut self, id: &mut Id, mut keys: Vec<usize>, values: Vec<Expr>) -> usize {
        if keys.is_empty() {
            keys.push(self.column(id, unbound()));
        }
        let first = keys.len();
        self.push(id, Op::Aggregate(keys, values));
        first
    }

    /// The columns of each input that give the `wanted` columns of a node.
    pub fn needs(&self, id: Id, wanted: &BTreeSet<usize>) -> Vec<BTreeSet<usize>> {
        let Node { op, inputs, width } = &self.nodes[id];
        let adds = wanted.contains(&width.saturating_sub(1));
        let used = match op {
            Op::Subjects(_) | Op::Values(..) => return Vec::new(),
            Op::Closure(_) => return vec![[0, 1].into()],
            Op::Union => return vec![wanted.clone(); inputs.len()],
            Op::Project(columns) => return vec![columns_in(wanted.iter().map(|&at| &columns[at]))],
            Op::Aggregate(keys, values) => {
                let values = wanted.range(keys.len()..).map(|at| &values[at - keys.len()]);
                return vec![columns_in(values).into_iter().chain(keys.iter().copied()).collect()];
            }
            Op::Join(_, conditions) => {
                let mut left = wanted | &columns_in(conditions);
                let first = self.width(inputs[0]);
                let right = left.split_off(&first).iter().map(|at| at - first).collect();
                return vec![left, right];
            }
            Op::Extend(_) | Op::Number(_) if !adds => BTreeSet::new(),
            Op::Filter(value) | Op::Extend(value) => columns_in([value]),
            Op::Number(columns) | Op::Slice(columns, ..) => columns.iter().copied().collect(),
            Op::Unnest(list) => [*list].into(),
        };
        vec![wanted.range(..self.width(inputs[0])).copied().chain(used).collect()]
    }
}
