"""Fits that hold both tails to a relative error."""

import numpy as np
import pytest
from scipy import stats

import bernphase as bp


@pytest.mark.slow
@pytest.mark.parametrize("target", [stats.weibull_min(2, scale=1000), stats.lognorm(0.8), stats.gamma(2.5)])
def test_both_tails_are_within_rtol(target):
    chain = bp.fit(target, rtol=0.01).distribution
    levels = np.geomspace(1e-6, 0.5, 200)
    assert chain.cdf(target.ppf(levels)) == pytest.approx(levels, rel=0.01)
    assert chain.sf(target.isf(levels)) == pytest.approx(levels, rel=0.01)
    assert chain.order <= 30


def test_a_bounded_target_gets_a_warning():
    with pytest.warns(UserWarning, match="rtol|variance") as caught:
        bp.fit("uniform(a=0, b=1)", tol=0.1, rtol=0.01, max_order=4)
    assert any("rtol = 0.01" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("name", "value"), [("rtol", 0), ("rtol", np.nan), ("depth", 1e-20), ("depth", 2)])
def test_bad_settings_are_refused(name, value):
    with pytest.raises(ValueError, match=name):
        bp.fit("W1", **{"rtol": 0.01, name: value})


def test_the_summary_shows_both_ends():
    rows = {line[:17].strip(): line[17:].split() for line in bp.fit("exponential()").summary().splitlines()}
    assert float(rows["0.1th percentile"][0]) == pytest.approx(-np.log(0.999), rel=1e-5)
    assert float(rows["99.9th percentile"][1]) == pytest.approx(np.log(1000), rel=1e-5)


@pytest.mark.slow
def test_a_median_below_the_fastest_phase_gives_a_fit_and_a_warning():
    with pytest.warns(UserWarning, match="misses tol|kept"):
        fit = bp.fit("gamma(mean=1, scv=400)", max_order=4)
    assert "misses tol" in fit.reason
