import dataclasses

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import bernphase as bp
from bernphase.orders import search
from exact_targets import SURVIVAL


@pytest.mark.parametrize(
    "target",
    [
        stats.gamma(10, scale=0.1),
        stats.erlang(10, scale=0.1),
        stats.chi2(20, scale=0.05),
        0.1 * stats.make_distribution(stats.gamma)(a=10),
    ],
)
def test_scipy_forms_are_proved(target, backend):
    found = [bp.minimal_order(target, 0.1, side, backend=backend) for side in ("upper", "lower")]
    assert [(result.n, result.proved) for result in found] == [(24, True), (38, True)]


@pytest.mark.parametrize(
    ("target", "text", "side"),
    [
        (stats.expon(scale=0.5), "exponential(rate=2)", "upper"),
        (stats.expon(scale=0.3), "exponential(rate=10/3)", "lower"),
        (stats.weibull_min(2, scale=2), "weibull(scale=2, shape=2)", "upper"),
        (stats.lognorm(0.8, scale=np.e), "L2", "lower"),
        (stats.lomax(5), "pareto(alpha=5)", "lower"),
        (stats.uniform(), "U1", "upper"),
        (stats.Uniform(a=0.0, b=1.0), "U1", "upper"),
        (stats.expon(1), "shifted_exponential", "lower"),
    ],
)
def test_each_known_family_is_proved(target, text, side):
    found, named = bp.minimal_order(target, 0.01, side), bp.minimal_order(text, 0.01, side)
    assert found.n is not None
    assert found.n == named.n
    assert found.proved
    assert named.proved


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_an_exponential_bounds_itself(side):
    found = bp.minimal_order("exponential(rate=0.3)", 0.01, side, rate=0.3)
    assert found.n == 1
    assert found.proved


@pytest.mark.parametrize("unit", [1e-9, 1 / 7, 86400])
def test_the_time_unit_does_not_matter(unit):
    erlang, pareto = stats.gamma(10, scale=unit / 10), stats.lomax(1, scale=unit)
    cases = [(erlang, "upper"), (erlang, "lower"), (pareto, "lower")]
    found = [bp.minimal_order(target, 0.1, side, rate=1 / unit) for target, side in cases]
    assert [(result.n, result.proved) for result in found] == [(24, True), (38, True), (1, True)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bernphase.BernphaseWarning")
@given(
    target=st.sampled_from(sorted(SURVIVAL)),
    eps=st.sampled_from([0.01, 0.05, 0.2, 0.45]),
    side=st.sampled_from(["upper", "lower"]),
    rate=st.sampled_from([0.2, 0.5, 1.0, 2.5]),
)
def test_the_scan_agrees_with_checking_every_order(target, eps, side, rate):
    holds = bp.sweep(target, range(1, 81), rate, eps, side, "holds").holds.values.ravel()
    found = bp.minimal_order(target, eps, side, rate, max_order=80)
    assert found.n == (holds.argmax() + 1 if holds.any() else None)
    if found.n is None:
        assert not bp.check_bound(bp.BPH.from_cdf(target, 80, rate, eps, side), target, side).holds


@pytest.mark.parametrize(
    ("target", "side", "rate", "cause"),
    [
        ("L2", "upper", 1, "heavier than any exponential"),
        ("U2", "upper", 1, "flatter at 0"),
        ("erlang(k=2)", "upper", 2, "use a rate below 2"),
        ("exponential(rate=0.5)", "upper", 1, "use a rate of at most 0.5"),
        (stats.beta(2, 2), "lower", 1, "support is bounded"),
        ("W1", "lower", 1, "lighter than any exponential"),
        ("gamma(shape=0.5)", "lower", 1, "infinite at 0"),
        ([1, 2, 3], "upper", 1, "flatter at 0"),
        (bp.BPH([0.5]), "lower", 1, "mass at zero"),
    ],
)
def test_where_no_bound_exists_the_reason_is_given(target, side, rate, cause):
    found = bp.minimal_order(target, 0.01, side, rate)
    assert found.n is None
    assert found.proved
    assert found.distribution is None
    assert cause in found.reason


@pytest.mark.parametrize("eps", [5e-324, 1e-300])
def test_extreme_shifts_and_rates(eps):
    """One phase that is far slower than the target is an upper bound, whatever the shift."""
    assert bp.minimal_order("exponential(rate=1e90)", eps, "upper", 1e-80).n == 1
    assert bp.minimal_order("erlang(k=10)", eps, "upper", max_order=3000).n is None


def test_running_out_of_orders_is_no_proof():
    found = bp.minimal_order("erlang(k=10)", 0.001, "upper", max_order=1975)
    assert found.n is None
    assert found.proved is False
    assert "max_order = 1,975" in found.reason
    assert bp.minimal_order("erlang(k=10)", 0.001, "upper", max_order=1976).n == 1976


@pytest.mark.parametrize("names", [("cdf", "sf"), ("cdf",), ("sf",), ("pdf",)])
@pytest.mark.parametrize(("side", "n"), [("upper", 1976), ("lower", 1869)])
def test_callables_give_the_order_without_a_proof(names, side, n):
    frozen = stats.gamma(10, scale=0.1)
    found = bp.minimal_order(bp.Target(**{name: getattr(frozen, name) for name in names}), 0.001, side)
    assert found.n == n
    assert found.proved is False


def test_a_heavy_tail_known_only_as_a_function_has_no_upper_bound():
    assert bp.minimal_order(bp.Target(sf=lambda x: (1 + x) ** -5.0), 0.01, "upper").n is None


def test_a_jump_refutes_orders_in_bulk(monkeypatch):
    """Just before a jump of 1/4, every order lies near its middle, which eps = 0.1 does not make up for."""
    checks, check = [], search.check
    monkeypatch.setattr(search, "check", lambda *given: checks.append(1) or check(*given))
    assert bp.minimal_order([0, 0, 1, 2], 0.1, "upper", max_order=3000).n is None
    assert len(checks) < 30
    holds = bp.sweep([0, 0, 1, 2], range(1, 60), 1, 0.15, "upper", "holds").holds.values.ravel()
    assert bp.minimal_order([0, 0, 1, 2], 0.15, "upper").n == holds.argmax() + 1 > 1


def test_the_result_is_frozen_and_prints_briefly():
    found = bp.minimal_order("erlang(k=10)", 0.001, "upper")
    assert "n=1976" in repr(found)
    assert len(repr(found)) < 300
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.n = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, "upper"), "eps"),
        ((0.5, "upper"), "eps"),
        ((np.nan, "upper"), "eps is NaN"),
        ((0.1, None), "side"),
        ((0.1, "upper", 0), "rate"),
        ((0.1, "upper", 1, 10**12), "max_order.*limit"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        bp.minimal_order("W1", *arguments)
