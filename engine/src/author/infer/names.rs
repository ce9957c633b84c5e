//! What the names of tables and columns suggest about keys.

use table2graph_mappings::singular;
pub(super) use table2graph_mappings::words;

/// Words that end the name of an identifier.
const ID_WORDS: [&str; 13] =
    ["id", "key", "code", "no", "nr", "num", "number", "ref", "fk", "pk", "sk", "uuid", "guid"];
/// Words that tables are named with, but that references to them leave out.
const TABLE_WORDS: [&str; 6] = ["tbl", "table", "dim", "fact", "export", "dataset"];
/// Words that point from a row to the one above it in the same table.
const PARENT_WORDS: [&str; 8] =
    ["parent", "manager", "mgr", "boss", "supervisor", "of", "to", "previous"];

/// A column's name.
pub(super) struct Name {
    /// Its words, without one that marks an identifier and without a table's initials.
    stem: Vec<String>,
    pub is_id: bool,
    /// `up_votes` counts votes, and does not refer to one.
    is_plural: bool,
}

/// How strongly a column's name points to a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Likeness {
    None,
    /// `ship_via` and `shippers`.
    Hint,
    /// `cust_id` and `customers`, or the name of the table's key.
    Near,
    /// `manager_staff_id` and `staff`.
    Role,
    /// `customer_id` and `customers`.
    Same,
}

impl Name {
    pub fn new(name: &str) -> Self {
        let mut stem = words(name);
        let mut is_id = stem.pop_if(|last| ID_WORDS.contains(&last.as_str())).is_some();
        if !is_id && stem.len() > 1 && ["id", "fk"].contains(&stem[0].as_str()) {
            is_id = !stem.remove(0).is_empty();
        }
        if let Some(last) = stem.last_mut().filter(|_| !is_id)
            && let Some(rest) = ["id", "key", "no", "number"]
                .iter()
                .find_map(|end| last.strip_suffix(end))
                .filter(|rest| rest.len() >= 3)
        {
            *last = singular(rest);
            is_id = true;
        }
        if stem.len() > 1 && stem[0].len() <= 2 && !["is", "to"].contains(&stem[0].as_str()) {
            stem.remove(0);
        }
        let is_plural = !is_id
            && stem
                .last()
                .is_some_and(|last| !last.ends_with('s') && name.trim_end().ends_with(['s', 'S']));
        Self { stem, is_id, is_plural }
    }

    /// Whether it is only `id` or the like.
    pub fn is_bare(&self) -> bool {
        self.is_id && self.stem.is_empty()
    }

    pub fn is_like(&self, other: &Name) -> bool {
        !self.stem.is_empty() && self.stem.concat() == other.stem.concat()
    }

    pub fn names_a_parent(&self) -> bool {
        self.stem.last().is_some_and(|last| PARENT_WORDS.contains(&last.as_str()))
    }

    /// How it points to a table, and to that table's `key` if one is given.
    pub fn likeness(&self, table: &str, key: Option<&Name>) -> Likeness {
        let mut table = words(table);
        if table.iter().any(|word| !TABLE_WORDS.contains(&word.as_str())) {
            table.retain(|word| !TABLE_WORDS.contains(&word.as_str()));
        }
        let whole = table.concat();
        let last = table.last().map_or("", String::as_str);
        let ends_with =
            |name: &str| (0..self.stem.len()).any(|start| self.stem[start..].concat() == name);
        let shortens =
            |word: &String, least: usize| word.len() >= least && whole.starts_with(word.as_str());
        match () {
            () if self.stem.is_empty() || self.is_plural => Likeness::None,
            () if self.stem.concat() == whole => Likeness::Same,
            () if ends_with(&whole) => Likeness::Role,
            () if key.is_some_and(|key| {
                self.is_like(key) || key.is_id && self.is_id && ends_with(&key.stem.concat())
            }) =>
            {
                Likeness::Near
            }
            () if self.is_id && key.is_some_and(Name::is_bare) && ends_with(last) => Likeness::Near,
            () if self.is_id
                && self.stem.last().is_some_and(|word| shortens(word, 3) && table.len() == 1) =>
            {
                Likeness::Near
            }
            () if self.stem.iter().any(|word| shortens(word, 4)) => Likeness::Hint,
            () => Likeness::None,
        }
    }
}
