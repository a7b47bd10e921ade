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
# The relative error of a node's position, which a steep function magnifies.
_X_ROUNDING = 1e-15
# A narrower panel, as a share of its position, has too few floats for its nodes.
_NARROWEST = 1e-14
# An error under the first share of the values is noise, if halving the panel left more than the second of it.
_NOISE = 1e-10
_NO_PROGRESS = 0.7
# A finished panel holds a jump if its error passes this share of its spread, and _JUMP_OF_SIZE of its size.
_JUMP_OF_SPREAD = 1e-4
_JUMP_OF_SIZE = 1e-9
# A fitted exponent within this of −1 is taken for −1, where the integral diverges.
_DIVERGES = 1e-6
# A density blows up if it grows by this share each time that the distance is quartered.
_POLE_GROWTH = 1e-4


@dataclass(frozen=True)
class Piecewise:
    """Values at the nodes of each panel, or one level per panel for a staircase."""

    edges: Floats
    values: Floats

    def at(self, x: Floats) -> Floats:
        """The function at any x, if it is held by its values at the nodes. It is 0 past the last edge."""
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
        if growth <= _DIVERGES:
            return math.inf
        return math.prod([self.right - self.left, *[self.density] * power]) / growth


def find_poles(density: Callable[[Floats], Floats], slivers: Iterable[tuple[float, float]]) -> list[Pole]:
    """Those of the slivers (point, signed width) towards whose point the density blows up."""
    poles = []
    for point, width in slivers:
        x = point + width * np.array([1, 4, 16])
        values = density(x)
        distances = (x - point) / width
        if math.inf > values[0] > (1 + _POLE_GROWTH) * values[1] > (1 + 2 * _POLE_GROWTH) * values[2] > 0:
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
    narrowest = math.ldexp(edges[1], -100)
    earlier_error = np.full(len(left), math.inf)
    lefts = []
    rows = []
    count = 0

    while len(left):
        # Stay inside the panel, so that a jump on an edge is not seen at all.
        points = np.minimum(panel_points(left, right), np.nextafter(right, 0)[:, None])
        values = function(points.ravel()).reshape(points.shape)

        # The last three Chebyshev coefficients stand for the error.
        size = np.abs(values).max(axis=1)
        spread = np.ptp(values, axis=1)
        error = np.abs(np.einsum("pk,kj->pj", values, TO_SERIES[:, -3:])).sum(axis=1)

        rounding_of_x = _X_ROUNDING * right / (right - left) * spread
        is_accurate = error <= _RELATIVE_ERROR * size + floor(right) + rounding_of_x
        is_noisy = (error < _NOISE * size) & (error > _NO_PROGRESS * earlier_error)
        is_narrow = (right < narrowest) | (right - left < _NARROWEST * right)
        done = is_accurate | is_noisy | is_narrow
        count += done.sum()
        if count + 2 * (~done).sum() > _MOST_PANELS:
            warn(f"the target is too rough to follow fully; it is used with errors up to {error.max():.1e}")
            done[:] = True

        # Across an unresolved jump a polynomial overshoots, and a straight line does not.
        jump = done & (error > _JUMP_OF_SPREAD * spread) & (error > _JUMP_OF_SIZE * size)
        values[jump] = values[jump, :1] + (values[jump, -1:] - values[jump, :1]) * (NODES + 1) / 2
        lefts.append(left[done])
        rows.append(values[done])

        middle = (left + right)[~done] / 2
        left = np.concatenate([left[~done], middle])
        right = np.concatenate([middle, right[~done]])
        earlier_error = np.tile(error[~done], 2)

    starts = np.concatenate(lefts)
    order = np.argsort(starts)
    return Piecewise(np.append(starts[order], edges[-1]), np.concatenate(rows)[order])
