//! A plan as a tree of text, drawn for a terminal or for Graphviz.

use std::fmt::Write;

use crate::common::output::printable;

/// One operator: its title, lines that say more, and its inputs.
#[derive(Debug, Default)]
pub(super) struct Tree {
    pub title: String,
    pub details: Vec<String>,
    pub children: Vec<Tree>,
}

impl Tree {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    pub fn with(mut self, details: impl IntoIterator<Item = String>) -> Self {
        self.details.extend(details);
        self
    }

    pub fn over(mut self, children: impl IntoIterator<Item = Tree>) -> Self {
        self.children.extend(children);
        self
    }

    fn draw(&self, first: &str, rest: &str, out: &mut String) {
        let _ = writeln!(out, "{first}{}", printable(&self.title));
        let bar = if self.children.is_empty() { " " } else { "│" };
        for line in &self.details {
            let _ = writeln!(out, "{rest}{bar}   {}", printable(line));
        }
        for (index, child) in self.children.iter().enumerate() {
            let (branch, stem) =
                if index + 1 == self.children.len() { ("└ ", "  ") } else { ("├ ", "│ ") };
            child.draw(&format!("{rest}{branch}"), &format!("{rest}{stem}"), out);
        }
    }

    /// Returns this operator's number.
    fn draw_dot(&self, count: &mut usize, out: &mut String) -> usize {
        *count += 1;
        let number = *count;
        let escaped = |line: &String| {
            printable(line).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;") + "\\l"
        };
        let label: String = [&self.title].into_iter().chain(&self.details).map(escaped).collect();
        let _ = writeln!(out, "  n{number} [label=\"{label}\"];");
        for child in &self.children {
            let child = child.draw_dot(count, out);
            let _ = writeln!(out, "  n{child} -> n{number};");
        }
        number
    }
}

pub(super) fn text(trees: &[Tree]) -> String {
    let drawn = trees.iter().map(|tree| {
        let mut out = String::new();
        tree.draw("", "", &mut out);
        out
    });
    drawn.collect::<Vec<_>>().join("\n")
}

pub(super) fn dot(trees: &[Tree]) -> String {
    let mut out =
        "digraph plan {\n  rankdir=BT;\n  node [shape=box, fontname=\"monospace\", fontsize=10];\n"
            .to_owned();
    let mut count = 0;
    for tree in trees {
        tree.draw_dot(&mut count, &mut out);
    }
    out + "}\n"
}
