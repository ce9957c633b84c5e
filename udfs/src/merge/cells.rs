//! Values of any type as bytes that compare as the values do, so that one accumulator serves all.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BinaryBuilder, StringArray, new_null_array,
};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::arrow::row::{OwnedRow, RowConverter, SortField};
use datafusion::common::{Result, exec_err};

pub(super) const TOO_LARGE_HELP: &str =
    "give its values to more elements, or merge them by a rule other than `list` or `set`";

/// Whether the merge aggregates take values of the type.
pub fn can_merge(data_type: &DataType) -> bool {
    RowConverter::supports_fields(&[SortField::new(data_type.clone())])
}

pub(super) enum Cells {
    /// Text is its own bytes.
    Text,
    /// Everything else is in Arrow's row format.
    Rows { converter: RowConverter, null: OwnedRow },
}

impl Cells {
    pub fn new(data_type: &DataType) -> Result<Self> {
        if data_type == &DataType::Utf8 {
            return Ok(Cells::Text);
        }
        let converter = RowConverter::new(vec![SortField::new(data_type.clone())])?;
        let null = converter.convert_columns(&[new_null_array(data_type, 1)])?.row(0).owned();
        Ok(Cells::Rows { converter, null })
    }

    pub fn encode(&self, values: &ArrayRef) -> Result<BinaryArray> {
        let Cells::Rows { converter, .. } = self else {
            return Ok(values.as_string::<i32>().clone().into());
        };
        let (offsets, bytes, _) =
            converter.convert_columns(&[one_nan(values)])?.try_into_binary()?.into_parts();
        Ok(BinaryArray::try_new(offsets, bytes, values.logical_nulls())?)
    }

    pub fn decode<'a>(
        &self,
        cells: impl ExactSizeIterator<Item = Option<&'a [u8]>> + Clone,
    ) -> Result<ArrayRef> {
        let bytes: usize = cells.clone().flatten().map(<[u8]>::len).sum();
        if bytes > i32::MAX as usize {
            return exec_err!("a merged property holds more than 2 GiB; {TOO_LARGE_HELP}");
        }
        match self {
            Cells::Text => {
                let mut builder = BinaryBuilder::with_capacity(cells.len(), bytes);
                builder.extend(cells);
                Ok(Arc::new(StringArray::try_from_binary(builder.finish())?))
            }
            Cells::Rows { converter, null } => {
                let parser = converter.parser();
                let rows = cells.map(|cell| cell.map_or(null.row(), |bytes| parser.parse(bytes)));
                Ok(converter.convert_rows(rows)?.remove(0))
            }
        }
    }
}

/// NaNs differ in sign and payload by how they arose, which is no disagreement.
pub(super) fn one_nan(values: &ArrayRef) -> ArrayRef {
    match values.data_type() {
        DataType::Float64 => Arc::new(
            values
                .as_primitive::<Float64Type>()
                .unary::<_, Float64Type>(|x| if x.is_nan() { f64::NAN } else { x }),
        ),
        DataType::Float32 => Arc::new(
            values
                .as_primitive::<Float32Type>()
                .unary::<_, Float32Type>(|x| if x.is_nan() { f32::NAN } else { x }),
        ),
        _ => Arc::clone(values),
    }
}

/// The bytes of many cells, in one allocation.
#[derive(Default)]
pub(super) struct Arena(Vec<u8>);

/// Where a cell is in its [`Arena`].
#[derive(Debug, Default, Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct CellPlace {
    start: usize,
    length: u32,
}

impl CellPlace {
    pub fn length(self) -> usize {
        self.length as usize
    }
}

impl Arena {
    #[inline]
    pub fn add(&mut self, bytes: &[u8]) -> CellPlace {
        let place = CellPlace { start: self.0.len(), length: bytes.len() as u32 };
        self.0.extend_from_slice(bytes);
        place
    }

    #[inline]
    pub fn get(&self, place: CellPlace) -> &[u8] {
        &self.0[place.start..place.start + place.length()]
    }

    #[inline]
    pub fn prefetch(&self, place: CellPlace) {
        crate::prefetch(&self.0, place.start);
    }

    /// Frees all but the cells at `places`, which move.
    pub fn keep<'a>(&mut self, places: impl Iterator<Item = &'a mut CellPlace>) {
        let old = std::mem::take(self);
        places.for_each(|place| *place = self.add(old.get(*place)));
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }
}
