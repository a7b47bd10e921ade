"""What an approximate solver provides, and the warnings for values that it does not resolve.

A *range* is three rows: the low end of a 95% range, the value, and the high end.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs.notices import counted, warn
from bernphase_kernels.arrays import Bools, Floats

#: A value is resolved if its range reaches no further from it than this share.
RESOLVED = 0.2
#: The mean wait is sought within this many times `tol`.
PRECISION_PER_TOL = 5


class Approximation(ABC):
    """A solver whose values come with ranges."""

    enclosure: float | None = None

    #: How far the mean wait may be off, as a share of it.
    error: float

    @property
    @abstractmethod
    def remark(self) -> str:
        """What a user should know of the answer."""

    @abstractmethod
    def blocked_range(self) -> Floats: ...

    @abstractmethod
    def abandoned_range(self) -> Floats: ...

    @abstractmethod
    def length_masses(self, k: Floats) -> Floats:
        """The range of P(N = k), at whole numbers from 0."""

    @abstractmethod
    def length_tails(self, k: Floats) -> Floats:
        """The range of P(N > k)."""

    @abstractmethod
    def waiting_time(self, t: Floats) -> Floats:
        """The range of P(W > t)."""

    @abstractmethod
    def response_time(self, t: Floats) -> Floats:
        """The range of P(W + service > t)."""

    def response_time_sf(self, t: Floats) -> Floats:
        _, values, _ = self.response_time(t)
        return np.asarray(values)


def percent_upward(share: float) -> str:
    """With two digits."""
    if not share:
        return "0%"
    digit = 10.0 ** (np.floor(np.log10(share)) - 1)
    return f"{100 * np.ceil(share / digit) * digit:.3g}%"


def is_resolved(rows: Floats) -> Bools:
    low, values, high = rows
    return np.asarray(np.maximum(values - low, high - values) <= RESOLVED * values)


def warn_if_unresolved(rows: Floats, name: Callable[[int], str]) -> None:
    """One warning for all the columns whose range is wide. `name` says what a column is."""
    low, values, high = rows
    places = np.flatnonzero(~is_resolved(rows))
    if not places.size:
        return

    first = int(places[0])
    others = f", nor {counted(len(places) - 1, 'other')}" if len(places) > 1 else ""
    warn(
        f"the approximate answer does not resolve {name(first)}{others}: it gives {values[first]:.2g}, and the truth "
        f"may lie anywhere from {low[first]:.2g} to {high[first]:.2g}. A smaller tol may help"
    )


def warn_of_quantiles(tail: Callable[[Floats], Floats], times: Floats, q: ArrayLike) -> None:
    """A quantile is resolved if the tail is surely over its level a little earlier, and under it a little later."""
    times = np.ravel(times)
    levels = 1 - np.ravel(np.asarray(q, float))
    earlier, _, _ = tail(times * (1 - RESOLVED))
    low, _, high = tail(times)
    _, _, later = tail(times * (1 + RESOLVED))

    # Near the share that does not wait, a quantile is nearly 0, and its level is what is known well.
    is_time_close = ((earlier >= levels) | (times == 0)) & (later <= levels)
    is_level_close = (high - low <= RESOLVED * levels) & (high <= (1 + RESOLVED) * levels)
    is_open = ~(is_time_close | is_level_close) & (levels > 0)
    if is_open.any():
        warn(
            f"the approximate answer does not resolve the quantile at q = {1 - levels[is_open].max():.15g}; the true "
            "one may be much longer. A smaller tol may help"
        )
