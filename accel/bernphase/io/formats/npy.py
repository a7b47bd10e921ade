"""NumPy's .npy files."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np

from bernphase.io.columns import choose_column
from bernphase.io.reading import parsing
from bernphase_kernels.arrays import Floats


def recognises(content: bytes, path: Path) -> bool:
    return content.startswith(b"\x93NUMPY")


def read_samples(content: bytes, path: Path, column: str | None, **options: Any) -> Floats:
    with parsing(".npy file of numbers"):
        array = np.load(io.BytesIO(content), allow_pickle=False)
    if array.dtype.names:
        array = array[
            array.dtype.names[choose_column(list(array.dtype.names), column, list(range(len(array.dtype))))]
        ]
    elif array.ndim == 2 and min(array.shape) > 1:
        array = array[:, choose_column([str(k + 1) for k in range(array.shape[1])], column, [0, 1])]
    if array.dtype.kind not in "iuf" or array.size not in (*array.shape, 1):
        raise ValueError(f"it holds {array.dtype} of shape {array.shape}, which is no column of real numbers")
    return np.asarray(array, float).ravel()
