"""What the operations and their text take, give and refuse."""

import pickle

import numpy as np
import pytest

import bernphase as bp
from bernphase.laws.composite import tabulated
from exact_composites import WORKFLOW

ONE = "exponential(rate=1)"


def test_only_chains_alone_give_a_chain():
    chain = bp.CF1([1], [1])
    assert isinstance(bp.convolution(chain, chain), bp.PH)
    assert isinstance(bp.convolution(chain, ONE), bp.Composite)
    assert isinstance(bp.mixture([chain, 0], [0.5, 0.5]), bp.Composite)
    assert isinstance(bp.order_statistic(1, chain, chain), bp.Composite)
    assert isinstance(bp.retry(chain, 0.5), bp.Composite)


def test_a_product_of_chains_that_is_too_large_gives_a_composite():
    # Bernstein's chain from its first phase is the longest of n unit exponentials.
    longest = bp.maximum([bp.BPH(np.eye(1, 200)[0])] * 4)
    assert isinstance(longest, bp.Composite)
    assert longest.cdf(8) == pytest.approx((1 - np.exp(-8)) ** 800, rel=1e-9)


def test_text_means_what_the_calls_do():
    built = bp.convolution(
        5,
        bp.maximum("lognormal(mu=3.5, sigma=0.6)", "weibull(scale=50, shape=1.5)"),
        bp.minimum("lognormal(mu=4, sigma=1)", 100),
        bp.retry("weibull(scale=20, shape=0.8)", fail=0.2, pause=25),
    )
    assert built.sf(300) == bp.Composite(WORKFLOW).sf(300)
    assert pickle.loads(pickle.dumps(built)).sf(300) == built.sf(300)


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        (f"SUM( {ONE} , exponential(rate=2) )", 1.5),
        (f"kth(2, {ONE}, {ONE}, {ONE})", 5 / 6),
        (f"0.5*max({ONE}, {ONE}) + 0.5*4", 2.75),
        (f"min(0.5*0 + 0.5*{ONE}, {ONE})", 0.25),
        ("retry(1e+1, 1/2, 2, attempts=3)", 19),
        ("retry(3, fail=1, attempts=4)", 12),
    ],
)
def test_means_of_text(text, mean):
    assert bp.Composite(text).mean() == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: bp.retry(ONE, fail=1.5), "between 0 and 1"),
        (lambda: bp.retry(ONE, fail=1), "give `attempts`"),
        (lambda: bp.retry(ONE, fail=0.5, attempts=0), "attempts"),
        (lambda: bp.retry(ONE, fail=0.5, pause=-1), "a constant time"),
        (lambda: bp.order_statistic(4, ONE, ONE, ONE), "from 1 to 3"),
        (lambda: bp.order_statistic(1.5, ONE, ONE), "whole number"),
        (lambda: bp.mixture([ONE, 1], [0.5, 0.6]), "sum to 1"),
        (lambda: bp.convolution([ONE] * 100_001), "limit of 100,000"),
        (lambda: bp.convolution(bp.Observations([1, 2], censored=[0, 1]), 1), "whole tail"),
        (lambda: bp.Composite("max(sum(1, " * 100 + "1" + "))" * 100), "limit of 120 levels"),
        (lambda: bp.Composite("sum(1, 2"), "brackets"),
        (lambda: bp.Composite("sum(1,, 2)"), "missing"),
        (lambda: bp.Composite("retry(1, chance=0.5)"), "no argument 'chance'"),
        (lambda: bp.Composite("sum(1, __import__('os').getcwd())"), "never run as code"),
        (lambda: bp.Composite(ONE).ppf_bounds(99), "give 0.99"),
        (lambda: bp.Composite(ONE).sf_bounds(1, rtol=0), "rtol"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_equal_steps_are_placed_once_and_added_by_powers(monkeypatch):
    calls = []
    for name in ("on_lattice", "add"):
        real = getattr(tabulated, name)
        monkeypatch.setattr(tabulated, name, lambda *a, real=real, name=name: calls.append(name) or real(*a))

    bp.convolution(["weibull(shape=2)"] * 1024).sf_bounds(950, rtol=0.5)
    assert calls.count("add") == 10 * calls.count("on_lattice") > 0


@pytest.mark.slow
def test_fifty_levels():
    # A maximum with 0 changes nothing, but keeps the sums from being spliced into one.
    time = ONE
    for _ in range(25):
        time = bp.maximum(bp.convolution(time, ONE), 0)
    low, high = time.sf_bounds(45)
    assert low <= bp.CF1(np.eye(1, 26)[0], np.ones(26)).sf(45) <= high <= 1.01 * low
