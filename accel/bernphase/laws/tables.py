"""A law's survival function, stop-loss and density as piecewise polynomials, for measuring distances."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from bernphase.laws.law import LARGEST_X, Law
from bernphase.laws.piecewise import Piecewise, find_poles, resolve
from bernphase.laws.wrapped.probed import require_monotone
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats
from bernphase_kernels.panels import MEAN_WEIGHTS, NODES, TO_SERIES, panel_points

#: ``values @ _TO_REMAINING`` are the integrals from each node to the end of a panel of width 1.
_TO_REMAINING = TO_SERIES @ chebyshev.chebval(NODES, chebyshev.chebint(np.eye(16), lbnd=1)) / -2
# The error that a survival table may have in the area of an octave, in units of the law's scale.
_AREA_ERROR = 1e-16
# The error that a density table may have in the mass of an octave.
_MASS_ERROR = 1e-15
# Nearer to 0 than this share of the scale, a density needs no smaller error.
_INNERMOST = 1e-3
# The mass has ended where x·sf(x) falls under this share of the scale.
_NEGLIGIBLE_AREA = 1e-18
# A survival function must be this many times its noise for the exponent of its tail to be read.
_READABLE = 1e7
# The least error of an exponent that was read so.
_EXPONENT_ERROR = 1e-9


@dataclass(frozen=True)
class Tabulation:
    """A function f, and ∫f and ∫f² over what its panels leave out: a heavy tail, or slivers at poles.

    A heavy tail goes on as x^(−exponent).
    """

    body: Piecewise
    rest: float = 0.0
    rest_squared: float = 0.0
    exponent: float | None = None

    def integral(self) -> float:
        if self.body.values.shape[1] == 1:
            weights = np.ones(1)
        else:
            weights = MEAN_WEIGHTS
        return float(np.einsum("p,pk,k->", np.diff(self.body.edges), self.body.values, weights)) + self.rest


def survival_table(law: Law) -> Tabulation:
    """The survival function, by the cheapest table that resolves it."""
    steps = law.steps()
    if steps is not None:
        return Tabulation(Piecewise(steps[0], steps[1][:, None]))

    edges = law.smooth_edges()
    if edges is not None:
        return Tabulation(resolve(law.sf, edges, lambda x: np.full(x.shape, math.inf)))

    edges, exponent = _octaves(law)
    body = resolve(
        law.sf, edges, lambda x: _AREA_ERROR * law.scale / np.maximum(x, law.scale) + 4 * law.sf_noise
    )
    require_monotone(body.edges[:-1], -body.values[:, 0], law.label)
    if exponent is None:
        return Tabulation(body)

    end = float(edges[-1])
    level = float(law.sf(edges[-1:])[0])
    unsure = _EXPONENT_ERROR + 100 * law.sf_noise / level

    def beyond(power: int) -> float:
        """∫ sf^power from the end on, where sf = level·(x/end)^(−exponent)."""
        if power * exponent > 1 + unsure:
            return math.prod([end, *[level] * power]) / (power * exponent - 1)
        return math.inf

    return Tabulation(body, beyond(1), beyond(2), exponent)


def remaining_areas(edges: Floats, values: Floats) -> Floats:
    """The integral from each node to the last edge, for panels along the last two axes of `values`."""
    if values.shape[-1] == 1:
        weights = (1 - NODES[None]) / 2
    else:
        weights = _TO_REMAINING
    areas: Floats = np.einsum("...k,kj->...j", values * np.diff(edges)[:, None], weights)

    # The first node's area is the whole panel's, which every earlier panel adds to its own.
    areas[..., :-1, :] += np.cumsum(areas[..., :0:-1, :1], axis=-2)[..., ::-1, :]
    return areas


def stop_loss_table(survival: Tabulation) -> Piecewise:
    """E(X − x)⁺, for a finite mean."""
    edges = survival.body.edges
    values = remaining_areas(edges, survival.body.values) + survival.rest
    if survival.exponent is None:
        return Piecewise(edges, values)

    # A power tail goes on for up to 200 octaves, as far as the floats allow.
    room = int(math.log2(LARGEST_X) - math.log2(edges[-1]))
    beyond = np.ldexp(edges[-1], np.arange(max(min(room, 200), 1)))
    tail = survival.rest * (panel_points(beyond[:-1], beyond[1:]) / edges[-1]) ** (1 - survival.exponent)
    return Piecewise(np.append(edges, beyond[1:]), np.vstack([values, tail]))


def _octaves(law: Law) -> tuple[Floats, float | None]:
    """Starting edges that reach the end of the mass, and the exponent of a power tail that goes on."""
    x = law.scale * 2.0 ** np.arange(-4, min(900, math.log2(LARGEST_X) - math.log2(law.scale)))
    sf = law.sf(x)
    matters = (x * sf > _NEGLIGIBLE_AREA * law.scale) & (sf > law.sf_noise)
    end = int(np.flatnonzero(np.append(True, matters))[-1])
    exponent = None

    # Noise hides the rest of a heavy tail, so extend it from where it can still be read.
    readable = min(int((sf > _READABLE * law.sf_noise).sum()) - 1, len(x) - 1)
    if 4 <= readable < end:
        exponent = math.log2(sf[readable - 2] / sf[readable]) / 2
        if readable == len(x) - 1 or (exponent < 4 and sf[readable + 1] > sf[readable] / 32):
            end = readable
        else:
            exponent = None

    x = x[: end + 1]
    return np.union1d(x, [0.0, *(point for point in law.breakpoints if point < x[-1])]), exponent


def density_table(law: Law, survival: Tabulation) -> Tabulation:
    """The density. The survival function's panels show where the mass is, so that no narrow peak is missed."""
    edges = survival.body.edges
    if law.smooth_edges() is not None:
        return Tabulation(resolve(law.pdf, edges, lambda x: np.full(x.shape, math.inf)))

    # A density may blow up at 0, or on either side of a breakpoint. Such slivers are integrated apart.
    first = max(law.scale * 2.0**-100, TINY)
    slivers = [(point, sign * point * 2.0**-30) for point in law.breakpoints for sign in (-1, 1)]
    poles = find_poles(law.pdf, [(0.0, first), *slivers])

    def tame(x: Floats) -> Floats:
        values = law.pdf(np.maximum(x, first))
        for pole in poles:
            values[(pole.left <= x) & (x < pole.right)] = 0
        return np.where(np.isinf(values), 0.0, values)

    ends = np.array([(pole.left, pole.right) for pole in poles]).reshape(-1, 2)
    outside = ~((ends[:, :1] < edges) & (edges < ends[:, 1:])).any(axis=0)
    body = resolve(
        tame, np.union1d(edges[outside], ends), lambda x: _MASS_ERROR / np.maximum(x, _INNERMOST * law.scale)
    )

    in_poles = float((law.cdf(ends[:, 1].copy()) - law.cdf(ends[:, 0].copy())).sum())
    beyond = max(float(law.sf(body.edges[-1:])[0]) - law.defect, 0.0)
    return Tabulation(body, in_poles + beyond, sum(pole.integral(2) for pole in poles))
