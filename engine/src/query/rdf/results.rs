//! Batches of terms in; a table, CSV, the W3C's JSON or typed columns out.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions, StringArray,
};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use futures::TryStreamExt;
use futures::stream::BoxStream;
use oxrdf::Variable;
use sparesults::{QueryResultsFormat, QueryResultsSerializer};
use table2graph_planner::types;
use table2graph_udfs::rdf::Term;

use super::literals::Literals;
use crate::common::failure::{Failure, Result};
use crate::common::output::{RowFormat, RowWriter};
use crate::common::storage::Location;
use crate::export::target::start_of;

#[derive(Clone, Copy)]
pub(super) enum ResultForm<'a> {
    /// With its variables.
    Select(&'a [String]),
    Ask,
}

/// Returns how many solutions there are.
pub(super) async fn write(
    mut terms: BoxStream<'static, Result<RecordBatch>>,
    shape: ResultForm<'_>,
    format: RowFormat,
    out: &mut (dyn Write + Send),
) -> Result<u64> {
    let json = QueryResultsSerializer::from_format(QueryResultsFormat::Json);
    let mut count = 0;
    let failed = || Failure::io("write", "the result");
    let mut out = std::io::BufWriter::new(out);
    let mut next = async || {
        let batch = terms.try_next().await?;
        count += batch.as_ref().map_or(0, RecordBatch::num_rows) as u64;
        Ok::<_, Failure>(batch)
    };
    match (shape, format) {
        (ResultForm::Ask, _) => {
            while next().await?.is_some() {}
            match format {
                RowFormat::Json => json
                    .serialize_boolean_to_writer(&mut out, count > 0)
                    .and_then(|out| writeln!(out)),
                _ => writeln!(out, "{}", count > 0),
            }
            .map_err(failed())?
        }
        (ResultForm::Select(names), RowFormat::Json) => {
            let variables: Vec<_> = names.iter().map(Variable::new_unchecked).collect();
            let mut writer =
                json.serialize_solutions_to_writer(&mut out, variables.clone()).map_err(failed())?;
            while let Some(batch) = next().await? {
                for row in 0..batch.num_rows() {
                    let bound = variables
                        .iter()
                        .zip(batch.columns())
                        .filter(|(_, terms)| terms.is_valid(row));
                    let bound: Vec<(_, oxrdf::Term)> = bound
                        .map(|(name, terms)| {
                            (name, Term::read(terms.as_string::<i32>().value(row)).into())
                        })
                        .collect();
                    writer
                        .serialize(bound.iter().map(|(name, term)| (*name, term)))
                        .map_err(failed())?;
                }
            }
            writer.finish().and_then(|out| writeln!(out)).map_err(failed())?
        }
        (ResultForm::Select(names), _) => {
            let schema = schema(names, std::iter::repeat(DataType::Utf8));
            let mut writer = RowWriter::new(format, &schema, &mut out);
            while let Some(terms) = next().await? {
                let columns =
                    terms.columns()[..names.len()].iter().map(|terms| Arc::new(values(terms)) as _);
                writer.write(&batch(&schema, columns.collect(), terms.num_rows())?)?;
            }
            writer.finish()?
        }
    }
    out.flush().map(|()| count).map_err(failed())
}

pub(super) async fn write_triples(
    mut triples: BoxStream<'static, Result<RecordBatch>>,
    out: &mut (dyn Write + Send),
) -> Result<()> {
    let failed = || Failure::io("write", "the result");
    let mut out = std::io::BufWriter::new(out);
    while let Some(batch) = triples.try_next().await? {
        for row in 0..batch.num_rows() {
            let [subject, predicate, object] = [0, 1, 2].map(|column| {
                oxrdf::Term::from(Term::read(batch.column(column).as_string::<i32>().value(row)))
            });
            writeln!(out, "{subject} {predicate} {object} .").map_err(failed())?;
        }
    }
    out.flush().map_err(failed())
}

pub(super) fn typed(
    terms: &[RecordBatch],
    shape: ResultForm<'_>,
) -> Result<(SchemaRef, Vec<RecordBatch>)> {
    let ResultForm::Select(names) = shape else {
        let schema = schema(&["(ask)".into()], [DataType::Boolean]);
        let holds = terms.iter().any(|batch| batch.num_rows() > 0);
        return Ok((
            Arc::clone(&schema),
            vec![batch(&schema, vec![Arc::new(BooleanArray::from(vec![holds]))], 1)?],
        ));
    };
    let mut columns = vec![Vec::new(); terms.len()];
    let mut data_types = Vec::new();
    for column in 0..names.len() {
        let mut literals = Literals::default();
        for batch in terms {
            batch
                .column(column)
                .as_string::<i32>()
                .iter()
                .flatten()
                .for_each(|term| literals.add(Term::read(term)));
        }
        let texts: Vec<_> = terms.iter().map(|batch| values(batch.column(column))).collect();
        let convert = |kind| {
            Some((
                types::declared(kind),
                texts.iter().map(|texts| Literals::parse(texts, kind)).collect::<Option<_>>()?,
            ))
        };
        let (data_type, arrays): (_, Vec<ArrayRef>) =
            literals.candidates().into_iter().find_map(convert).unwrap_or_else(|| {
                (DataType::Utf8, texts.iter().map(|texts| Arc::new(texts.clone()) as _).collect())
            });
        data_types.push(data_type);
        columns.iter_mut().zip(arrays).for_each(|(batch, array)| batch.push(array));
    }
    let schema = schema(names, data_types);
    let batches = columns
        .into_iter()
        .zip(terms)
        .map(|(columns, terms)| batch(&schema, columns, terms.num_rows()));
    Ok((Arc::clone(&schema), batches.collect::<Result<_>>()?))
}

/// As in the W3C's CSV: an IRI, a literal's value, or `_:` and a label.
fn values(terms: &ArrayRef) -> StringArray {
    terms.as_string::<i32>().iter().map(|term| Term::read(term?).value().or(term)).collect()
}

fn schema(names: &[String], data_types: impl IntoIterator<Item = DataType>) -> SchemaRef {
    let fields =
        names.iter().zip(data_types).map(|(name, data_type)| Field::new(name, data_type, true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

fn batch(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}

/// Refuses to write violations in place of a file that has neither our mark nor their header.
pub(super) async fn check_replaceable(
    file: &Path,
    shape: ResultForm<'_>,
    format: RowFormat,
) -> Result<()> {
    let location = Location::new(file)?;
    let mut empty = Vec::new();
    write(Box::pin(futures::stream::empty()), shape, format, &mut empty).await?;
    let empty = String::from_utf8_lossy(&empty);
    let header = if format == RowFormat::Json { r#"{"head":{"vars":["# } else { &empty };
    match start_of(&location)? {
        Some(start) if !start.starts_with(header) && !location.is_marked() => Err(Failure::usage(
            format!("{} exists, and is not a rule's earlier violations", file.display()),
        )
        .help("choose another folder, or add --overwrite")),
        _ => Ok(()),
    }
}
