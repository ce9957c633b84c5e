"""Turns tables into one property graph, from a declarative mapping.

>>> import table2graph as t2g
>>> graph = t2g.build(t2g.infer("shop.sqlite"))
>>> graph.nodes("Customer")
"""

from ._diff import Diff
from ._display import Page, Plan
from ._errors import (
    ClusterError,
    DataError,
    InternalError,
    MappingError,
    MemoryLimitError,
    StorageError,
    Table2GraphError,
    Table2GraphWarning,
    UsageError,
)
from ._graph import Graph, diff, open
from ._mapping import Mapping, Records, build, infer
from ._merge import merge
from ._native import VERSION as __version__
from ._pyg import IndexArrays
from ._rdf import check, explain_rules, sparql, triples
from ._studio import Editor, studio

__all__ = [
    "ClusterError",
    "DataError",
    "Diff",
    "Editor",
    "Graph",
    "IndexArrays",
    "InternalError",
    "Mapping",
    "MappingError",
    "MemoryLimitError",
    "Page",
    "Plan",
    "Records",
    "StorageError",
    "Table2GraphError",
    "Table2GraphWarning",
    "UsageError",
    "__version__",
    "build",
    "check",
    "diff",
    "explain_rules",
    "infer",
    "merge",
    "open",
    "sparql",
    "studio",
    "triples",
]
