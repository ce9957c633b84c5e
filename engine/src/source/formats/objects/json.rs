//! A JSON file in; where its records are out.

use std::io::BufRead;

use table2graph_mappings::{Format, did_you_mean};
use table2graph_text::{JsonDocument, JsonError, JsonItems, ReadError};

use super::{Appended, Objects, Survey, Syntax};
use crate::common::failure::{Failure, Result};
use crate::source::input::charset::Charset;
use crate::source::input::frame::{MAX_RECORD_BYTES, describe};
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::stream::ListedFile;

/// Adds a file's records to `survey`. `None` if it has none.
pub(crate) fn inspect(
    file: &ListedFile,
    format: Format,
    inspector: &mut Inspector<'_>,
    survey: &mut Survey,
) -> Result<Option<Objects>, InspectError> {
    let charset = inspector.charset(file, None)?;
    let path = match &inspector.source.record {
        Some(path) => Some(path.to_string()),
        None if format == Format::Json && !inspector.is_drafting => {
            JsonDocument::of(charset.text(file)?)
                .and_then(|found| meant_array(&found, file, inspector))
        }
        None => None,
    };
    let syntax = match path {
        None if has_one_on_each_line(file, &charset, format)? => Syntax::Lines,
        path => Syntax::Items(path.unwrap_or_default()),
    };
    let objects = survey.add(file, Objects::new(charset.clone(), syntax), inspector.reporter)?;
    if let (None, Some(path)) = (&objects, &inspector.source.record)
        && let Some(document) = JsonDocument::of(charset.text(file)?)
        && !document.names.iter().any(|name| path.starts_with(name.as_str()))
    {
        let arrays = document.arrays.iter().map(|array| &array.0);
        let help = did_you_mean(path, arrays, "its arrays of objects are");
        let message = format!("{} has nothing under `{path}`", file.name);
        return Err(InspectError::Mapping(path.span().diagnostic(message, help)));
    }
    Ok(objects)
}

fn has_one_on_each_line(file: &ListedFile, charset: &Charset, format: Format) -> Result<bool> {
    let mut text = charset.text(file)?;
    let start = text.fill_buf().map_err(file.failed())?.trim_ascii_start();
    let first_line = start.split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii();
    Ok(match first_line {
        [b'[', ..] | [b'{'] => false,
        _ => {
            format == Format::Jsonl
                || serde_json::from_slice::<serde::de::IgnoredAny>(first_line).is_ok()
        }
    })
}

/// The array whose items the mapping is written for, unless it is written for the whole document.
fn meant_array(
    document: &JsonDocument,
    file: &ListedFile,
    inspector: &mut Inspector<'_>,
) -> Option<String> {
    let is_named = |name: &&String| inspector.mentions.names(name);
    let is_unnested =
        |path: &str| path.rsplit('.').take(1).any(|name| inspector.mentions.names(name));
    if document.arrays.iter().any(|array| is_unnested(&array.0)) {
        return None;
    }
    let fit = |array: &&(String, Vec<String>)| array.1.iter().filter(is_named).count();
    let best = document.arrays.iter().rev().max_by_key(fit)?;
    let outer = document.names.iter().filter(is_named).count();
    let (path, is_meant) = (&best.0, fit(&best) > outer);
    let found = if is_meant {
        format!(
            "the records of {} are taken from `{path}`; give the source record=\"{path}\" to confirm that",
            file.name
        )
    } else if outer == 0 {
        format!(
            "{} is read as one row; give the source record=\"{path}\" to read that array's objects",
            file.name
        )
    } else {
        return None;
    };
    inspector.note(found);
    is_meant.then(|| path.clone())
}

/// The paths of a file's arrays of records, unless it is itself a record or a list of them.
pub(crate) fn record_arrays(file: &ListedFile) -> Result<Vec<String>> {
    let document = JsonDocument::of(Charset::of(file, None)?.text(file)?).unwrap_or_default();
    let is_identifier =
        |name: &String| ["id", "_id", "uuid"].contains(&name.to_lowercase().as_str());
    Ok(match document.names.iter().any(is_identifier) && file.bytes < MAX_RECORD_BYTES as u64 {
        true => Vec::new(),
        false => document.arrays.into_iter().map(|array| array.0).collect(),
    })
}

/// Appends each record in turn.
pub(super) fn items(
    charset: &Charset,
    file: &ListedFile,
    path: &str,
) -> Result<impl FnMut(&mut Vec<u8>) -> Result<Appended> + Send + use<>> {
    let mut items = JsonItems::new(charset.text(file)?, path, MAX_RECORD_BYTES);
    let file = file.clone();
    Ok(move |out: &mut Vec<u8>| {
        let (line, problem) = match items.advance(out) {
            Ok(Some(line)) => return Ok(Appended::Record(line)),
            Ok(None) => return Ok(Appended::End((0, None))),
            Err(JsonError::Read(error @ ReadError::TooLong { .. })) => {
                let (line, problem) = describe(error, &file)?;
                (
                    line,
                    problem
                        .help("if the records are under a name, give the source that as `record`"),
                )
            }
            Err(JsonError::Read(error)) => describe(error, &file)?,
            Err(JsonError::Syntax(line, problem)) => {
                let help = "give an array of objects, or one object on each line; check that the file is whole";
                (line, Failure::data(problem).help(help))
            }
        };
        Ok(Appended::End((line, Some(problem))))
    })
}
