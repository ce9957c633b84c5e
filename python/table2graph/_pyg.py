"""A stored graph as the index arrays that libraries for graph learning take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from ._errors import DataError, UsageError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from ._graph import Graph

EdgeType = tuple[str, str, str]
END_COLUMNS = ["_from", "_to", "_from_label", "_to_label"]


@dataclass(frozen=True)
class IndexArrays:
    """A heterogeneous graph. An edge type is the labels of the from end, the edge and the to end."""

    nodes: dict[str, pa.Table]
    """By label, in the order of their URIs. A node's index is its row."""
    edge_index: dict[EdgeType, NDArray[np.int64]]
    """By edge type, an array of two rows: the indices of the from ends, and those of the to ends."""
    edges: dict[EdgeType, pa.Table]
    """By edge type, the edges' keys and properties, in the order of `edge_index`."""

    @property
    def num_nodes(self) -> dict[str, int]:
        """By label."""
        return {label: nodes.num_rows for label, nodes in self.nodes.items()}

    def __repr__(self) -> str:
        edges = {edge_type: edges.num_rows for edge_type, edges in self.edges.items()}
        return f"<table2graph.IndexArrays with nodes {self.num_nodes} and edges {edges}>"


def index_arrays(graph: Graph, labels: list[str]) -> IndexArrays:
    try:
        import numpy as np
    except ImportError as error:
        raise ImportError("to_pyg() needs NumPy: pip install numpy") from error
    stats = graph.stats()
    known = [*stats["node_labels"], *stats["edge_labels"]]
    if unknown := [label for label in labels if label not in known]:
        raise UsageError(f"the graph has no label `{unknown[0]}`\n  help: its labels are {', '.join(known)}")
    chosen = labels or known
    nodes = {label: graph.nodes(label).sort_by("_uri") for label in chosen if label in stats["node_labels"]}
    result = IndexArrays(nodes, {}, {})
    for label in (label for label in chosen if label in stats["edge_labels"]):
        if stats["report"]["labels"][label]["dangling_kept"]:
            raise DataError(
                f"an index array needs both ends of every edge, but dangling ones were kept in `{label}`\n"
                '  help: build with dangling="drop" or "create", or name the other labels'
            )
        all_edges = graph.edges(label)
        pairs = all_edges.group_by(["_from_label", "_to_label"]).aggregate([]).to_pylist()
        for start, end in sorted((pair["_from_label"], pair["_to_label"]) for pair in pairs):
            edges = all_edges.filter((pc.field("_from_label") == start) & (pc.field("_to_label") == end))
            indices = []
            for column, end_label in (("_from", start), ("_to", end)):
                if end_label not in nodes:
                    nodes[end_label] = graph.nodes(end_label).sort_by("_uri")
                uris = nodes[end_label]["_uri"].combine_chunks()
                indices.append(pc.index_in(edges[column], uris).to_numpy())
            edges = edges.drop_columns(END_COLUMNS)
            # Sorted by their ends, and parallel edges by URI, so that every build gives the same arrays.
            keys = pa.table({"from": indices[0], "to": indices[1], "uri": edges["_uri"]})
            order = pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()
            result.edge_index[start, label, end] = np.stack([index[order] for index in indices]).astype(np.int64)
            result.edges[start, label, end] = edges.take(order)
    return result
