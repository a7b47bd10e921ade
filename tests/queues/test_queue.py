import pickle
import re
import sys

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bernphase as bp
from bernphase.queues.numerics import ladder_sum


@pytest.mark.slow
@pytest.mark.parametrize(
    "service",
    [
        bp.BPH([1]),
        bp.BPH(np.full(400, 1 / 400)),
        bp.BPH(np.full(100_000, 1e-5), 1.0),
        bp.CF1([0.75, 0.25], [1, 4]),
        bp.PH([0.5, 0.5], [[-1e9 - 1, 1e9], [3, -4]]),
    ],
)
def test_exponential_services_give_mm1(service):
    queue, k, t = bp.MG1(service, 0.6), np.arange(151), np.array([0, 1e-7, 0.01, 1, 5, 50, 1000, np.inf])
    assert_allclose(queue.queue_length_sf(k), 0.6 ** (k + 1), rtol=1e-10)
    assert_allclose(queue.queue_length_pmf(k), 0.4 * 0.6**k, rtol=1e-10)
    assert_allclose(
        queue.waiting_time_sf(t), 0.6 * np.exp(-0.4 * t), rtol=1e-12 if service.order < 1000 else 1e-9
    )
    means = [
        queue.utilization,
        queue.mean_queue_length(),
        queue.mean_waiting_time(),
        queue.mean_response_time(),
    ]
    assert_allclose(means, [0.6, 1.5, 1.5, 2.5], rtol=1e-12)


def erlang_queue(stages, atom, arrival_rate):
    """Pollaczek and Khinchine's generating function of the length, and transform of P(W > t)."""

    def service(s):
        return atom + (1 - atom) * (stages / (stages + s)) ** stages

    def wait(s):
        return (1 - mp.mpf(arrival_rate) * (1 - atom)) * s / (s - arrival_rate * (1 - service(s)))

    return (
        lambda z: wait(arrival_rate * (1 - z)) * service(arrival_rate * (1 - z)),
        lambda s: (1 - wait(s)) / s,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("stages", "atom", "arrival_rate"), [(3, 0, 0.7), (10, 0.25, 1.3), (2, 0, 1e-3)])
def test_against_the_transforms(stages, atom, arrival_rate, backend):
    queue = bp.MG1(bp.CF1(np.eye(stages)[0] * (1 - atom), [stages] * stages), arrival_rate, backend=backend)
    lengths, waits = erlang_queue(mp.mpf(stages), atom, arrival_rate)
    with mp.workdps(120):
        pmf = mp.taylor(lengths, 0, 25)
        sf = [float(1 - sum(pmf[: k + 1])) for k in range(26)]
        late = [float(mp.invertlaplace(waits, t)) for t in (0.3, 2, 30)]
    assert_allclose(queue.queue_length_pmf(range(26)), [float(p) for p in pmf], rtol=1e-12)
    assert_allclose(queue.queue_length_sf(range(26)), sf, rtol=1e-12)
    assert_allclose(queue.waiting_time_sf([0.3, 2, 30]), late, rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "service",
    [
        bp.BPH.from_cdf("uniform(a=0.99, b=1.01)", 1500),
        bp.BPH.from_cdf("erlang(k=10)", 1976, 1, 0.001, "upper"),
        bp.convolution(*[bp.BPH(np.full(160, 1 / 160), 2)] * 2),
    ],
)
def test_the_inversion_agrees_with_the_direct_method(service, monkeypatch):
    t = np.array([0.4, 1.0, 2.0, 12.0])
    direct = bp.MG1(service, 0.7).waiting_time_sf(t)
    monkeypatch.setattr(ladder_sum, "_DIRECT_NANOSECONDS", 0)
    assert_allclose(bp.MG1(service, 0.7).waiting_time_sf(t), direct, rtol=1e-9)


def test_a_nearly_constant_service_approaches_md1():
    queue = bp.MG1(bp.BPH.from_cdf([1.0], 100_000), 0.7)
    exact = [1 - 0.3 * np.exp(0.35), 1 - 0.3 * (np.exp(1.05) - 0.35 * np.exp(0.35))]
    assert_allclose(queue.waiting_time_sf([0.5, 1.5]), exact, rtol=2e-4)


def test_edges_and_copies():
    queue = pickle.loads(pickle.dumps(bp.MG1(bp.BPH([1]), 0.5)))
    assert queue.queue_length_sf([-1, 0, 1.5, 10**6, np.inf]).tolist() == [1, 0.5, pytest.approx(0.25), 0, 0]
    assert queue.queue_length_pmf([[-1, 1.5, 1]]).tolist() == [[0, 0, pytest.approx(0.25)]]
    assert isinstance(queue.queue_length_pmf(3), float)
    idle = bp.MG1(bp.BPH([0]), 5)
    assert idle.queue_length_pmf(0) == 1
    assert idle.queue_length_sf(3) == 0
    assert idle.waiting_time_sf(1) == 0


@pytest.mark.parametrize("unit", [1, 3600])
def test_bounds_enclose_the_true_queue(unit):
    bounds = bp.queue_bounds(f"erlang(k=3, mean={unit})", 0.7 / unit, 0.005)
    exact, k, t = bp.MG1(bp.CF1([1, 0, 0], [3 / unit] * 3), 0.7 / unit), np.arange(60), np.arange(40) * unit
    for name, points in {
        "queue_length_sf": [k],
        "waiting_time_sf": [t],
        "mean_queue_length": [],
        "mean_waiting_time": [],
    }.items():
        low, high = getattr(bounds, name)(*points)
        assert np.all((low < getattr(exact, name)(*points)) & (getattr(exact, name)(*points) < high))
    assert bounds.proved
    assert np.ptp(bounds.queue_length_sf(0)) < 0.05


def test_a_missing_side_is_trivial():
    with pytest.warns(bp.BernphaseWarning, match="trivial upper bound.*heavier"):
        bounds = bp.queue_bounds("pareto(alpha=5)", 2, 0.01)
    assert bounds.upper is None
    assert bounds.mean_waiting_time()[1] == np.inf
    assert bounds.waiting_time_sf([1])[1].tolist() == ([1])
    assert 0.4 < bounds.queue_length_sf(0)[0] < 0.5


@pytest.mark.parametrize("load", [0.9, 0.99])
def test_an_unstable_upper_bound_suggests_an_eps_that_works(load):
    with pytest.raises(ValueError, match="upper bound's queue is unstable") as caught:
        bp.queue_bounds("erlang(k=2)", load, 0.1)
    assert bp.queue_bounds(
        "erlang(k=2)", load, float(re.findall(r"such as (.*)", str(caught.value))[0])
    ).upper


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bp.MG1(bp.BPH([1]), 1), ValueError, "unstable.*below 1"),
        (lambda: bp.MG1(bp.BPH([1]), -1), ValueError, "arrival_rate must be positive"),
        (lambda: bp.MG1(None, 0.5), TypeError, "target must be"),
        (lambda: bp.MG1(bp.BPH([1]), 0.5).waiting_time_sf(-1), ValueError, "negative time"),
        (lambda: bp.MG1(bp.BPH([1]), 0.5).queue_length_sf(1e12), ValueError, "limit"),
        (lambda: bp.queue_bounds("erlang(k=2)", 1.5, 0.01), ValueError, "the queue is unstable"),
        (lambda: bp.queue_bounds("W2", 0.1, 0.01), ValueError, "no bound on either side"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_gap_keeps_max_order_or_says_that_it_cannot(monkeypatch):
    module, asked = sys.modules[bp.queue_bounds.__module__], []

    def spy(*given, max_order, **others):
        asked.append(max_order)
        return bp.tight_bound(*given, max_order=max_order, **others)

    monkeypatch.setattr(module, "tight_bound", spy)
    bp.queue_bounds("erlang(k=2)", 0.5, gap=0.1, max_order=400)
    with pytest.warns(bp.BernphaseWarning, match="cut from 5,000 to the limit of 500"):
        bp.queue_bounds("erlang(k=2)", 0.5, gap=0.1, max_order=5000)
    assert asked == [400, 400, 500, 500]


@pytest.mark.parametrize("load", [0.999, 0.99999])
def test_the_enclosure_holds_at_a_high_order_and_load(load):
    """Equal weights make the service exponential."""
    t = np.array([0.1, 1, 3]) / (1 - load)
    low, high = bp.MG1(bp.BPH(np.full(16_384, 1 / 16_384)), load).waiting_time_bounds(t)
    exact = load * np.exp(-(1 - load) * t)
    assert ((low <= exact) & (exact <= high) & (high - low < 1e-6)).all()
