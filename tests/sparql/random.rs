//! Random queries over random triples, all in one plan, against pyoxigraph.

use rand::prelude::*;

use super::agreeing_rows;
use crate::support::*;

const QUERIES: usize = 25;

struct Writer(StdRng);

impl Writer {
    fn pick(&mut self, choices: &str) -> String {
        choices.split('|').choose(&mut self.0).unwrap().to_owned()
    }

    fn variable(&mut self) -> String {
        self.pick("?a|?a|?b|?b|?c|?d")
    }

    fn or_variable(&mut self, constants: &str, chance: f64) -> String {
        if self.0.random_bool(chance) { self.pick(constants) } else { self.variable() }
    }

    fn triples(&mut self) -> String {
        let triple = |this: &mut Self| {
            let subject = this.or_variable(":n0|:n1|[]", 0.1);
            format!(
                "{subject} {} {} . ",
                this.or_variable(":p|:q|:r", 0.93),
                this.or_variable(":n2|1|[]", 0.15)
            )
        };
        (0..self.0.random_range(1..4)).map(|_| triple(self)).collect()
    }

    fn test(&mut self, depth: usize) -> String {
        let (a, b) = (self.variable(), self.or_variable(":n1|2", 0.5));
        match self.0.random_range(0..if depth > 0 { 7 } else { 4 }) {
            0 => format!("{}BOUND({a})", self.pick("|!")),
            1 => format!("{a} != {b}"),
            2 => format!("isIRI({a})"),
            3 => format!("{a} + 1 > 2"),
            4 => format!(
                "({}) {} ({})",
                self.test(0),
                if self.0.random() { "&&" } else { "||" },
                self.test(depth - 1)
            ),
            _ => format!(
                "{}EXISTS {{ {} FILTER({}) }}",
                self.pick("|NOT "),
                self.triples(),
                self.test(depth - 1)
            ),
        }
    }

    fn group(&mut self, depth: usize) -> String {
        let mut text = self.triples();
        for _ in 0..self.0.random_range(0..=depth) {
            let inner = self.group(depth - 1);
            let variable = self.variable();
            text += &match self.0.random_range(0..8) {
                0 | 1 => format!("OPTIONAL {inner} "),
                2 => format!("MINUS {inner} "),
                3 => format!("{inner} UNION {} ", self.group(depth - 1)),
                4 => format!("VALUES {variable} {{ :n1 :n2 2 UNDEF }} "),
                5 => format!("{{ SELECT DISTINCT {variable} {inner} }} "),
                6 => {
                    format!("{{ SELECT {variable} (COUNT(*) AS ?n) {inner} GROUP BY {variable} }} ")
                }
                _ => inner,
            };
        }
        let test = self.0.random_bool(0.4).then(|| format!("FILTER({})", self.test(1)));
        format!("{{ {text} {} }}", test.unwrap_or_default())
    }
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn random_queries_in_one_plan_give_what_pyoxigraph_gives() {
    let rounds =
        std::env::var("TABLE2GRAPH_ROUNDS").map_or(2, |rounds| rounds.parse::<u64>().unwrap() / 10);
    for seed in 0..rounds {
        let mut writer = Writer(StdRng::seed_from_u64(seed));
        let nodes = ":n0|:n1|:n2|:n3";
        let triple = |_| {
            format!(
                "{} {} {} .\n",
                writer.pick(nodes),
                writer.pick(":p|:q|:r"),
                writer.pick(&format!("{nodes}|1|2"))
            )
        };
        let data: String = (0..22).map(triple).collect();
        let mut project = Project::empty().file("data.ttl", format!("PREFIX : <e:>\n{data}"));
        for number in 0..QUERIES {
            let query = format!("PREFIX : <e:> SELECT * {}", writer.group(1 + number % 2));
            project = project.file(&format!("rules/{number}.rq"), query);
        }
        let rows = agreeing_rows(&project, "data.ttl", "rules", &[]);
        assert!(rows > QUERIES, "{seed}");
    }
}
