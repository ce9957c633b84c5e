//! Property paths, as the pairs of terms that they connect.
//!
//! A path is followed from the terms that its pattern or its neighbours give for one end, so `p*` from
//! one subject does not compute the closure of every subject.

use datafusion::common::JoinType;
use datafusion::logical_expr::lit;
use spargebra::algebra::PropertyPathExpression as Path;

use super::Closure;
use super::dag::{Id, Op, at, unbound};
use super::joins::Relation;
use super::parse::{MAX_DEPTH, Refusal};
use super::patterns::Translator;
use super::stars::{Part, Triple};

const ENDS: [&str; 2] = ["#start", "#end"];
const PREDICATE: &str = "#predicate";

pub(super) struct PathPattern<'a> {
    pub ends: [Part; 2],
    pub path: &'a Path,
}

/// Solutions that a path is joined with.
pub(super) struct Neighbour {
    pub rows: Relation,
    /// Where the values of its variables come from, unless they are predicates.
    pub origin: Origin,
    pub predicates: Vec<String>,
}

/// The empty path leads from a term to itself if the term is in the data, or is written in the pattern.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Origin {
    Data,
    Pattern,
    Unknown,
}

/// A node whose one column has the distinct terms that a path starts from.
#[derive(Clone, Copy)]
struct Starts {
    node: Id,
    origin: Origin,
}

impl<'a> Translator<'a> {
    /// Adds the solutions of some paths to the others of their group.
    pub fn add_paths(
        &mut self,
        mut paths: Vec<PathPattern<'a>>,
        joined: &mut Vec<Neighbour>,
    ) -> Result<(), Refusal> {
        while !paths.is_empty() {
            let ends = (0..paths.len()).flat_map(|path| [(path, 0), (path, 1)]);
            let source = |(path, end): (usize, usize)| match &paths[path].ends[end] {
                Part::Constant(_) => Some((None, path, end)),
                Part::Variable(name) => Some((Some(best_source(name, joined)?), path, end)),
            };
            let (source, index, end) = ends.filter_map(source).min().unwrap_or((None, 0, 0));
            let PathPattern { mut ends, path } = paths.remove(index);
            ends.swap(0, end);
            let starts = match (&ends[0], source) {
                (Part::Constant(term), _) => {
                    let node = self.dag.add(Op::Values(1, vec![vec![Some(term.clone())]]), &[]);
                    Some(Starts { node, origin: Origin::Pattern })
                }
                (Part::Variable(name), Some((origin, neighbour))) => {
                    let rows = &joined[neighbour].rows;
                    Some(Starts {
                        node: self.unique(rows.node, &[rows.slots[name].column]),
                        origin,
                    })
                }
                (Part::Variable(_), None) => None,
            };
            // A term that the pattern has at either end needs no other proof.
            let starts = starts.map(|starts| match ends[1] {
                Part::Constant(_) => Starts { origin: Origin::Pattern, ..starts },
                Part::Variable(_) => starts,
            });
            let pairs = self.pairs(path, starts, end == 1, 0)?;
            let rows = self.bind_ends(pairs, ends);
            joined.push(Neighbour {
                rows,
                origin: origin_after(path, starts),
                predicates: Vec::new(),
            });
        }
        Ok(())
    }

    fn bind_ends(&mut self, mut pairs: Id, ends: [Part; 2]) -> Relation {
        match &ends {
            [_, Part::Constant(term)] => {
                _ = self.dag.push(&mut pairs, Op::Filter(at(1).eq(lit(term))))
            }
            [start, end] if start == end => {
                _ = self.dag.push(&mut pairs, Op::Filter(at(0).eq(at(1))))
            }
            _ => {}
        }
        if let [Part::Constant(_), Part::Constant(_)] = ends {
            pairs = self.unique(pairs, &[0]);
        }
        let variables = ends.into_iter().zip(0..).filter_map(|(end, column)| match end {
            Part::Variable(name) => Some((name, column)),
            Part::Constant(_) => None,
        });
        Relation::certain(pairs, variables)
    }

    /// A node of two columns: the start and the end of each match, from some terms or from any.
    fn pairs(
        &mut self,
        path: &Path,
        starts: Option<Starts>,
        is_reversed: bool,
        depth: usize,
    ) -> Result<Id, Refusal> {
        if depth > MAX_DEPTH {
            return Err(Refusal::too_large("steps in a path", MAX_DEPTH));
        }
        let part = |this: &mut Self, path, starts| this.pairs(path, starts, is_reversed, depth + 1);
        Ok(match path {
            Path::Reverse(inner) => self.pairs(inner, starts, !is_reversed, depth + 1)?,
            Path::NamedNode(predicate) => {
                let rows = self.triples(Some(predicate.as_str()));
                self.ends_of(&rows, starts, is_reversed)
            }
            Path::NegatedPropertySet(excluded) => {
                let mut rows = self.triples(None);
                let predicate = at(rows.slots[PREDICATE].column);
                for other in excluded {
                    self.dag.push(
                        &mut rows.node,
                        Op::Filter(predicate.clone().not_eq(lit(other.as_str()))),
                    );
                }
                self.ends_of(&rows, starts, is_reversed)
            }
            Path::Sequence(first, second) => {
                let [first, second] = if is_reversed { [second, first] } else { [first, second] };
                let left = part(self, first, starts)?;
                let middles =
                    Starts { node: self.unique(left, &[1]), origin: origin_after(first, starts) };
                let right = part(self, second, Some(middles))?;
                let both =
                    self.dag.add(Op::Join(JoinType::Inner, vec![at(1).eq(at(2))]), &[left, right]);
                self.columns(both, &[0, 3])
            }
            Path::Alternative(one, other) => {
                let both = [part(self, one, starts)?, part(self, other, starts)?];
                self.unique_union(both)
            }
            Path::ZeroOrOne(inner) => {
                let both = [self.empty_paths(starts), part(self, inner, starts)?];
                self.unique_union(both)
            }
            Path::OneOrMore(inner) if !may_be_empty(inner) => {
                let steps = part(self, inner, None)?;
                self.closure(steps, starts)
            }
            Path::OneOrMore(inner) | Path::ZeroOrMore(inner) => {
                let steps = part(self, inner, None)?;
                let mut longer = self.closure(steps, starts);
                self.dag.push(&mut longer, Op::Filter(at(0).not_eq(at(1))));
                let empty = self.empty_paths(starts);
                self.dag.add(Op::Union, &[empty, longer])
            }
        })
    }

    /// The triples of one predicate, or of all.
    fn triples(&mut self, predicate: Option<&str>) -> Relation {
        let [subject, object] = ENDS.map(|name| Part::Variable(name.to_owned()));
        let open = predicate.is_none().then(|| Part::Variable(PREDICATE.to_owned()));
        let rest = [object].into_iter().chain(open).collect();
        self.block(
            vec![Triple { subject, predicate: predicate.map(str::to_owned), rest }],
            Vec::new(),
        )
    }

    fn ends_of(&mut self, triples: &Relation, starts: Option<Starts>, is_reversed: bool) -> Id {
        let mut columns = ENDS.map(|name| triples.slots[name].column);
        columns.swap(0, usize::from(is_reversed));
        let pairs = self.columns(triples.node, &columns);
        starts.map_or(pairs, |starts| self.starting_at(pairs, starts.node))
    }

    fn starting_at(&mut self, pairs: Id, starts: Id) -> Id {
        let both = self.dag.add(Op::Join(JoinType::Inner, vec![at(0).eq(at(2))]), &[pairs, starts]);
        self.columns(both, &[0, 1])
    }

    fn empty_paths(&mut self, starts: Option<Starts>) -> Id {
        if let Some(starts) = starts.filter(|starts| starts.origin != Origin::Unknown) {
            return self.columns(starts.node, &[0, 0]);
        }
        let triples = self.triples(None);
        let terms = ENDS.map(|name| self.columns(triples.node, &[triples.slots[name].column]));
        let terms = self.unique_union(terms);
        let pairs = self.columns(terms, &[0, 0]);
        starts.map_or(pairs, |starts| self.starting_at(pairs, starts.node))
    }

    fn closure(&mut self, steps: Id, starts: Option<Starts>) -> Id {
        let Some(starts) = starts else {
            return self.dag.add(Op::Closure(Closure::FromAll), &[steps]);
        };
        let listed = self.dag.add(Op::Project(vec![at(0), unbound()]), &[starts.node]);
        let both = self.dag.add(Op::Union, &[steps, listed]);
        self.dag.add(Op::Closure(Closure::FromListed), &[both])
    }

    fn columns(&mut self, node: Id, columns: &[usize]) -> Id {
        self.dag.add(Op::Project(columns.iter().copied().map(at).collect()), &[node])
    }

    fn unique(&mut self, node: Id, columns: &[usize]) -> Id {
        self.dag.add(Op::Aggregate(columns.to_vec(), Vec::new()), &[node])
    }

    fn unique_union(&mut self, parts: [Id; 2]) -> Id {
        let both = self.dag.add(Op::Union, &parts);
        self.unique(both, &Vec::from_iter(0..self.dag.width(both)))
    }
}

/// The neighbour that best tells a variable's values, if one always binds it.
fn best_source(name: &String, joined: &[Neighbour]) -> Option<(Origin, usize)> {
    let binds = |(_, neighbour): &(usize, &Neighbour)| {
        neighbour.rows.slots.get(name).is_some_and(|slot| slot.is_certain)
    };
    let origin = |(index, neighbour): (usize, &Neighbour)| match neighbour.predicates.contains(name)
    {
        true => (Origin::Unknown, index),
        false => (neighbour.origin, index),
    };
    joined.iter().enumerate().filter(binds).map(origin).min()
}

fn origin_after(path: &Path, starts: Option<Starts>) -> Origin {
    match starts.is_some_and(|starts| starts.origin == Origin::Pattern) && may_be_empty(path) {
        true => Origin::Unknown,
        false => Origin::Data,
    }
}

fn may_be_empty(path: &Path) -> bool {
    match path {
        Path::NamedNode(_) | Path::NegatedPropertySet(_) => false,
        Path::ZeroOrMore(_) | Path::ZeroOrOne(_) => true,
        Path::Reverse(inner) | Path::OneOrMore(inner) => may_be_empty(inner),
        Path::Sequence(one, other) => may_be_empty(other) && may_be_empty(one),
        Path::Alternative(one, other) => may_be_empty(other) || may_be_empty(one),
    }
}
