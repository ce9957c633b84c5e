//! HTML and SVG in which text is always escaped: only a literal format string can hold a tag.

use std::fmt::{self, Display};

use crate::common::output::printable;

const COLOURS: [&str; 16] = [
    "#3b6fd4", "#e07b22", "#2f9e63", "#cf4458", "#8a5cc9", "#14a0ad", "#b8920f", "#d063ad",
    "#7a9a2b", "#96664a", "#5b6b86", "#1f4a8f", "#8c2340", "#58c4a0", "#f0a08a", "#2b2b2b",
];

/// Text that is safe to put in a page as it is.
#[derive(Debug, Clone, Default)]
pub(super) struct Markup(pub String);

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

/// The colour of the node label at a position.
pub(super) fn colour(label: usize) -> &'static str {
    COLOURS[label % COLOURS.len()]
}

/// Text cut to so many characters.
pub(super) fn short(text: &str, most: usize) -> String {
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
    let style = include_str!("page.css");
    let script = include_str!("page.js");
    let page = markup!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">
<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; script-src 'nonce-{0}'\">
<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">
<title>{1}</title>\n<style>\n{2}</style>\n</head>\n<body>\n{3}<script nonce=\"{0}\">\n{4}</script>\n</body>\n</html>\n",
        nonce,
        title,
        Markup(style.into()),
        body,
        Markup(script.into()),
    );
    page.0
}
