"""Integrating mappings whose schemas differ."""

import json
import os
from collections import abc
from pathlib import Path

from . import _native
from ._errors import UsageError
from ._mapping import Mapping, loaded
from ._options import Progress, StrPath, options

Pairs = abc.Mapping[str, str] | abc.Sequence[tuple[str, str]]


def merge(
    *mappings: Mapping | StrPath | abc.Sequence[Mapping | StrPath],
    threshold: float = 0.5,
    synonyms: StrPath | abc.Sequence[abc.Sequence[str]] = (),
    match: Pairs = (),
    no_match: Pairs = (),
    same_keys: abc.Mapping[str, bool] | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    spill_dir: StrPath | None = None,
    progress: Progress = True,
) -> Mapping:
    """Merges each mapping into those before it. The result's `matches` says what was matched, and why.

    `synonyms` is a file, or groups of names. `match` and `no_match` force and forbid pairs of labels, or of properties
    written as `Label.property`. `same_keys` says, by label, whether equal keys mean the same node.
    """
    inputs = [each for given in mappings for each in loaded(given)]
    pairs = [
        (one, other, must)
        for given, must in [(match, True), (no_match, False)]
        for one, other in (given.items() if isinstance(given, abc.Mapping) else given)
    ]
    overrides = (threshold, _synonyms(synonyms), pairs, list((same_keys or {}).items()))
    with options(progress, threads, memory_limit, spill_dir) as settings:
        xml, matches = _native.merge([each._xml for each in inputs], overrides, settings)
    merged = Mapping()._with(xml, *(frame for each in inputs for frame in each._frames))
    merged.matches = json.loads(matches)
    return merged


def _synonyms(synonyms: StrPath | abc.Sequence[abc.Sequence[str]]) -> bytes:
    if not isinstance(synonyms, str | os.PathLike):
        return "\n".join(group if isinstance(group, str) else ",".join(group) for group in synonyms).encode()
    try:
        return Path(synonyms).read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read the synonyms: {error}\n  help: check the path") from error
