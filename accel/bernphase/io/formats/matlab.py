"""MATLAB's .mat files, and the text that it and Octave save under that name."""

from __future__ import annotations

import functools
import io
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy

from bernphase.io.format_list import EXPORT_VERSION
from bernphase.io.reading import parsing, require_size
from bernphase.io.tabular.arrays import from_arrays, only_or_named
from bernphase.io.tabular.delimited import decode
from bernphase.io.tabular.request import Columns, Request

SUFFIXES = (".mat",)

_NUMERIC = ("double", "single", "int", "uint")
_OCTAVE_NAME = re.compile(r"^# name: (.*?)\s*$", re.MULTILINE)


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    #: MATLAB's class.
    kind: str
    load: Callable[[], Any]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape, dtype=float))

    def is_vector_of(self, *kinds: str) -> bool:
        return self.kind.startswith(kinds) and self.size in self.shape


def recognises(content: bytes, path: Path) -> bool:
    has_suffix = ".mat" in (suffix.lower() for suffix in path.suffixes[-2:])
    return has_suffix or content.startswith((b"MATLAB ", b"# Created by Octave"))


def read_columns(content: bytes, request: Request) -> Columns:
    if content.startswith(b"MATLAB 7.3") or content[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):
        raise ValueError("MATLAB's v7.3 format is not supported; save it with save(..., '-v7')")

    if content.startswith(b"MATLAB ") or b"\0" in content[:200] or not content:
        variables = _binary_variables(content)
    elif b"# name:" in content:
        variables = _octave_variables(decode(content, request.encoding))
    else:
        variables = _ascii_columns(decode(content, request.encoding))

    names = [variable.name for variable in variables]
    vectors = [k for k, variable in enumerate(variables) if variable.is_vector_of(*_NUMERIC)]
    if request.column is None and not vectors and variables:
        raise _no_vector(*variables[0][:3])

    # Such files often keep settings and summaries beside the data.
    longest = max((variables[k].size for k in vectors), default=0)
    times = only_or_named(names, request, [k for k in vectors if 10 * variables[k].size > longest > 0])
    if times is not None and request.column is None and len(vectors) > 1 + len(request.roles):
        request.warn(f"using {names[times]!r}, by far its longest vector; `column` chooses another")

    def take(k: int) -> Any:
        variable = variables[k]
        if not variable.is_vector_of(*_NUMERIC, "logical"):
            raise _no_vector(*variable[:3])
        require_size(8 * variable.size)
        return variable.load()

    return from_arrays(request, names, take, times)


def _binary_variables(content: bytes) -> list[_Variable]:
    """The user's own variables.

    Objects and function handles keep their state in one more, whose name starts with __.
    """

    def load(name: str) -> Any:
        with parsing("MATLAB file"):
            return scipy.io.loadmat(io.BytesIO(content), variable_names=[name])[name]

    with parsing("MATLAB file"):
        try:
            listed = scipy.io.whosmat(io.BytesIO(content))
        except TypeError:
            listed = _listing_beside_objects(content)

    # MATLAB keeps the insides of function handles and objects under a name with two underscores.
    own = [(name, shape, kind) for name, shape, kind in listed if not name.startswith("__")]
    return [_Variable(name, shape, kind, functools.partial(load, name)) for name, shape, kind in own]


def _listing_beside_objects(content: bytes) -> list[tuple[str, tuple[int, ...], str]]:
    """SciPy cannot list a file that has a string, a table or a datetime, so each variable is listed on its own."""
    listed = []
    for name, stream in scipy.io.matlab.varmats_from_mat(io.BytesIO(content)):
        try:
            listed += [(name, shape, kind) for _, shape, kind in scipy.io.whosmat(stream) if name]
        except TypeError:
            listed.append((name, (1, 1), "opaque"))
    return listed


def _octave_variables(text: str) -> list[_Variable]:
    """Each variable has lines such as "# rows: 3", and then its values. Those inside a struct or a cell count too."""
    pieces = _OCTAVE_NAME.split(text)[1:]
    variables = []
    for name, piece in zip(pieces[::2], pieces[1::2], strict=True):
        facts = dict(re.findall(r"^# (\w+): (.*?)\s*$", piece, re.MULTILINE))
        lines = [line.split() for line in piece.splitlines() if line.strip() and not line.startswith("#")]
        kind = facts.get("type", "").removeprefix("float ")

        # An array of any number of dimensions gives its shape on a line of its own.
        shape = (int(facts.get("rows", 1)), int(facts.get("columns", 1)))
        if "ndims" in facts and lines:
            shape = (int(lines[0][0]), math.prod(map(int, lines.pop(0)[1:])))

        if kind.startswith("bool"):
            kind = "logical"
        elif kind in ("matrix", "scalar"):
            kind = "double"
        elif kind.endswith("string"):
            kind = "char"
        elif not kind.startswith(("int", "uint")):
            kind = "object"
        variables.append(_Variable(name, shape, kind, functools.partial(_numbers_in, lines)))

    return variables


def _ascii_columns(text: str) -> list[_Variable]:
    """What save -ascii writes: one vector, or a matrix whose columns are called 1, 2, and so on."""
    lines = [line.replace(",", " ").split() for line in text.splitlines() if line.strip()]
    if len({len(line) for line in lines}) > 1:
        raise ValueError(
            "this is not a readable MATLAB file, nor one matrix as text; save the one vector alone"
        )

    with parsing("MATLAB file"):
        matrix = _numbers_in(lines).reshape(len(lines), -1)
    if len(matrix) == 1:
        matrix = matrix.T
    return [
        _Variable(str(k), (len(matrix), 1), "double", column.copy) for k, column in enumerate(matrix.T, 1)
    ]


def _numbers_in(lines: list[list[str]]) -> Any:
    return np.array([math.nan if word == "NA" else float(word) for line in lines for word in line])


def _no_vector(name: str, shape: tuple[int, ...], kind: str) -> ValueError:
    what, part = {
        "struct": ("a struct", f"{name}.field"),
        "cell": ("a cell array", f"cell2mat({name})"),
        "char": ("text", f"str2double({name})"),
        "sparse": ("a sparse matrix", f"full({name}(:, 1))"),
    }.get(kind, (f"a {' × '.join(map(str, shape))} matrix", f"{name}(:, 1)"))
    if kind in ("object", "opaque", "function"):
        what = "an object, such as a table"

    return ValueError(
        f"the variable {name!r} is not a vector of real numbers, but {what}; save the values alone, as by "
        f"x = {part}; save('x.mat', 'x')"
    )


def export(chain: Any, stream: BinaryIO, about: str) -> None:
    variables = {"alpha": chain.alpha[None], "T": scipy.sparse.csc_matrix(chain.generator()), "about": about}
    scipy.io.savemat(stream, variables | {"format_version": EXPORT_VERSION}, do_compression=True)
