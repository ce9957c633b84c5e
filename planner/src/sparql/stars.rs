//! Plans the triple patterns of all queries together, so that they share as much as they can.
//!
//! A star is the patterns on one subject, which one row of the data answers. All blocks start as one
//! group. A group takes the move that most of its blocks can make, and those that cannot make it
//! become a group of their own. So the work that is shared comes first, and is one node.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use datafusion::common::JoinType;
use datafusion::functions_nested::expr_fn::array_has;
use datafusion::logical_expr::{Expr, lit};
use table2graph_udfs::rdf::{PAIR_OBJECT, PAIR_PREDICATE};

use super::dag::{Dag, Id, Op, at};
use super::expression::Scalar;
use super::joins::Relation;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Part {
    Variable(String),
    Constant(String),
}

#[derive(Debug, Clone)]
pub(super) struct Triple {
    pub subject: Part,
    /// `None` if it is a variable.
    pub predicate: Option<String>,
    /// The object, and then the predicate if that is a variable.
    pub rest: Vec<Part>,
}

/// Triples that variables connect, and conditions on those variables alone.
pub(super) struct Block<'a> {
    pub triples: Vec<Triple>,
    pub tests: Vec<Scalar<'a>>,
}

impl Triple {
    pub fn variables(&self) -> impl Iterator<Item = &String> {
        [&self.subject].into_iter().chain(&self.rest).filter_map(|part| match part {
            Part::Variable(name) => Some(name),
            Part::Constant(_) => None,
        })
    }

    fn feature(&self) -> Feature {
        match &self.rest[..] {
            [Part::Constant(object)] => Feature::Has(self.predicate.clone(), object.clone()),
            _ => Feature::Any(self.predicate.clone()),
        }
    }
}

/// What a star asks of its subject, whatever its variables are called.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Feature {
    Is(String),
    Has(Option<String>, String),
    Any(Option<String>),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Move {
    Test(Expr),
    /// Goes through a list, by its column and predicate.
    Unnest(usize, Option<String>),
    /// Joins the star whose subject is in a column.
    Follow(usize),
    /// Joins a star that has a column's value as a part of a triple of some predicate.
    Meet(usize, Option<String>, usize),
    Start(Feature),
}

/// What a block has left to do.
struct Progress<'a> {
    index: usize,
    block: Block<'a>,
    equalities: Vec<Expr>,
    bound: BTreeMap<String, usize>,
    /// The column of each subject that has been read. Its lists follow it.
    opened: HashMap<Part, usize>,
}

/// Which of a block's equalities, tests or triples a move is for.
#[derive(Clone, Copy)]
enum Item {
    Equality(usize),
    Test(usize),
    Triple(usize),
}

struct Planner<'a> {
    dag: &'a mut Dag,
    predicates: &'a [Option<String>],
}

/// The solutions of each block.
pub(super) fn plan(
    dag: &mut Dag,
    blocks: Vec<Block<'_>>,
    predicates: &[Option<String>],
) -> Vec<Relation> {
    let subjects = dag.add(Op::Subjects(predicates.len()), &[]);
    let mut planner = Planner { dag, predicates };
    let mut done = BTreeMap::new();
    let start = |(index, block)| Progress {
        index,
        block,
        equalities: Default::default(),
        bound: Default::default(),
        opened: Default::default(),
    };
    let mut groups: Vec<(Id, Vec<Progress<'_>>)> =
        vec![(subjects, blocks.into_iter().enumerate().map(start).collect())];
    while let Some((node, group)) = groups.pop() {
        let moves: Vec<_> = group.iter().map(|progress| planner.moves(progress)).collect();
        let Some(best) = most_shared(&moves) else {
            done.extend(
                group.into_iter().map(|each| (each.index, Relation::certain(node, each.bound))),
            );
            continue;
        };
        let mut movers = Vec::new();
        let mut others = Vec::new();
        for (progress, moves) in group.into_iter().zip(&moves) {
            match moves.iter().find(|each| each.0 == *best) {
                Some((_, item, _)) => movers.push((progress, *item)),
                None => others.push(progress),
            }
        }
        let next = planner.make(best, node, &mut movers);
        groups.extend([(node, others), (next, movers.into_iter().map(|mover| mover.0).collect())]);
    }
    done.into_values().collect()
}

/// Each block's moves come with a rank, of which the least breaks a tie.
fn most_shared(moves: &[Vec<(Move, Item, usize)>]) -> Option<&Move> {
    let mut takers = HashMap::<&Move, BTreeSet<usize>>::new();
    for (block, own) in moves.iter().enumerate() {
        own.iter().for_each(|each| _ = takers.entry(&each.0).or_default().insert(block));
    }
    let best = moves.iter().flatten().min_by_key(|each| (Reverse(takers[&each.0].len()), each.2));
    best.map(|each| &each.0)
}

impl Planner<'_> {
    /// The column of a predicate's list, counted from that of its subject.
    fn list(&self, predicate: &Option<String>) -> usize {
        1 + self.predicates.partition_point(|known| known < predicate)
    }

    /// What makes rows fewer ranks first, and a join of two objects, which can multiply them, last.
    fn moves(&self, progress: &Progress<'_>) -> Vec<(Move, Item, usize)> {
        let Progress { block, equalities, bound, opened, .. } = progress;
        let column = |part: &Part| match part {
            Part::Variable(name) => bound.get(name).copied(),
            Part::Constant(_) => None,
        };
        let mut moves = Vec::new();
        for (index, equality) in equalities.iter().enumerate() {
            moves.push((Move::Test(equality.clone()), Item::Equality(index), 0));
        }
        for (index, test) in block.tests.iter().enumerate() {
            if test.variables.iter().all(|name| bound.contains_key(name)) {
                let test = test.test(|name| bound.get(name).copied().map(at));
                moves.push((Move::Test(test), Item::Test(index), 1));
            }
        }
        for (index, triple) in block.triples.iter().enumerate() {
            let mut add =
                |choice: Move, rank: usize| moves.push((choice, Item::Triple(index), rank));
            if opened.is_empty() {
                let size =
                    block.triples.iter().filter(|other| other.subject == triple.subject).count();
                match &triple.subject {
                    Part::Constant(subject) => add(Move::Start(Feature::Is(subject.clone())), 0),
                    Part::Variable(_) => add(Move::Start(triple.feature()), usize::MAX - size),
                }
            } else if let Some(subject) = opened.get(&triple.subject) {
                let list = subject + self.list(&triple.predicate);
                match (&triple.rest[..], column(&triple.rest[0])) {
                    ([Part::Constant(object)], _) => {
                        add(Move::Test(array_has(at(list), lit(object))), 0)
                    }
                    ([_], Some(object)) => add(Move::Test(array_has(at(list), at(object))), 0),
                    _ => add(Move::Unnest(list, triple.predicate.clone()), 2),
                }
            } else if let Some(subject) = column(&triple.subject) {
                add(Move::Follow(subject), 3);
            } else {
                for (position, known) in triple
                    .rest
                    .iter()
                    .enumerate()
                    .filter_map(|(at, part)| Some((at, column(part)?)))
                {
                    let is_subject = opened.values().any(|&subject| subject == known);
                    add(
                        Move::Meet(known, triple.predicate.clone(), position),
                        if is_subject { 4 } else { 5 },
                    );
                }
            }
        }
        moves
    }

    fn make(&mut self, choice: &Move, mut node: Id, movers: &mut [(Progress<'_>, Item)]) -> Id {
        let columns = match choice {
            Move::Test(test) => {
                self.dag.push(&mut node, Op::Filter(test.clone()));
                Vec::new()
            }
            Move::Unnest(list, predicate) => self.unnest(&mut node, *list, predicate),
            _ => return self.open(choice, node, movers),
        };
        for (progress, item) in movers {
            match *item {
                Item::Equality(index) => drop(progress.equalities.remove(index)),
                Item::Test(index) => drop(progress.block.tests.remove(index)),
                Item::Triple(index) => progress.settle(index, &columns),
            }
        }
        node
    }

    /// Returns the columns that match a triple's `rest`.
    fn unnest(&mut self, node: &mut Id, list: usize, predicate: &Option<String>) -> Vec<usize> {
        let item = self.dag.push(node, Op::Unnest(list));
        match predicate {
            Some(_) => vec![item],
            None => [PAIR_OBJECT, PAIR_PREDICATE]
                .map(|half| self.dag.column(node, half.call([at(item)])))
                .into(),
        }
    }

    /// Reads a star. What all the movers ask of it is done before the join, to make its side small.
    fn open(&mut self, choice: &Move, left: Id, movers: &mut [(Progress<'_>, Item)]) -> Id {
        let mut subjects = Vec::new();
        for (progress, item) in movers.iter_mut() {
            // Of triples with one predicate, the first is settled here, and that must be the join's.
            if let Item::Triple(index) = *item {
                progress.block.triples[..=index].rotate_right(1);
                subjects.push(progress.block.triples[0].subject.clone());
            }
        }
        let features = movers.iter().zip(&subjects).map(|((progress, _), subject)| {
            let own = progress.block.triples.iter().filter(|triple| triple.subject == *subject);
            let name = if let Part::Constant(name) = subject {
                Some(Feature::Is(name.clone()))
            } else {
                None
            };
            own.map(Triple::feature).chain(name).collect::<BTreeSet<_>>()
        });
        let common = features.reduce(|a, b| &a & &b).unwrap_or_default();

        let mut star = self.dag.add(Op::Subjects(self.predicates.len()), &[]);
        let mut settled = BTreeMap::new();
        let tests = common.iter().map(|feature| match feature {
            Feature::Is(subject) => at(0).eq(lit(subject)),
            Feature::Has(predicate, object) => array_has(at(self.list(predicate)), lit(object)),
            Feature::Any(predicate) => at(self.list(predicate)).is_not_null(),
        });
        if let Some(test) = tests.reduce(Expr::and) {
            self.dag.push(&mut star, Op::Filter(test));
        }
        let offset = if let Move::Start(_) = choice { 0 } else { self.dag.width(left) };
        for feature in &common {
            let columns = match feature {
                Feature::Any(predicate) => self.unnest(&mut star, self.list(predicate), predicate),
                _ => Vec::new(),
            };
            settled
                .insert(feature, columns.iter().map(|column| offset + column).collect::<Vec<_>>());
        }
        let key = match choice {
            Move::Follow(known) => Some(at(*known).eq(at(offset))),
            Move::Meet(known, predicate, position) => {
                Some(at(*known).eq(at(settled[&Feature::Any(predicate.clone())][*position])))
            }
            _ => None,
        };
        for ((progress, _), subject) in movers.iter_mut().zip(subjects) {
            if !matches!(common.first(), Some(Feature::Is(_))) {
                progress.bind(&subject, offset);
            }
            for (feature, columns) in &settled {
                let mut triples = progress.block.triples.iter();
                if let Some(index) =
                    triples.position(|each| each.subject == subject && each.feature() == **feature)
                {
                    progress.settle(index, columns);
                }
            }
            progress.equalities.retain(|equality| Some(equality) != key.as_ref());
            progress.opened.insert(subject, offset);
        }
        key.map_or(star, |key| self.dag.add(Op::Join(JoinType::Inner, vec![key]), &[left, star]))
    }
}

impl Progress<'_> {
    /// Is done with a triple, whose `rest` is in these columns or has been tested.
    fn settle(&mut self, index: usize, columns: &[usize]) {
        let triple = self.block.triples.remove(index);
        triple.rest.iter().zip(columns).for_each(|(part, &column)| self.bind(part, column));
    }

    fn bind(&mut self, part: &Part, column: usize) {
        match part {
            Part::Constant(term) => self.equalities.push(at(column).eq(lit(term))),
            Part::Variable(name) => match self.bound.get(name) {
                Some(&known) => self.equalities.push(at(known).eq(at(column))),
                None => _ = self.bound.insert(name.clone(), column),
            },
        }
    }
}
