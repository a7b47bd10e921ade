"""Tables as text, with any delimiter."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from bernphase.io.delimited import decode, split_text
from bernphase.io.table import read_column
from bernphase_kernels.arrays import Floats


def recognises(content: bytes, path: Path) -> bool:
    return True


def read_samples(content: bytes, path: Path, column: str | None, **options: Any) -> Floats:
    delimiter, rows = split_text(text := decode(content, options["encoding"]), column, options["decimal"])
    return read_column(rows, column, options["decimal"], delimiter, path, text)
