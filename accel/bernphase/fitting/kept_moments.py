"""The moments that a fit keeps, and the words for those that it does not."""

import math

import numpy as np

from bernphase.distributions.conventions import Distribution
from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.target_conditions import TargetConditions
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted, warn
from bernphase.laws.law import Law
from bernphase.tolerances import KEPT_MOMENT
from bernphase_kernels.arrays import Floats

MOST_KEPT_MOMENTS = 5
_FARTHEST = 1e25  # in medians: a moment that is carried by longer times lies beyond the slowest phase
# What a chain of a given order may miss by without a word.
_MEAN_SLACK = 0.01
_SCV_SLACK = 0.1


class KeptMoments:
    """Of the first `asked` raw moments, `count` are finite and within the reach of `most` phases.

    `scv` is that of the positive times, and no chain of under `least_order` phases has those moments.
    """

    def __init__(self, law: Law, asked: object, most: int) -> None:
        self.asked = arguments.whole_number(asked, "keep_moments", 0, MOST_KEPT_MOMENTS)
        self._law = law
        self._most = most
        self._unknown = law.unknown_moments
        self._finite: list[float] = []
        if not self._unknown:
            self._finite = self._moments(max(self.asked, 2))

        # The moments of the positive times, from the 0th.
        raw = [1, *self._scaled(law.scale, len(self._finite)).tolist()]
        self.scv = math.inf
        if len(raw) > 2 and raw[1]:
            self.scv = max(raw[2] / raw[1] / raw[1] - 1, 0)

        # No chain of n phases has an SCV under 1/n. An Erlang's may be rounded to just under that.
        self._needed = 1
        if self.scv < 1:
            self._needed = math.ceil(1 / (self.scv + KEPT_MOMENT / 10))

        within_reach = 0
        while within_reach + 1 < len(raw) and raw[within_reach + 1] < _FARTHEST * raw[within_reach]:
            within_reach += 1
        self.count = min(self.asked, within_reach)
        if self.is_too_regular:
            self.count = min(self.count, 1)

        self.least_order = self._needed if self.count > 1 else 1

    def _moments(self, count: int) -> list[float]:
        """The target's finite raw moments, in units of its median."""
        found = TargetConditions(self._law, "auto").moments(count)
        return [math.prod([1 / self._law.scale] * k, start=value) for k, value in enumerate(found, 1)]

    def _scaled(self, unit: float, count: int) -> Floats:
        """The raw moments of the positive times, in this unit."""
        ratio = self._law.scale / unit
        mass = 1 - self._law.atom or 1
        return np.array(
            [math.prod([ratio] * k, start=m / mass) for k, m in enumerate(self._finite[:count], 1)], float
        )

    def in_units(self, unit: float) -> Floats:
        """The moments to keep, of the positive times and in this unit."""
        return self._scaled(unit, self.count)

    @property
    def is_constant(self) -> bool:
        return self.scv < KEPT_MOMENT

    @property
    def is_too_regular(self) -> bool:
        return self._needed > self._most

    def _ratio(self, chain: PhaseType, k: int) -> float:
        """The chain's moment k over the target's. The unit is the chain's mean, as the median may be far from it."""
        unit = chain.mean() or self._law.scale
        ours = float(chain.scaled(1 / unit).moment(k))
        return math.prod([unit / self._law.scale] * k, start=ours / self._finite[k - 1])

    def held_by(self, chain: PhaseType) -> int:
        """How many of the moments that were asked for the chain has, from the first on."""
        count = min(self.asked, len(self._finite))
        for k in range(1, count + 1):
            if not abs(self._ratio(chain, k) - 1) < KEPT_MOMENT:
                return k - 1
        return count

    def in_words(self, chain: PhaseType) -> str:
        """A clause on what the chain keeps, to follow its description."""
        if self._unknown:
            if self.asked:
                return f", with no moment kept, as {self._unknown}"
            return tail_in_words(self._law)

        held = self.held_by(chain)
        if held > 2:
            return f", with {held} moments kept"
        return ("", ", with the mean kept", ", with the mean and SCV kept")[held]

    def warn_of_the_rest(self, chain: PhaseType) -> None:
        """Says what a model built on the chain will get wrong."""
        law = self._law
        lost = self.held_by(chain) + 1
        if self._unknown:
            self._warn_of_guesses(chain)
        elif self.is_constant:
            apart = " apart from its zeros" if law.atom else ""
            warn(
                f"the target ({law.label}) is a constant{apart}, which no chain can be. "
                "An Erlang comes nearest, and with "
                f"{counted(self._most, 'phase')} its SCV is {1 / self._most:.3g} and not 0: a model built on it "
                f"varies where the truth does not, and its M/G/1 mean wait is {self._ratio(chain, 2) - 1:.2%} too long"
            )
        elif lost <= self.asked:
            kept = {1: "no moment is", 2: "only the mean is"}.get(
                lost, f"only the first {lost - 1} moments are"
            )
            warn(f"{self._cause(lost)}, so {kept} kept; {self._harm(lost, chain)}")

    def _warn_of_guesses(self, chain: PhaseType) -> None:
        law = self._law
        if not self.asked:
            return

        if "beyond" in self._unknown:
            warn(
                f"{self._unknown}, so no moment is kept; the fit's mean, and that of any model built on it, rest on "
                "a guess at the tail"
            )
        if law.start:
            early = float(chain.cdf(law.start))
            if early > _MEAN_SLACK:
                warn(
                    f"nobody was watched before {law.start:g}, so the {early:.0%} that the fit puts there is a guess"
                )

    def _cause(self, k: int) -> str:
        """Why moment k is lost."""
        name = {1: "mean", 2: "variance"}.get(k, f"moment {k}")
        law = self._law
        if k > len(self._finite):
            return f"the target ({law.label}) has an infinite {name}"
        if k == 2 and self.is_too_regular:
            return (
                f"an SCV of {self.scv:.4g} needs {self._needed:,} phases, more than the {self._most} allowed"
            )

        return f"no chain of up to {counted(self._most, 'phase')} was found with the target's {name}"

    def _harm(self, k: int, chain: PhaseType) -> str:
        """What a queue gets wrong for the loss of moment k."""
        if k > 2:
            return f"in a queue built on the fit, moment {k - 1} of the wait is wrong"
        if k <= len(self._finite):
            off = self._ratio(chain, k) - 1
            what = "the load of a queue" if k == 1 else "the mean wait of an M/G/1 queue"
            return f"{what} built on the fit is {abs(off):.2%} too {'high' if off > 0 else 'low'}"
        if k == 2:
            return "a queue built on the fit has a finite mean wait, where the true one is infinite"

        return "only the cdf is followed, and a queue built on the fit may look stable, though the true one never is"


def tail_in_words(law: Law) -> str:
    if law.horizon < math.inf:
        return f"; nothing is known beyond {law.horizon:g}, so the tail is a guess"
    return ""


def warn_if_moments_are_off(chain: Distribution, wanted: tuple[float, ...], remedy: str) -> None:
    """Warn if a chain whose order was given misses the target's mean or SCV, with which `wanted` starts."""
    mean, scv = wanted[:2]
    our_mean = chain.mean()
    our_scv = chain.scv()
    if math.isnan(mean) or not mean:
        return

    is_mean_close = abs(our_mean / mean - 1) <= _MEAN_SLACK
    is_scv_close = abs(our_scv - scv) <= _SCV_SLACK * scv < math.inf
    if is_mean_close and is_scv_close:
        return

    theirs = "an infinite mean"
    if mean < math.inf:
        theirs = f"{mean:.4g} and {scv:.4g}"
    warn(
        f"the chain has the mean {our_mean:.4g} and the SCV {our_scv:.4g}, where the target has {theirs}, so the "
        f"means of a model built on it will be off; {remedy}"
    )
