//! Words the fault in a bad JSON record, by parsing it again with `serde_json`.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use table2graph_text::MAX_JSON_DEPTH;
use table2graph_udfs::BadValue;

/// The names of an object, each with its value as it is written.
type Members<'a> = Vec<(Cow<'a, str>, &'a str)>;

struct Object<'a>(Members<'a>);

#[derive(serde::Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut input: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = input.next_entry::<Name<'_>, &RawValue>()? {
            self.0.push((name.0, value.get()));
        }
        Ok(self)
    }
}

fn members(object: &str) -> serde_json::Result<Members<'_>> {
    Ok(serde_json::from_str::<Object<'_>>(object)?.0)
}

fn items(array: &str) -> serde_json::Result<impl Iterator<Item = &str>> {
    Ok(serde_json::from_str::<Vec<&RawValue>>(array)?.into_iter().map(RawValue::get))
}

/// Why the parser has refused a record.
pub(super) fn why_unsound(record: &str) -> String {
    fn check(members: &Members<'_>, depth: usize) -> Result<(), String> {
        let mut seen = HashSet::with_capacity(members.len());
        match members.iter().find(|member| !seen.insert(&member.0)) {
            Some((name, _)) => Err(format!("it has the name {} twice", BadValue::quote(name))),
            None => members.iter().try_for_each(|member| check_value(member.1, depth + 1)),
        }
    }
    fn check_value(value: &str, depth: usize) -> Result<(), String> {
        match value.as_bytes()[0] {
            b'"' if value.contains("\\u") => {
                serde_json::from_str::<String>(value).map(drop).map_err(cause)
            }
            b'{' if depth <= MAX_JSON_DEPTH => check(&members(value).map_err(cause)?, depth),
            b'[' if depth <= MAX_JSON_DEPTH => {
                items(value).map_err(cause)?.try_for_each(|item| check_value(item, depth + 1))
            }
            _ => Ok(()),
        }
    }
    fn cause(error: serde_json::Error) -> String {
        error.to_string().split(" at line ").next().unwrap_or("").to_owned()
    }
    let checked = members(record).map_err(cause).and_then(|members| check(&members, 0));
    let cause = checked.err().unwrap_or_else(|| "it is malformed".into());
    format!("{} is not a sound JSON object: {cause}; correct it", BadValue::quote(record))
}
