//! Lines of plain text in; rows, by regular expressions, out.
//!
//! The method is that of Varghese, "Scalable Conversion of Textual Unstructured Data to NoSQL Graph
//! Representation" (2017). A pattern must match a whole line, so no part of one is lost unseen.

use regex::{Regex, RegexBuilder};

const MAX_COMPILED_BYTES: usize = 8 << 20;

/// A regular expression for whole lines.
#[derive(Debug, Clone)]
pub struct Pattern(Regex);

impl Pattern {
    /// The error says what is wrong with it.
    pub fn new(text: &str) -> Result<Self, String> {
        let compile = |text: &str| RegexBuilder::new(text).size_limit(MAX_COMPILED_BYTES).build();
        // Alone first, so that it cannot close the group around it. A line break ends a last comment.
        let whole = compile(text).and_then(|_| {
            compile(&format!("^(?:{text})$")).or_else(|_| compile(&format!("^(?:{text}\n)$")))
        });
        whole.map(Self).map_err(|error| {
            error.to_string().lines().last().unwrap_or("").trim_start_matches("error: ").to_owned()
        })
    }

    /// The names of its groups.
    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.0.capture_names().flatten()
    }
}

/// What a line that matches is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A row.
    Row,
    /// Values for the rows below, until the next such line.
    Heading,
    /// Nothing.
    Ignored,
}

/// What one line gives.
#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    /// No row, and no fault.
    Nothing,
    /// A value for each column.
    Row(Vec<Option<String>>),
    /// No pattern matches it.
    Unmatched,
    /// It lacks this column, and no line above has given it.
    NothingToCarry(usize),
}

/// Takes the lines of one file, in order.
#[derive(Debug, Default)]
pub struct Matcher {
    columns: Vec<String>,
    /// Each with the column of each of its named groups.
    patterns: Vec<(Role, Pattern, Vec<usize>)>,
    start: Vec<Pattern>,
    stop: Vec<Pattern>,
    /// Each column that carries down, and the lines that end its value.
    carried: Vec<(usize, Option<Pattern>)>,
    /// By column, the value from above.
    above: Vec<Option<String>>,
    /// For each number of start markers, whether the latest lines are the first so many.
    begun: Vec<bool>,
    stopped: bool,
}

impl Matcher {
    /// The data follows lines that match `start` one after another, and ends at one that matches any of `stop`.
    pub fn new(patterns: Vec<(Role, Pattern)>, start: Vec<Pattern>, stop: Vec<Pattern>) -> Self {
        let mut columns: Vec<String> = Vec::new();
        let mut place = |name: &str| {
            columns.iter().position(|known| known == name).unwrap_or_else(|| {
                columns.push(name.to_owned());
                columns.len() - 1
            })
        };
        let placed = |(role, pattern): (Role, Pattern)| {
            let own = pattern.columns().filter(|_| role != Role::Ignored).map(&mut place).collect();
            (role, pattern, own)
        };
        let patterns = patterns.into_iter().map(placed).collect();
        let begun = (0..=start.len()).map(|count| count == 0).collect();
        Self {
            above: vec![None; columns.len()],
            columns,
            patterns,
            start,
            stop,
            begun,
            ..Self::default()
        }
    }

    /// Has a row that lacks a column take it from above, back to a line that matches `until`.
    /// Returns whether there is such a column.
    pub fn carry(&mut self, column: &str, until: Option<Pattern>) -> bool {
        let found = self.columns.iter().position(|known| known == column);
        self.carried.extend(found.map(|column| (column, until)));
        found.is_some()
    }

    /// The names of all the patterns' groups.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// Whether the start markers have been seen.
    pub fn has_started(&self) -> bool {
        self.begun[self.start.len()]
    }

    /// Whether a stop marker is still to come.
    pub fn awaits_stop(&self) -> bool {
        !self.stop.is_empty() && !self.stopped
    }

    /// Whether lines now count as data.
    pub fn is_in_data(&self) -> bool {
        self.has_started() && !self.stopped
    }

    /// Takes the next line.
    pub fn line(&mut self, line: &str) -> Outcome {
        let is_blank = line.trim().is_empty();
        if !self.has_started() && !is_blank {
            for count in (1..self.begun.len()).rev() {
                self.begun[count] = self.begun[count - 1] && self.start[count - 1].0.is_match(line);
            }
            return Outcome::Nothing;
        }
        self.stopped |= self.has_started() && self.stop.iter().any(|stop| stop.0.is_match(line));
        let mut ends_a_value = false;
        for (column, _) in self
            .carried
            .iter()
            .filter(|carried| carried.1.as_ref().is_some_and(|until| until.0.is_match(line)))
        {
            self.above[*column] = None;
            ends_a_value = true;
        }
        if is_blank || !self.is_in_data() {
            return Outcome::Nothing;
        }
        let matched = self
            .patterns
            .iter()
            .find_map(|(role, pattern, own)| Some((role, pattern, own, pattern.0.captures(line)?)));
        let Some((role, pattern, own, groups)) = matched else {
            if ends_a_value {
                return Outcome::Nothing;
            }
            // The line may have been meant to give a new value, so the rows below must not get the old.
            self.carried
                .iter()
                .filter(|carried| carried.1.is_none())
                .for_each(|carried| self.above[carried.0] = None);
            return Outcome::Unmatched;
        };
        let values = pattern.columns().map(|name| {
            groups
                .name(name)
                .map(|found| found.as_str())
                .filter(|text| !text.is_empty())
                .map(str::to_owned)
        });
        if *role != Role::Row {
            own.iter().zip(values).for_each(|(&column, value)| self.above[column] = value);
            return Outcome::Nothing;
        }
        let mut row = self.above.clone();
        for (&column, value) in own.iter().zip(values).filter(|found| found.1.is_some()) {
            row[column] = value;
        }
        self.carried.iter().for_each(|carried| self.above[carried.0].clone_from(&row[carried.0]));
        match self.carried.iter().find(|carried| row[carried.0].is_none()) {
            Some(carried) => Outcome::NothingToCarry(carried.0),
            None => Outcome::Row(row),
        }
    }
}
