//! HTML and SVG in which text is always escaped: only a literal format string can hold a tag.

use std::fmt::{self, Display};

use crate::common::output::printable;

pub(crate) const STYLE: &str = include_str!("assets/page.css");
/// Each with its file's name, and after those that it imports.
pub(crate) const MODULES: [(&str, &str); 2] = [
    ("viewport.js", include_str!("assets/viewport.js")),
    ("explorer.js", include_str!("assets/explorer.js")),
];

/// Text that is safe to put in a page as it is.
#[derive(Debug, Clone, Default)]
pub(crate) struct Markup(pub String);

/// As `format!`, with every argument escaped unless it is [`Markup`]. The format cannot name a variable.
macro_rules! markup {
    ($format:literal $(, $argument:expr)* $(,)?) => {
        $crate::query::visualization::markup::Markup(format!(
            concat!($format) $(, $crate::query::visualization::markup::Safe::safe(&$argument))*
        ))
    };
}
pub(super) use markup;

pub(super) trait Safe {
    fn safe(&self) -> impl Display;
}

impl Safe for Markup {
    fn safe(&self) -> impl Display {
        &self.0
    }
}

impl Safe for str {
    fn safe(&self) -> impl Display {
        fmt::from_fn(move |f| {
            printable(self).chars().try_for_each(|c| match c {
                '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
                '\u{fffe}' | '\u{ffff}' => write!(f, "{}", c.escape_unicode()),
                _ => write!(f, "{c}"),
            })
        })
    }
}

impl Safe for String {
    fn safe(&self) -> impl Display {
        self.as_str().safe()
    }
}

impl Safe for f64 {
    fn safe(&self) -> impl Display {
        (self * 10.0).round() / 10.0
    }
}

impl Safe for usize {
    fn safe(&self) -> impl Display {
        self
    }
}

impl<T: Safe + ?Sized> Safe for &T {
    fn safe(&self) -> impl Display {
        T::safe(self)
    }
}

impl FromIterator<Markup> for Markup {
    fn from_iter<T: IntoIterator<Item = Markup>>(pieces: T) -> Self {
        Self(pieces.into_iter().map(|piece| piece.0).collect())
    }
}

impl std::ops::AddAssign for Markup {
    fn add_assign(&mut self, more: Self) {
        self.0 += &more.0;
    }
}

/// Text cut to so many characters.
pub(crate) fn short(text: &str, most: usize) -> String {
    match text.chars().nth(most) {
        Some(_) => text.chars().take(most - 1).chain(['…']).collect(),
        None => text.to_owned(),
    }
}

/// A table, or nothing if it has no rows. A heading that starts with `#` is that of a column of numbers.
pub(super) fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [Markup; N]>,
) -> Markup {
    let class = |heading: &str| if heading.starts_with('#') { "number" } else { "text" };
    let row = |cells: [Markup; N]| {
        let cell = |(cell, heading)| markup!("<td class=\"{}\">{}</td>", class(heading), cell);
        markup!("<tr>{}</tr>\n", cells.into_iter().zip(headings).map(cell).collect::<Markup>())
    };
    let heading =
        |text: &str| markup!("<th class=\"{}\">{}</th>", class(text), text.trim_start_matches('#'));
    match rows.into_iter().map(row).collect::<Markup>() {
        body if body.0.is_empty() => body,
        body => markup!(
            "<table><tr>{}</tr>\n{}</table>\n",
            Markup::from_iter(headings.map(heading)),
            body
        ),
    }
}

/// A whole page. Its policy lets it load nothing, and run no script but its own.
pub(super) fn page(title: &str, body: Markup) -> String {
    let nonce = format!("{:032x}", xxhash_rust::xxh3::xxh3_128(body.0.as_bytes()));
    let modules = MODULES.iter().map(|module| module.1).chain([include_str!("assets/page.js")]);
    let lines = modules.flat_map(str::lines).filter(|line| !line.starts_with("import "));
    let script: String = lines.flat_map(|line| [line, "\n"]).collect();
    let page = markup!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">
<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; script-src 'nonce-{0}'\">
<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">
<title>{1}</title>\n<style>\n{2}</style>\n</head>\n<body>\n{3}<script type=\"module\" nonce=\"{0}\">\n{4}</script>\n</body>\n</html>\n",
        nonce,
        title,
        Markup(STYLE.into()),
        body,
        Markup(script),
    );
    page.0
}
