//! Decides which of the mixture's classes are matches, and which only look alike.
//!
//! Mistakes are a minority, and mostly independent. So a class that contradicts some columns holds matches only
//! as far as the better classes lead one to expect such mistakes. Where no class is free of contradictions,
//! nothing leads one to expect any, and there are no matches.

use super::classes::{AS_GOOD, Classes, ColumnSet, members};
use super::mixture::{ByClass, CLASSES};

/// Between these, the closeness of the best class goes from that of look-alikes to that of matches.
const CREDIBLE_CLOSENESS: [f64; 2] = [0.55, 0.68];
/// There are no matches if the columns in which no class agrees have more of the evidence than this.
const MAX_UNSHARED: f64 = 0.45;
/// A class with less of the best one's agreement has no matches.
const MIN_AGREEMENT: f64 = 0.3;
/// Even a class whose mistakes are to be expected has only this share of matches.
const MAX_DOUBTED_SHARE: f64 = 0.9;
/// One column with at most this share of the evidence may be unreliable, so that any number of matches differ in it.
const MINOR_WEIGHT: f64 = 0.3;
/// Otherwise, the pairs that differ in one column may be this share of the better matches.
const SINGLE_MISTAKES: f64 = 0.5;
/// Mistakes come together so much more often than independent ones would.
const SLACK: f64 = 2.0;
/// So many columns can change together, as an address does, in this share of the matches.
const CHANGED_COLUMNS: u32 = 3;
const CHANGES: f64 = 0.3;
/// A class needs this agreement to be one of changed records, or of relatives.
pub(super) const CLOSE_AGREEMENT: f64 = 0.46;

/// For each class, the share of its pairs that are matches.
pub(super) fn match_shares(classes: &mut Classes<'_>) -> ByClass {
    // If most matches differ in a column, then differing in it and in another is only one mistake.
    let first = Verdict::of(classes);
    let is_unreliable =
        |column: usize| classes.identifying >> column & 1 == 1 && first.mistake_rate(column) > 0.5;
    let unreliable = classes.columns(is_unreliable);
    classes.contradicted.iter_mut().for_each(|columns| *columns &= !unreliable);
    let shares = Verdict::of(classes).shares;

    // Some class is always the best, even where there are no matches.
    let [low, high] = CREDIBLE_CLOSENESS;
    let credibility = ((classes.best_closeness() - low) / (high - low)).clamp(0.0, 1.0);
    let is_mostly_shared = classes.weight(classes.unshared) <= MAX_UNSHARED;
    shares.map(|share| share * credibility * f64::from(is_mostly_shared))
}

/// The verdict on the classes so far.
struct Verdict<'a> {
    classes: &'a Classes<'a>,
    shares: ByClass,
    matches: f64,
}

impl<'a> Verdict<'a> {
    /// Takes the classes with no contradiction first, and then those with one.
    fn of(classes: &'a Classes<'a>) -> Self {
        let mut order = classes.order.clone();
        order.sort_by_key(|&class| classes.contradicted[class].count_ones().min(2));
        let mut verdict = Self { classes, shares: [0.0; CLASSES], matches: 0.0 };
        for class in order {
            verdict.shares[class] = verdict.share_of(class);
            verdict.matches += verdict.shares[class] * classes.mixture.sizes[class];
        }
        verdict
    }

    fn share_of(&self, class: usize) -> f64 {
        let Self { classes, matches, .. } = *self;
        let Classes { agreement, contradicted, roles, .. } = classes;
        let own = contradicted[class];
        let personal = classes.columns(|column| roles[column].is_personal());
        let is_personal = own & personal != 0;
        let same_pairs = classes.pairs(|other| contradicted[other] == own);
        let doubted = |share: f64| share.min(MAX_DOUBTED_SHARE);

        if agreement[class] < MIN_AGREEMENT {
            0.0
        } else if own == 0 {
            if agreement[class] >= AS_GOOD {
                1.0
            } else {
                doubted(matches / classes.mixture.sizes[class])
            }
        } else if is_personal && self.has_relatives(own, personal) {
            0.0
        } else if classes.has_only_moved(class) {
            1.0
        } else if own.count_ones() == 1 {
            let is_minor = !is_personal && classes.weight(own | classes.unshared) <= MINOR_WEIGHT;
            doubted(if is_minor { 1.0 } else { (SINGLE_MISTAKES * matches / same_pairs).powi(2) })
        } else if !is_personal && self.may_have_changed(class) {
            doubted(1.0)
        } else {
            let rate: f64 = members(own).map(|column| self.mistake_rate(column)).product();
            doubted(SLACK * matches * rate / same_pairs)
        }
    }

    /// Whether many close pairs differ in these columns and in both given name and birth date. Then those that
    /// differ in just one of the two are likely to be twins, or a parent and a child of one name.
    fn has_relatives(&self, own: ColumnSet, personal: ColumnSet) -> bool {
        let Classes { agreement, contradicted, .. } = self.classes;
        let relatives = self.classes.pairs(|other| {
            let theirs = contradicted[other];
            theirs & own == own
                && (theirs & personal).count_ones() >= 2
                && agreement[other] >= CLOSE_AGREEMENT
        });
        relatives > CHANGES * self.matches
    }

    /// Whether a class is close and small, and no better one with some of its contradictions has been refused.
    fn may_have_changed(&self, class: usize) -> bool {
        let Classes { agreement, contradicted, .. } = self.classes;
        let own = contradicted[class];
        let kin = self.classes.pairs(|other| {
            contradicted[other] & own == own && agreement[other] >= 0.75 * agreement[class]
        });
        let refused = self.classes.pairs(|other| {
            contradicted[other] & !own == 0
                && agreement[other] > agreement[class]
                && self.shares[other] < 0.5
        });
        own.count_ones() >= CHANGED_COLUMNS
            && agreement[class] >= CLOSE_AGREEMENT
            && kin <= CHANGES * self.matches
            && refused <= 0.05 * self.matches
    }

    /// The share of the matches so far that differ in a column.
    fn mistake_rate(&self, column: usize) -> f64 {
        let mixture = self.classes.mixture;
        let mistakes = (0..CLASSES).map(|class| {
            let shortfall = 1.0 - mixture.closeness(class, column) / self.classes.expected[column];
            if shortfall > 0.4 {
                self.shares[class] * mixture.sizes[class] * shortfall
            } else {
                0.0
            }
        });
        mistakes.sum::<f64>() / self.matches.max(1e-9) + 0.01
    }
}
