"""Telling CuPy's arrays from NumPy's, and finding a GPU, without importing CuPy unasked."""

import importlib
import sys
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Array = TypeVar("Array", bound=np.ndarray[Any, Any])

#: By the id of each lasting array: its copies, by device.
_COPIES: dict[int, dict[object, Any]] = {}


def is_on_device(array: object) -> bool:
    kind = getattr(sys.modules.get("cupy"), "ndarray", None)
    return kind is not None and isinstance(array, kind)


def array_module(*arrays: object) -> Any:
    """CuPy if any of the arrays is on the device, and otherwise NumPy."""
    if "cupy" in sys.modules and any(map(is_on_device, arrays)):
        return sys.modules["cupy"]
    return np


def lasting(array: Array) -> Array:
    """Marks an array of ours that never changes. A device then keeps its copy for as long as the array lives."""
    array.flags.writeable = False
    if id(array) not in _COPIES:
        _COPIES[id(array)] = {}
        weakref.finalize(array, _COPIES.pop, id(array))
    return array


def kept_copy(array: object, device: object, copy: Callable[[], Any]) -> Any:
    """The device's copy of a lasting array, which is made once. Any other array is copied each time."""
    copies = _COPIES.get(id(array), {})
    if device not in copies:
        copies[device] = copy()
    return copies[device]


def to_host(*arrays: Any) -> list[Any]:
    """Float arrays from either side. Those on the device come in one transfer, so it is waited for once."""
    remote = [array.ravel() for array in arrays if is_on_device(array)]
    if not remote:
        return list(arrays)

    joined = remote[0]
    if len(remote) > 1:
        joined = array_module(*remote).concatenate(remote)
    parts = iter(np.split(joined.get(), np.cumsum([array.size for array in remote])))
    return [next(parts).reshape(array.shape) if is_on_device(array) else array for array in arrays]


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
