//! A JSON document in; the arrays of objects that it holds under names out.

use std::io::BufRead;

use super::items::{Input, JsonError};

/// An array of records is looked for under at most so many names.
const MAX_DEPTH: usize = 4;
const MAX_NAMES: usize = 1000;
const MAX_NAME_BYTES: usize = 1 << 20;

/// A file that is one object.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct JsonDocument {
    /// The names of its members.
    pub names: Vec<String>,
    /// The path of each array whose first item is an object, and that object's names.
    pub arrays: Vec<(String, Vec<String>)>,
}

impl JsonDocument {
    /// `None` unless the text is one object, with a plausible number of names.
    pub fn of(text: impl BufRead) -> Option<Self> {
        let mut input = Input { text, max_bytes: MAX_NAME_BYTES, line: 0 };
        let mut document = Self::default();
        (input.peek().ok()? == Some(b'{')).then_some(())?;
        document.names = document.object(&mut input, "", 0).ok()?;
        (input.peek().ok()?.is_none() && document.names.len() < MAX_NAMES).then_some(document)
    }

    /// Passes an object, and returns its first names. `prefix` is its path with a dot.
    fn object(
        &mut self,
        input: &mut Input<impl BufRead>,
        prefix: &str,
        depth: usize,
    ) -> Result<Vec<String>, JsonError> {
        let mut names = Vec::new();
        input.text.consume(1);
        while input.has_next(false, names.is_empty())? {
            let name = input.name()?;
            match input.start_of_value()? {
                _ if depth == MAX_DEPTH || self.arrays.len() == MAX_NAMES => input.skip()?,
                b'{' => drop(self.object(input, &format!("{prefix}{name}."), depth + 1)?),
                b'[' => self.array(input, format!("{prefix}{name}"))?,
                _ => input.skip()?,
            }
            names.extend((names.len() < MAX_NAMES).then_some(name));
        }
        Ok(names)
    }

    fn array(&mut self, input: &mut Input<impl BufRead>, path: String) -> Result<(), JsonError> {
        let mut path = Some(path);
        input.text.consume(1);
        while input.has_next(true, path.is_some())? {
            match (input.start_of_value()?, path.take()) {
                (b'{', Some(path)) => {
                    let names = self.object(input, "", MAX_DEPTH)?;
                    self.arrays.push((path, names));
                }
                _ => input.skip()?,
            }
        }
        Ok(())
    }
}
