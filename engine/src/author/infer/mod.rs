//! Drafts a mapping from a database, a file or a folder.
//!
//! Keys and foreign keys are taken from a database's catalog or, failing that, found in the values.
//! Either way, all that the draft relies on is checked on every row.

mod choice;
mod counts;
mod declared;
mod discover;
mod files;
mod keys;
mod names;
mod profile;
mod rdf;
mod references;
pub(crate) mod saving;
mod shared;
mod types;

use std::path::{Path, PathBuf};

use table2graph_mappings::draft::{self, Model};

use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{self, ProgressCallback};
use crate::common::settings::{progress_setter, resource_setters};
use crate::common::storage::{AtomicFile, split_url};
use crate::convert::signature::signed;
use crate::exec::resources::Resources;
use crate::source::database::{Address, Database, is_database_url};
use crate::source::detect::is_sqlite_file;

/// A database, file or folder, and how to draft a mapping of it.
#[must_use]
pub struct Infer<'a> {
    source: PathBuf,
    model: Model,
    choice: choice::Choice,
    resources: Resources,
    overwrite: bool,
    callback: Option<ProgressCallback<'a>>,
}

impl<'a> Infer<'a> {
    /// `source` is a database's URL, a SQLite file, a file of data or RDF, or a folder of such files.
    pub fn new(source: impl Into<PathBuf>) -> Self {
        Self {
            source: source.into(),
            model: Default::default(),
            choice: Default::default(),
            resources: Default::default(),
            overwrite: false,
            callback: None,
        }
    }

    /// What becomes a node. The default is [`Model::Full`].
    pub fn model(mut self, model: Model) -> Self {
        self.model = model;
        self
    }

    /// Drafts only a database's schemas that match one of these names or globs.
    pub fn schemas(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.choice.schemas = patterns.into_iter().map(Into::into).collect();
        self
    }

    /// Drafts only the tables that match one of these names or globs, each perhaps after a schema and a dot.
    pub fn tables(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.choice.tables = patterns.into_iter().map(Into::into).collect();
        self
    }

    /// Leaves out the tables that match one of these.
    pub fn exclude_tables(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.choice.excluded = patterns.into_iter().map(Into::into).collect();
        self
    }

    resource_setters!();

    /// Whether [`save`](Self::save) may replace any file. It always replaces a draft that is unedited.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    progress_setter!('a);

    /// The text of the mapping. Its paths are absolute, so it can be saved anywhere.
    pub fn text(&self) -> Result<String, Error> {
        Ok(self.draft(None)?)
    }

    /// Writes the mapping to a file. Its paths start there if the source lies below it, or was
    /// given by a relative path.
    pub fn save(&self, out: impl AsRef<Path>) -> Result<(), Error> {
        let out = out.as_ref();
        saving::check(out, self.overwrite)?;
        Ok(AtomicFile::save(out, &self.draft(Some(out))?)?)
    }

    fn draft(&self, out: Option<&Path>) -> Result<String> {
        let Self { source, model, choice, resources, .. } = self;
        resources.check()?;
        let schema = runtime::run(resources.threads, self.callback, async move |reporter| {
            let reader = discover::Reader::new(resources, &reporter);
            let text = source.to_string_lossy();
            let url = match () {
                () if is_database_url(&text) => text.into_owned(),
                () if is_sqlite_file(source) => format!("sqlite:{text}"),
                () => return files::schema(source, out, choice, &reader).await,
            };
            let address = Address::parse(&url, Path::new(""))
                .map_err(|(cause, help)| Failure::usage(cause).help(help))?;
            let (mut url, variable) = Address::without_password(&url);
            if !address.file.as_os_str().is_empty() && !url.contains("${env:") {
                url = format!("sqlite:{}", saving::path_from(out, &address.file)?);
            }
            reporter.begin("reading the catalog");
            let mut schema =
                declared::schema(&Database::open(address).await?, &url, choice, &reader).await?;
            schema.notes.extend(
                variable.map(|name| format!("Set {name} to the password before building.")),
            );
            Ok(Some(schema))
        })?;
        let Some(schema) = schema else {
            return Ok(signed(rdf::shapes(self, saving::path_from(out, source)?)?.write()));
        };
        if schema.tables.is_empty() {
            let shown = source.to_string_lossy();
            let shown = if split_url(&shown).is_some() { "the source".into() } else { shown };
            let help = "give a database with tables that the user may read, a data file, or a folder of them";
            let failure = Failure::usage(format!("{shown} holds no table")).help(help);
            let left_out = schema.notes.iter().filter(|note| note.contains("is left out"));
            return Err(left_out
                .take(3)
                .fold(failure, |failure, note| failure.note(note.trim_end_matches('.'))));
        }
        Ok(signed(draft::write(&schema, *model)))
    }
}
