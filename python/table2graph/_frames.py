"""Data frames as files that the engine reads.

A frame is copied once, when it is given. A stream can then be read again, later changes to the frame do not reach
the mapping, and threads can read its parts side by side.
"""

import os
import shutil
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa

from ._errors import DataError, StorageError, UsageError

BATCH_ROWS = 65536


class ArrowStream(Protocol):
    """A table of pandas, Polars, PyArrow or DuckDB, or anything else with the Arrow C stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class Scratch:
    """A temporary folder that lasts as long as this object."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="table2graph."))
        weakref.finalize(self, _remove, self.path, os.getpid())


def _remove(folder: Path, maker: int) -> None:
    # A forked child must leave its parent's files alone.
    if os.getpid() == maker:
        shutil.rmtree(folder, ignore_errors=True)


class Frame:
    """The copy of one table."""

    def __init__(self, name: str, table: ArrowStream) -> None:
        if not hasattr(table, "__arrow_c_stream__"):
            raise UsageError(
                f"source `{name}` is a {type(table).__name__}, which is neither a path nor a table\n"
                "  help: give a pandas, Polars, PyArrow or DuckDB table; collect a lazy one first"
            )
        self.scratch = Scratch()
        self.stem = "".join(each if each.isalnum() else "_" for each in name[:60])
        self.path = self.scratch.path / f"{self.stem}.arrow"
        try:
            reader = pa.RecordBatchReader.from_stream(_with_index(table))
            schema = pa.schema(map(_decoded, reader.schema))
            with pa.ipc.new_file(str(self.path), schema) as writer:
                for batch in reader:
                    for start in range(0, len(batch), BATCH_ROWS):
                        part = batch.slice(start, BATCH_ROWS)
                        writer.write_batch(part if part.schema.equals(schema) else _converted(part, schema))
        except OSError as error:
            raise StorageError(f"cannot copy source `{name}` to {self.path}: {error}") from error
        except (pa.ArrowException, ValueError, OverflowError) as error:
            raise DataError(
                f"source `{name}` cannot be read as Arrow: {'; '.join(map(str, error.args))}\n"
                "  help: give each column one name and one type, as astype(str) does"
            ) from error


def _with_index(table: Any) -> Any:
    """A pandas index is data where it has a name. Arrow would drop one that is a range, and keep one without."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(table, pandas.DataFrame):
        return table
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    return (table.reset_index(level=named) if named else table).reset_index(drop=True)


def _decoded(field: pa.Field) -> pa.Field:
    """A file has one dictionary for all its batches, and each slice of a view column would repeat all its text."""
    kind = field.type
    if pa.types.is_dictionary(kind):
        return _decoded(field.with_type(kind.value_type))
    if pa.types.is_string_view(kind):
        kind = pa.large_string()
    elif pa.types.is_binary_view(kind):
        kind = pa.large_binary()
    elif pa.types.is_list(kind) or pa.types.is_large_list(kind):
        kind = (pa.list_ if pa.types.is_list(kind) else pa.large_list)(_decoded(kind.value_field))
    elif pa.types.is_struct(kind):
        kind = pa.struct(list(map(_decoded, kind)))
    return field.with_type(kind)


def _converted(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    def column(values: pa.Array, field: pa.Field) -> pa.Array:
        if pa.types.is_dictionary(values.type):
            return values.dictionary.cast(field.type).take(values.indices)
        return values.cast(field.type)

    return pa.RecordBatch.from_arrays(list(map(column, batch.columns, schema)), schema=schema)
