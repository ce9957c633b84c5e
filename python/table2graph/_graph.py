"""A stored graph: reading, searching, drawing and exporting it."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import pyarrow as pa

from . import _native
from ._diff import Diff
from ._display import Page
from ._errors import UsageError, warn
from ._frames import Scratch
from ._keys import key_text
from ._networkx import multigraph
from ._options import Progress, StrPath, check_counts, options
from ._pyg import IndexArrays, index_arrays

if TYPE_CHECKING:
    import networkx

ExportFormat = Literal["neo4j", "ladybug", "neptune", "graphml", "ntriples", "csv", "jsonl"]
Decimals = Literal["exact", "float"]
Version = int | str | date


@dataclass(frozen=True)
class Target:
    """Where a load goes, and how."""

    url: str
    database: str | None
    tls_ca: StrPath | None
    since_loaded: bool
    decimals: Decimals
    overwrite: bool
    connections: int | None


def quoted(name: str) -> str:
    """A name in SQL."""
    return '"' + name.replace('"', '""') + '"'


def table(stream: _native.BatchStream) -> pa.Table:
    return pa.RecordBatchReader.from_stream(stream).read_all()


class Graph:
    """A graph that `build` has made, or that `open` has found. Tables come back as PyArrow tables."""

    def __init__(self, stored: _native.Graph, path: StrPath, scratch: Scratch | None = None) -> None:
        self._stored, self._scratch = stored, scratch
        self.path: str = os.fspath(path) if "://" in os.fspath(path) else os.path.abspath(path)
        """Its folder or URL."""

    def stats(self) -> dict[str, Any]:
        """Its counts and its build's report, as `stats --json` prints them."""
        stats: dict[str, Any] = json.loads(self._stored.stats())
        return stats

    def history(self) -> list[dict[str, Any]]:
        """The versions that its folder keeps, oldest first, each with its `number`, `time`, `nodes` and `edges`."""
        versions = json.loads(self._stored.history())
        return [version | {"time": datetime.fromisoformat(version["time"])} for version in versions]

    def at(self, version: Version) -> Graph:
        """A kept version: by its number, -1 for the one before the current, or the last one built by a date or time.

        A time with no zone is in UTC.
        """
        return Graph(self._stored.at(str(version)), self.path, self._scratch)

    def nodes(self, label: str) -> pa.Table:
        """The nodes of a label, in no order."""
        return self._label(label, "node", "edge")

    def edges(self, label: str) -> pa.Table:
        """The edges of a label, in no order."""
        return self._label(label, "edge", "node")

    def rejects(self) -> pa.Table:
        """The rows and edges that the build left out, each with its place and its reason."""
        return self.sql("SELECT * FROM rejects ORDER BY source, file, line, label")

    def sql(
        self,
        query: StrPath,
        *,
        cluster: str | None = None,
        tls_cert: StrPath | None = None,
        tls_key: StrPath | None = None,
        tls_ca: StrPath | None = None,
        threads: int | None = None,
        memory_limit: int | str | None = None,
        spill_dir: StrPath | None = None,
    ) -> pa.Table:
        """Runs one `SELECT`, `SHOW TABLES`, `DESCRIBE` or `EXPLAIN`, given as text or as a `pathlib.Path` to a file.

        Each label is a table, and so is `rejects`.
        """
        with options(True, threads, memory_limit, spill_dir, cluster, (tls_cert, tls_key, tls_ca)) as settings:
            return table(self._stored.sql(_query_text(query), settings))

    def index(
        self,
        *,
        threads: int | None = None,
        memory_limit: int | str | None = None,
        spill_dir: StrPath | None = None,
        progress: Progress = True,
    ) -> Graph:
        """Adds an index, which makes `walk` and `draw` fast, and returns this graph."""
        with options(progress, threads, memory_limit, spill_dir) as settings:
            self._stored = self._stored.index(settings)
        return self

    @overload
    def walk(
        self,
        pattern: StrPath,
        *,
        count: Literal[True],
        distinct: bool = ...,
        limit: int | None = ...,
        memory_limit: int | str | None = ...,
        spill_dir: StrPath | None = ...,
    ) -> int: ...

    @overload
    def walk(
        self,
        pattern: StrPath,
        *,
        count: bool = ...,
        distinct: bool = ...,
        limit: int | None = ...,
        memory_limit: int | str | None = ...,
        spill_dir: StrPath | None = ...,
    ) -> pa.Table: ...

    def walk(
        self,
        pattern: StrPath,
        *,
        count: bool = False,
        distinct: bool = False,
        limit: int | None = None,
        memory_limit: int | str | None = None,
        spill_dir: StrPath | None = None,
    ) -> Any:
        """The rows of a Cypher query, or their number.

        It is text such as `MATCH (:Person {name: 'Ada'})-[:DIRECTED]->(m) RETURN m.title`, or only the pattern,
        or a `pathlib.Path` to a file of either.
        """
        check_counts(limit=limit)
        with options(memory_limit=memory_limit, spill_dir=spill_dir) as settings:
            result, notes = self._stored.walk(_query_text(pattern), (count, distinct, limit), settings)
        warn(notes)
        return result if isinstance(result, int) else table(result)

    def to_networkx(self) -> networkx.MultiDiGraph[str]:
        """The whole graph, with each URI in hex as a node or as an edge's key, and properties as attributes.

        The label is the attribute `label`, or `_label` if a property has that name.
        """
        return multigraph(self)

    def to_pyg(self, labels: str | Sequence[str] = ()) -> IndexArrays:
        """The graph, or some edge labels with their ends, as the index arrays of PyTorch Geometric or DGL."""
        return index_arrays(self, [labels] if isinstance(labels, str) else list(labels))

    def load(
        self,
        to: str,
        *,
        database: str | None = None,
        since: Graph | Version | bool = False,
        decimals: Decimals = "exact",
        overwrite: bool = False,
        tls_ca: StrPath | None = None,
        connections: int | None = None,
        memory_limit: int | str | None = None,
        spill_dir: StrPath | None = None,
        progress: Progress = True,
    ) -> dict[str, int]:
        """Writes the graph into the Neo4j at a URL such as `neo4j://localhost`, and returns what that changed.

        The environment's `NEO4J_USERNAME` and `NEO4J_PASSWORD` log in. `since` sends only the difference from another
        graph or a version, which the server must have. If it is `True`, that is whichever version the server has.
        """
        check_counts(connections=connections)
        old = None if isinstance(since, bool) else since if isinstance(since, Graph) else self.at(since)
        target = Target(to, database, tls_ca, since is True, decimals, overwrite, connections)
        with options(progress, None, memory_limit, spill_dir) as settings:
            loaded = json.loads(_native.load(self._stored, old._stored if old else None, target, settings))
        warn(loaded.pop("warnings"))
        return dict(loaded)

    def export(
        self,
        format: ExportFormat,
        out: StrPath,
        *,
        labels: str | Sequence[str] = (),
        base_iri: str | None = None,
        formula_safe: bool = False,
        decimals: Decimals = "exact",
        overwrite: bool = False,
        threads: int | None = None,
        memory_limit: int | str | None = None,
        progress: Progress = True,
    ) -> None:
        """Writes the graph, or some of its labels, for another tool."""
        chosen = [labels] if isinstance(labels, str) else list(labels)
        with options(progress, threads, memory_limit) as settings:
            notes = self._stored.export((format, out, chosen), (base_iri, formula_safe, decimals, overwrite), settings)
        warn(notes)

    def draw(self, label: str | None = None, key: object = None, *, hops: int = 1, nodes: int = 80) -> Page:
        """Draws a connected sample, or the neighbourhood of one node. A key of several values is a tuple."""
        check_counts(hops=hops, nodes=nodes)
        if (label is None) != (key is None):
            raise UsageError('a node is named by its label and its key\n  help: write draw("Person", 7)')
        values = key if isinstance(key, tuple | list) else [key]
        around = None if label is None else (label, [key_text(value) for value in values], hops)
        with options() as settings:
            return Page(self._stored.draw(around, nodes, settings), 560)

    def report(
        self,
        out: StrPath | None = None,
        *,
        values: bool = True,
        overwrite: bool = False,
        threads: int | None = None,
        memory_limit: int | str | None = None,
        spill_dir: StrPath | None = None,
        progress: Progress = True,
    ) -> Page | None:
        """The page of the command's `report`, which is returned unless it is written to `out`.

        Without `values` it shows only names and counts. A file that is not an earlier report or export is
        replaced only with `overwrite`.
        """
        with options(progress, threads, memory_limit, spill_dir) as settings:
            page = self._stored.report(out, values, overwrite, settings)
        return None if page is None else Page(page, 900)

    def __repr__(self) -> str:
        stats = self.stats()
        counts = ", ".join(f"{name}: {stats[name]:,}" for name in ("nodes", "edges", "rejects"))
        return f"<table2graph.Graph with {counts}>"

    def _repr_html_(self) -> str:
        return self._stored.diagram()

    def _label(self, label: str, kind: str, other: str) -> pa.Table:
        if label in self.stats()[f"{other}_labels"]:
            raise UsageError(f"`{label}` labels {other}s, not {kind}s\n  help: call {other}s()")
        return self.sql(f"SELECT * FROM {quoted(label)}")


def open(path: StrPath, version: Version | None = None) -> Graph:
    """Opens the graph in a folder, or at an object store's URL. `version` is as in `Graph.at`."""
    graph = Graph(_native.Graph(path), path)
    return graph if version is None else graph.at(version)


def diff(
    old: Graph | StrPath,
    new: Graph | StrPath | None = None,
    *,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    spill_dir: StrPath | None = None,
    progress: Progress = True,
) -> Diff:
    """What was added, removed and changed between two graphs. With one, it is that graph's last change."""
    graphs = [each if isinstance(each, Graph) else open(each) for each in (old, new) if each is not None]
    if new is None:
        graphs.insert(0, Graph(graphs[0]._stored.previous(), graphs[0].path))
    return Diff(graphs[0], graphs[1], lambda: options(progress, threads, memory_limit, spill_dir))


def _query_text(query: StrPath) -> str:
    if isinstance(query, str):
        return query
    try:
        return Path(query).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise UsageError(f"cannot read the query {query}: {error}\n  help: give the path of a UTF-8 file") from error
