//! A data file or a folder in; its tables, with what can be found in their rows, out.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::datatypes::FieldRef;
use table2graph_mappings::draft::{DraftColumn, Schema, Table, TableOrigin};
use table2graph_mappings::{ColumnType, Format, Mentions, Source, listing};

use super::choice::{Choice, Offer};
use super::discover::{self, Reader, TableRows, Wanted};
use super::saving::path_from;
use crate::common::failure::{Failure, Result};
use crate::common::storage::{Location, QUERY_VARIABLE, from_file_url, is_web_address};
use crate::source::detect::{identify, partitions, split_name};
use crate::source::files::{Layout, SourceFile, SourceFiles, inspect};
use crate::source::formats::delimited::Finding;
use crate::source::formats::objects::json::record_arrays;
use crate::source::formats::records::sheets;
use crate::source::graphs::without_graphs;
use crate::source::input::guess::QuoteCheck;
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::stream::{Compression, ListedFile};
use crate::source::listing::{Listing, list};
use crate::source::tables::holds;

/// What may be one table.
struct Candidate {
    name: String,
    path: String,
    /// The `member`, `sheet` and `record` that choose it within a file, and any `trim`.
    attributes: Vec<(&'static str, String)>,
}

/// `None` if the files are RDF, and none is a table.
pub(super) async fn schema(
    path: &Path,
    out: Option<&Path>,
    choice: &Choice,
    reader: &Reader<'_>,
) -> Result<Option<Schema>> {
    let path = from_file_url(path)?;
    let mut quote_check = QuoteCheck::Guess;
    loop {
        match attempt(&path, out, choice, quote_check, reader).await {
            Err(failure) if quote_check.learn_from(&failure) => {}
            outcome => return outcome,
        }
    }
}

async fn attempt(
    path: &Path,
    out: Option<&Path>,
    choice: &Choice,
    quote_check: QuoteCheck,
    reader: &Reader<'_>,
) -> Result<Option<Schema>> {
    reader.reporter.begin("listing files");
    let root = path.to_string_lossy();
    let anything = Source::unwritten("infer");
    let mut inspector = drafting(&anything, reader);
    let Listing { files: mut found, is_folder, root: place, tables } =
        list(&inspector, Path::new(""), path)?;
    found.retain(|file| !tables.keys().any(|table| holds(table, &file.location)));
    let found = without_graphs(found, is_folder, &root, &mut inspector)?;
    let all = identify(found, is_folder, &inspector)?;
    let mut files = Vec::new();
    let mut left_out = Vec::new();
    let mut rdf = Vec::new();
    let is_one_file = all.len() == 1 && !is_folder;
    for (file, format) in all {
        match format.filter(|&format| is_data(&file, format)) {
            Some(format) if format.is_rdf() => rdf.push(file.name),
            Some(format) => files.push((file, format)),
            None if is_one_file => {
                let help = "give it the extension of its format, such as .csv, or write a mapping with `format`";
                return Err(Failure::usage(format!(
                    "{} is not a table in a format that its name tells",
                    file.name
                ))
                .help(help));
            }
            None => left_out.push(file.name.rsplit('/').next().unwrap_or("").to_owned()),
        }
    }

    let mut schema = Schema::default();
    let mut rows = Vec::new();
    if !rdf.is_empty() && files.is_empty() && tables.is_empty() {
        return Ok(None);
    } else if !rdf.is_empty() {
        let names: Vec<_> = rdf.iter().filter_map(|name| name.rsplit('/').next()).collect();
        schema.notes.push(format!(
            "RDF needs a draft of its own, so these are left out: {}.",
            listing(&names)
        ));
    }
    let mut all = candidates(&root, is_folder, &files, reader)?;
    all.extend(tables.keys().map(|table| Candidate::of_table(table, &place, &root)));
    let is_alone = all.len() == 1 && all[0].attributes.is_empty() && files.len() <= 1;
    let offers = all.iter().map(|own| Offer {
        schema: None,
        name: &own.name,
        is_visible: true,
        is_base: true,
        is_usual: true,
    });
    let is_chosen = choice.among(&offers.collect::<Vec<_>>())?;
    for (mut candidate, _) in all.into_iter().zip(is_chosen).filter(|each| each.1) {
        reader.reporter.begin(format!("reading {}", candidate.name));
        let mut inspected = candidate.inspect(quote_check, reader);
        let is_spaced = |file: &Arc<SourceFile>| matches!(&file.layout, Layout::Delimited(own) if own.is_spaced);
        if inspected.as_ref().is_ok_and(|read| read.files.iter().any(is_spaced)) {
            candidate.attributes.push(("trim", "true".into()));
            inspected = candidate.inspect(quote_check, reader);
        }
        let inspected = match inspected {
            Err(InspectError::Mapping(diagnostic)) if !is_alone => {
                schema.notes.push(format!(
                    "`{}` is left out: {}; {}.",
                    candidate.name, diagnostic.message, diagnostic.help
                ));
                continue;
            }
            inspected => inspected?,
        };
        schema.tables.push(candidate.table(&inspected, out)?);
        rows.push(TableRows::Files(inspected));
    }
    if !left_out.is_empty() {
        schema
            .notes
            .push(format!("These files are not tables of a known format: {}.", listing(&left_out)));
    }
    discover::discover(&mut schema, &rows, Wanted::Everything, reader).await?;
    Ok(Some(schema))
}

/// A draft is often saved beside its tables.
fn is_data(file: &ListedFile, format: Format) -> bool {
    let start = || file.location.read(0..file.bytes.min(4096)).unwrap_or_default();
    format != Format::Xml || !String::from_utf8_lossy(&start()).contains("<Mappings")
}

/// Each file, sheet and member of an archive is a table. So is a folder whose files are parts of one.
fn candidates(
    root: &str,
    is_folder: bool,
    files: &[(ListedFile, Format)],
    reader: &Reader<'_>,
) -> Result<Vec<Candidate>> {
    let mut folders: BTreeMap<&str, Vec<&(ListedFile, Format)>> = BTreeMap::new();
    for file in files {
        let mut folder = file.0.name.rsplit_once('/').map_or("", |split| split.0);
        for _ in partitions(&file.0, root) {
            folder = folder.rsplit_once('/').map_or("", |split| split.0);
        }
        folders.entry(folder).or_default().push(file);
    }
    let mut all = Vec::new();
    for (folder, files) in folders {
        let is_part = |file: &ListedFile| {
            !partitions(file, root).is_empty()
                || ["part-", "part.", "data_"]
                    .iter()
                    .any(|start| split_name(&file.name).0.starts_with(start))
        };
        let is_inner = folder.trim_end_matches('/').len() > root.trim_end_matches('/').len();
        let is_whole_files = files.iter().all(|(file, format)| {
            !matches!(file.compression, Compression::Member(..)) && *format != Format::Excel
        });
        let name = Path::new(folder)
            .canonicalize()
            .map_or_else(|_| folder.into(), |real| real.to_string_lossy().into_owned());
        let whole = Candidate {
            name: split_name(&name).0.to_owned(),
            path: folder.to_owned(),
            attributes: Vec::new(),
        };
        // Reading the folder must give just these files, each with all the columns.
        let is_one_table = || {
            whole.inspect(QuoteCheck::Sample, reader).is_ok_and(|read| {
                read.files.len() == files.len()
                    && read
                        .gaps("", &(0..read.schema.schema.fields().len()).collect::<Vec<_>>())
                        .is_empty()
            })
        };
        if is_folder
            && is_whole_files
            && (files.iter().all(|file| is_part(&file.0)) || is_inner && is_numbered(&files))
            && is_one_table()
        {
            all.extend(whole.by_array(&files[0].0, files[0].1)?);
            continue;
        }
        for (file, format) in files {
            let name = split_name(&file.name).0.to_owned();
            // A file's name leaves out the query of its address.
            let path_of = |name: &str| if is_web_address(root) { root } else { name }.to_owned();
            let path = path_of(&file.name);
            match (&file.compression, format) {
                (Compression::Member(_, member), _) => {
                    let path = path_of(&file.name[..file.name.len() - member.len() - 1]);
                    let attributes = vec![("member", member.clone())];
                    all.extend(Candidate { name, path, attributes }.by_array(file, *format)?);
                }
                (_, Format::Excel) => {
                    let sheets = sheets(file)?;
                    let sheet = |sheet: &String| Candidate {
                        name: if sheets.len() == 1 { &name } else { sheet }.clone(),
                        path: path.clone(),
                        attributes: vec![("sheet", sheet.clone())],
                    };
                    all.extend(sheets.iter().map(sheet));
                }
                _ => all.extend(
                    Candidate { name, path, attributes: Vec::new() }.by_array(file, *format)?,
                ),
            }
        }
    }
    Ok(all)
}

/// Whether several files' names differ only in their digits.
fn is_numbered(files: &[&(ListedFile, Format)]) -> bool {
    let letters =
        |file: &ListedFile| split_name(&file.name).0.replace(|c: char| c.is_ascii_digit(), "");
    files.len() > 1 && files.iter().all(|file| letters(&file.0) == letters(&files[0].0))
}

fn drafting<'a>(source: &'a Source, reader: &Reader<'a>) -> Inspector<'a> {
    Inspector {
        is_drafting: true,
        spill_folder: Some(&reader.resources.spill.0),
        ..Inspector::new(source, Mentions::default(), reader.reporter)
    }
}

impl Candidate {
    /// A table format's folder, which lies under, at or above the `place` that is `written` so.
    fn of_table(table: &Location, place: &Location, written: &str) -> Self {
        let below = table.as_str().strip_prefix(place.as_str()).filter(|_| holds(place, table));
        let path = match below {
            Some(rest) => format!("{}{rest}", written.trim_end_matches('/')),
            None if table == place || holds(table, place) => written.to_owned(),
            None => table.to_string(),
        };
        Self { name: split_name(table.real().as_str()).0.to_owned(), path, attributes: Vec::new() }
    }

    /// A candidate for each array of records, if the file is JSON that keeps them under names.
    fn by_array(self, file: &ListedFile, format: Format) -> Result<Vec<Self>> {
        let arrays = if format == Format::Json { record_arrays(file)? } else { Vec::new() };
        let of_array = |path: &String| Self {
            name: if arrays.len() == 1 {
                &self.name
            } else {
                path.rsplit('.').next().unwrap_or(path)
            }
            .to_owned(),
            path: self.path.clone(),
            attributes: self.attributes.iter().cloned().chain([("record", path.clone())]).collect(),
        };
        Ok(if arrays.is_empty() { vec![self] } else { arrays.iter().map(of_array).collect() })
    }

    fn inspect(
        &self,
        quote_check: QuoteCheck,
        reader: &Reader<'_>,
    ) -> Result<SourceFiles, InspectError> {
        let mut source = Source::unwritten(&self.name);
        for (attribute, value) in &self.attributes {
            let text = Some(value.as_str().into());
            match *attribute {
                "member" => source.member = text,
                "sheet" => source.sheet = text,
                "record" => source.record = text,
                _ => source.text.trim = true,
            }
        }
        let inspector = Inspector { quote_check, ..drafting(&source, reader) };
        inspect(inspector, Path::new(""), self.path.as_ref())
    }

    /// Its table, with the attributes that state what was found about all its files.
    fn table(self, read: &SourceFiles, out: Option<&Path>) -> Result<Table> {
        let path = path_from(out, self.path.as_ref())?;
        let mut notes = Vec::new();
        if path.contains(QUERY_VARIABLE) {
            notes.push(format!(
                "Set {QUERY_VARIABLE} to what follows the address's `?` before building."
            ));
        }
        let mut attributes: Vec<_> = [("path", path)].into_iter().chain(self.attributes).collect();
        let delimited = read.files.iter().filter_map(|file| match &file.layout {
            Layout::Delimited(layout) => Some(layout),
            _ => None,
        });
        let delimited: Vec<_> = delimited.collect();
        let mut stated = Vec::new();
        for finding in delimited.iter().flat_map(|layout| &layout.findings) {
            let attribute = (finding.attribute, finding.value.clone());
            let is_same =
                |own: &Finding| own.attribute == finding.attribute && own.value == finding.value;
            if delimited.iter().all(|layout| layout.findings.iter().any(is_same)) {
                stated.push(&finding.warning);
                attributes.extend((!attributes.contains(&attribute)).then_some(attribute));
            }
        }
        if delimited.iter().any(|layout| layout.pads_short_rows()) {
            attributes.push(("short_rows", "pad".into()));
            notes.push("Some rows leave off their last fields, which are read as null.".into());
        }
        let open = read.warnings.iter().filter(|warning| !stated.contains(warning));
        notes.extend(open.map(|warning| format!("Note: {warning}.")));
        let column = |(index, field): (usize, &FieldRef)| DraftColumn {
            name: field.name().clone(),
            declared: (read.mixed.contains(&index) || read.decoded.contains(&index))
                .then_some((ColumnType::String, None)),
        };
        Ok(Table {
            name: self.name,
            place: TableOrigin::Files(attributes),
            columns: read.schema.schema.fields().iter().enumerate().map(column).collect(),
            key: Vec::new(),
            references: Vec::new(),
            notes,
        })
    }
}
