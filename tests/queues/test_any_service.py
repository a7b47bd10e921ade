"""M/G/1 with service times that are no chains, against Erlang's formula and inverted transforms."""

import json
import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from bernphase.cli.main import main
from bernphase.queues import solver_list
from bernphase.queues.solvers import general


def constant_wait_sf(rate, t):
    with mp.workdps(150):
        terms = (
            (rate * (k - mp.mpf(t))) ** k / mp.factorial(k) * mp.exp(rate * (mp.mpf(t) - k))
            for k in range(int(t) + 1)
        )
        return float(1 - (1 - mp.mpf(rate)) * mp.fsum(terms))


def inverted(service, mean, rate, t, with_service=False):
    """Pollaczek and Khinchine's transform, for a smooth service time."""

    def tail(s):
        value = service(s)
        return (1 - (1 - rate * mean) * s / (s - rate * (1 - value)) * (value if with_service else 1)) / s

    with mp.workdps(30):
        return float(mp.invertlaplace(tail, t, method="dehoog", degree=24))


def lomax(alpha):
    return lambda s: alpha * mp.exp(s) * mp.expint(alpha + 1, s)


SMOOTH = {
    "gamma(shape=0.3, scale=2)": (lambda s: (1 + 2 * s) ** -mp.mpf(0.3), 0.3 * 2),
    "gamma(shape=4.5)": (lambda s: (1 + s) ** -4.5, 4.5),
    "inverse_gaussian(mean=1, shape=2)": (lambda s: mp.exp(2 - 2 * mp.sqrt(1 + s)), 1),
    "pareto(alpha=1.5)": (lomax(1.5), 2),
    "weibull(shape=0.5)": (
        lambda s: mp.sqrt(mp.pi / s) / 2 * mp.exp(1 / s / 4) * mp.erfc(1 / mp.sqrt(s) / 2),
        2,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.8, 0.95])
@pytest.mark.parametrize("service", SMOOTH)
def test_enclosures_of_smooth_services(service, load):
    transform, mean = SMOOTH[service]
    queue, times = bp.MG1(service, load / mean), mean * np.array([0.013, 2.7, 31.3, 3000.7])
    low, high = queue.waiting_time_bounds(times)
    exact = np.array([inverted(transform, mean, load / mean, t) for t in times])
    assert (low - 1e-14 <= exact).all()
    assert (exact <= high).all()
    np.testing.assert_allclose(queue.waiting_time_sf(times), exact, atol=5e-6)
    responses = [inverted(transform, mean, load / mean, t, True) for t in times[:3]]
    np.testing.assert_allclose(queue.response_time_sf(times[:3]), responses, atol=5e-6)
    assert np.subtract(*queue.waiting_time_bounds(mean * np.geomspace(1e-6, 1e5, 3000))).min() >= -1e-4


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(("service", "unit"), [("constant(value=1e-6)", 1e-6), ([3e6] * 4, 3e6)])
def test_a_constant_on_the_lattice(service, unit, tol, monkeypatch):
    monkeypatch.setattr(solver_list, "SOLVERS", (general.solver,))
    queue = bp.MG1(service, 0.9 / unit, tol=tol)
    times = np.array([0, 0.3, 0.9999, 1, 1.0001, 2, 5, 8, 8.001, 47.7])
    low, high = queue.waiting_time_bounds(times * unit)
    exact = np.array([constant_wait_sf(0.9, t) for t in times])
    assert ((low <= exact) & (exact <= high + 1e-15) & (high - low <= tol)).all()
    assert queue.waiting_time_sf(5 * unit) == pytest.approx(exact[6], abs=1e-5)
    assert queue.mean_waiting_time() == pytest.approx(4.5 * unit, rel=1e-13)
    assert queue.response_time_sf(6 * unit) == pytest.approx(exact[6], abs=1e-5)
    assert queue.response_time_quantile([0.05, 1 - exact[6]]) == pytest.approx([unit, 6 * unit], rel=1e-5)


def test_a_jump_between_the_edges_of_cells():
    """Services of length 0 only thin the arrivals."""
    queue, times = bp.MG1([0, 0, 0, 0, 1, 1, 1], 0.8 * 7 / 3), np.linspace(0.99, 2.01, 103)
    low, high = queue.waiting_time_bounds(times)
    exact = np.array([constant_wait_sf(0.8, t) for t in times])
    assert ((low <= exact) & (exact <= high) & (high - low <= 1e-4)).all()


def test_ruin_probabilities():
    queue = bp.MG1("lognormal(mu=-0.5893275, sigma=1.0856588)", 1 / 1.1)
    assert queue.waiting_time_sf([15, 100]) == pytest.approx([0.37597, 0.005872], rel=1e-4)


@pytest.mark.parametrize(
    "service",
    [bp.BPH([1]), bp.ME([1], [[-1]]), bp.CF1(np.eye(400)[-1], np.arange(400, 0, -1)), "exponential()"],
)
def test_every_measure_of_m_m_1(service):
    queue, t, k = bp.MG1(service, 0.8), np.array([[0, 0.5], [30, math.inf]]), np.arange(120)
    exact, (low, high) = 0.8 * np.exp(-0.2 * t), queue.waiting_time_bounds(t)
    assert ((low <= exact + 1e-15) & (exact <= high + 1e-15)).all()
    np.testing.assert_allclose(queue.response_time_sf(t), exact / 0.8, rtol=1e-5)
    waits = [0, 0, 0, 5 * math.log(1.6), 5 * math.log(80), math.inf]
    np.testing.assert_allclose(queue.waiting_time_quantile([0, 0.1, 0.2, 0.5, 0.99, 1]), waits, rtol=1e-5)
    assert queue.response_time_quantile(0.9) == pytest.approx(5 * math.log(10), rel=1e-5)
    np.testing.assert_allclose(queue.queue_length_sf(k), 0.8 ** (k + 1), rtol=1e-6)
    np.testing.assert_allclose(queue.queue_length_pmf(k), 0.2 * 0.8**k, rtol=1e-6)


def test_the_response_time_by_inversion():
    """One of 2000 phases is entered, and another is so fast that the chain is not stepped through."""
    queue = bp.MG1(bp.CF1(np.eye(2000)[0], [1] + [1e12] * 1999), 0.8)
    assert queue.response_time_sf([1, 30]) == pytest.approx(np.exp([-0.2, -6]), rel=1e-6)


@pytest.mark.parametrize(
    ("service", "transform", "mean"),
    [
        ("constant(value=1)", lambda s: mp.exp(-s), 1),
        ("gamma(shape=0.5, scale=2)", lambda s: (1 + 2 * s) ** -0.5, 1),
        (np.arange(1, 2000) / 1000, lambda s: mp.expm1(-1.999 * s) / -mp.expm1(s / 1000) / 1999, 1),
    ],
    ids=range(3),
)
def test_the_queue_length(service, transform, mean):
    def generating(z):
        value = transform(0.9 * (1 - z))
        return (1 - 0.9 * mean) * (1 - z) * value / (value - z)

    exact, queue = np.array(mp.taylor(generating, 0, 12), float), bp.MG1(service, 0.9)
    np.testing.assert_allclose(queue.queue_length_pmf(range(13)), exact, atol=1e-12)
    np.testing.assert_allclose(queue.queue_length_sf(range(13)), 1 - exact.cumsum(), atol=1e-12)


@pytest.mark.slow
def test_very_long_queues_of_a_heavy_tail():
    queue = bp.MG1("pareto(alpha=1.5)", 0.25)
    for k in (20_000, 20_001, 10**6):
        assert queue.queue_length_sf(k) == pytest.approx(inverted(lomax(1.5), 2, 0.25, 4 * k), rel=1e-4)


def test_means_and_stability():
    assert bp.MG1("lognormal(sigma=1.5)", 0.29).mean_waiting_time() == pytest.approx(122.286, abs=1e-3)
    assert bp.MG1(stats.halflogistic(), 0.5).mean_waiting_time() == pytest.approx(
        math.pi**2 / 12 / (1 - math.log(2))
    )
    for service in ("pareto(alpha=2)", stats.fisk(1.9, scale=0.5), bp.Target(sf=lambda x: (1 + x) ** -2)):
        queue = bp.MG1(service, 0.5)
        assert queue.mean_waiting_time() == queue.mean_queue_length() == math.inf
        assert queue.waiting_time_quantile(0.99) < math.inf
    with pytest.raises(ValueError, match=r"unstable.* 1\.016"):
        bp.MG1([1, 1, 1, 1, 46.8], 0.1)
    for service in ("pareto(alpha=1)", bp.Target(sf=lambda x: 0.001 + 0.999 * np.exp(-x))):
        with pytest.raises(ValueError, match="no finite mean"):
            bp.MG1(service, 1e-9)
    empty = bp.MG1([0.0], 5)
    assert empty.waiting_time_bounds(0) == (0, 0)
    assert empty.mean_response_time() == empty.response_time_quantile(0.9) == empty.queue_length_sf(0) == 0


def test_what_may_be_off_warns():
    with pytest.warns(bp.BernphaseWarning, match="extrapolated"):
        bp.MG1(bp.Target(cdf=stats.lognorm(2).cdf), 0.1).mean_waiting_time()
    with pytest.warns(bp.BernphaseWarning, match="use a smaller tol"):
        bp.MG1("U2", 0.5).waiting_time_quantile(1 - 1e-12)
    with pytest.raises(ValueError, match="99th percentile"):
        bp.MG1("U2", 0.5).waiting_time_quantile(99)


def test_results_depend_on_the_queue_alone():
    queue = bp.MG1("lognormal()", 0.5, tol=1e-5)
    assert queue.waiting_time_sf([3, 500, 1e305])[0] == pickle.loads(pickle.dumps(queue)).waiting_time_sf(3)


@pytest.mark.slow
def test_the_command_leads_with_the_direct_answer(capsys, tmp_path):
    # constant_wait_sf(0.9, 5) is 0.33129, by Erlang's formula for M/D/1.
    assert main(["queue", "constant(value=1)", "--arrival-rate", "0.9", "--times", "5", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["lower"] is None
    assert found["upper"] is None
    assert found["proved"] is False
    assert found["direct"]["waiting_time_sf"] == pytest.approx([0.33129], abs=1e-5)
    assert constant_wait_sf(0.9, found["direct"]["waiting_time_percentiles"][1]) == pytest.approx(
        0.1, abs=1e-5
    )
    bp.save(bp.CF1([1, 0], [2, 2]), tmp_path / "chain.json")
    assert main(["queue", str(tmp_path / "chain.json"), "--arrival-rate", "0.5", "--json"]) == 0
    direct = json.loads(capsys.readouterr().out)["direct"]
    assert direct["phases"] == 2
    assert direct["mean_waiting_time"] == pytest.approx(0.75, rel=1e-13)
    (tmp_path / "data.csv").write_text("1\n" * 199 + "4.2\n")
    assert main(["queue", str(tmp_path / "data.csv"), "--arrival-rate", "1", "--n", "20"]) == 2
    assert "unstable" in capsys.readouterr().err
    assert (
        main(["queue", "pareto(alpha=1.5)", "--arrival-rate", "0.2", "--plot", str(tmp_path / "q.png")]) == 0
    )
    assert "wait, 99th percentile" in capsys.readouterr().out
