//! Random queries whose result the SQL standard fixes, apart from the order of its rows.
//!
//! Every relation has the columns `a`, `b` and `s`: an integer of many values, one of few, and text.
//! Joins by equality always include `a`, and the others take the table `Few`, so results stay small.

use rand::prelude::*;

pub const LARGE_TABLES: [&str; 4] = ["Narrow1", "Narrow2", "Wide1", "Wide2"];
const COMPARISONS: [&str; 6] = ["=", "<>", "<", "<=", ">", ">="];

pub struct Generator {
    random: StdRng,
    names: usize,
}

impl Generator {
    pub fn query(seed: u64) -> String {
        let mut generator = Self { random: StdRng::seed_from_u64(seed), names: 0 };
        let depth = generator.pick([1, 1, 2, 2, 2, 3]);
        generator.relation(depth)
    }

    fn pick<T, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices.into_iter().nth(self.below(N)).unwrap()
    }

    fn below(&mut self, limit: usize) -> usize {
        self.random.random_range(0..limit)
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("t{}", self.names)
    }

    /// An item of `FROM` that is below a relation of this depth, and its alias.
    fn input(&mut self, depth: usize) -> (String, String) {
        let name = self.name();
        let depth = if self.below(4) == 0 { 0 } else { depth - 1 };
        match depth {
            0 => (format!("{} {name}", self.pick(LARGE_TABLES)), name),
            _ => (format!("({}) {name}", self.relation(depth)), name),
        }
    }

    fn relation(&mut self, depth: usize) -> String {
        let (from, x) = self.input(depth);
        let all = format!("SELECT {x}.a, {x}.b, {x}.s FROM {from}");
        match self.below(16) {
            0..=3 => self.join(depth, &from, &x),
            4..=6 => format!("{all} WHERE {}", self.condition(depth, &x)),
            7 | 8 => self.grouping(&from, &x),
            9 | 10 => format!("SELECT {x}.a, {} AS b, {x}.s FROM {from}", self.window(&x)),
            11 | 12 => {
                let (other, y) = self.input(depth);
                let operator = self.pick(["UNION", "INTERSECT", "EXCEPT"]);
                let all = self.pick(["", " ALL"]);
                let (b, s) = (self.pick(["b", "b % 2", "b * 0"]), self.pick(["s", "'x'", "'x'"]));
                let side = |from, x| format!("SELECT {x}.a, {x}.{b} AS b, {s} AS s FROM {from}");
                format!("{} {operator}{all} {}", side(&from, &x), side(&other, &y))
            }
            13 => {
                let distinct = self.pick(["", "DISTINCT "]);
                let value = self.value(depth, &x);
                format!("SELECT {distinct}{x}.a, {value} AS b, {x}.s FROM {from}")
            }
            14 => {
                let order = self.total_order(&x);
                let limit = self.pick([0, 1, 20, 200]);
                format!("{all} ORDER BY {order} LIMIT {limit} OFFSET {}", self.pick([0, 0, 7]))
            }
            _ => {
                let name = self.name();
                let y = self.name();
                let z = self.name();
                format!(
                    "WITH {name} AS ({all}) SELECT {y}.a, {z}.b, {y}.s FROM {name} {y} \
                     LEFT JOIN {name} {z} ON {y}.a = {z}.a + 1"
                )
            }
        }
    }

    fn join(&mut self, depth: usize, left: &str, x: &str) -> String {
        let kind = self.pick(["INNER", "LEFT", "RIGHT", "FULL"]);
        let comparison = self.pick(COMPARISONS);
        let has_equality = self.below(3) > 0;
        let (right, y) = match has_equality {
            true => self.input(depth),
            false => {
                let name = self.name();
                (format!("Few {name}"), name)
            }
        };
        let [first, second] = self.pick([[left, &right], [&right, left]]);
        let on = |condition: String| format!("{kind} JOIN {second} ON {condition}");
        let mut a = self.pick([format!("{x}.a"), format!("coalesce({x}.a, {y}.a)")]);
        let join = match (has_equality, self.below(6)) {
            (true, 0) => {
                a = "a".into();
                format!("{kind} JOIN {second} USING (a)")
            }
            (true, 1) => on(format!("{x}.a = {y}.a AND {x}.b {comparison} {y}.b")),
            (true, 2) => on(format!("{x}.a IS NOT DISTINCT FROM {y}.a AND {x}.s = {y}.s")),
            (true, 3) => on(format!("{x}.a = {y}.a AND {}", self.predicate(&y))),
            (true, _) => on(format!("{x}.a = {y}.a")),
            (false, 0) => format!("CROSS JOIN {second}"),
            (false, 1) => on(format!("{x}.a = {y}.a OR {x}.b = {y}.b")),
            (false, 2) => on(format!("{x}.a BETWEEN {y}.a - 3 AND {y}.a + 3")),
            (false, 3) => on(self.predicate(x)),
            (false, _) => on(format!("{x}.b {comparison} {y}.b + 2")),
        };
        let filter = match self.below(6) {
            0 => format!(" WHERE {}", self.predicate(x)),
            1 => format!(" WHERE {}", self.predicate(&y)),
            _ => String::new(),
        };
        format!("SELECT {a} AS a, {y}.b, {x}.s FROM {first} {join}{filter}")
    }

    fn predicate(&mut self, x: &str) -> String {
        let comparison = self.pick(COMPARISONS);
        let not = self.pick(["", "NOT "]);
        let n = self.below(6);
        match self.below(8) {
            0 => format!("{x}.{} IS {not}NULL", self.pick(["a", "b", "s"])),
            1 => format!("{x}.b {not}IN ({n}, 3{})", self.pick(["", ", NULL", ", 1, 4, 9"])),
            2 => format!("{x}.s {not}LIKE '{}'", self.pick(["a%", "%b", "_", "%"])),
            3 => format!("{x}.a % 7 {comparison} {x}.b"),
            4 => format!("{x}.a {not}BETWEEN {} AND 150", n * 20),
            5 => format!("{x}.b IS {not}DISTINCT FROM {n}"),
            _ => format!("{x}.b {comparison} {n}"),
        }
    }

    fn condition(&mut self, depth: usize, x: &str) -> String {
        let first = self.subquery_test(depth, x);
        match self.below(8) {
            0 => format!("{first} OR {}", self.predicate(x)),
            1 => format!("{first} AND {}", self.predicate(x)),
            2 => format!("NOT ({first} OR {})", self.predicate(x)),
            3 => format!("{first} {} {}", self.pick(["AND", "OR"]), self.subquery_test(1, x)),
            4 => format!("NOT ({} AND {})", self.predicate(x), self.predicate(x)),
            _ => first,
        }
    }

    fn subquery_test(&mut self, depth: usize, x: &str) -> String {
        let (from, y) = self.input(depth);
        let not = self.pick(["", "NOT "]);
        let comparison = self.pick(COMPARISONS);
        let filter = self.predicate(&y);
        match self.below(7) {
            0 | 1 => format!("{x}.a {not}IN (SELECT {y}.a FROM {from} WHERE {filter})"),
            2 => format!("{x}.a {not}IN (SELECT {y}.a FROM {from} WHERE {y}.a > 90)"),
            3 => format!("{x}.b {not}IN (SELECT {y}.b FROM {from} WHERE {y}.a = {x}.a)"),
            4 => format!("{not}EXISTS (SELECT 1 FROM {from} WHERE {y}.a = {x}.a AND {filter})"),
            5 => format!(
                "{not}EXISTS (SELECT 1 FROM {from} WHERE {y}.a = {x}.a AND {y}.b {comparison} {x}.b)"
            ),
            _ => format!("{x}.b {comparison} {}", self.scalar_subquery(depth, x)),
        }
    }

    fn scalar_subquery(&mut self, depth: usize, x: &str) -> String {
        let (from, y) = self.input(depth);
        let aggregate = self.aggregate(&y);
        let filter = self.predicate(&y);
        let filter = self.pick([filter, format!("{y}.a = {x}.a")]);
        format!("(SELECT {aggregate} FROM {from} WHERE {filter})")
    }

    fn value(&mut self, depth: usize, x: &str) -> String {
        match self.below(6) {
            0 => format!("CASE WHEN {} THEN {x}.b ELSE {x}.a % 5 END", self.predicate(x)),
            1 => format!("coalesce(nullif({x}.b, 2), {x}.a % 3, 7)"),
            2 => format!("{x}.b * 2 - length({x}.s)"),
            _ => self.scalar_subquery(depth, x),
        }
    }

    fn aggregate(&mut self, x: &str) -> String {
        let call = match self.below(7) {
            0 => "count(*)".into(),
            1 => format!("{}(DISTINCT {x}.b)", self.pick(["count", "sum"])),
            _ => format!("{}({x}.b)", self.pick(["count", "sum", "min", "max"])),
        };
        match self.below(4) {
            0 => format!("{call} FILTER (WHERE {})", self.predicate(x)),
            _ => call,
        }
    }

    fn grouping(&mut self, from: &str, x: &str) -> String {
        let groups = self.pick([
            format!("{x}.a, {x}.s"),
            format!("ROLLUP ({x}.a, {x}.s)"),
            format!("CUBE ({x}.s, {x}.a)"),
            format!("GROUPING SETS (({x}.a), ({x}.s), ())"),
            format!("{x}.a, ROLLUP ({x}.s)"),
        ]);
        let mut value = self.aggregate(x);
        if groups.contains('(') && self.below(3) == 0 {
            value += &format!(" + grouping({x}.a, {x}.s)");
        }
        let having = match self.below(4) {
            0 => format!(" HAVING {} > 1", self.aggregate(x)),
            1 => format!(" HAVING {x}.s IS NULL"),
            _ => String::new(),
        };
        format!("SELECT {x}.a, {value} AS b, {x}.s FROM {from} GROUP BY {groups}{having}")
    }

    fn sort_key(&mut self, x: &str, column: &str) -> String {
        let direction = self.pick(["ASC", "DESC"]);
        format!("{x}.{column} {direction} NULLS {}", self.pick(["FIRST", "LAST"]))
    }

    /// Only equal rows tie in it.
    fn total_order(&mut self, x: &str) -> String {
        let columns = self.pick([["a", "b", "s"], ["b", "s", "a"], ["s", "a", "b"]]);
        columns.map(|column| self.sort_key(x, column)).join(", ")
    }

    fn window(&mut self, x: &str) -> String {
        let partition = match self.pick(["", "a", "b", "s"]) {
            "" => String::new(),
            column => format!("PARTITION BY {x}.{column}"),
        };
        let total = self.total_order(x);
        let with_ties = self.sort_key(x, "b");
        let start = self.pick(["UNBOUNDED PRECEDING", "2 PRECEDING", "CURRENT ROW"]);
        let end = self.pick(["CURRENT ROW", "1 FOLLOWING", "UNBOUNDED FOLLOWING"]);
        let rows = format!("ORDER BY {total} ROWS BETWEEN {start} AND {end}");
        let (call, frame) = match self.below(8) {
            0 => (self.pick(["rank()", "dense_rank()"]).into(), format!("ORDER BY {with_ties}")),
            1 => (self.pick(["row_number()", "ntile(3)"]).into(), format!("ORDER BY {total}")),
            2 => (format!("{}({x}.b)", self.pick(["lag", "lead"])), format!("ORDER BY {total}")),
            3 => (format!("{}({x}.b)", self.pick(["first_value", "last_value"])), rows),
            4 => (self.aggregate(x), rows),
            5 => {
                (self.aggregate(x), format!("ORDER BY {with_ties} RANGE BETWEEN {start} AND {end}"))
            }
            6 => (self.aggregate(x), format!("ORDER BY {with_ties}")),
            _ => (self.aggregate(x), String::new()),
        };
        format!("{call} OVER ({partition} {frame})")
    }
}
