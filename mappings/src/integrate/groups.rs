//! The labels of the result, each a group of the inputs' labels.

use std::collections::BTreeSet;

use super::columns::{self, MergedProperty, common_rule};
use super::matcher::{Matcher, Score};
use super::overrides::MatchOverrides;
use super::profile::LabelProfile;
use super::{Data, Input, Item, Match};
use crate::draft::{Names, RESERVED};
use crate::mentions::Mentions;
use crate::model::{MappingKind, Rule};

pub(super) struct Schema<'a> {
    pub inputs: &'a [Input],
    pub groups: Vec<Group<'a>>,
    pub labels: Names,
    pub overrides: &'a MatchOverrides,
    pub matcher: &'a dyn Matcher,
}

pub(super) struct Group<'a> {
    pub name: String,
    pub members: Vec<Member<'a>>,
    pub columns: Vec<MergedProperty>,
}

pub(super) struct Member<'a> {
    pub input: usize,
    pub label: &'a LabelProfile,
    /// For each of its properties, the group's column.
    pub columns: Vec<usize>,
    /// The first member whose key identifies the same things as its own.
    pub space: usize,
}

/// How well a label fits a group, by way of one of its members.
struct Fit {
    group: usize,
    member: usize,
    is_forced: bool,
    score: Score,
    pairs: Vec<([usize; 2], Score)>,
}

impl Group<'_> {
    /// Whether its members' keys identify different things, and so cannot be its key.
    pub fn needs_surrogate(&self) -> bool {
        self.members.iter().any(|member| member.space > 0)
    }

    /// Whether an element of one member can be the same as one of another.
    pub fn fuses(&self) -> bool {
        self.members.iter().enumerate().any(|(at, member)| member.space < at)
    }

    pub fn free_name(&self, wanted: &str) -> String {
        Names::of(self.columns.iter().map(|column| column.name.as_str()).chain(RESERVED))
            .take(wanted)
    }
}

impl<'a> Schema<'a> {
    pub fn new(
        inputs: &'a [Input],
        overrides: &'a MatchOverrides,
        matcher: &'a dyn Matcher,
    ) -> Self {
        let links = inputs.iter().flat_map(|input| &input.links).map(|link| link.label.as_str());
        let same_as = inputs.iter().flat_map(|input| &input.same_as);
        let resolved = same_as.flat_map(|each| each.labels()).map(|label| label.as_str());
        Self {
            inputs,
            groups: Vec::new(),
            labels: Names::of(links.chain(resolved).chain(["rejects"])),
            overrides,
            matcher,
        }
    }

    /// The group of an input's label, and its member there.
    pub fn find(&self, input: usize, label: &str) -> Option<(&Group<'a>, &Member<'a>)> {
        let mut all = self
            .groups
            .iter()
            .flat_map(|group| group.members.iter().map(move |member| (group, member)));
        all.find(|(_, member)| member.input == input && member.label.name == label)
    }

    /// What a pair of an input's node labels has become.
    pub fn ends(&self, input: usize, ends: [&str; 2]) -> [&str; 2] {
        ends.map(|end| self.find(input, end).map_or("", |found| found.0.name.as_str()))
    }

    /// Merges an input's labels into those of the inputs before it. Nodes go first, and edges follow.
    pub fn add<D: Data>(&mut self, input: usize, data: &D) -> Result<Vec<Match>, D::Error> {
        let mut matches = Vec::new();
        for of_edges in [false, true] {
            let labels =
                self.inputs[input].labels.iter().filter(|label| label.is_edge() == of_edges);
            let mut fits: Vec<_> = labels
                .enumerate()
                .map(|(order, label)| (order, label, self.best_fit(input, label)))
                .collect();
            let rank = |fit: &Option<Fit>| {
                fit.as_ref().map_or(0.0, |fit| fit.score.value + f64::from(u8::from(fit.is_forced)))
            };
            fits.sort_by(|a, b| rank(&b.2).total_cmp(&rank(&a.2)));
            let mut found = Vec::new();
            for (order, label, fit) in fits {
                // Two kinds of edge between the same nodes would no longer be told apart.
                let is_taken = |fit: &Fit| {
                    of_edges
                        && self.groups[fit.group].members.iter().any(|member| member.input == input)
                };
                found.push((
                    order,
                    match fit {
                        Some(fit)
                            if fit.is_forced
                                || fit.score.value >= self.overrides.threshold
                                    && !is_taken(&fit) =>
                        {
                            self.merge(input, label, fit, data)?
                        }
                        fit => self.start(input, label, fit),
                    },
                ));
            }
            found.sort_by_key(|each| each.0);
            matches.extend(found.into_iter().map(|each| each.1));
        }
        Ok(matches)
    }

    fn best_fit(&self, input: usize, label: &LabelProfile) -> Option<Fit> {
        let ends = |input: usize, label: &LabelProfile| -> BTreeSet<[&str; 2]> {
            label.ends.iter().map(|[from, to]| self.ends(input, [from, to])).collect()
        };
        let mut best: Option<Fit> = None;
        for (group, Group { members, .. }) in self.groups.iter().enumerate() {
            if members
                .iter()
                .any(|member| self.overrides.about_labels([member.label, label]) == Some(false))
            {
                continue;
            }
            for (member, known) in members.iter().enumerate().filter(|(_, known)| {
                known.input < input && known.label.is_edge() == label.is_edge()
            }) {
                let labels = [known.label, label];
                let is_forced = self.overrides.about_labels([known.label, label]).is_some();
                let may_match = !label.is_edge()
                    || known.label.name.eq_ignore_ascii_case(&label.name)
                    || !ends(known.input, known.label).is_disjoint(&ends(input, label));
                if !may_match && !is_forced {
                    continue;
                }
                let pairs = columns::pair(labels, self.matcher, self.overrides);
                let scored = pairs.iter().map(|(at, score)| {
                    ([0, 1].map(|side| &labels[side].properties[at[side]]), score.value)
                });
                let score = self.matcher.labels(labels, &scored.collect::<Vec<_>>());
                if best.as_ref().is_none_or(|best| {
                    (is_forced, score.value) > (best.is_forced, best.score.value)
                }) {
                    best = Some(Fit { group, member, is_forced, score, pairs });
                }
            }
        }
        best
    }

    fn found(&self, input: usize, name: &str, into: &str, is_merged: bool, score: Score) -> Match {
        let mapping = self.inputs[input].name.clone();
        let Score { value, evidence } = score;
        Match {
            mapping,
            name: name.into(),
            into: into.into(),
            is_merged,
            score: value,
            evidence,
            properties: Vec::new(),
        }
    }

    fn start(&mut self, input: usize, label: &'a LabelProfile, nearest: Option<Fit>) -> Match {
        let columns = label
            .properties
            .iter()
            .map(|each| MergedProperty::new(each.name.clone(), each))
            .collect();
        let member =
            Member { input, label, columns: (0..label.properties.len()).collect(), space: 0 };
        let score =
            nearest.filter(|fit| fit.score.value > 0.0).map(|Fit { group, score, .. }| {
                Score::new(
                    score.value,
                    format!("the nearest is {} ({:.2})", self.groups[group].name, score.value),
                )
            });
        let name = self.labels.take(&label.name);
        let found = self.found(input, &label.name, &name, false, score.unwrap_or_default());
        self.groups.push(Group { name, members: Vec::new(), columns });
        self.enter(self.groups.len() - 1, member);
        found
    }

    fn merge<D: Data>(
        &mut self,
        input: usize,
        label: &'a LabelProfile,
        fit: Fit,
        data: &D,
    ) -> Result<Match, D::Error> {
        let (space, verdict) = self.key_space(input, label, fit.group, data)?;
        let group = &self.groups[fit.group];
        let length = label.key_len();
        let known = &group.members[fit.member];
        let mut chosen = vec![None::<(usize, Score)>; label.properties.len()];
        if let Some(first) = group.members.get(space) {
            (0..length)
                .for_each(|at| chosen[at] = Some((first.columns[at], Score::new(1.0, "the key"))));
        }
        // The best member has the first say, and then any other whose columns that one lacks.
        let others = group.members.iter().map(|other| {
            (other, columns::pair([other.label, label], self.matcher, self.overrides))
        });
        let Input { links, same_as, .. } = &self.inputs[input];
        let mentions = Mentions::of_nodes(links, same_as, &label.name);
        for (member, pairs) in [(known, fit.pairs)].into_iter().chain(others) {
            for ([theirs, own], score) in pairs {
                let column = member.columns[theirs];
                let property = &label.properties[own];
                let keeps_name = mentions.names(&property.name)
                    || property.is_key()
                        && member.label.properties[theirs].is_key()
                        && self.overrides.about_properties([
                            (member.label, &member.label.properties[theirs]),
                            (label, property),
                        ]) != Some(true);
                let is_free =
                    chosen[own].is_none() && chosen.iter().flatten().all(|each| each.0 != column);
                let rule =
                    common_rule(group.columns[column].rule, property.rule.unwrap_or(Rule::First));
                if is_free
                    && !verdict.apart.contains(&[column, own])
                    && rule.is_some()
                    && (!keeps_name
                        || group.columns[column].name.eq_ignore_ascii_case(&property.name))
                {
                    chosen[own] = Some((column, score));
                }
            }
        }

        let mut score = fit.score;
        let nodes =
            if verdict.are_same { "equal keys fuse" } else { "keys are qualified by source" };
        let reasons = [
            fit.is_forced.then(|| "forced".into()),
            Some(score.evidence),
            (!label.is_edge()).then(|| format!("{nodes}, as {}", verdict.evidence)),
        ];
        score.evidence = reasons
            .into_iter()
            .flatten()
            .filter(|reason| !reason.is_empty())
            .collect::<Vec<_>>()
            .join("; ");
        let mut found = self.found(input, &label.name, &group.name, true, score);
        let mut columns = Vec::new();
        for (own, (property, choice)) in label.properties.iter().zip(chosen).enumerate() {
            let group = &mut self.groups[fit.group];
            let is_merged = choice.is_some();
            let (column, score) = choice.unwrap_or_else(|| {
                group.columns.push(MergedProperty::new(group.free_name(&property.name), property));
                let unlike = verdict.apart.iter().find(|pair| pair[1] == own).map(|pair| {
                    format!("most fused nodes have another {}", group.columns[pair[0]].name)
                });
                (group.columns.len() - 1, Score::new(0.0, unlike.unwrap_or_default()))
            });
            let rule = &mut group.columns[column].rule;
            *rule = common_rule(*rule, property.rule.unwrap_or(Rule::First)).unwrap_or(*rule);
            columns.push(column);
            found.properties.push(self.found(
                input,
                &property.name,
                &self.groups[fit.group].columns[column].name,
                is_merged,
                score,
            ));
        }
        self.enter(fit.group, Member { input, label, columns, space });
        Ok(found)
    }

    /// Adds a member, and notes the types of all that its mappings give each column.
    fn enter(&mut self, group: usize, member: Member<'a>) {
        let group = &mut self.groups[group];
        let label = member.label;
        let mut note = |at: Option<usize>, item: &Item| {
            if let Some(at) = at {
                let column = &mut group.columns[member.columns[at]];
                column.families.extend(item.family.clone());
                column.outgrows_floats |= label.properties[at].values.outgrows_floats;
            }
        };
        for constructor in &self.inputs[member.input].constructors {
            if constructor.written.label.as_str() == label.name {
                constructor.key.iter().enumerate().for_each(|(at, item)| note(Some(at), item));
                constructor.properties.iter().for_each(|item| {
                    note(label.properties.iter().position(|each| each.name == item.name), item)
                });
            } else if let MappingKind::Edge { ends, .. } = &constructor.written.kind {
                let made = (0..2).filter(|&end| {
                    constructor.creates[end] && ends[end].label.as_str() == label.name
                });
                made.flat_map(|end| constructor.end_keys[end].iter().enumerate())
                    .for_each(|(at, item)| note(Some(at), item));
            }
        }
        group.members.push(member);
    }
}
