"""What `fit` holds a chain against, for a distribution and for data, and what it says of the outcome."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bernphase.distributions.continuous import law_on
from bernphase.fitting.fitters import FitRequest, OfferedChain
from bernphase.fitting.objectives import LikelihoodObjective
from bernphase.inputs.notices import warn
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.laws.piecewise import Piecewise
from bernphase.laws.tables import survival_table
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

#: The mean of Kolmogorov's distance between N draws and their own law, times √N.
_NOISE = 0.87
_INCOMPLETE_NOISE = 0.75  # the same with no moment kept, and no stop-loss to meet

# Errors that a step or a spike holds up differ little, and say nothing of the fit elsewhere.
_STEP_SLACK = 1.2
_WORST_QUIET_TIE = 0.2
_LARGE_SAMPLE = 100_000  # distinct values, from which a stop-loss costs more than a fit
# Chains within this factor in the second distance count as equal, and the smallest wins.
_SECOND_SLACK = 1.05
# A larger sample is compared at so many of its quantiles.
_MOST_RISERS = 4000
# An observation that alone fixes a moment has no freedom left, and this keeps its residual finite.
_LEAST_FREEDOM = 1e-6
# A percentile this near to 0 or 100 is one of those.
_ROUNDED_SHARE = 1e-12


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
        return self.goal.miss(self) + self.lost_moments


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
        if self.miss(best) <= self.tol:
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


class DataGoal(Goal):
    """Neither distance is chased below its sampling noise, or below what rounding the data to its ties would cause."""

    def __init__(self, request: FitRequest, law: Sample, points: Sample) -> None:
        super().__init__(request)
        self._sample = law
        noise = sampling_noise(law)
        if noise > self.tol:
            self.tol = noise
            self.aim = f"the sampling noise of {law.label}, about {noise:.2g}"

        self._stop_loss_tol = max(request.tol, self._stop_loss_noise(points.binned(200)))
        if len(law.x) <= _MOST_RISERS:
            self._risers = law.x
        else:
            self._risers = np.unique(law.quantiles((np.arange(_MOST_RISERS) + 0.5) / _MOST_RISERS))

    def _stop_loss_noise(self, points: Sample) -> float:
        """The noise follows the spread of (X − x)⁺ that the kept moments leave, as Kolmogorov's follows that of a step.

        Each residual is that of leaving its observation out, or a lone outlier would explain itself. A few
        distinct values may leave none at all, so a twentieth of the whole spread always counts.
        """
        x = points.x / self.meter.mean
        roots = np.sqrt(points.weights)[:, None]
        law = self._sample

        # The powers of x that are kept, made orthonormal, and the excess over each x, as columns.
        kept, _ = np.linalg.qr(roots * np.vander(x / x.max(), self.moments.count + 1))
        excesses = roots * np.maximum(x[:, None] - np.append(0, x), 0)

        # Each excess about its mean, and what the kept moments leave of that.
        whole = excesses - roots * (roots.T @ excesses)
        left = np.maximum(np.abs(excesses - kept @ (kept.T @ excesses)), np.abs(whole) / 20)
        freedom = 1 - np.square(kept).sum(axis=1) / np.maximum(points.weights * law.count * (1 - law.atom), 1)
        left = np.minimum(left / np.maximum(freedom, _LEAST_FREEDOM)[:, None], np.abs(whole))
        spread = np.linalg.norm(left, axis=0).max()

        # Tied values may have been rounded from anywhere up to their nearest neighbour.
        spacings = np.diff(law.x, prepend=0)
        to_neighbour = np.minimum(spacings, np.append(spacings[1:], math.inf))
        ties = ((law.weights - 1) * to_neighbour).max() / law.count
        return float(2 * spread * sampling_noise(law) + ties / (4 * self.meter.mean))

    def miss(self, trial: MeasuredChain) -> float:
        """Ties may be rounding, so the cdf may pass anywhere through the riser of a step."""
        law = self._sample
        x = self._risers
        at = trial.law.cdf(x)
        beyond = float(np.maximum(law.cdf(np.nextafter(x, -1)) - at, at - law.cdf(x)).max())
        if beyond > self.tol and len(law.x) > _LARGE_SAMPLE:
            return beyond
        return max(beyond, trial.stop_loss * self.tol / self._stop_loss_tol)

    def second_miss(self, trial: MeasuredChain) -> float:
        return trial.distance("cdf_d1")

    def verdict(self, best: MeasuredChain) -> str:
        verdict = super().verdict(best)
        if self.miss(best) > self.tol or best.cdf_error <= self.tol:
            return verdict
        if best.cdf_error > max(2 * self.tol, _WORST_QUIET_TIE):
            warn(
                f"so much of the data is tied that the cdf is off by {best.cdf_error:.2g} at a step, and says little "
                "about the shape; use fit_adph for counts, or fit_cf1 with an order of your choice"
            )

        return f"{verdict}, apart from the steps of ties"


class _EstimateGoal(Goal):
    """A goal for data whose cdf is known only at some points."""

    def cdf_error(self, trial: MeasuredChain) -> float:
        return self.meter.cdf_error(trial.offer.chain)


class PercentileGoal(_EstimateGoal):
    """Each percentile must come within `tol` in the cdf, and a far one within 10·tol of its own tail."""

    def __init__(self, request: FitRequest, law: Sample) -> None:
        super().__init__(request)
        self._x = law.known_points(10_000)
        self._sf = law.sf(self._x)
        self._sizes = np.minimum(10 * np.minimum(self._sf, 1 - self._sf), 1)
        self._sizes[self._sizes < _ROUNDED_SHARE] = (
            1  # no chain ends at a largest value, or waits for a least
        )

    def miss(self, trial: MeasuredChain) -> float:
        return float((np.abs(trial.law.sf(self._x) - self._sf) / self._sizes).max())


class IncompleteGoal(_EstimateGoal):
    """The cdf must be within `tol` of the estimate, or the fit must expect the ends that were seen, but for noise.

    An end that was not seen counts by its chance under the fit. So times at which few were watched, and at which the
    estimate is wild, count for little.
    """

    def __init__(self, request: FitRequest, law: Sample, points: Sample) -> None:
        super().__init__(request)
        self._sample = law
        self._t = law.known_points(200)
        self.aim = f"the sampling noise or {self.aim}"
        self._points = points.binned(1000)

        # The share seen to end by each time. Ties may be rounding, so those at a time may count as before it or not.
        is_seen = law.until == law.x
        totals = np.append(0, law.weights[is_seen].cumsum()) / law.count
        self._seen_before = totals[np.searchsorted(law.x[is_seen], self._t, "left")]
        self._seen_by = totals[np.searchsorted(law.x[is_seen], self._t, "right")]

        rest = law.x[~is_seen], law.until[~is_seen], law.weights[~is_seen] / law.count
        self._rest = Sample(*rest, law.entries, law.entry_weights / law.count).binned(600)

    def miss(self, trial: MeasuredChain) -> float:
        rest = self._rest
        t = self._t
        late = self._rest.entry_weights
        sf = trial.law.sf(t)

        def ended(start: Floats, end: Floats) -> Floats:
            """The chance of having ended by each t, for a time that ends in (start, end]."""
            first = trial.law.sf(start)[:, None]
            last = trial.law.sf(end)[:, None]
            return np.clip((first - sf) / np.maximum(first - last, TINY), 0, 1)

        # The ends that came, as far as they are known, less those that the fit expects of the entries.
        likely = ended(rest.x, rest.until)
        expected = ended(rest.entries, rest.entries + math.inf)
        on_time = max(1 - late.sum(), 0)
        excess = rest.weights @ likely - late @ expected - on_time * (1 - sf)
        variance = self._seen_by + rest.weights @ likely**2 - late @ expected**2 - on_time * (1 - sf) ** 2
        noise = _INCOMPLETE_NOISE * 2 * math.sqrt(max(variance.max(), TINY) / self._sample.count)
        miss = float(np.maximum(self._seen_before + excess, -self._seen_by - excess).max())

        # The distance to the estimate is slow to find, and cannot be small if this is large.
        if miss <= noise or miss > 3 * self.tol:
            return self.tol * miss / noise
        return min(self.tol * miss / noise, trial.cdf_error)

    def second_miss(self, trial: MeasuredChain) -> float:
        return trial.miss

    def refined(
        self, best: MeasuredChain, at: Callable[[int], MeasuredChain], orders: range
    ) -> MeasuredChain:
        """More phases, while Akaike's criterion favours them. It also hears the few ends at times when few were
        watched.
        """
        for n in orders:
            if best.cdf_error <= self.tol:
                break
            trial = at(n)
            gain = self._points.loglik(trial.offer.chain, "auto") - self._points.loglik(
                best.offer.chain, "auto"
            )
            whole_gain = gain * self._sample.count * (1 - self._sample.atom)

            # A phase has two parameters, and each must gain 1.
            if whole_gain <= 2 or trial.miss > self.tol:
                break
            best = trial

        return best


def goal_for(request: FitRequest) -> Goal:
    objective = request.objective
    if not isinstance(objective, LikelihoodObjective):
        return Goal(request)

    sample = objective.sample
    if sample.is_complete:
        return DataGoal(request, sample, objective.points)
    if sample.is_exact:
        return PercentileGoal(request, sample)
    return IncompleteGoal(request, sample, objective.points)


def sampling_noise(law: Sample) -> float:
    return _NOISE / math.sqrt(law.count)
