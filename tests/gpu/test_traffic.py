"""How often the CuPy back end waits for the device, and how much of the device one call can use."""

from unittest import mock

import numpy as np
import pytest
import xarray
from asv_benchmarks import gpu_report, gpu_traffic
from numpy.testing import assert_allclose
from scipy import sparse

import bernphase as bp
from bernphase_kernels import cuda, reference
from bernphase_kernels.cuda import _launch
from emulator.fake_arrays import TRAFFIC

pytestmark = pytest.mark.usefixtures("stand_in")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sizes", "most"),
    [
        ("gradient", {}, 3),
        ("sweep", {"n": 20}, 10),
        ("action", {}, 10),
        ("action", {"rates": np.arange(1.0, 50)}, 10),
        ("action", {"rates": np.geomspace(1, 1e9, 3)}, 10),
        ("fit_adph", {}, 150),
        ("orders", {}, 150),
    ],
)
def test_syncs(name, sizes, most):
    assert (
        0 < gpu_traffic.traffic(gpu_traffic.CALLS[name], warm=False, threads=False, **sizes)["syncs"] <= most
    )


@pytest.mark.heavy
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fewest"), [("long_action", 20_000), ("few_points", 20_000), ("many_actions", 10_000)]
)
def test_one_call_fills_a_device(name, fewest):
    counts = gpu_traffic.traffic(gpu_traffic.CALLS[name], warm=False)
    assert counts["threads"] >= fewest
    assert name != "long_action" or counts["launches"] <= 50


@pytest.mark.heavy
@pytest.mark.slow
def test_threads_without_work_are_not_counted():
    """70 generators of order 20 get a thread each, in two blocks of 64. Tiny ones would be squared instead."""
    assert gpu_traffic.traffic(gpu_traffic.many_actions, warm=False, count=70)["threads"] == 70


@pytest.mark.slow
def test_a_sweep_of_a_family_samples_on_the_device(monkeypatch):
    """An exponential's own rate gives it back at any order."""
    monkeypatch.setattr("bernphase.bernstein.grid_meter.sampled_survival", None)
    for backend in ("cupy", "numba"):
        found = bp.sweep("exponential(rate=2)", 4096, [2, 1], metrics=["mean", "cdf_max"], backend=backend)
        assert_allclose(found["mean"].values.ravel()[0], 0.5, rtol=1e-13)
        assert found["cdf_max"].values.ravel()[0] < 1e-12

        # At half of that rate, the sum of (i/n)² exceeds y² by y·(1 − y)/n.
        assert_allclose(found["cdf_max"].values.ravel()[1], 1 / 4 / 4096, rtol=1e-7)


def test_crowded_points_and_long_actions_take_panels(stand_in):
    n = 5000
    u = np.linspace(0.5, 0.6, 12_000)
    assert_allclose(cuda.be_sum(np.arange(n + 1.0)[None] / n, u)[0], np.exp(-u), rtol=1e-12)
    assert stand_in.grids["piecewise_values"] == 94
    assert stand_in.grids["sums_by_warps"] < 100

    # Equal weights stay equal. With the direct sums taken out, only the first entries are left undone.
    with mock.patch.object(
        cuda.bernstein, "launch", lambda name, *rest: "panels" in name and _launch.launch(name, *rest)
    ):
        (moved,) = cuda.bernstein_action(np.ones(n), np.array([2.0]), False)
    assert np.isnan(moved[:2000]).all()
    assert_allclose(moved[2400:], np.exp(-2), rtol=1e-13)


def test_a_sweeps_launches_do_not_grow_with_its_cells():
    few, many = (
        gpu_traffic.traffic(gpu_traffic.sweep, False, False, n=20, rates=k, shifts=k) for k in (2, 9)
    )
    assert few["launches"] == many["launches"]


def test_four_times_the_searches_add_at_most_half_the_syncs():
    few, many = (gpu_traffic.traffic(gpu_traffic.orders, False, False, rates=k) for k in (8, 32))
    assert many["syncs"] <= 1.5 * few["syncs"]


def test_the_stand_in_counts_as_cupy_would(stand_in):
    x = stand_in.asarray(np.arange(4.0))
    for work, expected in [
        (lambda: x[1:].reshape(1, -1).transpose(), (0, 0, 0)),
        (lambda: (2 * x + 1).sum(), (3, 0, 0)),
        (lambda: float(x.max()), (1, 1, 8)),
        (lambda: x[x > 1], (3, 1, 4)),
        (lambda: stand_in.asarray(x.get()), (0, 1, 64)),
    ]:
        before = np.array([*vars(TRAFFIC).values()])
        work()
        assert tuple([*vars(TRAFFIC).values()] - before) == expected


def test_coefficients_and_matrices_are_sent_once(stand_in, monkeypatch):
    n, sent, upload = 3000, [], stand_in.asarray
    chain, ring = bp.BPH(np.full(n, 1 / n)), sparse.diags_array([np.ones(n - 1), [1]], offsets=[1, 1 - n])
    bp.be_sum([1], 0, backend="cupy")
    monkeypatch.setattr(stand_in, "asarray", lambda array: sent.append(array) or upload(array))
    for x in (1, 2, 3):
        chain.sf(x, backend="cupy")
    bp.transient(ring - sparse.eye_array(n), np.eye(1, n)[0], 50, backend="cupy")
    large = [id(array) for array in sent if isinstance(array, np.ndarray) and array.size >= n]
    assert len(large) == len(set(large)) > 5


def test_one_long_chain_takes_many_blocks(stand_in):
    n, rng = 100_000, np.random.default_rng(0)
    alpha, p = rng.dirichlet(np.ones(n)), rng.uniform(0.2, 0.9, n)
    ring = np.arange(n + 1), np.roll(np.arange(n), 1), p, p, alpha
    for name, kernel, arguments in [
        ("adph_gradient", "derivative_tiles", (alpha[None], p[None], np.ones(2))),
        ("adph_log_pmf", "log_pmf_tiles", (alpha, p, 2)),
        ("chain_steps", "chain_steps", (*ring, 2)),
    ]:
        for got, expected in zip(
            *(getattr(back, name)(*arguments) for back in (cuda, reference)), strict=True
        ):
            assert_allclose(got, expected, rtol=1e-10, atol=1e-12 * np.abs(expected).max())
        assert stand_in.grids[kernel] > 500


@pytest.mark.slow
def test_a_long_chains_gradient_is_rescaled_far_below_underflow():
    n = 1030
    value = cuda.adph_gradient(np.full((1, n), 1 / n), np.full((1, n), 0.9), np.eye(1, 2000, 1999)[0])[0]
    assert value == pytest.approx(
        reference.adph_log_pmf(np.full(n, 1 / n), np.full(n, 0.9), 2000)[0][-1], rel=1e-12
    )


def test_long_work_is_cut_into_launches_with_the_same_bits(stand_in, monkeypatch):
    rng = np.random.default_rng(0)
    v, u, first = rng.random(300), rng.random(9), np.zeros(9, int)
    for function, *arguments in [
        (cuda.be_sum, rng.random((9, 300)), u),
        (cuda.log_be_sum, v, u),
        (cuda.bernstein_action, v, u, True),
        (cuda.poisson_sums, v, u),
        (
            cuda.log_tabulated_sums,
            np.sort(u),
            np.array([0, 9]),
            first[:1],
            np.array([8]),
            np.array([[0, 1.0]]),
            first,
            np.arange(5, 14),
            u,
            False,
        ),
        (cuda.log_row_sums, np.sort(v), v, np.array([0, 300]), first, u, False),
        (cuda.gap_norms, np.arange(3.0), rng.random((3, 2, 16)), np.arange(2.0), np.ones((1, 1))),
        (cuda.bidiagonal_transforms, -v, v[1:], v, np.array([v, v]), 1j * u),
        (cuda.adph_gradient, rng.random((1, 5)), rng.random((1, 5)), v),
    ]:
        counts, results = [], []
        for flops in (2**36, 20_000):
            monkeypatch.setattr(_launch, "MOST_FLOPS", flops)
            before = stand_in.launches
            results.append(np.concatenate([np.ravel(part) for part in function(*arguments)]))
            counts.append(stand_in.launches - before)
        assert counts[1] > counts[0]
        np.testing.assert_array_equal(*results)


def test_a_batch_of_blocks_resumes_and_has_every_metric(tmp_path):
    grid = "erlang(k=3)", 12, np.geomspace(0.5, 2, 5), [0, 0.01, 0.1], "lower", ["stop_loss", "pdf_d2", "scv"]
    whole = bp.sweep(*grid, checkpoint=tmp_path, backend="cupy")
    assert_allclose(whole.to_dataarray(), bp.sweep(*grid).to_dataarray(), rtol=1e-8)
    (tmp_path / "block-000000.npz").unlink()
    xarray.testing.assert_identical(bp.sweep(*grid, checkpoint=tmp_path, backend="cupy"), whole)


def test_the_report_for_a_real_device(capsys):
    assert gpu_report.report([20], lambda call: (1.0, None))
    assert "| ADPH gradient | 20 |" in capsys.readouterr().out
