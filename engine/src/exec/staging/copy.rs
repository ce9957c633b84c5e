//! Moves the rows of many arrays into one, in a single pass.
//!
//! Arrow's kernels would first join the arrays, or make a slice of each short range. Types other
//! than text, binary and those of a fixed width are left to them.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, BooleanBufferBuilder, GenericByteArray, UInt32Array,
    downcast_primitive_array, make_array,
};
use datafusion::arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{concat, take};
use datafusion::arrow::datatypes::{
    ArrowNativeType, BinaryType, ByteArrayType, DataType, Utf8Type,
};
use datafusion::common::{Result, resources_err};

/// Text up to this long is copied as one block of this size, which needs no call.
const SHORT_BYTES: usize = 16;

/// The values' bytes, if each has the same width.
fn fixed_bytes(array: &dyn Array) -> Option<&[u8]> {
    downcast_primitive_array!(
        array => Some(array.values().inner().as_slice()),
        DataType::FixedSizeBinary(16) => Some(array.as_fixed_size_binary().value_data()),
        _ => None,
    )
}

fn width(array: &dyn Array) -> Option<usize> {
    fixed_bytes(array).and(array.data_type().primitive_width().or(Some(16)))
}

fn fixed_array(
    like: &dyn Array,
    rows: usize,
    values: Buffer,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    Ok(make_array(
        ArrayData::builder(like.data_type().clone())
            .len(rows)
            .add_buffer(values)
            .nulls(nulls)
            .align_buffers(true)
            .build()?,
    ))
}

/// # Safety
/// Each value that the ascending `offsets` mark in `bytes` must be a whole value of an array of `T`.
unsafe fn byte_array<T: ByteArrayType<Offset = i32>>(
    offsets: Vec<i32>,
    bytes: Vec<u8>,
    nulls: Option<NullBuffer>,
) -> ArrayRef {
    // SAFETY: the caller's promise.
    Arc::new(unsafe {
        GenericByteArray::<T>::new_unchecked(
            OffsetBuffer::new_unchecked(offsets.into()),
            Buffer::from_vec(bytes),
            nulls,
        )
    })
}

fn total_bytes<'a, T: ByteArrayType<Offset = i32>>(
    parts: impl Iterator<Item = (&'a GenericByteArray<T>, Range<usize>)>,
) -> Result<usize> {
    match parts
        .map(|(text, rows)| (text.offsets()[rows.end] - text.offsets()[rows.start]) as usize)
        .sum()
    {
        bytes if bytes > i32::MAX as usize - SHORT_BYTES => {
            resources_err!("one batch holds more than 2 GiB of text")
        }
        bytes => Ok(bytes),
    }
}

/// The rows of all the arrays, such that the `i`th of them all is at `places[i]`.
pub(super) fn scatter(arrays: &[&dyn Array], places: &[u32]) -> Result<ArrayRef> {
    let nulls = || {
        arrays.iter().any(|array| array.null_count() > 0).then(|| {
            let mut valid = vec![true; places.len()];
            for (array, places) in with_places(arrays, places) {
                array
                    .nulls()
                    .into_iter()
                    .flatten()
                    .zip(places)
                    .for_each(|(is_valid, &place)| valid[place as usize] = is_valid);
            }
            NullBuffer::from(valid)
        })
    };
    let values = match width(arrays[0]) {
        Some(4) => scatter_fixed::<u32, 4>(arrays, places, u32::from_ne_bytes),
        Some(8) => scatter_fixed::<u64, 8>(arrays, places, u64::from_ne_bytes),
        Some(16) => scatter_fixed::<i128, 16>(arrays, places, i128::from_ne_bytes),
        _ if arrays[0].data_type() == &DataType::Utf8 => {
            return scatter_bytes::<Utf8Type>(arrays, places, nulls());
        }
        _ if arrays[0].data_type() == &DataType::Binary => {
            return scatter_bytes::<BinaryType>(arrays, places, nulls());
        }
        _ => {
            let mut order = vec![0; places.len()];
            (0..).zip(places).for_each(|(row, &place)| order[place as usize] = row);
            return Ok(take(&concat(arrays)?, &UInt32Array::from(order), None)?);
        }
    };
    fixed_array(arrays[0], places.len(), values, nulls())
}

fn with_places<'a>(
    arrays: &'a [&'a dyn Array],
    mut places: &'a [u32],
) -> impl Iterator<Item = (&'a dyn Array, &'a [u32])> {
    arrays.iter().map(move |&array| (array, places.split_off(..array.len()).unwrap_or_default()))
}

fn scatter_fixed<T: ArrowNativeType, const WIDTH: usize>(
    arrays: &[&dyn Array],
    places: &[u32],
    read: impl Fn([u8; WIDTH]) -> T,
) -> Buffer {
    let mut out = vec![T::default(); places.len()];
    for (array, places) in with_places(arrays, places) {
        let values = fixed_bytes(array).unwrap_or_default().as_chunks::<WIDTH>().0;
        values.iter().zip(places).for_each(|(value, &place)| out[place as usize] = read(*value));
    }
    Buffer::from_vec(out)
}

fn scatter_bytes<T: ByteArrayType<Offset = i32>>(
    arrays: &[&dyn Array],
    places: &[u32],
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let total = total_bytes(arrays.iter().map(|array| (array.as_bytes::<T>(), 0..array.len())))?;
    // Each value with all that follows it in its array, so that a short one can be read as a block.
    let mut values: Vec<(&[u8], usize)> = vec![(&[], 0); places.len()];
    for (array, places) in with_places(arrays, places) {
        let text = array.as_bytes::<T>();
        for (ends, &place) in text.offsets().windows(2).zip(places) {
            values[place as usize] =
                (&text.value_data()[ends[0] as usize..], (ends[1] - ends[0]) as usize);
        }
    }
    let mut bytes = Vec::with_capacity(total + SHORT_BYTES);
    let mut offsets = Vec::with_capacity(places.len() + 1);
    offsets.push(0);
    offsets.extend(values.into_iter().map(|(rest, length)| {
        let end = bytes.len() + length;
        match rest.first_chunk::<SHORT_BYTES>().filter(|_| length <= SHORT_BYTES) {
            Some(block) => bytes.extend_from_slice(block),
            None => bytes.extend_from_slice(&rest[..length]),
        }
        bytes.truncate(end);
        end as i32
    }));
    // SAFETY: each value was copied whole, and its end noted.
    Ok(unsafe { byte_array::<T>(offsets, bytes, nulls) })
}

/// The given rows of each array, one after another. They are `rows` in all.
pub(super) fn gather(parts: &[(&dyn Array, Range<usize>)], rows: usize) -> Result<ArrayRef> {
    let nulls = || {
        parts.iter().any(|(array, _)| array.null_count() > 0).then(|| {
            let mut valid = BooleanBufferBuilder::new(rows);
            for (array, range) in parts {
                match array.nulls() {
                    Some(nulls) => valid.append_packed_range(
                        nulls.offset() + range.start..nulls.offset() + range.end,
                        nulls.validity(),
                    ),
                    None => valid.append_n(range.len(), true),
                }
            }
            NullBuffer::new(valid.finish())
        })
    };
    let first = parts[0].0;
    if let Some(width) = width(first) {
        let mut values = Vec::with_capacity(rows * width);
        for (array, range) in parts {
            values.extend_from_slice(
                &fixed_bytes(*array).unwrap_or_default()[range.start * width..range.end * width],
            );
        }
        return fixed_array(first, rows, Buffer::from_vec(values), nulls());
    }
    match first.data_type() {
        DataType::Utf8 => gather_bytes::<Utf8Type>(parts, rows, nulls()),
        DataType::Binary => gather_bytes::<BinaryType>(parts, rows, nulls()),
        _ => {
            let slices: Vec<ArrayRef> =
                parts.iter().map(|(array, range)| array.slice(range.start, range.len())).collect();
            Ok(concat(&slices.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
        }
    }
}

fn gather_bytes<T: ByteArrayType<Offset = i32>>(
    parts: &[(&dyn Array, Range<usize>)],
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let texts = || parts.iter().map(|(array, range)| (array.as_bytes::<T>(), range.clone()));
    let mut bytes = Vec::with_capacity(total_bytes(texts())?);
    let mut offsets = Vec::with_capacity(rows + 1);
    offsets.push(0);
    for (text, range) in texts() {
        let ends = &text.offsets()[range.start..=range.end];
        let shift = bytes.len() as i32 - ends[0];
        offsets.extend(ends[1..].iter().map(|end| end + shift));
        bytes.extend_from_slice(&text.value_data()[ends[0] as usize..ends[range.len()] as usize]);
    }
    // SAFETY: stretches of whole values were copied, and their offsets moved with them.
    Ok(unsafe { byte_array::<T>(offsets, bytes, nulls) })
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::{FixedSizeBinaryArray, Int64Array, StringArray};
    use datafusion::arrow::compute::cast;

    use super::*;

    fn samples() -> Vec<ArrayRef> {
        let numbers =
            || (0..100i64).map(|number| (number % 7 != 3 || number > 60).then_some(number));
        let types = [
            DataType::Int64,
            DataType::Int32,
            DataType::Int8,
            DataType::Boolean,
            DataType::Binary,
            DataType::Decimal128(20, 2),
            DataType::Decimal256(50, 2),
            DataType::new_list(DataType::Int64, true),
        ];
        let mut arrays: Vec<ArrayRef> = types
            .iter()
            .map(|data_type| cast(&numbers().collect::<Int64Array>(), data_type).unwrap())
            .collect();
        arrays.push(Arc::new(
            numbers()
                .map(|number| Some("é".repeat(number? as usize % 12)))
                .collect::<StringArray>(),
        ));
        arrays.push(Arc::new(
            FixedSizeBinaryArray::try_from_sparse_iter_with_size(
                numbers().map(|number| Some([number? as u8; 16])),
                16,
            )
            .unwrap(),
        ));
        arrays
    }

    #[test]
    fn scatter_and_gather_equal_arrow_s_take() {
        for all in samples() {
            let (a, b) = (all.slice(1, 69), all.slice(70, 30));
            let places: Vec<u32> = (0..99).map(|row| row * 40 % 99).collect();
            let scattered = scatter(&[&a, &b], &places).unwrap();
            scattered.to_data().validate_full().unwrap();
            assert_eq!(
                &take(&scattered, &UInt32Array::from(places), None).unwrap(),
                &all.slice(1, 99)
            );

            let gathered = gather(&[(&b, 5..30), (&a, 2..11), (&b, 0..1)], 35).unwrap();
            gathered.to_data().validate_full().unwrap();
            assert_eq!(
                &gathered,
                &take(
                    &all,
                    &UInt32Array::from_iter_values((75..100).chain(3..12).chain(70..71)),
                    None
                )
                .unwrap()
            );
        }
    }
}
