//! JSON in; the text of each record out. The records are the lines, or the items of one array.

use std::io::BufRead;

use serde::{Deserialize, Serialize};
use table2graph_mappings::Format;
use table2graph_text::{JsonError, JsonItems, Lines};
use table2graph_udfs::BadValue;

use super::json_shape::Shape;
use super::{RecordFormat, Step, Steps, survey};
use crate::common::failure::{Failure, Result};
use crate::source::input::charset::{self, Charset, ENCODING_HELP, escaped};
use crate::source::input::frame::{MAX_RECORD_BYTES, describe};
use crate::source::input::inspector::Inspector;
use crate::source::input::stream::ListedFile;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Json {
    charset: Charset,
    /// Whether each line is a record, so that a bad one does not spoil the rest.
    is_lines: bool,
    /// Whether no two records start on one line.
    pub by_line: bool,
}

/// Adds a file's records to `shape`. `None` if it has none.
pub(crate) fn inspect(
    file: &ListedFile,
    format: Format,
    inspector: &Inspector<'_>,
    shape: &mut Shape,
) -> Result<Option<RecordFormat>> {
    let charset = Charset::of(file, inspector.source.text.encoding.as_deref())?;
    let mut text = charset.text(file)?;
    let start = text.fill_buf().map_err(file.failed())?.trim_ascii_start();
    let first_line = start.split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii();
    let is_lines = match first_line {
        [b'[', ..] | [b'{'] => false,
        _ => {
            format == Format::Jsonl
                || serde_json::from_slice::<serde::de::IgnoredAny>(first_line).is_ok()
        }
    };
    let json = Json { charset, is_lines, by_line: true };
    Ok(survey(json.steps(file)?, file, inspector, shape)?
        .map(|by_line| RecordFormat::Json(Json { by_line, ..json })))
}

impl Json {
    pub(super) fn steps(&self, file: &ListedFile) -> Result<Steps> {
        let text = self.charset.text(file)?;
        let file = file.clone();
        let charset = self.charset.clone();
        let mut next: Box<dyn FnMut() -> Framed + Send> = if self.is_lines {
            let mut lines = Lines::new(text, MAX_RECORD_BYTES);
            Box::new(move || {
                while let Some((line, bytes)) = lines.advance().map_err(JsonError::Read)? {
                    if !bytes.trim_ascii().is_empty() {
                        return Ok(Some((line, bytes.to_vec())));
                    }
                }
                Ok(None)
            })
        } else {
            let mut items = JsonItems::new(text, MAX_RECORD_BYTES);
            Box::new(move || items.advance())
        };
        let mut waiting = None;
        Ok(Box::new(move || {
            if let Some(step) = waiting.take() {
                return Ok(step);
            }
            let (line, bytes) = match next() {
                Ok(Some(record)) => record,
                Ok(None) => return Ok(Step::End((0, None))),
                Err(JsonError::Read(error)) => {
                    return describe(error, &file)
                        .map(|(line, problem)| Step::End((line, Some(problem))));
                }
                Err(JsonError::Syntax(line, problem)) => {
                    let help = "give an array of objects, or one object on each line; check that the file is whole";
                    return Ok(Step::End((line, Some(Failure::data(problem).help(help)))));
                }
            };
            Ok(match charset.repair(&file, &bytes)? {
                Some(text) if text.as_bytes() == bytes => Step::Object(line, text.into_owned()),
                Some(text) => {
                    waiting = Some(Step::Object(line, text.into_owned()));
                    Step::Note(charset::note(&file))
                }
                None => {
                    let written = escaped(&bytes);
                    Step::Bad(
                        line,
                        format!(
                            "{} is not {} text; {ENCODING_HELP}",
                            BadValue::quote(&written),
                            charset.name()
                        ),
                        written,
                    )
                }
            })
        }))
    }
}

/// A record's line and bytes.
type Framed = Result<Option<(u64, Vec<u8>)>, JsonError>;
