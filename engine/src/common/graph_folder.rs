//! The names in a graph's folder. Sources need them too, to tell a graph's files from tables.

use super::storage::is_unique_id;

pub(crate) const MANIFEST_NAME: &str = "manifest.json";

pub(crate) const BUILDING_PREFIX: &str = ".building-";

pub(crate) const NODES: &str = "nodes";
pub(crate) const EDGES: &str = "edges";
pub(crate) const REJECTS: &str = "rejects";
pub(crate) const INDEX: &str = "index";
pub(crate) const HISTORY: &str = "history";
pub(crate) const INCREMENTAL: &str = "incremental";

pub(crate) const FOLDERS: [&str; 6] = [NODES, EDGES, REJECTS, INDEX, HISTORY, INCREMENTAL];

/// The build that made the file or draft folder at a path in a graph, if one did.
pub(crate) fn maker(path: &str) -> Option<&str> {
    let top = path.split('/').next()?;
    let name = path.rsplit('/').next()?;
    let part = || {
        let extension = if top == HISTORY { ".json" } else { ".parquet" };
        let (id, number) = name.strip_prefix("part-")?.strip_suffix(extension)?.split_once('-')?;
        (FOLDERS.contains(&top) && number.parse::<u64>().is_ok()).then_some(id)
    };
    top.strip_prefix(BUILDING_PREFIX).or_else(part).filter(|id| is_unique_id(id))
}

/// The folder of the graph that a file belongs to, judged by its path.
pub(crate) fn graph_of_file(path: &str) -> Option<&str> {
    // A node's file lies two folders down, an edge's three, and any other one.
    let folders = path.rmatch_indices('/').map(|(at, _)| at).skip(1).take(3);
    let is_top = |depth: usize, rest: &str| {
        let expected = match rest.split('/').next() {
            Some(NODES) => 1,
            Some(EDGES) => 2,
            _ => 0,
        };
        depth == expected && !rest.starts_with(BUILDING_PREFIX) && maker(rest).is_some()
    };
    let found = (0..).zip(folders).filter(|&(depth, at)| is_top(depth, &path[at + 1..])).last();
    found.map(|(_, at)| &path[..at])
}
