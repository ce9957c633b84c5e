//! A date or a time with a zone is neither equal nor unequal to one without, if they are within 14 hours.
//! The evaluator takes them for unequal, so an equality also calls this function.

use std::str::FromStr;

use oxrdf::Literal;
use oxsdatatypes::{Date, DateTime, GDay, GMonth, GMonthDay, GYear, GYearMonth, Time};

use super::term::Term;

/// The IRI of a function that fails if its first argument cannot be told from one of the others, and
/// is false otherwise.
pub const UNDECIDED: &str = "urn:table2graph:undecided";

/// Whether two values of a type have no order.
type Test = fn(&str, &str) -> bool;

fn test_for(term: Term<'_>) -> Option<(&str, &str, Test)> {
    let Term::Xsd(value, name) = term else { return None };
    let name = name.strip_suffix("Stamp").unwrap_or(name);
    let test: Test = match name {
        "date" => are_unordered::<Date>,
        "dateTime" => are_unordered::<DateTime>,
        "time" => are_unordered::<Time>,
        "gYear" => are_unordered::<GYear>,
        "gYearMonth" => are_unordered::<GYearMonth>,
        "gMonth" => are_unordered::<GMonth>,
        "gMonthDay" => are_unordered::<GMonthDay>,
        "gDay" => are_unordered::<GDay>,
        _ => return None,
    };
    Some((value, name, test))
}

fn are_unordered<T: FromStr + PartialOrd>(one: &str, other: &str) -> bool {
    matches!((T::from_str(one), T::from_str(other)), (Ok(one), Ok(other)) if one.partial_cmp(&other).is_none())
}

/// Whether a term's type can have a time zone.
pub fn may_have_zone(term: Term<'_>) -> bool {
    test_for(term).is_some()
}

pub(super) fn undecided(arguments: &[oxrdf::Term]) -> Option<oxrdf::Term> {
    let mut terms = arguments.iter().map(|term| test_for(term.as_ref().into()));
    let is_undecided = terms.next()?.is_some_and(|(value, name, test)| {
        terms.flatten().any(|(other, other_name, _)| other_name == name && test(value, other))
    });
    (!is_undecided).then(|| Literal::from(false).into())
}
