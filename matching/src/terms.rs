//! A record as a TF-IDF vector of its words and trigrams: one for each column, and one for the whole.

use std::ops::Range;

use crate::hashing::{each_trigram, hash_of};
use crate::profile::{Kind, Profile, TRIGRAM_BITS};
use crate::record::{MAX_COLUMNS, values_of, words_of};

/// Words have the slots above those of trigrams.
const FIRST_WORD_SLOT: usize = 1 << TRIGRAM_BITS;
/// In the whole record's vector, a longer value weighs as if it had so many terms. Then none drowns the others.
const FULL_TERMS: f32 = 20.0;

#[derive(Clone, Copy)]
pub(crate) struct Term {
    pub hash: u32,
    slot: u32,
    /// Its inverse document frequency.
    pub weight: f32,
    /// Its weight in the whole record's vector, or 0 if an earlier column has it too.
    pub record_weight: f32,
}

#[derive(Clone, Default)]
pub(crate) struct Value<'a> {
    pub text: &'a str,
    /// Its words come first.
    terms: Range<usize>,
    pub words: usize,
    pub squared_norm: f32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Slot {
    /// The set of columns that have the term.
    pub columns: u32,
    pub record_weight: f32,
}

/// One record at a time.
pub(crate) struct Terms<'a> {
    profile: &'a Profile,
    /// The columns, shortest first.
    order: Vec<usize>,
    /// The weight of a term that no other record has.
    pub ln_records: f32,
    pub record: &'a str,
    pub values: Vec<Value<'a>>,
    pub all: Vec<Term>,
    pub squared_norm: f32,
    slots: Vec<Slot>,
}

impl<'a> Terms<'a> {
    pub fn new(profile: &'a Profile) -> Self {
        let columns = &profile.summary.columns;
        let mut order = Vec::from_iter(0..columns.len().min(MAX_COLUMNS));
        order.sort_by(|&a, &b| columns[a].mean_bytes.total_cmp(&columns[b].mean_bytes));
        Self {
            profile,
            ln_records: (profile.summary.counted + 30.0).ln(),
            record: "",
            values: vec![Value::default(); order.len()],
            order,
            all: Vec::new(),
            squared_norm: 0.0,
            slots: vec![Slot::default(); 2 * FIRST_WORD_SLOT],
        }
    }

    pub fn load(&mut self, record: &'a str) {
        if record == self.record {
            return;
        }
        self.record = record;
        self.all.drain(..).for_each(|term| self.slots[term.slot as usize] = Slot::default());
        let texts = values_of(record).chain(std::iter::repeat(""));
        self.values.iter_mut().zip(texts).for_each(|(value, text)| value.text = text);
        self.squared_norm = 0.0;
        for position in 0..self.order.len() {
            self.load_column(self.order[position]);
        }
    }

    fn load_column(&mut self, column: usize) {
        let Self { profile, ln_records, all, slots, .. } = self;
        let text = self.values[column].text;
        let start = all.len();
        let mut add = |all: &mut Vec<Term>, hash: u32, slot: usize, ln_count: f32| {
            let columns = &mut slots[slot].columns;
            if *columns >> column & 1 == 0 {
                let weight = (*ln_records - ln_count).max(0.05);
                let record_weight = if *columns == 0 { weight } else { 0.0 };
                *columns |= 1 << column;
                all.push(Term { hash, slot: slot as u32, weight, record_weight });
            }
        };
        let kind = profile.summary.columns[column].kind;
        for hash in words_of(text).map(hash_of) {
            let slot = FIRST_WORD_SLOT + (hash >> (64 - TRIGRAM_BITS)) as usize;
            add(all, hash as u32, slot, profile.word_count(hash).ln());
        }
        let words = all.len() - start;
        if kind == Kind::Text {
            each_trigram(text, |hash| {
                let slot = (hash >> (32 - TRIGRAM_BITS)) as usize;
                add(all, hash, slot, profile.trigram_count(slot).ln());
            });
        }
        let count = (all.len() - start).max(1) as f32;
        // A neighbour has no trigrams, and should count like a name that has some.
        let scale = if kind == Kind::Neighbours {
            (6.0 / count).sqrt()
        } else {
            (FULL_TERMS / count).min(1.0).sqrt()
        };
        let mut squared_norm = 0.0;
        for term in &mut all[start..] {
            squared_norm += term.weight * term.weight;
            term.record_weight *= scale;
            slots[term.slot as usize].record_weight += term.record_weight;
            self.squared_norm += term.record_weight * term.record_weight;
        }
        self.values[column] = Value { text, terms: start..all.len(), words, squared_norm };
    }

    pub fn of(&self, column: usize) -> &[Term] {
        &self.all[self.values[column].terms.clone()]
    }

    pub fn words(&self, column: usize) -> &[Term] {
        &self.of(column)[..self.values[column].words]
    }

    /// Where this record has a term of any record.
    pub fn find(&self, term: &Term) -> Slot {
        self.slots[term.slot as usize]
    }
}
