"""Observations from a user's file."""

import io
import os
import zipfile
from pathlib import Path

import numpy as np
import scipy

from bernphase import arguments
from bernphase.io.columns import choose_column
from bernphase.io.delimited import decode, split_text
from bernphase.io.limits import read_bytes, require_size
from bernphase.io.table import read_column
from bernphase.notices import warn
from bernphase_kernels.arrays import Floats


def read_samples(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Floats:
    """One column of a text table, .xlsx, .npy or .mat file, which may be gzipped. "-" is standard input.

    `column` is a name, in any case, or a number from 1. Missing values are left out, with a warning. The other
    options settle what a file leaves open: `decimal` is "." or ",".
    """
    path, name = Path(path), None if column is None else str(column)
    if decimal is not None:
        arguments.choice(decimal, "decimal", (".", ","))
    try:
        content = read_bytes(path)
        if content.startswith(b"\x93NUMPY"):
            values = _read_numpy(content, name)
        elif content.startswith(b"MATLAB ") or ".mat" in (suffix.lower() for suffix in path.suffixes[-2:]):
            values = _read_matlab(content, name, path)
        elif content.startswith(b"PK\x03\x04"):
            values = read_column(enumerate(_read_workbook(content, sheet), 1), name, decimal or ".", "", path)
        else:
            delimiter, rows = split_text(text := decode(content, encoding), name, decimal)
            values = read_column(rows, name, decimal, delimiter, path, text)
        arguments.require_finite(np.nan_to_num(values, posinf=np.inf, neginf=np.inf), "the value ")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    missing = np.isnan(values)
    if missing.all():
        raise ValueError(f"{path} holds no observations")
    if missing.any():
        warn(f"{path}: {missing.sum():,} of {len(values):,} values are missing, and were left out")
    return values[~missing]


def _read_numpy(content: bytes, column: str | None) -> Floats:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # a damaged file fails in many ways
        raise ValueError(f"this is not a readable .npy file of numbers ({error})") from None
    if array.dtype.names:
        array = array[
            array.dtype.names[choose_column(list(array.dtype.names), column, list(range(len(array.dtype))))]
        ]
    elif array.ndim == 2 and min(array.shape) > 1:
        array = array[:, choose_column([str(k + 1) for k in range(array.shape[1])], column, [0, 1])]
    if array.dtype.kind not in "iuf" or array.size not in (*array.shape, 1):
        raise ValueError(f"it holds {array.dtype} of shape {array.shape}, which is no column of real numbers")
    return np.asarray(array, float).ravel()


def _read_matlab(content: bytes, column: str | None, path: Path) -> Floats:
    try:
        listed = scipy.io.whosmat(io.BytesIO(content))
    except NotImplementedError:
        raise ValueError("MATLAB's v7.3 format is not supported; save it with save(..., '-v7')") from None
    except Exception as error:
        raise ValueError(f"this is not a readable MATLAB file ({error})") from None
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
        warn(f"{path}: using {names[chosen]!r}, by far its longest vector; --column chooses another")
    require_size(8 * sizes[chosen])
    try:
        array = scipy.io.loadmat(io.BytesIO(content), variable_names=[names[chosen]])[names[chosen]]
    except Exception as error:
        raise ValueError(f"this is not a readable MATLAB file ({error})") from None
    if chosen not in vectors or array.dtype.kind not in "iuf":
        raise ValueError(f"the variable {names[chosen]!r} is not a vector of real numbers")
    return np.asarray(array, float).ravel()


def _read_workbook(content: bytes, sheet: str | None) -> list[list[str]]:
    """The cells as text. A formula gives the value that was saved with it."""
    from openpyxl import load_workbook

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    except Exception as error:
        raise ValueError(f"this is not a readable .xlsx file ({error})") from None
    require_size(unpacked)
    try:
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        tables: dict[str, list[list[str]]] = {}
        for page in book.worksheets:
            page.reset_dimensions()  # some programs write wrong ones
            if sheet is None or page.title.strip().casefold() == sheet.strip().casefold():
                rows = [
                    ["" if cell is None else str(cell) for cell in row]
                    for row in page.iter_rows(values_only=True)
                ]
                tables |= {page.title: rows} if any(map(any, rows)) else {}
    except Exception as error:
        raise ValueError(f"this is not a readable .xlsx file ({error})") from None
    if len(tables) != 1:
        listing = ", ".join(map(repr, book.sheetnames))
        raise ValueError(f"choose a sheet that has data, with --sheet or sheet=; its sheets are {listing}")
    return next(iter(tables.values()))
