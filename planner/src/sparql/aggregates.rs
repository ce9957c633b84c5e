//! `GROUP BY` and SPARQL's aggregates, as DataFusion's.
//!
//! An error in any row of a group leaves the aggregate unbound, except in `COUNT` and `SAMPLE`.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_aggregate::expr_fn::{array_agg, count, count_distinct, max, min, sum};
use datafusion::logical_expr::{Case, Expr, Operator, binary_expr, cast, lit};
use spargebra::algebra::{AggregateExpression, AggregateFunction};
use spargebra::term::Variable;
use table2graph_udfs::Merge;
use table2graph_udfs::rdf::{EXACT_PART, FLOAT_PART, JOINED, NUMBER_KIND, RANKED, TOTAL, UNRANKED};

use super::dag::{Op, at, unbound};
use super::joins::{Relation, Slot};
use super::parse::Refusal;
use super::patterns::Translator;

/// The aggregates of one grouping, whose columns follow its keys.
struct Parts {
    keys: Vec<usize>,
    values: Vec<Expr>,
}

impl Parts {
    fn add(&mut self, aggregate: Expr) -> Expr {
        let known = self.values.iter().position(|known| *known == aggregate);
        let position = known.unwrap_or(self.values.len());
        self.values.extend(known.is_none().then_some(aggregate));
        at(self.keys.len() + position)
    }

    fn count(&mut self, aggregate: Expr) -> Expr {
        let parts = [cast(self.add(aggregate), DataType::Utf8), lit("\"^^xsd:integer")];
        parts
            .into_iter()
            .fold(lit("\""), |text, part| binary_expr(text, Operator::StringConcat, part))
    }
}

fn only_if(condition: Expr, value: Expr) -> Expr {
    Expr::Case(Case::new(None, vec![(Box::new(condition), Box::new(value))], None))
}

impl<'a> Translator<'a> {
    pub fn group(
        &mut self,
        mut rows: Relation,
        variables: &[Variable],
        aggregates: &'a [(Variable, AggregateExpression)],
    ) -> Result<Relation, Refusal> {
        let mut parts = Parts { keys: Vec::new(), values: Vec::new() };
        let mut slots = Vec::new();
        for name in variables.iter().map(Variable::as_str) {
            let is_certain = rows.slots.get(name).is_some_and(|slot| slot.is_certain);
            let value = rows.find(name).unwrap_or_else(unbound);
            let key = self.dag.column(&mut rows.node, value);
            let column =
                parts.keys.iter().position(|known| *known == key).unwrap_or(parts.keys.len());
            parts.keys.extend((column == parts.keys.len()).then_some(key));
            slots.push((name.to_owned(), Slot { column, is_certain }));
        }
        let results =
            aggregates.iter().map(|(_, each)| self.aggregate(&mut rows, &mut parts, each));
        let results = results.collect::<Result<Vec<_>, _>>()?;
        let node = self.dag.add(Op::Aggregate(parts.keys, parts.values), &[rows.node]);
        let mut groups = Relation { node, slots: slots.into_iter().collect(), order: None };
        for ((variable, _), value) in aggregates.iter().zip(results) {
            groups.bind(&mut self.dag, variable.as_str(), value, false);
        }
        Ok(groups)
    }

    /// Adds what an aggregate needs to the rows and the parts, and returns its term.
    fn aggregate(
        &mut self,
        rows: &mut Relation,
        parts: &mut Parts,
        aggregate: &'a AggregateExpression,
    ) -> Result<Expr, Refusal> {
        use AggregateFunction::*;
        let (function, value, is_distinct) = match aggregate {
            AggregateExpression::CountSolutions { distinct: false } => {
                return Ok(parts.count(count(lit(1))));
            }
            AggregateExpression::CountSolutions { .. } => {
                let shown = rows.slots.iter().filter(|(name, _)| !name.starts_with('#'));
                let columns = shown.map(|(_, slot)| slot.column).collect();
                let firsts = self.once(rows, columns, lit(""));
                return Ok(parts.count(count(firsts)));
            }
            AggregateExpression::FunctionCall { name, expr, distinct } => {
                (name, self.value(rows, expr)?, *distinct)
            }
        };
        let column = self.dag.column(&mut rows.node, value);
        let all = at(column);
        let used = match function {
            Sum | Avg | GroupConcat { .. } if is_distinct => {
                self.once(rows, [&parts.keys[..], &[column]].concat(), all.clone())
            }
            _ => all.clone(),
        };
        let result = match function {
            Count if is_distinct => return Ok(parts.count(count_distinct(all))),
            Count => return Ok(parts.count(count(all))),
            Sample => return Ok(parts.add(min(all))),
            Min => UNRANKED.call([parts.add(min(RANKED.call([used])))]),
            Max => UNRANKED.call([parts.add(max(RANKED.call([used])))]),
            Sum | Avg => {
                let mut totals = vec![
                    max(NUMBER_KIND.call([all.clone()])),
                    sum(EXACT_PART.call([used.clone()])),
                    Merge::Sum.call([FLOAT_PART.call([used.clone()])]),
                ];
                totals.extend((*function == Avg).then(|| count(used)));
                TOTAL.call(totals.into_iter().map(|total| parts.add(total)))
            }
            GroupConcat { separator } => {
                JOINED.call([lit(separator.as_deref().unwrap_or(" ")), parts.add(array_agg(used))])
            }
            Custom(name) => {
                return Err(Refusal::unsupported(
                    format!("the aggregate {name}"),
                    "use one of SPARQL's own",
                ));
            }
        };
        Ok(only_if(parts.add(count(all)).eq(parts.add(count(lit(1)))), result))
    }

    /// A value in one of the rows that are equal in some columns, and null in the others.
    fn once(&mut self, rows: &mut Relation, columns: Vec<usize>, value: Expr) -> Expr {
        let number = self.dag.push(&mut rows.node, Op::Number(columns));
        at(self.dag.column(&mut rows.node, only_if(at(number).eq(lit(1u64)), value)))
    }
}
