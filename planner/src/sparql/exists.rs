//! `EXISTS` as joins. Its pattern is evaluated once, starting from the distinct outer solutions, and
//! each of its solutions carries the one that it came from.

use std::collections::BTreeSet;

use datafusion::functions::expr_fn::coalesce;
use datafusion::logical_expr::lit;
use spargebra::algebra::GraphPattern;
use spargebra::term::TriplePattern;

use super::dag::at;
use super::expression::{SOLUTION, Scalar, boolean};
use super::joins::{Kind, Relation, join, union};
use super::parse::Refusal;
use super::patterns::Translator;

impl<'a> Translator<'a> {
    /// Binds the hidden variables of an expression, which has one for each `EXISTS`.
    pub fn bind_hidden(&mut self, rows: &mut Relation, scalar: &Scalar<'a>) -> Result<(), Refusal> {
        if scalar.variables.iter().any(|name| name == SOLUTION) && rows.find(SOLUTION).is_none() {
            rows.bind(&mut self.dag, SOLUTION, self.context.unique_value(), true);
        }
        for (name, pattern) in &scalar.exists {
            let text = pattern.to_string();
            let mut outer: Vec<String> =
                rows.slots.keys().filter(|name| mentions(&text, name)).cloned().collect();
            // Plain triple patterns see nothing of the outer solutions but through a join.
            let is_plain = matches!(pattern, GraphPattern::Bgp { patterns } if is_one_star(patterns))
                && outer.iter().all(|name| rows.slots[name].is_certain);
            let mut found = if is_plain {
                self.alone(pattern, None)?
            } else {
                let keys = self.add_keys(rows, &outer);
                let seed =
                    only(rows.clone(), &[&outer[..], &keys].concat()).distinct(&mut self.dag);
                outer = keys;
                self.alone(pattern, Some(&seed))?
            };
            found = only(found, &outer).distinct(&mut self.dag);
            found.bind(&mut self.dag, name, boolean(true), true);
            *rows = join(&mut self.dag, Kind::Optional(&[]), rows, &found);
            let mark = coalesce(vec![at(rows.slots[name].column), boolean(false)]);
            rows.bind(&mut self.dag, name, mark, true);
        }
        Ok(())
    }

    /// A join's condition cannot hold a join. So this is the matches, and the left rows that have none.
    pub fn optional_with_exists(
        &mut self,
        mut left: Relation,
        right: &Relation,
        tests: Vec<Scalar<'a>>,
    ) -> Result<Relation, Refusal> {
        let names: Vec<String> = left.slots.keys().cloned().collect();
        let mut keys = self.add_keys(&mut left, &names);
        keys.push(self.context.hidden_name());
        left.bind(&mut self.dag, &keys[keys.len() - 1], lit(""), true);
        let pairs = join(&mut self.dag, Kind::Inner, &left, right);
        let matches = self.filter(pairs, tests)?;
        let domain = BTreeSet::from_iter(keys.clone());
        let others =
            join(&mut self.dag, Kind::Minus(&domain), &left, &only(matches.clone(), &keys));
        Ok(union(&mut self.dag, &[matches, others]))
    }

    /// Copies variables to hidden ones, in which unbound is a value that matches only itself.
    fn add_keys(&mut self, rows: &mut Relation, names: &[String]) -> Vec<String> {
        let key = |name: &String| {
            let key = self.context.hidden_name();
            let slot = rows.slots[name];
            let value = if slot.is_certain {
                at(slot.column)
            } else {
                coalesce(vec![at(slot.column), lit("")])
            };
            rows.bind(&mut self.dag, &key, value, true);
            key
        };
        names.iter().map(key).collect()
    }
}

fn only(mut rows: Relation, names: &[String]) -> Relation {
    rows.slots.retain(|name, _| names.contains(name));
    Relation { order: None, ..rows }
}

/// Several stars might be joined only by way of the outer solutions, and alone be a vast product.
fn is_one_star(patterns: &[TriplePattern]) -> bool {
    patterns.iter().all(|triple| triple.subject == patterns[0].subject)
}

/// Whether a pattern's text names a variable. One that is only inside a string does no harm as a seed.
fn mentions(text: &str, name: &str) -> bool {
    let goes_on = |c: char| c.is_alphanumeric() || c == '_';
    text.split('?')
        .skip(1)
        .any(|rest| rest.strip_prefix(name).is_some_and(|rest| !rest.starts_with(goes_on)))
}
