"""Telling CuPy's arrays from NumPy's, and finding a GPU, without importing CuPy unasked."""

import contextlib
import importlib
import os
import sys
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

Array = TypeVar("Array", bound=np.ndarray[Any, Any])

#: By the id of each lasting array: its copies, by device.
_COPIES: dict[int, dict[object, Any]] = {}
#: The process in which CuPy first reached a device.
_STARTED_IN: dict[object, int] = {}

# As CUDA numbers its versions, and the compute capability of its cards.
_CUDA_13 = 13_000
_OLDEST_CARD_OF_CUDA_13 = (7, 5)
_WHICH_CUDA = "13 needs a driver that reports it, and a card of compute capability 7.5 or more"
_REINSTALL = "install the extra cuda12 or cuda13 in a new environment, with no other CUDA packages"
_OTHERWISE = "or use backend='numba'"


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


def first_line(error: BaseException) -> str:
    """What an error says, in one line. A compiler's log is cut down to its first error."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    errors = [line for line in lines if "error" in line.lower()]
    return (errors or lines or [type(error).__name__])[0]


def import_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ModuleNotFoundError as error:
        cause = first_line(error)
        remedy = f"install bernphase with the extra cuda12 or cuda13 ({_WHICH_CUDA})"
    except Exception as error:
        # CuPy beside another CUDA's packages fails in many ways, a TypeError among them.
        cause = first_line(error)
        remedy = _REINSTALL
    raise RuntimeError(
        f"the cupy back end needs CuPy, which cannot be imported ({cause}); {remedy}, {_OTHERWISE}"
    )


def require_gpu() -> Any:
    """CuPy, if it has a device to work on."""
    cupy = import_cupy()
    if _STARTED_IN.get(cupy, os.getpid()) != os.getpid():
        raise RuntimeError(
            "CuPy cannot use the GPU in a process that was forked after CUDA had started; start processes with "
            f"multiprocessing.get_context('spawn'), {_OTHERWISE}"
        )

    try:
        cause = None if cupy.cuda.runtime.getDeviceCount() else "no device is visible"
    except Exception as error:
        cause = first_line(error)
    if cause:
        raise RuntimeError(
            f"CuPy finds no usable GPU ({cause}); check with nvidia-smi that the driver works, and that its CUDA "
            f"version is at least CuPy's, {_OTHERWISE}"
        )

    _STARTED_IN[cupy] = os.getpid()
    return cupy


@contextlib.contextmanager
def starting(cupy: Any) -> Iterator[None]:
    """Around the first use of a device. Whatever CuPy raises becomes one line with its remedy."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise RuntimeError(
            f"CuPy cannot compile or start the kernels ({first_line(error)}); {_remedy(cupy)}, {_OTHERWISE}"
        ) from error


def _remedy(cupy: Any) -> str:
    runtime = cupy.cuda.runtime
    with contextlib.suppress(Exception):
        device = runtime.getDeviceProperties(runtime.getDevice())
        if (
            runtime.runtimeGetVersion() >= _CUDA_13
            and (device["major"], device["minor"]) < _OLDEST_CARD_OF_CUDA_13
        ):
            return "CUDA 13 has dropped this card, so install the extra cuda12 in place of cuda13, in a new environment"
    return _REINSTALL


def on_device_number(number: int) -> Any:
    """A context in which this thread uses that device, counted round those that there are."""
    cupy = require_gpu()
    return cupy.cuda.Device(number % cupy.cuda.runtime.getDeviceCount())


def describe_gpu() -> str:
    try:
        cupy = require_gpu()
    except RuntimeError as error:
        return f"none: {error}"
    device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
    size = f"sm_{device['major']}{device['minor']}, {device['totalGlobalMem'] / 2**30:.0f} GiB"
    return f"{device['name'].decode()} ({size}), through CuPy {cupy.__version__}"
