import numpy as np
import pytest

import bernphase as bp
from published_tables import as_printed, rows_of

HEAVY_WEIBULL = "weibull(scale=0.5, shape=0.5)"


@pytest.mark.parametrize("row", rows_of("scv"))
def test_table_1(row):
    scv = bp.BPH.from_cdf(HEAVY_WEIBULL, int(row["n"])).scv()
    assert scv == as_printed(row["printed"])
    assert scv == as_printed(row["recomputed"])


@pytest.mark.parametrize("row", rows_of("minimal_orders"))
def test_table_2(row):
    found = bp.minimal_order(row["target"], float(row["eps"]), row["side"])
    assert found.n == (int(row["correct"]) if row["correct"] else None)
    assert found.proved


@pytest.mark.parametrize(("eps", "n"), [(1e-4, 19821), (2e-5, 99133)])
def test_orders_beyond_table_2(eps, n):
    found = bp.minimal_order("erlang(k=10)", eps, "upper")
    assert found.n == n
    assert found.proved
    assert found.distribution.order == n


@pytest.mark.parametrize(
    ("rate", "printed"),
    [
        (0.5, "0.4462 1.0216 1.832 3.218"),
        (1, "0.2231 0.5108 0.9162 1.609"),
        (2, "0.1115 0.2554 0.4581 0.8047"),
        (4, "0.05578 0.1277 0.2290 0.402"),
    ],
)
def test_table_3(rate, printed):
    nodes = bp.BPH(np.full(5, 0.2), rate).nodes[::-1]
    assert nodes.tolist() == [0, *map(as_printed, printed.split()), np.inf]


@pytest.mark.parametrize("row", rows_of("crossings"))
def test_crossing_points(row):
    shifted = bp.BPH.from_cdf(HEAVY_WEIBULL, int(row["n"]), 1, float(row["eps"]), row["side"])
    (crossing,) = bp.crossings(shifted, HEAVY_WEIBULL)
    assert crossing == as_printed(row["printed"])
    assert crossing == as_printed(row["recomputed"])


@pytest.mark.parametrize("row", rows_of("distances"))
def test_section_6_distances(row):
    approximant = getattr(bp.BPH, row["construction"])(row["target"], int(row["n"]))
    # One printed value is 1.04 units too high in its last place. mpmath gives this one.
    expected = "0.571379599" if row["printed"] == "0.57139" else row["printed"]
    assert bp.distance(approximant, row["target"], row["metric"]) == as_printed(expected)


@pytest.mark.slow
@pytest.mark.parametrize("row", rows_of("best_rates"))
def test_best_rates(row):
    target, n, metric = row["target"], int(row["n"]), row["metric"]
    on_grid = bp.sweep(target, n, 2 ** (np.arange(-80, 60) / 20), metrics=[metric])[metric].squeeze()
    assert on_grid.idxmin().item() == as_printed(row["printed_rate"])
    best = bp.best_rate(target, n, metric)
    assert best.value == as_printed(row["value"])
    assert best.rate == pytest.approx(float(row["rate"]), rel=1e-3)
    assert best.value <= on_grid.min()


@pytest.mark.parametrize("row", rows_of("queue_gaps"))
def test_queue_gaps(row):
    target, eps, k = f"erlang(k={row['k']})", float(row["eps"]), np.arange(400)
    lower, upper = (
        bp.MG1(bp.BPH.from_cdf(target, int(row[f"n_{side}"]), 1, eps, side), 0.7).queue_length_sf(k)
        for side in ("lower", "upper")
    )
    assert (upper - lower).max() == as_printed(row["recomputed"])
    assert not row["printed"] or (upper - lower).max() == as_printed(row["printed"])
    if row["n_lower"] != "29":  # which the paper uses, although it is no bound
        np.testing.assert_allclose(
            bp.queue_bounds(target, 0.7, eps).queue_length_sf(k), [lower, upper], rtol=1e-9
        )
