//! An RDF term as text. Two terms are the same exactly if their texts are, so joins need no more.
//!
//! An IRI is itself, and a blank node starts with `_:`. A literal is `"value"`, `"value"@en`,
//! `"1"^^xsd:integer` or `"value"^^<iri>`. Nothing is escaped, since its last quote ends the value.

use oxrdf::{BlankNode, Literal, NamedNode, TermRef};

/// What the IRIs of XML Schema's types start with.
pub const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
const LANGUAGE_STRING: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#langString";

/// A term, in parts that are borrowed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Term<'a> {
    /// An absolute IRI.
    Iri(&'a str),
    /// A blank node's label.
    Blank(&'a str),
    /// A value, and the name of its type in XML Schema.
    Xsd(&'a str, &'a str),
    /// A value and its language, in lower case.
    Tagged(&'a str, &'a str),
    /// A value, and the IRI of any other type.
    Other(&'a str, &'a str),
}

/// SPARQL's numeric types, in the order in which they are promoted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Numeric {
    /// `xsd:integer`, and the types that restrict it.
    Integer,
    /// `xsd:decimal`.
    Decimal,
    /// `xsd:float`.
    Float,
    /// `xsd:double`.
    Double,
}

impl Numeric {
    /// That of a type's name in XML Schema.
    pub fn of(name: &str) -> Option<Self> {
        Some(match name {
            "decimal" => Self::Decimal,
            "float" => Self::Float,
            "double" => Self::Double,
            "integer" | "long" | "int" | "short" | "byte" | "unsignedLong" | "unsignedInt"
            | "unsignedShort" | "unsignedByte" | "positiveInteger" | "negativeInteger"
            | "nonPositiveInteger" | "nonNegativeInteger" => Self::Integer,
            _ => return None,
        })
    }
}

impl<'a> Term<'a> {
    /// Takes apart what [`Self::write`] wrote.
    pub fn read(text: &'a str) -> Self {
        let Some((value, rest)) = text.strip_prefix('"').and_then(|rest| rest.rsplit_once('"'))
        else {
            return text.strip_prefix("_:").map_or(Self::Iri(text), Self::Blank);
        };
        if let Some(name) = rest.strip_prefix("^^xsd:") {
            Self::Xsd(value, name)
        } else if let Some(language) = rest.strip_prefix('@') {
            Self::Tagged(value, language)
        } else if let Some(iri) = rest.strip_prefix("^^<") {
            Self::Other(value, iri.trim_end_matches('>'))
        } else {
            Self::Xsd(value, "string")
        }
    }

    /// The literal of a value and its type's IRI.
    pub fn typed(value: &'a str, datatype: &'a str) -> Self {
        datatype
            .strip_prefix(XSD)
            .map_or(Self::Other(value, datatype), |name| Self::Xsd(value, name))
    }

    /// Appends its text.
    pub fn write(self, out: &mut String) {
        match self {
            Self::Iri(iri) => out.push_str(iri),
            Self::Blank(label) => out.extend(["_:", label]),
            Self::Xsd(value, "string") => out.extend(["\"", value, "\""]),
            Self::Xsd(value, name) => out.extend(["\"", value, "\"^^xsd:", name]),
            Self::Tagged(value, language) => out.extend(["\"", value, "\"@", language]),
            Self::Other(value, iri) => out.extend(["\"", value, "\"^^<", iri, ">"]),
        }
    }

    /// Its text.
    pub fn text(self) -> String {
        let mut text = String::new();
        self.write(&mut text);
        text
    }

    /// A literal's value, or an IRI.
    pub fn value(self) -> Option<&'a str> {
        match self {
            Self::Blank(_) => None,
            Self::Iri(value)
            | Self::Xsd(value, _)
            | Self::Tagged(value, _)
            | Self::Other(value, _) => Some(value),
        }
    }

    /// The IRI of a literal's type, in two parts.
    pub fn datatype(self) -> Option<[&'a str; 2]> {
        match self {
            Self::Iri(_) | Self::Blank(_) => None,
            Self::Xsd(_, name) => Some([XSD, name]),
            Self::Tagged(..) => Some(["", LANGUAGE_STRING]),
            Self::Other(_, iri) => Some(["", iri]),
        }
    }
}

impl<'a> From<TermRef<'a>> for Term<'a> {
    fn from(term: TermRef<'a>) -> Self {
        match term {
            TermRef::NamedNode(node) => Self::Iri(node.as_str()),
            TermRef::BlankNode(node) => Self::Blank(node.as_str()),
            TermRef::Literal(literal) => match literal.language() {
                Some(language) => Self::Tagged(literal.value(), language),
                None => Self::typed(literal.value(), literal.datatype().as_str()),
            },
        }
    }
}

impl From<Term<'_>> for oxrdf::Term {
    fn from(term: Term<'_>) -> Self {
        let typed = |value, iri| Literal::new_typed_literal(value, NamedNode::new_unchecked(iri));
        match term {
            Term::Iri(iri) => NamedNode::new_unchecked(iri).into(),
            Term::Blank(label) => BlankNode::new_unchecked(label).into(),
            Term::Xsd(value, "string") => Literal::new_simple_literal(value).into(),
            Term::Xsd(value, name) => typed(value, [XSD, name].concat()).into(),
            Term::Other(value, iri) => typed(value, iri.to_owned()).into(),
            Term::Tagged(value, language) => {
                Literal::new_language_tagged_literal_unchecked(value, language).into()
            }
        }
    }
}
