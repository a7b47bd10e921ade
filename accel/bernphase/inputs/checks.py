"""Checks of arrays that may be on a GPU, where each answer costs a wait."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from bernphase_kernels.devices import is_on_device, to_host

# The checks that wait for the next transfer: whether each has failed, and its message.
_PUT_OFF: ContextVar[list[tuple[Any, Callable[[], str]]] | None] = ContextVar("checks", default=None)


@contextlib.contextmanager
def checked_together() -> Iterator[None]:
    """Within this, checks on a device are put off until the next call of `numbers`, or the end."""
    token = _PUT_OFF.set([])
    try:
        yield
        numbers()
    finally:
        _PUT_OFF.reset(token)


def forbid(faults: Any, message: Callable[[], str]) -> None:
    """Raise the message if any entry of `faults` is true, now or with the checks that are put off."""
    waiting = _PUT_OFF.get()
    if is_on_device(faults) and waiting is not None:
        waiting.append((faults.any(), message))
    elif faults.any():
        raise ValueError(message())


def numbers(*scalars: Any) -> list[float]:
    """The scalars as floats. The checks that were put off come in the same transfer."""
    waiting = _PUT_OFF.get() or []
    checks = list(waiting)
    waiting.clear()

    faults = [fault for fault, _ in checks]
    values = [float(value) for value in to_host(*scalars, *faults)]

    for has_failed, (_, message) in zip(values[len(scalars) :], checks, strict=True):
        if has_failed:
            raise ValueError(message())
    return values[: len(scalars)]
