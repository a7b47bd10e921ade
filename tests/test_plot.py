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


def test_a_heavy_tail_on_a_logarithmic_x(ax):
    bp.plot.approximation(bp.BPH([1]), "pareto(alpha=1)", "tail", log_x=True, ax=ax)
    x, y = ax.lines[1].get_data()
    assert ax.get_xscale() == "log"
    assert x[0] < 1e-3
    assert x[-1] > 1e6
    assert_allclose(y, 1 / (1 + x), rtol=1e-12)


@pytest.mark.parametrize("kind", ["length", "wait"])
def test_a_queue_names_its_service(kind, ax):
    bp.plot.queue(bp.MG1("lognormal(sigma=1)", 0.3), kind, log_x=True, ax=ax)
    assert "service lognormal(sigma=1)" in ax.get_title()
    bp.plot.queue(bp.queue_bounds("erlang(k=2)", 0.3, 0.1), kind, ax=ax)
    assert "service erlang(k=2)" in ax.get_title()


def test_data_is_named_and_not_drawn_where_it_is_unknown(ax, tmp_path):
    (tmp_path / "a.csv").write_text("hours,done\n1,1\n2,1\n3,0\n")
    bp.plot.approximation(bp.BPH([1], 0.5), bp.read_observations(tmp_path / "a.csv", status="done"), ax=ax)
    x, y = ax.lines[1].get_data()
    assert ax.get_title().startswith("hours: 3 observations")
    assert np.array_equal(np.isnan(y), x > 3)


def test_a_bounds_range_is_shown(ax):
    bp.plot.band(
        None, bp.tight_bound("lognormal(sigma=0.5)", "upper", 0.05, x_range=(0.3, 2)).distribution, ax=ax
    )
    before, after = ax.patches
    assert (before.get_x() + before.get_width()) == 0.3
    assert after.get_x() == 2


def test_a_heat_map_of_orders_marks_the_best_rate_for_each_eps(ax):
    """The orders are Table 2's at the rate 1, and they are lower at 1.4."""
    data = bp.minimal_orders("erlang(k=10)", [0.1, 0.01, 0.001], "upper", [0.5, 1, 1.4, 4])
    bp.plot.heat_map(data, ax=ax)
    assert ax.collections[0].get_array()[:, 1].tolist() == [1976, 192, 24]
    assert ax.lines[0].get_xdata().tolist() == [1.4] * 3
    assert ax.get_xscale() == "log"


def test_a_heat_map_takes_whichever_axes_vary(ax):
    data = bp.minimal_orders("weibull", [0.1, 0.01], "upper", [0.5, 1], parameters={"shape": [2, 3]})
    with pytest.raises(ValueError, match=r"data.sel\(shape=2\)"):
        bp.plot.heat_map(data, ax=ax)
    bp.plot.heat_map(data.sel(rate=1), ax=ax)
    assert ax.get_xlabel() == "shape"


def test_each_target_has_its_colour_and_its_name(ax):
    targets = ["erlang(k=2)", "erlang(k=10)"]
    bp.plot.orders(*(bp.minimal_orders(target, [0.1, 0.01], ["upper", "lower"]) for target in targets), ax=ax)
    assert [line.get_label() for line in ax.lines] == [
        f"{t}, {side}" for t in targets for side in ("upper", "lower")
    ]
    assert ax.lines[0].get_color() == ax.lines[1].get_color()
    assert ax.lines[0].get_color() != ax.lines[2].get_color()


def test_convergence_keeps_a_name_as_text(ax):
    """For exp(-2x) at the rate 1, order n is off by z·(1 − z)/n, which is at most 1/4n."""
    data = bp.sweep("exponential(rate=2)", [100, 1, 10], 1, metrics="cdf_max")
    bp.plot.convergence(data, data.assign_attrs(target=r"$\nonsense$"), metric="cdf_max", ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), [1 / 4, 1 / 40, 1 / 400], rtol=1e-6)
    assert ax.get_xscale() == "log"
    assert ax.get_yscale() == "log"
    with pytest.raises(ValueError, match="result of sweep"):
        bp.plot.convergence(bp.minimal_orders("erlang(k=2)", 0.1, "upper"))


def test_a_queue_beside_its_bound_at_the_times_asked_for(ax):
    service = "lognormal(sigma=1)"
    with pytest.warns(bp.BernphaseWarning, match="trivial upper"):
        models = [bp.MG1(service, 0.3), bp.queue_bounds(service, 0.3, 0.01)]
    bp.plot.queue(models, "wait", at=[5, 90], unit="hours", ax=ax)
    assert [line.get_label().split()[0] for line in ax.lines] == ["direct", "lower"]
    assert ax.lines[0].get_xdata()[-1] == 90
    assert ax.get_ylim()[0] == 1e-6
    assert ax.get_xlabel() == "t (hours)"
