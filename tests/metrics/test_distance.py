import itertools

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, optimize, stats

import bernphase as bp

METRICS = ["cdf_max", "cdf_d1", "cdf_d2", "pdf_d1", "pdf_d2"]
UNIT_EXPONENTIAL = bp.BPH(np.full(4, 0.25))


def by_quadrature(alpha, rate, frozen, metric, kinks=()):
    """The distance from SciPy alone: split at every kink and crossing, then integrate."""
    n, i = len(alpha), np.arange(1, len(alpha) + 1)
    coeffs, wanted = (np.cumsum(alpha), frozen.sf) if metric < "pdf" else (rate * i * alpha, frozen.pdf)

    @np.errstate(divide="ignore")
    def gap(x):
        return stats.binom.pmf(i, n, np.exp(-rate * np.minimum(x, 500 / rate))[..., None]) @ coeffs - wanted(
            x
        )

    near_kinks = [kink * (1 + sign * 2.0**-k) for kink in kinks for sign in (-1, 1) for k in range(8, 46, 2)]
    x = np.unique(
        [
            *np.geomspace(1e-60, 1e-3, 150),
            *np.geomspace(1e-3, 60, 1500),
            *np.geomspace(60, 1e60, 200),
            *near_kinks,
        ]
    )
    values = gap(x)
    if metric == "cdf_max":
        k = np.abs(values).argmax()
        around = x[max(k - 1, 0)], x[k + 1]
        peak = optimize.minimize_scalar(lambda t: -abs(gap(t)), bounds=around, options={"xatol": 1e-13})
        return max(-peak.fun, abs(values[k]))
    changes = np.flatnonzero((values[:-1] * values[1:] < 0) & (np.abs(values[1:]) > 1e-13))
    cuts = np.unique([*x, *kinks, *(optimize.brentq(gap, x[k], x[k + 1], xtol=1e-15) for k in changes)])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(cuts)[:, None] / 2
    return (np.abs(gap(cuts[:-1, None] + half * (nodes + 1))) ** int(metric[-1]) * weights * half).sum()


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("frozen", "kinks"),
    [
        (stats.gamma(10, scale=0.1), []),
        (stats.gamma(900, scale=0.001), []),
        (stats.weibull_min(0.7), []),
        (stats.lognorm(1.8), []),
        (stats.lomax(1.3), []),
        (stats.uniform(1, 1), [1, 2]),
        (stats.expon(0.7), [0.7]),
        (stats.triang(0.3, 0.2, 2), [0.2, 0.8, 2.2]),
        (stats.burr12(1.5, 1), []),
        (stats.rv_histogram(([1, 3, 0, 2], [0, 0.3, 1.1, 1.2, 3.0]), density=True), [0.3, 1.1, 1.2, 3]),
    ],
)
def test_kinks_peaks_and_heavy_tails(frozen, kinks, metric):
    for n, eps, side in [(3, 0, None), (120, 0, None), (40, 0.02, "lower")]:
        alpha = np.diff(
            np.clip(frozen.sf(np.log(n / np.arange(1, n)) / 0.8) - eps, 0, 1), prepend=0, append=1
        )
        expected = by_quadrature(alpha, 0.8, frozen, metric, kinks)
        assert bp.distance(bp.BPH(alpha, 0.8), frozen, metric) == pytest.approx(expected, rel=1e-6)
        assert bp.sweep(frozen, n, 0.8, eps, side, metric)[metric].item() == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("n", [1, 2, 9, 30, 400])
def test_rough_weights(n, metric, backend):
    alpha = np.random.default_rng(n).dirichlet(np.full(n, 0.05))
    measured = bp.distance(bp.BPH(alpha, 1.3), "gamma(shape=2)", metric, backend=backend)
    assert measured == pytest.approx(by_quadrature(alpha, 1.3, stats.gamma(2), metric), rel=1e-6)


@pytest.mark.parametrize("n", [1, 50, 100_000, 1_000_000])
@pytest.mark.parametrize("unit", [1.0, 1e-8])
def test_small_distances_at_any_order(n, unit):
    """For the target y², the approximant is y² + y·(1 − y)/n."""
    expected = [1 / (4 * n), unit / (2 * n), unit / (12 * n * n), 1 / (2 * n), 1 / (6 * n * n * unit)]
    swept = bp.sweep(f"exponential(rate={2 / unit})", n, 1 / unit)
    assert [swept[metric].item() for metric in METRICS] == pytest.approx(expected, rel=1e-6, abs=0)


@given(st.lists(st.integers(0, 40).map(lambda k: k / 8) | st.floats(1e-9, 50), min_size=1, max_size=12))
def test_observations(data):
    d1, d2, largest = mp.mpf(0), mp.mpf(0), abs(np.mean(np.array(data) > 0) - 1)
    for a, b in itertools.pairwise(map(mp.mpf, sorted({0, *data, 1e3}))):
        level = mp.mpf(sum(x > a for x in data)) / len(data)
        c = min(max(-mp.log(level), a), b)
        d1 += mp.exp(-a) - 2 * mp.exp(-c) + mp.exp(-b) + level * (a + b - 2 * c)
        d2 += (
            (mp.exp(-2 * a) - mp.exp(-2 * b)) / 2 - 2 * level * (mp.exp(-a) - mp.exp(-b)) + level**2 * (b - a)
        )
        largest = max(largest, abs(mp.exp(-a) - level), abs(mp.exp(-b) - level))
    measured = [bp.distance(UNIT_EXPONENTIAL, data, metric) for metric in METRICS[:3]]
    assert measured == pytest.approx([float(largest), float(d1), float(d2)], rel=1e-7)


def test_many_observations():
    data = np.sort(np.random.default_rng(0).exponential(size=200_000))
    assert bp.distance(UNIT_EXPONENTIAL, data, "cdf_max") == pytest.approx(
        stats.kstest(data, "expon").statistic
    )
    a, b, level = np.append(0, data[:-1]), data, np.arange(len(data), 0, -1) / len(data)
    c = np.clip(-np.log(level), a, b)
    d1 = (np.exp(-c) * (np.expm1(c - a) + np.expm1(c - b)) + level * (a + b - 2 * c)).sum() + np.exp(
        -data[-1]
    )
    assert bp.distance(UNIT_EXPONENTIAL, data, "cdf_d1") == pytest.approx(d1, rel=1e-7)


@pytest.mark.parametrize("metric", METRICS[:3])
def test_steps_that_are_only_known_as_a_function(metric):
    expected = by_quadrature(np.ones(1), 1, stats.binom(3, 0.6), metric, [1, 2, 3])
    for target in (stats.binom(3, 0.6), bp.Target(cdf=stats.binom(3, 0.6).cdf)):
        assert bp.distance(UNIT_EXPONENTIAL, target, metric) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("target", "metric"),
    [
        ("pareto(alpha=1)", "cdf_d1"),
        ("pareto(alpha=0.5)", "cdf_d2"),
        ("W2", "pdf_d2"),
        ("gamma(shape=0.2)", "pdf_d2"),
        (stats.gamma(0.5, 1), "pdf_d2"),
        (stats.beta(2, 0.5), "pdf_d2"),
        (stats.halfcauchy(), "cdf_d1"),
        (stats.levy(), "cdf_d2"),
        (bp.Target(cdf=lambda x: x / (1 + x)), "cdf_d1"),
        (bp.Target(sf=lambda x: 1 / (1 + x)), "cdf_d1"),
        (bp.Target(pdf=lambda x: (1 + x) ** -2.0), "cdf_d1"),
        (bp.Target(sf=lambda x: 0.1 + 0.9 * np.exp(-x)), "cdf_d2"),
    ],
)
def test_divergence(target, metric):
    assert bp.distance(UNIT_EXPONENTIAL, target, metric) == np.inf


@pytest.mark.parametrize(
    ("target", "mean"),
    [
        ("pareto(alpha=1.001, scale=2)", 2000),
        ("lognormal(mu=60, sigma=5)", np.exp(72.5)),
        ("uniform(a=1e9, b=3e9)", 2e9),
        (stats.fisk(1.5, scale=9), 12 * np.pi / np.sqrt(3)),  # SciPy's sf is noise below 1e-16
        (bp.Target(sf=lambda x: (1 + x / 2) ** -1.05), 40),
        (bp.Target(cdf=lambda x: 1 - (1 + x / 2) ** -1.5), 4),
        (bp.Target(pdf=lambda x: 0.75 * (1 + x / 2) ** -2.5), 4),
    ],
)
def test_for_ordered_laws_d1_is_the_difference_of_the_means(target, mean):
    assert bp.distance(UNIT_EXPONENTIAL, target, "cdf_d1") == pytest.approx(mean - 1, rel=1e-6)


@pytest.mark.parametrize("shape", [0.02, 0.3, 0.51, 0.9])
@pytest.mark.parametrize("shift", [0, 1.5])
def test_poles_of_the_density(shape, shift):
    frozen = stats.gamma(shape, shift)
    crossing = shift + float(mp.exp((mp.loggamma(shape) - shift) / (shape - 1)))
    expected = 2 * (frozen.cdf(crossing) - np.exp(-shift) + np.exp(-crossing))
    assert bp.distance(UNIT_EXPONENTIAL, frozen, "pdf_d1") == pytest.approx(expected, rel=1e-6)
    if shape > 0.5:
        own = mp.gamma(2 * shape - 1) / mp.gamma(shape) ** 2 / 2 ** (2 * shape - 1)
        expected = float(own - 2 * mp.exp(-shift) / 2**shape + 0.5)
        assert bp.distance(UNIT_EXPONENTIAL, frozen, "pdf_d2") == pytest.approx(expected, rel=1e-6)


def test_a_cdf_that_stops_a_rounding_error_short_of_1():
    target = bp.Target(cdf=lambda x: -(1 - 3e-15) * np.expm1(-x / 2))
    assert bp.distance(UNIT_EXPONENTIAL, target, "cdf_d1") == pytest.approx(1, rel=1e-9)


def test_against_one_of_ours():
    assert bp.distance(UNIT_EXPONENTIAL, bp.BPH([1], 0.5), "cdf_d1") == pytest.approx(1)
    expected = integrate.quad(lambda x: (np.exp(-x) - 0.5 * np.exp(-x / 2)) ** 2, 0, np.inf)[0]
    assert bp.distance(UNIT_EXPONENTIAL, bp.BPH([1], 0.5), "pdf_d2") == pytest.approx(expected)


def test_bad_input():
    with pytest.raises(ValueError, match="metric must be one of"):
        bp.distance(UNIT_EXPONENTIAL, "W1", "l1")
    with pytest.raises(ValueError, match="needs a density"):
        bp.distance(UNIT_EXPONENTIAL, [1, 2], "pdf_d1")
    with pytest.raises(TypeError, match="approx must be"):
        bp.distance("W1", UNIT_EXPONENTIAL, "cdf_d1")


def lognormal_stop_loss(x):
    return np.exp(0.5) * stats.norm.cdf(1 - np.log(x)) - x * stats.norm.cdf(-np.log(x))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "exact"),
    [
        ("exponential(rate=2)", lambda x: np.exp(-2 * x) / 2),
        ("lognormal(sigma=1)", lognormal_stop_loss),
        ("pareto(alpha=1.1, scale=0.1)", lambda x: (1 + 10 * x) ** -0.1),
        (bp.Target(cdf=lambda x: 1 - (1 + 2 * x) ** -1.5), lambda x: (1 + 2 * x) ** -0.5),
        ("uniform(a=0, b=2)", lambda x: np.maximum(2 - x, 0) ** 2 / 4),
        ([0, 0.5, 0.5, 3], lambda x: np.maximum(0.5 - x, 0) / 2 + np.maximum(3 - x, 0) / 4),
    ],
    ids=["exponential", "lognormal", "pareto", "callable", "uniform", "data"],
)
@pytest.mark.parametrize("slow", [0.5, 1e-7])
def test_stop_loss(target, exact, slow, backend):
    share, x = slow / 5, np.union1d(np.geomspace(1e-30, 1e12, 400_000), [0.5, 3])
    chain = bp.PH([1 - share, share], np.diag([-1.25, -slow]))
    ours = (1 - share) * np.exp(-1.25 * x) / 1.25 + np.exp(-slow * x) / 5
    wanted = np.abs(ours - exact(x)).max() / exact(x[0])
    assert bp.distance(chain, target, "stop_loss", backend=backend) == pytest.approx(wanted, rel=1e-6)


def test_stop_loss_without_a_mean_and_in_a_sweep():
    assert bp.distance(UNIT_EXPONENTIAL, "pareto(alpha=1)", "stop_loss") == np.inf
    assert bp.distance(UNIT_EXPONENTIAL, [0, 0], "stop_loss") == np.inf
    swept = bp.sweep("exponential(rate=2)", 1, [1, 4], metrics=["pdf_d1", "stop_loss"])
    assert swept.stop_loss.values.ravel() == pytest.approx([1, 0.5], rel=1e-9)
    assert "stop_loss" not in bp.sweep("W1", 3, 1)
