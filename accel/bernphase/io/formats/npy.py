"""NumPy's .npy files."""

from __future__ import annotations

import io
import math
from pathlib import Path

import numpy as np

from bernphase.io.reading import parsing
from bernphase.io.tabular.arrays import from_arrays, only_or_named
from bernphase.io.tabular.request import Columns, Request


def recognises(content: bytes, path: Path) -> bool:
    return content.startswith(b"\x93NUMPY")


def read_columns(content: bytes, request: Request) -> Columns:
    with parsing(".npy file of numbers"):
        array = np.load(io.BytesIO(content), allow_pickle=False)
    if array.dtype.names:
        names = list(array.dtype.names)
        columns = [array[name] for name in array.dtype.names]
    elif array.ndim == 2 and min(array.shape) > 1:
        names = [str(k + 1) for k in range(array.shape[1])]
        columns = array.T
    else:
        names = ["1"]
        columns = [array]
        request = request._replace(column=None)

    times = only_or_named(names, request, list(range(len(names))))
    shape = columns[times or 0].shape
    if math.prod(shape) not in (*shape, 1):
        raise ValueError(
            f"it holds an array of shape {shape}, which is no column of real numbers; save one column"
        )

    return from_arrays(request, names, columns.__getitem__, times)
