"""A net's answers are within their stated errors of closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from bernphase.nets import refinement
from exact_nets import age_replacement, closed_form_case, cold_spare


def assert_holds(found, truth, rtol=0.01):
    assert np.all(np.abs(found.value - truth) <= found.error)
    assert np.all(found.error <= rtol * np.abs(found.value))


def race(first, second):
    net = bp.Net({"start": 1, "first": 0, "second": 0})
    net.add("first", first, "start", "first")
    net.add("second", second, "start", "second")
    return net


def cycle(up, down):
    net = bp.Net({"up": 1, "down": 0})
    net.add("fail", up, "up", "down")
    net.add("mend", down, "down", "up")
    return net


@pytest.mark.slow
def test_a_cold_spare_whose_failure_is_rare():
    net = cold_spare("weibull(scale=1000, shape=2)", f"lognormal(mu={math.log(10) - 0.5}, sigma=1)")
    assert_holds(net.probability("working == 0"), 7.3750e-6)
    assert net.time_until("working == 0").mean() == pytest.approx(3_282_734, rel=0.01)


@pytest.mark.slow
def test_preventive_maintenance():
    assert_holds(
        age_replacement("weibull(scale=200, shape=2)", 100, 0.5, 4).probability("up == 0"), 0.01362335
    )


@pytest.mark.heavy
@pytest.mark.slow
def test_the_stated_error_holds_in_95_percent_of_closed_forms():
    held = []
    for seed in range(60):
        ask, truth = closed_form_case(seed)
        found = ask()
        assert found.value == pytest.approx(truth, rel=0.01)
        held.append(abs(found.value - truth) <= found.error)
    assert np.mean(held) >= 0.95


def test_exponentials_and_chains_are_solved_exactly():
    t = np.array([[0, 0.3], [2, np.inf]])
    found = cycle("exponential(rate=1)", bp.CF1([1], [3])).probability("up == 1", t)
    assert_holds(found, 0.75 + 0.25 * np.exp(-4 * t), rtol=1e-11)
    assert found.reason == "exact: a Markov chain of 2 states"

    net = cycle("sum(exponential(rate=1), exponential(rate=2))", "erlang(k=3, mean=0.5)")
    assert_holds(net.throughput("mend"), 0.5, rtol=1e-11)
    assert net.time_until("down == 1").sf(2) == pytest.approx(2 * math.exp(-2) - math.exp(-4), rel=1e-12)


@pytest.mark.parametrize(
    ("arrivals", "servers"), [("exponential(mean=0.4)", 3), ("erlang(k=2, mean=0.9)", 1)]
)
def test_a_queue_written_as_a_net(arrivals, servers):
    service = bp.PH([0.6, 0.4, 0], [[-3, 2, 0], [0, -4, 3], [1, 0, -2]])
    net = bp.Net({"door": 0, "jobs": 0})
    net.add("arrive", arrivals, gives="door")
    net.add("enter", 0, takes="door", gives="jobs", unless={"jobs": 6})
    net.add("turn away", 0, takes={"door": 1, "jobs": 6}, gives={"jobs": 6})
    net.add("serve", service, takes="jobs", servers=servers)

    queue = bp.Queue(arrivals, service, servers, 6)
    assert net.expected("jobs").value == pytest.approx(queue.mean_queue_length(), rel=1e-10)
    blocked = net.throughput("turn away").value / net.throughput("arrive").value
    assert blocked == pytest.approx(queue.blocking_probability, rel=1e-10)


def test_a_constant_is_extrapolated():
    # M/D/1 with room for 60 is M/D/1 but for 1e-20.
    net = bp.Net({"jobs": 0})
    net.add("arrive", "exponential(rate=0.6)", gives="jobs", unless={"jobs": 60})
    net.add("serve", 1, takes="jobs")
    assert_holds(net.expected("jobs", rtol=1e-5), 0.6 + 0.36 / 0.8, rtol=1e-5)


@pytest.mark.parametrize(("memory", "mean"), [("resume", 2 * 1.5), ("restart", 1.5 * math.expm1(2))])
def test_work_that_breakdowns_interrupt(memory, mean):
    net = bp.Net({"up": 1, "down": 0, "done": 0})
    net.add("work", 2, takes="up", gives="done", memory=memory)
    net.add("break", "exponential(rate=1)", takes="up", gives="down")
    net.add("mend", "exponential(rate=2)", takes="down", gives="up")
    assert net.time_until("done == 1").mean() == pytest.approx(mean, rel=1e-3)


def test_a_marking_that_is_left_at_once_disables_a_clock():
    net = bp.Net({"ready": 1, "away": 0, "done": 0})
    net.add("work", "erlang(k=2, mean=2)", takes="ready", gives="done")
    net.add("blink", "exponential(rate=1)", takes="ready", gives="away")
    net.add("return", 0, takes="away", gives="ready")
    net.add("look", "exponential(rate=5)", takes="ready", gives="ready")
    # A try gets through both phases with the chance 1/4, and "look" is atomic, so it stops nothing.
    assert net.time_until("done == 1").mean() == pytest.approx(3, rel=1e-12)
    assert net.probability("away == 1", 1).value == 0
    with pytest.raises(ValueError, match="except in markings that are left at once"):
        net.time_until("away == 1")


def test_a_mass_at_zero():
    net = cycle(
        "0.75*constant(value=0) + 0.25*exponential(mean=4)", "0.5*constant(value=0) + 0.5*erlang(k=2, mean=6)"
    )
    assert_holds(net.probability("up == 1", [0, np.inf]), np.array([0.25 / (1 - 0.375), 0.25]), rtol=1e-11)
    assert_holds(net.throughput("fail"), 0.25, rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "data", [np.array([1.0, 1.2, 1.3, 2]), stats.lognorm(1).ppf(np.arange(0.5, 200) / 200)]
)
def test_data_counts_as_what_was_seen(data):
    assert_holds(race(data, "exponential(rate=1)").probability("first == 1"), np.exp(-data).mean())


@pytest.mark.parametrize(("second", "truth"), [(10.1, 1), (9.5, 0)])
def test_constants_that_race_give_a_warning_and_an_error_that_covers_it(second, truth, monkeypatch):
    monkeypatch.setattr(refinement, "MOST_REFINED_STATES", 5000)
    with pytest.warns(bp.BernphaseWarning, match="two constants race"):
        found = race(10, second).probability("first == 1")
    assert abs(found.value - truth) <= found.error


@pytest.mark.parametrize(("t", "truth"), [(9.99, 1), (10, 0), (11, 0), (1000, 1), (1007, 0)])
def test_a_time_near_a_jump_likewise(t, truth, monkeypatch):
    monkeypatch.setattr(refinement, "MOST_STAGES", 128)
    with pytest.warns(bp.BernphaseWarning, match="may jump nearby"):
        found = cycle(10, 2).probability("up == 1", t)
    assert abs(found.value - truth) <= found.error


def test_a_time_far_from_a_jump_settles():
    assert_holds(cycle(10, 20).probability("up == 1", [5, np.inf]), np.array([1, 1 / 3]))


def test_what_a_constant_rules_out_settles_at_zero():
    found = cycle(10, "exponential(rate=1)").probability("down == 1", 3)
    assert found.value <= found.error < 1e-19


def test_at_the_limit_on_states_the_error_is_larger(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_REFINED_STATES", 60)
    net = cold_spare("weibull(scale=1000, shape=2)", f"lognormal(mu={math.log(10) - 0.5}, sigma=1)")
    with pytest.warns(bp.BernphaseWarning, match="past the limit of 60 states.*cost most are 'fail'"):
        found = net.probability("working == 0")
    assert 0.01 * found.value < abs(found.value - 7.3750e-6) <= found.error


def test_the_chain_with_its_markings():
    Q, p0, markings = cycle("erlang(k=2, mean=2)", 4).chain(tol=0.25)
    assert p0.tolist() == [1, 0, 0, 0, 0, 0]
    assert (Q.toarray() == np.roll(np.eye(6), 1, axis=1) - np.eye(6)).all()
    assert markings[2] == {"up": 0, "down": 1}
    assert markings["up"].tolist() == [marking["up"] for marking in markings] == [1, 1, 0, 0, 0, 0]
