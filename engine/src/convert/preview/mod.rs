//! How a build of each source's first rows differs from a whole one.

pub(crate) mod live;
mod samples;

use table2graph_mappings::{Dangling, Mapping, MappingKind, MappingSpec};

/// How a preview differs from a build.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Preview {
    pub rows: usize,
    /// Whether an edge's missing end is made, where the mapping would drop the edge or fail.
    pub creates_ends: bool,
}

impl Preview {
    pub(super) fn change(&self, spec: &mut MappingSpec) {
        for mapping in spec.mappings.iter_mut().filter(|_| self.creates_ends) {
            create_ends(mapping);
        }
    }
}

/// Has an edge's missing end made, where the mapping would drop the edge or fail. Returns whether it would.
fn create_ends(mapping: &mut Mapping) -> bool {
    let MappingKind::Edge { dangling: policy @ (Dangling::Drop | Dangling::Fail), ends } =
        &mut mapping.kind
    else {
        return false;
    };
    // A key that an id space lacks has no label to create a node with.
    let has_labels = !ends.iter().any(|end| end.is_id_space);
    *policy = if has_labels { Dangling::Create } else { Dangling::Drop };
    true
}
