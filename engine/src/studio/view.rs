//! The edited mapping as the page gets it: a tree of elements and comments, with no password.

use serde_json::{Map, Value, json};
use table2graph_mappings::document::Node;
use table2graph_mappings::{without_password, without_passwords};

use super::file::EditedFile;

/// The trees are left out if the page has this version already.
pub(super) fn file(file: &EditedFile, known_version: Option<u64>) -> Value {
    let mut view = json!({
        "path": file.path.to_string_lossy(),
        "version": file.version,
        "reloads": file.reloads,
        "isSaved": file.is_saved(),
        "hasUnsavedChanges": file.has_unsaved_changes(),
        "hasConflict": file.has_conflict,
        "canUndo": !file.undo.is_empty(),
        "canRedo": !file.redo.is_empty(),
        "accepted": file.current.accepted,
    });
    let root = |text: &str| Node::parse(text).map(|root| tree(&root, false));
    if known_version != Some(file.version) {
        view["root"] = root(&file.current.text).into();
    }
    if known_version.is_none() {
        view["draft"] = file.draft.as_deref().and_then(root).into();
    }
    view
}

/// Only a source or a comment can hold a password. The page writes other elements' text back, so that
/// must stay whole.
fn tree(node: &Node, is_in_source: bool) -> Value {
    let is_source = node.name.as_deref() == Some("Source");
    let attributes = node.attributes.iter().map(|attribute| {
        let is_address = is_source && attribute.name != "name";
        let is_secret = is_address || ["url", "password"].contains(&attribute.name.as_str());
        let value = match &attribute.value {
            _ if attribute.name == "password" => String::new(),
            value if is_secret => without_password(value),
            value => value.clone(),
        };
        (attribute.name.clone(), value.into())
    });
    let text = node.text.trim().to_owned();
    let inner = node.commented_out();
    let children = inner.as_ref().unwrap_or(&node.children).iter();
    json!({
        "name": node.name,
        "attributes": attributes.collect::<Map<_, _>>(),
        "text": match &inner {
            Some(_) => String::new(),
            None if node.name.is_none() || is_source || is_in_source => without_passwords(text),
            None => text,
        },
        "children": children.map(|child| tree(child, is_source)).collect::<Vec<_>>(),
        "standsApart": node.precedes_blank_line,
    })
}
