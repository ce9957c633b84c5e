//! Scores how likely two labels, or two properties, are to mean the same.

use super::names::{Synonyms, essence, likeness};
use super::profile::{LabelProfile, PropertyProfile};
use crate::draft::KEY;
use crate::words::words;

/// How alike two things are, and why.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Score {
    /// From 0 to 1.
    pub value: f64,
    /// For a person to read.
    pub evidence: String,
}

impl Score {
    /// A value outside 0 to 1 is brought within it.
    pub fn new(value: f64, evidence: impl Into<String>) -> Self {
        Self { value: if value > 0.0 { value.min(1.0) } else { 0.0 }, evidence: evidence.into() }
    }

    /// Combines two independent reasons, as 1 − (1 − a)(1 − b).
    fn or(self, other: Self) -> Self {
        let reasons = [&self, &other]
            .into_iter()
            .filter(|each| each.value > 0.0)
            .map(|each| each.evidence.as_str());
        Self::new(
            1.0 - (1.0 - self.value) * (1.0 - other.value),
            reasons.collect::<Vec<_>>().join("; "),
        )
    }
}

/// Two properties that have been matched, with their score.
pub type Pair<'a> = ([&'a PropertyProfile; 2], f64);

/// Decides what matches. Each pair has the earlier mapping's first.
pub trait Matcher: Sync {
    /// Two properties of two labels. They can be matched from 0.5 up, the best first.
    fn properties(&self, labels: [&LabelProfile; 2], properties: [&PropertyProfile; 2]) -> Score;

    /// Two node labels, or two edge labels with the same ends or name, given their matched properties.
    fn labels(&self, labels: [&LabelProfile; 2], pairs: &[Pair<'_>]) -> Score;
}

/// Scores names, properties and the overlap of values.
#[derive(Debug, Clone, Default)]
pub struct DefaultMatcher {
    synonyms: Synonyms,
}

impl DefaultMatcher {
    /// Each line of `synonyms` has names that mean the same, with commas between them. It is UTF-8,
    /// UTF-16 with a byte-order mark, or else Windows-1252.
    pub fn with_synonyms(synonyms: impl AsRef<[u8]>) -> Self {
        let bytes = synonyms.as_ref();
        let encoding = if str::from_utf8(bytes).is_ok() {
            encoding_rs::UTF_8
        } else {
            encoding_rs::WINDOWS_1252
        };
        Self { synonyms: Synonyms::read(&encoding.decode(bytes).0) }
    }

    /// An edge is often named after its ends alone, which says nothing against a match.
    fn edge_names(&self, labels: [&LabelProfile; 2]) -> Score {
        let ends = labels.iter().flat_map(|label| label.ends()).flatten();
        let context: Vec<String> = ends.flat_map(|end| words(end)).collect();
        let direct = likeness(labels[0].name(), labels[1].name(), &context, &self.synonyms);
        match labels.iter().filter(|label| essence(label.name(), &context).is_empty()).count() {
            2 if direct.value < 0.9 => {
                Score::new(0.9, "both are named after their ends, which match")
            }
            1 if direct.value < 0.55 => {
                Score::new(0.55, "one is named after its ends, which match")
            }
            _ => direct,
        }
    }
}

/// A root, since sharing even a fifth of one's values is no accident.
fn overlap([a, b]: [&PropertyProfile; 2]) -> Score {
    let values = a.shared_values(b);
    let words = a.shared_words(b);
    let (share, what) = if values >= words { (values, "values") } else { (words, "words") };
    Score::new(0.95 * share.cbrt(), format!("{:.0}% of {what} are shared", 100.0 * share))
}

impl Matcher for DefaultMatcher {
    fn properties(&self, labels: [&LabelProfile; 2], properties: [&PropertyProfile; 2]) -> Score {
        let context = labels.map(|label| words(label.name())).concat();
        likeness(properties[0].name(), properties[1].name(), &context, &self.synonyms)
            .or(overlap(properties))
    }

    fn labels(&self, labels: [&LabelProfile; 2], pairs: &[Pair<'_>]) -> Score {
        let name = match labels[0].is_edge() {
            true => self.edge_names(labels),
            false => likeness(labels[0].name(), labels[1].name(), &[], &self.synonyms),
        };
        // Nearly every label has an id, so that counts on neither side.
        let counts = |property: &PropertyProfile| {
            !property.is_key() || property.distinctness() > 0.0 && property.name() != KEY
        };
        let counted: Vec<_> = pairs.iter().filter(|pair| pair.0.into_iter().all(counts)).collect();
        let all =
            labels.iter().flat_map(|label| label.properties()).filter(|each| counts(each)).count();
        let share = 2.0 * counted.iter().map(|pair| pair.1).sum::<f64>() / all.max(1) as f64;
        let properties = Score::new(
            0.4 * share,
            format!("{} of their {all} properties match", 2 * counted.len()),
        );

        // A value that many nodes have, such as a country, says little about what they are.
        let telling = pairs
            .iter()
            .filter(|pair| pair.0.iter().all(|each| each.distinctness() > 0.0))
            .map(|([a, b], _)| (overlap([a, b]).value, a.weight_with(b), a.name()));
        let telling: Vec<_> = telling.collect();
        let best = telling.iter().max_by(|a, b| (a.0 * a.1).total_cmp(&(b.0 * b.1)));
        let values = best.map_or_else(Score::default, |(value, weight, name)| {
            let own = labels.iter().map(|label| {
                label.properties().iter().map(PropertyProfile::distinctness).sum::<f64>()
            });
            let mean = telling.iter().map(|each| each.0 * each.1).sum::<f64>()
                / own.fold(f64::MAX, f64::min).max(1.0);
            Score::new(
                0.3 * value * weight + 0.6 * mean,
                format!("they share values, most in `{name}`"),
            )
        });
        name.or(properties).or(values)
    }
}
