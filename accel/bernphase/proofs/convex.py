"""Proves or refutes the increasing convex order, in which E(X − x)⁺ is compared in place of P(X > x).

That stop-loss falls with the slope −sf, so it can stand for a survival function whose density is known to be monotone.
It is tabulated with an absolute error. Where it sinks to that error, the usual order of the tails takes over.
"""

import math

import numpy as np

from bernphase.expolynomials.polynomials import context
from bernphase.laws.law import Law, first_reaching, nearly_equal
from bernphase.laws.tables import stop_loss_table, survival_table
from bernphase.proofs import ends
from bernphase.proofs.claim import Claim
from bernphase.proofs.proof import Decision, Stretch, decide, ruled_out_by_the_ends, settle
from bernphase.tolerances import LEAST_DEFECT, SUM_ERROR
from bernphase_kernels.arrays import Floats

#: The share of the target's mean under which the larger stop-loss is left to the tails.
FAINT = 1e-9


class StopLoss(Law):
    """E(X − x)⁺ over the unit, which is the law's own mean by default."""

    median = 0.0  # so it is all compared as a survival function

    def __init__(self, law: Law, unit: float | None = None) -> None:
        table = survival_table(law)
        self._law = law
        self.label = law.label
        self.mean = table.integral()
        exact = _exact_mean(law)
        require_finite_mean(law, self.mean)
        self.unit = unit or self.mean or 1.0
        if self.mean:
            self._table = stop_loss_table(table)
        else:
            self._table = None

        self.scale = law.scale
        self.support = (0.0, law.support[1])
        self.breakpoints = law.breakpoints

        # The table is checked against the mean in closed form.
        if exact is None:
            miss = 0.0
            self.mean = self.mean
        else:
            miss = abs(self.mean - exact)
            self.mean = exact

        self.sf_noise = ((SUM_ERROR + 100 * law.error_growth) * self.mean + 10 * miss) / self.unit
        if law.steps() is None and not law.has_density_range:
            self.unproved = law.unproved or f"the stop-loss of {law.label} is a numerical integral"

    def sf(self, x: Floats) -> Floats:
        if self._table:
            values = self._table.at(x) / self.unit
        else:
            values = np.zeros(len(x))
        return np.where(x < self.support[1], np.maximum(values, 0), 0)

    def cdf(self, x: Floats) -> Floats:
        return 1 - self.sf(x)

    def density_range(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        return self._law.sf(np.nextafter(right, left)) / self.unit, self._law.sf(left) / self.unit

    def falls_to(self, level: float) -> float:
        return float(first_reaching(lambda x: -self.sf(x), np.array([-level]))[0])


def require_finite_mean(law: Law, mean: float) -> None:
    law.require_known_tail("the convex sense")
    if law.defect > LEAST_DEFECT or mean == math.inf:
        raise ValueError(
            f"the convex sense needs a finite mean, and {law.label} has none; use the usual sense"
        )


def _exact_mean(law: Law) -> float | None:
    if hasattr(law, "raw_moment"):
        mean = law.raw_moment(1)
    else:
        mean = law.precise_moment(context(40), 1)
    if mean is None:
        return None
    return float(mean)


def decide_claim(approximant: Law, target: Law, claim: Claim) -> Decision:
    side = claim.side
    slack = claim.slack
    (start, end) = claim.x_range
    if claim.sense == "usual":
        return decide(approximant, target, side, start, end, slack)

    wanted = StopLoss(target)
    ours = StopLoss(approximant, wanted.unit)
    step = 1 if side == "upper" else -1
    (larger, smaller) = (approximant, target)[::step]
    (top, bottom) = (ours, wanted)[::step]
    if slack:
        ruled_out = None
    else:
        ruled_out = ruled_out_by_the_ends(larger, smaller, side, math.inf, end)

    first = start
    last = ends.close_tail(top, bottom, target.scale, slack)
    if not start and nearly_equal(top.mean, bottom.mean):
        # With equal means, the difference is the integral of that of the cdfs from 0.
        first = min(ends.close_head(smaller, larger, target.scale) or 0, end)

    failures: tuple[float, ...] = ()
    faint = top.falls_to(FAINT)
    if not ruled_out and not (slack and last) and faint < min(end, last or math.inf):
        tails, failures = decide(approximant, target, side, faint, math.inf)
        if tails.holds and tails.proved:
            last = faint
    if last is None and end < math.inf:
        last = end

    verdict, found = settle(
        ours, wanted, Stretch(side, start, end, slack, first, last, "stop-loss"), ruled_out
    )
    return verdict, found or failures
