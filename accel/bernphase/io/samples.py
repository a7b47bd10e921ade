"""Observations from a user's file."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from bernphase import arguments
from bernphase.io.reading import reading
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
    """One column of a text table, .xlsx, .npy or .mat file, which may be gzipped.

    Parameters
    ----------
    path : path
        The file, or "-" for standard input.
    column : str or int, optional
        A name, in any case, or a number from 1. It is needed if there are several.
    decimal : str, optional
        "." or ",", if the file leaves that open.
    encoding : str, optional
        That of a text file, if it is not UTF or Windows-1252.
    sheet : str, optional
        The workbook's sheet, if several have data.

    Returns
    -------
    ndarray
        The values. Missing ones are left out, with a warning.

    Examples
    --------
    >>> np.savetxt("stays.csv", [[1, 2.5], [2, 4]], delimiter=",", header="id,days", comments="")
    >>> bp.read_samples("stays.csv", "days")
    array([2.5, 4. ])
    """
    path, name = Path(path), None if column is None else str(column)
    if decimal is not None:
        arguments.choice(decimal, "decimal", (".", ","))
    with reading(path, "read_samples") as (kind, content):
        options = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
        values: Floats = kind.read_samples(content, path, name, **options)
        arguments.require_finite(np.nan_to_num(values, posinf=np.inf, neginf=np.inf), "the value ")
    missing = np.isnan(values)
    if missing.all():
        raise ValueError(f"{path} holds no observations")
    if missing.any():
        warn(f"{path}: {missing.sum():,} of {len(values):,} values are missing, and were left out")
    return values[~missing]
