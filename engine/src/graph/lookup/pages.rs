//! Narrows a reader of a sorted file to the pages that may hold what is wanted.

use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::arrow::arrow_reader::{ParquetRecordBatchReaderBuilder, RowSelector};
use datafusion::parquet::errors::ParquetError;

use super::PageTest;
use crate::common::failure::{Failure, Result};
use crate::common::parquet::CheckedInput;

/// A page is left out only if `test` is sure that it holds nothing wanted in the column `by`.
pub(super) fn choose(
    builder: ParquetRecordBatchReaderBuilder<CheckedInput>,
    by: &str,
    test: PageTest<'_>,
    failed: impl Fn(ParquetError) -> Failure,
) -> Result<ParquetRecordBatchReaderBuilder<CheckedInput>> {
    let footer = builder.metadata().clone();
    let schema = builder.schema().clone();
    let Some((bounds, offsets)) = footer.column_index().zip(footer.offset_index()) else {
        return Ok(builder);
    };
    let statistics =
        StatisticsConverter::try_new(by, &schema, footer.file_metadata().schema_descr())
            .map_err(&failed)?;
    let mut groups = Vec::new();
    let mut selectors = Vec::new();
    for group in 0..footer.num_row_groups() {
        let least = statistics.data_page_mins(bounds, offsets, [&group]).map_err(&failed)?;
        let greatest = statistics.data_page_maxes(bounds, offsets, [&group]).map_err(&failed)?;
        let wanted = test(&least, &greatest)?;
        if !wanted.is_empty() && wanted.iter().all(|wanted| wanted == Some(false)) {
            continue;
        }
        groups.push(group);
        let rows = statistics.data_page_row_counts(offsets, footer.row_groups(), [&group]);
        match rows.map_err(&failed)?.filter(|rows| rows.len() == wanted.len()) {
            Some(rows) => {
                selectors.extend(wanted.iter().zip(rows.values()).map(|(wanted, &rows)| {
                    RowSelector { row_count: rows as usize, skip: wanted == Some(false) }
                }))
            }
            None => {
                selectors.push(RowSelector::select(footer.row_group(group).num_rows() as usize))
            }
        }
    }
    Ok(builder.with_row_groups(groups).with_row_selection(selectors.into()))
}
