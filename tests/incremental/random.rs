//! Random changes to the sources of random mappings. After each, the incremental graph equals a full build's.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use table2graph_engine::Error;

use super::comparable;
use crate::model::case::{Case, Row, csv_file, parquet_file};
use crate::support::*;

const RULES: [&str; 9] = ["first", "last", "min", "max", "sum", "count", "list", "set", "fail"];
const POLICIES: [&str; 4] = ["drop", "create", "keep", "fail"];
const STEPS: usize = 6;

struct Scenario {
    case: Case,
    project: Project,
    rng: StdRng,
    skips_bad_rows: bool,
    /// What follows the mappings.
    more: &'static str,
}

impl Scenario {
    /// The seed decides one rule and one policy, so that few rounds have them all.
    fn new(seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut case = Case::random(&mut rng);
        // With few mappings, fewer sets need their source read in full for another's sake.
        case.mappings.truncate(rng.random_range(3..7));
        let (rule, policy) = (RULES[seed as usize % 9], POLICIES[seed as usize % 4]);
        for mapping in case.mappings.iter_mut().filter(|_| seed % 3 != 2 || rule == "fail") {
            mapping.dangling = policy;
            if policy == "fail" && !mapping.ends.is_empty() {
                mapping.source = 0;
            }
        }
        let mappings = &case.mappings;
        case.rules.retain(|&(label, property, _)| {
            let index = usize::from(property == "text");
            mappings.iter().any(|each| each.label == label && each.properties[index].is_some())
        });
        case.rules.iter_mut().filter(|each| each.1 == "num").take(2).for_each(|each| each.2 = rule);
        let link = r#"<Link label="L" max_pairs="3"><From label="A">k0</From><To label="B">k1</To></Link>"#;
        let more = if rng.random_bool(0.3) { link } else { "" };
        let mut scenario = Self {
            case,
            project: Project::empty(),
            skips_bad_rows: rng.random_bool(0.3),
            more,
            rng,
        };
        scenario.write_mapping();
        for name in ["t/500.csv", "p/500.parquet"] {
            scenario.write_rows(name);
        }
        scenario
    }

    fn write_mapping(&self) {
        let on_error = if self.skips_bad_rows { "skip" } else { "fail" };
        let xml = self
            .case
            .xml()
            .replace(r#" dangling="drop""#, r#" dangling="drop" from_cardinality="(1,2)""#);
        let text = format!(
            r#"<Mappings version="1"><Source name="t" path="t" on_error="{on_error}"><Column name="n" type="int"/></Source>
            <Source name="p" path="p"/>{xml}{}</Mappings>"#,
            self.more
        );
        self.project.write("m.xml", text);
    }

    fn write_rows(&mut self, name: &str) {
        let rng = &mut self.rng;
        let is_strict = self.case.rules.iter().any(|rule| rule.2 == "fail")
            || self
                .case
                .mappings
                .iter()
                .any(|each| each.dangling == "fail" && !each.ends.is_empty());
        let count = rng.random_range(1..12);
        let mut rows = Vec::from_iter((0..count).map(|_| Row::random(rng)));
        for row in &mut rows {
            let key = Some(rng.random_range(1..40).to_string());
            if is_strict && rng.random_bool(0.97) {
                // Every key of such a row is the same, so its values agree and its edges have their ends.
                let n = key.as_ref().map(|key| key.parse().unwrap());
                *row = Row { a: key.clone(), b: key.clone(), n, tags: key };
            } else if rng.random() {
                row.a = key;
            }
        }
        let mut bytes = if name.starts_with('t') { csv_file(&rows) } else { parquet_file(&rows) };
        if name.starts_with('t') && self.skips_bad_rows && rng.random() {
            bytes.extend(b"1,2,many,x\n");
        }
        self.project.write(name, bytes);
    }

    /// Returns what it did.
    fn change(&mut self, step: usize) -> String {
        let (folder, extension) = *[("t", "csv"), ("p", "parquet")].choose(&mut self.rng).unwrap();
        let files = self.project.files_in(folder);
        let existing = format!("{folder}/{}", files.iter().choose(&mut self.rng).unwrap());
        let name = match self.rng.random_range(0..12) {
            0 => return "nothing".into(),
            1 if files.len() > 1 => {
                std::fs::remove_file(self.project.path(&existing)).unwrap();
                return format!("removed {existing}");
            }
            2 => {
                let index = self.rng.random_range(0..self.case.mappings.len());
                let mapping = &mut self.case.mappings[index];
                mapping.source = 1 - mapping.source;
                self.write_mapping();
                return format!("gave mapping {index} the other source");
            }
            3 | 4 => existing,
            5 => format!("{folder}/{}.{extension}", 499 - step),
            _ => format!("{folder}/{}.{extension}", 501 + step),
        };
        self.write_rows(&name);
        format!("wrote {name}")
    }
}

#[test]
fn after_random_changes_the_graph_equals_a_full_build_under_every_rule_and_policy() {
    let mut extended = BTreeSet::new();
    let mut actions = BTreeSet::new();
    for seed in seeds(36) {
        let mut scenario = Scenario::new(seed);
        let mut log = Vec::new();
        for step in 0..STEPS {
            let Scenario { project, case, .. } = &scenario;
            let build = project.builder().incremental(true).keep(seed as usize % 2);
            let build = match seed % 10 {
                0 => build.cluster(SHARED.url()),
                1 => build.threads(3).memory_limit(1),
                _ => build.threads(1),
            };
            let found = build.run(project.path("graph"));
            let expected = project.builder().threads(1).overwrite(true).run(project.path("full"));
            let context = || {
                format!(
                    "seed {seed}, {log:?}\n{}",
                    std::fs::read_to_string(project.path("m.xml")).unwrap()
                )
            };
            match (found, expected) {
                (Ok(graph), Ok(_)) => {
                    let updates = graph.stats().incremental.unwrap();
                    let [found, expected] =
                        ["graph", "full"].map(|name| comparable(project.built_at(name)));
                    assert_eq!(found, expected, "{updates:?}\n{}", context());
                    for (label, update) in updates {
                        let rules = case
                            .rules
                            .iter()
                            .filter(|rule| rule.0 == label)
                            .map(|rule| ("rule", rule.2));
                        let edges = case
                            .mappings
                            .iter()
                            .filter(|each| each.label == label && !each.ends.is_empty());
                        let kinds = rules.chain(edges.map(|each| ("dangling", each.dangling)));
                        extended.extend(kinds.filter(|_| update.action == "extended"));
                        actions.insert(update.action);
                    }
                }
                // Where several labels fail, any may be the first to say so.
                (Err(Error::Data(_)), Err(Error::Data(_))) => {}
                other => panic!("{other:?}\n{}", context()),
            }
            log.push(scenario.change(step));
        }
    }
    assert_eq!(
        (extended.len(), actions.len()),
        (RULES.len() + POLICIES.len(), 3),
        "only {extended:?} were extended"
    );
}
