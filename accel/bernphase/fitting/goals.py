"""What `fit` holds a chain against, and what it says of the outcome."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from bernphase.distributions.continuous import law_on
from bernphase.fitting.fitters import FitRequest, OfferedChain
from bernphase.inputs.notices import warn
from bernphase.laws.law import Law
from bernphase.laws.piecewise import Piecewise
from bernphase.laws.tables import survival_table

# Errors that a step or a spike holds up differ little, and say nothing of the fit elsewhere.
_STEP_SLACK = 1.2
# Chains within this factor in the second distance count as equal, and the smallest wins.
_SECOND_SLACK = 1.05


@dataclass
class MeasuredChain:
    """A fitter's chain, with its distances. Each is measured only when it is needed."""

    goal: "Goal"
    offer: OfferedChain
    method: str

    @cached_property
    def law(self) -> Law:
        return law_on(self.offer.chain, self.goal.meter.kernels)

    @cached_property
    def _survival(self) -> Piecewise:
        return survival_table(self.law).body

    def distance(self, metric: str) -> float:
        return self.goal.meter.measure_table(self._survival, metric)

    @cached_property
    def cdf_error(self) -> float:
        return self.goal.cdf_error(self)

    @cached_property
    def stop_loss(self) -> float:
        """The stop-loss distance, or 0 if the target's mean is unknown or infinite."""
        meter = self.goal.meter
        if meter.law.unknown_moments or not math.isfinite(meter.mean):
            return 0.0
        return self.distance("stop_loss")

    @cached_property
    def lost_moments(self) -> int:
        return max(self.goal.moments.count - self.goal.moments.held_by(self.offer.chain), 0)

    @cached_property
    def miss(self) -> float:
        """What is held against the tolerance. Each moment that is lost counts more than any error in the cdf."""
        return self.goal.overall_miss(self) + self.lost_moments


class Goal:
    """Both the cdf and the stop-loss must come within `tol`."""

    def __init__(self, request: FitRequest) -> None:
        self.meter = request.objective.meter
        self.moments = request.moments
        self.tol = request.tol
        self.aim = f"tol = {request.tol:g}"

    def cdf_error(self, trial: MeasuredChain) -> float:
        return trial.distance("cdf_max")

    def miss(self, trial: MeasuredChain) -> float:
        # No chain follows a defective cdf to infinity, so only the offer's own points count.
        if trial.offer.miss > self.tol or self.meter.law.defect > self.tol:
            return trial.offer.miss
        return max(trial.cdf_error, trial.stop_loss)

    def overall_miss(self, trial: MeasuredChain) -> float:
        """With whatever else the goal asks for, on the scale of `tol`."""
        return self.miss(trial)

    def is_met(self, trial: MeasuredChain) -> bool:
        """The last word on a chain. `miss` may rest on a quick estimate that is too large."""
        return self.miss(trial) <= self.tol or max(trial.cdf_error, trial.stop_loss) <= self.tol

    def second_miss(self, trial: MeasuredChain) -> float:
        return trial.stop_loss or trial.miss

    def refined(
        self, best: MeasuredChain, at: Callable[[int], MeasuredChain], orders: range
    ) -> MeasuredChain:
        """The first trial that meets the goal, or one of the higher orders if that is plainly better."""
        return best

    def closest(self, trials: list[MeasuredChain]) -> MeasuredChain:
        """Of those that miss by about the least, the first that is about the best in a second distance."""
        fewest_lost = min(one.lost_moments for one in trials)
        trials = [one for one in trials if one.lost_moments == fewest_lost]

        least_miss = min(one.miss for one in trials)
        near = [one for one in trials if one.miss <= _STEP_SLACK * least_miss]

        seconds = [self.second_miss(one) for one in near]
        good_enough = _SECOND_SLACK * min(seconds)
        return next(one for one, second in zip(near, seconds, strict=True) if second <= good_enough)

    def verdict(self, best: MeasuredChain) -> str:
        """How the chain fares against the goal, in words. A miss gives a warning too."""
        if self.is_met(best):
            verdict = f"the fewest found that come within {self.aim}"
            if self.meter.law.defect > self.tol and self.meter.law.horizon == math.inf:
                verdict += ", apart from the mass at infinity"
            return verdict

        verdict = f"the best found, with an error of {best.cdf_error:.3g} that misses {self.aim}"
        harm = f"; the fit's probabilities may be off by {best.cdf_error:.2g}"
        if best.stop_loss:
            if best.stop_loss > best.cdf_error or best.cdf_error <= self.tol:
                verdict = (
                    f"the best found, with a stop-loss error of {best.stop_loss:.3g} that misses {self.aim}"
                )
            harm += f", and P(wait > t) in a queue built on it by {best.stop_loss:.2g} times load/(1 - load)"

        warn(f"{best.offer.what}: {verdict}{harm}. Steps, corners, peaks and far tails need very many phases")
        return verdict
