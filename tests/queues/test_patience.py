"""Jobs that give up, with Poisson arrivals and exponential service."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import bernphase as bp

approx = pytest.approx
ONE = "exponential(rate=1)"


def erlang_a_lengths(rate, servers, leaving, room):
    """With exponential patience the length is a birth-and-death chain."""
    k = np.arange(1, room + 1)
    logs = np.append(
        0, np.cumsum(np.log(rate / (np.minimum(k, servers) + leaving * np.maximum(k - servers, 0))))
    )
    return special.softmax(logs)


def test_a_call_centre():
    queue = bp.Queue(1 / 1.8, "exponential(mean=180)", 96, patience="exponential(mean=120)")
    assert queue.abandonment_probability == approx(0.06698636, abs=5e-9)
    assert queue.service_level(20) == approx(0.80456233, abs=5e-9)
    assert queue.error == 0
    assert not queue.approximate
    assert pickle.loads(pickle.dumps(queue)).service_level(20) == queue.service_level(20)


def test_uniform_patience():
    assert bp.Queue(10, ONE, 10, patience="uniform(a=0, b=1)").abandonment_probability == approx(
        0.13116342, abs=5e-9
    )


@pytest.mark.parametrize(
    ("rate", "servers", "leaving", "capacity"),
    [
        (0.01, 3, 1, None),
        (5, 1, 0.2, None),
        (9, 8, 1e-3, 30),
        (2e4, 10_000, 20, None),
        (900, 2, 1e-4, 400),
        (7, 5, 1e5, 6),
    ],
)
def test_exponential_patience_against_its_birth_and_death_chain(rate, servers, leaving, capacity):
    queue = bp.Queue(rate, ONE, servers, capacity, patience=f"exponential(rate={leaving})")
    masses = erlang_a_lengths(rate, servers, leaving, capacity or servers + 2000)
    k = np.arange(len(masses))
    waiting = masses @ np.maximum(k - servers, 0)

    close = {"rel": 1e-9, "abs": 0}
    shown = masses > 1e-200
    assert queue.queue_length_sf(servers + 1) == approx(masses[servers + 2 :].sum(), **close)
    assert queue.queue_length_pmf(k[shown]) == approx(masses[shown], **close)
    assert queue.mean_number_waiting() == approx(waiting, **close)
    assert queue.mean_queue_length() == approx(masses @ k, **close)
    assert queue.abandonment_probability == approx(leaving * waiting / rate, **close)
    assert queue.blocking_probability == approx(masses[-1] if capacity else 0, **close)
    assert queue.utilization == approx(masses @ np.minimum(k, servers) / servers, **close)


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("rate", [0.5, 3])
def test_constant_patience_at_one_server(rate, unit):
    """The density of the wait is the chance of idleness times rate·e^((rate − 1)·x), up to the patience of 2."""

    def integral(weight, start=0):
        return float(
            mp.quad(lambda x: weight(x) * rate * mp.exp((rate - 1) * x), [start, max(start, 1.5), 2])
        )

    served = 1 + integral(lambda x: 1)
    queue = bp.Queue(rate / unit, f"exponential(mean={unit})", patience=2 * unit)
    assert queue.mean_waiting_time() / unit == approx(integral(lambda x: x) / served, rel=1e-11)
    assert queue.waiting_time_sf([0.7 * unit, 2 * unit, np.inf]) == approx(
        [integral(lambda x: 1, 0.7) / served, 0, 0]
    )
    staying = math.exp(-1.5) + integral(lambda x: min(mp.exp(x - 1.5), 1))
    assert queue.response_time_sf(1.5 * unit) == approx(staying / served, rel=1e-10)


def test_no_patience_is_a_loss_system_and_endless_patience_is_none():
    lost = stats.poisson.pmf(5, 4) / stats.poisson.cdf(5, 4)
    assert bp.Queue(4, ONE, 5, patience=0).abandonment_probability == approx(lost)
    assert bp.Queue(0.5, ONE, patience=math.inf).mean_waiting_time() == approx(1)
    assert bp.Queue(0.5, ONE).abandonment_probability == 0
    assert bp.Queue(0.5, ONE).mean_number_waiting() == approx(0.5)
    assert bp.Queue(1.2, ONE, capacity=2).service_level([0, np.inf]) == approx([25 / 91, 55 / 91])


def test_censored_patience():
    # Kaplan and Meier put a half at 1, and the likeliest exponential has the mean 4.
    seen = bp.Observations([1, 3], censored=[False, True])
    with pytest.warns(bp.BernphaseWarning, match="nothing is known of the patience beyond 3"):
        queue = bp.Queue(2, ONE, patience=seen)
    written = bp.Queue(2, ONE, patience="0.5*constant(value=1) + 0.5*exponential(mean=4, shift=3)")
    assert queue.abandonment_probability == approx(written.abandonment_probability, rel=1e-10)


def test_jobs_that_never_give_up_must_fit():
    patience = bp.Target(sf=lambda x: 0.5 + 0.5 * np.exp(-x))
    assert 0 < bp.Queue(1.5, ONE, patience=patience).abandonment_probability < 0.5
    with pytest.raises(ValueError, match="never gives up"):
        bp.Queue(3, ONE, patience=patience)
    with pytest.raises(ValueError, match="patience must"):
        bp.Queue(3, ONE, patience=-1)


def test_a_long_line_under_overload():
    # A job that gets in finds j free places with the chance 2^(−j).
    queue = bp.Queue(2, ONE, 1, 100_000)
    free = np.arange(1, 80)
    for t in (99_000, 103_000):
        assert queue.waiting_time_sf(t) == approx(
            0.5**free @ special.gammaincc(100_000 - free, t), rel=1e-9, abs=0
        )
    assert queue.response_time_sf(1e5) == approx(0.5**free @ special.gammaincc(100_001 - free, 1e5), rel=1e-9)
    assert queue.waiting_time_sf([0, 1e300, np.inf]) == approx([1, 0, 0])


def test_a_patience_of_very_many_service_times():
    # At a load of 1 the wait is uniform up to the patience, beside a share 1/10,001 that does not wait.
    queue = bp.Queue(1, ONE, patience=1e4)
    assert queue.response_time_sf([0, 9000, 1e4]) == approx([1, 1001 / 10_001, 1 / 10_001], rel=1e-10)
