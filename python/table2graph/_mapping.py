"""Mappings: writing, drafting and building them."""

from __future__ import annotations

import copy
import glob
import html
import json
import os
import re
import shutil
from collections import abc
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, Literal

from . import _native
from ._display import Plan
from ._errors import StorageError, Table2GraphError, UsageError, warn
from ._frames import ArrowStream, Frame, Scratch
from ._graph import Graph, quoted
from ._options import Options, Progress, StrPath, check_counts, options

Items = str | abc.Sequence[str]
Sources = abc.Mapping[str, StrPath | ArrowStream]
Rule = Literal["first", "last", "min", "max", "sum", "count", "list", "set", "fail"]


@dataclass(frozen=True)
class Element:
    name: str
    attributes: abc.Sequence[tuple[str, str]] = ()
    text: str = ""
    children: abc.Sequence[Element] = ()


def _attributes(**values: str | float | bool | None) -> list[tuple[str, str]]:
    given = {name: value for name, value in values.items() if value is not None}
    return [(name, str(value).lower() if isinstance(value, bool) else str(value)) for name, value in given.items()]


def _listed(items: Items) -> list[str]:
    return [items] if isinstance(items, str) else list(items)


def _list(labels: Items) -> str | None:
    return ", ".join(_listed(labels)) or None


def _check_ends(*ends: tuple[str | None, Items]) -> None:
    if any(isinstance(side, str) or len(side) != 2 for side in ends):
        raise UsageError('an end is a label and a key\n  help: write ("Person", "id") or ("City", ["name", "zip"])')


def _absolute(path: StrPath) -> str:
    """A mapping's paths must not depend on where it is saved, or on a later working folder."""
    text, here = os.fspath(path), os.getcwd()
    if "://" in text or text.startswith("${env:"):
        return text
    is_glob = re.search(r"[*?[]", text) and not os.path.exists(text)
    return os.path.join(glob.escape(here) if is_glob else here, os.path.expanduser(text))


@dataclass(frozen=True)
class Records:
    """The nodes of a label that `Mapping.same_as` resolves. `values` and `condition` are SQL over their properties."""

    label: str
    values: Items
    _: KW_ONLY
    distinct: bool = False
    """Whether no two of them are one entity."""
    via: Items = ()
    """The labels of the edges to the neighbours that count as evidence."""
    condition: str | None = None


class Mapping:
    """Says which columns identify each node and edge.

    A mapping never changes: each method that adds to it returns a new one, so a cell can be run again. Where a
    method takes keys or properties, each is a column's name, or else SQL such as `upper(name) AS surname`.
    """

    def __init__(self) -> None:
        self._xml = _native.Mapping()
        self._frames: tuple[Frame, ...] = ()
        self.matches: list[dict[str, Any]] = []
        """If `merge` made it, what became of each label and property, with its score and its evidence."""

    @classmethod
    def load(cls, path: StrPath) -> Mapping:
        """Reads a mapping file. Its mistakes show when it is used."""
        return cls()._with(_native.Mapping.load(Path(path).absolute()))

    def source(
        self,
        name: str,
        data: StrPath | ArrowStream | None = None,
        *,
        table: str | None = None,
        query: str | None = None,
        columns: abc.Mapping[str, str | tuple[str, str]] | None = None,
        **attributes: str | int | bool,
    ) -> Mapping:
        """Adds a table.

        `data` is a data frame, or a path; or, with `table` or `query`, a database's URL or a SQLite file. A `query`
        alone reads other sources. `columns` gives types, each with a format if it needs one. Other arguments, such
        as `delimiter` and `on_error`, are the attributes of `<Source>`.
        """
        frames, path, url = [], None, None
        if isinstance(data, str | os.PathLike) and (table or query):
            is_url = re.match(r"(?!sqlite:)\w+://|\$\{env:", os.fspath(data))
            url = os.fspath(data) if is_url else "sqlite:" + _absolute(re.sub("^sqlite:(//)?", "", os.fspath(data)))
        elif isinstance(data, str | os.PathLike):
            path = _absolute(data)
        elif data is not None:
            frames.append(Frame(name, data))
            path = str(frames[0].path)
        children = [Element("Query", text=query)] if query else []
        for column, declared in (columns or {}).items():
            kind, form = (declared, None) if isinstance(declared, str) else declared
            children.append(Element("Column", _attributes(name=column, type=kind, format=form)))
        own = _attributes(name=name, path=path, url=url, table=table) + _attributes(**attributes)
        return self._with(self._xml.append(Element("Source", own, children=children)), *frames)

    def node(
        self,
        label: str,
        *,
        source: str,
        key: Items = (),
        properties: Items = (),
        condition: str | None = None,
        extra_labels: Items = (),
        id_space: str | None = None,
    ) -> Mapping:
        """Adds a node for each row. Rows with the same label and key, from any source, merge.

        Here and in `edge`, a label may come from the data, as `"$(kind)"` does. Edges can find the nodes of an
        `id_space` by key alone.
        """
        lists = self._select_lists(source, key_properties=key, properties=properties, extra_labels=extra_labels)
        return self._mapping(
            _attributes(source=source), node_type_label=label, **lists, condition=condition, id_space=id_space
        )

    def edge(
        self,
        label: str,
        *,
        source: str,
        start: tuple[str | None, Items],
        end: tuple[str | None, Items],
        key: Items = (),
        properties: Items = (),
        condition: str | None = None,
        dangling: Literal["drop", "create", "keep", "fail"] | None = None,
        cardinality: tuple[str | None, str | None] = (None, None),
        id_spaces: tuple[str | None, str | None] = (None, None),
    ) -> Mapping:
        """Adds an edge for each row. `start` and `end` are each a node label and its key in this source.

        `cardinality` says how many edges the nodes at each end have, as in `("(1,1)", "(0,n)")`. An end whose
        label is `None` is found in its one of the `id_spaces`.
        """
        _check_ends(start, end)
        lists = self._select_lists(source, one=start[1], other=end[1], key_properties=key, properties=properties)
        return self._mapping(
            _attributes(
                source=source, dangling=dangling, from_cardinality=cardinality[0], to_cardinality=cardinality[1]
            ),
            edge_type_label=label,
            from_node_type_label=start[0],
            from_key_properties=lists.pop("one"),
            from_id_space=id_spaces[0],
            to_node_type_label=end[0],
            to_id_space=id_spaces[1],
            to_key_properties=lists.pop("other"),
            **lists,
            condition=condition,
        )

    def link(
        self,
        label: str,
        *,
        start: tuple[str, Items],
        end: tuple[str, Items],
        conditions: tuple[str | None, str | None] = (None, None),
        max_pairs: int | None = None,
    ) -> Mapping:
        """Adds an edge wherever two nodes have equal values. Each end is a label, and SQL over its properties."""
        _check_ends(start, end)
        sides = [
            Element(tag, _attributes(label=own, condition=condition), ", ".join(_listed(values)))
            for tag, (own, values), condition in zip(("From", "To"), (start, end), conditions, strict=True)
        ]
        link = Element("Link", _attributes(label=label, max_pairs=max_pairs), children=sides)
        return self._with(self._xml.append(link))

    def same_as(
        self,
        entity: str,
        *records: Records,
        label: str = "RESOLVES_TO",
        pairs: str | None = None,
        threshold: float | None = None,
        matches: Items = (),
        non_matches: Items = (),
    ) -> Mapping:
        """Finds the records that are one entity, and gives each a `label` edge to an `entity` node.

        `pairs` labels edges between likely matches, which show why. `matches` and `non_matches` are the labels of
        edges between records that are known to be one entity, or not to be.
        """
        if not records or not all(isinstance(each, Records) for each in records):
            raise UsageError('same_as needs one or more Records\n  help: write Records("Person", ["name", "born"])')
        children = [
            Element(
                "Records",
                _attributes(
                    label=each.label, condition=each.condition, distinct=each.distinct or None, via=_list(each.via)
                ),
                ", ".join(_listed(each.values)),
            )
            for each in records
        ]
        known = _attributes(matches=_list(matches), non_matches=_list(non_matches))
        attributes = _attributes(entity=entity, label=label, pairs=pairs, threshold=threshold) + known
        return self._with(self._xml.append(Element("SameAs", attributes, children=children)))

    def merge_rule(self, rule: Rule, *, label: str | None = None, property: str | None = None) -> Mapping:
        """Says how the values of merged rows become one: everywhere, in a label, or in one of its properties."""
        return self._with(self._xml.append(Element("Merge", _attributes(label=label, property=property, rule=rule))))

    def validate(self, *, sources: Sources | None = None) -> None:
        """Checks the mapping against its sources' columns, and raises `MappingError` if it has mistakes."""
        paths, _frames = _paths(sources)
        with options() as settings:
            warn(_native.validate(([self._xml], paths), settings))

    def diagnose(self, *, sources: Sources | None = None) -> list[dict[str, Any]]:
        """The errors or warnings that `validate` finds, as data: the `diagnostics` of `validate --json`."""
        paths, _frames = _paths(sources)
        with options() as settings:
            diagnostics: list[dict[str, Any]] = json.loads(_native.diagnose(([self._xml], paths), settings))
        return diagnostics

    def explain(
        self,
        *,
        label: str | None = None,
        physical: bool = False,
        analyze: bool = False,
        summary: bool = False,
        format: Literal["text", "dot"] = "text",
        sources: Sources | None = None,
        cluster: str | None = None,
        tls_cert: StrPath | None = None,
        tls_key: StrPath | None = None,
        tls_ca: StrPath | None = None,
    ) -> Plan:
        """The plans, as the command's `explain` prints them."""
        paths, _frames = _paths(sources)
        width = shutil.get_terminal_size().columns if summary else None
        with options(cluster=cluster, tls=(tls_cert, tls_key, tls_ca)) as settings:
            return Plan(_native.explain(([self._xml], paths), label, (physical, analyze, format, width), settings))

    def preview(self, rows: int = 100, *, sources: Sources | None = None) -> Graph:
        """The graph of the first rows of each source.

        If that leaves rows out, an edge's end may be among them, so a missing end becomes a node with only its key.
        """
        check_counts(rows=rows)
        with options() as settings:
            graph = _build([self], None, sources, (False, False, None), rows, settings)
        warn(graph.stats()["report"]["warnings"])
        return graph

    def save(self, path: StrPath) -> None:
        """Writes the mapping's XML. Each data frame goes beside it, as `shop.people.arrow` does beside `shop.xml`."""
        path, moved = Path(path).absolute(), dict[str, str]()
        try:
            for number, frame in enumerate(self._frames):
                is_taken = any(other.stem.lower() == frame.stem.lower() for other in self._frames[:number])
                target = path.with_name(f"{path.stem}.{frame.stem}{f'.{number}' if is_taken else ''}.arrow")
                target.parent.mkdir(parents=True, exist_ok=True)
                moved[str(frame.path)] = str(shutil.copyfile(frame.path, target))
        except OSError as error:
            raise StorageError(f"cannot save a data frame beside {path}: {error}") from error
        self._xml.moved(moved).save(path)

    def __str__(self) -> str:
        return self._xml.text()

    def __repr__(self) -> str:
        # The XML may hold a password.
        return "<table2graph.Mapping: a notebook shows its diagram, and str() gives its XML>"

    def _repr_html_(self) -> str:
        try:
            with options() as settings:
                return self._xml.diagram(settings)
        except Table2GraphError as error:
            return f"<pre>{html.escape(str(error))}</pre>"

    def _with(self, xml: _native.Mapping, *frames: Frame) -> Mapping:
        changed = copy.copy(self)
        changed._xml, changed._frames = xml, (*self._frames, *frames)
        return changed

    def _mapping(self, attributes: list[tuple[str, str]], **maps: str | None) -> Mapping:
        children = [Element("Map", [("name", name)], text) for name, text in maps.items() if text]
        return self._with(self._xml.append(Element("Mapping", attributes, children=children)))

    def _select_lists(self, source: str, **lists: Items) -> dict[str, str]:
        items = {name: _listed(given) for name, given in lists.items()}
        unsure = {item for each in items.values() for item in each if not re.fullmatch(r"[A-Za-z]\w*|\*", item, re.A)}
        columns = unsure.intersection(self._columns(source)) if unsure else ()
        return {
            name: ", ".join(quoted(item) if item in columns else item for item in each) for name, each in items.items()
        }

    def _columns(self, source: str) -> list[str]:
        try:
            with options() as settings:
                return self._xml.columns(source, settings)
        except Table2GraphError:
            # Using the mapping will report this.
            return []


def infer(
    source: StrPath | abc.Sequence[StrPath],
    *,
    model: Literal["full", "node", "zero", "natural"] = "full",
    schemas: str | abc.Iterable[str] = (),
    tables: str | abc.Iterable[str] = (),
    exclude_tables: str | abc.Iterable[str] = (),
    threads: int | None = None,
    memory_limit: int | str | None = None,
    spill_dir: StrPath | None = None,
    progress: Progress = True,
) -> Mapping:
    """Drafts a mapping from a database's URL, a SQLite file, a file of data or RDF, or a folder of them.

    A list of those gives one mapping of them all.

    `schemas`, `tables` and `exclude_tables` choose what is drafted, by names or globs.
    """
    sources = [source] if isinstance(source, str | os.PathLike) else list(source)
    if not sources:
        raise UsageError("there is nothing to draft\n  help: give a database, a file or a folder")
    in_schemas, named, excluded = (
        [each] if isinstance(each, str) else list(each) for each in (schemas, tables, exclude_tables)
    )
    with options(progress, threads, memory_limit, spill_dir) as settings:
        return Mapping()._with(_native.infer((sources[0], sources[1:]), model, in_schemas, named, excluded, settings))


def build(
    mapping: Mapping | StrPath | abc.Sequence[Mapping | StrPath],
    out: StrPath | None = None,
    *,
    sources: Sources | None = None,
    overwrite: bool = False,
    keep: int | None = None,
    incremental: bool = False,
    cluster: str | None = None,
    tls_cert: StrPath | None = None,
    tls_key: StrPath | None = None,
    tls_ca: StrPath | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    spill_dir: StrPath | None = None,
    progress: Progress = True,
) -> Graph:
    """Builds the graph of a mapping, or of several that act as one.

    In place of mappings it takes whatever `infer` does. It then drafts the natural model, and saves that mapping
    beside the graph, as `graph.mapping.xml` beside `graph`.

    Without `out`, it lies in a temporary folder for as long as the result is in use. `sources` replaces sources, by
    name, with other paths, URLs or data frames. `memory_limit` is bytes, or text such as `2GB`. `progress` may be a
    function, which is given the step and the share of it that is done.

    `keep` is how many earlier versions stay beside the new graph. With `incremental`, it updates the graph at `out`,
    and reads only what has changed. `stats()["incremental"]` then says what it did with each label.
    """
    check_counts(keep=keep)
    with options(progress, threads, memory_limit, spill_dir, cluster, (tls_cert, tls_key, tls_ca)) as settings:
        graph = _build(mapping, out, sources, (overwrite, incremental, keep), None, settings)
    warn(graph.stats()["report"]["warnings"])
    return graph


def _each(given: Mapping | StrPath | abc.Sequence[Mapping | StrPath]) -> list[Mapping | StrPath]:
    return [given] if isinstance(given, Mapping | str | os.PathLike) else list(given)


def loaded(given: Mapping | StrPath | abc.Sequence[Mapping | StrPath]) -> list[Mapping]:
    return [each if isinstance(each, Mapping) else Mapping()._with(_native.Mapping.load(each)) for each in _each(given)]


def _build(
    given: Mapping | StrPath | abc.Sequence[Mapping | StrPath],
    out: StrPath | None,
    sources: Sources | None,
    replacing: tuple[bool, bool, int | None],
    rows: int | None,
    settings: Options,
) -> Graph:
    """`replacing` is `overwrite`, `incremental` and `keep`."""
    paths, _frames = _paths(sources)
    scratch = None
    if out is None:
        scratch = Scratch()
        out = scratch.path / "graph"
    given = _each(given)
    data = [each for each in given if not isinstance(each, Mapping)]
    draft = _native.draft_for((data[0], data[1:]), out, any(replacing), settings) if data and data == given else None
    mappings = [Mapping()._with(draft)] if draft else loaded(given)
    stored = _native.build(([each._xml for each in mappings], paths), out, replacing, rows, settings)
    return Graph(stored, out, scratch)


def _paths(sources: Sources | None) -> tuple[list[tuple[str, StrPath]], list[Frame]]:
    """Each source's path, and the frames, which must be kept while those are in use."""
    paths, frames = list[tuple[str, StrPath]](), list[Frame]()
    for name, data in (sources or {}).items():
        if not isinstance(data, str | os.PathLike):
            frames.append(Frame(name, data))
            data = frames[-1].path
        paths.append((name, data))
    return paths, frames
