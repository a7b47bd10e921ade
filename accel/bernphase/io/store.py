"""Saving results, and loading them again. Nothing is pickled."""

import os
from pathlib import Path
from typing import Any

from bernphase import arguments
from bernphase.atomic import replacing
from bernphase.io.delimited import decode
from bernphase.io.json_format import FIELDS, from_json, to_json
from bernphase.io.limits import read_bytes

DATASET_SUFFIXES = (".nc", ".csv")


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write a distribution or approximant as .json, or a Dataset as .nc or .csv. The write is atomic."""
    path = Path(path)
    if type(obj) in FIELDS:
        if path.suffix.lower() not in (".json", ""):
            raise ValueError(
                f"a distribution is saved as .json, not {path.suffix}; for other tools' formats, use export"
            )
        with replacing(path) as stream:
            stream.write(to_json(obj))
        return
    import xarray

    from bernphase.io.dataset_formats import write_csv, write_netcdf

    if not isinstance(obj, xarray.Dataset):
        raise TypeError(
            f"obj must be one of our distributions or approximants, or a Dataset; {arguments.wrong_kind(obj)}"
        )
    if path.suffix.lower() not in (*DATASET_SUFFIXES, ""):
        raise ValueError(f"a Dataset is saved as .nc or .csv, not {path.suffix}")
    with replacing(path) as stream:
        (write_csv if path.suffix.lower() == ".csv" else write_netcdf)(obj, stream)


def load(path: str | os.PathLike[str]) -> Any:
    """What `save` wrote, exactly. The format is known from the content."""
    try:
        content = read_bytes(Path(path))
        if content.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"{"):
            return from_json(content)
        from bernphase.io.dataset_formats import read_csv, read_netcdf

        return read_netcdf(content) if content.startswith(b"\x89HDF") else read_csv(decode(content))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
