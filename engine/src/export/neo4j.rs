//! CSV files for `neo4j-admin database import full`, the command that loads them, and key indexes.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::DataType;

use super::job::Job;
use super::neo4j_schema::Properties;
use super::target::{Folder, NEO4J_SCRIPT_START, unwritten};
use crate::common::failure::{Failure, Result};
use crate::common::output::{Field, Quoting, header, records};

/// Each record must fit the importer's buffer, which has this size unless it is told another.
const READ_BUFFER_BYTES: usize = 4 << 20;

pub(super) fn write(job: &Job<'_>, folder: &mut Folder<'_>) -> Result<()> {
    let delimiter = array_delimiter(job)?;
    let longest = AtomicUsize::new(0);
    let has_breaks = AtomicBool::new(false);
    let mut files = String::new();
    let mut indexes = String::new();
    for table in &job.tables {
        let columns = table.properties();
        let properties = Properties::of(job, table)?;
        let Properties { names, types } = &properties;
        let own = if table.is_edge {
            &[":START_ID", ":END_ID", ":TYPE"][..]
        } else {
            &["_uri:ID", ":LABEL"]
        };
        let typed_names = names.iter().zip(types).map(|(name, typed)| {
            format!("{name}:{}{}", typed.type_name, if typed.is_array { "[]" } else { "" })
        });
        folder.file(&table.path(".csv"), |out| {
            out.write_all(&header(
                own.iter().map(|name| name.to_string()).chain(typed_names),
                Quoting::IfNeeded,
            ))
            .map_err(unwritten)?;
            job.text(table, out, |_, batch, bytes| {
                let mut fields = Field::uris(batch, if table.is_edge { 1..3 } else { 0..1 })?;
                fields.push(Field::labels(
                    table.label,
                    table.extra_labels().map(|extra| batch.column(extra.index)),
                    delimiter,
                ));
                for (column, typed) in columns.iter().zip(types) {
                    fields.push(typed.field(
                        column,
                        batch,
                        &job.notes,
                        move |is_first, item, out| {
                            if !is_first {
                                out.extend_from_slice(
                                    delimiter.encode_utf8(&mut [0; 4]).as_bytes(),
                                );
                            }
                            out.extend_from_slice(item);
                        },
                    )?);
                }
                longest.fetch_max(records(&fields, batch.num_rows(), bytes), Ordering::Relaxed);
                let breaks = || {
                    memchr::memchr_iter(b'\n', bytes).count() > batch.num_rows()
                        || memchr::memchr(b'\r', bytes).is_some()
                };
                has_breaks.fetch_or(!table.columns.is_empty() && breaks(), Ordering::Relaxed);
                Ok(())
            })
        })?;
        files += &format!(
            " \\\n  --{}={}",
            if table.is_edge { "relationships" } else { "nodes" },
            table.path(".csv")
        );
        indexes.extend(properties.key_index(table).map(|statement| statement + ";\n"));
    }
    let buffer_bytes = READ_BUFFER_BYTES.max((2 * longest.into_inner()).next_power_of_two());
    let delimiter = if delimiter.is_ascii_graphic() {
        format!("'{delimiter}'")
    } else {
        format!("U+{:04X}", u32::from(delimiter))
    };
    folder.script("indexes.cypher", &indexes)?;
    folder.script(
        "import.sh",
        &format!(
            "{NEO4J_SCRIPT_START}\
            # Run it while the database is stopped. Afterwards: cypher-shell -d DATABASE -f indexes.cypher\n\
            # To replace a database that exists: import.sh DATABASE --overwrite-destination\n\
            set -eu\ncd \"$(dirname \"$0\")\"\ndatabase=${{1:-neo4j}}\n[ $# -eq 0 ] || shift\n\
            exec neo4j-admin database import full \"$database\" \"$@\" \\\n  \
            --id-type=string --input-encoding=UTF-8 --array-delimiter={delimiter} --multiline-fields={} \\\n  \
            --legacy-style-quoting=false --trim-strings=false --ignore-empty-strings=false --read-buffer-size={buffer_bytes}{files}\n",
            has_breaks.into_inner()
        ),
    )
}

/// A character that no label or item holds. The importer splits at each, and knows no escape.
fn array_delimiter(job: &Job<'_>) -> Result<char> {
    let mut used: HashSet<char> = job.tables.iter().flat_map(|table| table.label.chars()).collect();
    let is_candidate = |character: &char| !character.is_ascii_alphanumeric() && *character != ' ';
    for table in &job.tables {
        for column in
            table.columns.iter().filter(|column| column.item_type() == Some(&DataType::Utf8))
        {
            job.any(table, column, |items| {
                used.extend(
                    items
                        .as_string::<i32>()
                        .iter()
                        .flatten()
                        .flat_map(str::chars)
                        .filter(is_candidate),
                );
                Ok(false)
            })?;
        }
    }
    let mut candidates = [';', '|', '^', '~', '\u{1f}'].into_iter().chain('\u{e000}'..='\u{f8ff}');
    candidates.find(|character| !used.contains(character)).ok_or_else(|| {
        Failure::data("the lists hold every character that could separate their items")
            .help("leave their labels out with --label")
    })
}
