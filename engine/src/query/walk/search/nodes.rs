//! Finds the nodes that pass a filter: those where a search starts, and those where it arrives.

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::compute::and_kleene;
use table2graph_planner::names::URI;
use table2graph_udfs::uri_of;

use crate::common::failure::Result;
use crate::graph::lookup::{Lookup, Part, SortedUris, Uri, uris};
use crate::query::walk::bind::BoundElement;
use crate::query::walk::bind::filter::Filter;

/// How the nodes of one part can be found, the cheapest first.
enum Access {
    /// The whole key is given, and its hash is the URI.
    Uri(Uri),
    /// There are these tests on the key's first value.
    Key(Filter),
    Scan,
}

fn access(lookup: &Lookup<'_>, part: usize, filter: &Filter, has_plain_numbers: bool) -> Access {
    let entry = lookup.parts[part].entry;
    let on = |name: &str| {
        let conditions = filter.conditions.iter().filter(|condition| condition.property == name);
        conditions.cloned().collect::<Vec<_>>()
    };
    let Some(first) = entry.key.first() else { return Access::Scan };
    let texts = entry
        .key
        .iter()
        .map(|key| on(&key.name).iter().find_map(|each| each.key_text(has_plain_numbers)));
    match (texts.collect::<Option<Vec<_>>>(), on(&first.name)) {
        (Some(texts), _) => {
            let key: Vec<_> = texts.iter().map(|text| Some(text.as_str())).collect();
            Access::Uri(Uri::from_be_bytes(uri_of(&entry.label, &key)))
        }
        (None, conditions) if conditions.is_empty() => Access::Scan,
        (None, conditions) => Access::Key(Filter { conditions, ..Filter::default() }),
    }
}

/// A guess at how much work a search from this node is. It does not depend on the index.
pub(super) fn cost(lookup: &Lookup<'_>, node: &BoundElement) -> u64 {
    let cost = |(&part, filter): (&usize, &Filter)| match access(lookup, part, filter, true) {
        Access::Uri(_) => 1,
        Access::Key(_) => 2 + lookup.parts[part].rows() / 10_000,
        Access::Scan if filter.is_empty() => 4 + lookup.parts[part].rows(),
        Access::Scan => 3 + lookup.parts[part].rows() / 100,
    };
    node.parts.iter().map(cost).sum()
}

/// Whether a node's tests give its whole key, whichever label it has.
pub(super) fn has_whole_keys(lookup: &Lookup<'_>, node: &BoundElement) -> bool {
    let mut parts = node.parts.iter();
    parts.all(|(&part, filter)| matches!(access(lookup, part, filter, true), Access::Uri(_)))
}

/// Gives `take` each node of a part that passes, until it returns false. About `most_held` are
/// gathered at a time.
pub(super) fn each(
    lookup: &Lookup<'_>,
    part: usize,
    filter: &Filter,
    most_held: usize,
    take: &mut dyn FnMut(Uri) -> Result<bool>,
) -> Result<()> {
    let mut take_all = |uris: &mut dyn Iterator<Item = Uri>| {
        for uri in uris {
            if !take(uri)? {
                return Ok(false);
            }
        }
        Ok(true)
    };
    match access(lookup, part, filter, lookup.has_plain_numbers(part)) {
        Access::Uri(uri) => {
            let found = passing(lookup, part, filter, &[uri].into_iter().collect())?;
            take_all(&mut found.sorted().iter().copied()).map(drop)
        }
        Access::Key(on_key) => by_key(lookup, part, &on_key, most_held, &mut |found| {
            let is_all = on_key.len() == filter.len();
            let found = if is_all { found } else { passing(lookup, part, filter, &found)? };
            take_all(&mut found.sorted().iter().copied())
        }),
        Access::Scan => {
            let own = &lookup.parts[part];
            lookup.scan(part, &[vec![URI], filter.columns(own)].concat(), &mut |batch| {
                take_all(&mut uris(&filter.apply(own, batch)?, URI)?)
            })
        }
    }
}

fn by_key(
    lookup: &Lookup<'_>,
    part: usize,
    on_key: &Filter,
    most_held: usize,
    take: &mut dyn FnMut(SortedUris) -> Result<bool>,
) -> Result<()> {
    let test = |least: &ArrayRef, greatest: &ArrayRef| {
        let anywhere = BooleanArray::from(vec![true; least.len()]);
        on_key.conditions.iter().try_fold(anywhere, |pages, condition| {
            Ok(and_kleene(&pages, &condition.may_hold(least, greatest)?)?)
        })
    };
    let mut found = Vec::new();
    lookup.by_key(part, &test, &mut |batch| {
        gather(on_key, &lookup.parts[part], batch, &mut found)?;
        Ok(found.len() < most_held || take(found.drain(..).collect())?)
    })?;
    if found.is_empty() { Ok(()) } else { take(found.into_iter().collect()).map(drop) }
}

/// Those of some URIs that are nodes of a part, and pass.
pub(super) fn passing(
    lookup: &Lookup<'_>,
    part: usize,
    filter: &Filter,
    among: &SortedUris,
) -> Result<SortedUris> {
    let mut found = Vec::new();
    let own = &lookup.parts[part];
    lookup.find(part, URI, among, &filter.columns(own), &mut |batch| {
        gather(filter, own, batch, &mut found)
    })?;
    Ok(found.into_iter().collect())
}

fn gather(
    filter: &Filter,
    part: &Part<'_>,
    batch: RecordBatch,
    found: &mut Vec<Uri>,
) -> Result<bool> {
    found.extend(uris(&filter.apply(part, batch)?, URI)?);
    Ok(true)
}
