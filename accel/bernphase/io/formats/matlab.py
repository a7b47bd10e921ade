"""MATLAB's .mat files."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy

from bernphase.io.columns import choose_column
from bernphase.io.format_list import EXPORT_VERSION
from bernphase.io.reading import parsing, require_size
from bernphase.notices import warn
from bernphase_kernels.arrays import Floats

SUFFIXES = (".mat",)


def recognises(content: bytes, path: Path) -> bool:
    return content.startswith(b"MATLAB ") or ".mat" in (suffix.lower() for suffix in path.suffixes[-2:])


def read_samples(content: bytes, path: Path, column: str | None, **options: Any) -> Floats:
    if content.startswith(b"MATLAB 7.3") or content[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):
        raise ValueError("MATLAB's v7.3 format is not supported; save it with save(..., '-v7')")
    with parsing("MATLAB file"):
        listed = scipy.io.whosmat(io.BytesIO(content))
    names = [name for name, _, _ in listed]
    sizes = [int(np.prod(shape, dtype=float)) for _, shape, _ in listed]
    numeric = ("double", "single", "int", "uint")
    vectors = [
        k for k, (_, shape, kind) in enumerate(listed) if kind.startswith(numeric) and sizes[k] in shape
    ]
    # Such files often keep settings and summaries beside the data.
    longest = max((sizes[k] for k in vectors), default=0)
    chosen = choose_column(names, column, [k for k in vectors if 10 * sizes[k] > longest])
    if column is None and len(vectors) > 1:
        warn(f"{path}: using {names[chosen]!r}, by far its longest vector; `column` chooses another")
    require_size(8 * sizes[chosen])
    with parsing("MATLAB file"):
        array = scipy.io.loadmat(io.BytesIO(content), variable_names=[names[chosen]])[names[chosen]]
    if chosen not in vectors or array.dtype.kind not in "iuf":
        raise ValueError(f"the variable {names[chosen]!r} is not a vector of real numbers")
    return np.asarray(array, float).ravel()


def export(chain: Any, stream: BinaryIO, about: str) -> None:
    variables = {"alpha": chain.alpha[None], "T": scipy.sparse.csc_matrix(chain.generator()), "about": about}
    scipy.io.savemat(stream, variables | {"format_version": EXPORT_VERSION}, do_compression=True)
