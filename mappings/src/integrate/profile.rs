//! What is known of a label and its properties, with a sample of their values that can be compared.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::{Data, Family};
use crate::model::Rule;

const SAMPLE: usize = 4096;
/// Shorter numbers, such as ages and consecutive ids, are shared by chance.
const TELLING_DIGITS: usize = 7;
/// Values this long are not.
const RARE_LENGTH: f64 = 12.0;

/// A node or edge label of one mapping.
#[derive(Debug)]
pub struct LabelProfile {
    pub(super) name: String,
    pub(super) ends: Vec<[String; 2]>,
    /// The key comes first.
    pub(super) properties: Vec<PropertyProfile>,
}

/// A property or a key value of a label.
#[derive(Debug)]
pub struct PropertyProfile {
    pub(super) name: String,
    pub(super) family: Family,
    /// A key value has none.
    pub(super) rule: Option<Rule>,
    pub(super) values: Values,
}

#[derive(Debug, Default)]
pub(super) struct Values {
    pub count: u64,
    /// How many are like IRIs, e-mail addresses or UUIDs, which mean the same everywhere.
    pub global: u64,
    pub has_digits: bool,
    /// Whether a float would change one.
    pub outgrows_floats: bool,
    wholes: Sample,
    words: Sample,
    word_count: u64,
    /// Of them all together.
    length: usize,
}

/// The least hashes of some texts, so that two samples hold the same ones of those that both have.
#[derive(Debug, Default)]
struct Sample(BTreeSet<u64>);

pub(super) fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// A value without its case, spaces and punctuation.
pub(super) fn normalized(value: &str) -> String {
    value.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl Sample {
    fn add(&mut self, text: &str) {
        let hash = hash(text);
        if hash < self.bound() && self.0.insert(hash) && self.0.len() > SAMPLE {
            self.0.pop_last();
        }
    }

    /// It has every hash up to this one.
    fn bound(&self) -> u64 {
        self.0.last().copied().filter(|_| self.0.len() == SAMPLE).unwrap_or(u64::MAX)
    }

    fn distinct(&self) -> f64 {
        self.0.len() as f64 * (u64::MAX as f64 / self.bound() as f64)
    }

    /// How many both have, and how many each has, as far as both know.
    fn compare(&self, other: &Self) -> [f64; 3] {
        let bound = self.bound().min(other.bound());
        let [own, theirs] = [self, other].map(|sample| sample.0.range(..=bound).count());
        [self.0.intersection(&other.0).count(), own, theirs].map(|count| count as f64)
    }
}

impl LabelProfile {
    #[doc(hidden)]
    pub fn new(name: String, ends: Vec<[String; 2]>, properties: Vec<PropertyProfile>) -> Self {
        Self { name, ends, properties }
    }

    /// The label.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The pairs of node labels that it joins. A node label has none.
    pub fn ends(&self) -> &[[String; 2]] {
        &self.ends
    }

    /// Its key values, and then its other properties.
    pub fn properties(&self) -> &[PropertyProfile] {
        &self.properties
    }

    pub(super) fn is_edge(&self) -> bool {
        !self.ends.is_empty()
    }

    pub(super) fn key_len(&self) -> usize {
        self.properties.iter().take_while(|property| property.is_key()).count()
    }

    pub(super) fn measure<D: Data>(&mut self, input: usize, data: &D) -> Result<(), D::Error> {
        let names: Vec<String> = self.properties.iter().map(|each| each.name.clone()).collect();
        data.scan(
            input,
            &self.name,
            &names.iter().map(String::as_str).collect::<Vec<_>>(),
            &mut |row| {
                for (property, values) in self.properties.iter_mut().zip(row) {
                    values.iter().for_each(|value| property.add(value));
                }
            },
        )
    }
}

impl PropertyProfile {
    #[doc(hidden)]
    pub fn new(name: String, family: Family, rule: Option<Rule>) -> Self {
        Self { name, family, rule, values: Values::default() }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it is part of its label's key.
    pub fn is_key(&self) -> bool {
        self.rule.is_none()
    }

    /// The share of the distinct values of the one with fewer that the other has too, whatever their
    /// case and punctuation. Short numbers, dates and times are left out. It is 0 unless two are shared.
    pub fn shared_values(&self, other: &Self) -> f64 {
        let [both, own, theirs] = self.values.wholes.compare(&other.values.wholes);
        if both < 2.0 { 0.0 } else { both / own.min(theirs) }
    }

    /// The share of their distinct words that both have, less if one's values have more words.
    pub fn shared_words(&self, other: &Self) -> f64 {
        let [both, own, theirs] = self.values.words.compare(&other.values.words);
        let [a, b] =
            [self, other].map(|each| each.values.word_count as f64 / each.values.count as f64);
        if both < 5.0 { 0.0 } else { 2.0 * both / (own + theirs) * (a.min(b) / a.max(b)).powi(2) }
    }

    /// How well a value tells its element from others: the distinct values for each value, up to 1.
    pub fn distinctness(&self) -> f64 {
        (self.values.wholes.distinct() / self.values.count.max(1) as f64).min(1.0)
    }

    /// From 0 to 1, how much it says about two labels that they share these values. A few short ones,
    /// such as first names, are found among any great many.
    pub(super) fn weight_with(&self, other: &Self) -> f64 {
        let [a, b] = [self, other].map(|each| each.values.wholes.distinct());
        let length = self.values.length as f64 / self.values.count.max(1) as f64;
        let rarity =
            (a.min(b) / a.max(b).max(1.0)).sqrt().max((length / RARE_LENGTH).powi(2).min(1.0));
        rarity * self.distinctness().min(other.distinctness())
    }

    fn add(&mut self, value: &str) {
        let values = &mut self.values;
        let whole = normalized(value);
        let is_uuid = value.len() == 36
            && whole.len() == 32
            && whole.bytes().all(|byte| byte.is_ascii_hexdigit());
        let is_global = is_uuid
            || !value.contains(' ')
                && (value.contains("://")
                    || value.contains('@')
                    || value.starts_with("urn:")
                    || value.starts_with("_:f"));
        values.count += 1;
        values.length += whole.len();
        values.global += u64::from(is_global);
        values.has_digits |= whole.contains(char::is_numeric);
        values.outgrows_floats |= self.family == Family::Exact
            && !value.parse::<f64>().is_ok_and(|float| float.to_string() == value);
        let least =
            if whole.bytes().all(|byte| byte.is_ascii_digit()) { TELLING_DIGITS } else { 2 };
        if whole.len() < least || !matches!(self.family, Family::Text | Family::Exact) {
            return;
        }
        values.wholes.add(&whole);
        for word in value
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| word.contains(char::is_alphabetic))
        {
            values.word_count += 1;
            values.words.add(&word.to_lowercase());
        }
    }
}
