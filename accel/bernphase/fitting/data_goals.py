"""What `fit` holds a chain against where the target is data."""

import math
from collections.abc import Callable

import numpy as np

from bernphase.fitting.fitters import FitRequest
from bernphase.fitting.goals import Goal, MeasuredChain
from bernphase.fitting.objectives import LikelihoodObjective
from bernphase.fitting.surprise import Surprise
from bernphase.inputs.notices import warn
from bernphase.laws.empirical.sample import Sample
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

#: The mean of Kolmogorov's distance between N draws and their own law, times √N.
_NOISE = 0.87
_INCOMPLETE_NOISE = 0.75  # the same with no moment kept, and no stop-loss to meet

_WORST_QUIET_TIE = 0.2
_LARGE_SAMPLE = 100_000  # distinct values, from which a stop-loss costs more than a fit
# A larger sample is compared at so many of its quantiles.
_MOST_RISERS = 4000
# An observation that alone fixes a moment has no freedom left, and this keeps its residual finite.
_LEAST_FREEDOM = 1e-6
# A percentile this near to 0 or 100 is one of those.
_ROUNDED_SHARE = 1e-12
# A far percentile may be off by this many times `tol`, as a share of its tail or of its time.
_FAR_TOLERANCE = 10
# Two percentiles nearly tie if their times are within this ratio, and the tail falls faster than this power between.
_NEAR_TIE = 1.1
_STEEPEST_POWER = 30

# A gain in the log-likelihood is much if it is at least this in all, and this for each end that was seen.
_MUCH = 6.0
_MUCH_PER_END = 0.004
# By Akaike's criterion, a phase has two parameters, and each must gain 1.
_GAIN_PER_PHASE = 2
# So many more phases are tried, in turn, while much may be gained.
_LOOK_AHEAD = (1, 2, 4, 8)


class _SampleGoal(Goal):
    """A goal for observations, which also takes more phases while they gain much likelihood."""

    def __init__(self, request: FitRequest, law: Sample, points: Sample) -> None:
        super().__init__(request)
        self._sample = law
        self._points = points.binned(1000)
        self._positive_count = law.size * (1 - law.atom)
        ends = self._positive_count * points.weights[~points.censored].sum()
        self._much = max(_MUCH, _MUCH_PER_END * ends)

    def _gain(self, trial: MeasuredChain, best: MeasuredChain) -> float:
        logliks = [self._points.loglik(one.offer.chain, "auto") for one in (trial, best)]
        return (logliks[0] - logliks[1]) * self._positive_count

    def refined(
        self, best: MeasuredChain, at: Callable[[int], MeasuredChain], orders: range
    ) -> MeasuredChain:
        """A small error in the cdf can hide a wrong shape where few times end, which the likelihood sees."""
        surprise = Surprise(self._points, self._positive_count)
        while surprise.of(best.law) > self._much / 2:
            order = best.offer.chain.order
            for trial in (at(order + more) for more in _LOOK_AHEAD if order + more in orders):
                cost = _GAIN_PER_PHASE * (trial.offer.chain.order - order)
                if self._gain(trial, best) > max(self._much, cost) and trial.miss <= max(self.tol, best.miss):
                    best = trial
                    break
            else:
                break

        return best


class DataGoal(_SampleGoal):
    """Neither distance is chased below its sampling noise, or below what rounding the data to its ties would cause."""

    def __init__(self, request: FitRequest, law: Sample, points: Sample) -> None:
        super().__init__(request, law, points)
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
        freedom = 1 - np.square(kept).sum(axis=1) / np.maximum(points.weights * law.size * (1 - law.atom), 1)
        left = np.minimum(left / np.maximum(freedom, _LEAST_FREEDOM)[:, None], np.abs(whole))
        spread = np.linalg.norm(left, axis=0).max()

        # Tied values may have been rounded from anywhere up to their nearest neighbour.
        spacings = np.diff(law.x, prepend=0)
        to_neighbour = np.minimum(spacings, np.append(spacings[1:], math.inf))
        ties = (np.maximum(law.weights * law.per_weight - 1, 0) * to_neighbour).max() / law.size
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

    def is_met(self, trial: MeasuredChain) -> bool:
        return self.miss(trial) <= self.tol

    def second_miss(self, trial: MeasuredChain) -> float:
        return trial.distance("cdf_d1")

    def verdict(self, best: MeasuredChain) -> str:
        verdict = super().verdict(best)
        is_counted = self._sample.per_weight == 1
        is_off = best.cdf_error > max(2 * self.tol * is_counted, _WORST_QUIET_TIE)
        if self.miss(best) > self.tol or (best.cdf_error <= self.tol and not is_off):
            return verdict
        if is_off:
            warn(
                f"so much of the data is tied that the cdf is off by {best.cdf_error:.2g} at a step, and says little "
                "about the shape; use fit_adph for counts, or fit_cf1 with an order of your choice"
            )

        return f"{verdict}, apart from the steps of ties"


class PercentileGoal(Goal):
    """Each percentile must come within `tol` in the cdf, and a far one within 10·tol of its own tail or of its time.

    Where two nearly tie, the tail may pass anywhere between theirs.
    """

    def __init__(self, request: FitRequest, law: Sample) -> None:
        super().__init__(request)
        x = law.known_points(10_000)
        self._x = x = x[x > 0]
        self._sf = sf = law.sf(x)
        tails = np.minimum(sf, 1 - sf)

        # No chain ends at a largest value, or waits for a least.
        self._sizes = np.where(tails < _ROUNDED_SHARE, 1, np.minimum(_FAR_TOLERANCE * tails, 1))

        with np.errstate(divide="ignore", invalid="ignore"):
            is_steep = np.abs(np.diff(np.log(tails))) > _STEEPEST_POWER * np.diff(np.log(x))
        is_tie = is_steep & (x[1:] < _NEAR_TIE * x[:-1])
        self._least = np.where(np.append(is_tie, False), np.append(sf[1:], 0), sf)
        self._most = np.where(np.append(False, is_tie), np.append(1, sf[:-1]), sf)
        self._has_ties = bool(is_tie.any())

    def cdf_error(self, trial: MeasuredChain) -> float:
        return self.meter.cdf_error(trial.offer.chain)

    def _misses(self, trial: MeasuredChain) -> Floats:
        shift = min(_FAR_TOLERANCE * self.tol, 1 / 2)
        earlier, exact, later = trial.law.sf(np.outer([1 - shift, 1, 1 + shift], self._x).ravel()).reshape(
            3, -1
        )
        absolute = np.maximum(exact - self._most, self._least - exact)
        relative = np.maximum(later - self._most, self._least - earlier) / self._sizes
        return np.maximum(np.maximum(absolute, relative), 0)

    def miss(self, trial: MeasuredChain) -> float:
        return float(self._misses(trial).max())

    def second_miss(self, trial: MeasuredChain) -> float:
        return trial.cdf_error

    def verdict(self, best: MeasuredChain) -> str:
        misses = self._misses(best)
        if misses.max() <= self.tol:
            return super().verdict(best) + (
                ", apart from percentiles that nearly tie" if self._has_ties else ""
            )

        worst = int(misses.argmax())
        ours = float(best.law.sf(self._x[worst : worst + 1])[0])
        verdict = (
            f"the best found, with P(X > {self._x[worst]:g}) = {ours:.4g} in place of {self._sf[worst]:.4g}"
        )
        warn(
            f"{best.offer.what}: {verdict}, which misses {self.aim}. Steps and corners need very many phases"
        )
        return verdict


class IncompleteGoal(_SampleGoal):
    """The cdf must be within `tol` of the estimate, or the fit must expect the ends that were seen, but for noise.

    An end that was not seen counts by its chance under the fit. So times at which few were watched, and at which the
    estimate is wild, count for little. Where few have ended, `tol` is a share of those.
    """

    def __init__(self, request: FitRequest, law: Sample, points: Sample) -> None:
        super().__init__(request, law, points)
        self._ended = max(1 - law.defect, TINY)
        self._t = law.known_points(200)
        self.aim = f"the sampling noise or {self.aim}"

        # The share seen to end by each time. Ties may be rounding, so those at a time may count as before it or not.
        is_seen = law.until == law.x
        totals = np.append(0, law.weights[is_seen].cumsum()) / law.count
        self._seen_before = totals[np.searchsorted(law.x[is_seen], self._t, "left")]
        self._seen_by = totals[np.searchsorted(law.x[is_seen], self._t, "right")]

        rest = law.x[~is_seen], law.until[~is_seen], law.weights[~is_seen] / law.count
        windows = law.windows / np.array([[1.0], [1.0], [law.count]])
        self._rest = Sample(*rest, law.entries, law.entry_weights / law.count, windows=windows).binned(600)

    def cdf_error(self, trial: MeasuredChain) -> float:
        return self.meter.cdf_error(trial.offer.chain)

    def is_met(self, trial: MeasuredChain) -> bool:
        return self.miss(trial) <= self.tol or trial.cdf_error <= self.tol * self._ended

    def miss(self, trial: MeasuredChain) -> float:
        rest = self._rest
        t = self._t
        entries, cutoffs, late = rest.conditions
        sf = trial.law.sf(t)

        def ended(start: Floats, end: Floats) -> Floats:
            """The chance of having ended by each t, for a time that ends in (start, end]."""
            first = trial.law.sf(start)[:, None]
            last = trial.law.sf(end)[:, None]
            return np.clip((first - sf) / np.maximum(first - last, TINY), 0, 1)

        # The ends that came, as far as they are known, less those that the fit expects of the entries.
        likely = ended(rest.x, rest.until)
        expected = ended(entries, cutoffs)
        on_time = max(1 - late.sum(), 0)
        excess = rest.weights @ likely - late @ expected - on_time * (1 - sf)
        variance = self._seen_by + rest.weights @ likely**2 - late @ expected**2 - on_time * (1 - sf) ** 2
        noise = _INCOMPLETE_NOISE * 2 * math.sqrt(max(variance.max(), TINY) / self._sample.size)
        miss = float(np.maximum(self._seen_before + excess, -self._seen_by - excess).max())

        # The distance to the estimate is slow to find, and cannot be small if this is large.
        if miss <= noise or miss > 3 * self.tol * self._ended:
            return self.tol * miss / noise
        return min(self.tol * miss / noise, trial.cdf_error / self._ended)

    def second_miss(self, trial: MeasuredChain) -> float:
        return trial.miss

    def refined(
        self, best: MeasuredChain, at: Callable[[int], MeasuredChain], orders: range
    ) -> MeasuredChain:
        """Single phases too, while Akaike's criterion favours them.

        It hears the few ends at times when few were watched.
        """
        best = super().refined(best, at, orders)
        for n in range(best.offer.chain.order + 1, orders.stop):
            if best.cdf_error <= self.tol * self._ended:
                break
            trial = at(n)
            if self._gain(trial, best) <= _GAIN_PER_PHASE or trial.miss > self.tol:
                break
            best = trial

        return best


def data_goal(request: FitRequest, objective: LikelihoodObjective) -> Goal:
    sample = objective.sample
    if sample.is_complete:
        return DataGoal(request, sample, objective.points)
    if sample.is_exact:
        return PercentileGoal(request, sample)
    return IncompleteGoal(request, sample, objective.points)


def sampling_noise(law: Sample) -> float:
    return _NOISE / math.sqrt(law.size)
