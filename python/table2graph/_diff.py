"""The difference between two graphs."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from . import _native
from ._options import Options, StrPath

if TYPE_CHECKING:
    from ._graph import Graph

EXTENSIONS = {".csv": "csv", ".parquet": "parquet", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl"}


class Diff:
    """What `diff` gives. The graphs are compared when it is first asked for something."""

    def __init__(self, old: Graph, new: Graph, options: Callable[[], AbstractContextManager[Options]]) -> None:
        self._old, self._new, self._options = old, new, options

    @cached_property
    def counts(self) -> dict[str, Any]:
        """The numbers of changes by label and property, as `diff --json` prints them."""
        with self._options() as settings:
            return dict(json.loads(_native.diff(self._old._stored, self._new._stored, None, settings)))

    def changes(self) -> pa.Table:
        """A row for each element that was added, removed or changed. Keys and values are JSON text."""
        with self._options() as settings:
            stream = _native.changes(self._old._stored, self._new._stored, settings)
        return pa.RecordBatchReader.from_stream(stream).read_all()

    def save(
        self,
        out: StrPath,
        format: Literal["table", "csv", "jsonl", "parquet"] | None = None,
        *,
        overwrite: bool = False,
    ) -> None:
        """Writes those rows to a file, within the memory limit. The default format follows the file's extension."""
        chosen = format or EXTENSIONS.get(os.path.splitext(out)[1], "table")
        with self._options() as settings:
            _native.diff(self._old._stored, self._new._stored, (out, chosen, overwrite), settings)

    def __bool__(self) -> bool:
        """Whether anything differs."""
        return any(self.counts.values())

    def __repr__(self) -> str:
        labels = [*self.counts["nodes"].values(), *self.counts["edges"].values()]
        totals = (f"{kind}: {sum(label[kind] for label in labels):,}" for kind in ("added", "removed", "changed"))
        return f"<table2graph.Diff with {', '.join(totals)}>"
