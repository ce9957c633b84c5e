//! Encodes a flat column, one version 1 data page for each batch.
//!
//! A chunk starts with a dictionary, and goes on in plain encoding if that grows large. URIs are
//! random bytes, so their pages are Arrow's buffers as they are, with no dictionary or compression.

use std::cell::RefCell;
use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::{Buffer, ScalarBuffer};
use datafusion::arrow::datatypes::{ArrowNativeType, DataType};
use datafusion::parquet::basic::{Compression, Encoding, Type};
use datafusion::parquet::column::page::{CompressedPage, Page};
use datafusion::parquet::column::writer::ColumnCloseResult;
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, OffsetIndexBuilder};
use datafusion::parquet::file::reader::Length;
use datafusion::parquet::file::writer::SerializedRowGroupWriter;
use datafusion::parquet::schema::types::ColumnDescPtr;
use snap::raw::{Encoder, max_compress_len};
use table2graph_udfs::URI_TYPE;

use super::chunk::Chunk;
use super::dictionary::{Dictionary, MAX_VALUES, plain_text, varint};

const MAX_DICTIONARY_VALUES: usize = 32 << 10;
const MAX_DICTIONARY_BYTES: usize = 1 << 20;
const MAX_SCRATCH_BYTES: usize = 4 << 20;
/// A first page of this many values, nearly all distinct, shows that a dictionary will not pay.
const TELLING_VALUES: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Uri,
    Text,
    /// The bytes of a value in Arrow, and in Parquet.
    Number(usize, usize),
}

pub(super) struct FlatColumn {
    description: ColumnDescPtr,
    kind: Kind,
    /// Once a dictionary has been given up, the later chunks do not try one.
    plain: bool,
    dictionary: Dictionary,
    pages: Vec<CompressedPage>,
    page_bytes: usize,
    text_bytes: usize,
}

struct Shared(Buffer);

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl FlatColumn {
    /// `None` unless this is a kind of column that is encoded here.
    pub fn new(data_type: &DataType, description: &ColumnDescPtr) -> Option<Self> {
        let stored_bytes = match description.physical_type() {
            Type::INT32 | Type::FLOAT => 4,
            Type::INT64 | Type::DOUBLE => 8,
            _ => 0,
        };
        let kind = match (data_type, description.max_def_level()) {
            (&URI_TYPE, 0) => Kind::Uri,
            (DataType::Utf8, 1) => Kind::Text,
            (DataType::Decimal128(..), 1) if stored_bytes > 0 => Kind::Number(16, stored_bytes),
            (other, 1) if other.primitive_width() == Some(stored_bytes) => {
                Kind::Number(stored_bytes, stored_bytes)
            }
            _ => return None,
        };
        Some(Self {
            description: Arc::clone(description),
            kind,
            plain: kind == Kind::Uri,
            dictionary: Default::default(),
            pages: Default::default(),
            page_bytes: 0,
            text_bytes: 0,
        })
    }

    /// Adds a page. Returns the bytes of the chunk so far.
    pub fn add(&mut self, values: &ArrayRef) -> Result<usize> {
        let mut body = Vec::new();
        let mut encoding = Encoding::PLAIN;
        let (buf, length) = if self.kind == Kind::Uri {
            let uris =
                values.as_fixed_size_binary().values().slice_with_length(0, 16 * values.len());
            (Bytes::from_owner(Shared(uris)), 16 * values.len())
        } else {
            write_levels(values, &mut body);
            match self.numbers(values) {
                Some(numbers) => {
                    self.dictionary.write_numbers(&numbers, &mut body);
                    encoding = Encoding::RLE_DICTIONARY;
                }
                None => self.write_plain(values, &mut body),
            }
            (compressed(&body)?, body.len())
        };
        if let Some(text) = values.as_string_opt::<i32>() {
            self.text_bytes += (text.offsets()[text.len()] - text.offsets()[0]) as usize;
        }
        self.page_bytes += buf.len();
        let num_values = values.len() as u32;
        let levels = Encoding::RLE;
        let page = Page::DataPage {
            buf,
            num_values,
            encoding,
            def_level_encoding: levels,
            rep_level_encoding: levels,
            statistics: None,
        };
        self.pages.push(CompressedPage::new(page, length));
        Ok(self.page_bytes + self.dictionary.bytes())
    }

    /// The dictionary's number for each value that is not null, unless the page is to be plain.
    fn numbers(&mut self, values: &ArrayRef) -> Option<Vec<u32>> {
        self.plain |= self.dictionary.len() > MAX_DICTIONARY_VALUES
            || self.dictionary.page.len() > MAX_DICTIONARY_BYTES;
        if self.plain {
            return None;
        }
        let dictionary = &mut self.dictionary;
        let mut numbers = Vec::with_capacity(values.len());
        match self.kind {
            Kind::Number(held, stored) => each_number(
                values,
                held,
                #[inline(always)]
                |value| numbers.push(dictionary.fixed(value, stored)),
            ),
            _ => each_text(values, |rest, length| numbers.push(dictionary.text(rest, length))),
        }
        if self.pages.is_empty()
            && numbers.len() >= TELLING_VALUES
            && dictionary.len() > numbers.len() / 10 * 9
        {
            self.plain = true;
            self.dictionary = Dictionary::default();
        }
        self.plain |= self.dictionary.len() > MAX_VALUES;
        // A page of nothing but nulls needs no dictionary, and there may never be one.
        (!self.plain && !numbers.is_empty()).then_some(numbers)
    }

    fn write_plain(&self, values: &ArrayRef, out: &mut Vec<u8>) {
        out.reserve(values.to_data().get_slice_memory_size().unwrap_or(0));
        match self.kind {
            Kind::Number(held, 4) => each_number(values, held, |value| {
                out.extend_from_slice(&(value as u32).to_le_bytes())
            }),
            Kind::Number(held, _) => {
                each_number(values, held, |value| out.extend_from_slice(&value.to_le_bytes()))
            }
            _ => each_text(values, |rest, length| plain_text(&rest[..length], out)),
        }
    }

    /// Ends the chunk, and starts the next.
    pub fn append_to(
        &mut self,
        group: &mut SerializedRowGroupWriter<'_, impl Write + Send>,
    ) -> Result<()> {
        let dictionary = std::mem::take(&mut self.dictionary);
        self.page_bytes = 0;
        let mut chunk = Chunk::default();
        let mut index = OffsetIndexBuilder::new();
        let mut encodings = vec![Encoding::PLAIN, Encoding::RLE];
        let mut data_offset = 0;
        let mut plain_bytes = 0;
        let mut rows = 0;
        if dictionary.len() > 0 {
            let page = Page::DictionaryPage {
                buf: compressed(&dictionary.page)?,
                num_values: dictionary.len() as u32,
                encoding: Encoding::PLAIN,
                is_sorted: false,
            };
            let written = chunk.add(CompressedPage::new(page, dictionary.page.len()))?;
            data_offset = written.bytes_written;
            plain_bytes = written.uncompressed_size;
            encodings.push(Encoding::RLE_DICTIONARY);
        }
        for page in self.pages.drain(..) {
            let written = chunk.add(page)?;
            index.append_offset_and_size(written.offset as i64, written.compressed_size as i32);
            index.append_row_count(written.num_values.into());
            plain_bytes += written.uncompressed_size;
            rows += u64::from(written.num_values);
        }
        let text_bytes = std::mem::take(&mut self.text_bytes);
        let metadata = ColumnChunkMetaData::builder(Arc::clone(&self.description))
            .set_compression(if self.kind == Kind::Uri {
                Compression::UNCOMPRESSED
            } else {
                Compression::SNAPPY
            })
            .set_encodings(encodings)
            .set_num_values(rows as i64)
            .set_total_compressed_size(chunk.len() as i64)
            .set_total_uncompressed_size(plain_bytes as i64)
            .set_unencoded_byte_array_data_bytes(
                (self.kind == Kind::Text).then_some(text_bytes as i64),
            )
            .set_dictionary_page_offset((data_offset > 0).then_some(0))
            .set_data_page_offset(data_offset as i64)
            .build()?;
        let bytes_written = chunk.len();
        let offset_index = Some(index.build());
        group.append_column(
            &chunk,
            ColumnCloseResult {
                bytes_written,
                rows_written: rows,
                metadata,
                bloom_filter: None,
                column_index: None,
                offset_index,
            },
        )
    }
}

fn compressed(bytes: &[u8]) -> Result<Bytes> {
    thread_local! {
        /// Kept, so that neither is cleared for each page.
        static SCRATCH: RefCell<(Encoder, Vec<u8>)> = RefCell::new((Encoder::new(), Vec::new()));
    }
    SCRATCH.with_borrow_mut(|(encoder, room)| {
        room.resize(room.len().min(MAX_SCRATCH_BYTES).max(max_compress_len(bytes.len())), 0);
        room.shrink_to(2 * room.len());
        match encoder.compress(bytes, room) {
            Ok(length) => Ok(Bytes::copy_from_slice(&room[..length])),
            Err(error) => Err(ParquetError::General(error.to_string())),
        }
    })
}

/// Which rows have a value: their length in bytes, then one run of ones or one of Arrow's own bits.
fn write_levels(values: &ArrayRef, out: &mut Vec<u8>) {
    let mut run = Vec::new();
    match values.nulls().filter(|nulls| nulls.null_count() > 0) {
        Some(nulls) => {
            let groups = nulls.len().div_ceil(8);
            varint(groups << 1 | 1, &mut run);
            run.extend_from_slice(&nulls.inner().sliced()[..groups]);
        }
        None => {
            varint(values.len() << 1, &mut run);
            run.push(1);
        }
    }
    plain_text(&run, out);
}

#[inline(always)]
fn each_row(values: &ArrayRef, mut visit: impl FnMut(usize)) {
    // One loop for both cases, so that `visit` is inlined.
    let nulls = values.nulls().filter(|nulls| nulls.null_count() > 0);
    let ranges = nulls.iter().flat_map(|nulls| nulls.valid_slices());
    for (start, end) in ranges.chain(nulls.is_none().then_some((0, values.len()))) {
        for row in start..end {
            visit(row);
        }
    }
}

/// Visits the low 64 bits of each value that is not null. A decimal here has no more than 18 digits.
#[inline]
fn each_number(values: &ArrayRef, held_bytes: usize, mut visit: impl FnMut(u64)) {
    fn typed<T: ArrowNativeType>(values: &ArrayRef) -> ScalarBuffer<T> {
        let data = values.to_data();
        ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
    }
    macro_rules! visit_as {
        ($native:ty) => {{
            let numbers = typed::<$native>(values);
            each_row(
                values,
                #[inline(always)]
                |row| visit(numbers[row] as u64),
            )
        }};
    }
    match held_bytes {
        4 => visit_as!(u32),
        8 => visit_as!(i64),
        _ => visit_as!(i128),
    }
}

/// Visits each text that is not null, as all the bytes from its start and its length.
#[inline]
fn each_text(values: &ArrayRef, mut visit: impl FnMut(&[u8], usize)) {
    let text = values.as_string::<i32>();
    let offsets = text.value_offsets();
    let bytes = text.value_data();
    each_row(values, |row| {
        visit(&bytes[offsets[row] as usize..], (offsets[row + 1] - offsets[row]) as usize)
    });
}
