"""Words for users: warnings, attributed to the line that led to them, and counts."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_HELD: ContextVar[list[str] | None] = ContextVar("held back", default=None)


class BernphaseWarning(UserWarning):
    """The result is usable, but probably not what was meant.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", bp.BernphaseWarning)  # to stop at each one
    """


def warn(message: str) -> None:
    """Warn at the first line outside bernphase, however deep the call."""
    held = _HELD.get()
    if held is not None:
        held.append(message)
        return

    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "bernphase":
        frame = frame.f_back
        level += 1

    warnings.warn(message, BernphaseWarning, stacklevel=level)


@contextlib.contextmanager
def held_back() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, in place of giving them.

    `warnings.catch_warnings` changes state that all threads share, and two of them at once can lose every later
    warning.
    """
    messages: list[str] = []
    token = _HELD.set(messages)
    try:
        yield messages
    finally:
        _HELD.reset(token)


def one_line(text: str) -> str:
    """Users' text with line breaks and terminal controls made visible, so that it stays text."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 phase" or "1,200 phases"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"
