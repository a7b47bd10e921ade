"""A law's survival function, stop-loss and density as piecewise polynomials, for measuring distances."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from bernphase.laws.law import LARGEST_X, Law
from bernphase.laws.piecewise import Piecewise, find_poles, resolve
from bernphase.laws.wrapped.probed import require_monotone
from bernphase_kernels.arrays import Floats
from bernphase_kernels.panels import MEAN_WEIGHTS, NODES, TO_SERIES, panel_points

#: ``values @ _TO_REMAINING`` are the integrals from each node to the end of a panel of width 1.
_TO_REMAINING = TO_SERIES @ chebyshev.chebval(NODES, chebyshev.chebint(np.eye(16), lbnd=1)) / -2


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


class _PowerOfLaw(Law):
    """(X/scale)^power."""

    def __init__(self, base: Law, power: int) -> None:
        self._base = base
        self._power = power
        self.label = base.label
        self.breakpoints = tuple((x / base.scale) ** power for x in base.breakpoints)
        self.sf_noise = base.sf_noise
        self.scale = 1.0

    def cdf(self, x: Floats) -> Floats:
        return self._base.cdf(self._base.scale * x ** (1 / self._power))

    def sf(self, x: Floats) -> Floats:
        return self._base.sf(self._base.scale * x ** (1 / self._power))


def raw_moment(law: Law, order: int) -> float:
    """E X^order, as the integral of P(X^order > x). It may be inf."""
    return survival_table(_PowerOfLaw(law, order)).integral() * law.scale**order


def survival_table(law: Law) -> Tabulation:
    steps = law.steps()
    if steps is not None:
        return Tabulation(Piecewise(steps[0], steps[1][:, None]))

    edges = law.smooth_edges()
    if edges is not None:
        return Tabulation(resolve(law.sf, edges, lambda x: np.full(x.shape, math.inf)))

    edges, exponent = _octaves(law)
    body = resolve(law.sf, edges, lambda x: 1e-16 * law.scale / np.maximum(x, law.scale) + 4 * law.sf_noise)
    require_monotone(body.edges[:-1], -body.values[:, 0], law.label)
    if exponent is None:
        return Tabulation(body)

    end = float(edges[-1])
    level = float(law.sf(edges[-1:])[0])
    unsure = 1e-9 + 100 * law.sf_noise / level
    rest, rest_squared = (
        math.prod([end, *[level] * power]) / (power * exponent - 1)
        if power * exponent > 1 + unsure
        else math.inf
        for power in (1, 2)
    )
    return Tabulation(body, rest, rest_squared, exponent)


def remaining_areas(edges: Floats, values: Floats) -> Floats:
    """The integral from each node to the last edge, for panels along the last two axes of `values`."""
    if values.shape[-1] == 1:
        weights = (1 - NODES[None]) / 2
    else:
        weights = _TO_REMAINING
    areas: Floats = np.einsum("...k,kj->...j", values * np.diff(edges)[:, None], weights)
    areas[..., :-1, :] += np.cumsum(areas[..., :0:-1, :1], axis=-2)[..., ::-1, :]
    return areas


def stop_loss_table(survival: Tabulation) -> Piecewise:
    """E(X − x)⁺, for a finite mean."""
    edges = survival.body.edges
    values = remaining_areas(edges, survival.body.values) + survival.rest
    if survival.exponent is None:
        return Piecewise(edges, values)

    beyond = np.ldexp(
        edges[-1], np.arange(max(min(int(math.log2(LARGEST_X) - math.log2(edges[-1])), 200), 1))
    )
    tail = survival.rest * (panel_points(beyond[:-1], beyond[1:]) / edges[-1]) ** (1 - survival.exponent)
    return Piecewise(np.append(edges, beyond[1:]), np.vstack([values, tail]))


def _octaves(law: Law) -> tuple[Floats, float | None]:
    """Starting edges that reach the end of the mass, and the exponent of a power tail that goes on."""
    x = law.scale * 2.0 ** np.arange(-4, min(900, math.log2(LARGEST_X) - math.log2(law.scale)))
    sf = law.sf(x)
    end = int(np.flatnonzero(np.append(True, (x * sf > 1e-18 * law.scale) & (sf > law.sf_noise)))[-1])
    exponent = None

    # Noise hides the rest of a heavy tail, so extend it from where it can still be read.
    readable = min(int((sf > 1e7 * law.sf_noise).sum()) - 1, len(x) - 1)
    if 4 <= readable < end:
        exponent = math.log2(sf[readable - 2] / sf[readable]) / 2
        if readable == len(x) - 1 or (exponent < 4 and sf[readable + 1] > sf[readable] / 32):
            end = readable
        else:
            exponent = None

    x = x[: end + 1]
    return np.union1d(x, [0.0, *(point for point in law.breakpoints if point < x[-1])]), exponent


def density_table(law: Law, survival: Tabulation) -> Tabulation:
    """The survival function's panels show where the mass is, so that no narrow peak is missed."""
    edges = survival.body.edges
    if law.smooth_edges() is not None:
        return Tabulation(resolve(law.pdf, edges, lambda x: np.full(x.shape, math.inf)))

    first = max(law.scale * 2.0**-100, 1e-300)
    slivers = [(point, sign * point * 2.0**-30) for point in law.breakpoints for sign in (-1, 1)]
    poles = find_poles(law.pdf, [(0.0, first), *slivers])

    def tame(x: Floats) -> Floats:
        values = law.pdf(np.maximum(x, first))
        for pole in poles:
            values[(pole.left <= x) & (x < pole.right)] = 0
        return np.where(np.isinf(values), 0.0, values)

    ends = np.array([(pole.left, pole.right) for pole in poles]).reshape(-1, 2)
    outside = ~((ends[:, :1] < edges) & (edges < ends[:, 1:])).any(axis=0)
    body = resolve(tame, np.union1d(edges[outside], ends), lambda x: 1e-15 / np.maximum(x, 1e-3 * law.scale))
    in_poles = float((law.cdf(ends[:, 1].copy()) - law.cdf(ends[:, 0].copy())).sum())
    beyond = max(float(law.sf(body.edges[-1:])[0]) - law.defect, 0.0)
    return Tabulation(body, in_poles + beyond, sum(pole.integral(2) for pole in poles))
