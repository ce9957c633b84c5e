//! What mapping files say, once `ForEach` is expanded.

use std::fmt;
use std::hash::{Hash, Hasher};

use super::cardinality::Cardinality;
use super::diagnostic::{MappingFiles, Span};
use super::link::Link;
use super::same_as::SameAs;
use super::source::Source;
use super::text::Text;

/// Several mapping files, read as one.
#[derive(Debug, Default, Clone)]
pub struct MappingSpec {
    /// Their text, for messages.
    pub files: MappingFiles,
    /// The tables, in order.
    pub sources: Vec<Source>,
    /// The merge rules.
    pub merges: Vec<Merge>,
    /// The constructors, in order.
    pub mappings: Vec<Mapping>,
    /// The links, in order.
    pub links: Vec<Link>,
    /// The resolutions into entities, in order.
    pub same_as: Vec<SameAs>,
    /// Something was left out because of a mistake, so a name that seems unknown may not be.
    pub incomplete: bool,
}

/// One node or edge constructor. Keys, properties and the condition are SQL.
#[derive(Debug, Clone)]
pub struct Mapping {
    /// The `<Mapping>` tag, which the repetitions of a `ForEach` share.
    pub span: Span,
    /// The `ForEach` variables of this repetition, outermost first.
    pub bindings: Vec<(String, String)>,
    /// The source's name.
    pub source: Text,
    /// The node or edge label, which may be [computed](Text::label_expression).
    pub label: Text,
    /// A node's key, or an edge's own key.
    pub key: Option<Text>,
    /// A select list.
    pub properties: Option<Text>,
    /// The paper's φ.
    pub condition: Option<Text>,
    /// What only nodes or only edges have.
    pub kind: MappingKind,
}

/// Whether a mapping makes nodes or edges.
#[derive(Debug, Clone, Hash)]
pub enum MappingKind {
    /// Nodes.
    Node {
        /// A select list of further labels.
        extra_labels: Option<Text>,
        /// The id space in which edges can find its nodes by key alone.
        id_space: Option<Text>,
    },
    /// Edges.
    Edge {
        /// The from end, then the to end.
        ends: Box<[End; 2]>,
        /// What to do when an end is no node.
        dangling: Dangling,
    },
}

/// One end of an edge.
#[derive(Debug, Clone, Hash)]
pub struct End {
    /// The node label, which may be [computed](Text::label_expression), or the name of an id space.
    pub label: Text,
    /// Whether `label` names an id space.
    pub is_id_space: bool,
    /// The node's key, as a select list.
    pub key: Text,
    /// How many of these edges each such node has, if that is stated.
    pub cardinality: Option<Cardinality>,
}

/// Where it is written does not count.
impl Hash for Mapping {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Self { span: _, bindings: _, source, label, key, properties, condition, kind } = self;
        (source, label, key, properties, condition, kind).hash(state);
    }
}

impl Mapping {
    /// All its texts that are SQL, or may hold some.
    pub fn expressions(&self) -> impl Iterator<Item = &Text> {
        let extra_labels = match &self.kind {
            MappingKind::Node { extra_labels, .. } => extra_labels,
            MappingKind::Edge { .. } => &None,
        };
        let own =
            [&self.key, &self.properties, &self.condition, extra_labels].into_iter().flatten();
        own.chain(self.ends().iter().map(|end| &end.key)).chain(self.labels())
    }

    /// Its own label, and then those of an edge's ends.
    pub fn labels(&self) -> impl Iterator<Item = &Text> {
        [&self.label].into_iter().chain(self.ends().iter().map(|end| &end.label))
    }

    /// An edge's two ends. A node has none.
    pub fn ends(&self) -> &[End] {
        match &self.kind {
            MappingKind::Edge { ends, .. } => &ends[..],
            MappingKind::Node { .. } => &[],
        }
    }

    /// The id space that its nodes are in.
    pub fn id_space(&self) -> Option<&Text> {
        match &self.kind {
            MappingKind::Node { id_space, .. } => id_space.as_ref(),
            MappingKind::Edge { .. } => None,
        }
    }
}

/// A `<Merge>` element.
#[derive(Debug, Clone)]
pub struct Merge {
    /// Its tag.
    pub span: Span,
    /// The label it applies to; `None` for all.
    pub label: Option<Text>,
    /// The property it applies to; `None` for all.
    pub property: Option<Text>,
    /// The rule.
    pub rule: Rule,
}

/// Declares an enum whose variants are the words of an attribute.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)*
        }

        impl $name {
            pub(crate) const WORDS: &[(&str, Self)] = &[$(($word, Self::$variant),)*];
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Self::$variant => $word,)*
                })
            }
        }
    };
}

words! {
    /// How the values that components give one property become one value.
    Rule {
        /// The earliest.
        First = "first",
        /// The latest.
        Last = "last",
        /// The least.
        Min = "min",
        /// The greatest.
        Max = "max",
        /// The exact sum.
        Sum = "sum",
        /// How many there are.
        Count = "count",
        /// All, in order.
        List = "list",
        /// The distinct ones, sorted.
        Set = "set",
        /// The only one; a disagreement fails the build.
        Fail = "fail",
    }
}

words! {
    /// What happens to an edge whose end is no node.
    Dangling {
        /// The build fails.
        Fail = "fail",
        /// It is left out, and listed in the rejects.
        Drop = "drop",
        /// It stays.
        Keep = "keep",
        /// The end becomes a node with only its key.
        Create = "create",
    }
}
