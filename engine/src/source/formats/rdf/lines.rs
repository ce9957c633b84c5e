//! N-Triples and N-Quads, which have one statement on each line and so can be read from anywhere.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

use oxttl::{NQuadsParser, NTriplesParser, TurtleSyntaxError};
use table2graph_text::Lines;
use table2graph_udfs::BadValue;

use super::{Parser, RdfLayout, Syntax, plain};
use crate::common::failure::Result;
use crate::common::output::printable;
use crate::source::input::charset::{self, ENCODING_HELP, escaped};
use crate::source::input::frame::{MAX_RECORD_BYTES, describe};
use crate::source::input::split::Split;
use crate::source::input::stream::Stream;

const BUFFER_BYTES: usize = 128 << 10;

/// Reads the lines that start within a split.
pub(super) fn parser(split: &Split, layout: &RdfLayout) -> Result<Parser> {
    let file = split.file.clone();
    let charset = layout.charset.clone();
    let is_quads = layout.syntax == Syntax::Quads;
    let text: Stream = match layout.start(&file) {
        Some(first) => {
            let mut input = file.file()?;
            let mut bounds = || {
                let end = line_start(&mut input, split.range.end)?;
                let start = if split.range.start == first {
                    first
                } else {
                    line_start(&mut input, split.range.start)?
                };
                input.seek(SeekFrom::Start(start)).map(|_| end - start)
            };
            let length = bounds().map_err(file.failed())?;
            Box::new(BufReader::with_capacity(BUFFER_BYTES, input.take(length)))
        }
        None => charset.text(&file)?,
    };
    let mut lines = Lines::new(text, MAX_RECORD_BYTES);
    let mut count = 0;
    Ok(Box::new(move |rows, frame| {
        let (line, bytes) = match lines.advance() {
            Ok(Some(next)) => next,
            Ok(None) => return Ok(Some((count, None))),
            Err(error) => {
                return describe(error, &file).map(|(line, problem)| Some((line, Some(problem))));
            }
        };
        count = line + 1;
        let (reason, offending_value) = match charset.repair(&file, bytes)? {
            Some(text) => {
                if let std::borrow::Cow::Owned(_) = text {
                    frame.note(charset::note(&file));
                }
                if let Some(quad) = plain::quad(&text, is_quads) {
                    rows.add(frame, line, quad);
                    return Ok(None);
                }
                match strictly(&text, is_quads) {
                    Ok(quad) => {
                        if let Some(quad) = &quad {
                            rows.add(frame, line, quad.as_ref().into());
                        }
                        return Ok(None);
                    }
                    Err(error) => {
                        let shown = BadValue::quote(&text);
                        let cause = printable(error.message());
                        (
                            format!(
                                "{shown} is not a statement ({cause}); correct it, or give the file's true format"
                            ),
                            text.into_owned(),
                        )
                    }
                }
            }
            None => (
                format!("the line is not {} text; correct it, or {ENCODING_HELP}", charset.name()),
                escaped(bytes),
            ),
        };
        rows.bytes += offending_value.len();
        frame.begin_row(line);
        frame.blame(reason, offending_value);
        Ok(None)
    }))
}

/// A line's statement. A blank line or a comment has none, and a second one is an error.
fn strictly(line: &str, is_quads: bool) -> Result<Option<oxrdf::Quad>, TurtleSyntaxError> {
    let all: Result<Vec<_>, _> = match is_quads {
        true => NQuadsParser::new().for_slice(line).collect(),
        false => {
            let triples = NTriplesParser::new().for_slice(line);
            triples.map(|triple| Ok(triple?.in_graph(oxrdf::GraphName::DefaultGraph))).collect()
        }
    };
    Ok(all?.pop())
}

/// The first start of a line at or after an offset that is not 0, or else the end.
fn line_start(input: &mut (impl Read + Seek), offset: u64) -> io::Result<u64> {
    let mut position = input.seek(SeekFrom::Start(offset - 1))?;
    let mut input = BufReader::new(input);
    while let bytes @ [_, ..] = input.fill_buf()? {
        let found = memchr::memchr2(b'\r', b'\n', bytes).map(|at| (at + 1, bytes[at] == b'\r'));
        let (passed, is_cr) = found.unwrap_or((bytes.len(), false));
        input.consume(passed);
        position += passed as u64;
        if found.is_some() {
            return Ok(position + u64::from(is_cr && input.fill_buf()?.starts_with(b"\n")));
        }
    }
    Ok(position)
}
