"""Reading a file: its bytes within a limit, its format, and errors that name it."""

import contextlib
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

from bernphase.io.format_list import Format, formats_for

MAX_BYTES = 2**30
# gzip shrinks nothing by more than this factor.
_GREATEST_PACKING = 1100


class MissingFileError(FileNotFoundError, ValueError):
    """Like all bad input, a ValueError too."""

    def __str__(self) -> str:
        return f"cannot read {self.filename}: {self.strerror}"


@contextlib.contextmanager
def reading(path: Path, job: str) -> Iterator[tuple[Format, bytes]]:
    """The file's format among those that do the job, and its content."""
    with content_of(path, "cannot load " if job == "load" else "") as content:
        yield next(one for one in formats_for(job) if one.recognises(content, path)), content


@contextlib.contextmanager
def content_of(path: Path, prefix: str = "") -> Iterator[bytes]:
    """The file's content. An error in its use is made to name the file."""
    try:
        yield _read_bytes(path)
    except FileNotFoundError as error:
        raise MissingFileError(error.errno, error.strerror, str(path)) from None
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{prefix}{path}: {error}") from None


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Wraps a library's parser, which a damaged file makes fail in many ways."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"this is not a readable {kind}; it may be damaged ({error})") from None


def _read_bytes(path: Path) -> bytes:
    """The content of a file, or of standard input for "-", unpacked if it is gzip."""
    if str(path) == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    else:
        require_size(path.stat().st_size)
        with path.open("rb") as stream:
            if path.is_file():
                content = stream.read()
            else:
                content = stream.read(MAX_BYTES + 1)

    if content.startswith(b"\x1f\x8b"):
        # The last four bytes give the unpacked size, so a file that may be too large is refused at once.
        if len(content) > MAX_BYTES // _GREATEST_PACKING:
            require_size(int.from_bytes(content[-4:], "little"))
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"its gzip compression is damaged ({error})") from None

    require_size(len(content))
    return content


def require_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            "it holds more than the limit of 1 GiB, once unpacked; split it, or keep only one column"
        )
