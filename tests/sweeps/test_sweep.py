import itertools

import numpy as np
import pytest

import bernphase as bp
from bernphase.bernstein.grid_meter import BLOCK_VALUES
from bernphase.sweeps.plan import plan_blocks

DISTANCES = ["cdf_max", "cdf_d1", "cdf_d2", "pdf_d1", "pdf_d2"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bernphase.BernphaseWarning")
@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize("target", ["erlang(k=2)", "SE", bp.BPH([0.1, 0.3, 0.4], 2.0)])
def test_each_cell_is_what_the_single_calls_give(target, side, backend):
    axes = {"n": [30, 1, 7], "rate": [1.0, 0.5], "eps": [0.1, 0.0]}
    swept = bp.sweep(target, **axes, side=side, backend=backend)
    assert list(swept) == [*DISTANCES, "mean", "scv", "holds"]
    assert swept.cdf_d1.dims == tuple(axes)
    for n, rate, eps in itertools.product(*axes.values()):
        cell = swept.sel(n=n, rate=rate, eps=eps)
        d = bp.BPH.from_cdf(target, n, rate, eps, side if eps else None)
        expected = [*(bp.distance(d, target, metric) for metric in DISTANCES), d.mean(), d.scv()]
        assert [cell[name].item() for name in list(swept)[:-1]] == pytest.approx(expected, rel=1e-8)
        assert cell.holds.item() is bp.check_bound(d, target, side).holds


def test_holds_turns_on_at_the_published_order():
    holds = bp.sweep("erlang(k=10)", [23, 24, 191, 192], 1, [0.1, 0.01], "upper", "holds").holds.squeeze()
    assert holds.values.tolist() == [[False, False], [True, False], [True, False], [True, True]]


def test_defaults_leave_out_what_does_not_apply():
    swept = bp.sweep([1, 2, 3], 10, 1.0)
    assert list(swept) == [*DISTANCES[:3], "mean", "scv"]
    assert dict(swept.sizes) == {"n": 1, "rate": 1, "eps": 1}


def test_progress_counts_every_cell():
    seen = []
    bp.sweep("W1", [5, 9], np.arange(1, 41), metrics="mean", progress=lambda *pair: seen.append(pair))
    assert len(seen) > 2
    assert seen == sorted(seen)
    assert seen[-1] == (80, 80)


@pytest.mark.parametrize(
    ("n", "rates", "shifts"), [(1, 3, 20_000), (10_000, 64, 32), (100_000, 7, 50), (2_000_000, 3, 2)]
)
def test_blocks_cover_the_grid_once_and_are_small(n, rates, shifts):
    covered = np.zeros((rates, shifts), int)
    for block in plan_blocks([n], rates, shifts):
        covered[block.rates, block.shifts] += 1
        assert block.cells * n <= BLOCK_VALUES
    assert (covered == 1).all()


def test_minimal_orders():
    found = bp.minimal_orders("erlang(k=2)", [0.1, 0.01, 0.001], "upper", rate=[1, 3], max_order=100)
    assert found.order.dims == ("rate", "eps")
    np.testing.assert_array_equal(found.order, [[5, 27, np.nan], [np.nan] * 3])
    assert found.proved.values.tolist() == [[True, True, False], [True] * 3]
    assert "use a rate below 2" in found.reason.sel(rate=3, eps=0.1).item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": [10, 10**12]}, "limit"),
        ({"n": range(1, 10**12)}, "limit"),
        ({"n": range(1, 5000), "rate": range(1, 5000)}, "cells"),
        ({"n": []}, "n is empty"),
        ({"rate": [1, 1]}, "twice"),
        ({"rate": [1, np.nan]}, "rate is NaN"),
        ({"eps": 0.1}, "needs a side"),
        ({"eps": [0.1, 0.6], "side": "upper"}, "eps must lie"),
        ({"metrics": ["holds"]}, "needs a side"),
        ({"metrics": ["median"]}, "metric must be one of"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        bp.sweep("W1", **({"n": 10, "rate": 1} | options))
