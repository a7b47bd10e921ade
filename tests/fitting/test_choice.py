"""`choose_fit`, the list of fitters, and the fields that all fits share."""

import math
import sys
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bernphase as bp
from bernphase.fitting import auto_fit, fitters

TIMES = np.random.default_rng(0).gamma(2, size=200)
COUNTS = np.random.default_rng(0).geometric(0.3, 200)


@pytest.mark.parametrize(
    ("target", "options", "method"),
    [
        ("W1", {"n": 4}, "bph"),
        ("W1", {"rate": 1.0}, "bph"),
        ("W1", {"step": 0.2, "n": 2}, "adph"),
        ("W1", {"method": "aph"}, "aph"),
        ("W2", {"method": "heavy_tail", "n": 6}, "heavy_tail"),
        (TIMES, {"n": 2}, "cf1"),
        (COUNTS, {"n": 1}, "adph"),
        (None, {"moments": [1, 1.5, 3]}, "me"),
    ],
)
@pytest.mark.filterwarnings("ignore:the chain has the mean")
def test_every_choice_answers_to_the_same_fields(target, options, method):
    fit = bp.choose_fit(target, **options)
    assert isinstance(fit, bp.Fit)
    assert fit.method == method
    assert 0 <= fit.error < 0.2
    assert bool(fit.reason)
    assert (fit.loglik is None) == (method not in ("cf1", "adph"))
    names = [line[:17].strip() for line in fit.summary().splitlines()[1:]]
    names = [name for name in names if name not in ("0.1th percentile", "99.9th percentile")]
    assert names == ["mean", "SCV", "50th percentile", "90th percentile", "99th percentile"]


def test_a_summary_sets_the_target_beside_the_fit():
    rows = [line[15:].split() for line in bp.fit_cf1([1, 2, 3, 6], 1).summary().splitlines()[1:]]
    assert [float(row[0]) for row in rows] == pytest.approx([3, 3.5 / 9, 2, 6, 6], rel=1e-5)
    exponential = [3, 1, 3 * math.log(2), 3 * math.log(10), 3 * math.log(100)]
    assert [float(row[1]) for row in rows] == pytest.approx(exponential, rel=1e-5)
    assert rows[0][2] == "0.0%"
    assert rows[1][2] == "157.1%"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give a target to fit or `moments`"),
        ({"target": "W1", "method": "aph", "rate": 1}, "`rate` goes with `method` bph, not with aph"),
        ({"target": "W1", "colour": 1}, "no method takes colour"),
        ({"target": "W1", "n": [2, 3]}, "give one `n`"),
    ],
)
def test_errors_name_arguments_and_not_flags(options, message):
    with pytest.raises(ValueError, match=message) as caught:
        bp.choose_fit(**options)
    assert "--" not in str(caught.value)


def test_a_new_fitter_takes_one_module_and_one_line(monkeypatch):
    chain = bp.CF1([1, 0, 0], [3, 3, 3])
    monkeypatch.setattr(auto_fit, "FITTERS", ["guess", "cf1"])
    offer = fitters.ChainsByOrder(range(3, 4), lambda n: fitters.OfferedChain(chain, "a guess"))
    plain = fitters.Fitter(
        lambda target, hunch=None: bp.Fit(chain, 0.0, "guess", ""), chains=lambda request: offer
    )
    monkeypatch.setitem(sys.modules, "bernphase.fitting.guess", types.SimpleNamespace(FITTER=plain))
    monkeypatch.setitem(fitters.FITTERS, "guess", fitters.Listing("guess", implied_by=("hunch",)))
    assert bp.choose_fit("W1", hunch=1).distribution is chain
    assert bp.choose_fit("W1", "guess").distribution is chain
    assert bp.fit("erlang(k=3)", 1e-12).distribution is chain


@pytest.mark.parametrize(("call", "data"), [(bp.fit_cf1, TIMES), (bp.fit_adph, COUNTS)])
def test_a_seed_may_be_a_generator(call, data):
    rng = np.random.default_rng(5)
    assert call(data, 2, seed=rng).loglik == call(data, 2, seed=5).loglik
    assert rng.random() != np.random.default_rng(5).random()


@pytest.mark.parametrize(
    ("target", "options", "remedy"),
    [
        ("lognormal(sigma=1.5)", {"n": 8}, "`method='cf1'` frees the rates"),
        ("erlang(k=10)", {"n": 3, "method": "cf1"}, "`keep_moments=2` keeps both"),
        (np.repeat([1, 2, 40], [50, 40, 3]), {"n": 1}, "likelihood alone"),
    ],
    ids=["bph", "cf1", "adph"],
)
def test_a_given_order_that_loses_a_moment_names_the_remedy(target, options, remedy):
    with pytest.warns(
        bp.BernphaseWarning, match=f"the chain has the mean .* where the target has .*{remedy}"
    ):
        bp.choose_fit(target, **options)


@pytest.mark.parametrize("n", [None, 3])
def test_keeping_moments_makes_a_chain_for_counts_continuous(n):
    chain = bp.choose_fit(COUNTS, n=n, keep_moments=2).distribution
    assert isinstance(chain, bp.CF1)
    assert chain.mean() == pytest.approx(COUNTS.mean(), rel=1e-10)
    assert chain.var() == pytest.approx(COUNTS.var(), rel=1e-10)


@pytest.mark.filterwarnings("ignore:the chain has the mean")
def test_threads_leave_the_warnings_as_they_were():
    counts = np.random.default_rng(0).geometric(0.3, 200)
    shown = warnings.showwarning, list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(bp.choose_fit, [counts] * 4))
    assert (warnings.showwarning, warnings.filters) == shown
