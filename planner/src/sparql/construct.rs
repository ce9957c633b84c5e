//! `CONSTRUCT`: solutions in; the distinct, valid triples of a template out.

use std::collections::BTreeMap;

use datafusion::functions::expr_fn::starts_with;
use datafusion::logical_expr::{Expr, lit};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::dag::{Op, at, unbound};
use super::expression::term_text;
use super::joins::Relation;
use super::patterns::{End, Translator};

const COLUMNS: [&str; 3] = ["subject", "predicate", "object"];

impl Translator<'_> {
    pub fn construct(&mut self, mut solutions: Relation, template: &[TriplePattern]) -> End {
        let mut blank_nodes = BTreeMap::new();
        let mut triples = Vec::new();
        for TriplePattern { subject, predicate, object } in template {
            let predicate = match predicate {
                NamedNodePattern::NamedNode(node) => TermPattern::from(node.clone()),
                NamedNodePattern::Variable(variable) => TermPattern::from(variable.clone()),
            };
            triples.push([subject, &predicate, object].map(|term| match term {
                TermPattern::NamedNode(node) => lit(term_text(node)),
                TermPattern::Literal(literal) => lit(term_text(literal)),
                TermPattern::Variable(name) => {
                    solutions.find(name.as_str()).unwrap_or_else(unbound)
                }
                // Each solution has blank nodes of its own.
                TermPattern::BlankNode(label) => {
                    let fresh =
                        || self.dag.column(&mut solutions.node, self.context.fresh("BNODE()"));
                    at(*blank_nodes.entry(label.to_string()).or_insert_with(fresh))
                }
            }));
        }
        let project =
            |triple: [Expr; 3]| self.dag.add(Op::Project(triple.into()), &[solutions.node]);
        let mut parts: Vec<_> = triples.into_iter().map(project).collect();
        if parts.is_empty() {
            parts.push(self.dag.add(Op::Values(COLUMNS.len(), Vec::new()), &[]));
        }
        let mut node = self.dag.add(Op::Union, &parts);
        let is_no_literal = |column: usize| !starts_with(at(column), lit("\""));
        let is_valid = is_no_literal(0)
            .and(is_no_literal(1))
            .and(!starts_with(at(1), lit("_:")))
            .and(at(2).is_not_null());
        self.dag.push(&mut node, Op::Filter(is_valid));
        let names = COLUMNS.map(str::to_owned);
        let triples = Relation::certain(node, names.clone().into_iter().zip(0..));
        (triples.distinct(&mut self.dag), names.into())
    }
}
