//! Delimited text. [`inspect`] settles a file's encoding, delimiter and header; [`read_delimited`] reads a split.

mod read;

use std::io::{self, BufRead, Read};

use datafusion::arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};
use table2graph_mappings::{Format, TextOptions};
use table2graph_text::{Dialect, Hints, Records, Simd, Tokens, outline};

use crate::common::failure::{Failure, RowLocation};
use crate::source::input::charset::{self, Charset, ENCODING_HELP};
use crate::source::input::frame::{MAX_COLUMNS, MAX_RECORD_BYTES, describe};
use crate::source::input::inspector::{InspectError, Inspected, Inspector, header_names};
use crate::source::input::stream::{Compression, ListedFile};

pub(crate) use read::read_delimited;

const SAMPLE_BYTES: u64 = 64 << 10;
/// A sample grows until it has so many lines.
const SAMPLE_LINES: usize = 8;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Delimited {
    /// The delimiter is set.
    options: TextOptions,
    charset: Charset,
    /// Where the header starts in the text, or the first record if there is none.
    first_record: u64,
    pub first_line: u64,
    /// How many fields a record has. Any beyond the file's columns are empty.
    fields: usize,
}

impl Delimited {
    /// Where the records start among the file's bytes, if it can be read from anywhere.
    pub fn start(&self, file: &ListedFile) -> Option<u64> {
        self.charset
            .start()
            .filter(|_| file.compression == Compression::Plain)
            .map(|start| start + self.first_record)
    }

    fn dialect(&self) -> Dialect {
        Dialect { delimiter: self.options.delimiter.unwrap_or(b','), quote: self.options.quote }
    }
}

/// A file's columns and where its records start; `None` if it has no record.
pub(crate) fn inspect(
    file: &ListedFile,
    format: Format,
    inspector: &mut Inspector<'_>,
) -> Result<Option<Inspected<Delimited>>, InspectError> {
    let options = &inspector.source.text;
    let charset = Charset::of(file, options.encoding.as_deref())?;
    let mut text = charset.text(file)?;
    let skipped = skip(&mut text, options.skip_rows.unwrap_or(0)).map_err(file.failed())?;
    let (sample, is_whole) = sample(&mut text).map_err(file.failed())?;
    let hints = Hints {
        delimiter: options.delimiter,
        usual: if format == Format::Tsv { b'\t' } else { b',' },
        quote: options.quote,
        header: options.header,
        may_have_titles: options.skip_rows.is_none(),
        is_named: &|name| inspector.mentions.names(name),
    };
    let outline = outline(&sample, is_whole, &hints).map_err(|separators| {
        let [a, b] = separators.map(|separator| separator.escape_ascii().to_string());
        let help = format!("give the source delimiter=\"{a}\" or delimiter=\"{b}\"");
        inspector.diagnostic(format!("both `{a}` and `{b}` split {} evenly", file.name), help)
    })?;
    let lines_above = options.skip_rows.unwrap_or(0) + outline.lines;
    if outline.titles > 0 {
        inspector.note_titles(file, lines_above);
    }

    if outline.is_spaced && !options.trim {
        let remedy = "give the source trim=\"true\" if it is not part of the values";
        inspector.note(format!("a space follows each delimiter in {}; {remedy}", file.name));
    }

    let options = TextOptions { delimiter: Some(outline.delimiter), ..options.clone() };
    let mut layout = Delimited {
        options,
        charset,
        first_record: skipped + outline.start as u64,
        first_line: lines_above + 1,
        fields: 0,
    };
    let tokens = Tokens::new(layout.dialect(), true, Simd::best());
    let mut records =
        Records::new((&sample[outline.start..]).chain(text), tokens, 4096, MAX_RECORD_BYTES);
    let failed = |line: u64, problem: Failure| {
        problem.at(RowLocation::line(&file.name, lines_above + line + 1))
    };
    let first = loop {
        match records.advance() {
            Ok(false) => return Ok(None),
            Ok(true) => match records
                .tokens()
                .records()
                .iter()
                .find(|record| !records.tokens().cells(record).is_empty())
            {
                Some(first) => break *first,
                None => continue,
            },
            Err(error) => {
                return Err(describe(error, file)
                    .map(|(line, problem)| failed(line, problem))?
                    .into());
            }
        }
    };
    let line = records.line() + u64::from(first.line);
    let (columns, fields) =
        outline.widths.unwrap_or((first.fields as usize, first.fields as usize));
    if columns > MAX_COLUMNS {
        let help = "check the delimiter and the line endings";
        return Err(failed(
            line,
            Failure::data(format!("more columns than the limit of {MAX_COLUMNS}")).help(help),
        )
        .into());
    }
    if fields > first.fields as usize {
        let doubt = "check that it is a trailing delimiter, and not a stray one";
        inspector.note(format!("the rows of {} have one more field than its header, which is empty and left out; {doubt}", file.name));
    }
    let mut names = vec![String::new(); columns];
    for cell in records
        .tokens()
        .cells(&first)
        .iter()
        .filter(|cell| layout.options.header && (cell.column as usize) < columns)
    {
        let bytes = records.tokens().value(records.bytes(), &first, cell, &mut Vec::new()).to_vec();
        let name = layout.charset.repair(file, &bytes)?.filter(|name| !name.contains('\0'));
        let name = name.ok_or_else(|| {
            failed(
                line,
                Failure::data(format!("the header is not {} text", layout.charset.name()))
                    .help(ENCODING_HELP),
            )
        })?;
        if name.as_bytes() != bytes {
            inspector.note(charset::note(file));
        }
        names[cell.column as usize] = name.into_owned();
    }
    layout.first_record += records.offset() + u64::from(first.start);
    layout.first_line += line;
    layout.fields = fields;
    Ok(Some((header_names(names).into_iter().map(|name| (name, DataType::Utf8)).collect(), layout)))
}

/// The start of some text, and whether that is all of it.
fn sample(text: &mut impl Read) -> io::Result<(Vec<u8>, bool)> {
    let mut sample = Vec::new();
    loop {
        let wanted = SAMPLE_BYTES.max(sample.len() as u64);
        let is_whole = (text.take(wanted).read_to_end(&mut sample)? as u64) < wanted;
        let has_lines =
            sample.iter().filter(|byte| b"\r\n".contains(byte)).nth(2 * SAMPLE_LINES).is_some();
        if is_whole || has_lines || sample.len() >= MAX_RECORD_BYTES / 4 {
            return Ok((sample, is_whole));
        }
    }
}

/// Passes over some lines, whose quotes mean nothing. Returns the bytes passed.
fn skip(input: &mut impl BufRead, mut lines: u64) -> io::Result<u64> {
    let mut passed = 0;
    let mut after_cr = false;
    while let Some(&byte) = input.fill_buf()?.first() {
        let ends_crlf = after_cr && byte == b'\n';
        if lines == 0 && !ends_crlf {
            break;
        }
        input.consume(1);
        passed += 1;
        after_cr = byte == b'\r';
        lines -= u64::from(!ends_crlf && b"\r\n".contains(&byte));
    }
    Ok(passed)
}
