//! `format="text"`: a source's regular expressions, checked, and then applied to the lines of a file.

use datafusion::arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};
use table2graph_mappings::{LineKind, Text, TextOptions, did_you_mean};
use table2graph_text::{Lines, Matcher, Outcome, Pattern, Role};
use table2graph_udfs::BadValue;

use super::{RecordFormat, Step, Steps};
use crate::common::failure::{Failure, Result};
use crate::source::input::charset::{self, Charset, ENCODING_HELP, escaped};
use crate::source::input::frame::{MAX_RECORD_BYTES, describe};
use crate::source::input::inspector::{InspectError, Inspected, Inspector};
use crate::source::input::stream::ListedFile;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Patterns {
    charset: Charset,
    options: TextOptions,
    lines: Vec<(LineKind, String)>,
    start: Vec<String>,
    stop: Vec<String>,
    carried: Vec<(String, Option<String>)>,
}

pub(crate) fn inspect(
    file: &ListedFile,
    inspector: &mut Inspector<'_>,
) -> Result<Inspected<RecordFormat>, InspectError> {
    let written = &inspector.source.patterns;
    let options = &inspector.source.text;
    let untils = written.carried.iter().filter_map(|carried| carried.1.as_ref());
    for text in written
        .lines
        .iter()
        .map(|line| &line.1)
        .chain(&written.start)
        .chain(&written.stop)
        .chain(untils)
    {
        Pattern::new(text).map_err(|cause| {
            let help = "use the syntax of Rust's regex crate, with (?<name>…) for a column, inside <![CDATA[…]]>";
            InspectError::Mapping(text.span().diagnostic(format!("this is not a regular expression: {cause}"), help))
        })?;
    }
    let texts = |texts: &[Text]| texts.iter().map(Text::to_string).collect();
    let patterns = Patterns {
        charset: inspector.charset(file, None)?,
        options: options.clone(),
        lines: written.lines.iter().map(|(kind, text)| (*kind, text.to_string())).collect(),
        start: texts(&written.start),
        stop: texts(&written.stop),
        carried: written
            .carried
            .iter()
            .map(|(column, until)| (column.to_string(), until.as_ref().map(Text::to_string)))
            .collect(),
    };
    let columns = patterns.matcher().map_err(Failure::internal)?.columns().to_vec();
    if columns.is_empty() || written.lines.iter().all(|line| line.0 != LineKind::Row) {
        let help = "add one, as in <Pattern><![CDATA[(?<id>\\d+) (?<name>.+)]]></Pattern>";
        return Err(inspector.diagnostic("text needs a <Pattern> with a named group".into(), help));
    }
    if let Some((column, _)) = written
        .carried
        .iter()
        .find(|carried| !columns.iter().any(|name| name == carried.0.as_str()))
    {
        let help = did_you_mean(column, &columns, "the groups are");
        return Err(InspectError::Mapping(
            column.span().diagnostic(format!("no pattern has a group `{column}`"), help),
        ));
    }
    let layout = RecordFormat::Patterns(patterns);
    Ok((columns.into_iter().map(|name| (name, DataType::Utf8)).collect(), layout))
}

impl Patterns {
    fn matcher(&self) -> Result<Matcher, String> {
        let all = |texts: &[String]| {
            texts.iter().map(|text| Pattern::new(text)).collect::<Result<_, _>>()
        };
        let line = |(kind, text): &(LineKind, String)| {
            let role = match kind {
                LineKind::Row => Role::Row,
                LineKind::Heading => Role::Heading,
                LineKind::Ignored => Role::Ignored,
            };
            Ok((role, Pattern::new(text)?))
        };
        let mut matcher = Matcher::new(
            self.lines.iter().map(line).collect::<Result<_, String>>()?,
            all(&self.start)?,
            all(&self.stop)?,
        );
        for (column, until) in &self.carried {
            matcher.carry(column, until.as_deref().map(Pattern::new).transpose()?);
        }
        Ok(matcher)
    }

    pub(super) fn steps(&self, file: &ListedFile) -> Result<Steps> {
        let mut lines = Lines::new(self.charset.text(file)?, MAX_RECORD_BYTES);
        let mut matcher = self.matcher().map_err(Failure::internal)?;
        let Self { charset, options, .. } = self.clone();
        let file = file.clone();
        let mut waiting = None;
        let mut last = 0;
        Ok(Box::new(move || {
            loop {
                if let Some(step) = waiting.take() {
                    return Ok(step);
                }
                let (line, bytes) = match lines.advance() {
                    Ok(Some(next)) => next,
                    Ok(None) if !matcher.has_started() => {
                        let problem = Failure::data(
                            "the file ends, and no lines have matched the source's <Start>",
                        )
                        .help("check it; each must match a whole line");
                        return Ok(Step::End((last, Some(problem))));
                    }
                    Ok(None) if matcher.awaits_stop() => {
                        waiting = Some(Step::End((0, None)));
                        return Ok(Step::Note(format!(
                            "{} ends with no line that matches <Stop>; check that it is whole",
                            file.name
                        )));
                    }
                    Ok(None) => return Ok(Step::End((0, None))),
                    Err(error) => {
                        return describe(error, &file)
                            .map(|(line, problem)| Step::End((line, Some(problem))));
                    }
                };
                last = line;
                if line < options.skip_rows.unwrap_or(0) {
                    continue;
                }
                let text = if matcher.is_in_data() {
                    charset.repair(&file, bytes)?
                } else {
                    Some(String::from_utf8_lossy(bytes))
                };
                let written = text.as_deref().map_or_else(|| escaped(bytes), str::to_owned);
                let bad = |problem: String| {
                    Step::Bad(
                        line,
                        format!("{} {problem}", BadValue::quote(&written)),
                        written.clone(),
                    )
                };
                let step = match matcher.line(&written) {
                    Outcome::Nothing if text.is_some() => continue,
                    _ if text.is_none() => {
                        bad(format!("is not {} text; {ENCODING_HELP}", charset.name()))
                    }
                    Outcome::Row(values) => Step::Values(
                        line,
                        values
                            .iter()
                            .map(|value| options.value(value.as_ref()?).map(str::to_owned))
                            .collect(),
                    ),
                    Outcome::NothingToCarry(column) => bad(format!(
                        "has no `{}`, and no line above gives one; correct it, or the source's <Carry>",
                        matcher.columns()[column]
                    )),
                    _ => {
                        bad("matches no pattern; correct it, or add a <Pattern> or an <Ignore>"
                            .into())
                    }
                };
                if text.is_none_or(|text| text.as_bytes() == bytes) {
                    return Ok(step);
                }
                waiting = Some(step);
                return Ok(Step::Note(charset::note(&file)));
            }
        }))
    }
}
