"""Which shifts make a bound at one order and rate. A bound only gains from a larger eps, so they have a threshold."""

import bisect
import functools
import math
from collections.abc import Callable

import numpy as np

from bernphase.bernstein.nodes import NodeSamples
from bernphase.distributions.bph import BPH
from bernphase.distributions.continuous import law_on
from bernphase.laws.law import Law
from bernphase.orders.refutation import OrderRefuter
from bernphase.proofs.existence import obstacle
from bernphase.proofs.proof import Decision, decide
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.backends import Backend


class Threshold:
    """`check_bound` for each shift."""

    def __init__(self, law: Law, n: int, rate: float, shifts: Floats, side: str, kernels: Backend) -> None:
        samples = functools.cache(lambda: NodeSamples.take(law, n, rate))

        @functools.cache
        def decision(shift: float) -> Decision:
            approximant = BPH(samples().weights(shift), rate)
            return decide(law_on(approximant, kernels), law, side)

        self._shifts = shifts
        self._decision = decision
        self.holds = _verdicts(law, n, rate, shifts, side, kernels, decision)

    @property
    def proved(self) -> Bools:
        """A failure has its witness. A proof at one shift serves all that are larger."""
        proved = ~self.holds
        sizes = np.abs(self._shifts)
        is_plain = self.holds & (sizes == 0)
        if is_plain.any():
            proved[is_plain] = self._decision(0.0).verdict.proved

        rising = sorted(self._shifts[self.holds & ~is_plain].tolist(), key=abs)
        if rising and not self._decision(rising[0]).verdict.proved:
            rising = rising[
                bisect.bisect_left(rising, True, key=lambda one: self._decision(one).verdict.proved) :
            ]
        return proved | np.isin(self._shifts, rising)


def _verdicts(
    law: Law,
    n: int,
    rate: float,
    shifts: Floats,
    side: str,
    kernels: Backend,
    decision: Callable[[float], Decision],
) -> Bools:
    """Only the least shift that no witness refutes gets a full check."""
    holds = np.zeros(len(shifts), bool)

    # With no shift the mass at zero is kept, which a lower bound leaves out. So that cell stands alone.
    if not shifts.all():
        holds[shifts == 0] = decision(0.0).verdict.holds
    rising = sorted(shifts[shifts != 0].tolist(), key=abs)
    if not rising or obstacle(law, side, rate):
        return holds

    refuters = [OrderRefuter(law, rate, shift, kernels) for shift in rising]
    low = bisect.bisect_left(refuters, True, key=lambda one: one.past_the_ends(n, n) == n)
    high = len(rising)
    witness = _most_biased(law, rate, side)
    checks = 0

    while low < high:
        if 0 < witness < math.inf:
            low = bisect.bisect_left(
                refuters, True, low, high, key=lambda one: not one.worst_near(witness, n)[0]
            )
        if low < high:
            # If witnesses do not find the threshold at once, bisection does.
            if checks < 2:
                k = low
            else:
                k = (low + high) // 2

            checks += 1
            verdict, found = decision(rising[k])
            if verdict.holds:
                high = k
                witness = 0.0
            else:
                low = k + 1
                witness = found[0]

    if low < len(rising):
        holds |= np.abs(shifts) >= abs(rising[low])
    return holds


def _most_biased(law: Law, rate: float, side: str) -> float:
    """A first witness. Order n is off by about g″(z)·z·(1 − z)/2n, with g the sf in z = e^(−rate·x)."""
    z = np.sin(np.linspace(0, math.pi / 2, 514)[1:-1]) ** 2
    x = -np.log(z) / rate
    bias = np.diff(np.diff(law.sf(x)) / np.diff(z)) / (z[2:] - z[:-2]) * (z * (1 - z))[1:-1]
    return float(x[1 + (bias.argmin() if side == "upper" else bias.argmax())])
