//! A `DOCTYPE` in; the text of the entities that it declares out. Nothing else is ever opened.

use std::collections::BTreeMap;

use quick_xml::escape::{resolve_xml_entity, unescape_with};
use serde::{Deserialize, Serialize};

const MAX_ENTITY_BYTES: usize = 4096;
const MAX_TOTAL_BYTES: usize = 1 << 20;
/// Entities may refer to one another so deep.
const MAX_DEPTH: usize = 8;
/// ISO 8879's names for U+00A0 to U+00FF, which HTML and most external DTDs declare.
const LATIN_1: &str = "nbsp iexcl cent pound curren yen brvbar sect uml copy ordf laquo not shy reg macr \
    deg plusmn sup2 sup3 acute micro para middot cedil sup1 ordm raquo frac14 frac12 frac34 iquest \
    Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute Icirc Iuml \
    ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig \
    agrave aacute acirc atilde auml aring aelig ccedil egrave eacute ecirc euml igrave iacute icirc iuml \
    eth ntilde ograve oacute ocirc otilde ouml divide oslash ugrave uacute ucirc uuml yacute thorn yuml";

/// Those that are short and hold only text.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Entities(BTreeMap<String, String>);

impl Entities {
    pub fn declared_in(doctype: &str) -> Self {
        let (head, subset) = doctype.split_once('[').unwrap_or((doctype, ""));
        let mut pending = declarations(subset);
        let mut entities = Self::default();
        if head.contains("SYSTEM") || head.contains("PUBLIC") {
            let names =
                LATIN_1.split(' ').zip('\u{a0}'..).filter(|each| !pending.contains_key(each.0));
            entities.0.extend(names.map(|(name, letter)| (name.to_owned(), letter.to_string())));
        }
        let mut room = MAX_TOTAL_BYTES;
        for _ in 0..MAX_DEPTH {
            pending.retain(|name, value| {
                let Some(text) =
                    value.filter(|_| room > 0).and_then(|value| entities.expand(value))
                else {
                    return true;
                };
                room = room.saturating_sub(text.len());
                entities.0.insert((*name).to_owned(), text);
                false
            });
        }
        entities
    }

    /// Character references are replaced where an entity is declared, and all references where it is used.
    fn expand(&self, value: &str) -> Option<String> {
        let mut pieces = value.split("&#");
        let mut declared = pieces.next()?.to_owned();
        for piece in pieces {
            let (number, rest) = piece.split_once(';')?;
            declared += &unescape_with(&format!("&#{number};"), |_| None).ok()?;
            declared += rest;
        }
        let mut length = declared.len();
        let resolve = |name: &str| {
            let text = self.get(name)?;
            length += text.len();
            (length <= MAX_ENTITY_BYTES).then_some(text)
        };
        let text = unescape_with(&declared, resolve).ok()?.into_owned();
        (!declared.contains('<') && text.len() <= MAX_ENTITY_BYTES).then_some(text)
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        resolve_xml_entity(name).or_else(|| self.0.get(name).map(String::as_str))
    }

    /// Some text with its references replaced. It may grow by `room` bytes, which then shrinks.
    pub fn unescape(&self, text: &str, room: &mut usize) -> Result<String, String> {
        let mut problem = None;
        let resolve = |name: &str| {
            let Some(own) = self.get(name) else {
                problem = Some(format!(
                    "the entity `&{name};` is not declared in the file, as text of at most {MAX_ENTITY_BYTES} bytes"
                ));
                return None;
            };
            problem = (own.len() > *room).then(|| "the entities of a record expand too far".into());
            *room = room.checked_sub(own.len())?;
            Some(own)
        };
        let text = unescape_with(text, resolve).map(String::from);
        text.map_err(|error| problem.unwrap_or_else(|| error.to_string()))
    }
}

/// Each general entity's first value as it is written, or `None` if that is in another file.
fn declarations(mut subset: &str) -> BTreeMap<&str, Option<&str>> {
    let mut all = BTreeMap::new();
    while let Some(at) = subset.find(['<', '"', '\'']) {
        let rest = &subset[at..];
        let after =
            |start: usize, end: &str| rest[start..].split_once(end).map_or("", |parts| parts.1);
        subset = if rest.starts_with("<!--") {
            after(4, "-->")
        } else if let Some(entity) = rest.strip_prefix("<!ENTITY") {
            let (name, value) =
                entity.trim_start().split_once(char::is_whitespace).unwrap_or_default();
            let value = value.trim_start();
            let quote = value.chars().next().filter(|first| ['"', '\''].contains(first));
            if name != "%" {
                all.entry(name).or_insert(quote.and_then(|quote| value[1..].split(quote).next()));
            }
            entity
        } else if let Some(markup) = rest.strip_prefix('<') {
            markup
        } else {
            after(1, &rest[..1])
        };
    }
    all
}
