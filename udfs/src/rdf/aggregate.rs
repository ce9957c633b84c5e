//! What goes into and comes out of the ordinary aggregates that compute SPARQL's.
//!
//! A sum has an exact part and a part of floats, so that it does not depend on the order of its terms.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Decimal256Array, Float64Array, Int8Array, StringArray,
};
use datafusion::arrow::datatypes::{
    DataType, Decimal256Type, Float64Type, Int8Type, Int64Type, i256,
};
use datafusion::common::Result;
use oxrdf::Literal;
use oxsdatatypes::{Decimal, Double, Float, Integer};

use super::term::{Numeric, Term};
use crate::function::{Arguments, Function, plain_text};

/// Oxigraph's decimals are whole numbers of this many places.
const SCALE: u8 = 18;
const EXACT: DataType = DataType::Decimal256(76, SCALE as i8);
const NO_NUMBER: i8 = 4;

/// `sparql_number_kind(term)`: its [`Numeric`], or a greater number if it has none. The greatest is a sum's.
pub const NUMBER_KIND: Function = Function {
    name: "sparql_number_kind",
    arguments: 1,
    returns: |_| Ok(DataType::Int8),
    kernel: |arguments| {
        let kinds: Int8Array =
            each(arguments, |term| Some(number(term).map_or(NO_NUMBER, |number| number.0 as i8)))?;
        Ok(Arc::new(kinds))
    },
};

/// `sparql_exact(term)`: an integer or a decimal.
pub const EXACT_PART: Function = Function {
    name: "sparql_exact",
    arguments: 1,
    returns: |_| Ok(EXACT),
    kernel: |arguments| {
        let parts: Decimal256Array = each(arguments, |term| {
            Some(i256::from_i128(i128::from_be_bytes(number(term)?.1.to_be_bytes())))
        })?;
        Ok(Arc::new(parts.with_data_type(EXACT)))
    },
};

/// `sparql_float(term)`: a float or a double.
pub const FLOAT_PART: Function = Function {
    name: "sparql_float",
    arguments: 1,
    returns: |_| Ok(DataType::Float64),
    kernel: |arguments| {
        Ok(Arc::new(each::<_, Float64Array>(arguments, |term| Some(number(term)?.2))?))
    },
};

/// `sparql_total(kind, exact, floats[, count])`: the sum as a term, or with a count the average.
pub const TOTAL: Function =
    Function { name: "sparql_total", arguments: 3, returns: |_| Ok(DataType::Utf8), kernel: total };

/// `sparql_joined(separator, terms)`: their values in order, as one literal. A blank node makes it null.
pub const JOINED: Function = Function {
    name: "sparql_joined",
    arguments: 2,
    returns: |_| Ok(DataType::Utf8),
    kernel: |arguments| {
        let separator = arguments.setting(0)?.unwrap_or_default();
        let lists = arguments.array(1)?;
        let join = |list: Option<ArrayRef>| {
            let terms = list.iter().flat_map(|list| list.as_string::<i32>().iter().flatten());
            let mut values =
                terms.map(|term| Term::read(term).value()).collect::<Option<Vec<_>>>()?;
            values.sort_unstable();
            Some(Term::Xsd(&values.join(separator), "string").text())
        };
        Ok(Arc::new(lists.as_list::<i32>().iter().map(join).collect::<StringArray>()))
    },
};

fn each<T, A: FromIterator<Option<T>>>(
    arguments: &Arguments,
    part: impl Fn(Option<&str>) -> Option<T>,
) -> Result<A> {
    Ok(plain_text(&arguments.array(0)?)?.iter().map(part).collect())
}

/// A number's kind and its two parts, of which one is zero.
fn number(term: Option<&str>) -> Option<(Numeric, Decimal, f64)> {
    let Term::Xsd(value, name) = Term::read(term?) else { return None };
    let kind = Numeric::of(name)?;
    let zero = Decimal::default();
    Some(match kind {
        Numeric::Integer => (kind, value.parse::<Integer>().ok()?.into(), 0.0),
        Numeric::Decimal => (kind, value.parse().ok()?, 0.0),
        Numeric::Float => (kind, zero, value.parse::<Float>().ok()?.into()),
        Numeric::Double => (kind, zero, value.parse::<Double>().ok()?.into()),
    })
}

fn total(arguments: &Arguments) -> Result<ArrayRef> {
    let columns = arguments.arrays_from(0)?;
    let kinds = columns[0].as_primitive::<Int8Type>();
    let exact = columns[1].as_primitive::<Decimal256Type>();
    let floats = columns[2].as_struct().column(0).as_primitive::<Float64Type>();
    let total = |row: usize| -> Option<Literal> {
        if kinds.is_null(row) {
            return Some(Integer::from(0).into());
        }
        let kind = [Numeric::Integer, Numeric::Decimal, Numeric::Float, Numeric::Double]
            .into_iter()
            .nth(kinds.value(row) as usize)?;
        let count = columns.get(3).map(|counts| counts.as_primitive::<Int64Type>().value(row));
        if kind >= Numeric::Float {
            let exact: f64 = format!("{}e-{SCALE}", exact.value(row)).parse().ok()?;
            let total = (exact + floats.value(row)) / count.unwrap_or(1) as f64;
            return Some(match kind {
                Numeric::Float => Float::from(total as f32).into(),
                _ => Double::from(total).into(),
            });
        }
        let total = exact.value(row).checked_div(count.unwrap_or(1).into())?.to_i128()?;
        let total = Decimal::from_be_bytes(total.to_be_bytes());
        match (kind, count) {
            (Numeric::Integer, None) => Integer::try_from(total).ok().map(Into::into),
            _ => Some(total.into()),
        }
    };
    let text = |literal: Literal| Term::from(oxrdf::TermRef::from(&literal)).text();
    Ok(Arc::new((0..arguments.rows()).map(|row| total(row).map(text)).collect::<StringArray>()))
}
