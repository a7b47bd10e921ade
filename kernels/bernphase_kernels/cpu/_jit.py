"""Compiling and caching Numba functions."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_TYPES = {"f": numba.float64, "i": numba.int64, "b": numba.boolean}


def helper(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def kernel(signature: str) -> Callable[[Function], Function]:
    """Compile an entry point on first use, for one signature: a second can poison Numba's cache.

    Each word of `signature` is f (float64), i (int64) or b (bool). An array adds its number of
    dimensions, and "!" if the kernel writes to it.
    """

    def decorate(function: Function) -> Function:
        @functools.cache
        def compiled() -> Any:
            types = tuple(map(_parse_type, signature.split()))
            # Numba misses edits to callees in other files, so the cache's name follows all the sources.
            function.__qualname__ = f"{function.__name__}_{_source_digest()}"
            try:
                return numba.njit(types, cache=True, **_OPTIONS)(function)
            except RuntimeError:  # no writable cache folder
                return numba.njit(types, **_OPTIONS)(function)

        return cast(Function, lambda *arguments: compiled()(*arguments))

    return decorate


def _parse_type(word: str) -> Any:
    if len(word) == 1:
        return _TYPES[word]
    return numba.types.Array(_TYPES[word[0]], int(word[1]), "C", readonly=not word.endswith("!"))


@functools.cache
def _source_digest() -> str:
    here = Path(__file__).parent
    sources = sorted([*here.glob("*.py"), *here.parent.glob("*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
