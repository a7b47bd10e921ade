"""Reading a file's bytes, within a limit."""

import gzip
import io
import sys
import zlib
from pathlib import Path

MAX_BYTES = 2**30


def read_bytes(path: Path) -> bytes:
    """The content of a file, or of standard input for "-", unpacked if it is gzip."""
    if str(path) == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    else:
        require_size(path.stat().st_size)
        with path.open("rb") as stream:
            content = stream.read() if path.is_file() else stream.read(MAX_BYTES + 1)
    if content.startswith(b"\x1f\x8b"):
        require_size(int.from_bytes(content[-4:], "little") if len(content) > MAX_BYTES // 1100 else 0)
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
