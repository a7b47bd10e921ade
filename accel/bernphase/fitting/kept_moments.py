"""The moments that a fit keeps, and the words for those that it does not."""

import math

import numpy as np

from bernphase.distributions.conventions import Distribution
from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.target_conditions import TargetConditions
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted, warn
from bernphase.laws.empirical.sample import Sample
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
        if isinstance(law, Sample):
            self._unknown = law.unknown_moments
        else:
            self._unknown = ""
        if self._unknown:
            self._finite = []
        else:
            self._finite = self._moments(max(self.asked, 2))

        first = [1, *self._scaled(law.scale, len(self._finite)).tolist()]
        if len(first) > 2 and first[1]:
            self.scv = max(first[2] / first[1] / first[1] - 1, 0)
        else:
            self.scv = math.inf

        # An Erlang's SCV may be rounded to just under 1/n.
        if self.scv < 1:
            self._needed = math.ceil(1 / (self.scv + KEPT_MOMENT / 10))
        else:
            self._needed = 1

        near = next(
            (k - 1 for k in range(1, len(first)) if not first[k] < _FARTHEST * first[k - 1]), len(first) - 1
        )
        self.count = min(self.asked, near, 1 if self._needed > most else near)
        if self.count > 1:
            self.least_order = self._needed
        else:
            self.least_order = 1

    def _moments(self, count: int) -> list[float]:
        """In units of the median."""
        found = TargetConditions(self._law, "auto").moments(count)
        return [math.prod([1 / self._law.scale] * k, start=value) for k, value in enumerate(found, 1)]

    def _scaled(self, unit: float, count: int) -> Floats:
        ratio = self._law.scale / unit
        mass = 1 - self._law.atom or 1
        return np.array(
            [math.prod([ratio] * k, start=m / mass) for k, m in enumerate(self._finite[:count], 1)], float
        )

    def in_units(self, unit: float) -> Floats:
        """Those to keep, of the positive times."""
        return self._scaled(unit, self.count)

    @property
    def is_constant(self) -> bool:
        return self.scv < KEPT_MOMENT

    @property
    def is_too_regular(self) -> bool:
        return self._needed > self._most

    def _ratio(self, chain: PhaseType, k: int) -> float:
        return float(chain.scaled(1 / self._law.scale).moment(k) / self._finite[k - 1])

    def held_by(self, chain: PhaseType) -> int:
        count = min(self.asked, len(self._finite))
        return next((k for k in range(count) if not abs(self._ratio(chain, k + 1) - 1) < KEPT_MOMENT), count)

    def in_words(self, chain: PhaseType) -> str:
        if self._unknown:
            if self.asked:
                return f", with no moment kept, as {self._unknown}"
            return tail_in_words(self._law)
        held = self.held_by(chain)
        return ["", ", with the mean kept", ", with the mean and SCV kept", f", with {held} moments kept"][
            min(held, 3)
        ]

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
            kept = ["no moment is", "only the mean is", f"only the first {lost - 1} moments are"][
                min(lost - 1, 2)
            ]
            warn(f"{self._cause(lost)}, so {kept} kept; {self._harm(lost, chain)}")

    def _warn_of_guesses(self, chain: PhaseType) -> None:
        law = self._law
        assert isinstance(law, Sample)
        if self.asked and "beyond" in self._unknown:
            warn(
                f"{self._unknown}, so no moment is kept; the fit's mean, and that of any model built on it, rest on "
                "a guess at the tail"
            )
        if self.asked and law.start and (early := float(chain.cdf(law.start))) > _MEAN_SLACK:
            warn(
                f"nobody was watched before {law.start:g}, so the {early:.0%} that the fit puts there is a guess"
            )

    def _cause(self, k: int) -> str:
        name = ["mean", "variance", f"moment {k}"][min(k - 1, 2)]
        law = self._law
        if k > len(self._finite):
            return f"the target ({law.label}) has an infinite {name}"
        if k == 2 and self.is_too_regular:
            return (
                f"an SCV of {self.scv:.4g} needs {self._needed:,} phases, more than the {self._most} allowed"
            )

        return f"no chain of up to {counted(self._most, 'phase')} was found with the target's {name}"

    def _harm(self, k: int, chain: PhaseType) -> str:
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
    """For a chain whose order was given. `wanted` starts with the target's mean and SCV."""
    (mean, scv) = wanted[:2]
    ours = (chain.mean(), chain.scv())
    if math.isnan(mean) or not mean:
        return

    is_close = abs(ours[0] / mean - 1) <= _MEAN_SLACK and abs(ours[1] - scv) <= _SCV_SLACK * scv < math.inf
    if not is_close:
        if mean < math.inf:
            theirs = f"{mean:.4g} and {scv:.4g}"
        else:
            theirs = "an infinite mean"
        warn(
            f"the chain has the mean {ours[0]:.4g} and the SCV {ours[1]:.4g}, where the target has {theirs}, so the "
            f"means of a model built on it will be off; {remedy}"
        )
