//! How alike two names are.

use super::matcher::Score;
use crate::words::words;

/// Words that add nothing to a name.
const FILLERS: [&str; 24] = [
    "member", "record", "entity", "info", "data", "table", "tbl", "master", "list", "detail",
    "number", "no", "nr", "num", "address", "value", "text", "has", "is", "of", "the", "id", "fk",
    "fkey",
];

/// Groups of names that mean the same, each as its words.
#[derive(Debug, Clone, Default)]
pub(super) struct Synonyms(Vec<Vec<Vec<String>>>);

impl Synonyms {
    /// One group on each line, with commas between its names.
    pub fn read(text: &str) -> Self {
        let group = |line: &str| {
            let names = line.split('#').next().unwrap_or("").split([',', ';', '\t', '=', ':', '|']);
            names.map(words).filter(|name| !name.is_empty()).collect()
        };
        Self(text.split(['\r', '\n']).map(group).collect())
    }

    fn join(&self, a: &[String], b: &[String]) -> bool {
        let has = |group: &[Vec<String>], name: &[String]| {
            group.iter().any(|known| known.concat() == name.concat())
        };
        self.0.iter().any(|group| has(group, a) && has(group, b))
    }
}

/// A name's words without fillers and those of `context`.
pub(super) fn essence(name: &str, context: &[String]) -> Vec<String> {
    let is_known = |word: &String| FILLERS.contains(&word.as_str()) || context.contains(word);
    words(name).into_iter().filter(|word| !is_known(word)).collect()
}

/// `context` is the words of the labels that two properties belong to.
pub(super) fn likeness(a: &str, b: &str, context: &[String], synonyms: &Synonyms) -> Score {
    let digits = |name: &str| name.chars().filter(char::is_ascii_digit).collect::<String>();
    let whole = [a, b].map(words);
    let short = [a, b].map(|name| essence(name, context));
    let either = |test: &dyn Fn(&[String], &[String]) -> bool| {
        [&whole, &short]
            .into_iter()
            .any(|[a, b]| !a.is_empty() && !b.is_empty() && (test(a, b) || test(b, a)))
    };
    let same_words = |a: &[String], b: &[String]| {
        a.len() == b.len()
            && a.iter().all(|own| b.contains(own))
            && b.iter().all(|own| a.contains(own))
    };
    let are_synonyms = |a: &[String], b: &[String]| {
        let alike = |(a, b): (&String, &String)| {
            a == b || synonyms.join(std::slice::from_ref(a), std::slice::from_ref(b))
        };
        synonyms.join(a, b) || a.len() == b.len() && a.iter().zip(b).all(alike)
    };
    let own_ids = |a: &[String], b: &[String]| {
        let ends_as_id = |name: &[String]| {
            name.last().is_some_and(|word| ["id", "no", "nr", "number"].contains(&word.as_str()))
        };
        short.iter().all(Vec::is_empty) && ends_as_id(a) && ends_as_id(b)
    };
    let (value, evidence) = match () {
        () if a.to_lowercase() == b.to_lowercase() => (1.0, "the same name"),
        () if digits(a) != digits(b) => (0.0, ""),
        () if !whole[0].is_empty() && whole[0].concat() == whole[1].concat() => {
            (0.97, "the same words")
        }
        () if either(&|a, b| a.concat() == b.concat() || same_words(a, b)) || either(&own_ids) => {
            (0.9, "the same words, but for those that add nothing")
        }
        () if either(&are_synonyms) => (0.95, "synonyms"),
        () if either(&abbreviates) => (0.8, "one name abbreviates the other"),
        () if whole[0].concat().len() > 5
            && strsim::damerau_levenshtein(&whole[0].concat(), &whole[1].concat()) == 1 =>
        {
            (0.6, "the names differ by a letter")
        }
        () if either(&|a, b| a.iter().all(|word| b.contains(word))) => {
            (0.35, "one name is part of the other")
        }
        () => (0.0, ""),
    };
    Score::new(value, evidence)
}

/// As `lname` does `last_name` or `lastname`, `dept` does `department`, and `dob` does `date_of_birth`.
fn abbreviates(short: &[String], long: &[String]) -> bool {
    let joined = short.concat();
    let whole = long.concat();
    let shortens = |short: &str, long: &str| {
        let mut rest = long.chars();
        let is_vowel = |c: char| "aeiou".contains(c);
        let common = short.chars().zip(long.chars()).take_while(|(a, b)| a == b).count();
        // A start alone must leave much out, or `count` would be `country`.
        let is_start = common >= 3
            && long.starts_with(short)
            && short.len() <= 4
            && long.len() >= short.len() + 3;
        let is_contraction = short.len() >= 3
            && common >= 1
            && !long.starts_with(short)
            && !short.chars().skip(common).any(is_vowel)
            && short.chars().all(|c| rest.any(|own| own == c));
        short == long || is_start || is_contraction
    };
    let initial_and_end = || {
        let mut letters = joined.chars();
        let first = letters.next();
        let end = letters.as_str();
        end.len() >= 4
            && whole.chars().next() == first
            && whole.ends_with(end)
            && whole.len() >= joined.len() + 2
    };
    let initials: String = long.iter().filter_map(|word| word.chars().next()).collect();
    joined.len() < whole.len()
        && (short.len() == long.len()
            && short.iter().zip(long).all(|(short, long)| shortens(short, long))
            || initial_and_end()
            || long.len() >= 3 && joined == initials)
}
