"""The mapping editor, served from this process."""

from __future__ import annotations

import atexit
import html
import os
from collections import abc

from . import _native
from ._errors import UsageError
from ._options import Progress, StrPath, options


class Editor:
    """A running editor. It serves until it is closed or Python ends, and is a context manager."""

    def __init__(self, running: _native.Editor) -> None:
        self._running = running
        self.url: str = running.url() or ""
        """The page's address. Whoever has it can read and write files as this process can."""
        atexit.register(self.close)

    def close(self) -> None:
        """Stops the server and any build. Changes that were not saved are lost."""
        self._running.close()
        atexit.unregister(self.close)

    def __enter__(self) -> Editor:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<table2graph.Editor at {self.url}>"

    def _repr_html_(self) -> str:
        return f'<a href="{html.escape(self.url)}" target="_blank" rel="noreferrer">Open the mapping editor</a>'


def studio(
    source: StrPath | abc.Sequence[StrPath],
    out: StrPath = "graph",
    *,
    sources: abc.Mapping[str, StrPath] | None = None,
    port: int = 0,
    browser: bool = True,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    spill_dir: StrPath | None = None,
    progress: Progress = True,
) -> Editor:
    """Starts the editor on a mapping file, or on a draft of some data, and returns at once.

    A build puts the graph in `out`, and a draft is saved beside it. `sources` gives other paths for the mapping's
    sources. With `browser`, the page opens by itself where the system has one.
    """
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(paths, abc.Sequence) or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise UsageError("the editor opens files and databases\n  help: save the mapping, and give its path")
    if not 0 <= port < 65536:
        raise UsageError(f"{port} is not a port\n  help: give one up to 65535, or 0 for any that is free")
    with options(progress, threads, memory_limit, spill_dir) as settings:
        running = _native.Editor((list(paths), list((sources or {}).items())), out, port, settings)
    if browser:
        running.open_browser()
    return Editor(running)
