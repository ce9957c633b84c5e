//! A source's records in; the [`Shape`] of their values out.

use table2graph_text::{JsonParser, JsonPaths, Kind, PathId, Token};

use super::Objects;
use super::shape::{MAX_FIELDS, Shape};
use crate::common::failure::{Result, RowLocation};
use crate::common::runtime::ProgressReporter;
use crate::source::input::frame::{BATCH_ROWS, MAX_COLUMNS};
use crate::source::input::records::Next;
use crate::source::input::split::Split;
use crate::source::input::stream::ListedFile;

/// A sample is the start of the source, so that it has the columns in the order of a full survey.
const SAMPLE_BYTES: usize = 4 << 20;

pub(crate) struct Survey {
    parser: JsonParser,
    /// By path: what has been seen there, apart from what its parts hold.
    seen: Vec<Option<Seen>>,
    /// How many more bytes to look at.
    room: usize,
    /// Whether it has left records out.
    pub is_sample: bool,
}

#[derive(Default)]
struct Seen {
    shape: Shape,
    /// The paths within, in the order in which they were first seen.
    parts: Vec<PathId>,
}

/// It keeps one name more than is allowed, to show that there are too many.
pub(super) fn parser() -> JsonParser {
    JsonParser::new(JsonPaths::new(MAX_COLUMNS + 1, MAX_FIELDS + 1))
}

impl Survey {
    pub fn new(may_sample: bool) -> Self {
        let room = if may_sample { SAMPLE_BYTES } else { usize::MAX };
        Self { parser: parser(), seen: vec![Some(Seen::default())], room, is_sample: false }
    }

    /// Adds a file's records, and settles what their positions count. `None` if it has none.
    pub(super) fn add(
        &mut self,
        file: &ListedFile,
        layout: Objects,
        reporter: &ProgressReporter,
    ) -> Result<Option<Objects>> {
        let mut records = layout.records(&Split::whole(file.clone()))?;
        let mut last = None;
        let mut by_line = true;
        for count in 0.. {
            if count % BATCH_ROWS == 0 {
                reporter.check()?;
            }
            // A bad record is reported when it is read.
            let line = match records.next()? {
                Next::Text(line, text) => {
                    self.add_record(&text);
                    line
                }
                Next::Damaged(line, _) => line,
                Next::End((line, Some(problem))) => {
                    return Err(problem.at(RowLocation::line(&file.name, line + 1)));
                }
                Next::End(_) => break,
            };
            by_line &= last.replace(line) != Some(line);
            if self.is_sample && count > 0 {
                break;
            }
        }
        Ok(last.map(|_| Objects { by_line, ..layout }))
    }

    fn add_record(&mut self, text: &str) {
        self.is_sample |= self.room == 0;
        if self.is_sample || !self.parser.parse(text) {
            return;
        }
        self.room = self.room.saturating_sub(text.len());
        for &Token { path, kind, start, end } in &self.parser.tokens {
            if !self.seen.get(path).is_some_and(Option::is_some) {
                self.seen.resize_with(self.seen.len().max(path + 1), || None);
                self.seen[self.parser.paths.parent(path)].get_or_insert_default().parts.push(path);
            }
            let shape = &mut self.seen[path].get_or_insert_default().shape;
            if kind != Kind::Null {
                shape.add(kind, &text[start..end]);
            }
        }
    }

    /// The shape of the records.
    pub fn finish(mut self) -> Shape {
        self.take(JsonPaths::ROOT)
    }

    fn take(&mut self, path: PathId) -> Shape {
        let Seen { mut shape, parts } = self.seen[path].take().unwrap_or_default();
        for part in parts {
            let inner = self.take(part);
            match self.parser.paths.name(part) {
                Some(name) => shape.set_field(name, inner),
                None if self.parser.paths.is_items(part) => shape.set_items(inner),
                None => shape.set_too_wide(),
            }
        }
        shape
    }
}
