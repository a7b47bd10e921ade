"""Warnings, attributed to the user's line that led to them."""

import inspect
import warnings


class BernphaseWarning(UserWarning):
    """The result is usable, but probably not what was meant."""


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "bernphase":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BernphaseWarning, stacklevel=level)
