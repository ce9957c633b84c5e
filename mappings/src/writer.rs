//! Writes a mapping's XML. Whatever names hold, they stay text: in elements, attributes and comments.

const WIDTH: usize = 110;
/// Stands for the `$` of a variable of our own, until users' text has been escaped.
const OWN_DOLLAR: char = '\u{fdd0}';

#[derive(Default)]
pub(crate) struct Writer {
    text: String,
    depth: usize,
}

impl Writer {
    pub fn finish(self) -> String {
        let body = self.body();
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Mappings version=\"1\">\n{body}</Mappings>\n"
        )
    }

    /// What has been written, without the root element.
    pub fn body(self) -> String {
        self.text.replace(OWN_DOLLAR, "$")
    }

    /// A `ForEach` variable.
    pub fn variable(name: &str) -> String {
        format!("{OWN_DOLLAR}{{{name}}}")
    }

    fn line(&mut self, line: &str) {
        self.text += &format!("{}{line}\n", "  ".repeat(self.depth + 1));
    }

    pub fn blank_line(&mut self) {
        self.text.push('\n');
    }

    /// What `write` writes, one level deeper if it is to be `nested`.
    fn apart(&self, nested: bool, write: impl FnOnce(&mut Self)) -> String {
        let mut inner = Self { text: String::new(), depth: self.depth + usize::from(nested) };
        write(&mut inner);
        inner.text
    }

    pub fn comment(&mut self, text: &str) {
        let text: String = text
            .chars()
            .map(|c| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c })
            .collect();
        let text = text.replace("--", "- -").replace("--", "- -").replace("${", "$ {");
        let lines = wrapped(text.split(' ').map(str::to_owned), " ");
        let indent = format!("\n{}     ", "  ".repeat(self.depth + 1));
        self.line(&format!("<!-- {} -->", lines.join(&indent)));
    }

    /// Elements that work once the marks around them are removed.
    pub fn commented_out(&mut self, write: impl FnOnce(&mut Self)) {
        let inner = self.apart(false, write).replace("--", "&#45;&#45;");
        self.line("<!--");
        self.text += &inner;
        self.line("-->");
    }

    /// Mappings in which a name may hold `${`, which only a variable can write.
    pub fn with_dollars(&mut self, write: impl FnOnce(&mut Self)) {
        let inner = self.apart(false, write);
        if !inner.contains("${") {
            return self.text += &inner;
        }
        self.element("ForEach", &[], |out| {
            out.element("Values", &[("dollar", "$")], |_| {});
            out.text += &inner.replace("${", &(Self::variable("dollar") + "{"));
        });
    }

    pub fn element(
        &mut self,
        name: &str,
        attributes: &[(&str, &str)],
        children: impl FnOnce(&mut Self),
    ) {
        let attributes = written(attributes);
        let inner = self.apart(true, children);
        if inner.is_empty() {
            return self.line(&format!("<{name}{attributes}/>"));
        }
        self.line(&format!("<{name}{attributes}>"));
        self.text += &inner;
        self.line(&format!("</{name}>"));
    }

    /// An element that holds only text.
    pub fn text_element(&mut self, name: &str, attributes: &[(&str, &str)], text: &str) {
        self.line(&format!("<{name}{}>{}</{name}>", written(attributes), escaped_lines(text)));
    }

    /// An element that holds lines of text.
    pub fn lines(&mut self, name: &str, lines: &[String]) {
        self.element(name, &[], |out| lines.iter().for_each(|line| out.line(&escaped(line))));
    }

    /// Each `Map` is a list. An empty one is left out.
    pub fn mapping(&mut self, attributes: &[(&str, &str)], maps: &[(&str, Vec<String>)]) {
        self.element("Mapping", attributes, |out| {
            for (name, items) in maps.iter().filter(|map| !map.1.is_empty()) {
                let lines = wrapped(items.iter().map(|item| escaped(item)), ", ");
                let indent = format!(",\n{}", "  ".repeat(out.depth + 2));
                out.line(&format!("<Map name=\"{name}\">{}</Map>", lines.join(&indent)));
            }
        });
    }
}

fn wrapped(items: impl Iterator<Item = String>, separator: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for item in items {
        match lines.last_mut().filter(|line| line.len() + item.len() < WIDTH - 15) {
            Some(line) => *line += &format!("{separator}{item}"),
            None => lines.push(item),
        }
    }
    lines
}

fn written(attributes: &[(&str, &str)]) -> String {
    attributes
        .iter()
        .map(|(name, value)| format!(" {name}=\"{}\"", attribute_value(value)))
        .collect()
}

pub(crate) fn attribute_value(text: &str) -> String {
    escaped(text).replace('"', "&quot;")
}

/// An element's text, whose line breaks stay as they are.
pub(crate) fn escaped_lines(text: &str) -> String {
    text.split('\n').map(escaped).collect::<Vec<_>>().join("\n")
}

fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' => "&amp;".to_owned(),
        '<' => "&lt;".to_owned(),
        '>' => "&gt;".to_owned(),
        control if control.is_control() => format!("&#{};", u32::from(control)),
        other => other.to_string(),
    };
    text.chars().map(escape).collect()
}
