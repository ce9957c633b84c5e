//! An export's files in an object store, which cannot replace several objects in one step.
//!
//! No upload is completed until all have been sent. The earlier objects that they replace are first
//! copied aside, so that they can be put back if one fails.

use std::io;

use crate::common::failure::Failure;
use crate::common::storage::{DRAFT_PREFIX, Location, Locked, Object, Output, unique_id};

fn is_draft(key: &str) -> bool {
    key.split_once('/').is_some_and(|(folder, _)| Locked::is_named(folder, DRAFT_PREFIX))
}

/// The keys under a prefix, apart from the copies that a killed export has left.
pub(super) fn list(place: &Location) -> io::Result<Vec<String>> {
    let keys = Object::at(place)?.list()?.into_iter().map(|(key, _)| key);
    Ok(keys.filter(|key| !is_draft(key)).collect())
}

pub(super) fn commit(
    place: &Location,
    mut uploads: Vec<(String, Output)>,
    earlier: &[String],
) -> io::Result<()> {
    let object = |path: &str| Object::at(&place.join(path));
    let aside = unique_id();
    let copy_of = |path: &str| object(&format!("{DRAFT_PREFIX}{aside}/{path}"));
    let paths: Vec<String> = uploads.iter().map(|upload| upload.0.clone()).collect();
    for path in earlier.iter().filter(|path| paths.contains(path)) {
        // S3 copies no object of over 5 GB. That one then cannot be put back.
        if let Err(error) = object(path)?.copy_to(&copy_of(path)?) {
            tracing::info!("{path} is not copied aside: {error}");
        }
    }
    // The scripts come last, so a loader that follows them finds all the data.
    let mut results = uploads.iter_mut().map(|upload| upload.1.finish()).enumerate();
    let outcome = match results.find_map(|(index, result)| Some((index, result.err()?))) {
        None => earlier
            .iter()
            .filter(|path| !paths.contains(path))
            .try_for_each(|path| object(path)?.remove()),
        Some((failed, error)) => {
            // The one that failed may have arrived all the same.
            let put_back = |path: &&String| match earlier.contains(path) {
                true => copy_of(path).and_then(|copy| copy.copy_to(&object(path)?)).is_ok(),
                false => object(path).and_then(|new| new.remove()).is_ok(),
            };
            let lost: Vec<_> = paths[..=failed].iter().filter(|path| !put_back(path)).collect();
            if !lost.is_empty() {
                let note = format!(
                    "{} may be of this export, and the rest of the earlier one",
                    table2graph_mappings::listing(&lost)
                );
                let help = "export again before loading it";
                return Err(Failure::data(error.to_string()).note(note).help(help).into_io());
            }
            Err(error)
        }
    };
    let copies = Object::at(place)?.list().unwrap_or_default();
    for (key, _) in copies.iter().filter(|(key, _)| is_draft(key)) {
        let _ = object(key).and_then(|copy| copy.remove());
    }
    outcome
}
