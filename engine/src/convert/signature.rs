//! The last line of a drafted mapping, which shows whether anyone has edited the rest.

use xxhash_rust::xxh3::xxh3_64;

const SIGNATURE: &str =
    "<!-- Drafted by table2graph, which replaces this file only if it is unedited: ";

/// The draft, with a last line that shows whether the rest has changed.
pub(crate) fn signed(draft: String) -> String {
    format!("{draft}{SIGNATURE}{:08x} -->\n", xxh3_64(draft.as_bytes()) as u32)
}

/// The text that a signature is of, if it has not been edited.
pub(crate) fn unedited(text: &str) -> Option<&str> {
    let (draft, _) = text.rsplit_once(SIGNATURE)?;
    (signed(draft.to_owned()) == text).then_some(draft)
}

/// A mapping after a change that is not the user's, and so leaves a draft a draft.
pub(crate) fn edited(text: &str, change: impl FnOnce(&str) -> String) -> String {
    match unedited(text) {
        Some(draft) => signed(change(draft)),
        None => change(text),
    }
}
