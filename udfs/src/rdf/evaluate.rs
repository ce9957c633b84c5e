//! A SPARQL expression over columns of terms. Oxigraph's evaluator gives the typing and error rules.
//!
//! That evaluator compiles an expression once only inside a query. So a batch is given to it as the
//! answer of a `SERVICE` in this process, with each distinct row once.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, internal_datafusion_err, internal_err};
use oxrdf::{NamedNode, Variable};
use spareval::{QueryEvaluator, QueryResults, QuerySolutionIter, ServiceHandler};
use spargebra::algebra::GraphPattern;
use spargebra::{Query, SparqlParser};

use super::term::Term;
use super::time_zones::{UNDECIDED, undecided};
use crate::function::{Arguments, Function, VOLATILE, plain_text};

const SERVICE: &str = "urn:table2graph:rows";
const MAX_PARSED: usize = 256;

/// `sparql(expression, base, term…)`: the expression's term, or null for an error. It names its
/// arguments as [`View::variable`] does.
pub const EVALUATE: Function = Function {
    name: "sparql",
    arguments: 2,
    returns: |_| Ok(DataType::Utf8),
    kernel: |arguments| terms(arguments, true),
};

/// The same for an expression that gives another term each time.
pub const EVALUATE_ANEW: Function =
    Function { name: VOLATILE, kernel: |arguments| terms(arguments, false), ..EVALUATE };

/// `sparql_holds(expression, base, term…)`: whether the expression's effective boolean value is true.
pub const HOLDS: Function = Function {
    name: "sparql_holds",
    arguments: 2,
    returns: |_| Ok(DataType::Boolean),
    kernel: |arguments| {
        let (rows, results) = evaluate(arguments, "FILTER", true)?;
        Ok(Arc::new(BooleanArray::from_iter(rows.iter().map(|&row| results[row].is_some()))))
    },
};

/// What an expression sees of an argument. The evaluator would give the value and the type of a
/// number's canonical form, which are not those of `"007"^^xsd:int`.
#[derive(Debug, Clone, Copy)]
pub enum View {
    /// The term.
    Whole,
    /// Its `STR`.
    Value,
    /// Its `DATATYPE`.
    Datatype,
}

impl View {
    /// The variable for this view of the argument at a position.
    pub fn variable(self, position: usize) -> String {
        format!("?{}{position}_", ["v", "str", "type"][self as usize])
    }

    /// This view of a term.
    pub fn of(self, term: Term<'_>) -> Option<oxrdf::Term> {
        match self {
            Self::Whole => Some(term.into()),
            Self::Value => Some(Term::Xsd(term.value()?, "string").into()),
            Self::Datatype => Some(Term::Iri(&term.datatype()?.concat()).into()),
        }
    }
}

/// The present time, as a literal in SPARQL's syntax.
pub fn now() -> String {
    oxrdf::Literal::from(oxsdatatypes::DateTime::now()).to_string()
}

fn terms(arguments: &Arguments, may_reuse: bool) -> Result<ArrayRef> {
    let (rows, results) = evaluate(arguments, "BIND", may_reuse)?;
    Ok(Arc::new(rows.iter().map(|&row| results[row].as_deref()).collect::<StringArray>()))
}

/// For each row the position of its result, and the results.
fn evaluate(
    arguments: &Arguments,
    usage: &str,
    may_reuse: bool,
) -> Result<(Vec<usize>, Vec<Option<String>>)> {
    let columns = arguments.arrays_from(2)?;
    let columns = columns.iter().map(|column| plain_text(column)).collect::<Result<Vec<_>>>()?;
    let cell = |column: &'_ StringArray, row| column.is_valid(row).then_some(row);
    let cells: Vec<Option<&str>> = (0..arguments.rows())
        .flat_map(|row| columns.iter().map(move |column| Some(column.value(cell(column, row)?))))
        .collect();
    let mut seen = HashMap::new();
    let mut distinct = Vec::new();
    let place = |row: usize| {
        let cells = &cells[row * columns.len()..][..columns.len()];
        let mut add = || {
            distinct.push(cells);
            distinct.len() - 1
        };
        if may_reuse { *seen.entry(cells).or_insert_with(add) } else { add() }
    };
    let rows: Vec<usize> = (0..arguments.rows()).map(place).collect();

    let expression = arguments.setting(0)?.unwrap_or_default();
    let views = (0..columns.len())
        .flat_map(|column| [View::Whole, View::Value, View::Datatype].map(|view| (view, column)));
    let views: Vec<_> =
        views.filter(|(view, column)| expression.contains(&view.variable(*column))).collect();
    let names: Vec<String> = views.iter().map(|(view, column)| view.variable(*column)).collect();
    let tuple = |cells: &&[Option<&str>]| {
        views.iter().map(|(view, column)| view.of(Term::read(cells[*column]?))).collect()
    };
    let service = Solutions {
        variables: names.iter().map(|name| Variable::new_unchecked(&name[1..])).collect(),
        tuples: Mutex::new(distinct.iter().map(tuple).collect()),
    };
    let base = arguments.setting(1)?.map_or(String::new(), |base| format!("BASE <{base}>"));
    let value = match usage {
        "FILTER" => format!("IF({expression}\n, true, ?unbound)"),
        _ => format!("{expression}\n"),
    };
    let query = parsed(format!(
        "{base} SELECT ?result {{ SERVICE <{SERVICE}> {{ VALUES ({}) {{}} }} BIND({value} AS ?result) }}",
        names.join(" ")
    ))?;
    let evaluator = QueryEvaluator::new()
        .without_optimizations()
        .with_custom_function(NamedNode::new_unchecked(UNDECIDED), undecided)
        .with_service_handler(NamedNode::new_unchecked(SERVICE), service);
    let failed = |error| internal_datafusion_err!("{error}");
    let nothing = oxrdf::Dataset::new();
    let QueryResults::Solutions(solutions) =
        evaluator.prepare(&query).execute(&nothing).map_err(failed)?
    else {
        return internal_err!("a SELECT without solutions");
    };
    let results = solutions.map(|solution| {
        Ok(solution.map_err(failed)?.get(0).map(|term| Term::from(term.as_ref()).text()))
    });
    let results = results.collect::<Result<Vec<_>>>()?;
    if results.len() != distinct.len() {
        return internal_err!("{} results for {} rows", results.len(), distinct.len());
    }
    Ok((rows, results))
}

/// The parser backtracks, so nested calls can take it longer than a batch takes to evaluate.
fn parsed(text: String) -> Result<Arc<Query>> {
    static PARSED: LazyLock<Mutex<HashMap<String, Arc<Query>>>> = LazyLock::new(Mutex::default);
    let mut known = PARSED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(query) = known.get(&text) {
        return Ok(Arc::clone(query));
    } else if known.len() >= MAX_PARSED {
        known.clear();
    }
    let query = SparqlParser::new().parse_query(&text);
    let query = Arc::new(query.map_err(|error| internal_datafusion_err!("{error} in {text}"))?);
    known.insert(text, Arc::clone(&query));
    Ok(query)
}

struct Solutions {
    variables: Arc<[Variable]>,
    tuples: Mutex<Vec<Vec<Option<oxrdf::Term>>>>,
}

impl ServiceHandler for Solutions {
    type Error = Infallible;

    fn handle(
        &self,
        _: &GraphPattern,
        _: Option<&oxiri::Iri<String>>,
    ) -> Result<QuerySolutionIter<'static>, Infallible> {
        let tuples =
            std::mem::take(&mut *self.tuples.lock().unwrap_or_else(PoisonError::into_inner));
        Ok(QuerySolutionIter::from_tuples(Arc::clone(&self.variables), tuples.into_iter().map(Ok)))
    }
}
