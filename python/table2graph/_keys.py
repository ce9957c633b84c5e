"""A Python value as the text that a URI hashes."""

import uuid

import pyarrow as pa

from . import _native
from ._errors import UsageError


def key_text(value: object) -> str | None:
    if isinstance(value, pa.Scalar):
        value = value.as_py()
    if isinstance(value, str | uuid.UUID) or type(value) is int:
        return str(value)
    try:
        table = pa.table([pa.array([value])], ["key"])
    except pa.ArrowException as error:
        raise UsageError(f"{value!r} cannot be a key\n  help: give text, a number, a date or a time") from error
    return _native.key_text(table)
