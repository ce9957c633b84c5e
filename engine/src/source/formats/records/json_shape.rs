//! JSON records in; the types that hold all their values out.
//!
//! A field that has values of several kinds is text, and so is an object with very many names.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::fmt;

use datafusion::arrow::datatypes::{DataType, Field};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use table2graph_udfs::{BadValue, is_exactly_a_float};

use crate::source::input::frame::MAX_COLUMNS;

/// Beyond these, a value stays JSON text.
const MAX_FIELDS: usize = 1000;
const MAX_DEPTH: usize = 16;
/// The field for the text of an XML element that also has attributes or children.
pub(super) const OWN_TEXT: &str = "text";

/// The names of an object, each with its value as it is written.
pub(super) type Members<'a> = Vec<(Cow<'a, str>, &'a str)>;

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

pub(super) fn members(object: &str) -> serde_json::Result<Members<'_>> {
    Ok(serde_json::from_str::<Object<'_>>(object)?.0)
}

pub(super) fn items(array: &str) -> serde_json::Result<impl Iterator<Item = &str>> {
    Ok(serde_json::from_str::<Vec<&RawValue>>(array)?.into_iter().map(RawValue::get))
}

/// A record's members, or why it is a bad row.
pub(super) fn checked_members(record: &str) -> Result<Members<'_>, String> {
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
            b'{' if depth <= MAX_DEPTH => check(&members(value).map_err(cause)?, depth),
            b'[' if depth <= MAX_DEPTH => {
                items(value).map_err(cause)?.try_for_each(|item| check_value(item, depth + 1))
            }
            _ => Ok(()),
        }
    }
    fn cause(error: serde_json::Error) -> String {
        error.to_string().split(" at line ").next().unwrap_or("").to_owned()
    }
    let checked =
        members(record).map_err(cause).and_then(|members| check(&members, 0).map(|()| members));
    checked.map_err(|cause| {
        format!("{} is not a sound JSON object: {cause}; correct it", BadValue::quote(record))
    })
}

/// The values that have been seen in one place.
#[derive(Debug, Default)]
pub(crate) struct Shape {
    texts: bool,
    flags: bool,
    numbers: Option<Numbers>,
    items: Option<Box<Shape>>,
    fields: Option<Fields>,
    /// Whether it is too deep or too wide to take apart.
    is_opaque: bool,
}

#[derive(Debug, Default)]
struct Fields {
    /// In the order in which they were first seen.
    all: Vec<(String, Shape)>,
    places: HashMap<String, usize>,
}

#[derive(Debug, Default)]
struct Numbers {
    whole_digits: usize,
    scale: usize,
    beyond_int: bool,
    beyond_float: bool,
    has_exponent: bool,
}

impl Fields {
    fn of(&mut self, name: &str) -> &mut Shape {
        let place = self.places.get(name).copied().unwrap_or_else(|| {
            self.places.insert(name.to_owned(), self.all.len());
            self.all.push((name.to_owned(), Shape::default()));
            self.all.len() - 1
        });
        &mut self.all[place].1
    }
}

impl Shape {
    pub(super) fn add_record(&mut self, members: Members<'_>) {
        let fields = self.fields.get_or_insert_default();
        if fields.all.len() <= MAX_COLUMNS {
            members.iter().for_each(|(name, value)| fields.of(name).add(value, 1));
        }
    }

    fn add(&mut self, value: &str, depth: usize) {
        match value.as_bytes()[0] {
            b'n' => {}
            b'"' => self.texts = true,
            b't' | b'f' => self.flags = true,
            b'{' | b'[' if depth > MAX_DEPTH || self.is_opaque => self.is_opaque = true,
            b'[' => {
                let shape = self.items.get_or_insert_default();
                items(value).into_iter().flatten().for_each(|item| shape.add(item, depth + 1));
            }
            b'{' => {
                let fields = self.fields.get_or_insert_default();
                members(value)
                    .into_iter()
                    .flatten()
                    .for_each(|(name, value)| fields.of(&name).add(value, depth + 1));
                self.is_opaque = fields.all.len() > MAX_FIELDS;
            }
            _ => {
                let numbers = self.numbers.get_or_insert_default();
                let (whole, fraction) = value.split_once('.').unwrap_or((value, ""));
                numbers.whole_digits =
                    numbers.whole_digits.max(whole.trim_start_matches('-').len());
                numbers.scale = numbers.scale.max(fraction.len());
                numbers.beyond_int |= value.parse::<i64>().is_err();
                numbers.beyond_float = numbers.beyond_float || !is_exactly_a_float(value);
                numbers.has_exponent |= value.contains(['e', 'E']);
            }
        }
    }

    /// Adds all that another has seen.
    fn absorb(&mut self, other: Shape) {
        self.texts |= other.texts;
        self.is_opaque |= other.is_opaque;
        if let Some(items) = other.items {
            self.items.get_or_insert_default().absorb(*items);
        }
        for (name, shape) in other.fields.into_iter().flat_map(|fields| fields.all) {
            self.fields.get_or_insert_default().of(&name).absorb(shape);
        }
    }

    /// The columns of the records. In XML, one element is as good as a list of one, and one with only
    /// text is as good as one with attributes too.
    pub fn columns(self, is_xml: bool) -> Vec<(String, DataType)> {
        self.fields
            .into_iter()
            .flat_map(|fields| fields.all)
            .map(|(name, shape)| (name, shape.data_type(is_xml)))
            .collect()
    }

    fn data_type(mut self, is_xml: bool) -> DataType {
        if let Some(mut items) = self.items.take_if(|_| is_xml && !self.is_opaque) {
            items.absorb(self);
            return DataType::new_list(items.data_type(is_xml), true);
        }
        if let Some(fields) = self.fields.as_mut().filter(|_| is_xml && self.texts) {
            fields.of(OWN_TEXT).texts = true;
            self.texts = false;
        }
        match self {
            Self { is_opaque: true, .. } | Self { texts: true, .. } => DataType::Utf8,
            Self { flags: true, numbers: None, items: None, fields: None, .. } => DataType::Boolean,
            Self { flags: true, .. } => DataType::Utf8,
            Self { numbers: Some(numbers), items: None, fields: None, .. } => numbers.data_type(),
            Self { numbers: None, items: Some(items), fields: None, .. } => {
                DataType::new_list(items.data_type(is_xml), true)
            }
            Self { numbers: None, items: None, fields: Some(Fields { ref all, .. }), .. }
                if !all.is_empty() =>
            {
                DataType::Struct(
                    self.columns(is_xml)
                        .into_iter()
                        .map(|(name, data_type)| Field::new(name, data_type, true))
                        .collect(),
                )
            }
            _ => DataType::Utf8,
        }
    }
}

impl Numbers {
    fn data_type(&self) -> DataType {
        match self {
            Self { beyond_int: false, .. } => DataType::Int64,
            Self { beyond_float: false, .. } if self.scale > 0 || self.has_exponent => {
                DataType::Float64
            }
            Self { has_exponent: false, .. } if self.whole_digits + self.scale <= 38 => {
                DataType::Decimal128(38, self.scale as i8)
            }
            _ => DataType::Utf8,
        }
    }
}
