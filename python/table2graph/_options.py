"""The options that most calls take, and the display of their progress."""

import html
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ._errors import UsageError

StrPath = str | os.PathLike[str]
Progress = bool | Callable[[str, float], object]

# Most calls end before anyone could read a bar.
QUIET_SECONDS = 0.5
REDRAW_SECONDS = 0.2


@dataclass(frozen=True)
class Options:
    threads: int | None
    memory_limit: str | None
    spill_dir: StrPath | None
    cluster: str | None
    tls: tuple[StrPath, StrPath, StrPath] | None
    progress: Callable[[str, float], object] | None


@contextmanager
def options(
    progress: Progress = True,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    spill_dir: StrPath | None = None,
    cluster: str | None = None,
    tls: tuple[StrPath | None, StrPath | None, StrPath | None] = (None, None, None),
) -> Iterator[Options]:
    """The options of one call, whose bar is cleared at its end."""
    check_counts(threads=threads)
    certificate, key, authority = tls
    files = (certificate, key, authority) if certificate and key and authority else None
    if files is None and any(tls):
        raise UsageError("TLS needs three files\n  help: give `tls_cert`, `tls_key` and `tls_ca` together")
    bar = Bar()
    callback = progress if callable(progress) else bar.show if progress else None
    try:
        yield Options(threads, None if memory_limit is None else str(memory_limit), spill_dir, cluster, files, callback)
    finally:
        bar.clear()


def check_counts(**counts: int | None) -> None:
    for name, count in counts.items():
        if count is not None and count < 0:
            raise UsageError(f"`{name}` cannot be {count}\n  help: give a number that is not negative")


class Bar:
    """Progress in a notebook's cell, or on a terminal. Elsewhere it shows nothing."""

    def __init__(self) -> None:
        self.due = time.monotonic() + QUIET_SECONDS
        self.cell: Any = None
        self.has_line = False

    def show(self, step: str, fraction: float) -> None:
        if not step or time.monotonic() < self.due:
            return
        self.due = time.monotonic() + REDRAW_SECONDS
        text = f"{fraction:4.0%} {''.join(filter(str.isprintable, step))}"
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            bar = f'<progress value="{fraction}"></progress> {html.escape(text)}'
            bundle = {"text/html": bar, "text/plain": text}
            if self.cell:
                self.cell.update(bundle, raw=True)
            else:
                self.cell = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
        elif sys.stderr and sys.stderr.isatty():
            self.has_line = True
            print(f"\r{text[:79]}\x1b[K", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self.cell:
            self.cell.update({"text/html": "", "text/plain": ""}, raw=True)
        if self.has_line:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
