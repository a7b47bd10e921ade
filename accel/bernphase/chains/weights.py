"""The weights alpha with which a chain is entered: checking them, and drawing from them."""

import threading

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.tolerances import HUGE, TYPED_SLACK
from bernphase_kernels.arrays import Floats, Ints

LEAST_ATOM = 1e-13  # a smaller shortfall is rounding, and as a mass at zero would bury the left tail


def checked_weights(alpha: ArrayLike) -> tuple[Floats, float]:
    """A read-only copy of alpha, and the mass at zero that it leaves."""
    weights = arguments.vector(alpha, "alpha") + 0.0
    if weights.min() < 0:
        raise ValueError(
            f"alpha[{weights.argmin()}] = {weights.min():g} is negative; weights are probabilities"
        )

    total = float(np.minimum(weights, HUGE).sum())
    if total > 1 + TYPED_SLACK:
        raise ValueError(f"alpha sums to {total:.12g}, which is more than 1; divide it by its sum")

    weights.flags.writeable = False
    if 1 - total > LEAST_ATOM:
        return weights, 1 - total
    return weights, 0.0


def first_entered(alpha: Floats) -> int:
    """The index of the first phase that has weight, or of the last phase if none has."""
    if alpha[0]:
        return 0
    return min(int(np.append(alpha > 0, True).argmax()), len(alpha) - 1)


class EntrySampler:
    """Draws how many phases are skipped, in O(1) by the alias method. Skipping all n is the mass at zero."""

    def __init__(self, alpha: Floats, atom: float) -> None:
        from scipy.stats.sampling import DiscreteAliasUrn

        chances = np.append(alpha, atom)
        # Leave out impossible entries, which rounding in the alias table could bring to life.
        self._possible = np.flatnonzero(chances)
        self._urn = DiscreteAliasUrn(chances[self._possible])
        self._lock = threading.Lock()

    def draw(self, count: int, rng: np.random.Generator | np.random.RandomState) -> Ints:
        with self._lock:  # the urn holds on to the generator while it draws
            drawn: Ints = self._possible[self._urn.rvs(count, random_state=rng)]
        return drawn
