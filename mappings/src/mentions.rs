//! The names that a mapping's SQL might use for a source's columns.
//!
//! Reading a source sometimes needs this hint before any SQL can be bound: to tell a header from a
//! title, or to leave alone the columns of a database that nobody asks for.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::link::Link;
use super::model::{MappingKind, MappingSpec};
use super::same_as::{Records, SameAs};
use super::source::{Origin, Source};

/// Names, without their case and the spaces around them. It errs towards too many.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub struct Mentions {
    names: HashSet<String>,
    has_star: bool,
}

impl Mentions {
    /// Whether the name is written somewhere.
    pub fn names(&self, column: &str) -> bool {
        self.names.contains(&column.trim().to_lowercase())
    }

    /// Whether a column of this name may be in use.
    pub fn may_use(&self, column: &str) -> bool {
        self.has_star || self.names("natural") || self.names(column)
    }

    /// Those that links and resolutions use of a label's properties.
    pub(crate) fn of_nodes(links: &[Link], same_as: &[SameAs], label: &str) -> Self {
        let mut mentions = Self::default();
        for side in
            links.iter().flat_map(|link| &link.sides).filter(|side| side.label.as_str() == label)
        {
            side.condition.iter().chain([&side.values]).for_each(|sql| mentions.add(sql));
        }
        let records = same_as
            .iter()
            .flat_map(|each| &each.records)
            .filter(|records| records.label.as_str() == label);
        records.flat_map(Records::expressions).for_each(|sql| mentions.add(sql));
        mentions
    }

    fn add(&mut self, mut sql: &str) {
        let is_word = |c: char| c.is_alphanumeric() || "_.$#@".contains(c);
        while let Some(first) = sql.chars().next() {
            let mut end = first.len_utf8();
            if "'\"`".contains(first) {
                end = 0;
                // A doubled quote closes and opens again.
                while sql[end..].starts_with(first) {
                    end = sql[end + 1..].find(first).map_or(sql.len(), |at| end + at + 2);
                }
                let inner = sql[1..end].strip_suffix(first).unwrap_or("");
                let name = inner.replace(&format!("{first}{first}"), &first.to_string());
                self.names.extend((first != '\'').then(|| name.trim().to_lowercase()));
            } else if is_word(first) {
                end = sql.find(|c| !is_word(c)).unwrap_or(sql.len());
                self.names
                    .extend(sql[..end].split('.').chain([&sql[..end]]).map(str::to_lowercase));
            }
            self.has_star |= first == '*';
            sql = &sql[end..];
        }
    }
}

impl MappingSpec {
    /// Those of the source's own mappings, and of all queries.
    pub fn mentions(&self, source: &Source) -> Mentions {
        let mut mentions = Mentions::default();
        mentions
            .names
            .extend(source.columns.iter().map(|column| column.name.trim().to_lowercase()));
        for mapping in self.mappings.iter().filter(|mapping| mapping.source == source.name) {
            let mut texts = vec![&mapping.key, &mapping.properties, &mapping.condition];
            match &mapping.kind {
                MappingKind::Node { extra_labels, .. } => texts.push(extra_labels),
                MappingKind::Edge { ends, .. } => {
                    ends.iter().for_each(|end| mentions.add(&end.key))
                }
            }
            texts.into_iter().flatten().for_each(|sql| mentions.add(sql));
            for sql in mapping.labels().filter_map(|label| label.label_expression()) {
                mentions.add(&sql);
            }
        }
        for source in &self.sources {
            if let Some(Origin::Query(sql)) = &source.origin {
                mentions.add(sql);
            }
        }
        mentions
    }
}
