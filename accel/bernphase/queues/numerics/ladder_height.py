"""The ladder height of a PH/PH/1 queue whose two chains are bidiagonal.

Let the arrivals be (α, S) and the service (β, T), with the exits s and t. The wait is the maximum of a random walk with
the steps service − A, with A the time between arrivals. It passes each level in some phase of a service, and η_j is
the chance that it passes 0 in phase j. With M = T + t·η, η is the least solution of η = β·E e^(M·A), which is α·X for
the X of `ladder_step`.

Plain steps slow down as the load nears 1, where roots of mass 1 come close. At the right root, the time a = α·(−S)^(−1)
in the phases of A gives a·X = β·(−T)^(−1), and at those others it does not. So each step adds κ times the
difference. With κ the inverse mean of the descending ladder height, that is Newton's step for the slowest modes. What
is left goes to Anderson's acceleration.
"""

import math

import numpy as np

from bernphase.inputs.notices import warn
from bernphase.markov.chain import Chain
from bernphase.markov.sojourn import SojournSolver
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

_MOST_STEPS = 600
_MEMORY = 40  # the steps that Anderson's acceleration mixes
#: The relative change that ends the search at once; and that per phase which will do, if rounding allows no less.
_CONVERGED = 2e-14
_GOOD_ENOUGH = 1e-14
# A larger relative error gets a warning.
_WORST_QUIET = 1e-5
# A chance of no wait under this has lost digits as a difference. Its slope is taken over the next share of it.
_SMALL_CHANCE = 1e-5
_DIFFERENCE = 0.001
# Chances under this are taken as 0, and directions under the next share of the largest as rounding.
_NEGLIGIBLE = 1e-280
_RANK_ERROR = 1e-14


class Walk:
    """Each of the two times is its entry weights and a chain. Either may have a mass at zero."""

    def __init__(
        self, interarrival: tuple[Floats, Chain], service: tuple[Floats, Chain], kernels: Backend
    ) -> None:
        alpha, arrivals = interarrival
        self._beta, chain = service
        self._kernels = kernels
        self._tables = _table(arrivals), _table(chain)
        self._at_once = max(1 - alpha.sum(), 0)
        self._no_service = max(1 - self._beta.sum(), 0)

        until_arrival = SojournSolver(arrivals, 0.0, kernels)
        self._stays = until_arrival.left(alpha)
        self._later_stays = until_arrival.left(self._stays)
        self._weights = np.array([alpha, self._stays])

        self._sojourn = SojournSolver(chain, 0.0, kernels)
        self._in_service = self._sojourn.left(self._beta)
        self.remaining = self._sojourn.right(np.ones(len(chain)))

    def entry(self, ladder: Floats) -> Floats:
        """Where a response time starts. After a service of no length, that is with the wait."""
        return np.asarray(self._beta + self._no_service * ladder)

    def to_next_arrival(self, entry: Floats, ladder: Floats, stop: float) -> tuple[Floats, Floats, Floats]:
        """entry·E e^(M·A); its integral over A; and X·t."""
        arrivals, service = self._tables
        (after, during), ends = self._kernels.ladder_step(
            arrivals, self._weights, service, entry, ladder, stop
        )
        return after + self._at_once * entry, during, ends

    def _descent(self, ends: Floats) -> float:
        """The mean of the descending ladder height."""
        return float(self._later_stays @ ends + self._no_service * self._stays.sum())

    def chance_of_no_wait(self, ladder: Floats) -> float:
        """1 − Σ η. Where that difference has lost digits, Wald's identity gives it from the walk's drift."""
        stop = float(1 - ladder.sum())
        if stop > _SMALL_CHANCE:
            return stop

        drift = float(self._stays.sum() - self._in_service.sum())

        def by_wald(guess: float) -> float:
            _, _, ends = self.to_next_arrival(self.entry(ladder), ladder, guess)
            return drift / self._descent(ends)

        # One step of Newton's method on stop = by_wald(stop).
        here = by_wald(stop)
        slope = (by_wald(stop * (1 + _DIFFERENCE)) - here) / (_DIFFERENCE * stop)
        return stop + (here - stop) / (1 - slope)

    def _step(self, ladder: Floats) -> tuple[Floats, float]:
        """The next iterate, and the relative residual of the equation itself."""
        after, during, ends = self.to_next_arrival(self.entry(ladder), ladder, 1 - ladder.sum())
        # Two forms of one difference. For each phase, that with the smaller terms loses less to rounding.
        unfinished = 1 - self._no_service - self._stays @ ends
        by_residual = self._sojourn.left(after - ladder + unfinished * ladder)
        is_rare = self._sojourn.left(np.maximum(after, ladder)) < self._in_service
        step = after + np.where(is_rare, by_residual, self._in_service - during) / self._descent(ends)
        return step, self._size(after - ladder, np.maximum(after, ladder))

    def _size(self, change: Floats, ladder: Floats) -> float:
        return float(np.abs(change * self._scales(ladder)).sum())

    def _scales(self, ladder: Floats) -> Floats:
        """A phase counts by its share of the chance to wait, and of the mean wait."""
        remaining = self.remaining / self.remaining.max()
        return np.asarray(
            1 / max(ladder.sum(), _NEGLIGIBLE) + remaining / max(float(ladder @ remaining), _NEGLIGIBLE)
        )

    def ladder_height(self) -> Floats:
        """η, by accelerated steps until they stop gaining."""
        ladder = np.zeros(len(self._beta))
        steps: list[Floats] = []
        changes: list[Floats] = []
        best = ladder
        least = math.inf
        stalled = 0
        good_enough = _GOOD_ENOUGH * (1000 + len(ladder) + self._weights.shape[1])

        for _ in range(_MOST_STEPS):
            step, residual = self._step(ladder)
            if max(np.abs(step).sum(), ladder.sum()) < _NEGLIGIBLE:
                return np.zeros(len(ladder))

            size = max(self._size(step - ladder, np.maximum(step, ladder)), residual)
            if size < least / 2:
                stalled = 0
            else:
                stalled += 1
            if size < least:
                best = ladder
                least = size

            if least <= _CONVERGED or (least <= good_enough and stalled >= 5):
                error = least / (1 - best.sum())
                if error > _WORST_QUIET:
                    warn(
                        f"nearly every job waits, so the queue's results have a relative error of about {error:.0e}"
                    )
                return best

            # Anderson's step: the mix of the last steps whose changes come nearest to cancelling.
            steps = [*steps[-_MEMORY:], step]
            changes = [*changes[-_MEMORY:], step - ladder]
            scaled = np.array(changes) * self._scales(np.maximum(step, ladder))
            mix = np.linalg.lstsq(np.diff(scaled, axis=0).T, scaled[-1], rcond=_RANK_ERROR)[0]
            mixed = np.maximum(step - mix @ np.diff(steps, axis=0), 0)

            # The chances must sum to less than 1. Failing that, take the plain step, or go half the way to a sum of
            # 1.
            if not mixed.sum() < 1:
                steps = []
                changes = []
                mixed = np.maximum(step, 0)
            if not mixed.sum() < 1:
                mixed = ladder + (mixed - ladder) * (1 - ladder.sum()) / (2 * (mixed.sum() - ladder.sum()))

            ladder = mixed

        raise RuntimeError(
            f"the queue's equation did not converge: after {_MOST_STEPS} steps its residual is {least:.1e}; lower the "
            "load, or use chains whose rates are less far apart"
        )


def _table(chain: Chain) -> Floats:
    """A bidiagonal chain as the kernel takes it."""
    assert chain.upper is not None
    return np.array([chain.rates, np.append(chain.upper, 0), chain.exits])
