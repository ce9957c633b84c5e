//! The values of parsed records in; arrays of the types that were found to hold them out.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, ListArray, StructArray, new_null_array};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use table2graph_mappings::Mentions;
use table2graph_planner::FieldUse;
use table2graph_text::{Interest, JsonParser, JsonPaths, Kind, PathId, Token};
use table2graph_udfs::parse_text;

use super::shape::{OWN_TEXT, SHORT_INTEGER_BYTES, is_of};
use super::{Objects, survey};
use crate::common::failure::Result;
use crate::source::input::text_column::TextColumn;

/// Marks a field whose struct lacks members that nothing uses.
const IS_PARTIAL: &str = "table2graph.partial";

/// A column without the members that are not in use. Those that a `guess` mentions stay, so that a
/// reader can tell them from new ones.
pub(crate) fn only_used_fields(field: &Field, used: &FieldUse, guess: Option<&Mentions>) -> Field {
    let (DataType::Struct(members), FieldUse::Members(used)) = (field.data_type(), used) else {
        return field.clone();
    };
    let kept = members.iter().filter_map(|member| match used.get(member.name()) {
        Some(used) => Some(only_used_fields(member, used, guess)),
        None => guess?.may_use(member.name()).then(|| member.as_ref().clone()),
    });
    Field::new(field.name(), DataType::Struct(kept.collect()), true)
        .with_metadata([(IS_PARTIAL.to_owned(), String::new())].into())
}

/// The batch that is being built.
pub(super) struct Columns {
    parser: JsonParser,
    /// One for each column, member and list of items.
    builders: Vec<Builder>,
    /// By path, the builder that takes its values.
    by_path: Vec<Option<usize>>,
    /// The same by column of the batch.
    by_column: Vec<Option<usize>>,
    guess: Option<Mentions>,
    /// In XML, one element is as good as a list of one, and text as good as a struct with only that.
    is_xml: bool,
}

struct Builder {
    field: Field,
    form: Form,
    /// `None` outside lists, where its rows are the batch's.
    parent: Option<usize>,
    parts: Vec<usize>,
    text: TextColumn,
    /// Of a struct or a list: which rows have one, up to the last that does.
    valid: Vec<bool>,
    /// Of a list: where each of those rows starts among its items, and how many there are.
    starts: Vec<i32>,
    items: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Text,
    Integer,
    /// Any other number, or a boolean.
    Parsed,
    Struct,
    List,
}

impl Columns {
    pub fn new(layout: &Objects, targets: &[Option<usize>], schema: &Schema) -> Self {
        let mut columns = Self {
            parser: survey::parser(),
            builders: Vec::new(),
            by_path: Vec::new(),
            by_column: vec![None; schema.fields().len()],
            guess: layout.guess.clone(),
            is_xml: layout.is_xml(),
        };
        for (name, target) in layout.names.iter().zip(targets) {
            let path = columns.parser.paths.member(JsonPaths::ROOT, name);
            match *target {
                Some(target) => {
                    let builder = columns.add_builder(schema.field(target), None);
                    columns.by_column[target] = Some(builder);
                    columns.bind(path, builder);
                }
                None => columns.parser.paths.set_interest(path, Interest::Nothing),
            }
        }
        columns
    }

    fn add_builder(&mut self, field: &Field, parent: Option<usize>) -> usize {
        let (form, parts) = match field.data_type() {
            DataType::Utf8 => (Form::Text, &[][..]),
            DataType::Int64 => (Form::Integer, &[][..]),
            DataType::Struct(members) => (Form::Struct, &members[..]),
            DataType::List(item) => (Form::List, std::slice::from_ref(item)),
            _ => (Form::Parsed, &[][..]),
        };
        let index = self.builders.len();
        self.builders.push(Builder {
            field: field.clone(),
            form,
            parent,
            parts: Vec::new(),
            text: TextColumn::default(),
            valid: Vec::new(),
            starts: Vec::new(),
            items: 0,
        });
        let as_parent = (parent.is_some() || form == Form::List).then_some(index);
        self.builders[index].parts =
            parts.iter().map(|part| self.add_builder(part, as_parent)).collect();
        index
    }

    fn bind(&mut self, path: PathId, builder: usize) {
        self.bind_parts(path, builder);
        self.by_path.resize(self.by_path.len().max(path + 1), None);
        self.by_path[path] = Some(builder);
    }

    fn bind_parts(&mut self, path: PathId, builder: usize) {
        let Builder { form, ref parts, .. } = self.builders[builder];
        if parts.is_empty() {
            self.parser.paths.set_interest(path, Interest::Value);
        }
        for part in parts.clone() {
            let inner = match form {
                Form::List => self.parser.paths.items(path),
                _ => self.parser.paths.member(path, self.builders[part].field.name()),
            };
            self.bind(inner, part);
            if form == Form::List && self.is_xml && self.builders[part].form == Form::Struct {
                self.bind_parts(path, part);
            }
        }
    }

    /// Adds a record. Returns whether it fits the columns, or `None` if it is not sound.
    pub fn add_record(&mut self, record: &str, row: usize) -> Option<bool> {
        self.parser.parse(record).then_some(())?;
        let tokens = std::mem::take(&mut self.parser.tokens);
        let fits = tokens.iter().all(|token| match self.by_path.get(token.path) {
            Some(&Some(builder)) => self.add(builder, token, record, row),
            _ => self.pass_over(token.path),
        });
        self.parser.tokens = tokens;
        Some(fits)
    }

    /// Has the parser skip a path that no column takes. Returns whether a survey that had seen it would
    /// have led to the same plan.
    #[cold]
    fn pass_over(&mut self, path: PathId) -> bool {
        let paths = &mut self.parser.paths;
        paths.set_interest(path, Interest::Nothing);
        let Some(mentions) = &self.guess else { return true };
        let is_partial = match self.by_path.get(paths.parent(path)) {
            Some(&Some(parent)) => self.builders[parent].field.metadata().contains_key(IS_PARTIAL),
            _ if paths.parent(path) == JsonPaths::ROOT => true,
            // Its parent has been passed over.
            _ => return true,
        };
        is_partial && paths.name(path).is_some_and(|name| !mentions.may_use(name))
    }

    #[inline(always)]
    fn add(&mut self, index: usize, token: &Token, record: &str, mut row: usize) -> bool {
        let mut builder = &mut self.builders[index];
        if let Some(parent) = builder.parent {
            row = self.builders[parent].row_of_next_part();
            builder = &mut self.builders[index];
        }
        let Token { kind, start, end, .. } = *token;
        let quotes = match (builder.form, kind) {
            (Form::Text, Kind::PlainString) => 1,
            (Form::Integer, Kind::Integer) if end - start <= SHORT_INTEGER_BYTES => 0,
            (Form::Struct, Kind::Object) | (Form::List, Kind::Array) => {
                builder.begin(row);
                return true;
            }
            (_, Kind::Null) => return true,
            (Form::Integer | Form::Parsed, _)
                if is_of(builder.field.data_type(), kind, &record[start..end]) =>
            {
                0
            }
            _ => return self.add_unusual(index, token, record, row),
        };
        // SAFETY: a token starts and ends with ASCII, and a string's quotes are ASCII too.
        unsafe {
            builder.text.set_first(
                row,
                &record.as_bytes()[start + quotes..],
                end - start - 2 * quotes,
            )
        };
        true
    }

    #[inline(never)]
    fn add_unusual(&mut self, index: usize, token: &Token, record: &str, row: usize) -> bool {
        let written = &record[token.start..token.end];
        let (form, parts) = (self.builders[index].form, &self.builders[index].parts);
        let inner = match (form, token.kind) {
            (Form::Text, Kind::EscapedString) => {
                let Ok(text) = serde_json::from_str::<String>(written) else { return false };
                self.builders[index].text.set_part(row, &text, 0..text.len());
                return true;
            }
            (_, Kind::NotANumber) => return self.guess.is_none(),
            // A column of mixed values keeps their JSON. A guess may have seen only nulls.
            (Form::Text, _) if self.guess.is_none() => {
                self.builders[index].text.set_part(row, record, token.start..token.end);
                return true;
            }
            (Form::List, _) if self.is_xml => Some(parts[0]),
            (Form::Struct, Kind::PlainString | Kind::EscapedString) if self.is_xml => {
                parts.iter().copied().find(|&part| self.builders[part].field.name() == OWN_TEXT)
            }
            _ => return false,
        };
        let builder = &mut self.builders[index];
        builder.begin(row);
        match inner {
            Some(inner) => self.add(inner, token, record, row),
            None => {
                builder.field.metadata().contains_key(IS_PARTIAL)
                    && self.guess.as_ref().is_none_or(|mentions| !mentions.may_use(OWN_TEXT))
            }
        }
    }

    /// A column of the batch, or `None` if the file lacks it.
    pub fn finish(&mut self, column: usize, rows: usize) -> Result<Option<ArrayRef>> {
        self.by_column[column].map(|builder| self.array(builder, rows)).transpose()
    }

    fn array(&mut self, index: usize, rows: usize) -> Result<ArrayRef> {
        let builder = &mut self.builders[index];
        let data_type = builder.field.data_type().clone();
        if builder.valid.is_empty() && !builder.parts.is_empty() {
            return Ok(new_null_array(&data_type, rows));
        }
        let mut valid = std::mem::take(&mut builder.valid);
        let parts = builder.parts.clone();
        let mut nulls = || {
            valid.resize(rows, false);
            valid.contains(&false).then(|| NullBuffer::from(&valid[..]))
        };
        Ok(match data_type {
            DataType::Struct(members) => {
                let columns = parts.into_iter().map(|part| self.array(part, rows));
                Arc::new(StructArray::try_new(members, columns.collect::<Result<_>>()?, nulls())?)
            }
            DataType::List(item) => {
                let items = std::mem::take(&mut builder.items);
                let mut starts = std::mem::take(&mut builder.starts);
                starts.resize(rows + 1, items as i32);
                let offsets = OffsetBuffer::new(starts.into());
                Arc::new(ListArray::try_new(item, offsets, self.array(parts[0], items)?, nulls())?)
            }
            scalar => match builder.text.finish(rows) {
                Some(text) => parse_text(text.as_string(), &scalar, None)?,
                None => new_null_array(&scalar, rows),
            },
        })
    }
}

impl Builder {
    #[inline]
    fn row_of_next_part(&mut self) -> usize {
        self.items += usize::from(self.form == Form::List);
        if self.form == Form::List { self.items - 1 } else { self.valid.len() - 1 }
    }

    /// Starts a row's struct or list.
    #[inline]
    fn begin(&mut self, row: usize) {
        if self.valid.len() < row {
            self.valid.resize(row, false);
        }
        self.valid.push(true);
        if self.form == Form::List {
            self.starts.resize(row + 1, self.items as i32);
        }
    }
}
