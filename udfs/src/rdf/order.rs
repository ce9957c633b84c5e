//! SPARQL's order of terms, as bytes that sort in the same way.
//!
//! No key is the start of another. So keys can follow one another, and inverting one reverses it.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use oxsdatatypes::{Boolean, Date, DateTime, DayTimeDuration, Decimal, Time};

use super::term::{Numeric, Term};
use crate::function::{Arguments, Function, plain_text};

/// `sparql_order(directions, term…)`: the key of `ORDER BY`. Each direction is `+` or `-`.
pub const ORDER_KEY: Function = Function {
    name: "sparql_order",
    arguments: 2,
    returns: |_| Ok(DataType::Binary),
    kernel: order_key,
};

/// `sparql_ranked(term)`: its key followed by itself, so that the least of these holds the least term.
pub const RANKED: Function = Function {
    name: "sparql_ranked",
    arguments: 1,
    returns: |_| Ok(DataType::Binary),
    kernel: |arguments| {
        let ranked = |term: &str| {
            let mut key = Vec::new();
            write_key(Some(term), &mut key);
            key.push(SEPARATOR);
            key.extend(term.bytes());
            key
        };
        let terms = plain_text(&arguments.array(0)?)?;
        Ok(Arc::new(terms.iter().map(|term| term.map(ranked)).collect::<BinaryArray>()))
    },
};

/// `sparql_unranked(ranked)`: the term again.
pub const UNRANKED: Function = Function {
    name: "sparql_unranked",
    arguments: 1,
    returns: |_| Ok(DataType::Utf8),
    kernel: |arguments| {
        let ranked = arguments.array(0)?;
        let terms = ranked.as_binary::<i32>().iter().map(|ranked| {
            std::str::from_utf8(ranked?.rsplit(|&byte| byte == SEPARATOR).next()?).ok()
        });
        Ok(Arc::new(terms.collect::<StringArray>()))
    },
};

/// UTF-8 never has it.
const SEPARATOR: u8 = 0xff;

fn order_key(arguments: &Arguments) -> Result<ArrayRef> {
    let directions = arguments.setting(0)?.unwrap_or_default();
    let columns = arguments.arrays_from(1)?;
    let columns = columns.iter().map(|column| plain_text(column)).collect::<Result<Vec<_>>>()?;
    let key = |row: usize| {
        let mut key = Vec::new();
        for (column, direction) in columns.iter().zip(directions.chars()) {
            let start = key.len();
            write_key(column.is_valid(row).then(|| column.value(row)), &mut key);
            if direction == '-' {
                key[start..].iter_mut().for_each(|byte| *byte = !*byte);
            }
        }
        key
    };
    Ok(Arc::new(BinaryArray::from_iter_values((0..arguments.rows()).map(key))))
}

/// Unbound, blank nodes, IRIs, each kind of literal that has an order of its own, and then the rest.
fn write_key(term: Option<&str>, key: &mut Vec<u8>) {
    let mut texts = |kind: u8, texts: &[&str]| {
        key.push(kind);
        texts.iter().for_each(|text| key.extend(text.bytes().map(|byte| byte + 1).chain([0])));
    };
    match term.map(Term::read) {
        None => texts(0, &[]),
        Some(Term::Blank(label)) => texts(1, &[label]),
        Some(Term::Iri(iri)) => texts(2, &[iri]),
        Some(Term::Xsd(value, name)) => match by_value(value, name) {
            Some((kind, coarse, mut exact)) => {
                exact[0] ^= 0x80;
                key.extend([kind].into_iter().chain(coarse.to_be_bytes()).chain(exact));
            }
            None => texts(9, &[value, if name == "string" { "" } else { name }]),
        },
        Some(Term::Tagged(value, rest) | Term::Other(value, rest)) => texts(9, &[value, rest]),
    }
}

/// A kind, a number's nearest float in an order of bits, and the exact value in two's complement.
fn by_value(value: &str, name: &str) -> Option<(u8, u64, [u8; 16])> {
    let instant = |kind, bytes: [u8; 18]| Some((kind, 0, *bytes.first_chunk()?));
    let near = match (Numeric::of(name), name) {
        (Some(Numeric::Float), _) => value.parse::<f32>().ok()?.into(),
        (Some(_), _) => value.parse::<f64>().ok()? + 0.0,
        (_, "boolean") => {
            return Some((4, bool::from(value.parse::<Boolean>().ok()?).into(), [0; 16]));
        }
        (_, "dateTime" | "dateTimeStamp") => {
            return instant(5, value.parse::<DateTime>().ok()?.to_be_bytes());
        }
        (_, "date") => return instant(6, value.parse::<Date>().ok()?.to_be_bytes()),
        (_, "time") => return instant(7, value.parse::<Time>().ok()?.to_be_bytes()),
        (_, "dayTimeDuration") => {
            return Some((8, 0, value.parse::<DayTimeDuration>().ok()?.to_be_bytes()));
        }
        _ => return None,
    };
    let exact = match Numeric::of(name) <= Some(Numeric::Decimal) {
        true => value.parse::<Decimal>(),
        false => near.to_string().parse(),
    };
    let bits = near.to_bits();
    let coarse = if near.is_sign_negative() { !bits } else { bits | 1 << 63 };
    Some((3, coarse, exact.unwrap_or_default().to_be_bytes()))
}
