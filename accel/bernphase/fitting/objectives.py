"""What a fitter makes as good as it can: a distance from a distribution, or the likelihood of observations."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from bernphase.bernstein.nodes import warn_if_defective
from bernphase.distributions.continuous import Continuous
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.metrics.distance import GapMeter

Outcome = TypeVar("Outcome")

#: What a user may ask for. The first is a likelihood for observations, and else the distance in the cdf.
OBJECTIVES = ("auto", "cdf", "likelihood")


class Objective(ABC):
    """A fitter has a method for each kind of objective, and leaves the choice between them to this."""

    #: What the fit is best in, in words.
    aim: str

    def __init__(self, meter: GapMeter, backend: str) -> None:
        self.meter = meter
        self.law = meter.law
        self.backend = backend

    @abstractmethod
    def pursued(self, closest: Callable[[], Outcome], likeliest: Callable[[Sample], Outcome]) -> Outcome:
        """The outcome of the method that suits. `likeliest` gets the positive times, with weights that sum to 1."""

    @abstractmethod
    def loglik(self, fitted: Continuous) -> float | None:
        """The log-likelihood of all the observations, if that is the objective."""


class DistanceObjective(Objective):
    aim = "the least error in the cdf"

    def pursued(self, closest: Callable[[], Outcome], likeliest: Callable[[Sample], Outcome]) -> Outcome:
        return closest()

    def loglik(self, fitted: Continuous) -> None:
        return None


class LikelihoodObjective(Objective):
    aim = "the greatest likelihood"

    def __init__(self, meter: GapMeter, backend: str, sample: Sample, name: str) -> None:
        super().__init__(meter, backend)
        self.sample = sample
        self.points = sample.positive(name)

    def pursued(self, closest: Callable[[], Outcome], likeliest: Callable[[Sample], Outcome]) -> Outcome:
        return likeliest(self.points)

    def loglik(self, fitted: Continuous) -> float:
        return self.sample.loglik(fitted, self.backend)


def objective_for(meter: GapMeter, backend: str, name: str = "target", asked: str = "auto") -> Objective:
    """The objective for the meter's law. `name` is the argument that gave it, for messages."""
    law: Law = meter.law
    if isinstance(law, Sample) and asked != "cdf":
        return LikelihoodObjective(meter, backend, law, name)
    if asked == "likelihood":
        raise ValueError(
            f"a likelihood needs observations, and the target is {law.label}; use objective='cdf'"
        )

    warn_if_defective(law)
    return DistanceObjective(meter, backend)
