//! The page's files, which are part of the program.

use crate::query::visualization::markup::{MODULES, STYLE};

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("assets/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = files![
    "building.js",
    "changes.js",
    "diagram.js",
    "dialogs.js",
    "dock.js",
    "dom.js",
    "fields.js",
    "guesses.js",
    "label_panel.js",
    "main.js",
    "model.js",
    "outline.js",
    "same_as_panel.js",
    "sql.js",
    "store.js",
    "studio.css",
    "suggestions.js",
    "table_panel.js",
];

/// A file's media type and text. The page has no name.
pub(super) fn find(name: &str, token: &str) -> Option<(&'static str, String)> {
    if name.is_empty() {
        let page = include_str!("assets/index.html").replace("TOKEN", token);
        return Some(("text/html; charset=utf-8", page));
    }
    let mut all = FILES.iter().chain(&MODULES).chain(&[("page.css", STYLE)]);
    let media_type = if name.ends_with(".css") {
        "text/css; charset=utf-8"
    } else {
        "text/javascript; charset=utf-8"
    };
    all.find(|file| file.0 == name).map(|file| (media_type, file.1.to_owned()))
}
