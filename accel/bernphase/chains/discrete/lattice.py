"""The pmf, cdf and sf of a discrete chain in series, at whole numbers of steps."""

import math

import numpy as np

from bernphase.chains.weights import first_entered
from bernphase.laws.law import DEEP, quiet_log
from bernphase.summation import remaining_sum, running_sum
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import Backend
from bernphase_kernels.threads import spans

# A table takes 8 bytes for each step, and time for each phase in each step.
MAX_STEPS = 50_000_000
_MAX_WORK = 1e12

# So few steps are quicker taken than pruned.
_SURE_STEPS = 1000

# Short chains leap to later steps by matrix powers.
_FEW_PHASES = 200
_MANY_STEPS = 2**22
# Above this, a probability's logarithm is taken from its complement.
_NEAR_ONE = 0.6
# A level that a cdf meets exactly must not be missed by this much rounding.
_LEVEL_ROUNDING = 1e-13


def require_affordable(n: int, steps: float) -> int:
    if steps > MAX_STEPS or min(n, steps) * steps > _MAX_WORK:
        raise ValueError(past_the_limits(n, steps))
    return int(steps)


def past_the_limits(n: int, steps: float) -> str:
    return (
        f"{steps:.3g} steps of {n:,} phases are past the limits of {MAX_STEPS:,} steps and 1e12 phases × steps; "
        "use a coarser time step"
    )


class DiscreteCurves:
    """The curves of one chain. `name` is "pmf", "cdf" or "sf", and k holds whole numbers from 0 to inf, as floats."""

    def __init__(self, alpha: Floats, atom: float, p: Floats, kernels: Backend) -> None:
        first = first_entered(alpha)
        self._alpha = alpha[first:]
        self._atom = atom
        self._p = p[first:]
        self._kernels = kernels

    @property
    def horizon(self) -> float:
        """By Chernoff's bound at z = 1/(1 − min(p)/2), all that is left after this step underflows."""
        s = self._p.min() / 2
        return float(np.ceil((750 - np.log1p(-s / self._p).sum()) / -math.log1p(-s)))

    def _leaps(self, k: Floats) -> Bools:
        return (k > _MANY_STEPS) & (len(self._p) <= _FEW_PHASES)

    def values(self, name: str, k: Floats) -> Floats:
        last = k.max(initial=0)
        if last <= min(max(_SURE_STEPS, 10 * len(self._p)), 100_000):
            return np.asarray(np.minimum(self.table(name, last)[k.astype(int)], 1))

        result: Floats = np.full(len(k), float(name == "cdf"))
        live = k <= self.horizon
        near = live & ~self._leaps(k)
        far = live & self._leaps(k)
        result[near] = self.table(name, k[near].max(initial=0))[k[near].astype(int)]
        if far.any():
            result[far] = np.exp(self._leap(name, k[far]))

        return np.minimum(result, 1)

    def table(self, name: str, last: float) -> Floats:
        """The curve at steps 0..last. A phase further than that from the exit cannot yet matter."""
        steps = require_affordable(len(self._p), last)
        out_of_reach = max(len(self._p) - max(steps, 1), 0)
        (pmf,), (left,) = self._kernels.adph_pmf(
            self._alpha[None, out_of_reach:], self._p[None, out_of_reach:], steps
        )
        if name == "sf":
            return remaining_sum(np.append(pmf, left + self._alpha[:out_of_reach].sum()))

        masses = np.concatenate(([self._atom], pmf))
        if name == "pmf":
            return masses
        return running_sum(masses)

    def logs(self, name: str, k: Floats) -> Floats:
        """The curve's logarithms, however small."""
        values = self.values(name, k)
        logs = quiet_log(values)

        if name != "pmf":
            large = values > _NEAR_ONE
            if large.any():
                complement = "sf" if name == "cdf" else "cdf"
                logs[large] = np.log1p(-self.values(complement, k[large])) + 0.0

        # Values that have underflowed are found again in logarithms. Before the shortest path ends, 0 is exact.
        deep = (values < DEEP) & np.isfinite(k)
        if name != "sf":
            shortest_path = len(self._p) - np.flatnonzero(np.append(1, self._alpha))[-1] + 1
            deep &= k >= shortest_path

        far = deep & self._leaps(k)
        if far.any():
            logs[far] = self._leap(name, k[far])

        near = deep & ~far
        if near.any():
            steps = require_affordable(len(self._p), k[near].max())
            log_pmf, log_state = self._kernels.adph_log_pmf(self._alpha, self._p, steps)
            table = np.append(quiet_log(np.array(self._atom)), log_pmf)
            if name == "sf":
                from_the_end = np.append(np.logaddexp.reduce(log_state), log_pmf[::-1])
                table = np.logaddexp.accumulate(from_the_end)[::-1]
            elif name == "cdf":
                table = np.logaddexp.accumulate(table)
            logs[near] = table[k[near].astype(int)]

        return logs

    def _leap(self, name: str, k: Floats) -> Floats:
        """Logarithms from the binary powers of the transition matrix, whose diagonal is set exactly."""
        n = len(self._p)
        with np.errstate(divide="ignore"):
            stays = np.append(np.log1p(-self._p), 0)
            matrix = np.log(np.diag(self._p, 1))
            x = np.tile(np.log(np.append(self._alpha, self._atom)), (len(k), 1))

        # The pmf at k is the flow out of the last phase at k − 1.
        digits = k - (name == "pmf")
        while digits.any():
            np.fill_diagonal(matrix, stays)
            due = np.flatnonzero(np.fmod(digits, 2))
            for start, stop in spans(len(due), 2**22 // matrix.size):
                x[due[start:stop]] = np.logaddexp.reduce(x[due[start:stop], :, None] + matrix, axis=1)
            with np.errstate(over="ignore"):
                matrix = np.logaddexp.reduce(matrix[:, :, None] + matrix, axis=1)
                stays = 2 * stays
            digits = np.floor(digits / 2)

        if name == "sf":
            return np.asarray(np.logaddexp.reduce(x[:, :n], axis=1))
        if name == "cdf":
            return np.asarray(x[:, n])
        return np.asarray(x[:, n - 1] + math.log(self._p[-1]))

    def first_step(self, below: Floats, above: Floats, guess: float) -> Floats:
        """The least k with cdf ≥ below and sf ≤ above, judged by the smaller. `above` must be positive."""
        left = below <= 0.5
        below = below * (1 - _LEVEL_ROUNDING)
        above = above * (1 + _LEVEL_ROUNDING)

        last = math.ceil(guess) + 1.0
        while self.values("sf", np.array([last]))[0] > above.min(initial=0.5):
            last *= 2

        if not self._leaps(np.array([last]))[0]:
            rising = self.table("cdf", last)
            falling = self.table("sf", last)
            steps = np.where(left, np.searchsorted(rising, below), np.searchsorted(-falling, -above))
            return steps.astype(float)

        # Too many steps for a table: bisect.
        low = np.full(len(below), -1.0)
        high = np.full(len(below), last)
        for _ in range(math.ceil(math.log2(last)) + 1):
            middle = np.ceil((low + high) / 2)
            reached = np.where(left, self.values("cdf", middle) >= below, self.values("sf", middle) <= above)
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)

        return high
