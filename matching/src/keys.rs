//! A record in; the keys of its blocks out: its rare values and words, and pairs of its common ones.
//!
//! Whether something is rare depends only on the profile, so two records that share it treat it alike.

use crate::effort::Effort;
use crate::hashing::{hash_of, mixed};
use crate::profile::{Kind, Profile};
use crate::record::{values_of, words_of};

/// A value or a word is rare if about so many records have it, at most.
const RARE_RECORDS: f32 = 200.0;
/// So many of a record's common values and words are paired, and so many are also keys alone.
const PAIRED_TERMS: usize = 5;
const LONE_TERMS: usize = 2;
const AFFIX_BYTES: usize = 4;

/// Gives one record after another its keys.
pub struct Keys<'a> {
    profile: &'a Profile,
    /// The count in the sample that stands for [`RARE_RECORDS`].
    rare_count: f32,
    chosen: Chosen,
    /// Each is a count and a hash.
    rare_words: Vec<(u8, u64)>,
    common: Vec<(u8, u64)>,
}

struct Chosen {
    keys: Vec<u64>,
    most: usize,
}

impl Chosen {
    fn add(&mut self, key: u64) {
        if self.keys.len() < self.most && !self.keys.contains(&key) {
            self.keys.push(key);
        }
    }
}

impl<'a> Keys<'a> {
    /// For the records of a profile.
    pub fn new(profile: &'a Profile) -> Self {
        let summary = &profile.summary;
        Self {
            profile,
            rare_count: (RARE_RECORDS * summary.sampled as f32 / summary.records.max(1) as f32)
                .max(2.0),
            chosen: Chosen { keys: Vec::new(), most: Effort::of(summary.records).keys },
            rare_words: Vec::new(),
            common: Vec::new(),
        }
    }

    /// Takes the kinds of key in the order of their worth, until it has enough.
    pub fn of(&mut self, record: &str) -> &[u64] {
        self.chosen.keys.clear();
        self.add_rare_values(record);
        self.add_words_and_pairs();
        for (value, column) in values_of(record).zip(&self.profile.summary.columns) {
            if column.kind == Kind::Text && self.chosen.keys.len() < self.chosen.most {
                self.add_parts(value);
            }
        }
        &self.chosen.keys
    }

    /// Also lists the record's rare words, and its common values and words.
    fn add_rare_values(&mut self, record: &str) {
        let Self { profile, rare_count, chosen, rare_words, common } = self;
        rare_words.clear();
        common.clear();
        for (index, (value, column)) in values_of(record).zip(&profile.summary.columns).enumerate()
        {
            if value.is_empty() || column.kind == Kind::Amount {
                continue;
            } else if column.kind == Kind::Text {
                let hash = hash_of(value);
                match profile.value_count(index, hash) {
                    count if count.get() <= *rare_count => chosen.add(hash),
                    count => common.push((count.0, hash)),
                }
                if !value.contains(' ') {
                    continue;
                }
            }
            for hash in words_of(value).map(hash_of) {
                match profile.word_count(hash) {
                    count if count.get() > *rare_count => common.push((count.0, hash)),
                    _ if column.kind == Kind::Neighbours => chosen.add(hash),
                    count => rare_words.push((count.0, hash)),
                }
            }
        }
    }

    /// Rare words and pairs of common terms take turns, the rarest first.
    fn add_words_and_pairs(&mut self) {
        let Self { profile, chosen, rare_words, common, .. } = self;
        common.sort_unstable();
        common.dedup_by_key(|each| each.1);
        common.truncate(PAIRED_TERMS);
        // A word that the sample has once may well be a misspelling, so it goes last.
        rare_words.sort_unstable_by_key(|&(count, hash)| (count.wrapping_sub(1), hash));
        if profile.summary.sampled == profile.summary.records && rare_words.len() > chosen.most / 4
        {
            rare_words.retain(|word| word.0 > 0);
        }
        let mut pairs =
            (1..common.len()).flat_map(|second| (0..second).map(move |first| [first, second]));
        for turn in 0..rare_words.len().max(PAIRED_TERMS * PAIRED_TERMS) {
            if let Some([first, second]) = pairs.next().map(|pair| pair.map(|own| common[own].1)) {
                chosen.add(mixed(first.min(second), first.max(second)));
            }
            if let Some(word) = rare_words.get(turn) {
                chosen.add(word.1);
            }
        }
        common.iter().take(LONE_TERMS).for_each(|each| chosen.add(each.1));
    }

    /// Neighbouring words as one, and the start and the end of each word, which survive a misspelling.
    fn add_parts(&mut self, value: &str) {
        let (mut start, mut previous_start) = (0, None);
        for word in words_of(value) {
            if let Some(from) = previous_start.replace(start) {
                self.chosen.add(hash_of(&value[from..start + word.len()]));
            }
            start += word.len() + 1;
            if word.len() > AFFIX_BYTES {
                self.chosen.add(mixed(hash_of(&word[..word.ceil_char_boundary(AFFIX_BYTES)]), 0));
                self.chosen.add(mixed(
                    hash_of(&word[word.floor_char_boundary(word.len() - AFFIX_BYTES)..]),
                    1,
                ));
            }
        }
    }
}
