"""Refits to resampled observations."""

import numpy as np
import pytest

import bernphase as bp
from bernphase.fitting.bootstrap import sampling_range

TIMES = np.random.default_rng(5).exponential(2, 400)


def spread_of_means(fit):
    return np.std([chain.mean() for chain in fit.resamples(200)])


@pytest.mark.parametrize("n", [1, 3])
def test_the_mean_varies_by_its_standard_error(n):
    assert spread_of_means(bp.fit_cf1(TIMES, n)) == pytest.approx(TIMES.std() / 20, rel=0.15)


@pytest.mark.parametrize(
    ("data", "ends"),
    [
        (bp.Observations(np.minimum(TIMES, 1), censored=TIMES > 1), (TIMES <= 1).sum()),
        (bp.Observations(TIMES + np.arange(400) % 2, entry=np.arange(400) % 2), 400),
        (bp.Observations(TIMES // 0.5 * 0.5, until=TIMES // 0.5 * 0.5 + 0.5), 400),
    ],
    ids=["censored", "late", "binned"],
)
def test_incomplete_data_varies_by_the_number_of_ends(data, ends):
    # An exponential's likeliest mean has a relative standard error of 1/√(ends seen).
    fit = bp.fit_cf1(data, 1)
    assert spread_of_means(fit) == pytest.approx(fit.distribution.mean() / ends**0.5, rel=0.2)


def test_the_seed_alone_decides():
    fit = bp.fit_cf1(TIMES, 2)
    first, again, other = ([chain.mean() for chain in fit.resamples(5, seed)] for seed in (1, 1, 2))
    assert first == again != other


def test_only_observations_can_be_resampled():
    with pytest.raises(ValueError, match="observations"):
        bp.fit("erlang(k=2)").resamples()
    shares = bp.Observations.from_histogram([0, 1, 2, np.inf], [0.5, 0.25, 0.25])
    with pytest.raises(ValueError, match="no sample size"):
        bp.fit_cf1(shares, 1).resamples()


def test_the_summary_has_the_range_of_the_mean():
    row = bp.fit_cf1(TIMES, 1).summary().splitlines()[1].split()
    margin = 1.96 * TIMES.std() / 20
    expected = [TIMES.mean() - margin, TIMES.mean() + margin]
    assert [float(row[-3]), float(row[-1])] == pytest.approx(expected, abs=margin / 2)


def test_a_range_leaves_a_fortieth_of_the_gaps_on_each_side():
    assert sampling_range(np.arange(1, 80)).tolist() == [2, 78]
    assert sampling_range(np.arange(1, 200)).tolist() == [5, 195]


def test_kept_moments_of_censored_data_are_not_those_of_the_times_watched():
    watched = np.random.default_rng(6).exponential(4, 400)
    watched[::2] = np.inf
    watched[TIMES > 5] = np.inf
    data = bp.Observations(np.minimum(TIMES, watched), censored=watched < TIMES)
    fit = bp.fit_cf1(data, 3, keep_moments=2)
    means = [chain.mean() for chain in fit.resamples(39)]
    assert np.median(means) == pytest.approx(fit.distribution.mean(), rel=0.05)
