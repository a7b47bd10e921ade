"""An array that, like CuPy's, never mixes with NumPy's or turns into one unasked."""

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
    *("empty", "exp", "eye", "fill_diagonal", "flatnonzero", "frexp", "full", "log", "moveaxis", "ones"),
    *("searchsorted", "unique", "where", "zeros"),
}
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
            return to_device(
                function(*to_host(arguments), **{key: to_host(value) for key, value in options.items()})
            )

    return call


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    #: How many values have been copied to the host.
    downloaded = 0

    def __init__(self, memory):
        self.memory = memory

    def get(self):
        DeviceArray.downloaded += self.memory.size
        return self.memory.copy()

    def tolist(self):
        return self.get().tolist()

    def __getattr__(self, name):
        if name in ("shape", "ndim", "size", "dtype"):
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
        return to_device(self.memory[to_host(index)])

    def __setitem__(self, index, value):
        self.memory[to_host(index)] = to_host(value)

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __bool__(self):
        return bool(self.memory)

    def __int__(self):
        return int(self.memory)

    def __float__(self):
        return float(self.memory)
