//! RDF terms as text, and the functions that SPARQL's plans call on them.

mod aggregate;
mod evaluate;
mod order;
mod pairs;
mod term;
mod time_zones;

pub use aggregate::{EXACT_PART, FLOAT_PART, JOINED, NUMBER_KIND, TOTAL};
pub use evaluate::{EVALUATE, EVALUATE_ANEW, HOLDS, View, now};
pub use order::{ORDER_KEY, RANKED, UNRANKED};
pub use pairs::{OBJECTS, PAIR_OBJECT, PAIR_PREDICATE};
pub use term::{Numeric, Term, XSD};
pub use time_zones::{UNDECIDED, may_have_zone};

use crate::function::Function;

pub(crate) const FUNCTIONS: [Function; 14] = [
    EVALUATE,
    EVALUATE_ANEW,
    HOLDS,
    ORDER_KEY,
    RANKED,
    UNRANKED,
    NUMBER_KIND,
    EXACT_PART,
    FLOAT_PART,
    TOTAL,
    JOINED,
    OBJECTS,
    PAIR_PREDICATE,
    PAIR_OBJECT,
];
