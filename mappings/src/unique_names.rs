//! Numbers a name that is taken: `name`, `name_2`, `name_3`.

use std::collections::{HashMap, HashSet};

/// The names that are taken so far.
#[derive(Debug)]
pub struct UniqueNames {
    /// Two names that this maps to one text count as the same.
    fold: fn(&str) -> String,
    taken: HashSet<String>,
    /// By stem, the last number that was tried, so that many repeats take linear time.
    last_numbers: HashMap<String, usize>,
}

impl UniqueNames {
    /// `fold` is, for example, `str::to_lowercase` where case does not tell names apart.
    pub fn new(fold: fn(&str) -> String) -> Self {
        Self { fold, taken: HashSet::new(), last_numbers: HashMap::new() }
    }

    /// Whether [`reserve`](Self::reserve) would refuse it.
    pub fn is_taken(&self, name: &str) -> bool {
        self.taken.contains(&(self.fold)(name))
    }

    /// Takes exactly this name. Returns whether it was free.
    pub fn reserve(&mut self, name: &str) -> bool {
        self.taken.insert((self.fold)(name))
    }

    /// Takes the name if it is free, and otherwise the first free one with a number.
    ///
    /// ```
    /// let mut names = table2graph_mappings::UniqueNames::new(str::to_lowercase);
    /// names.reserve("id_2");
    /// assert_eq!(["id", "ID", "id"].map(|name| names.take(name)), ["id", "ID_3", "id_4"]);
    /// ```
    pub fn take(&mut self, stem: &str) -> String {
        let mut name = stem.to_owned();
        while !self.reserve(&name) {
            let number = self.last_numbers.entry((self.fold)(stem)).or_insert(1);
            *number += 1;
            name = format!("{stem}_{number}");
        }
        name
    }
}
