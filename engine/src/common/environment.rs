//! Settings that other programs' conventions give: environment variables, and INI files.

use std::collections::HashMap;

use configparser::ini::Ini;

/// `None` if it is not set, or is empty.
pub(crate) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// By section and by name, each value. A name may have none.
pub(crate) type Sections = HashMap<String, HashMap<String, Option<String>>>;

/// `None` if the text is malformed. The parser's message is dropped, as it could quote a secret.
pub(crate) fn ini_sections(text: String) -> Option<Sections> {
    let mut parser = Ini::new_cs();
    // A secret may hold `#` or `;`.
    parser.set_inline_comment_symbols(Some(&[]));
    parser.read(text).ok()
}
