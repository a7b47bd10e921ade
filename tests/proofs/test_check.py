import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import bernphase as bp
import oracle
from exact_targets import SURVIVAL

pytestmark = pytest.mark.filterwarnings("ignore::bernphase.BernphaseWarning")


def check(target, n, eps, side, **options):
    return bp.check_bound(bp.BPH.from_cdf(target, n, 1, eps, side), target, side, **options)


@pytest.mark.parametrize(
    ("target", "sf", "n", "eps"),
    [
        ("erlang(k=10)", oracle.gamma_sf(10, 0.1), 29, 0.1),
        ("erlang(k=10)", oracle.gamma_sf(10, 0.1), 37, 0.1),
        ("pareto(alpha=5)", lambda x: (1 + x) ** -5, 74, 0.01),
    ],
)
def test_near_misses_have_true_witnesses(target, sf, n, eps, backend):
    result = check(target, n, eps, "lower", backend=backend)
    assert result.holds is False
    assert result.proved
    assert not bool(result)
    assert oracle.be_sum(oracle.shifted_samples(sf, n, 1, -eps), result.witness) > sf(mp.mpf(result.witness))


@pytest.mark.parametrize(("eps", "last_failure"), [(0.01, 6), (0.001, 55)])
def test_holding_is_not_monotone(eps, last_failure):
    results = [check("pareto(alpha=1)", n, eps, "lower") for n in range(1, 70)]
    assert [n for n, result in enumerate(results, 1) if not result.holds] == list(range(2, last_failure + 1))
    assert all(result.proved for result in results)


@pytest.mark.slow
@given(
    name=st.sampled_from(sorted(SURVIVAL)),
    n=st.integers(1, 60),
    rate=st.sampled_from([0.1, 0.5, 1.0, 2.0]),
    shift=st.sampled_from([-0.3, -0.1, -0.01, 0.01, 0.1, 0.3]),
)
def test_verdicts_agree_with_high_precision(name, n, rate, shift):
    side, sf = "upper" if shift > 0 else "lower", SURVIVAL[name]
    result = bp.check_bound(bp.BPH.from_cdf(name, n, rate, abs(shift), side), name, side)
    assert result.proved
    with mp.workdps(200):
        samples = oracle.shifted_samples(sf, n, rate, shift)
        x = np.geomspace(1e-2, 100, 40) if result.holds else [result.witness]
        margins = [shift * (oracle.be_sum(samples, mp.mpf(t) * rate) - sf(mp.mpf(t))) for t in x]
    assert min(margins) > -1e-35 if result.holds else margins[0] < 0


def test_a_range():
    target = "weibull(scale=0.5, shape=0.5)"  # the curves cross at 4.21703
    inside, beyond = (check(target, 40, 0.05, "upper", x_range=(0, end)) for end in (4.217, 4.2171))
    assert inside.holds
    assert inside.proved
    assert inside.witness is None
    assert not beyond.holds
    assert 4.21702 < beyond.witness <= 4.2171
    late = check(target, 40, 0.05, "lower", x_range=(0.04, np.inf))
    assert late.holds
    assert late.proved


def test_a_true_bound_does_not_look_false_where_scipy_underflows():
    target = stats.gamma(20, scale=0.05)
    result = check(target, 2000, 0.05, "lower")
    assert result.holds
    assert result.proved
    as_function = check(bp.Target(cdf=target.cdf, sf=target.sf), 2000, 0.05, "lower")
    assert as_function.holds
    assert as_function.proved is False


def test_an_unknown_tail_is_not_proved_but_a_finite_range_is():
    target = bp.Target(sf=lambda x: (1 + 2 * x) * np.exp(-2 * x))
    whole, part = check(target, 30, 0.1, "upper"), check(target, 30, 0.1, "upper", x_range=(0.01, 50))
    assert whole.holds
    assert whole.proved is False
    assert part.holds
    assert part.proved
    assert "checked up to" in whole.reason


def test_a_tie_is_not_proved():
    for side in ("upper", "lower"):
        result = bp.check_bound(bp.BPH(np.full(8, 0.125)), "exponential", side)
        assert result.holds
        assert result.proved is False


def test_a_crossing_beyond_all_floats_is_found_from_the_asymptotics():
    # The cdf is about x², against the target's 1e4·x^2.001.
    result = bp.check_bound(bp.BPH([1, 0], 1.0), "gamma(shape=2.001, scale=0.007)", "upper")
    assert result.holds is False
    assert result.proved
    assert result.witness == 0


def test_a_narrow_dip_is_not_missed():
    """The target falls late, in a stretch of width 1e-7 that no starting grid would see."""
    target = bp.Target(
        sf=lambda x: (
            np.exp(-2 * x) + np.where(np.abs(x - 0.7) < 5e-8, np.exp(-1.4 + 1e-7) - np.exp(-2 * x), 0)
        )
    )
    result = bp.check_bound(bp.BPH([1], 2 - 1e-7), target, "upper", (0.7 - 1e-4, 0.7 + 3e-4))
    assert not result.holds
    assert abs(result.witness - 0.7) < 5e-8


def test_observations():
    data = [0.5, 1, 1, 2]  # the survival function is 1/4 just before 2, and 1 before 0.5
    assert not bp.check_bound(bp.BPH([1], 0.01), data, "upper").holds
    for rate, holds in ((0.2876, True), (0.2877, False)):  # e^(−rate) = 3/4 at 0.28768
        result = bp.check_bound(bp.BPH([1], rate), data, "upper", (0.5, np.inf))
        assert result.holds == holds
        assert result.proved


def test_two_of_ours():
    slow, fast = bp.BPH([0.5, 0.3, 0.2, 0]), bp.BPH([0, 0.5, 0.5], 1.1)
    assert [bp.check_bound(slow, fast, side).holds for side in ("upper", "lower")] == [True, False]
    assert bp.check_bound(fast, slow, "lower").proved


def test_crossings_of_two_closed_forms(backend):
    assert bp.crossings(bp.BPH([1], 3.0), "weibull(shape=2)", backend=backend) == pytest.approx(
        [3], rel=1e-12
    )
    assert bp.crossings(bp.BPH([1], 90.0), "weibull(shape=2)", backend=backend) == pytest.approx(
        [90], rel=1e-12
    )
    assert bp.crossings(bp.BPH([1], 3.0), "weibull(shape=2)", (0, 2), backend=backend).size == 0
    assert bp.crossings(bp.BPH([0.5, 0.5]), "exponential", backend=backend).size == 0


def test_many_crossings():
    # e^(−x) meets ME's survival function where sin(πx) = 0 or tan(πx) = −2π.
    between = 1 - np.arctan(2 * np.pi) / np.pi
    expected = sorted([*range(1, 6), *(k + between for k in range(5))])
    assert bp.crossings(bp.BPH([1]), "ME", (0, 5.2)) == pytest.approx(expected, rel=1e-10)


def test_crossings_of_a_staircase():
    assert bp.crossings(bp.BPH([1]), [0.5, 2]) == pytest.approx([0.5, np.log(2), 2], rel=1e-12)


@pytest.mark.parametrize("x_range", [(-1, 2), (2, 1), (0, np.nan), (1, 1)])
def test_a_bad_range(x_range):
    with pytest.raises(ValueError, match="x_range"):
        bp.check_bound(bp.BPH([1]), "W1", "upper", x_range)
