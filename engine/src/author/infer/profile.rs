//! All the rows of a table in; a summary of each column, of bounded size, out.

use std::collections::{BTreeSet, HashSet};

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema};
use table2graph_mappings::ColumnType;
use table2graph_mappings::draft::Table;
use table2graph_udfs::{canonical_text, unmarked};
use xxhash_rust::xxh3::xxh3_64;

use super::shared::{is_email, is_phone};
use super::types::Typing;
use crate::common::failure::Result;

const SKETCH_HASHES: usize = 256;
/// Columns after these are not tried as parts of a two-column key.
const SAMPLED_COLUMNS: usize = 32;
/// Longer values are prose, not identifiers.
const MAX_KEY_BYTES: u64 = 100;

pub(super) struct Profile {
    pub rows: u64,
    pub columns: Vec<ColumnProfile>,
}

pub(super) struct ColumnProfile {
    data_type: DataType,
    typing: Option<Typing>,
    /// Those that are not null.
    pub values: u64,
    bytes: u64,
    pub sketch: Sketch,
    /// The least and greatest, while all are whole numbers.
    pub range: Option<(i128, i128)>,
    /// In the first batch, the share of its distinct whole numbers that follow another.
    pub crowding: f64,
    /// The hashes of the first batch.
    pub sample: Vec<u64>,
    pub emails: u64,
    pub phones: u64,
}

/// What a column can be to a key.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Whole,
    Text,
    Time,
    Other,
}

/// The least hashes of some values, which are a fair sample of the distinct ones.
#[derive(Default)]
pub(super) struct Sketch {
    hashes: BTreeSet<u64>,
    pub has_repeat: bool,
}

impl Sketch {
    /// No hash above this is kept.
    fn limit(&self) -> u64 {
        self.hashes
            .last()
            .copied()
            .filter(|_| self.hashes.len() == SKETCH_HASHES)
            .unwrap_or(u64::MAX)
    }

    fn add(&mut self, hashes: impl IntoIterator<Item = u64>) {
        let mut limit = self.limit();
        for hash in hashes {
            if hash <= limit {
                self.has_repeat |= !self.hashes.insert(hash);
                if self.hashes.len() > SKETCH_HASHES {
                    self.hashes.pop_last();
                }
                limit = self.limit();
            }
        }
    }

    /// About how many distinct values there are.
    pub fn distinct(&self) -> u64 {
        (self.hashes.len() as f64 * (u64::MAX as f64 / self.limit() as f64)) as u64
    }

    /// Of a sample of these values: how many `other` has too, and how many they are.
    pub fn found_in(&self, other: &Sketch) -> (usize, usize) {
        let sample = self.hashes.range(..=other.limit());
        (sample.clone().filter(|hash| other.hashes.contains(hash)).count(), sample.count())
    }
}

impl Profile {
    /// The types of the text columns that `has_no_type` are to be found.
    pub fn new(schema: &Schema, has_no_type: &dyn Fn(usize) -> bool) -> Self {
        let column = |(index, field): (usize, &FieldRef)| ColumnProfile {
            data_type: field.data_type().clone(),
            typing: (has_no_type(index) && *field.data_type() == DataType::Utf8)
                .then(Typing::default),
            values: 0,
            bytes: 0,
            sketch: Sketch::default(),
            range: Some((i128::MAX, i128::MIN)),
            crowding: 0.0,
            sample: Vec::new(),
            emails: 0,
            phones: 0,
        };
        Self { rows: 0, columns: schema.fields().iter().enumerate().map(column).collect() }
    }

    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        for (position, (column, values)) in self.columns.iter_mut().zip(batch.columns()).enumerate()
        {
            column.add(values, self.rows == 0 && position < SAMPLED_COLUMNS)?;
        }
        self.rows += batch.num_rows() as u64;
        Ok(())
    }

    /// Adds the profile of later rows.
    pub fn merge(mut self, later: Self) -> Self {
        for (column, later) in self.columns.iter_mut().zip(later.columns) {
            if later.sample.len() > column.sample.len() {
                column.sample = later.sample;
            }
            column.crowding = column.crowding.max(later.crowding);
            column.typing =
                column.typing.take().zip(later.typing).map(|(own, later)| own.merge(later));
            column.values += later.values;
            column.bytes += later.bytes;
            column.emails += later.emails;
            column.phones += later.phones;
            column.range = column.range.zip(later.range).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1)));
            column.sketch.has_repeat |= later.sketch.has_repeat;
            column.sketch.add(later.sketch.hashes);
        }
        Self { rows: self.rows + later.rows, ..self }
    }

    pub fn declare_types(&mut self, table: &mut Table) {
        if self
            .columns
            .iter()
            .filter_map(|column| column.typing.as_ref())
            .any(Typing::has_decimal_commas)
        {
            self.columns
                .iter_mut()
                .filter_map(|column| column.typing.as_mut())
                .for_each(Typing::doubt_points);
        }
        for (column, profile) in table.columns.iter_mut().zip(&self.columns) {
            match profile.typing.as_ref().map(Typing::result) {
                Some(Ok(declared)) => column.declared = declared.or(column.declared.take()),
                Some(Err(doubt)) => {
                    table.notes.push(format!("`{}` stays text: {doubt}.", column.name))
                }
                None => {}
            }
        }
    }
}

impl ColumnProfile {
    fn add(&mut self, values: &ArrayRef, keep_sample: bool) -> Result<()> {
        let is_first = self.values == 0;
        self.values += (values.len() - values.logical_null_count()) as u64;
        if self.own_kind() == Kind::Other || values.null_count() == values.len() {
            return Ok(());
        }
        let text = canonical_text(values)?;
        if let Some(typing) = &mut self.typing {
            typing.add(&text);
        }
        self.bytes += text.iter().flatten().map(|text| text.len() as u64).sum::<u64>();
        let hash = |text: &str| xxh3_64(unmarked(text).trim().as_bytes());
        self.sketch.add(text.iter().flatten().map(hash));
        if keep_sample {
            self.sample = text.iter().map(|text| text.map_or(0, hash)).collect();
        }
        let numbers = || text.iter().flatten().map(|text| text.trim().parse::<i128>().ok());
        self.range = self.range.and_then(|range| {
            numbers().try_fold(range, |(least, most), number| {
                number.map(|number| (least.min(number), most.max(number)))
            })
        });
        if is_first && self.range.is_some() {
            let numbers: HashSet<i128> = numbers().flatten().collect();
            let followers =
                numbers.iter().filter(|number| numbers.contains(&number.wrapping_sub(1))).count();
            self.crowding = (followers + 1) as f64 / (numbers.len() + 1) as f64;
        }
        for text in text.iter().flatten().filter(|text| (6..=254).contains(&text.len())) {
            self.emails += u64::from(is_email(text));
            self.phones += u64::from(is_phone(text));
        }
        Ok(())
    }

    fn own_kind(&self) -> Kind {
        match &self.data_type {
            DataType::Utf8 | DataType::Binary | DataType::FixedSizeBinary(_) => Kind::Text,
            DataType::Decimal128(_, 0) => Kind::Whole,
            DataType::Date32 | DataType::Timestamp(..) => Kind::Time,
            other if other.is_integer() => Kind::Whole,
            _ => Kind::Other,
        }
    }

    pub fn kind(&self) -> Kind {
        match self.typing.as_ref().and_then(|typing| typing.result().ok().flatten()) {
            _ if self.values == 0 || self.bytes > MAX_KEY_BYTES * self.values => Kind::Other,
            Some((ColumnType::Int, None)) => Kind::Whole,
            Some((ColumnType::Date | ColumnType::Timestamp | ColumnType::TimestampTz, _)) => {
                Kind::Time
            }
            Some(_) => Kind::Other,
            None => self.own_kind(),
        }
    }

    pub fn mean_bytes(&self) -> f64 {
        self.bytes as f64 / self.values.max(1) as f64
    }
}
