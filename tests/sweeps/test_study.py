"""Grids over a target's parameters and both sides, and checkpoints that grow."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy import stats

import bernphase as bp
from bernphase.sweeps.orders import OrderJob
from bernphase.sweeps.sweep import SweepJob

SIDES = ["upper", "lower"]
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def worked_on(monkeypatch):
    """The cells that searches and sweeps work on."""
    cells, search, sweep = set(), OrderJob.compute, SweepJob.compute

    def measure(job, task):
        finished = sweep(job, task)
        cells.update(finished.cells.tolist())
        return finished

    monkeypatch.setattr(
        OrderJob, "compute", lambda job, task: cells.update(task.cells.tolist()) or search(job, task)
    )
    monkeypatch.setattr(SweepJob, "compute", measure)
    return cells


def test_every_cell_is_a_single_search():
    grid = bp.minimal_orders(
        "gamma(scale=0.3)", [0.1, 0.002], SIDES, [0.7, 1.2], parameters={"shape": [2, 3.5, 9]}
    )
    assert grid.order.dims == ("side", "shape", "rate", "eps")
    for side, shape, rate, eps in grid.order.to_series().index:
        cell = grid.sel(side=side, shape=shape, rate=rate, eps=eps)
        alone = bp.minimal_order(stats.gamma(shape, scale=0.3), eps, side, rate)
        assert cell.order == alone.n
        assert cell.reason == alone.reason


def test_a_function_gives_the_targets_and_taken_names_get_a_prefix(tmp_path):
    """At the rate 1 and a large order, the chain's mean is the exponential's."""
    swept = bp.sweep(
        lambda rate, k: stats.erlang(k, scale=1 / rate), 5000, 1, parameters={"rate": [2, 4.0], "k": [1, 3]}
    )
    assert swept["mean"].dims == ("target_rate", "k", "n", "rate", "eps")
    np.testing.assert_allclose(swept["mean"].squeeze(), [[1 / 2, 3 / 2], [1 / 4, 3 / 4]], rtol=2e-3)
    for name in ("a.nc", "a.csv"):
        bp.save(swept, tmp_path / name)
        xarray.testing.assert_identical(bp.load(tmp_path / name), swept)


def test_both_sides_of_a_sweep(tmp_path):
    """Table 2 of the cdf paper has 24 and 38 for Erlang(10)."""
    swept = bp.sweep(
        "erlang", [23, 24, 37, 38], 1, 0.1, SIDES, ["holds", "proved"], parameters={"k": [10, 2]}
    )
    assert swept.holds.sel(k=10).squeeze().values.tolist() == [
        [False, True, True, True],
        [False, False, False, True],
    ]
    assert swept.proved.all()
    for name in ("a.nc", "a.csv"):
        bp.save(swept, tmp_path / name)
        xarray.testing.assert_identical(bp.load(tmp_path / name), swept)


@pytest.mark.parametrize(
    ("target", "parameters", "message"),
    [
        ("weibull", {"shape": [2, -1]}, "shape=-1 give no valid target.*shape must be positive"),
        ("weibull", {"shap": [2]}, "no parameter 'shap'"),
        ("weibull", {"shape": [2, 2]}, "shape holds a value twice"),
        ("weibull", {"shape": []}, "shape is empty"),
        ("weibull", {"shape": [np.nan]}, "shape is NaN"),
        ("weibull", {"shape": ["__import__('os')"]}, "the parameter shape"),
        ("erlang", {"k": [2.5]}, "whole number"),
        ("0.5*W1 + 0.5*W2", {"shape": [2]}, "give a function"),
        (stats.expon(), {"scale": [2]}, "a function of their names"),
        (lambda a: "W1", {"b": [2]}, "b=2"),
        ("weibull", [2, 3], "must map names"),
    ],
)
def test_bad_parameters_are_refused_before_any_work(target, parameters, message, worked_on, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        bp.minimal_orders(target, 0.1, "upper", parameters=parameters, checkpoint=tmp_path / "run")
    assert not worked_on
    assert not (tmp_path / "run").exists()


def test_a_run_that_is_stopped_resumes_on_a_larger_grid(tmp_path, worked_on):
    def stop(done, total):
        raise KeyboardInterrupt

    small = {
        "eps": [0.1, 1e-3],
        "side": SIDES,
        "rate": [1, 0.5],
        "parameters": {"k": [3, 10]},
        "max_order": 1000,
    }
    with pytest.raises(KeyboardInterrupt):
        bp.minimal_orders("erlang", **small, checkpoint=tmp_path, progress=stop)
    kept = bp.load(tmp_path)
    assert kept.side.values.tolist() == ["upper"]
    assert kept.order.sel(k=10, rate=1, eps=0.1).item() == 24

    large = {"eps": [0.01, 1e-3, 0.1], "side": SIDES, "rate": [2, 1, 0.5], "parameters": {"k": [10, 5, 3]}}
    worked_on.clear()
    resumed = bp.minimal_orders("erlang", **large, checkpoint=tmp_path)

    # Only the searches that ran out of orders are done again.
    assert len(worked_on) == resumed.order.size - int(kept.order.notnull().sum())
    xarray.testing.assert_identical(resumed, bp.minimal_orders("erlang", **large))
    xarray.testing.assert_identical(bp.load(tmp_path), resumed.sortby(["k", "rate", "eps"]))

    # With a lower limit, an order past it is not given.
    xarray.testing.assert_identical(
        bp.minimal_orders("erlang", **small, checkpoint=tmp_path), bp.minimal_orders("erlang", **small)
    )


def test_a_sweep_grows_along_every_axis(tmp_path, worked_on):
    metrics = ["cdf_d1", "holds"]
    small = bp.sweep(
        "weibull", [30], [2, 1], [0.1], "upper", metrics, checkpoint=tmp_path, parameters={"shape": [2]}
    )
    xarray.testing.assert_identical(bp.load(tmp_path), small)

    large = "weibull", [10, 30], [0.5, 1, 2], [0, 0.1, 0.2], SIDES, metrics
    worked_on.clear()
    resumed = bp.sweep(*large, checkpoint=tmp_path, parameters={"shape": [3, 2]})
    assert len(worked_on) == resumed.holds.size - 2
    xarray.testing.assert_allclose(resumed, bp.sweep(*large, parameters={"shape": [3, 2]}), rtol=1e-10)

    # Another metric has to be computed, and the cells that lack it are marked.
    bp.sweep("weibull", [11], [1], [0.1], "upper", "mean", checkpoint=tmp_path, parameters={"shape": [2]})
    loaded = bp.load(tmp_path)
    assert loaded.finished.sum() == resumed.holds.size + 1
    assert loaded["mean"].notnull().sum() == 1


@pytest.mark.parametrize(
    ("target", "changes", "part"),
    [
        ("gamma", {}, "target"),
        ("weibull(scale=2)", {"parameters": {"shape": [5]}}, "target"),
        ("weibull(shape=2)", {"parameters": None}, "target"),
        ("weibull", {"slack": 1e-6}, "slack"),
        ("weibull", {"x_range": (0, 3)}, "x_range"),
        ("weibull", {"rate": "auto"}, "grid"),
    ],
)
def test_another_target_or_claim_is_refused_and_nothing_is_lost(target, changes, part, tmp_path):
    given = {"eps": 0.1, "side": "upper", "parameters": {"shape": [2]}, "checkpoint": tmp_path}
    bp.minimal_orders("weibull", **given)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=f"another {part}"):
        bp.minimal_orders(target, **given | changes)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_stored_checkpoints_of_version_2(tmp_path, worked_on):
    """The orders are from Table 2 of the cdf paper. One phase of rate r has the mean 1/r."""
    for name in ("checkpoint-2-orders", "checkpoint-2-sweep"):
        shutil.copytree(STORED / name, tmp_path / name)

    found = bp.minimal_orders(
        "erlang", [0.1, 0.01], SIDES, parameters={"k": [2]}, checkpoint=tmp_path / "checkpoint-2-orders"
    )
    assert found.order.squeeze().values.tolist() == [[5, 27], [7, 28]]
    swept = bp.sweep([1, 2], 1, [1, 4], metrics="mean", checkpoint=tmp_path / "checkpoint-2-sweep")
    assert swept["mean"].values.ravel().tolist() == [1, 0.25]
    assert not worked_on
    xarray.testing.assert_equal(bp.load(STORED / "checkpoint-2-orders"), found)


def test_folders_that_cannot_be_loaded(tmp_path):
    with pytest.raises(ValueError, match="no finished cells"):
        bp.load(tmp_path)
    with pytest.raises(ValueError, match="run the call that made it once more"):
        bp.load(STORED / "checkpoint-1-orders")


def test_samples_of_the_density():
    swept = bp.sweep(
        "W1", [5, 40], [0.7, 1.5], side="upper", method="pdf", metrics=["pdf_d1", "mean", "holds"]
    )
    for n, rate in [(5, 0.7), (40, 1.5)]:
        chain = bp.BPH.from_pdf("W1", n, rate)
        cell = swept.sel(n=n, rate=rate, eps=0)
        assert cell.pdf_d1 == pytest.approx(bp.distance(chain, "W1", "pdf_d1"), rel=1e-6)
        assert cell["mean"] == pytest.approx(chain.mean(), rel=1e-12)
        assert cell.holds == bp.check_bound(chain, "W1", "upper").holds

    with pytest.raises(ValueError, match="takes no shift"):
        bp.sweep("W1", 5, 1, 0.1, "upper", method="pdf")
    with pytest.raises(ValueError, match="needs a density"):
        bp.sweep([1, 2], 5, 1, method="pdf")


def test_the_errors_of_each_sign(backend):
    """One phase against exp(-x²), by their closed forms on a fine grid, and against a step at 1."""
    x = np.linspace(0, 4, 400_001)
    error = np.exp(-(x**2)) - np.exp(-x)
    swept = bp.sweep("weibull(shape=2)", 1, 1, metrics=["cdf_over", "cdf_under"], backend=backend).squeeze()
    assert swept.cdf_over == pytest.approx(error.max(), rel=1e-7)
    assert swept.cdf_under == pytest.approx(-error.min(), rel=1e-7)
    assert bp.distance(bp.BPH([1]), [1.0], "cdf_under", backend=backend) == pytest.approx(
        np.exp(-1), rel=1e-7
    )
    assert bp.distance(bp.BPH([1]), "exponential(rate=2)", "cdf_over", backend=backend) < 1e-12


def test_a_progress_bar(capsys):
    bp.minimal_orders("erlang(k=2)", [0.1, 0.01], "upper", progress=True)
    assert "100%" in capsys.readouterr().err
    bp.sweep("W1", 5, 1, progress=False)
    assert not capsys.readouterr().err
