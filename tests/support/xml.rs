//! Writes a `<Mapping>` on one line. It reads the source `t` unless told otherwise.

use std::fmt;

pub struct Xml {
    source: String,
    attributes: String,
    maps: String,
}

pub fn node(label: &str, key: &str) -> Xml {
    Xml { source: "t".into(), attributes: String::new(), maps: String::new() }
        .map("node_type_label", label)
        .key(key)
}

pub fn edge(label: &str, from: (&str, &str), to: (&str, &str)) -> Xml {
    Xml { source: "t".into(), attributes: String::new(), maps: String::new() }
        .map("edge_type_label", label)
        .map("from_node_type_label", from.0)
        .map("from_key_properties", from.1)
        .map("to_node_type_label", to.0)
        .map("to_key_properties", to.1)
}

impl Xml {
    /// An empty text adds nothing.
    pub fn map(mut self, name: &str, text: &str) -> Self {
        if !text.is_empty() {
            self.maps += &format!(
                r#"<Map name="{name}">{}</Map>"#,
                text.replace('&', "&amp;").replace('<', "&lt;")
            );
        }
        self
    }

    pub fn key(self, key: &str) -> Self {
        self.map("key_properties", key)
    }

    pub fn with(self, properties: &str) -> Self {
        self.map("properties", properties)
    }

    pub fn when(self, condition: &str) -> Self {
        self.map("condition", condition)
    }

    pub fn of(self, source: &str) -> Self {
        Self { source: source.into(), ..self }
    }

    pub fn cardinality(self, from: &str, to: &str) -> Self {
        let attributes =
            format!(r#"{} from_cardinality="{from}" to_cardinality="{to}""#, self.attributes);
        Self { attributes, ..self }
    }

    pub fn dangling(self, policy: &str) -> Self {
        Self { attributes: format!(r#" dangling="{policy}""#), ..self }
    }
}

impl fmt::Display for Xml {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, r#"<Mapping source="{}"{}>{}</Mapping>"#, self.source, self.attributes, self.maps)
    }
}
