//! An XML element that is being read, and its JSON.

use std::collections::HashMap;
use std::ops::Range;

use table2graph_mappings::TextOptions;

use super::shape::OWN_TEXT;

/// With more members than this, their names are hashed to find those that repeat.
const FEW_MEMBERS: usize = 32;

/// Its buffers are used again for the next element at its depth.
#[derive(Default)]
pub(super) struct Element {
    pub text: String,
    /// The JSON of its members' names and values.
    json: Vec<u8>,
    /// Where each member's name starts in that, where its value starts, and where that ends.
    members: Vec<[usize; 3]>,
    /// Each member's position, after that of the first with its name.
    order: Vec<(usize, usize)>,
}

impl Element {
    /// Adds an attribute, or its own text.
    pub fn add_text(&mut self, name: &str, value: Option<&str>) {
        self.begin_member(name);
        write_text(value, &mut self.json);
        self.end_member();
    }

    pub fn begin_member(&mut self, name: &str) {
        let start = self.json.len();
        write_text(Some(name), &mut self.json);
        self.members.push([start, self.json.len(), 0]);
    }

    fn end_member(&mut self) {
        self.members.last_mut().into_iter().for_each(|member| member[2] = self.json.len());
    }

    /// Makes it the value of the member that its parent has begun.
    pub fn close_into(&mut self, parent: &mut Element, options: &TextOptions) {
        if self.members.is_empty() {
            write_text(options.value(&self.text), &mut parent.json);
            self.text.clear();
        } else {
            self.close_as_object(options, &mut parent.json);
        }
        parent.end_member();
    }

    /// A name that repeats becomes a list.
    pub fn close_as_object(&mut self, options: &TextOptions, out: &mut Vec<u8>) {
        let mut text = std::mem::take(&mut self.text);
        if !text.trim().is_empty() {
            self.add_text(OWN_TEXT, options.value(&text));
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
        text.clear();
        self.text = text;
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
