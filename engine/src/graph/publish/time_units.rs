//! Stores times in microseconds wherever that loses nothing. Spark cannot open a file that has nanoseconds,
//! or times of day in milliseconds.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef, TimeUnit};

use super::{Content, Draft, StagedFile, StagedGraph};
use crate::common::failure::Result;
use crate::common::parquet::{FileSeries, ParallelScan, ParquetWriter, WrittenFile};
use crate::graph::compare::differs;

impl Draft {
    /// Rewrites the labels that have such columns, and warns of any column that must keep its nanoseconds.
    /// `schemas` has each label's columns as the build made them. Files of an earlier build may have either unit.
    pub fn settle_time_units(
        &self,
        staged: &mut StagedGraph,
        schemas: &BTreeMap<&str, SchemaRef>,
        scan: ParallelScan<'_>,
    ) -> Result<()> {
        let has_other_unit = |field: &FieldRef| in_microseconds(field) != *field;
        for (&label, schema) in
            schemas.iter().filter(|each| each.1.fields().iter().any(has_other_unit))
        {
            let is_own = |file: &StagedFile| matches!(&file.content, Content::Elements { label: own, .. } if own == label);
            let files = Vec::from_iter(
                staged.files.iter().filter(|file| is_own(file)).map(|own| &own.file),
            );
            let mut fields = schema.fields().to_vec();
            for (column, field) in
                fields.iter_mut().enumerate().filter(|each| has_other_unit(each.1))
            {
                if !needs_nanoseconds(&files, column, field, scan)? {
                    *field = in_microseconds(field);
                    continue;
                }
                staged.manifest.report.warnings.push(format!(
                    "`{label}.{}` has times finer than microseconds, so Spark cannot open that label; \
                    a cast to TIMESTAMP drops those digits",
                    field.name()
                ));
            }
            let schema = Arc::new(Schema::new(fields));
            for own in std::mem::take(&mut staged.files) {
                match is_own(&own) && own.file.schema()? != schema {
                    true => staged.files.extend(StagedFile::all(
                        &self.retyped(&own.file, &schema, scan)?,
                        own.content,
                    )),
                    false => staged.files.push(own),
                }
            }
        }
        Ok(())
    }

    fn retyped(
        &self,
        file: &WrittenFile,
        schema: &SchemaRef,
        scan: ParallelScan<'_>,
    ) -> Result<Vec<WrittenFile>> {
        if file.rows == 0 {
            return Ok(vec![ParquetWriter::create(&self.folder(), Arc::clone(schema))?.finish()?]);
        }
        let folder = self.folder();
        let start = || FileSeries::new(folder.clone());
        let writers =
            scan.fold(std::slice::from_ref(&file.stored), None, start, |writer, _, batch| {
                let columns = batch.columns().iter().zip(schema.fields());
                let columns = columns.map(|(values, field)| cast(values, field.data_type()));
                writer.write(&RecordBatch::try_new(
                    Arc::clone(schema),
                    columns.collect::<Result<_, _>>()?,
                )?)
            })?;
        Ok(writers.into_iter().map(FileSeries::finish).collect::<Result<Vec<_>>>()?.concat())
    }
}

/// Whether a column has a value that microseconds cannot hold.
fn needs_nanoseconds(
    files: &[&WrittenFile],
    column: usize,
    field: &FieldRef,
    scan: ParallelScan<'_>,
) -> Result<bool> {
    let coarse = in_microseconds(field);
    let is_needed = AtomicBool::new(false);
    for file in files {
        if is_needed.load(Ordering::Relaxed)
            || file.schema()?.field(column).data_type() == coarse.data_type()
        {
            continue;
        }
        scan.each(std::slice::from_ref(&file.stored), Some(&[column]), |_, batch| {
            let values = batch.column(0);
            let back = cast(&cast(values, coarse.data_type())?, values.data_type())?;
            is_needed.fetch_or(differs(values, &back)?.count_set_bits() > 0, Ordering::Relaxed);
            Ok(())
        })?;
    }
    Ok(is_needed.into_inner())
}

fn in_microseconds(field: &FieldRef) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
        }
        DataType::Time32(_) | DataType::Time64(TimeUnit::Nanosecond) => {
            DataType::Time64(TimeUnit::Microsecond)
        }
        DataType::List(item) => DataType::List(in_microseconds(item)),
        DataType::Map(entries, is_sorted) => DataType::Map(in_microseconds(entries), *is_sorted),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(in_microseconds).collect()),
        _ => return Arc::clone(field),
    };
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}
