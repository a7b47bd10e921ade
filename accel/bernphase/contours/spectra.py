"""The gradient of a long discrete chain at crowded steps, from FFTs on the unit circle.

The entry phases are cut into *bands*. The time from a band lies in a window of some tens of deviations, and its
generating function is negligible but at some dozens of low frequencies. One FFT turns those into the band's part of
the pmf at every step of the window, and one more gathers the observations' shares at the frequencies.

The errors are absolute, so each is bounded and compared with its result. An observation whose pmf is too small for
that is left to contours. So is an entry phase whose derivative is too small.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from bernphase.contours.faint_phases import add_faint_phases
from bernphase.contours.gradient import Gradient, slopes
from bernphase.contours.pieces import Pieces
from bernphase.contours.quadrature import Contours, with_terms
from bernphase.contours.series import DENSITY, Series
from bernphase.ragged import bounds_of
from bernphase.tolerances import SUM_ERROR
from bernphase_kernels.arrays import Bools, Complexes, Floats, Ints
from bernphase_kernels.threads import run_tasks

# A band's mean times span this many deviations, or fewer if its own variance would be more than that of what follows.
_BAND_DEVIATIONS = 40
# A window, and a band's frequencies, end where what is left is under e to minus this power.
_FALL = 46
# The rounding error of a term, and of its angle for each deviation in the mean time.
_ROUNDING = 4e-16
# What the accuracy contract allows a recursion for each step.
_ERROR_PER_STEP = 1e-15
# An observation this many deviations outside the mean times of the entered phases will be left to contours.
_RESOLVED_DEVIATIONS = 3.5

# About the nanoseconds for a band; for a step of its window; for one of its phases at a node; and for a later phase.
_BAND_COST = 1e6
_STEP_COST = 60
_NODE_COST = 3
_PHASE_COST = 10
# And for the faint phases, of which there are usually twenty groups or so.
_FAINT_COST = 1e8
# No more steps than this are held in a table.
_MOST_STEPS = 2**24
# The kernels take nodes in multiples of this.
_LANES = 16


class _Bands(NamedTuple):
    starts: Ints
    stops: Ints
    #: The first step of each window, and its length.
    firsts: Floats
    lengths: Floats
    frequencies: Floats


class _Circle(NamedTuple):
    """One band's frequencies."""

    contour: Contours
    has_weight: bool
    #: The window's first step, and its length.
    first: int
    length: int
    #: How many frequencies of the whole circle each one stands for.
    multiples: Ints
    #: The waves at the first step.
    at_first: Complexes
    #: The error, as a share of the sum of the terms' sizes.
    rounding: float


class Spectra:
    """Observations at rising whole steps from 1 on, which are to be added to a gradient."""

    def __init__(self, gradient: Gradient, steps: Floats, weights: Floats) -> None:
        self._gradient = gradient
        self._series = series = gradient.series
        self._steps = steps
        self._weights = weights

        #: About the nanoseconds that `add_resolved` takes.
        self.cost = math.inf
        if series.entered.size and 0 < steps.max(initial=0) <= _MOST_STEPS:
            self._bands = bands = _bands(series, steps[-1])
            sizes = bands.stops - bands.starts
            costs = _BAND_COST + _STEP_COST * bands.lengths + _NODE_COST * bands.frequencies * sizes
            if bands.lengths.max(initial=0) <= _MOST_STEPS:
                self.cost = _FAINT_COST + float((costs + _PHASE_COST * (len(series) - bands.starts)).sum())

    @property
    def likely_unresolved(self) -> int:
        series = self._series
        ends = series.entered[[-1, 0]]
        body = series.means(ends) + _RESOLVED_DEVIATIONS * series.deviations[ends] * [-1, 1]
        first, last = self._steps.searchsorted(body)
        return int(len(self._steps) - (last - first))

    def add_resolved(self) -> Bools:
        """Add the observations whose pmf the FFTs resolve. Returns which those are."""
        with np.errstate(all="ignore"):
            circles = list(run_tasks(self._circle, range(len(self._bands.starts))))
            pmf, errors = self._pmf(circles)

        at = self._steps.astype(np.int64)
        resolved: Bools = errors[at] < (SUM_ERROR + _ERROR_PER_STEP * self._steps) * pmf[at]
        at = at[resolved]
        if not at.size:
            return resolved

        shares = np.zeros(len(pmf))
        shares[at] = self._weights[resolved] / pmf[at]
        self._gradient.value += float(self._weights[resolved] @ np.log(pmf[at]))

        is_faint = np.ones(len(self._series), bool)
        total_share = float(shares.sum())
        known = self._gradient.d_alpha.copy()
        for d_alpha, d_rates in run_tasks(
            lambda circle: self._slopes(circle, shares, total_share, known, is_faint), circles
        ):
            self._gradient.d_alpha += d_alpha
            self._gradient.d_rates += d_rates

        if is_faint.any():
            add_faint_phases(self._gradient, is_faint, at.astype(float), np.log(shares[at]))
        return resolved

    def _circle(self, band: int) -> _Circle:
        """The band's transform at its frequencies."""
        start = self._bands.starts[band]
        stop = self._bands.stops[band]
        length = scipy.fft.next_fast_len(int(self._bands.lengths[band]), real=True)
        count = min(
            int(self._bands.frequencies[band] * length / self._bands.lengths[band]) + 1, length // 2 + 1
        )

        # Each frequency stands for its conjugate too, but for 0 and for π.
        numbers = np.arange(count + -count % _LANES)
        multiples = np.where((numbers == 0) | (2 * numbers == length), 1, 2) * (numbers < count)

        floor = self._series.floors[start]
        nodes = 2j * np.pi / length / floor * numbers
        weights = multiples / length / floor + 0j
        piece = Pieces(*np.array([start, stop, 0, 0, DENSITY, band])[:, None])
        has_weight = bool(self._series.alpha[start:stop].any())
        series = self._series if has_weight else self._gradient.evenly
        with np.errstate(all="ignore"):
            contour = with_terms(series, piece, np.full((2, 1), floor), nodes[None], weights[None])

        first = int(self._bands.firsts[band])
        at_first = contour.waves(series, np.zeros(1, np.int64), np.array([float(first)]))[0]
        rounding = _ROUNDING * (1 + float(series.means(start)) / max(series.deviations[start], 1))
        return _Circle(contour, has_weight, first, length, multiples[:count], at_first, rounding)

    def _pmf(self, circles: list[_Circle]) -> tuple[Floats, Floats]:
        """The pmf at every step up to the last observed, and a bound on its error."""
        pmf, errors = np.zeros((2, int(self._steps[-1]) + 1))
        largest = 0.0
        for circle in circles:
            if circle.has_weight:
                terms = np.exp(circle.contour.levels[0]) * circle.contour.terms[0] * circle.at_first
                spectrum = terms[: len(circle.multiples)] / circle.multiples
                window = slice(circle.first, circle.first + circle.length)
                pmf[window] += scipy.fft.irfft(spectrum, circle.length, norm="forward")[: len(pmf[window])]
                errors[window] += circle.rounding * np.abs(terms).sum()
                largest = max(largest, np.abs(terms).sum())

        # A band also reaches faintly past its window, and so do those whose windows begin after the last step.
        later = self._series.alpha[: self._bands.starts.min(initial=len(self._series))].sum()
        return pmf, errors + math.exp(-_FALL) * (largest + later)

    def _slopes(
        self, circle: _Circle, shares: Floats, total_share: float, known: Floats, is_faint: Bools
    ) -> tuple[Floats, Floats]:
        """What one band's phases add to the derivatives. It marks those that are not faint, and leaves out the rest.

        `known` is what other observations have added to the derivatives in alpha.
        """
        series = self._series
        contour = circle.contour
        own = np.arange(contour.pieces.starts[0], contour.pieces.stops[0])
        inside = shares[circle.first : circle.first + circle.length]

        sums = np.zeros(contour.nodes.shape, complex)
        count = len(circle.multiples)
        sums[0, :count] = scipy.fft.rfft(inside, circle.length)[:count].conj() * circle.at_first[:count]
        d_alpha, d_rates = slopes(series, series.alpha, contour, sums, np.zeros(1))

        # No phase of the band has a higher peak than its last, nor a peak above 1.
        peak = 1 / max(series.deviations[own[-1]] * math.sqrt(2), 1)
        error = peak * (circle.rounding * inside.sum() + math.exp(-_FALL) * total_share)
        allowed = SUM_ERROR + _ERROR_PER_STEP * np.maximum(series.means(own), self._steps[0])
        is_faint[own] = ~(error < allowed * (d_alpha[own] + known[own]))
        faint = own[is_faint[own]]

        if series.alpha[faint].any():
            without = series.alpha.copy()
            without[faint] = 0
            _, d_rates = slopes(series, without, contour, sums, np.zeros(1))
        d_alpha[faint] = 0
        return d_alpha, d_rates


def _bands(series: Series, last_step: float) -> _Bands:
    """The bands whose windows begin by the last step."""
    waits = series.shares / series.rates
    own_variances = waits * (1 + waits)
    following = np.maximum(series.deviations[1:], 1)
    distances = np.maximum(
        1 / series.rates[:-1] / following / _BAND_DEVIATIONS, own_variances[:-1] / following**2
    )
    bounds = bounds_of(np.append(0, np.minimum(distances, 1).cumsum()).astype(np.int64))
    starts = bounds[:-1]
    stops = bounds[1:]

    firsts, lasts = series.windows(starts, stops, _FALL)
    firsts = np.floor(firsts)
    lengths = np.ceil(lasts) - firsts + 1

    # At the angle θ, a phase of variance v has the factor (1 + v·x)^(−1/2), where x = 4·sin²(θ/2). By Jensen's
    # inequality, the product of all falls by at least V·x/(1 + x·Σv²/V)/2 in its logarithm, where V = Σv.
    variances = series.deviations[stops - 1] ** 2
    with np.errstate(all="ignore"):
        squares = (own_variances**2)[::-1].cumsum()[::-1][stops - 1]
        x = 2 * _FALL / (variances - 2 * _FALL * squares / variances)
        angles = np.where((x > 0) & (x < 4), 2 * np.arcsin(np.sqrt(x) / 2), np.pi)

    frequencies = np.ceil(angles * lengths / (2 * np.pi))
    needed = np.logical_or.accumulate(firsts <= last_step)
    return _Bands(starts[needed], stops[needed], firsts[needed], lengths[needed], frequencies[needed])
