"""The list of formats, what each provides, and their versions. The command line reads it, so it stays light."""

import importlib
import numbers
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Protocol

#: By name: the jobs that its module does. Readers are tried in this order, so those that take any text come last.
FORMATS = {
    "json": "save load",
    "netcdf": "save load",
    "csv": "save load",
    "npy": "read_columns",
    "foreign": "read_columns",
    "matlab": "export read_columns",
    "xlsx": "read_columns",
    "text": "read_columns",
    "r": "export",
    "mtx": "export read_ctmc",
    "drn": "read_ctmc",
    "prism": "export read_ctmc",
}
EXPORT_VERSION = 1


class Format(Protocol):
    """A writer has its `SUFFIXES`, and a reader `recognises` its files. Of the rest, a module has its own jobs.

    An export that writes further files names them in `PARTS`.
    """

    SUFFIXES: tuple[str, ...]

    def recognises(self, content: bytes, path: Path) -> bool: ...
    def holds(self, obj: object) -> bool: ...
    def save(self, obj: Any, stream: BinaryIO) -> None: ...
    def load(self, content: bytes) -> Any: ...
    def export(self, chain: Any, stream: BinaryIO, about: str) -> dict[str, bytes] | None: ...
    def read_columns(self, content: bytes, request: Any) -> Any: ...
    def read_ctmc(self, content: bytes, model: str) -> Any: ...
    def read_labels(self, content: bytes) -> dict[str, list[int]]: ...


def names_for(job: str) -> list[str]:
    return [name for name, jobs in FORMATS.items() if job in jobs.split()]


def formats_for(job: str) -> Iterator[Format]:
    """Each is imported only when it is reached."""
    return (importlib.import_module(f"bernphase.io.formats.{name}") for name in names_for(job))


def require_version(found: object, newest: int) -> None:
    if not isinstance(found, numbers.Integral) or int(found) < 1:
        raise ValueError("it has no format version, so it is damaged or was not saved by bernphase")
    if int(found) > newest:
        raise ValueError(
            f"it has format version {found}, and this bernphase reads up to {newest}; upgrade to a newer one"
        )
