//! The parts of Cypher that `walk` refuses by name, each with what to do instead.

use super::scanner::Scanner;
use crate::common::failure::Failure;

const READS_ONLY: &str = "a stored graph is only read; change the mapping, and build it again";
const USE_SQL: &str =
    "`walk` takes MATCH, WHERE, RETURN, ORDER BY, SKIP and LIMIT; `sql` can do more";
const ONE_HOP: &str = "write shortestPath((a)-[:TYPE*]->(b)) or allShortestPaths(…)";

/// A phrase comes before those that it starts with.
const PHRASES: [(&str, &str); 26] = [
    ("OPTIONAL MATCH", "use a LEFT JOIN in `sql`"),
    ("WITH", "use a subquery or HAVING in `sql`"),
    ("UNWIND", "use unnest in `sql`"),
    ("UNION", "run the queries one by one, or use `sql`"),
    ("GROUP BY", "leave it out: the items of RETURN that are not aggregates make the groups"),
    ("ANY SHORTEST", ONE_HOP),
    ("ALL SHORTEST", ONE_HOP),
    ("SHORTEST", ONE_HOP),
    ("CALL", "`sql` answers SHOW TABLES and DESCRIBE; there are no procedures or subqueries"),
    ("SHOW", "`sql` answers SHOW TABLES and DESCRIBE"),
    ("SELECT", "that is SQL, which `sql` answers"),
    ("LOAD CSV", READS_ONLY),
    ("DETACH DELETE", READS_ONLY),
    ("CREATE", READS_ONLY),
    ("INSERT", READS_ONLY),
    ("MERGE", READS_ONLY),
    ("DELETE", READS_ONLY),
    ("SET", READS_ONLY),
    ("REMOVE", READS_ONLY),
    ("DROP", READS_ONLY),
    ("FOREACH", READS_ONLY),
    ("EXPLAIN", USE_SQL),
    ("PROFILE", USE_SQL),
    ("USING", USE_SQL),
    ("USE", USE_SQL),
    ("FINISH", USE_SQL),
];

/// The refusal of what the scanner stands at, if that is known by name.
pub fn at(scanner: &Scanner<'_>) -> Option<Failure> {
    let at = scanner.next_at();
    if scanner.sees("$") {
        return Some(refusal(scanner, at, "a parameter", "write its value in the query"));
    }
    let (phrase, help) = PHRASES.iter().find(|(phrase, _)| scanner.clone().keyword(phrase))?;
    Some(refusal(scanner, at, phrase, help))
}

pub fn refusal(scanner: &Scanner<'_>, at: usize, what: &str, help: &str) -> Failure {
    scanner.error_at(at, &format!("`walk` does not support {what}"), help)
}
