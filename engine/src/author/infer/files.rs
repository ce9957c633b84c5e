//! A data file or a folder in; its tables, with what can be found in their rows, out.

use std::collections::BTreeMap;
use std::path::Path;

use table2graph_mappings::draft::{DraftColumn, Schema, Table, TableOrigin};
use table2graph_mappings::{Format, Mentions, Source, listing};

use super::discover::{self, Reader, TableRows, Wanted};
use super::saving::path_from;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::ProgressReporter;
use crate::source::detect::{identify, partitions, split_name};
use crate::source::files::{SourceFiles, inspect};
use crate::source::formats::records::sheets;
use crate::source::graphs::without_graphs;
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::stream::{Compression, ListedFile};
use crate::source::listing::{Listing, list};

/// What may be one table.
struct Candidate {
    name: String,
    path: String,
    /// The `member` or `sheet` that chooses it within a file.
    part: Option<(&'static str, String)>,
}

/// `None` if the files are RDF, and none is a table.
pub(super) async fn schema(
    path: &Path,
    out: Option<&Path>,
    reader: &Reader<'_>,
) -> Result<Option<Schema>> {
    reader.reporter.begin("listing files");
    let root = path.to_string_lossy();
    let anything = Source::unwritten("infer");
    let mut inspector = Inspector::new(&anything, Mentions::default(), reader.reporter);
    let Listing { files: found, is_folder, .. } = list(&inspector, Path::new(""), path)?;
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
    if !rdf.is_empty() && files.is_empty() {
        return Ok(None);
    } else if !rdf.is_empty() {
        let names: Vec<_> = rdf.iter().filter_map(|name| name.rsplit('/').next()).collect();
        schema.notes.push(format!(
            "RDF needs a draft of its own, so these are left out: {}.",
            listing(&names)
        ));
    }
    for candidate in candidates(&root, is_folder, &files, reader.reporter)? {
        reader.reporter.begin(format!("reading {}", candidate.name));
        let inspected = match candidate.inspect(reader.reporter) {
            Err(InspectError::Mapping(diagnostic))
                if files.len() > 1 || candidate.part.is_some() =>
            {
                schema.notes.push(format!(
                    "`{}` is left out: {}; {}.",
                    candidate.name, diagnostic.message, diagnostic.help
                ));
                continue;
            }
            inspected => inspected?,
        };
        let path = path_from(out, candidate.path.as_ref())?;
        let column = |field: &datafusion::arrow::datatypes::FieldRef| DraftColumn {
            name: field.name().clone(),
            declared: None,
        };
        schema.tables.push(Table {
            name: candidate.name,
            place: TableOrigin::Files([("path", path)].into_iter().chain(candidate.part).collect()),
            columns: inspected.schema.schema.fields().iter().map(column).collect(),
            key: Vec::new(),
            references: Vec::new(),
            notes: inspected.warnings.iter().map(|warning| format!("Note: {warning}.")).collect(),
        });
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
    reporter: &ProgressReporter,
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
        let whole =
            Candidate { name: split_name(&name).0.to_owned(), path: folder.to_owned(), part: None };
        // Reading the folder must give just these files, each with all the columns.
        let is_one_table = || {
            whole.inspect(reporter).is_ok_and(|read| {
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
            all.push(whole);
            continue;
        }
        for (file, format) in files {
            let name = split_name(&file.name).0.to_owned();
            let path = file.name.clone();
            match (&file.compression, format) {
                (Compression::Member(_, member), _) => {
                    let path = path[..path.len() - member.len() - 1].to_owned();
                    all.push(Candidate { name, path, part: Some(("member", member.clone())) });
                }
                (_, Format::Excel) => {
                    let sheets = sheets(file)?;
                    let sheet = |sheet: &String| Candidate {
                        name: if sheets.len() == 1 { &name } else { sheet }.clone(),
                        path: path.clone(),
                        part: Some(("sheet", sheet.clone())),
                    };
                    all.extend(sheets.iter().map(sheet));
                }
                _ => all.push(Candidate { name, path, part: None }),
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

impl Candidate {
    fn inspect(&self, reporter: &ProgressReporter) -> Result<SourceFiles, InspectError> {
        let mut source = Source::unwritten(&self.name);
        match &self.part {
            Some(("sheet", sheet)) => source.sheet = Some(sheet.as_str().into()),
            Some((_, member)) => source.member = Some(member.as_str().into()),
            None => {}
        }
        inspect(
            Inspector::new(&source, Mentions::default(), reporter),
            Path::new(""),
            self.path.as_ref(),
        )
    }
}
