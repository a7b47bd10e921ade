"""What `fit` holds a chain against, for a distribution and for data, and what it says of the outcome."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bernphase.fitting.fitters import Offer, Problem
from bernphase.inputs.notices import warn
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.laws.piecewise import Piecewise
from bernphase.laws.tables import survival_table
from bernphase_kernels.arrays import Floats

#: The mean of Kolmogorov's distance between N draws and their own law, times √N.
_NOISE = 0.87
_INCOMPLETE_NOISE = 0.75  # the same with no moment kept, and no stop-loss to meet

# Errors that a step or a spike holds up differ little, and say nothing of the fit elsewhere.
_STEP_SLACK = 1.2
_WORST_QUIET_TIE = 0.2
_LARGE_SAMPLE = 100_000  # distinct values, from which a stop-loss costs more than a fit


@dataclass
class Trial:
    """A fitter's offer, with its distances. Each is measured only when it is needed."""

    goal: "Goal"
    offer: Offer
    method: str

    @cached_property
    def law(self) -> Law:
        return self.offer.chain._law_on(self.goal.meter.kernels)

    @cached_property
    def _survival(self) -> Piecewise:
        return survival_table(self.law).body

    def distance(self, metric: str) -> float:
        return self.goal.meter.measure_table(self._survival, metric)

    @cached_property
    def cdf_error(self) -> float:
        law = self.goal.meter.law
        if isinstance(law, Sample) and not law.is_complete:
            return self.goal.meter.cdf_error(self.offer.chain)
        return self.distance("cdf_max")

    @cached_property
    def stop_loss(self) -> float:
        law = self.goal.meter.law
        is_known = not (isinstance(law, Sample) and law.unknown_moments) and math.isfinite(
            self.goal.meter.mean
        )
        if is_known:
            return self.distance("stop_loss")
        return 0.0

    @cached_property
    def lost_moments(self) -> int:
        return max(self.goal.moments.count - self.goal.moments.held_by(self.offer.chain), 0)

    @cached_property
    def miss(self) -> float:
        """What is held against the tolerance. Each moment that is lost counts more than any error in the cdf."""
        return self.goal.miss(self) + self.lost_moments


class Goal:
    """Both distances within `tol`."""

    def __init__(self, problem: Problem) -> None:
        self.meter = problem.meter
        self.moments = problem.moments
        self.tol = problem.tol
        self.aim = f"tol = {problem.tol:g}"

    def miss(self, trial: Trial) -> float:
        # No chain follows a defective cdf to infinity, so only the offer's own points count.
        if trial.offer.miss > self.tol or self.meter.law.defect > self.tol:
            return trial.offer.miss
        return max(trial.cdf_error, trial.stop_loss)

    def second_miss(self, trial: Trial) -> float:
        return trial.stop_loss or trial.miss

    def refined(self, best: Trial, at: Callable[[int], Trial], orders: range) -> Trial:
        """The first trial that meets the goal, or one of the higher orders if that is plainly better."""
        return best

    def closest(self, trials: list[Trial]) -> Trial:
        """Of those that miss by about the least, the first that is about the best in a second distance."""
        trials = [one for one in trials if one.lost_moments == min(other.lost_moments for other in trials)]
        near = [one for one in trials if one.miss <= _STEP_SLACK * min(other.miss for other in trials)]
        seconds = [self.second_miss(one) for one in near]
        return next(one for one, second in zip(near, seconds, strict=True) if second <= 1.05 * min(seconds))

    def verdict(self, best: Trial) -> str:
        """In words, with a warning for a miss."""
        if self.miss(best) <= self.tol:
            apart = (
                ", apart from the mass at infinity"
                if self.meter.law.defect > self.tol and not isinstance(self.meter.law, Sample)
                else ""
            )
            return f"the fewest found that come within {self.aim}{apart}"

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

    def __init__(self, problem: Problem, law: Sample) -> None:
        super().__init__(problem)
        self._sample = law
        noise = sampling_noise(law)
        if noise > self.tol:
            self.tol = noise
            self.aim = f"the sampling noise of {law.label}, about {noise:.2g}"

        self._stop_loss_tol = max(problem.tol, self._stop_loss_noise((problem.points or law).binned(200)))
        if len(law.x) <= 4000:
            self._risers = law.x
        else:
            self._risers = np.unique(law.quantiles((np.arange(4000) + 0.5) / 4000))

    def _stop_loss_noise(self, points: Sample) -> float:
        """From the spread of (X − x)⁺ that the kept moments leave, as Kolmogorov's comes from that of a step, 1/2.

        Each residual is that of leaving its observation out, or a lone outlier would explain itself. A few
        distinct values may leave none at all, so a twentieth of the whole spread always counts.
        """
        x = points.x / self.meter.mean
        roots = np.sqrt(points.weights)[:, None]
        law = self._sample
        kept = np.linalg.qr(roots * np.vander(x / x.max(), self.moments.count + 1))[0]
        excesses = roots * np.maximum(x[:, None] - np.append(0, x), 0)
        freedom = 1 - np.square(kept).sum(axis=1) / np.maximum(points.weights * law.count * (1 - law.atom), 1)
        whole = excesses - roots * (roots.T @ excesses)
        left = np.maximum(np.abs(excesses - kept @ (kept.T @ excesses)), np.abs(whole) / 20)
        left = np.minimum(left / np.maximum(freedom, 1e-6)[:, None], np.abs(whole))
        spread = np.linalg.norm(left, axis=0).max()
        gaps = np.diff(law.x, prepend=0)
        ties = ((law.weights - 1) * np.minimum(gaps, np.append(gaps[1:], math.inf))).max() / law.count
        return float(2 * spread * sampling_noise(law) + ties / (4 * self.meter.mean))

    def miss(self, trial: Trial) -> float:
        """Ties may be rounding, so the cdf may pass anywhere through the riser of a step."""
        law = self._sample
        x = self._risers
        at = trial.law.cdf(x)
        beyond = float(np.maximum(law.cdf(np.nextafter(x, -1)) - at, at - law.cdf(x)).max())
        if beyond > self.tol and len(law.x) > _LARGE_SAMPLE:
            return beyond
        return max(beyond, trial.stop_loss * self.tol / self._stop_loss_tol)

    def second_miss(self, trial: Trial) -> float:
        return trial.distance("cdf_d1")

    def verdict(self, best: Trial) -> str:
        verdict = super().verdict(best)
        if self.miss(best) > self.tol or best.cdf_error <= self.tol:
            return verdict
        if best.cdf_error > max(2 * self.tol, _WORST_QUIET_TIE):
            warn(
                f"so much of the data is tied that the cdf is off by {best.cdf_error:.2g} at a step, and says little "
                "about the shape; use fit_adph for counts, or fit_cf1 with an order of your choice"
            )

        return f"{verdict}, apart from the steps of ties"


class PercentileGoal(Goal):
    """Each percentile within `tol` in the cdf, and a far one within 10·tol of its own tail."""

    def __init__(self, problem: Problem, law: Sample) -> None:
        super().__init__(problem)
        self._x = law.known_points(10_000)
        self._sf = law.sf(self._x)
        self._sizes = np.minimum(10 * np.minimum(self._sf, 1 - self._sf), 1)
        self._sizes[self._sizes < 1e-12] = 1  # no chain ends at a largest value, or waits for a least

    def miss(self, trial: Trial) -> float:
        return float((np.abs(trial.law.sf(self._x) - self._sf) / self._sizes).max())


class IncompleteGoal(Goal):
    """The cdf within `tol` of the estimate, or as many ends by each time as the fit expects, but for sampling noise.

    An end that was not seen counts by its chance under the fit. So times at which few were watched, and at which the
    estimate is wild, count for little.
    """

    def __init__(self, problem: Problem, law: Sample) -> None:
        super().__init__(problem)
        self._sample = law
        self._t = law.known_points(200)
        self.aim = f"the sampling noise or {self.aim}"
        self._points = (problem.points or law).binned(1000)
        is_seen = law.until == law.x
        totals = np.append(0, law.weights[is_seen].cumsum()) / law.count

        #: Ties may be rounding, so those at a time may count as before it or not.
        self._seen = [totals[np.searchsorted(law.x[is_seen], self._t, side)] for side in ("left", "right")]
        rest = law.x[~is_seen], law.until[~is_seen], law.weights[~is_seen] / law.count
        self._rest = Sample(*rest, law.entries, law.entry_weights / law.count).binned(600)

    def miss(self, trial: Trial) -> float:
        rest = self._rest
        t = self._t
        late = self._rest.entry_weights
        sf = trial.law.sf(t)

        def ended(start: Floats, end: Floats) -> Floats:
            first = trial.law.sf(start)[:, None]
            last = trial.law.sf(end)[:, None]
            return np.clip((first - sf) / np.maximum(first - last, 1e-300), 0, 1)

        likely = ended(rest.x, rest.until)
        expected = ended(rest.entries, rest.entries + math.inf)
        on_time = max(1 - late.sum(), 0)
        excess = rest.weights @ likely - late @ expected - on_time * (1 - sf)
        variance = self._seen[1] + rest.weights @ likely**2 - late @ expected**2 - on_time * (1 - sf) ** 2
        noise = _INCOMPLETE_NOISE * 2 * math.sqrt(max(variance.max(), 1e-300) / self._sample.count)
        miss = float(np.maximum(self._seen[0] + excess, -self._seen[1] - excess).max())

        # The distance to the estimate is slow to find, and cannot be small if this is large.
        if miss <= noise or miss > 3 * self.tol:
            return self.tol * miss / noise
        return min(self.tol * miss / noise, trial.cdf_error)

    def second_miss(self, trial: Trial) -> float:
        return trial.miss

    def refined(self, best: Trial, at: Callable[[int], Trial], orders: range) -> Trial:
        """By Akaike's criterion, which also hears the few ends at times when few were watched."""
        for n in orders:
            if best.cdf_error <= self.tol:
                break
            trial = at(n)
            gain = self._points.loglik(trial.offer.chain, "auto") - self._points.loglik(
                best.offer.chain, "auto"
            )
            if gain * self._sample.count * (1 - self._sample.atom) <= 2 or trial.miss > self.tol:
                break
            best = trial

        return best


def goal_for(problem: Problem) -> Goal:
    law = problem.meter.law
    if not isinstance(law, Sample):
        return Goal(problem)
    return (DataGoal if law.is_complete else PercentileGoal if law.is_exact else IncompleteGoal)(problem, law)


def sampling_noise(law: Sample) -> float:
    return _NOISE / math.sqrt(law.count)
