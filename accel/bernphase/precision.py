"""Arithmetic in many digits, through mpmath contexts of our own."""

import functools
import math
import threading
from typing import Any, TypeAlias

#: An mpmath context, and one of its real or complex numbers.
Context: TypeAlias = Any
Precise: TypeAlias = Any

# Closed forms may cancel half of these digits, and still leave the 60 that a fit to many moments needs.
_FORMULA_DIGITS = 120


def context(digits: float) -> Context:
    """A context of our own, so that neither the user's precision nor another thread's is touched."""
    import mpmath

    mp = mpmath.MPContext()
    mp.dps = math.ceil(digits)
    return mp


def formula_context() -> Context:
    """The context in which closed forms are evaluated."""
    return _context_of_thread(threading.get_ident())


@functools.lru_cache(maxsize=8)
def _context_of_thread(thread: int) -> Context:
    """Each thread keeps one, as a new context takes longer than a small fit."""
    return context(_FORMULA_DIGITS)
