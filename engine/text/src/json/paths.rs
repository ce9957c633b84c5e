//! The paths that JSON records have had so far, as a tree of names.
//!
//! Records mostly repeat their names in one order. So each path remembers the name that followed it, and
//! the parser compares that with the text before it looks any name up.

use std::collections::HashMap;

/// A place in a record, such as `actor.id`, or the items of `tags`.
pub type PathId = usize;

/// How much the parser reports of the values at a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Interest {
    /// They are only checked.
    Nothing,
    /// Each as a whole.
    Value,
    /// Each, and then what it holds. A new path starts with this.
    Parts,
}

/// All the paths, from [`Self::ROOT`] down.
#[derive(Debug)]
pub struct JsonPaths {
    pub(super) steps: Vec<Step>,
    details: Vec<Details>,
    /// The most names to keep for a record, and for an object within it.
    limits: [usize; 2],
}

/// What the parser needs of a path for each value.
#[derive(Debug, Clone)]
pub(super) struct Step {
    /// The start of its name as it is written, with the quotes and the colon, and the mask of that.
    head: [u128; 2],
    /// The length of all that.
    written_bytes: usize,
    /// The name to expect first in an object here, and that to expect after this one.
    pub first: PathId,
    pub next: PathId,
    /// The latest object that had this name.
    pub object: u64,
    pub interest: Interest,
}

#[derive(Debug, Default)]
struct Details {
    parent: PathId,
    name: Option<Box<str>>,
    written: Box<[u8]>,
    members: HashMap<Box<str>, PathId>,
    items: Option<PathId>,
    /// The one path for all the names beyond the limit.
    others: Option<PathId>,
}

impl JsonPaths {
    /// The record itself.
    pub const ROOT: PathId = 0;

    /// It keeps so many names of a record, and so many of any other object.
    pub fn new(max_columns: usize, max_fields: usize) -> Self {
        let mut paths =
            Self { steps: Vec::new(), details: Vec::new(), limits: [max_columns, max_fields] };
        paths.add(Self::ROOT, None);
        paths
    }

    fn add(&mut self, parent: PathId, name: Option<&str>) -> PathId {
        let written = name.map(|name| format!("{}:", serde_json::Value::from(name)).into_bytes());
        let written = written.unwrap_or_default();
        let head = |byte: fn(&u8) -> u8| {
            u128::from_le_bytes(std::array::from_fn(|at| written.get(at).map_or(0, byte)))
        };
        self.steps.push(Step {
            // With no name, it matches no text.
            head: [if name.is_some() { head(|&byte| byte) } else { 1 }, head(|_| 0xff)],
            written_bytes: written.len(),
            first: Self::ROOT,
            next: Self::ROOT,
            object: 0,
            interest: Interest::Parts,
        });
        let name = name.map(Into::into);
        self.details.push(Details { parent, name, written: written.into(), ..Default::default() });
        self.steps.len() - 1
    }

    /// The path of a member of the objects at `parent`. Beyond the limit, it has no [name](Self::name).
    pub fn member(&mut self, parent: PathId, name: &str) -> PathId {
        let own = &self.details[parent];
        if let Some(&known) = own.members.get(name) {
            return known;
        }
        if own.members.len() >= self.limits[usize::from(parent != Self::ROOT)] {
            let others = own.others.unwrap_or_else(|| self.add(parent, None));
            self.steps[others].interest = Interest::Value;
            return *self.details[parent].others.insert(others);
        }
        let path = self.add(parent, Some(name));
        self.details[parent].members.insert(name.into(), path);
        path
    }

    /// The path of the items of the arrays at `parent`.
    #[inline]
    pub fn items(&mut self, parent: PathId) -> PathId {
        let items = self.details[parent].items.unwrap_or_else(|| self.add(parent, None));
        *self.details[parent].items.insert(items)
    }

    /// Whether the path is that of some arrays' items.
    pub fn is_items(&self, path: PathId) -> bool {
        self.details[self.parent(path)].items == Some(path)
    }

    /// The path that holds it.
    pub fn parent(&self, path: PathId) -> PathId {
        self.details[path].parent
    }

    /// The last name of a member's path.
    pub fn name(&self, path: PathId) -> Option<&str> {
        self.details[path].name.as_deref()
    }

    /// Says how much to report of a path's values from now on.
    pub fn set_interest(&mut self, path: PathId, interest: Interest) {
        self.steps[path].interest = interest;
    }

    /// If the text starts with the path's name and a colon, their length.
    #[inline(always)]
    pub(super) fn name_at(&self, path: PathId, text: &[u8]) -> Option<usize> {
        let Step { head: [head, mask], written_bytes, .. } = self.steps[path];
        let is_there = match text.first_chunk().filter(|_| written_bytes <= 16) {
            Some(block) => u128::from_le_bytes(*block) & mask == head,
            None => written_bytes > 0 && text.starts_with(&self.details[path].written),
        };
        is_there.then_some(written_bytes)
    }
}
