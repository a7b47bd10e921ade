"""The nodes of a contour, the trapezoidal rule on them, and the check of its error.

Past the saddle, the integrand is a product of factors e^z/(1 + z), one for each phase. Each is at most 1 in size
between the vertical and 45° to the left of it. The contour is the hyperbola that runs out in the middle of that sector,

    ζ(v) = b·(sin ω·(1 − cosh v) + i·cos ω·sinh v),  ω = π/8,

so the integrand is analytic and bounded for |Im v| < ω, and the rule with the step h errs by about e^(−2πω/h). That
holds whether the integrand falls like a Gaussian or, where one slow phase dominates, like an exponential.

A discrete chain whose tilted time spreads over few steps has no room for that hyperbola within one period. It takes
the whole period instead, which is a circle for the generating function.

The upper half of a contour is enough, as the lower half is its conjugate.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bernphase.contours.pieces import Pieces, lead
from bernphase.contours.saddles import Saddles
from bernphase.contours.series import DENSITY, Series
from bernphase.ragged import Runs
from bernphase_kernels.arrays import Bools, Complexes, Floats, Ints
from bernphase_kernels.threads import spans

_ANGLE = math.pi / 8
# With this step in v, the rule errs by about 1e-17.
_LARGEST_STEP = 1 / 16
# b is this many times the distance to the nearest pole. The edge of the strip |Im v| < ω then stops short of that pole.
_BREADTH = 2.2
# A contour ends where its integrand has fallen by e to this power.
_FALL = 42.0
# Along the hyperbola, −log|e^z/(1 + z)| is at least _BEND·|z|²/(1 + _STRAIGHTENING·|z|).
_BEND = 0.35
_STRAIGHTENING = 0.9
# The share of a period that a hyperbola may take up.
_ROOM = 0.4

# On the circle, the rule adds the values a whole number of periods away. Half the nodes must put those this many
# deviations off, and this many mean stays of the slowest phase, with a few steps to spare.
_CIRCLE_DEVIATIONS = 9
_CIRCLE_STAYS = 18
_CIRCLE_SPARE = 12

# Contours are computed together if they have as many nodes. Those numbers are the least one times a power of two.
_FEWEST_NODES = 48
_MOST_NODES = 48 * 2**7

# The checks. Half the nodes must give this relative error, of which all nodes give about the square.
_HALF_RULE_ERROR = 1e-6
# The last term may be at most this share of the sum, and the sum of the terms' sizes this many times it.
_LAST_TERM = 1e-15
_MOST_CANCELLATION = 100

# The terms that are formed at once, which take 4 MiB.
_TERMS_AT_ONCE = 2**18


class Contours(NamedTuple):
    """One for each piece. Its value at t is e^(level + exponent·t)·Re Σ_k terms_k·e^(nodes_k·lag).

    The lag is by how much t is past the tilted mean, in units of 1/offset.
    """

    pieces: Pieces
    tilts: Floats
    levels: Floats
    exponents: Floats
    waits: Floats
    #: The exponents past the saddle, and the same points as the kernels take them.
    nodes: Complexes
    shifts: Complexes
    terms: Complexes
    #: The levels and terms as if the piece were entered at its first phase alone, with weight 1.
    bare_levels: Floats
    bare_terms: Complexes

    def only(self, chosen: Any) -> "Contours":
        return Contours(
            self.pieces.only(chosen), self.tilts[:, chosen], *(field[chosen] for field in self[2:])
        )

    def waves(self, series: Series, which: Ints, t: Floats) -> Complexes:
        """e^(nodes·lag), in a row for each of these contours and times."""
        waited = t - series.steps_from(self.pieces.starts[which])
        lags = waited * self.tilts[1, which] - self.waits[which]
        return np.asarray(np.exp(self.nodes[which] * lags[:, None]))

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        """Each contour's number with each of its times' numbers, some thousands at a time."""
        runs = Runs.of(self.pieces.highs - self.pieces.lows)
        for first, last in spans(len(runs.owner), _TERMS_AT_ONCE // self.nodes.shape[1]):
            which = runs.owner[first:last]
            yield which, self.pieces.lows[which] + runs.rank[first:last]

    def logs(self, series: Series, which: Ints, t: Floats) -> Floats:
        sums = np.einsum("ck,ck->c", self.terms[which], self.waves(series, which, t)).real
        return np.asarray(self.levels[which] + self.exponents[which] * t + np.log(sums))

    def are_accurate(self, series: Series, times: Floats) -> Bools:
        """The check of each contour, at its first and last times, where the error is largest."""
        every = np.arange(len(self.levels))
        passed = np.ones(len(every), bool)
        for end in (self.pieces.lows, self.pieces.highs - 1):
            terms = self.terms * self.waves(series, every, times[end])
            value = terms.real.sum(axis=1)
            half_rule = 2 * terms.real[:, ::2].sum(axis=1)
            sizes = np.abs(terms)

            passed &= np.abs(half_rule - value) <= _HALF_RULE_ERROR * value
            passed &= sizes[:, -1] <= _LAST_TERM * value
            passed &= sizes.sum(axis=1) < _MOST_CANCELLATION * value

        return passed & ~np.isnan(self.levels)


def lay_contours(series: Series, pieces: Pieces, saddles: Saddles, times: Floats) -> Iterator[Contours]:
    """A contour for each piece, through its saddle. Those that come together have as many nodes."""
    clock = series.clock
    floors, offsets = saddles.tilts
    deviations = np.sqrt(saddles.variances)
    to_zero = np.where(pieces.sides == DENSITY, np.inf, np.abs(clock.exponent(floors, offsets)) / offsets)

    breadths = _BREADTH * np.minimum(1 / deviations, to_zero)
    radii = _radii(series, pieces, saddles, times)
    ends = np.arcsinh(radii / breadths)
    is_circle = ~(radii * offsets <= _ROOM * clock.period) & (clock.period < np.inf)

    # The nearest pole of a discrete chain is at 1 + s = 1 − floor.
    to_pole = np.minimum(np.log1p(offsets / clock.shares(floors)), to_zero * offsets)
    around = _CIRCLE_DEVIATIONS * deviations / offsets + _CIRCLE_STAYS / to_pole + _CIRCLE_SPARE

    needed = np.clip(
        np.nan_to_num(np.where(is_circle, around, ends / _LARGEST_STEP + 1)), _FEWEST_NODES, _MOST_NODES
    )
    counts = _FEWEST_NODES << np.ceil(np.log2(needed / _FEWEST_NODES)).astype(np.int64)

    for count in np.unique(counts).tolist():
        alike = np.flatnonzero(counts == count)
        for first, last in spans(len(alike), _TERMS_AT_ONCE // count):
            some = alike[first:last]
            rules = np.where(
                is_circle[some, None],
                _circles(offsets[some], count),
                _hyperbolas(breadths[some], ends[some], count),
            )
            yield with_terms(series, pieces.only(some), saddles.tilts[:, some], *rules)


def _radii(series: Series, pieces: Pieces, saddles: Saddles, times: Floats) -> Floats:
    """How far from the saddle the integrand is negligible.

    By Jensen's inequality, its logarithm falls by at least _BEND·variance·R²/(1 + _STRAIGHTENING·stay·R) at the
    distance R. At a time before the tilted mean it regains sin ω·R times the difference. That is a quadratic in R.
    """
    earliest = times[pieces.lows] + lead(series, pieces.sides) - series.steps_from(pieces.starts)
    regain = math.sin(_ANGLE) * np.maximum(saddles.waits - earliest * saddles.tilts[1], 0)
    straightening = _STRAIGHTENING * saddles.last_stays

    square = _BEND * saddles.last_variances - regain * straightening
    linear = regain + _FALL * straightening
    radii = (linear + np.sqrt(linear**2 + 4 * square * _FALL)) / (2 * square)
    return np.where(square > 0, radii, np.inf)


def _hyperbolas(breadths: Floats, ends: Floats, count: int) -> tuple[Complexes, Complexes]:
    """The nodes, and their weights dζ/(πi)."""
    steps = ends[:, None] / (count - 1)
    v = steps * np.arange(count)
    sinh = np.sinh(v)
    cosh = np.cosh(v)
    nodes = breadths[:, None] * (math.sin(_ANGLE) * (1 - cosh) + 1j * math.cos(_ANGLE) * sinh)
    weights = breadths[:, None] * steps / math.pi * (math.cos(_ANGLE) * cosh + 1j * math.sin(_ANGLE) * sinh)
    weights[:, 0] /= 2
    return nodes, weights


def _circles(offsets: Floats, count: int) -> tuple[Complexes, Complexes]:
    """The same for half a period. The steps are even in number, so that the last node is spare and has no weight."""
    steps = count - 2
    shares = np.concatenate([[0.5], np.ones(steps - 1), [0.5, 0]]) / steps
    angles = np.pi * np.arange(count) / steps
    return np.outer(1j / offsets, angles), np.outer(1 / offsets, shares).astype(complex)


def with_terms(
    series: Series, pieces: Pieces, tilts: Floats, nodes: Complexes, weights: Complexes
) -> Contours:
    """The contours with these nodes and weights. The transform is the entry sum over the product to the exit."""
    clock = series.clock
    tilts = np.ascontiguousarray(tilts)
    floors, offsets = tilts
    exponents = clock.exponent(floors, offsets)
    beyond = nodes * offsets[:, None]

    wait_nodes = clock.wait_nodes(nodes, offsets)
    log_products, waits, products = series.stay_products(pieces.starts, tilts, wait_nodes)
    bare_levels = np.log(offsets) - log_products
    bare_terms = weights * products * np.exp((nodes - wait_nodes) * waits[:, None])

    # A tail's transform is that of the density over s, or over its discrete counterpart.
    if (pieces.sides != DENSITY).any():
        at_saddle = clock.difference(exponents)
        bare_levels -= np.log(np.abs(at_saddle))
        bare_terms *= at_saddle[:, None] / clock.difference(exponents[:, None] + beyond)

    shifts = (clock.slope(floors, offsets) / offsets)[:, None] * clock.shift(beyond)
    own_phases = np.array([pieces.starts, pieces.stops])
    log_entries, entries = series.kernels.entry_sums(series.rates, series.alpha, own_phases, tilts, shifts)

    levels = bare_levels + log_entries
    terms = bare_terms * entries
    exponents = clock.exponent(floors, offsets, series.discount)
    return Contours(pieces, tilts, levels, exponents, waits, nodes, shifts, terms, bare_levels, bare_terms)
