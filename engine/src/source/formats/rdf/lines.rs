//! N-Triples and N-Quads, which have one statement on each line and so can be read from anywhere.

use oxttl::{NQuadsParser, NTriplesParser, TurtleSyntaxError};
use table2graph_udfs::BadValue;

use super::{Parser, RdfLayout, Syntax, plain};
use crate::common::failure::Result;
use crate::common::output::printable;
use crate::source::input::charset::{self, ENCODING_HELP, escaped};
use crate::source::input::records::{BlockRecords, Next};
use crate::source::input::split::Split;

/// Reads the lines that start within a split.
pub(super) fn parser(split: &Split, layout: &RdfLayout) -> Result<Parser> {
    let file = split.file.clone();
    let charset = layout.charset.clone();
    let is_quads = layout.syntax == Syntax::Quads;
    let mut lines = BlockRecords::of_lines(split, &charset)?;
    Ok(Box::new(move |rows, frame| {
        let (line, reason, offending_value) = match lines.next()? {
            Next::End(end) => return Ok(Some(end)),
            Next::Text(line, text) => {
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
                            line,
                            format!(
                                "{shown} is not a statement ({cause}); correct it, or give the file's true format"
                            ),
                            text.into_owned(),
                        )
                    }
                }
            }
            Next::Damaged(line, bytes) => (
                line,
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
