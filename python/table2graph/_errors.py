"""What can go wrong, by whose fault it is. Each message is the one that the command prints."""

import warnings
from collections.abc import Iterable


class Table2GraphError(Exception):
    """Any failure of a call."""


class MappingError(Table2GraphError, ValueError):
    """The mapping has mistakes. The message shows them all."""


class UsageError(Table2GraphError, ValueError):
    """An argument, a query or a pattern is wrong."""


class DataError(Table2GraphError):
    """A source or a stored graph holds something that it should not."""


class StorageError(Table2GraphError, OSError):
    """Reading or writing failed."""


class MemoryLimitError(Table2GraphError, MemoryError):
    """The work does not fit the memory limit."""


class ClusterError(Table2GraphError):
    """The cluster cannot be reached, or cannot do the work."""


class InternalError(Table2GraphError):
    """A fault in Table2Graph."""


class Table2GraphWarning(UserWarning):
    """Something was left out or converted, and the user should know."""


def warn(messages: Iterable[str]) -> None:
    """Warns at the line that called the function which calls this."""
    for message in messages:
        warnings.warn(message, Table2GraphWarning, stacklevel=3)
