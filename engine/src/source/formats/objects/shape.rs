//! What has been seen of JSON values in; the types that hold them all out.
//!
//! A field that has values of several kinds is text, and so is an object with very many names.

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DataType, Field};
use table2graph_text::Kind;
use table2graph_udfs::is_exactly_a_float;

/// An object with more names stays JSON text.
pub(super) const MAX_FIELDS: usize = 1000;
/// The field for the text of an XML element that also has attributes or children.
pub(super) const OWN_TEXT: &str = "text";
const MAX_DECIMAL_DIGITS: usize = 38;
/// Any integer of so many characters fits 64 bits.
pub(super) const SHORT_INTEGER_BYTES: usize = 18;

/// Whether a column of numbers or booleans would keep its type if it also had this value.
#[inline(always)]
pub(super) fn is_of(data_type: &DataType, kind: Kind, value: &str) -> bool {
    match (data_type, kind) {
        (DataType::Int64, Kind::Integer) => {
            value.len() <= SHORT_INTEGER_BYTES || value.parse::<i64>().is_ok()
        }
        (DataType::Float64, Kind::Integer | Kind::Number) => is_exactly_a_float(value),
        (&DataType::Decimal128(_, scale), Kind::Integer | Kind::Number) => {
            let (whole_digits, own_scale) = digits(value);
            !value.contains(['e', 'E'])
                && own_scale <= scale as usize
                && whole_digits + scale as usize <= MAX_DECIMAL_DIGITS
        }
        (DataType::Float64, Kind::Infinite | Kind::NotANumber)
        | (DataType::Boolean, Kind::Bool) => true,
        _ => false,
    }
}

/// How many a number has before and after its point.
fn digits(number: &str) -> (usize, usize) {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    (whole.trim_start_matches('-').len(), fraction.len())
}

/// The values that have been seen in one place.
#[derive(Debug, Default)]
pub(crate) struct Shape {
    texts: bool,
    flags: bool,
    numbers: Option<Numbers>,
    /// pandas writes `NaN` for a missing value of any type, so it is a number only among numbers.
    has_nan: bool,
    items: Option<Box<Shape>>,
    fields: Option<Fields>,
    /// Whether it is too deep or too wide to take apart.
    is_opaque: bool,
    pub has_unlisted_names: bool,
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
    /// Notes a value, but not what it holds.
    #[inline]
    pub(super) fn add(&mut self, kind: Kind, value: &str) {
        match kind {
            Kind::Null => {}
            Kind::PlainString | Kind::EscapedString => self.texts = true,
            Kind::Bool => self.flags = true,
            Kind::Deep => self.is_opaque = true,
            Kind::Array => _ = self.items.get_or_insert_default(),
            Kind::Object => _ = self.fields.get_or_insert_default(),
            Kind::NotANumber => self.has_nan = true,
            Kind::Infinite => self.numbers.get_or_insert_default().add_not_finite(),
            Kind::Integer | Kind::Number => self.numbers.get_or_insert_default().add(kind, value),
        }
    }

    pub(super) fn set_items(&mut self, items: Shape) {
        self.items = Some(Box::new(items));
    }

    pub(super) fn set_field(&mut self, name: &str, shape: Shape) {
        let fields = self.fields.get_or_insert_default();
        *fields.of(name) = shape;
        self.is_opaque |= fields.all.len() > MAX_FIELDS;
    }

    /// Notes that its objects had more names than the parser keeps.
    pub(super) fn set_too_wide(&mut self) {
        self.is_opaque = true;
        self.has_unlisted_names = true;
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
        if self.has_nan && !self.flags && self.items.is_none() && self.fields.is_none() {
            self.numbers.get_or_insert_default().add_not_finite();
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
    /// Only a float holds it.
    fn add_not_finite(&mut self) {
        self.beyond_int = true;
        self.has_exponent = true;
    }

    fn add(&mut self, kind: Kind, value: &str) {
        let (whole_digits, scale) = match kind {
            Kind::Integer => (value.len() - usize::from(value.starts_with('-')), 0),
            _ => digits(value),
        };
        self.whole_digits = self.whole_digits.max(whole_digits);
        self.scale = self.scale.max(scale);
        self.beyond_int = self.beyond_int || !is_of(&DataType::Int64, kind, value);
        self.beyond_float = self.beyond_float || !is_exactly_a_float(value);
        self.has_exponent |= kind == Kind::Number && value.contains(['e', 'E']);
    }

    fn data_type(&self) -> DataType {
        match self {
            Self { beyond_int: false, .. } => DataType::Int64,
            Self { beyond_float: false, .. } if self.scale > 0 || self.has_exponent => {
                DataType::Float64
            }
            Self { has_exponent: false, .. }
                if self.whole_digits + self.scale <= MAX_DECIMAL_DIGITS =>
            {
                DataType::Decimal128(MAX_DECIMAL_DIGITS as u8, self.scale as i8)
            }
            _ => DataType::Utf8,
        }
    }
}
