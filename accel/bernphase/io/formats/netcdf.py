"""Datasets as NetCDF."""

import io
import json
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray

from bernphase.io.format_list import require_version
from bernphase.io.reading import parsing
from bernphase.version import __version__

FORMAT = "bernphase.dataset"
VERSION = 1
SUFFIXES = (".nc",)


def recognises(content: bytes, path: Path) -> bool:
    return content.startswith(b"\x89HDF")


def holds(obj: object) -> bool:
    return isinstance(obj, xarray.Dataset)


def attributes_of(data: xarray.Dataset) -> dict[str, Any]:
    return {"bernphase_version": __version__} | {
        str(key): np.asarray(value).tolist() for key, value in data.attrs.items()
    }


def save(data: xarray.Dataset, stream: BinaryIO) -> None:
    stamped = data.drop_encoding()
    exact = attributes_of(data)

    # NetCDF has no booleans or None, so the exact attributes go as JSON, beside plain copies for other readers.
    plain = {key: value for key, value in exact.items() if type(value) in (str, float, int)}
    stamped.attrs = plain | {"format": FORMAT, "format_version": VERSION, "attributes": json.dumps(exact)}
    numeric = (name for name, part in stamped.variables.items() if part.ndim and part.dtype.kind in "biuf")
    checked = {name: {"fletcher32": True} for name in numeric}
    buffer = io.BytesIO()
    stamped.to_netcdf(buffer, engine="h5netcdf", encoding=checked)
    stream.write(buffer.getvalue())


def load(content: bytes) -> xarray.Dataset:
    with parsing("NetCDF file"):
        data = xarray.load_dataset(io.BytesIO(content), engine="h5netcdf").drop_encoding()
    require_version(data.attrs.get("format_version"), VERSION)
    try:
        data.attrs = json.loads(data.attrs["attributes"])
    except (KeyError, ValueError):
        raise ValueError("its attributes are damaged") from None
    return data
