//! What the user has decided.

use super::Input;
use super::profile::{LabelProfile, PropertyProfile};
use crate::diagnostic::did_you_mean;

/// The threshold, and the matches that are forced or forbidden. A name is `Label` or `Label.property`.
#[derive(Debug, Clone)]
pub struct MatchOverrides {
    /// The least score at which labels merge.
    pub threshold: f64,
    /// Two names, in either order, and whether they must match or must not.
    pub pairs: Vec<([String; 2], bool)>,
    /// A label, and whether its key identifies the same things as that of the label that it matches.
    pub keys: Vec<(String, bool)>,
}

impl Default for MatchOverrides {
    fn default() -> Self {
        Self { threshold: 0.5, pairs: Vec::new(), keys: Vec::new() }
    }
}

fn property_names(label: &LabelProfile) -> impl Iterator<Item = String> {
    label.properties.iter().map(|property| format!("{}.{}", label.name, property.name))
}

impl MatchOverrides {
    /// The error is a cause and a remedy.
    pub fn check(&self, inputs: &[Input]) -> Result<(), (String, String)> {
        if !(0.0..=1.0).contains(&self.threshold) {
            return Err((
                format!("the threshold cannot be {}", self.threshold),
                "give a score from 0 to 1".into(),
            ));
        }
        // Each name, with its input and its kind.
        let all = inputs.iter().enumerate().flat_map(|(input, own)| {
            own.labels.iter().flat_map(move |label| {
                let properties =
                    property_names(label).map(move |name| (name, input, (label.is_edge(), true)));
                [(label.name.clone(), input, (label.is_edge(), false))]
                    .into_iter()
                    .chain(properties)
            })
        });
        let all: Vec<_> = all.collect();
        let named = |name: &str| all.iter().filter(|each| each.0 == name).collect::<Vec<_>>();
        let mut names =
            self.pairs.iter().flat_map(|pair| &pair.0).chain(self.keys.iter().map(|key| &key.0));
        if let Some(name) = names.find(|name| named(name).is_empty()) {
            let help = did_you_mean(name, all.iter().map(|each| &each.0), "the names are");
            return Err((format!("no mapping has the label or property `{name}`"), help));
        }
        for ([a, b], wanted) in &self.pairs {
            if !named(a).iter().any(|a| named(b).iter().any(|b| a.1 != b.1 && a.2 == b.2)) {
                let help = "name two node labels, two edge labels or two properties, from different mappings";
                return Err((format!("`{a}` and `{b}` cannot match"), help.into()));
            } else if self.about([a, b]) != Some(*wanted) {
                return Err((
                    format!("`{a}` and `{b}` are both forced and forbidden to match"),
                    "remove one".into(),
                ));
            }
        }
        Ok(())
    }

    pub(super) fn about(&self, [a, b]: [&str; 2]) -> Option<bool> {
        self.pairs.iter().find(|pair| pair.0 == [a, b] || pair.0 == [b, a]).map(|pair| pair.1)
    }

    /// Properties that must match make their labels match.
    pub(super) fn about_labels(&self, [a, b]: [&LabelProfile; 2]) -> Option<bool> {
        let has = |label, name: &String| property_names(label).any(|own| own == *name);
        let forces = |([x, y], wanted): &([String; 2], bool)| {
            *wanted && (has(a, x) && has(b, y) || has(a, y) && has(b, x))
        };
        self.about([&a.name, &b.name]).or(self.pairs.iter().any(forces).then_some(true))
    }

    pub(super) fn about_keys(&self, labels: [&LabelProfile; 2]) -> Option<bool> {
        self.keys
            .iter()
            .rfind(|key| labels.iter().any(|label| label.name == key.0))
            .map(|key| key.1)
    }

    /// Whether two properties are forced to match, or forbidden to, if either.
    pub(super) fn about_properties(
        &self,
        properties: [(&LabelProfile, &PropertyProfile); 2],
    ) -> Option<bool> {
        let [one, other] =
            properties.map(|(label, property)| format!("{}.{}", label.name, property.name));
        self.about([&one, &other])
    }
}
