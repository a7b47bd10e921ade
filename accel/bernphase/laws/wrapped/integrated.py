"""A law given by its density alone."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bernphase.laws.law import SMALLEST_X, Law
from bernphase.laws.piecewise import find_poles, resolve
from bernphase.laws.wrapped.probed import Function, require_nonnegative_density
from bernphase_kernels.arrays import Floats, Ints
from bernphase_kernels.panels import TO_SERIES

_ERROR = 2e-13  # of the panels' integrals, all told
# The mass of an octave that is too small to matter.
_NEGLIGIBLE_MASS = 1e-18
# How far from 1 the integral of a typed density may be.
_NORMALISED = 1e-6
# The mass is looked for at eight points to an octave.
_SEARCH_GRID = 2.0 ** np.arange(-200, 400.1, 1 / 8)


class NotNormalisedError(ValueError):
    """The density's integral is not 1, so it has no cdf."""


class _Integral(NamedTuple):
    """The integral of a density, panel by panel, divided by its total."""

    edges: Floats
    #: The Chebyshev series of each panel's antiderivative from its left edge, one column each.
    series: Floats
    #: The mass before the first edge, and in each panel.
    masses: Floats
    total: float


class IntegratedDensity(Law):
    """The cdf is the integral of a piecewise polynomial that follows the density, made when first needed.

    A density that does not integrate to 1 is thus good enough for `BPH.from_pdf`, which normalises.
    """

    atom = defect = 0.0
    cdf_noise = sf_noise = 1e-15
    unproved = "the target's cdf is a numerical integral, which may have missed a narrow peak"

    def __init__(self, density: Function, label: str) -> None:
        self._density = density
        self.label = label
        self._grid = _SEARCH_GRID
        values = density(self._grid)
        mass = np.abs(np.nan_to_num(values * self._grid, nan=0, posinf=0))
        if not mass.any():
            fault = "NaN" if np.isnan(values).any() else "0"
            raise ValueError(f"the target's pdf is {fault} wherever we looked; give its cdf too")

        # Far from the mass, formulas overflow. Only NaN next to mass or within it is a fault.
        busy = np.flatnonzero(mass > _NEGLIGIBLE_MASS * mass.max())
        self._grid = self._grid[max(busy[0] - 1, 0) : busy[-1] + 2]
        self.pdf(self._grid)

    def pdf(self, x: Floats) -> Floats:
        values = np.zeros(x.shape)
        finite = np.isfinite(x)
        values[finite] = self._density(x[finite])
        values[np.isnan(values) & (x > self._grid[-1])] = 0
        values[np.isnan(values) & (x < self._grid[0])] = self._density(self._grid[:1])[0]
        if np.isnan(values).any():
            raise ValueError(
                f"the target's pdf is NaN at x = {x[np.isnan(values)][0]:.6g}; give a number there"
            )

        require_nonnegative_density(x, values)
        return np.maximum(values, 0)

    @cached_property
    def _integral(self) -> _Integral:
        table = resolve(self.pdf, self._grid, lambda x: _NEGLIGIBLE_MASS / x)
        series = chebyshev.chebint(np.einsum("pk,kj->jp", table.values, TO_SERIES), lbnd=-1)
        series *= np.diff(table.edges) / 2

        # Before the first edge the density is a power of x, or level.
        first = float(self._grid[0])
        poles = find_poles(self.pdf, [(0.0, first)])
        if poles:
            head = poles[0].integral(1)
        else:
            head = first * float(self.pdf(self._grid[:1])[0])

        masses = np.append(head, series.sum(axis=0))
        total = masses.sum()
        if abs(total - 1) > _NORMALISED:
            raise NotNormalisedError(
                f"the target's pdf integrates to {total:.8g} over [0, inf), not to 1; normalise it, "
                "check that it has no negative support, or give its cdf too"
            )

        return _Integral(table.edges, series / total, masses / total, float(total))

    def proof_noise(self, left: bool) -> float:
        """What the integral lacks of 1 may lie anywhere."""
        return _ERROR + 2 * abs(self._integral.total - 1)

    def _locate(self, x: Floats) -> tuple[Ints, Floats]:
        """The panel of each x, and the mass in it up to x."""
        edges, series, *_ = self._integral
        inside = np.clip(x, edges[0], edges[-1])
        panel = np.minimum(np.searchsorted(edges, inside, side="right"), len(edges) - 1) - 1
        local = 2 * (inside - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        return panel, chebyshev.chebval(local, series[:, panel], tensor=False)

    def cdf(self, x: Floats) -> Floats:
        panel, passed = self._locate(x)
        cdf = np.clip(np.cumsum(self._integral.masses)[panel] + passed, 0, 1)
        return np.where(x < SMALLEST_X, 0.0, np.where(x >= self._grid[-1], 1.0, cdf))

    def sf(self, x: Floats) -> Floats:
        panel, passed = self._locate(x)
        sf = np.clip(np.cumsum(self._integral.masses[::-1])[::-1][panel + 1] - passed, 0, 1)
        return np.where(x < SMALLEST_X, 1.0, np.where(x >= self._grid[-1], 0.0, sf))
