"""Resampling the observations behind a fit, and the ranges that follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs.notices import held_back
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase_kernels.arrays import Floats
from bernphase_kernels.threads import run_tasks

# The share of the resamples that lie beyond each end of a range.
_TAIL = 0.025


@dataclass(frozen=True)
class Bootstrap:
    """Observations, and what refits a chain to a resample of them."""

    sample: Sample
    refit: Callable[[Sample], Any]

    @classmethod
    def of(cls, law: Law, refit: Callable[[Sample], Any]) -> "Bootstrap | None":
        if isinstance(law, Sample):
            return cls(law, refit)
        return None

    def chains(self, count: int, rng: np.random.Generator) -> list[Any]:
        """Each resample has a random stream of its own, so the threads change nothing."""
        draw = self.sample.resampler()

        def one(stream: np.random.Generator) -> Any:
            with held_back():
                return self.refit(draw(stream))

        return list(run_tasks(one, rng.spawn(count)))


def sampling_range(answers: Sequence[ArrayLike]) -> Floats:
    """The ends of the 95% range of each column, from a row of answers for each resample.

    One more draw falls with equal chances into the gaps of the sorted answers. So the ends are those of rank
    0.025·(count + 1) from either side, rounded outward.
    """
    ranked = np.sort(np.asarray(answers, float), axis=0)
    outside = max(int(_TAIL * (len(ranked) + 1)) - 1, 0)
    return ranked[[outside, -1 - outside]]
