import numpy as np
import pytest

import bernphase as bp


@pytest.mark.parametrize("metric", ["cdf_max", "cdf_d1", "pdf_d1"])
def test_an_exponential_is_met_exactly_at_its_own_rate(metric):
    best = bp.best_rate("exponential(rate=3e-5)", 20, metric)
    assert best.rate == pytest.approx(3e-5, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 3600])
def test_a_sharp_minimum_is_found_in_any_time_unit(unit):
    assert bp.best_rate(f"uniform(a=0, b={unit})", 50, "cdf_d2").rate * unit == pytest.approx(np.log(50 / 8))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "n", "metric"),
    [
        ("ME", 15, "cdf_d1"),
        ("ME", 40, "pdf_d2"),
        ("SE", 30, "cdf_max"),
        ("L1", 100, "cdf_d1"),
        ("U2", 300, "cdf_d1"),
        ("pareto(alpha=1.2)", 20, "cdf_d1"),
        ("pareto(alpha=0.5)", 20, "cdf_max"),
        ("W1", 1, "cdf_d2"),
        ([0, 1, 1.2, 5, 5, 9], 12, "cdf_d1"),
        (np.random.default_rng(0).gamma(3, size=200), 20, "cdf_d2"),
    ],
)
def test_no_rate_on_a_fine_grid_is_better(target, n, metric):
    best = bp.best_rate(target, n, metric)
    values = bp.sweep(target, n, np.geomspace(1e-4, 30, 2500), metrics=metric)[metric]
    assert best.value <= values.min() * (1 + 1e-6)
    assert bp.sweep(target, n, best.rate, metrics=metric)[metric].item() == pytest.approx(
        best.value, rel=1e-9
    )


def test_a_distance_that_is_always_infinite_is_refused():
    with pytest.raises(ValueError, match="infinite at every rate"):
        bp.best_rate("pareto(alpha=1)", 10)
