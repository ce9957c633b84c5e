"""A stored graph as one of NetworkX."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ._errors import DataError

if TYPE_CHECKING:
    import networkx

    from ._graph import Graph


def multigraph(graph: Graph) -> networkx.MultiDiGraph[str]:
    try:
        import networkx
    except ImportError as error:
        raise ImportError("to_networkx() needs NetworkX: pip install networkx") from error
    stats = graph.stats()
    if kept := [f"`{label}`" for label, report in stats["report"]["labels"].items() if report["dangling_kept"]]:
        raise DataError(
            f"NetworkX needs both ends of every edge, but dangling ones were kept in {', '.join(kept)}\n"
            '  help: build with dangling="drop" or "create"'
        )
    nodes = {label: graph.nodes(label) for label in stats["node_labels"]}
    edges = {label: graph.edges(label).drop_columns(["_from_label", "_to_label"]) for label in stats["edge_labels"]}
    name = "_label" if any("label" in each.column_names for each in [*nodes.values(), *edges.values()]) else "label"
    result: networkx.MultiDiGraph[str] = networkx.MultiDiGraph()
    result.add_nodes_from((row.pop("_uri").hex(), row) for row in _rows(nodes, name))
    for row in _rows(edges, name):
        start, end, uri = (row.pop(column).hex() for column in ("_from", "_to", "_uri"))
        result.add_edge(start, end, uri)
        result[start][end][uri].update(row)
    return result


def _rows(tables: dict[str, pa.Table], label_name: str) -> Iterator[dict[str, Any]]:
    for label, table in tables.items():
        for batch in table.to_batches():
            for row in batch.to_pylist():
                # A label in `_label` would hide a property of that name, and the property matters more.
                yield {label_name: label} | {name: value for name, value in row.items() if value is not None}
