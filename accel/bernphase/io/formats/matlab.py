"""MATLAB's .mat files."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy

from bernphase.io.format_list import EXPORT_VERSION
from bernphase.io.reading import parsing, require_size
from bernphase.io.tabular.columns import Columns, Request, from_arrays, only_or_named

SUFFIXES = (".mat",)


def recognises(content: bytes, path: Path) -> bool:
    return content.startswith(b"MATLAB ") or ".mat" in (suffix.lower() for suffix in path.suffixes[-2:])


def read_columns(content: bytes, request: Request) -> Columns:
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
    if request.column is None and not vectors and listed:
        raise _no_vector(*listed[0])

    times = only_or_named(names, request, [k for k in vectors if 10 * sizes[k] > longest and sizes[k]])
    if request.column is None and len(vectors) > 1 + len(request.roles):
        request.warn(f"using {names[times]!r}, by far its longest vector; `column` chooses another")

    def take(k: int) -> Any:
        _, shape, kind = listed[k]
        is_logical_vector = kind == "logical" and sizes[k] in shape
        if k not in vectors and not is_logical_vector:
            raise _no_vector(*listed[k])
        require_size(8 * sizes[k])
        with parsing("MATLAB file"):
            return scipy.io.loadmat(io.BytesIO(content), variable_names=[names[k]])[names[k]]

    return from_arrays(request, names, take, times)


def _no_vector(name: str, shape: tuple[int, ...], kind: str) -> ValueError:
    what, part = {
        "struct": ("a struct", f"{name}.field"),
        "cell": ("a cell array", f"cell2mat({name})"),
        "char": ("text", f"str2double({name})"),
        "sparse": ("a sparse matrix", f"full({name}(:, 1))"),
    }.get(kind, (f"a {' × '.join(map(str, shape))} matrix", f"{name}(:, 1)"))
    if kind in ("object", "opaque"):
        what = "an object, such as a table"

    return ValueError(
        f"the variable {name!r} is not a vector of real numbers, but {what}; save the values alone, as by "
        f"x = {part}; save('x.mat', 'x')"
    )


def export(chain: Any, stream: BinaryIO, about: str) -> None:
    variables = {"alpha": chain.alpha[None], "T": scipy.sparse.csc_matrix(chain.generator()), "about": about}
    scipy.io.savemat(stream, variables | {"format_version": EXPORT_VERSION}, do_compression=True)
