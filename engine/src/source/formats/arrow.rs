//! Arrow's file and stream formats in; batches of the columns in use out.

use std::io::{BufRead, BufReader};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ipc::reader::{FileReader, StreamReader};
use table2graph_planner::types::plain;

use crate::common::failure::{Failure, Result};
use crate::common::storage::Input;
use crate::source::input::frame::BATCH_ROWS;
use crate::source::input::inspector::Inspected;
use crate::source::input::split::Split;
use crate::source::input::stream::ListedFile;
use crate::source::input::typed::{Typed, is_uuid};

fn failed(file: &ListedFile) -> impl Fn(ArrowError) -> Failure + use<> {
    let name = file.name.clone();
    move |error| {
        Failure::data(format!("cannot read {name} as Arrow: {error}"))
            .help("check that the file is whole, and is Arrow IPC or Feather 2")
    }
}

enum Reader {
    File(FileReader<BufReader<Input>>),
    Stream(StreamReader<BufReader<Input>>),
}

impl Reader {
    fn schema(&self) -> SchemaRef {
        match self {
            Reader::File(file) => file.schema(),
            Reader::Stream(stream) => stream.schema(),
        }
    }
}

fn open(file: &ListedFile, columns: Option<Vec<usize>>) -> Result<Reader> {
    let mut input = BufReader::new(file.file()?);
    let start = input.fill_buf().map_err(file.failed())?;
    // A stream that is cut between two batches would otherwise look whole.
    let is_whole_stream = |start: &[u8]| {
        Ok::<_, Failure>(
            start.starts_with(&[0xff; 4])
                && file.bytes >= 8
                && file.location.read(file.bytes - 8..file.bytes)?[..]
                    == [0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0],
        )
    };
    Ok(if start.starts_with(b"ARROW1") {
        Reader::File(FileReader::try_new(input, columns).map_err(failed(file))?)
    } else if is_whole_stream(start)? {
        Reader::Stream(StreamReader::try_new(input, columns).map_err(failed(file))?)
    } else {
        return Err(failed(file)(ArrowError::IpcError(
            "it does not start and end as a file or a stream does".into(),
        )));
    })
}

pub(crate) fn inspect(file: &ListedFile) -> Result<Inspected<Vec<(u64, u64)>>> {
    let schema = open(file, None)?.schema();
    let rows = |batch: Result<RecordBatch, _>| Ok(batch.map_err(failed(file))?.num_rows() as u64);
    let groups: Vec<u64> = match open(file, Some(Vec::new()))? {
        Reader::File(batches) => batches.map(rows).collect::<Result<_>>()?,
        Reader::Stream(batches) => vec![batches.map(rows).sum::<Result<_>>()?],
    };
    let row_bytes = file.bytes.div_ceil(groups.iter().sum::<u64>().max(1));
    let row_groups = groups.into_iter().map(|rows| (rows, rows * row_bytes)).collect();
    let column = |field: &datafusion::arrow::datatypes::FieldRef| {
        (
            field.name().clone(),
            if is_uuid(field) {
                datafusion::arrow::datatypes::DataType::Utf8
            } else {
                plain(field.data_type())
            },
        )
    };
    Ok((schema.fields().iter().map(column).collect(), row_groups))
}

/// `targets` says, for each of the file's columns, which column of `schema` takes it.
pub(crate) fn read(
    split: &Split,
    targets: &[Option<usize>],
    schema: SchemaRef,
) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let reader = open(
        &split.file,
        Some((0..targets.len()).filter(|&column| targets[column].is_some()).collect()),
    )?;
    let own = open(&split.file, None)?.schema();
    let failed = failed(&split.file);
    let reader: Box<dyn Iterator<Item = _> + Send> = match reader {
        Reader::File(mut batches) => {
            batches.set_index(split.range.start as usize).map_err(&failed)?;
            Box::new(batches.take((split.range.end - split.range.start) as usize))
        }
        Reader::Stream(batches) => Box::new(batches),
    };
    let mut typed = Typed::new(split, targets, schema, |column| is_uuid(own.field(column)));
    // A file may be one huge batch.
    let slices = move |batch: Result<RecordBatch, ArrowError>| match batch {
        Ok(batch) => (0..batch.num_rows())
            .step_by(BATCH_ROWS)
            .map(|start| Ok(batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start))))
            .collect(),
        Err(error) => vec![Err(failed(error))],
    };
    Ok(reader.flat_map(slices).map(move |batch| typed.batch(&batch?)))
}
