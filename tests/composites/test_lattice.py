"""The convolution's error bounds, and lattice times that stay on the safe side."""

import numpy as np
import pytest
from scipy import stats

from bernphase.laws.composite.convolution import Allowance, convolve, sharpen_tail
from bernphase.laws.composite.lattice import Floors, Lattice, LatticeTime, Rounding, add

FLOORS = Floors(1e-6, 1e-30, 1e-30)


def test_tilts_give_a_far_tail_its_digits():
    k = np.arange(1500)
    a = stats.poisson.pmf(k, 600)
    b = stats.poisson.pmf(k, 400)
    exact = stats.poisson.pmf(k, 1000)

    result = convolve(a, b)
    assert result.errors[1499] > exact[1499]

    sharpen_tail(result, a, b, 0.0, Allowance(1e-6, 1e-70))
    assert (np.abs(result.masses[:1500] - exact) <= result.errors[:1500] + 1e-11 * exact).all()
    assert result.masses[1499] == pytest.approx(exact[1499], rel=1e-6, abs=0)


@pytest.mark.parametrize("cells", [1, 8, 500])
def test_the_sum_of_two_uniforms_is_enclosed(cells):
    lattice = Lattice(1 / cells, 0, cells)
    uniform = LatticeTime(lattice, lattice.edges(), lattice.edges()[::-1])
    t = np.linspace(0, 2, 4001)

    low, high = (add(uniform, uniform, way, FLOORS).at(t, way).cdf for way in (Rounding.UP, Rounding.DOWN))
    exact = stats.triang(0.5, scale=2).cdf(t)
    assert (low <= exact).all()
    assert (exact <= high).all()
    assert (high - low).max() <= 1 / cells**2 + 1e-9
