"""Follows a function by polynomials of degree 15, on panels that adapt to its kinks, jumps and poles."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bernphase.inputs.notices import warn
from bernphase_kernels.arrays import Floats
from bernphase_kernels.panels import NODES, TO_SERIES, panel_points

_RELATIVE_ERROR = 1e-13  # a tenth of the accuracy contract
_MOST_PANELS = 200_000


@dataclass(frozen=True)
class Piecewise:
    """Values at the nodes of each panel, or one level per panel for a staircase."""

    edges: Floats
    values: Floats

    def at(self, x: Floats) -> Floats:
        """For values at the nodes. It is 0 past the last edge."""
        panel = np.minimum(np.searchsorted(self.edges, x, side="right"), len(self.values)) - 1
        left = self.edges[panel]
        right = self.edges[panel + 1]
        local = 2 * (np.minimum(x, right) - left) / (right - left) - 1
        inside = np.polynomial.chebyshev.chebval(local, (self.values[panel] @ TO_SERIES).T, tensor=False)
        return np.where(x > self.edges[-1], 0.0, inside)


@dataclass(frozen=True)
class Pole:
    """A sliver next to a point where a density grows like distance^exponent."""

    left: float
    right: float
    density: float  # at the end away from the point
    exponent: float

    def integral(self, power: int) -> float:
        """∫ density^power over the sliver."""
        growth = power * self.exponent + 1
        if growth <= 1e-6:
            return math.inf
        return math.prod([self.right - self.left, *[self.density] * power]) / growth


def find_poles(density: Callable[[Floats], Floats], slivers: Iterable[tuple[float, float]]) -> list[Pole]:
    """Those of the slivers (point, signed width) towards whose point the density blows up."""
    poles = []
    for point, width in slivers:
        x = point + width * np.array([1.0, 4.0, 16.0])
        values = density(x)
        distances = (x - point) / width
        if math.inf > values[0] > 1.0001 * values[1] > 1.0002 * values[2] > 0:
            # Fit log f = c + exponent·log d + slope·d, so that a smooth factor does not bias the exponent.
            terms = np.column_stack([np.ones(3), np.log(distances), distances])
            exponent = float(np.linalg.solve(terms, np.log(values / values[0]))[1])
            poles.append(Pole(min(point, float(x[0])), max(point, float(x[0])), float(values[0]), exponent))

    return poles


def resolve(
    function: Callable[[Floats], Floats], edges: Floats, floor: Callable[[Floats], Floats]
) -> Piecewise:
    """Halve the panels between `edges` until the error is 1e-13 of the values, or floor(right edge)."""
    left = edges[:-1]
    right = edges[1:]
    narrowest = edges[1] * 2.0**-100
    earlier_error = np.full(len(left), math.inf)
    lefts = []
    rows = []
    count = 0

    while len(left):
        # Stay inside the panel, so that a jump on an edge is not seen at all.
        points = np.minimum(panel_points(left, right), np.nextafter(right, 0)[:, None])
        values = function(points.ravel()).reshape(points.shape)
        size = np.abs(values).max(axis=1)
        spread = np.ptp(values, axis=1)
        error = np.abs(np.einsum("pk,kj->pj", values, TO_SERIES[:, -3:])).sum(axis=1)
        rounding_of_x = 1e-15 * right / (right - left) * spread
        noisy = (error < 1e-10 * size) & (error > 0.7 * earlier_error)
        done = (error <= _RELATIVE_ERROR * size + floor(right) + rounding_of_x) | noisy | (right < narrowest)
        done |= right - left < 1e-14 * right
        count += done.sum()
        if count + 2 * (~done).sum() > _MOST_PANELS:
            warn(f"the target is too rough to follow fully; it is used with errors up to {error.max():.1e}")
            done[:] = True

        # Across an unresolved jump a polynomial overshoots, and a straight line does not.
        jump = done & (error > 1e-4 * spread) & (error > 1e-9 * size)
        values[jump] = values[jump, :1] + (values[jump, -1:] - values[jump, :1]) * (NODES + 1) / 2
        lefts.append(left[done])
        rows.append(values[done])
        left, right, middle = left[~done], right[~done], (left + right)[~done] / 2
        left = np.concatenate([left, middle])
        right = np.concatenate([middle, right])
        earlier_error = np.tile(error[~done], 2)

    starts = np.concatenate(lefts)
    order = np.argsort(starts)
    return Piecewise(np.append(starts[order], edges[-1]), np.concatenate(rows)[order])
