//! Solutions with named variables, and SPARQL's joins of them, in which unbound matches anything.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::common::JoinType;
use datafusion::functions::expr_fn::coalesce;
use datafusion::logical_expr::{Expr, lit};

use super::dag::{Dag, Id, Op, at, unbound};
use super::expression::Scalar;

/// Each split can double the joins.
const MAX_SPLITS: usize = 3;

/// A node, and the columns of it that are variables.
#[derive(Debug, Clone)]
pub(super) struct Relation {
    pub node: Id,
    pub slots: BTreeMap<String, Slot>,
    /// The column that holds the key of `ORDER BY`.
    pub order: Option<usize>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Slot {
    pub column: usize,
    /// Whether it is bound in every row.
    pub is_certain: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Kind<'a> {
    Inner,
    /// With its conditions.
    Optional(&'a [Scalar<'a>]),
    /// With the variables of which one must be bound on both sides.
    Minus(&'a BTreeSet<String>),
}

impl Relation {
    /// Variables that are always bound, with their columns.
    pub fn certain(node: Id, columns: impl IntoIterator<Item = (String, usize)>) -> Self {
        let slots =
            columns.into_iter().map(|(name, column)| (name, Slot { column, is_certain: true }));
        Self { node, slots: slots.collect(), order: None }
    }

    pub fn find(&self, name: &str) -> Option<Expr> {
        self.slots.get(name).map(|slot| at(slot.column))
    }

    pub fn columns(&self) -> Vec<usize> {
        self.slots.values().map(|slot| slot.column).collect()
    }

    /// Gives a variable a value.
    pub fn bind(&mut self, dag: &mut Dag, name: &str, value: Expr, is_certain: bool) {
        let column = dag.column(&mut self.node, value);
        self.slots.insert(name.to_owned(), Slot { column, is_certain });
    }

    /// Each distinct solution once, at the place of its first.
    pub fn distinct(mut self, dag: &mut Dag) -> Self {
        let keys: Vec<usize> = BTreeSet::from_iter(self.columns()).into_iter().collect();
        self.slots
            .values_mut()
            .for_each(|slot| slot.column = keys.partition_point(|&key| key < slot.column));
        let least =
            self.order.map(|order| datafusion::functions_aggregate::expr_fn::min(at(order)));
        let first = dag.group(&mut self.node, keys, least.into_iter().collect());
        Self { order: self.order.map(|_| first), ..self }
    }
}

/// The inner join of them all. Those that share a variable go first, to put off any product.
pub(super) fn join_all(dag: &mut Dag, mut rest: Vec<Relation>) -> Relation {
    if rest.is_empty() {
        return Relation::certain(dag.add(Op::Values(0, vec![Vec::new()]), &[]), []);
    }
    let mut all = rest.remove(0);
    while !rest.is_empty() {
        let is_linked =
            |next: &Relation| next.slots.keys().any(|name| all.slots.contains_key(name));
        let next = rest.remove(rest.iter().position(is_linked).unwrap_or(0));
        all = join(dag, Kind::Inner, &all, &next);
    }
    all
}

pub(super) fn join(dag: &mut Dag, kind: Kind<'_>, left: &Relation, right: &Relation) -> Relation {
    join_in_parts(dag, kind, left, right, MAX_SPLITS)
}

/// A join can hash only on what both sides always bind. Failing that, the rows that bind a variable
/// are joined apart from those that do not.
fn join_in_parts(
    dag: &mut Dag,
    kind: Kind<'_>,
    left: &Relation,
    right: &Relation,
    splits: usize,
) -> Relation {
    let shared =
        left.slots.iter().filter_map(|(name, own)| Some((name, *own, *right.slots.get(name)?)));
    let best = shared.max_by_key(|(_, own, other)| (other.is_certain, own.is_certain));
    let has_key = left.slots.iter().any(|(name, own)| {
        own.is_certain && right.slots.get(name).is_some_and(|other| other.is_certain)
    });
    let is_inner = matches!(kind, Kind::Inner);
    match best.filter(|_| !has_key && splits > 0) {
        Some((_, own, _)) if is_inner && own.is_certain => {
            join_in_parts(dag, kind, right, left, splits)
        }
        Some((name, own, other)) if is_inner || other.is_certain => {
            let mut with = left.clone();
            let mut without = left.clone();
            dag.push(&mut with.node, Op::Filter(at(own.column).is_not_null()));
            dag.push(&mut without.node, Op::Filter(at(own.column).is_null()));
            with.slots.insert(name.clone(), Slot { is_certain: true, ..own });
            without.slots.remove(name);
            let parts =
                [with, without].map(|part| join_in_parts(dag, kind, &part, right, splits - 1));
            union(dag, &parts)
        }
        _ => join_whole(dag, kind, left, right),
    }
}

fn join_whole(dag: &mut Dag, kind: Kind<'_>, left: &Relation, right: &Relation) -> Relation {
    let offset = dag.width(left.node);
    let mut conditions = Vec::new();
    let mut overlaps = Vec::new();
    let mut slots = left.slots.clone();
    let mut merged = BTreeMap::new();
    for (name, other) in &right.slots {
        let theirs = at(offset + other.column);
        let stays_certain = other.is_certain && matches!(kind, Kind::Inner);
        let Some(own) = left.slots.get(name) else {
            slots.insert(
                name.clone(),
                Slot { column: offset + other.column, is_certain: stays_certain },
            );
            continue;
        };
        let doubts = [(own, at(own.column)), (other, theirs.clone())];
        let doubts = doubts.into_iter().filter(|side| !side.0.is_certain).map(|side| side.1);
        conditions.push(
            doubts.clone().map(Expr::is_null).fold(at(own.column).eq(theirs.clone()), Expr::or),
        );
        if matches!(kind, Kind::Minus(domain) if domain.contains(name)) {
            overlaps.push(doubts.map(Expr::is_not_null).fold(lit(true), Expr::and));
        }
        if !own.is_certain {
            merged.insert(name.as_str(), (coalesce(vec![at(own.column), theirs]), stays_certain));
        }
    }
    let join_type = match kind {
        Kind::Inner => JoinType::Inner,
        Kind::Optional(tests) => {
            let find = |name: &str| {
                merged
                    .get(name)
                    .map(|both| both.0.clone())
                    .or(slots.get(name).map(|slot| at(slot.column)))
            };
            conditions.extend(tests.iter().map(|test| test.test(find)));
            JoinType::Left
        }
        Kind::Minus(_) => {
            let Some(overlap) = overlaps.into_iter().reduce(Expr::or) else { return left.clone() };
            conditions.push(overlap);
            slots = left.slots.clone();
            merged = BTreeMap::new();
            JoinType::LeftAnti
        }
    };
    let node = dag.add(Op::Join(join_type, conditions), &[left.node, right.node]);
    let mut joined = Relation { node, slots, order: None };
    merged
        .into_iter()
        .for_each(|(name, (value, is_certain))| joined.bind(dag, name, value, is_certain));
    joined
}

pub(super) fn union(dag: &mut Dag, parts: &[Relation]) -> Relation {
    let names: BTreeSet<&String> = parts.iter().flat_map(|part| part.slots.keys()).collect();
    let aligned = |part: &Relation| {
        let columns = names.iter().map(|name| part.find(name).unwrap_or_else(unbound));
        dag.add(Op::Project(columns.collect()), &[part.node])
    };
    let inputs: Vec<Id> = parts.iter().map(aligned).collect();
    let slot = |(column, name): (usize, &String)| {
        let is_certain =
            parts.iter().all(|part| part.slots.get(name).is_some_and(|slot| slot.is_certain));
        (name.clone(), Slot { column, is_certain })
    };
    let slots = names.into_iter().enumerate().map(slot).collect();
    Relation { node: dag.add(Op::Union, &inputs), slots, order: None }
}
