//! Keeps stored graphs out of a source, since people put their output beside their data.

use std::collections::BTreeSet;

use crate::common::graph_folder::{MANIFEST_NAME, graph_of_file};
use crate::common::storage::Location;
use crate::source::input::inspector::{InspectError, Inspector};
use crate::source::input::stream::ListedFile;

/// Leaves out the files of the graph that is being built, and of any other that a folder holds whole.
/// A path to some files of another graph reads them.
pub(crate) fn without_graphs(
    mut found: Vec<ListedFile>,
    is_folder: bool,
    shown: &str,
    inspector: &mut Inspector<'_>,
) -> Result<Vec<ListedFile>, InspectError> {
    let is_manifest = |file: &&ListedFile| file.location.as_str().ends_with(MANIFEST_NAME);
    let manifests: BTreeSet<_> =
        found.iter().filter(is_manifest).map(|file| file.location.real()).collect();
    let folder_of = |file: &ListedFile| {
        // The path as it is written may start inside the graph, or pass through a link.
        let may_be = [".parquet", ".json"].iter().any(|end| file.location.as_str().ends_with(end));
        let real = may_be.then(|| file.location.real())?;
        graph_of_file(real.as_str()).map(|folder| Location::from(folder.to_owned()))
    };
    let out = inspector.out.map(Location::real);
    let is_whole = |graph: &Location| is_folder && manifests.contains(&graph.join(MANIFEST_NAME));
    let graphs: BTreeSet<Location> = (found.iter().filter_map(folder_of))
        .filter(|graph| Some(graph) == out.as_ref() || is_whole(graph))
        .collect();
    if graphs.is_empty() {
        return Ok(found);
    }
    found.retain(|file| {
        let is_its_manifest = |graph: &Location| {
            is_manifest(&file) && graph.join(MANIFEST_NAME) == file.location.real()
        };
        !graphs.iter().any(is_its_manifest)
            && folder_of(file).is_none_or(|graph| !graphs.contains(&graph))
    });
    let others = graphs.iter().filter(|graph| Some(*graph) != out.as_ref());
    match (found.is_empty(), others.clone().next()) {
        (true, None) => Err(inspector.diagnostic(
            format!("{shown} is a part of the graph that this build would replace"),
            "a graph cannot be its own source; build it into another folder",
        )),
        (true, Some(_)) => Err(inspector.diagnostic(
            format!("{shown} holds a graph, and no table"),
            "give the folder of one label, such as nodes/Person",
        )),
        (false, _) => {
            for graph in others {
                inspector.note(format!("{graph} is a graph, and is not read as a part of {shown}"));
            }
            Ok(found)
        }
    }
}
