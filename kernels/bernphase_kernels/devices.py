"""Telling CuPy's arrays from NumPy's, and finding a GPU, without importing CuPy unasked."""

import importlib
import sys
from typing import Any

import numpy as np


def is_on_device(array: object) -> bool:
    kind = getattr(sys.modules.get("cupy"), "ndarray", None)
    return kind is not None and isinstance(array, kind)


def array_module(*arrays: object) -> Any:
    """CuPy if any of the arrays is on the device, and otherwise NumPy."""
    return sys.modules["cupy"] if "cupy" in sys.modules and any(map(is_on_device, arrays)) else np


def require_gpu() -> Any:
    """CuPy, if it has a device to work on."""
    otherwise = "or use backend='numba'"
    try:
        cupy = importlib.import_module("cupy")
    except ImportError as error:
        raise RuntimeError(
            f"the cupy back end needs CuPy, which cannot be imported ({str(error).strip().splitlines()[0]}); install "
            f"bernphase with the extra cuda12 or cuda13, to match your NVIDIA driver, {otherwise}"
        ) from None
    try:
        cause = None if cupy.cuda.runtime.getDeviceCount() else "no device is visible"
    except RuntimeError as error:
        cause = str(error)
    if cause:
        raise RuntimeError(
            f"CuPy finds no usable GPU ({cause}); check the NVIDIA driver with nvidia-smi, {otherwise}"
        )
    return cupy


def describe_gpu() -> str:
    try:
        cupy = require_gpu()
    except RuntimeError as error:
        return f"none: {error}"
    device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    size = f"sm_{device['major']}{device['minor']}, {device['totalGlobalMem'] / 2**30:.0f} GiB"
    return f"{device['name'].decode()} ({size}), through CuPy {cupy.__version__}"
