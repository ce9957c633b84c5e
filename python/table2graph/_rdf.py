"""SPARQL over RDF files, kept triples or a graph."""

import json
import os
from collections import abc
from typing import Any, Literal

from . import _native
from ._display import Plan
from ._errors import UsageError, warn
from ._graph import Graph, table
from ._options import Progress, StrPath, options

Data = StrPath | Graph | abc.Sequence[StrPath]
Rules = StrPath | abc.Sequence[StrPath] | abc.Mapping[str, str]


def sparql(
    data: Data,
    query: StrPath,
    *,
    format: Literal["table", "json", "ntriples"] = "table",
    cluster: str | None = None,
    tls_cert: StrPath | None = None,
    tls_key: StrPath | None = None,
    tls_ca: StrPath | None = None,
    work_dir: StrPath | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    spill_dir: StrPath | None = None,
    progress: Progress = True,
) -> Any:
    """Answers a query, which is SPARQL if it has a `{`, and otherwise the path of a file.

    A `SELECT` gives a PyArrow table, and an `ASK` a bool. A column has the type of its terms if they all have one,
    and is otherwise text. With `format="json"` the answer is a dict in the W3C's format, which keeps every term whole.
    A `CONSTRUCT` gives the columns `subject`, `predicate` and `object`, or text with `format="ntriples"`.
    """
    given = ("<query>", query) if isinstance(query, str) and "{" in query else (query, None)
    with options(progress, threads, memory_limit, spill_dir, cluster, (tls_cert, tls_key, tls_ca)) as settings:
        answer, notes = _native.sparql((_paths(data), work_dir), given, format, settings)
    warn(notes)
    if isinstance(answer, bytes):
        return json.loads(answer) if format == "json" else answer.decode()
    rows = table(answer)
    return rows[0][0].as_py() if rows.column_names == ["(ask)"] else rows


def check(
    data: Data,
    rules: Rules,
    out: StrPath,
    *,
    format: Literal["csv", "json"] = "csv",
    overwrite: bool = False,
    cluster: str | None = None,
    tls_cert: StrPath | None = None,
    tls_key: StrPath | None = None,
    tls_ca: StrPath | None = None,
    work_dir: StrPath | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    spill_dir: StrPath | None = None,
    progress: Progress = True,
) -> dict[str, int]:
    """Runs rules in one plan, writes each one's violations to a file in `out`, and returns their counts.

    `rules` is files or folders of them, or a dict of names and SPARQL. A file of a rule's name that is not its
    earlier violations is replaced only with `overwrite`.
    """
    with options(progress, threads, memory_limit, spill_dir, cluster, (tls_cert, tls_key, tls_ca)) as settings:
        counts, notes = _native.check((_paths(data), work_dir), _queries(rules), out, format, overwrite, settings)
    warn(notes)
    return dict(counts)


def explain_rules(rules: Rules) -> Plan:
    """The plan of some rules, and what they share."""
    with options() as settings:
        return Plan(_native.explain_rules(_queries(rules), settings))


def triples(
    data: Data,
    out: StrPath,
    *,
    overwrite: bool = False,
    cluster: str | None = None,
    tls_cert: StrPath | None = None,
    tls_key: StrPath | None = None,
    tls_ca: StrPath | None = None,
    work_dir: StrPath | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    spill_dir: StrPath | None = None,
    progress: Progress = True,
) -> Graph:
    """Keeps RDF grouped by subject, to give as data later. `stats()["rdf"]` has its counts."""
    with options(progress, threads, memory_limit, spill_dir, cluster, (tls_cert, tls_key, tls_ca)) as settings:
        kept = Graph(_native.triples((_paths(data), work_dir), out, overwrite, settings), out)
    warn(kept.stats()["report"]["warnings"])
    return kept


def _paths(data: Data) -> list[StrPath]:
    if isinstance(data, Graph):
        return [data.path]
    return [data] if isinstance(data, str | os.PathLike) else list(data)


def _queries(rules: Rules) -> list[tuple[StrPath, str | None]]:
    if not isinstance(rules, abc.Mapping):
        return [(path, None) for path in _paths(rules)]
    if unfit := [name for name in rules if not name or "/" in name]:
        raise UsageError(f"`{unfit[0]}` cannot name a rule's file\n  help: give a name without a slash")
    return [(f"{name}.rq", text) for name, text in rules.items()]
