"""Words for users: warnings, attributed to the line that led to them, and counts."""

import inspect
import warnings


class BernphaseWarning(UserWarning):
    """The result is usable, but probably not what was meant.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", bp.BernphaseWarning)  # to stop at each one
    """


def warn(message: str) -> None:
    """Warn at the first line outside bernphase, however deep the call."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "bernphase":
        frame = frame.f_back
        level += 1

    warnings.warn(message, BernphaseWarning, stacklevel=level)


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 phase" or "1,200 phases"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"
