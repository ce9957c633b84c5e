//! Drafts a mapping from databases, files and folders.
//!
//! Keys and foreign keys are taken from a database's catalog and, beyond that, found in the values.
//! Either way, all that the draft relies on is checked on every row.

mod choice;
mod cleaning;
mod composite_keys;
mod counts;
mod declared;
mod discover;
mod edge_columns;
mod edge_lists;
mod evidence;
mod files;
mod graph_headers;
mod implied;
mod key_choice;
mod keys;
mod numbers;
mod profile;
mod rdf;
mod references;
mod rows;
pub(crate) mod saving;
mod shared;
mod sketch;
mod types;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use table2graph_mappings::draft::{self, Model, Schema};
use table2graph_mappings::edit;

use crate::common::error::Error;
use crate::common::failure::{Failure, Result};
use crate::common::runtime::{self, ProgressCallback};
use crate::common::settings::{progress_setter, resource_setters};
use crate::common::storage::{AtomicFile, split_url, without_query};
use crate::convert::mapping::{Mapping, is_data};
use crate::convert::signature::signed;
use crate::exec::resources::Resources;
use crate::source::database::{Address, Database, is_database_url};
use crate::source::detect::is_sqlite_file;
use crate::source::input::guess::QuoteCheck;
use rows::{Opened, Reader};

/// Databases, files and folders, and how to draft one mapping of them.
#[must_use]
pub struct Infer<'a> {
    sources: Vec<PathBuf>,
    model: Model,
    choice: choice::Choice,
    pub(crate) resources: Resources,
    overwrite: bool,
    pub(crate) callback: Option<ProgressCallback<'a>>,
}

/// A draft's text, and for each address in it that has lost its secret, the whole address.
pub(crate) struct Draft {
    pub text: String,
    pub secrets: HashMap<String, String>,
}

impl<'a> Infer<'a> {
    /// `source` is a database's URL, a SQLite file, a file of data or RDF, or a folder of such files.
    pub fn new(source: impl Into<PathBuf>) -> Self {
        Self {
            sources: vec![source.into()],
            model: Default::default(),
            choice: Default::default(),
            resources: Default::default(),
            overwrite: false,
            callback: None,
        }
    }

    /// Whether a path or URL is of data to draft a mapping from, and not of a mapping.
    pub fn is_data(source: impl AsRef<Path>) -> bool {
        is_data(source.as_ref())
    }

    /// Adds further sources. Foreign keys are found between them too.
    pub fn and(mut self, sources: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.sources.extend(sources.into_iter().map(Into::into));
        self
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
    /// For [`save_beside`](Self::save_beside), whether the build may replace a graph.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    progress_setter!('a);

    /// The text of the mapping. Its paths are absolute, so it can be saved anywhere.
    pub fn text(&self) -> Result<String, Error> {
        Ok(self.draft(None)?.text)
    }

    /// Writes the mapping to a file. Its paths start there if the source lies below it, or was
    /// given by a relative path.
    pub fn save(&self, out: impl AsRef<Path>) -> Result<(), Error> {
        let out = out.as_ref();
        saving::check(out, self.overwrite)?;
        Ok(AtomicFile::save(out, &self.draft(Some(out))?.text)?)
    }

    /// Writes the mapping beside the place of the graph that is to be built with it, as `graph.mapping.xml`
    /// beside `graph`. For a graph in an object store, it goes in the working folder. It never replaces a
    /// file that has been edited.
    ///
    /// The result can be built at once, as it has the passwords that the file leaves out.
    pub fn save_beside(&self, graph: impl AsRef<Path>) -> Result<Mapping, Error> {
        let out = saving::beside(graph.as_ref(), self.overwrite)?;
        let Draft { text, secrets } = self.draft(Some(&out))?;
        AtomicFile::save(&out, &text)?;
        let whole = |address: &str| secrets.get(address).cloned();
        Ok(Mapping::new(out, edit::with_paths(&edit::with_urls(&text, whole), whole)))
    }

    pub(crate) fn draft(&self, out: Option<&Path>) -> Result<Draft> {
        let Self { sources, model, choice, resources, .. } = self;
        resources.check()?;
        let search = Search { sources, model: *model, choice, out };
        let (schema, secrets) =
            runtime::run(resources.threads, self.callback, async move |reporter| {
                let reader = Reader::new(resources, &reporter);
                let mut quote_check = QuoteCheck::Guess;
                loop {
                    let mut secrets = HashMap::new();
                    match search.attempt(quote_check, &reader, &mut secrets).await {
                        Err(failure) if quote_check.learn_from(&failure) => {}
                        outcome => return outcome.map(|schema| (schema, secrets)),
                    }
                }
            })?;
        let text = match schema {
            None => rdf::shapes(self, saving::path_from(out, &sources[0])?)?.write(),
            Some(schema) if schema.tables.is_empty() => return Err(self.no_table(&schema)),
            Some(schema) => draft::write(&schema, *model),
        };
        Ok(Draft { text: signed(text), secrets })
    }

    fn no_table(&self, schema: &Schema) -> Failure {
        let shown = self.sources[0].to_string_lossy();
        let is_plain = self.sources.len() == 1 && split_url(&shown).is_none();
        let shown = if is_plain { shown } else { "the source".into() };
        let help =
            "give a database with tables that the user may read, a data file, or a folder of them";
        let failure = Failure::usage(format!("{shown} holds no table")).help(help);
        let left_out = schema.notes.iter().filter(|note| note.contains("left out"));
        left_out.take(3).fold(failure, |failure, note| failure.note(note.trim_end_matches('.')))
    }
}

/// What to draft, and where the draft goes.
struct Search<'a> {
    sources: &'a [PathBuf],
    model: Model,
    choice: &'a choice::Choice,
    out: Option<&'a Path>,
}

impl Search<'_> {
    /// `None` if the one source is RDF.
    async fn attempt(
        &self,
        quote_check: QuoteCheck,
        reader: &Reader<'_>,
        secrets: &mut HashMap<String, String>,
    ) -> Result<Option<Schema>> {
        let mut opened = Opened::default();
        let mut paths = Vec::new();
        for source in self.sources {
            let text = source.to_string_lossy().into_owned();
            match () {
                () if is_database_url(&text) => {
                    self.open_database(text, reader, &mut opened, secrets).await?
                }
                () if is_sqlite_file(source) => {
                    self.open_database(format!("sqlite:{text}"), reader, &mut opened, secrets)
                        .await?
                }
                () => {
                    secrets.extend(without_query(&text).map(|hidden| (hidden, text)));
                    paths.push(source);
                }
            }
        }
        let is_rdf =
            files::open(&paths, self.out, (self.choice, quote_check), reader, &mut opened)?;
        if is_rdf && self.sources.len() == 1 {
            return Ok(None);
        }
        self.choice.check(&opened.offers)?;
        discover::discover(opened, self.model, reader).await.map(Some)
    }

    async fn open_database(
        &self,
        url: String,
        reader: &Reader<'_>,
        opened: &mut Opened,
        secrets: &mut HashMap<String, String>,
    ) -> Result<()> {
        let address = Address::parse(&url, Path::new(""))
            .map_err(|(cause, help)| Failure::usage(cause).help(help))?;
        let (mut written, variable) = Address::without_password(&url);
        if !address.file.as_os_str().is_empty() && !written.contains("${env:") {
            written = format!("sqlite:{}", saving::path_from(self.out, &address.file)?);
        }
        if let Some(variable) = variable {
            let name = match secrets.keys().filter(|earlier| earlier.contains(variable)).count() {
                0 => variable.to_owned(),
                earlier => format!("{variable}_{}", earlier + 1),
            };
            written = written.replace(variable, &name);
            opened.schema.notes.push(format!("Set {name} to the password before building."));
            secrets.insert(written.clone(), url);
        }
        reader.reporter.begin("reading the catalog");
        let database = Database::open(address).await?;
        declared::open((&database, &written), self.choice, self.model, reader, opened).await
    }
}
