//! The functions of a `<SameAs>`'s plans. Each runs a kernel of `table2graph-matching` over a batch.
//!
//! A `profile` is a text literal, and a `record` is what [`MATCH_RECORD`] gives.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryBuilder, FixedSizeBinaryArray, ListArray, StringArray,
    StringBuilder, UInt32Array,
};
use datafusion::arrow::buffer::{Buffer, OffsetBuffer};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Field, UInt8Type, UInt16Type, UInt32Type,
};
use datafusion::common::{Result, exec_datafusion_err, plan_err};
use table2graph_matching::{
    BlockSearch, Comparer, Keys, MEMBER_BYTES, Members, Profile, RecordWriter, best_value,
};

use super::function::{Arguments, Function, plain_text};
use super::text::canonical_text;
use super::uri::URI_TYPE;

/// `match_text(value)`: the canonical text of a value, or those of a list's items with spaces between them.
pub const MATCH_TEXT: Function = Function {
    name: "match_text",
    arguments: 1,
    returns: |_| Ok(DataType::Utf8),
    kernel: |arguments| Ok(Arc::new(texts(&arguments.array(0)?)?)),
};

/// `match_record(side, column, …)`: a normalized record. A column is text, or a list of neighbours' URIs.
pub const MATCH_RECORD: Function = Function {
    name: "match_record",
    arguments: 2,
    returns: |_| Ok(DataType::Utf8),
    kernel: record,
};

/// `match_keys(profile, record)`: the keys of the record's blocks, which have the type of URIs.
pub const MATCH_KEYS: Function = Function {
    name: "match_keys",
    arguments: 2,
    returns: |_| Ok(DataType::new_list(URI_TYPE, true)),
    kernel: keys,
};

/// `match_member(profile, number, record)`: what the record is in each of its blocks.
pub const MATCH_MEMBER: Function = Function {
    name: "match_member",
    arguments: 3,
    returns: |_| Ok(DataType::FixedSizeBinary(MEMBER_BYTES as i32)),
    kernel: member,
};

/// `match_neighbours(members, records, distinct_sides)`: the near pairs in a block, packed, or null if it has none.
pub const MATCH_NEIGHBOURS: Function = Function {
    name: "match_neighbours",
    arguments: 3,
    returns: |_| Ok(DataType::Binary),
    kernel: neighbours,
};

/// `match_evidence(profile, record, record)`: how well two records agree, packed.
pub const MATCH_EVIDENCE: Function = Function {
    name: "match_evidence",
    arguments: 3,
    returns: |_| Ok(DataType::Binary),
    kernel: evidence,
};

/// `best_value(list)`: the commonest item, and else the fullest.
pub const BEST_VALUE: Function = Function {
    name: "best_value",
    arguments: 1,
    returns: |types| match &types[0] {
        DataType::List(item) => Ok(item.data_type().clone()),
        other => plan_err!("best_value takes a list, not {other}"),
    },
    kernel: best,
};

pub(crate) const FUNCTIONS: [Function; 7] = [
    MATCH_TEXT,
    MATCH_RECORD,
    MATCH_KEYS,
    MATCH_MEMBER,
    MATCH_NEIGHBOURS,
    MATCH_EVIDENCE,
    BEST_VALUE,
];

fn texts(values: &ArrayRef) -> Result<StringArray> {
    let Some(lists) = values.as_list_opt::<i32>() else { return canonical_text(values) };
    let items = canonical_text(lists.values())?;
    let joined = |row: usize| {
        let own =
            items_of(lists, row).filter(|&item| items.is_valid(item)).map(|item| items.value(item));
        lists.is_valid(row).then(|| Vec::from_iter(own).join(" "))
    };
    Ok((0..lists.len()).map(joined).collect())
}

/// The positions of a list's items among all. A null list has none.
fn items_of(lists: &ListArray, row: usize) -> std::ops::Range<usize> {
    let offsets = lists.value_offsets();
    if lists.is_valid(row) { offsets[row] as usize..offsets[row + 1] as usize } else { 0..0 }
}

fn profile(arguments: &Arguments) -> Result<Profile> {
    let profile = arguments.setting(0)?.and_then(Profile::from_text);
    profile.ok_or_else(|| exec_datafusion_err!("the first argument is not a profile"))
}

/// A literal number.
fn number<T: ArrowPrimitiveType>(arguments: &Arguments, index: usize) -> Result<T::Native> {
    let literal = arguments.values()[index].to_array(1)?;
    let number = literal.as_primitive_opt::<T>().map(|numbers| numbers.value(0));
    number.ok_or_else(|| {
        exec_datafusion_err!("argument {} must be a {} literal", index + 1, T::DATA_TYPE)
    })
}

fn fixed_size(bytes: Vec<u8>, width: usize) -> Result<FixedSizeBinaryArray> {
    Ok(FixedSizeBinaryArray::try_new(width as i32, Buffer::from_vec(bytes), None)?)
}

/// The values of a column of `N` bytes each.
fn chunks<const N: usize>(values: &ArrayRef) -> Result<&[[u8; N]]> {
    let values =
        values.as_fixed_size_binary_opt().filter(|values| values.value_length() as usize == N);
    Ok(values
        .ok_or_else(|| exec_datafusion_err!("the values must have {N} bytes"))?
        .value_data()
        .as_chunks()
        .0)
}

fn record(arguments: &Arguments) -> Result<ArrayRef> {
    let side = number::<UInt8Type>(arguments, 0)?;
    let (lists, values): (Vec<_>, Vec<_>) = arguments
        .arrays_from(1)?
        .into_iter()
        .partition(|column| column.as_list_opt::<i32>().is_some());
    let values = values.iter().map(|column| plain_text(column)).collect::<Result<Vec<_>>>()?;
    let lists = lists.iter().map(AsArray::as_list::<i32>);
    let lists = lists
        .map(|lists| Ok((lists, chunks::<16>(lists.values())?)))
        .collect::<Result<Vec<_>>>()?;
    let mut writer = RecordWriter::default();
    let mut records = StringBuilder::new();
    for row in 0..arguments.rows() {
        writer.begin(side);
        values
            .iter()
            .for_each(|column| writer.value(column.is_valid(row).then(|| column.value(row))));
        for (lists, uris) in &lists {
            writer.neighbours(
                uris[items_of(lists, row)].iter().map(|&uri| u128::from_be_bytes(uri) as u64),
            );
        }
        records.append_value(writer.text());
    }
    Ok(Arc::new(records.finish()))
}

fn keys(arguments: &Arguments) -> Result<ArrayRef> {
    let (profile, records) = (profile(arguments)?, plain_text(&arguments.array(1)?)?);
    let mut keys = Keys::new(&profile);
    let (mut bytes, mut lengths) = (Vec::new(), Vec::with_capacity(records.len()));
    for record in &records {
        let own = keys.of(record.unwrap_or_default());
        lengths.push(own.len());
        // A merge takes either half of a URI for a hash.
        own.iter().for_each(|key| {
            bytes.extend_from_slice([key.to_be_bytes(), key.to_le_bytes()].as_flattened())
        });
    }
    let field = Arc::new(Field::new_list_field(URI_TYPE, true));
    Ok(Arc::new(ListArray::try_new(
        field,
        OffsetBuffer::from_lengths(lengths),
        Arc::new(fixed_size(bytes, 16)?),
        None,
    )?))
}

fn member(arguments: &Arguments) -> Result<ArrayRef> {
    let (profile, numbers, records) =
        (profile(arguments)?, arguments.array(1)?, plain_text(&arguments.array(2)?)?);
    let mut members = Members::new(&profile);
    let mut bytes = Vec::with_capacity(records.len() * MEMBER_BYTES);
    for (&number, record) in numbers.as_primitive::<UInt32Type>().values().iter().zip(&records) {
        bytes.extend_from_slice(&members.member(number, record.unwrap_or_default()));
    }
    Ok(Arc::new(fixed_size(bytes, MEMBER_BYTES)?))
}

fn neighbours(arguments: &Arguments) -> Result<ArrayRef> {
    let mut search = BlockSearch::new(
        number::<UInt32Type>(arguments, 1)? as usize,
        number::<UInt16Type>(arguments, 2)?,
    );
    let blocks = arguments.array(0)?;
    let blocks = blocks.as_list::<i32>();
    let members = chunks::<MEMBER_BYTES>(blocks.values())?;
    let mut found = BinaryBuilder::new();
    for row in 0..blocks.len() {
        let own = search.neighbours(&members[items_of(blocks, row)]);
        found.append_option(Some(own.as_flattened()).filter(|own| !own.is_empty()));
    }
    Ok(Arc::new(found.finish()))
}

fn evidence(arguments: &Arguments) -> Result<ArrayRef> {
    let profile = profile(arguments)?;
    let [firsts, seconds] = [plain_text(&arguments.array(1)?)?, plain_text(&arguments.array(2)?)?];
    let mut comparer = Comparer::new(&profile);
    let mut evidence = BinaryBuilder::new();
    for (first, second) in firsts.iter().zip(&seconds) {
        evidence
            .append_value(comparer.compare(first.unwrap_or_default(), second.unwrap_or_default()));
    }
    Ok(Arc::new(evidence.finish()))
}

fn best(arguments: &Arguments) -> Result<ArrayRef> {
    let lists = arguments.array(0)?;
    let lists = lists.as_list::<i32>();
    let texts = texts(lists.values())?;
    let best = |row: usize| {
        let own = items_of(lists, row);
        Some((own.start + best_value(own.map(|item| texts.value(item)))?) as u32)
    };
    Ok(take(lists.values(), &UInt32Array::from_iter((0..lists.len()).map(best)), None)?)
}
