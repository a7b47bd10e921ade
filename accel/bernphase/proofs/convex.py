"""Proves or refutes the increasing convex order, in which E(X − x)⁺ is compared in place of P(X > x).

That stop-loss falls with the slope −sf, so it can stand for a survival function whose density is known to be monotone.
It is tabulated with an absolute error. Where it sinks to that error, the usual order of the tails takes over.
"""

import math

import numpy as np

from bernphase.laws.law import Law, first_reaching, nearly_equal
from bernphase.laws.piecewise import Piecewise
from bernphase.laws.tables import stop_loss_table, survival_table
from bernphase.proofs import ends
from bernphase.proofs.batch import Laws, batch_of
from bernphase.proofs.claim import Claim, larger_and_smaller
from bernphase.proofs.proof import Decision, Stretch, decide_one, ruled_out_by_the_ends, settle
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
        require_finite_mean(law, self.mean)
        self.unit = unit or self.mean or 1.0
        self._table: Piecewise | None = None
        if self.mean:
            self._table = stop_loss_table(table)

        self.scale = law.scale
        self.support = (0.0, law.support[1])
        self.breakpoints = law.breakpoints

        # The table is checked against the mean in closed form.
        miss = 0.0
        exact = law.moment_formula(1)
        if exact is not None:
            miss = abs(self.mean - float(exact))
            self.mean = float(exact)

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
        """The least x at which the curve is at most this level."""
        return float(first_reaching(lambda x: -self.sf(x), np.array([-level]))[0])


def require_finite_mean(law: Law, mean: float) -> None:
    law.require_known_tail("the convex sense")
    if law.defect > LEAST_DEFECT or mean == math.inf:
        raise ValueError(
            f"the convex sense needs a finite mean, and {law.label} has none; use the usual sense"
        )


def decide_claim(approximant: Law, target: Law, claim: Claim) -> Decision:
    """Whether the approximant bounds the target as claimed, in either sense."""
    side = claim.side
    slack = claim.slack
    start, end = claim.x_range
    if claim.sense == "usual":
        return decide_one(approximant, target, side, start, end, slack)

    wanted = StopLoss(target)
    ours = StopLoss(approximant, wanted.unit)
    larger, smaller = larger_and_smaller(side, batch_of(approximant), Laws.of(target))
    top, bottom = larger_and_smaller(side, ours, wanted)
    cells = np.zeros(1, np.int64)
    unit = np.array([target.scale])

    # Only the tails can rule the convex order out. The heads say nothing of it.
    ruled_out = ruled_out_by_the_ends(larger, smaller, math.inf, end, slack)

    first = np.array([start])
    last = ends.close_tails(Laws.of(top), Laws.of(bottom), cells, unit, slack)
    is_closed = not math.isnan(last[0])
    if not start and nearly_equal(top.mean, bottom.mean):
        # With equal means, the difference is the integral of that of the cdfs from 0.
        first = np.minimum(np.nan_to_num(ends.close_heads(smaller, larger, cells, unit)), end)

    # Where the stop-loss is too faint to compare, the usual order of the tails implies it.
    failures: tuple[float, ...] = ()
    faint = top.falls_to(FAINT)
    if math.isnan(ruled_out[0]) and not (slack and is_closed) and faint < np.fmin(end, last[0]):
        tails, failures = decide_one(approximant, target, side, faint, math.inf)
        if tails.holds and tails.proved:
            last[0] = faint
    if math.isnan(last[0]) and end < math.inf:
        last[0] = end

    stretch = Stretch(side, start, end, slack, first, last, ruled_out, "stop-loss")
    verdict, witnesses = settle(Laws.of(ours), Laws.of(wanted), stretch).of(0)
    return Decision(verdict, witnesses or failures)
