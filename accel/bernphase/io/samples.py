"""Observations from a CSV or MATLAB file."""

from pathlib import Path

import numpy as np

from bernphase.io.columns import choose_column
from bernphase.io.delimited import read_column
from bernphase.notices import warn
from bernphase_kernels.arrays import Floats


def read_samples(path: str | Path, column: str | None = None) -> Floats:
    """One column of a CSV file, or one vector of a .mat file. Missing values are left out, with a warning."""
    path = Path(path)
    try:
        values = _read_matlab(path, column) if path.suffix.lower() == ".mat" else read_column(path, column)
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


def _read_matlab(path: Path, column: str | None) -> Floats:
    from scipy.io import loadmat

    with path.open("rb") as stream:
        try:
            variables = loadmat(stream)
        except NotImplementedError:
            raise ValueError("MATLAB's v7.3 format is not supported; save it with save(..., '-v7')") from None
        except Exception as error:  # a damaged file fails in many ways
            raise ValueError(f"this is not a readable MATLAB file ({error})") from None
    names = [name for name in variables if not name.startswith("__")]
    arrays = [variables[name] for name in names]
    vectors = [
        k
        for k, array in enumerate(arrays)
        if isinstance(array, np.ndarray) and array.dtype.kind in "iuf" and array.size in array.shape
    ]
    # Such files often keep settings and summaries beside the data.
    longest = max((arrays[k].size for k in vectors), default=0)
    chosen = choose_column(names, column, [k for k in vectors if 10 * arrays[k].size > longest])
    if column is None and len(vectors) > 1:
        warn(f"{path}: using {names[chosen]!r}, by far its longest vector; --column chooses another")
    if chosen not in vectors:
        raise ValueError(f"the variable {names[chosen]!r} is not a vector of real numbers")
    return np.asarray(arrays[chosen], float).ravel()
