"""A stand-in for the part of CuPy that we use. Where CuPy would launch anything, this refuses."""

import contextlib
import ctypes
import functools
import threading
from types import ModuleType, SimpleNamespace

import numpy as np

from emulator.fake_arrays import FUNCTIONS, TRAFFIC, DeviceArray, on_device
from emulator.host_build import build, signatures

TYPES = {"double": np.float64, "whole": np.int64}

# The shim's state is global, as a device's default stream is.
_STREAM = threading.Lock()


class EmulatedFault(BaseException):
    """What a real device would let pass. The product must not take it for one of CuPy's errors."""


class FakeCupy(ModuleType):
    ndarray = DeviceArray
    __version__ = "14.0.0"

    def __init__(self, threads_backward=False, blocks_backward=False, kind="plain", edit=str, free=2**32):
        """`kind` is that of the host's build, or "racing" for a watched one that also looks for races."""
        super().__init__("cupy")
        self.orders = threads_backward, blocks_backward
        self.kind = kind
        self.edit = edit
        self.free = free
        self.busy_threads = 0  # of all watched launches
        self.launches, self.grids = 0, {}  # of our own kernels, and the blocks in the latest launch of each
        for name in FUNCTIONS - {"empty"}:
            setattr(self, name, on_device(getattr(np, name)))
        self.linalg = SimpleNamespace(inv=on_device(np.linalg.inv))
        properties = {"name": b"Host shim", "major": 8, "minor": 0, "totalGlobalMem": free}
        self.cuda = SimpleNamespace(
            runtime=SimpleNamespace(
                getDeviceCount=lambda: 1,
                getDevice=lambda: 0,
                getDeviceProperties=lambda device: properties,
                memGetInfo=lambda: (self.free, free),
                runtimeGetVersion=lambda: 13_000,
            ),
            Device=lambda number: contextlib.nullcontext(),
        )

    def empty(self, shape, dtype=float):
        """NaN or −1, so that an entry that no thread writes is noticed."""
        return DeviceArray(np.full(shape, np.nan if dtype is float else -1, dtype))

    def asarray(self, value):
        if isinstance(value, DeviceArray):
            return value
        if np.asarray(value).nbytes > self.free:
            raise MemoryError("out of device memory")
        TRAFFIC.bytes += np.asarray(value).nbytes
        return DeviceArray(np.array(value))

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0)

    def RawModule(self, *, code, options):
        assert options == ("-std=c++17",)
        source = self.edit(code)
        with _STREAM:
            library = build(source, "watched" if self.kind == "racing" else self.kind)
        return SimpleNamespace(
            get_function=lambda name: functools.partial(self._launch, library, name, signatures(source)[name])
        )

    def _launch(self, library, name, kinds, grid, block, arguments):
        if not all(
            type(sizes) is tuple and all(type(size) is int for size in sizes) for sizes in (grid, block)
        ):
            raise TypeError("grid and block must be tuples of int")
        columns, rows = (*grid, 1)[:2]
        if not (len(grid) <= 2 and 0 < columns < 2**31 and 0 < rows <= 65_535):
            raise ValueError(f"the grid {grid} is empty or over the limit")
        if len(block) != 1 or not 0 < block[0] <= 1024:
            raise ValueError(f"the block {block} is empty or over the limit")
        if len(arguments) != len(kinds):
            raise TypeError(f"{name} takes {len(kinds)} arguments, not {len(arguments)}")
        cells = [_cell(kind, value) for kind, value in zip(kinds, arguments, strict=True)]
        pointers = (ctypes.c_void_p * len(cells))(*map(ctypes.addressof, cells))
        with _STREAM:
            self.launches += 1
            TRAFFIC.launches += 1
            self.grids[name] = columns * rows
            is_watched = self.kind in ("watched", "racing")
            if is_watched:
                ctypes.c_int.in_dll(library, "shim_checks_races").value = self.kind == "racing"

            entry = getattr(library, f"enter_{name}")
            fault = library.shim_launch(entry, pointers, columns, rows, block[0], *self.orders)
            if fault:
                raise EmulatedFault(f"in {name}: {fault.decode()}")
            if is_watched:
                self.busy_threads += ctypes.c_long.in_dll(library, "shim_busy_threads").value


def _cell(kind, value):
    wanted = TYPES[kind.removeprefix("const ").removesuffix("*")]
    if not kind.endswith("*"):
        if type(value) is not wanted:
            raise TypeError(f"a {kind} parameter got a {type(value).__name__}")
        return np.ctypeslib.as_ctypes_type(wanted)(value)
    if value is None:
        return ctypes.c_void_p()
    if not isinstance(value, DeviceArray):
        raise TypeError(f"a {kind} parameter got a {type(value).__name__} from the host")
    if value.dtype != wanted or not value.memory.flags.c_contiguous:
        raise TypeError(f"a {kind} parameter needs a contiguous array of {wanted.__name__}")
    return ctypes.c_void_p(value.memory.ctypes.data)


@functools.cache
def _shared(kind):
    return FakeCupy(kind=kind)


def usual(kind="plain"):
    """One instance for most tests, so that the self-check runs once."""
    return _shared(kind)
