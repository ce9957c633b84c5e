//! `ForEach` elements in; plain `Mapping` elements, with `${name}` replaced, out.

use super::diagnostic::{Diagnostic, Span, did_you_mean};
use super::limits::{MAX_EXPANDED_BYTES, MAX_MAPPINGS};
use super::text::Text;
use super::xml::Element;

/// The variables of the enclosing repetitions, outermost first.
pub(crate) type Bindings = Vec<(String, String)>;

/// Expands the files of one build, within one budget.
#[derive(Default)]
pub(crate) struct Expansion {
    pub mappings: Vec<(Element, Bindings)>,
    pub diagnostics: Vec<Diagnostic>,
    steps: usize,
    bytes: usize,
}

/// Steps that give no mapping, such as those of outer loops, get this much room.
const MAX_STEPS: usize = 20 * MAX_MAPPINGS;

impl Expansion {
    /// Adds the mappings under `parent`. An error is a limit, after which nothing more is read.
    pub fn add(&mut self, parent: &Element, bindings: &mut Bindings) -> Result<(), Diagnostic> {
        for child in &parent.children {
            self.step(child.span())?;
            match child.name.as_str() {
                "Mapping" if self.mappings.len() == MAX_MAPPINGS => {
                    return Err(too_many(child.span()));
                }
                "Mapping" => {
                    let before = self.diagnostics.len();
                    let mapping = self.substitute_all(child, bindings)?;
                    self.spend(
                        bindings.iter().map(|(name, value)| name.len() + value.len()).sum(),
                        child.span(),
                    )?;
                    if self.diagnostics.len() == before {
                        self.mappings.push((mapping, bindings.clone()));
                    }
                }
                "ForEach" => self.repeat(child, bindings)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn repeat(&mut self, for_each: &Element, bindings: &mut Bindings) -> Result<(), Diagnostic> {
        self.spend(
            for_each.text.len() + 64 * (for_each.children.len() + for_each.attributes.len()),
            for_each.span(),
        )?;
        for_each.allow_attributes(&[], &mut self.diagnostics);
        for_each.allow_children(&["Values", "Range", "Mapping", "ForEach"], &mut self.diagnostics);
        let (heads, body): (Vec<_>, Vec<_>) = for_each
            .children
            .iter()
            .cloned()
            .partition(|child| matches!(child.name.as_str(), "Values" | "Range"));
        let ranges = for_each.children_named("Range").count();
        if heads.is_empty() || ranges > 0 && heads.len() > 1 {
            let help =
                "give it <Values …/> elements or one <Range …/>; nest <ForEach> to combine them";
            self.diagnostics
                .push(for_each.span().diagnostic("<ForEach> needs one thing to repeat over", help));
            return Ok(());
        }
        let body = Element {
            children: body,
            attributes: Vec::new(),
            name: for_each.name.clone(),
            text: for_each.text.clone(),
        };
        for head in &heads {
            head.allow_children(&[], &mut self.diagnostics);
            let head = self.substitute_all(head, bindings)?;
            let repetitions = if ranges == 0 {
                vec![
                    head.attributes
                        .iter()
                        .map(|(name, value)| (name.to_string(), value.to_string()))
                        .collect(),
                ]
            } else {
                self.range(&head)?
            };
            for variables in repetitions {
                self.step(head.span())?;
                let outer = bindings.len();
                bindings.extend(variables);
                self.add(&body, bindings)?;
                bindings.truncate(outer);
            }
        }
        Ok(())
    }

    fn range(&mut self, range: &Element) -> Result<Vec<Bindings>, Diagnostic> {
        let diagnostics = &mut self.diagnostics;
        range.allow_attributes(&["name", "from", "to"], diagnostics);
        let name = range.require("name", diagnostics);
        let mut bound = |attribute| {
            let text = range.require(attribute, diagnostics)?;
            let number = text.trim().parse::<i64>().ok();
            if number.is_none() {
                let message = format!("`{text}` is not a whole number");
                diagnostics.push(text.span().diagnostic(message, "write a bound such as 1 or 15"));
            }
            number
        };
        let (Some(name), Some(from), Some(to)) = (name, bound("from"), bound("to")) else {
            return Ok(Vec::new());
        };
        if from > to {
            let message = format!("the range from {from} to {to} is empty");
            diagnostics.push(range.span().diagnostic(message, "make `from` no greater than `to`"));
        } else if to.abs_diff(from) >= MAX_MAPPINGS as u64 {
            return Err(too_many(range.span()));
        } else {
            self.spend(name.len() * (to - from) as usize, range.span())?;
        }
        Ok((from..=to).map(|number| vec![(name.to_string(), number.to_string())]).collect())
    }

    fn substitute_all(
        &mut self,
        element: &Element,
        bindings: &Bindings,
    ) -> Result<Element, Diagnostic> {
        let mut copy = Element {
            name: element.name.clone(),
            attributes: Vec::new(),
            children: Vec::new(),
            text: self.substitute(&element.text, bindings)?,
        };
        for (name, value) in &element.attributes {
            self.spend(name.len(), name.span())?;
            copy.attributes.push((name.clone(), self.substitute(value, bindings)?));
        }
        for child in &element.children {
            self.spend(child.name.len(), child.span())?;
            copy.children.push(self.substitute_all(child, bindings)?);
        }
        Ok(copy)
    }

    fn substitute(&mut self, text: &Text, bindings: &Bindings) -> Result<Text, Diagnostic> {
        self.spend(text.len() + 16, text.span())?;
        let mut out = Text::empty(text.span());
        let mut done = 0;
        for (start, _) in text.match_indices("${") {
            let rest = &text[start + 2..];
            let name = rest
                .split(|c: char| !(c.is_alphanumeric() || "_-.".contains(c)))
                .next()
                .unwrap_or("");
            if name.is_empty() || !rest[name.len()..].starts_with('}') {
                continue;
            }
            let end = start + name.len() + 3;
            let span = text.span_of(start..end);
            let Some((_, value)) = bindings.iter().rfind(|(known, _)| known == name) else {
                let known = bindings.iter().map(|(known, _)| known);
                let help = did_you_mean(
                    name,
                    known,
                    "set it in <Values> or <Range>; the variables here are",
                );
                self.diagnostics.push(span.diagnostic(format!("unknown variable `{name}`"), help));
                self.spend(1024, span)?;
                continue;
            };
            self.spend(value.len(), span)?;
            out.push_part(text, done..start);
            out.push(value, span.start..span.end);
            done = end;
        }
        out.push_part(text, done..text.len());
        Ok(out)
    }

    fn step(&mut self, span: Span) -> Result<(), Diagnostic> {
        self.steps += 1;
        if self.steps > MAX_STEPS { Err(too_many(span)) } else { Ok(()) }
    }

    fn spend(&mut self, bytes: usize, span: Span) -> Result<(), Diagnostic> {
        self.bytes += bytes;
        if self.bytes <= MAX_EXPANDED_BYTES {
            return Ok(());
        }
        let message =
            format!("<ForEach> expands beyond the limit of {} MiB", MAX_EXPANDED_BYTES >> 20);
        Err(span.diagnostic(message, "repeat less text, or fewer times"))
    }
}

fn too_many(span: Span) -> Diagnostic {
    let message =
        format!("the mapping expands beyond the limit of {MAX_MAPPINGS} mappings or repetitions");
    span.diagnostic(
        message,
        "narrow the <ForEach>, or use unnest(…) for values that lie in one cell",
    )
}
