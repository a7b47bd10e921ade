"""Compiling and launching the .cu files, and moving arrays to the device and back."""

import functools
import importlib
from collections.abc import Callable, Iterator
from importlib import resources
from typing import Any, TypeVar, cast

import numpy as np

from bernphase_kernels.devices import is_on_device, kept_copy, to_host
from bernphase_kernels.threads import spans

Function = TypeVar("Function", bound=Callable[..., Any])

WARP = 32
#: With fewer threads than this, most of a large device is idle.
FULL_DEVICE = 16_384
#: The limit on a grid's second axis.
MOST_GRID_ROWS = 65_535
#: The flops in one launch. The slowest recent GPUs do them in well under the 2 s at which a display's watchdog ends it.
MOST_FLOPS = 2**36


def cupy() -> Any:
    return importlib.import_module("cupy")


@functools.cache
def _module(library: Any, file: str) -> Any:
    source = resources.files("bernphase_kernels.cuda").joinpath(f"{file}.cu").read_text(encoding="ascii")
    return library.RawModule(code=source, options=("-std=c++17",))


def launch(name: str, grid: tuple[int, ...], threads: int, *arguments: Any) -> None:
    """Run the kernel "file.function". CuPy checks no types, so every scalar becomes an int64 or a double here."""
    if all(grid):  # CuPy would run an empty grid as one block
        file, function = name.split(".")
        _module(cupy(), file).get_function(function)(grid, (threads,), tuple(map(_typed, arguments)))


def _typed(value: Any) -> Any:
    if isinstance(value, int | np.integer | np.bool_):
        return np.int64(value)
    if isinstance(value, float):
        return np.float64(value)
    return value


def blocks(count: int, size: int) -> int:
    return -(-count // size)


def waves(tiles: int, chunks: int) -> Iterator[tuple[int, int, int]]:
    """The diagonals of (tile, chunk): each one's number, first tile and number of tiles."""
    for wave in range(tiles + chunks - 1 if chunks else 0):
        first = max(wave - chunks + 1, 0)
        yield wave, first, min(wave + 1, tiles) - first


def upload(array: Any) -> Any:
    xp = cupy()
    return kept_copy(
        array, (xp, xp.cuda.runtime.getDevice()), lambda: xp.ascontiguousarray(xp.asarray(array))
    )


def rows_of(array: Any, start: int, stop: int) -> Any:
    """These rows, on the device. All of a lasting array is there already."""
    return upload(array if stop - start == len(array) else array[start:stop])


def in_launches(count: int, flops_each: float, most: int = 2**30) -> list[tuple[int, int]]:
    """These items, cut so that no launch takes too long."""
    return spans(count, min(int(MOST_FLOPS // max(flops_each, 1)), most))


def items_that_fit(values_each: int) -> int:
    """How many items of this many doubles fit in half of the device's free memory."""
    library = cupy()
    free = library.cuda.runtime.memGetInfo()[0] + library.get_default_memory_pool().free_bytes()
    if 8 * values_each > free:
        raise MemoryError(
            f"this work needs {8 * values_each / 2**20:,.0f} MiB on the GPU in one piece, and {free / 2**20:,.0f} MiB "
            "is free; use backend='numba'"
        )
    return max(int(free // (16 * max(values_each, 1))), 1)


def place_of(*arrays: Any) -> Any:
    """The module whose arrays the results should be: CuPy if any input is on the device."""
    if any(map(is_on_device, arrays)):
        return cupy()
    return np


def deliver(array: Any, place: Any) -> Any:
    if place is np:
        return array.get()
    return array


def deliver_all(arrays: tuple[Any, ...], place: Any) -> tuple[Any, ...]:
    if place is np:
        return tuple(to_host(*arrays))
    return arrays


def on_device(function: Function) -> Function:
    """Upload the array arguments, and give the results back where those were."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        place = place_of(*arguments)
        result = function(
            *(upload(a) if isinstance(a, np.ndarray) or is_on_device(a) else a for a in arguments)
        )
        if isinstance(result, tuple):
            return deliver_all(result, place)
        return deliver(result, place)

    return cast(Function, run)
