use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, FixedSizeBinaryArray, Int64Array, StringArray};
use datafusion::arrow::compute::{cast, concat_batches};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use datafusion::parquet::file::metadata::PageIndexPolicy;

use super::*;

/// Columns whose dictionaries stay small, grow too large midway, or never pay, with any share of nulls.
fn table(rows: i64) -> RecordBatch {
    let spread = |row: i64| row.wrapping_mul(2_654_435_761) % 1_000_003 - 500_000;
    let patterns: [&dyn Fn(i64) -> Option<i64>; 5] = [
        &|_| Some(-1),
        &|row| (row % 3 > 0).then(|| spread(row) % 300),
        &|row| Some(spread(row / 2)),
        &|row| Some(spread(row)),
        &|row| (row > 20_000).then_some(row % 5),
    ];
    let uris = FixedSizeBinaryArray::try_from_iter(
        (0..rows).map(|row| i128::from(spread(row)).to_le_bytes()),
    )
    .unwrap();
    let mut columns: Vec<(String, ArrayRef, bool)> = vec![("_uri".into(), Arc::new(uris), false)];
    for (index, pattern) in patterns.iter().enumerate() {
        let numbers: Int64Array = (0..rows).map(pattern).collect();
        let text: StringArray = numbers
            .iter()
            .map(|number| Some(format!("{}é\0", number?).repeat(number?.rem_euclid(3) as usize)))
            .collect();
        let time = DataType::Timestamp(TimeUnit::Microsecond, None);
        let types = [
            DataType::Int64,
            DataType::Int32,
            DataType::Float32,
            DataType::Decimal128(9, 2),
            DataType::Decimal128(18, 4),
            time,
        ];
        let general = [DataType::Decimal128(30, 2), DataType::new_list(DataType::Int64, true)];
        let arrays = types
            .iter()
            .chain(general.iter().filter(|_| index == 1))
            .map(|data_type| cast(&numbers, data_type).unwrap());
        columns.extend(
            arrays
                .chain([Arc::new(text) as ArrayRef])
                .map(|array| (format!("{} {index}", array.data_type()), array, true)),
        );
    }
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}

#[test]
fn the_parquet_crate_reads_back_what_was_written() {
    let folder = tempfile::tempdir().unwrap();
    for (rows, batch_rows) in [(1, 1), (75, 7), (80_000, 3001)] {
        let table = table(rows);
        let mut writer =
            ParquetWriter::create(&Location::new(folder.path()).unwrap(), table.schema()).unwrap();
        for start in (0..rows as usize).step_by(batch_rows) {
            writer.write(&table.slice(start, batch_rows.min(rows as usize - start))).unwrap();
            if start == batch_rows {
                writer.end_row_group().unwrap();
            }
        }
        let file = writer.finish().unwrap();
        assert_eq!(
            (file.rows, file.bytes),
            (rows as u64, std::fs::metadata(file.location.as_str()).unwrap().len())
        );
        for page_index in [PageIndexPolicy::Skip, PageIndexPolicy::Required] {
            let options = ArrowReaderOptions::new().with_offset_index_policy(page_index);
            let reader = ParquetRecordBatchReaderBuilder::try_new_with_options(
                file.location.open().unwrap(),
                options,
            )
            .unwrap();
            let batches: Vec<_> =
                reader.with_batch_size(1 << 20).build().unwrap().map(Result::unwrap).collect();
            assert!(concat_batches(&table.schema(), &batches).unwrap() == table);
        }
    }
}
