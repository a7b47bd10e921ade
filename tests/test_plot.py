import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bernphase as bp


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("kind", "curve"),
    [("cdf", lambda x: -np.expm1(-x)), ("pdf", lambda x: np.exp(-x)), ("tail", lambda x: np.exp(-x))],
)
def test_approximation(kind, curve, ax):
    assert bp.plot.approximation(bp.BPH([0.5, 0.5]), "exponential", kind, ax=ax) is ax
    assert len(ax.lines) == 2
    for line in ax.lines:
        assert_allclose(line.get_ydata(), curve(line.get_xdata()), rtol=1e-12)


def test_band(ax):
    bp.plot.band(bp.BPH([1], 2), bp.BPH([1], 0.5), [1, 2, 3], log=True, ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), np.exp(-ax.lines[0].get_xdata() / 2), rtol=1e-12)
    assert ax.get_yscale() == "log"


def test_heat_map_keeps_a_name_as_text(ax):
    data = bp.sweep("W1", [5, 9], [2, 1, 3], [0, 0.1], "upper", "cdf_d1").assign_attrs(target=r"$\nonsense$")
    bp.plot.heat_map(data, ax=ax)
    assert_allclose(ax.collections[0].get_array(), data.cdf_d1.sel(n=9, rate=[1, 2, 3]).T, rtol=1e-12)


def test_orders(ax):
    bp.plot.orders(
        *(bp.minimal_orders("pareto(alpha=5)", [0.1, 0.01], side) for side in ("lower", "upper")), ax=ax
    )
    assert ax.lines[0].get_ydata().tolist() == [75, 11]
    assert ax.lines[1].get_label().endswith("(none)")


def test_queue(ax):
    bp.plot.queue(bp.MG1(bp.BPH([1]), 0.5), ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), 0.5 ** (ax.lines[0].get_xdata() + 1), rtol=1e-12)
