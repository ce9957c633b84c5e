//! A bounded sample of distinct texts that does not depend on their order or on partitioning.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

const MAX_TEXTS: usize = 10_000;
/// A longer text is left out, so that a sample fits in a task's report.
const MAX_TEXT_BYTES: usize = 256;

/// The texts with the least hashes.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct TextSample(BTreeMap<u64, String>);

impl TextSample {
    pub fn extend<'a>(&mut self, texts: impl Iterator<Item = &'a str>) {
        for text in texts.filter(|text| text.len() <= MAX_TEXT_BYTES) {
            let hash = xxh3_64(text.as_bytes());
            if self.0.len() < MAX_TEXTS
                || self.0.last_key_value().is_some_and(|last| hash < *last.0)
            {
                self.0.entry(hash).or_insert_with(|| text.to_owned());
            }
            if self.0.len() > MAX_TEXTS {
                self.0.pop_last();
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.extend(other.texts());
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.0.values().map(String::as_str)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_of_parts_is_that_of_the_whole() {
        let texts: Vec<String> =
            (0..3 * MAX_TEXTS).map(|number| (number / 2).to_string()).collect();
        let sample_of = |texts: &[String]| {
            let mut sample = TextSample::default();
            sample.extend(texts.iter().map(String::as_str));
            sample
        };
        let mut parts = sample_of(&texts[7001..]);
        parts.merge(sample_of(&texts[..7001]));
        assert_eq!(parts.0.len(), MAX_TEXTS);
        assert_eq!(parts.0, sample_of(&texts).0);
    }
}
