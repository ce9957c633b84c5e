//! The URI function, the merge aggregates and the other functions that graph plans call.
//!
//! Every function is stateless and takes its settings as literal arguments, so a plan can refer to
//! it by name alone, as Ballista requires.

mod calendar;
mod checked;
mod function;
mod key;
mod label;
mod lists;
mod marks;
pub mod matching;
mod merge;
mod number;
mod opaque;
mod parse;
mod plain;
mod prefetch;
pub mod rdf;
mod report;
mod similar;
mod text;
mod uri;

use std::sync::Arc;

use datafusion::logical_expr::{AggregateUDF, ScalarUDF};

pub use checked::CHECKED_ARITHMETIC;
pub use function::{BadValue, Function};
pub use key::{HAS_KEY, KEY_TEXT, KEY_VALUE, QUALIFIED_KEY, has_key, key_text};
pub use label::{LABEL, LABEL_IN, MAX_LABEL_BYTES, REJECTS, label_fault, missing_label};
pub use lists::{LABELS, POSITIONS};
pub use marks::{DecimalMark, plain_number, reads_two_ways};
pub use merge::{Count, FLAG, Merge, VALUE, can_merge, sum_type};
pub use number::{AS_NUMBER, TRY_AS_NUMBER, is_exactly_a_float, ordered_number, ordered_numbers};
pub use opaque::OPAQUE;
pub use parse::{PARSE, TYPED_MARK, check_format, parse_text, unmarked, without_markers};
pub use prefetch::{PREFETCH_ROWS, prefetch};
pub use report::{FAIL_IF, SHOW_KEY, STEP};
pub use similar::SIMILAR_PATTERN;
pub use text::{CanonicalWriter, canonical_text, canonical_writer, has_canonical_text, hex};
pub use uri::{EDGE_URI, ROW_URI, URI, URI_TYPE, uri_of};

/// Every scalar function, to register where plans are decoded.
pub fn scalar_functions() -> Vec<Arc<ScalarUDF>> {
    [
        URI,
        EDGE_URI,
        ROW_URI,
        HAS_KEY,
        KEY_TEXT,
        KEY_VALUE,
        LABEL,
        LABEL_IN,
        LABELS,
        POSITIONS,
        AS_NUMBER,
        PARSE,
        FAIL_IF,
        SHOW_KEY,
        STEP,
        QUALIFIED_KEY,
        OPAQUE,
        SIMILAR_PATTERN,
    ]
    .iter()
    .chain(CHECKED_ARITHMETIC.iter().map(|(_, function)| function))
    .chain(&matching::FUNCTIONS)
    .chain(&rdf::FUNCTIONS)
    .map(Function::udf)
    .collect()
}

/// Every aggregate function, to register where plans are decoded.
pub fn aggregate_functions() -> Vec<Arc<AggregateUDF>> {
    Merge::ALL.into_iter().map(Merge::udaf).collect()
}
