//! An XML element that is being read, and its JSON.

use std::collections::HashMap;
use std::ops::Range;

use table2graph_mappings::TextOptions;

use super::shape::OWN_TEXT;

/// With more members than this, their names are hashed to find those that repeat.
const FEW_MEMBERS: usize = 32;
/// An element with only these children is text, even if they hold all its words.
const INLINE_MARKUP: [&str; 10] =
    ["b", "bold", "em", "i", "italic", "strong", "sub", "sup", "tt", "u"];

/// Its buffers are used again for the next element at its depth.
#[derive(Default)]
pub(super) struct Element {
    /// Where its text starts in the record's.
    text_start: usize,
    /// Whether it has words that are in no child.
    pub has_own_text: bool,
    /// `None` while it has no child.
    has_only_markup: Option<bool>,
    /// The JSON of its members' names and values.
    json: Vec<u8>,
    /// Where each member's name starts in that, where its value starts, and where that ends.
    members: Vec<[usize; 3]>,
    /// Each member's position, after that of the first with its name.
    order: Vec<(usize, usize)>,
}

impl Element {
    pub fn open(&mut self, text_start: usize) {
        (self.text_start, self.has_own_text, self.has_only_markup) = (text_start, false, None);
    }

    pub fn begin_child(&mut self, name: &str) {
        self.has_only_markup =
            Some(self.has_only_markup != Some(false) && INLINE_MARKUP.contains(&name));
        self.begin_member(name);
    }

    /// Adds an attribute, or its text.
    pub fn add_text(&mut self, name: &str, value: Option<&str>) {
        self.begin_member(name);
        write_text(value, &mut self.json);
        self.end_member();
    }

    fn begin_member(&mut self, name: &str) {
        let start = self.json.len();
        write_text(Some(name), &mut self.json);
        self.members.push([start, self.json.len(), 0]);
    }

    fn end_member(&mut self) {
        self.members.last_mut().into_iter().for_each(|member| member[2] = self.json.len());
    }

    /// Makes it the value of the member that its parent has begun. `text` is all the record's so far.
    pub fn close_into(&mut self, parent: &mut Element, text: &str, options: &TextOptions) {
        if self.members.is_empty() {
            write_text(options.value(&text[self.text_start..]), &mut parent.json);
        } else {
            self.has_own_text |= self.has_only_markup == Some(true);
            self.close_as_object(text, options, &mut parent.json);
        }
        parent.end_member();
    }

    /// A name that repeats becomes a list. If it has text of its own, that includes its children's.
    pub fn close_as_object(&mut self, text: &str, options: &TextOptions, out: &mut Vec<u8>) {
        if self.has_own_text {
            self.add_text(OWN_TEXT, options.value(&text[self.text_start..]));
        }
        self.group_by_name();
        let part = |member: usize, part: usize| -> Range<usize> {
            self.members[member][part]..self.members[member][part + 1]
        };
        out.push(b'{');
        for (number, group) in self.order.chunk_by(|a, b| a.0 == b.0).enumerate() {
            out.extend((number > 0).then_some(b','));
            out.extend_from_slice(&self.json[part(group[0].0, 0)]);
            out.push(b':');
            for (item, &(_, member)) in group.iter().enumerate() {
                out.extend((group.len() > 1).then_some(if item == 0 { b'[' } else { b',' }));
                out.extend_from_slice(&self.json[part(member, 1)]);
            }
            out.extend((group.len() > 1).then_some(b']'));
        }
        out.push(b'}');
        self.json.clear();
        self.members.clear();
    }

    fn group_by_name(&mut self) {
        let name = |member: usize| &self.json[self.members[member][0]..self.members[member][1]];
        let count = self.members.len();
        let mut firsts = HashMap::new();
        let first_with_name = |member: usize| match count {
            ..=FEW_MEMBERS => {
                (0..member).find(|&other| name(other) == name(member)).unwrap_or(member)
            }
            _ => *firsts.entry(name(member)).or_insert(member),
        };
        self.order.clear();
        self.order.extend((0..count).map(first_with_name).zip(0..));
        self.order.sort_unstable();
    }
}

fn write_text(text: Option<&str>, out: &mut Vec<u8>) {
    // Writing to memory cannot fail.
    serde_json::to_writer(out, &text).unwrap_or_default();
}
