"""Compiling and caching Numba functions."""

import _thread
import contextlib
import functools
import hashlib
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event, registry

Function = TypeVar("Function", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, and the Numba kernels exist only as compiled code; unset it, or step through the "
        "NumPy back end with backend='numpy' or BERNPHASE_BACKEND=numpy"
    )

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_TYPES = {"f": numba.float64, "i": numba.int64, "w": numba.int32, "b": numba.boolean}
# A lost Ctrl-C is sent again after this long, by when the callback has returned.
_RESEND_SECONDS = 0.05

#: For each kernel that has been defined: a function that compiles it, or loads it from the cache, and returns it.
COMPILERS: list[Callable[[], Any]] = []


def helper(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def kernel(signature: str, allocates: bool = True) -> Callable[[Function], Function]:
    """Compile an entry point on first use, for one signature: a second can poison Numba's cache.

    Each word of `signature` is f (float64), i (int64), w (int32) or b (bool). An array adds its number of
    dimensions, and "!" if the kernel writes to it. A kernel returns a number or nothing: to hand an array
    back, Numba runs Python code in which a waiting Ctrl-C would turn into a SystemError.

    A kernel that `allocates` no array is spared Numba's counting of references, which is slow in a helper's inner loop.
    """

    def decorate(function: Function) -> Function:
        @functools.cache
        def compiled() -> Any:
            dispatcher = _compile(
                function, tuple(map(_parse_type, signature.split())), _OPTIONS | {"_nrt": allocates}
            )
            result = dispatcher.nopython_signatures[0].return_type
            if not isinstance(result, numba.types.Number | numba.types.Boolean | numba.types.NoneType):
                raise TypeError(f"the kernel {function.__name__} returns {result}; fill an argument instead")
            return dispatcher

        COMPILERS.append(compiled)
        return cast(Function, lambda *arguments: compiled()(*arguments))

    return decorate


def _compile(function: Callable[..., Any], types: tuple[Any, ...], options: dict[str, Any]) -> Any:
    function.__qualname__ = f"{function.__name__}_{_cache_name()}"
    try:
        with _compiling("later runs will find them cached"):
            return numba.njit(types, cache=True, **options)(function)
    except (RuntimeError, OSError):  # no writable cache folder, or a full one
        with _compiling("they cannot be cached, so set NUMBA_CACHE_DIR to a writable folder"):
            return numba.njit(types, **options)(function)


@contextlib.contextmanager
def _compiling(outlook: str) -> Iterator[None]:
    with event.install_listener("numba:compile", _Announcer(outlook)), _interruptible():
        yield


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """A Ctrl-C that lands in one of LLVM's callbacks cannot be raised there, so it is sent again."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    report = sys.unraisablehook

    def send_again(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(_RESEND_SECONDS, _thread.interrupt_main).start()
        else:
            report(lost)

    sys.unraisablehook = send_again
    try:
        yield
    finally:
        sys.unraisablehook = report


def _parse_type(word: str) -> Any:
    if len(word) == 1:
        return _TYPES[word]
    return numba.types.Array(_TYPES[word[0]], int(word[1]), "C", readonly=not word.endswith("!"))


@functools.cache
def _cache_name() -> str:
    """A digest of all the sources and of the processor.

    Numba misses edits to callees in other files. And two processors that fill one cache file at once, as the nodes
    of a cluster may, could each get the other's code.
    """
    here = Path(__file__).parent
    sources = sorted([*here.glob("*.py"), *here.parent.glob("*.py")])
    processor = repr(registry.cpu_target.target_context.codegen().magic_tuple()).encode()
    return hashlib.sha256(b"".join([processor, *(path.read_bytes() for path in sources)])).hexdigest()[:12]


class _Announcer(event.Listener):  # type: ignore[misc]
    """Numba calls this only when it really compiles, and not when it loads from its cache."""

    def __init__(self, outlook: str) -> None:
        self._outlook = outlook

    def on_start(self, _: Any) -> None:
        _announce(self._outlook)

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def _announce(outlook: str) -> None:
    logging.getLogger("bernphase").info("compiling kernels for this machine; %s", outlook)
