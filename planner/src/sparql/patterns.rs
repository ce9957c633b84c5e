//! SPARQL's algebra in; operators out.

use std::collections::BTreeSet;

use datafusion::logical_expr::{Expr, lit};
use spargebra::algebra::{Expression, GraphPattern, OrderExpression};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern, Variable};
use table2graph_udfs::rdf::{ORDER_KEY, now};

use super::Unplanned;
use super::dag::{Dag, Op};
use super::expression::{Context, SOLUTION, Scalar, term_text};
use super::joins::{Kind, Relation, Slot, join, join_all, union};
use super::parse::{MAX_DEPTH, Refusal, SparqlQuery};
use super::paths::{Neighbour, Origin, PathPattern};
use super::stars::{self, Block, Part, Triple};

const MAX_TRIPLES: usize = 500;

/// Inside `EXISTS`, the outer solutions, which every pattern starts from.
pub(super) type Seed<'a> = Option<&'a Relation>;

/// A query's solutions, and the variables that it shows.
pub(super) type End = (Relation, Vec<String>);

#[derive(Default)]
pub(super) struct Translator<'a> {
    pub dag: Dag,
    pub context: Context,
    blocks: Vec<Block<'a>>,
    /// The solutions of the blocks, in the order in which they are met, once they are planned.
    planned: std::vec::IntoIter<Relation>,
    depth: usize,
}

impl<'a> Translator<'a> {
    pub fn all(&mut self, queries: &[&'a SparqlQuery]) -> Result<Vec<End>, Unplanned> {
        self.context.now = now();
        let end = |(index, query): (usize, &'a SparqlQuery)| {
            self.context.base.clone_from(&query.base);
            let rows = self.alone(&query.pattern, None);
            let mut rows = rows.map_err(|why| Unplanned::Refused(index, why))?;
            let mut variables = Vec::new();
            if let Some(template) = &query.template {
                return Ok(self.construct(rows, template));
            } else if query.is_ask {
                self.dag.push(&mut rows.node, Op::Slice(Vec::new(), 0, Some(1)));
                rows.order = None;
            } else {
                query
                    .pattern
                    .on_in_scope_variable(|variable| variables.push(variable.as_str().to_owned()));
            }
            if let Some(order) = &query.star_order {
                variables.sort_by_cached_key(|name| order.iter().position(|used| used == name));
            }
            Ok((rows, variables))
        };
        queries.iter().copied().enumerate().map(end).collect()
    }

    /// A translator for which the blocks that this one met are planned, and their predicates.
    pub fn with_planned_blocks(self) -> (Self, Vec<Option<String>>) {
        let triples = self.blocks.iter().flat_map(|block| &block.triples);
        let predicates: BTreeSet<_> = triples.map(|triple| triple.predicate.clone()).collect();
        let predicates = Vec::from_iter(predicates);
        let mut dag = Dag::default();
        let planned = stars::plan(&mut dag, self.blocks, &predicates).into_iter();
        (Self { dag, planned, ..Self::default() }, predicates)
    }

    pub fn alone(
        &mut self,
        pattern: &'a GraphPattern,
        seed: Seed<'_>,
    ) -> Result<Relation, Refusal> {
        self.pattern(pattern, seed, &mut Vec::new())
    }

    fn pattern(
        &mut self,
        pattern: &'a GraphPattern,
        seed: Seed<'_>,
        tests: &mut Vec<Scalar<'a>>,
    ) -> Result<Relation, Refusal> {
        let mut rows = self.nested(pattern, seed, tests)?;
        rows.slots.remove(SOLUTION);
        Ok(rows)
    }

    /// `tests` will be applied to the result. Those that a block applies itself are taken out.
    fn nested(
        &mut self,
        pattern: &'a GraphPattern,
        seed: Seed<'_>,
        tests: &mut Vec<Scalar<'a>>,
    ) -> Result<Relation, Refusal> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(Refusal::too_large("levels of patterns", MAX_DEPTH));
        }
        let rows = self.operator(pattern, seed, tests);
        self.depth -= 1;
        rows
    }

    fn operator(
        &mut self,
        pattern: &'a GraphPattern,
        seed: Seed<'_>,
        tests: &mut Vec<Scalar<'a>>,
    ) -> Result<Relation, Refusal> {
        use GraphPattern::*;
        let rows = match pattern {
            Bgp { .. } | Path { .. } | Join { .. } => {
                return self.conjunction(pattern, seed, tests);
            }
            Filter { expr, inner } => {
                let mut own = Scalar::conjuncts(expr, &mut self.context)?;
                let rows = self.pattern(inner, seed, &mut own)?;
                return self.filter(rows, own);
            }
            LeftJoin { left, right, expression } => {
                let left = self.pattern(left, seed, tests)?;
                let own = expression.iter().map(|each| Scalar::conjuncts(each, &mut self.context));
                let mut own = own.collect::<Result<Vec<_>, _>>()?.concat();
                let right = self.pattern(right, seed, &mut own)?;
                return match own.iter().all(|test| test.exists.is_empty()) {
                    true => Ok(join(&mut self.dag, Kind::Optional(&own), &left, &right)),
                    false => self.optional_with_exists(left, &right, own),
                };
            }
            Minus { left, right } => {
                let left = self.pattern(left, seed, tests)?;
                let mut domain = BTreeSet::new();
                right.on_in_scope_variable(|variable| {
                    _ = domain.insert(variable.as_str().to_owned())
                });
                let right = self.alone(right, seed)?;
                return Ok(join(&mut self.dag, Kind::Minus(&domain), &left, &right));
            }
            Union { .. } => {
                let parts = operands(pattern, |each| {
                    if let Union { left, right } = each { Some([left, right]) } else { None }
                })?;
                let parts = parts.into_iter().map(|part| self.alone(part, seed));
                let parts = parts.collect::<Result<Vec<_>, _>>()?;
                return Ok(union(&mut self.dag, &parts));
            }
            Extend { inner, variable, expression } => {
                if seed.is_some_and(|seed| seed.slots.contains_key(variable.as_str())) {
                    let feature = format!("BIND to the outer variable {variable} inside EXISTS");
                    return Err(Refusal::unsupported(feature, "compare with FILTER instead"));
                }
                let mut rows = self.nested(inner, seed, tests)?;
                let value = self.value(&mut rows, expression)?;
                let is_certain =
                    matches!(expression, Expression::NamedNode(_) | Expression::Literal(_));
                rows.bind(&mut self.dag, variable.as_str(), value, is_certain);
                return Ok(rows);
            }
            Values { variables, bindings } => self.values(variables, bindings),
            Group { inner, variables, aggregates } => {
                let rows = self.alone(inner, None)?;
                self.group(rows, variables, aggregates)?
            }
            OrderBy { inner, expression } => {
                let rows = self.alone(inner, None)?;
                self.ordered(rows, expression)?
            }
            Project { inner, variables } => {
                let mut rows = self.alone(inner, None)?;
                rows.slots.retain(|name, _| variables.iter().any(|each| each.as_str() == name));
                rows.order = rows.order.filter(|_| matches!(**inner, OrderBy { .. }));
                rows
            }
            Distinct { inner } | Reduced { inner } => {
                self.alone(inner, None)?.distinct(&mut self.dag)
            }
            Slice { inner, start, length } => {
                // Sorting by every column makes the choice the same however the plan runs.
                let mut rows = self.alone(inner, None)?;
                let by = rows.order.into_iter().chain(rows.columns()).collect();
                self.dag.push(&mut rows.node, Op::Slice(by, *start, *length));
                rows
            }
            Graph { .. } => {
                return Err(Refusal::unsupported("GRAPH", "remove it; all graphs are read as one"));
            }
            Service { .. } => {
                return Err(Refusal::unsupported(
                    "SERVICE",
                    "save the service's data, and give the file",
                ));
            }
        };
        Ok(match seed {
            Some(seed) => join(&mut self.dag, Kind::Inner, seed, &rows),
            None => rows,
        })
    }

    pub fn filter(
        &mut self,
        mut rows: Relation,
        mut tests: Vec<Scalar<'a>>,
    ) -> Result<Relation, Refusal> {
        tests.sort_by_key(|test| !test.exists.is_empty());
        for test in tests {
            self.bind_hidden(&mut rows, &test)?;
            let test = test.test(|name| rows.find(name));
            self.dag.push(&mut rows.node, Op::Filter(test));
        }
        Ok(rows)
    }

    /// The value of an expression in each of the rows.
    pub fn value(
        &mut self,
        rows: &mut Relation,
        expression: &'a Expression,
    ) -> Result<Expr, Refusal> {
        let scalar = Scalar::new(expression, &mut self.context)?;
        self.bind_hidden(rows, &scalar)?;
        Ok(scalar.value(|name| rows.find(name)))
    }

    fn conjunction(
        &mut self,
        pattern: &'a GraphPattern,
        seed: Seed<'_>,
        tests: &mut Vec<Scalar<'a>>,
    ) -> Result<Relation, Refusal> {
        let parts = operands(pattern, |each| {
            if let GraphPattern::Join { left, right } = each { Some([left, right]) } else { None }
        })?;
        let mut triples = Vec::new();
        let mut paths = Vec::new();
        let neighbour = |rows, origin| Neighbour { rows, origin, predicates: Vec::new() };
        // Inside `EXISTS`, an outer value counts as written in the pattern.
        let mut joined = Vec::from_iter(seed.map(|seed| neighbour(seed.clone(), Origin::Pattern)));
        for part in parts {
            match part {
                GraphPattern::Bgp { patterns } => triples.extend(patterns.iter().map(triple)),
                GraphPattern::Path { subject, path, object } => {
                    paths.push(PathPattern { ends: [subject, object].map(term_part), path });
                }
                other => joined.push(neighbour(self.pattern(other, seed, tests)?, Origin::Unknown)),
            }
        }
        if triples.len() > MAX_TRIPLES {
            return Err(Refusal::too_large("triple patterns in a group", MAX_TRIPLES));
        }
        while !triples.is_empty() {
            let triples = take_connected(&mut triples);
            let names: BTreeSet<String> =
                triples.iter().flat_map(Triple::variables).cloned().collect();
            let is_own = |test: &mut Scalar<'_>| {
                !test.is_volatile && test.variables.iter().all(|name| names.contains(name))
            };
            let tests = tests.extract_if(.., is_own).collect();
            let predicates = triples.iter().filter_map(|triple| match triple.rest.get(1)? {
                Part::Variable(name) => Some(name.clone()),
                Part::Constant(_) => None,
            });
            let predicates = predicates.collect();
            joined.push(Neighbour {
                rows: self.block(triples, tests),
                origin: Origin::Data,
                predicates,
            });
        }
        self.add_paths(paths, &mut joined)?;
        Ok(join_all(&mut self.dag, joined.into_iter().map(|each| each.rows).collect()))
    }

    /// The solutions of some connected triples. Until they are planned, an empty table stands in.
    pub fn block(&mut self, triples: Vec<Triple>, tests: Vec<Scalar<'a>>) -> Relation {
        let names: BTreeSet<String> = triples.iter().flat_map(Triple::variables).cloned().collect();
        self.blocks.push(Block { triples, tests });
        self.planned.next().unwrap_or_else(|| {
            let stand_in = self.dag.add(Op::Values(names.len(), Vec::new()), &[]);
            Relation::certain(stand_in, names.into_iter().zip(0..))
        })
    }

    fn values(&mut self, variables: &[Variable], bindings: &[Vec<Option<GroundTerm>>]) -> Relation {
        let text = |term: &GroundTerm| match term {
            GroundTerm::NamedNode(node) => term_text(node),
            GroundTerm::Literal(literal) => term_text(literal),
        };
        let rows =
            bindings.iter().map(|row| row.iter().map(|term| term.as_ref().map(text)).collect());
        let slot = |(column, variable): (usize, &Variable)| {
            let is_certain = bindings.iter().all(|row| row[column].is_some());
            (variable.as_str().to_owned(), Slot { column, is_certain })
        };
        let node = self.dag.add(Op::Values(variables.len(), rows.collect()), &[]);
        Relation { node, slots: variables.iter().enumerate().map(slot).collect(), order: None }
    }

    fn ordered(
        &mut self,
        mut rows: Relation,
        keys: &'a [OrderExpression],
    ) -> Result<Relation, Refusal> {
        let mut directions = String::new();
        let mut values = Vec::new();
        for key in keys {
            let (OrderExpression::Asc(expression) | OrderExpression::Desc(expression)) = key;
            directions.push(if let OrderExpression::Asc(_) = key { '+' } else { '-' });
            values.push(self.value(&mut rows, expression)?);
        }
        let key = ORDER_KEY.call([lit(directions)].into_iter().chain(values));
        rows.order = Some(self.dag.column(&mut rows.node, key));
        Ok(rows)
    }
}

/// The operands of a chain of one operator, in order.
fn operands<'a>(
    pattern: &'a GraphPattern,
    sides: impl Fn(&'a GraphPattern) -> Option<[&'a GraphPattern; 2]>,
) -> Result<Vec<&'a GraphPattern>, Refusal> {
    let mut rest = vec![pattern];
    let mut all = Vec::new();
    while let Some(next) = rest.pop() {
        match sides(next) {
            Some([left, right]) => rest.extend([right, left]),
            None if all.len() == MAX_DEPTH => {
                return Err(Refusal::too_large("patterns in a row", MAX_DEPTH));
            }
            None => all.push(next),
        }
    }
    Ok(all)
}

fn term_part(term: &TermPattern) -> Part {
    match term {
        TermPattern::NamedNode(node) => Part::Constant(term_text(node)),
        TermPattern::Literal(literal) => Part::Constant(term_text(literal)),
        TermPattern::BlankNode(node) => Part::Variable(format!("#{node}")),
        TermPattern::Variable(variable) => Part::Variable(variable.as_str().to_owned()),
    }
}

fn triple(pattern: &TriplePattern) -> Triple {
    let subject = term_part(&pattern.subject);
    let mut rest = vec![term_part(&pattern.object)];
    let predicate = match &pattern.predicate {
        NamedNodePattern::NamedNode(node) => Some(node.as_str().to_owned()),
        NamedNodePattern::Variable(variable) => {
            rest.push(Part::Variable(variable.as_str().to_owned()));
            None
        }
    };
    Triple { subject, predicate, rest }
}

/// Takes out the first triple, and all that its subject or its variables lead to.
fn take_connected(rest: &mut Vec<Triple>) -> Vec<Triple> {
    let mut block = vec![rest.remove(0)];
    let mut next = 0;
    while let Some(known) = block.get(next).cloned() {
        let is_linked = |other: &mut Triple| {
            other.subject == known.subject
                || other.variables().any(|name| known.variables().any(|own| own == name))
        };
        block.extend(rest.extract_if(.., is_linked));
        next += 1;
    }
    block
}
