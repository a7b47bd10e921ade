"""An array that, like CuPy's, never mixes with NumPy's or turns into one unasked."""

from dataclasses import dataclass

import numpy as np

#: The functions that both CuPy and our code have. Anything else is refused.
FUNCTIONS = {
    *(
        "abs",
        "arange",
        "argsort",
        "argwhere",
        "ascontiguousarray",
        "broadcast_to",
        "clip",
        "concatenate",
        "cumprod",
    ),
    *(
        "diff",
        "empty",
        "exp",
        "eye",
        "fill_diagonal",
        "flatnonzero",
        "frexp",
        "full",
        "log",
        "moveaxis",
        "ones",
    ),
    *("einsum", "searchsorted", "sort", "stack", "unique", "where", "zeros"),
}
#: CuPy must ask the device how large these results are. So it must for a mask as an index.
SIZED_BY_VALUES = {"argwhere", "flatnonzero", "unique"}
METHODS = {
    "all",
    "any",
    "argmax",
    "argmin",
    "astype",
    "copy",
    "max",
    "min",
    "ravel",
    "reshape",
    "sum",
    "take",
    "transpose",
}


@dataclass
class Traffic:
    """A launch is one of our kernels or of CuPy's. A sync is a wait for the device. Bytes go either way."""

    launches: int = 0
    syncs: int = 0
    bytes: int = 0

    def download(self, size):
        self.syncs, self.bytes = self.syncs + 1, self.bytes + size


TRAFFIC = Traffic()


def _count(result, *given, sized_by_values=False):
    """A view costs nothing."""
    arrays = [one for one in given if isinstance(one, np.ndarray)]
    if not (isinstance(result, np.ndarray) and any(np.may_share_memory(result, one) for one in arrays)):
        TRAFFIC.launches += 1
    if sized_by_values:
        TRAFFIC.launches += 1
        TRAFFIC.download(4)
    return result


def _parts(index):
    return [
        part for part in (index if isinstance(index, tuple) else (index,)) if isinstance(part, np.ndarray)
    ]


def to_host(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a NumPy array was mixed with device arrays")
    if isinstance(value, list | tuple):
        return type(value)(map(to_host, value))
    return value.memory if isinstance(value, DeviceArray) else value


def to_device(value):
    if isinstance(value, tuple):
        return tuple(map(to_device, value))
    return DeviceArray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def on_device(function):
    def call(*arguments, **options):
        if options.keys() & {"initial", "where"}:
            raise TypeError("CuPy has no `initial` or `where`")
        with np.errstate(all="ignore"):
            result = function(*to_host(arguments), **{key: to_host(value) for key, value in options.items()})
        viewed = () if "out" in options else (getattr(function, "__self__", None), *to_host(arguments))
        result = to_device(_count(result, *viewed, sized_by_values=function.__name__ in SIZED_BY_VALUES))
        if function is np.concatenate:
            result.is_packed = all(part.size == 1 for part in arguments[0])
        return result

    return call


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    #: How many values have been copied to the host, apart from single numbers, be they packed together or not.
    downloaded = 0
    is_packed = False

    def __init__(self, memory):
        self.memory = memory

    def get(self):
        DeviceArray.downloaded += self.memory.size * (self.memory.size > 1 and not self.is_packed)
        return self._read().copy()

    def _read(self):
        TRAFFIC.download(self.memory.nbytes)
        return self.memory

    def tolist(self):
        return self.get().tolist()

    def __getattr__(self, name):
        if name in ("shape", "ndim", "size", "dtype", "nbytes"):
            return getattr(self.memory, name)
        if name in ("real", "imag"):
            return to_device(getattr(self.memory, name))
        if name in METHODS:
            return on_device(getattr(self.memory, name))
        raise AttributeError(name)

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a NumPy array is not allowed; use .get()")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        return on_device(ufunc)(*inputs, **options) if method == "__call__" else NotImplemented

    def __array_function__(self, function, types, arguments, options):
        return (
            on_device(function)(*arguments, **options) if function.__name__ in FUNCTIONS else NotImplemented
        )

    def __getitem__(self, index):
        if parts := _parts(index := to_host(index)):
            _count(None, sized_by_values=any(part.dtype == bool for part in parts))
        return to_device(self.memory[index])

    def __setitem__(self, index, value):
        is_masked = any(part.dtype == bool for part in _parts(to_host(index)))
        _count(None, sized_by_values=is_masked and isinstance(value, DeviceArray))
        self.memory[to_host(index)] = to_host(value)

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __bool__(self):
        return bool(self._read())

    def __int__(self):
        return int(self._read())

    def __float__(self):
        return float(self._read())
