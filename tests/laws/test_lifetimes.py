"""The SciPy families that we know, against ball arithmetic."""

import math

import numpy as np
import pytest
from flint import arb, ctx
from scipy import stats

import balls
import bernphase as bp
from bernphase.laws.wrapped.probed import ProbedLaw
from bernphase.proofs.rounding import log_interval
from bernphase.targets.convert import as_law

RNG = np.random.default_rng(3)
USUAL = [(name, balls.random_shapes(name, RNG)) for name in balls.FAMILIES]
EXTREME = [
    *(("gamma", [a]) for a in (1e-3, 150.0, 990.0, 3e4, 1e6)),
    *(("invgauss", [mu]) for mu in (1e-5, 1e4)),
    *(("gengamma", shapes) for shapes in ([0.01, 40.0], [2000.0, 0.3], [2.0, -3.0])),
    *(("truncnorm", ends) for ends in ([30.0, math.inf], [-8.0, math.inf], [-40.0, -39.0], [-1e-3, 1e-3])),
    *(("beta", shapes) for shapes in ([0.05, 0.05], [900.0, 700.0], [1.0, 3000.0])),
    ("weibull_min", [1e4]),
    ("lognorm", [1e-4]),
    ("fisk", [300.0]),
    ("fatiguelife", [1e-3]),
    ("gompertz", [1e-9]),
    ("genpareto", [-1e-3]),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), USUAL + EXTREME, ids=str)
def test_the_truth_lies_within_what_a_proof_allows(name, shapes):
    frozen, curve = balls.target(name, shapes, scale=2.0**-17)
    law = as_law(frozen)
    assert not isinstance(law, ProbedLaw)
    low, middle, high = law.quantiles(np.array([0.16, 0.5, 0.84]))
    steps = np.array([0, 0.1, 1, 2.5, 3.9, 4.1, 4.6, 7, 15, 30, 45])
    with np.errstate(all="ignore"):
        x = np.append(middle * (max(low, 1e-300) / middle) ** steps, middle * (high / middle) ** steps)
    far = law.support[1] * (1 - 2.0**-20) if law.support[1] < math.inf else middle * 1e3
    x = x[(x > 1e-200) & (x < far)] if shapes != [1e-3] else middle * np.array([1e150, 1e250, 1e300])
    for left in (True, False):
        least, logs, most = log_interval(law, x, left)
        for k, point in ((k, point) for k, point in enumerate(x.tolist()) if not -math.inf < logs[k] < -1e30):
            with ctx.workprec(6000 if name == "beta" else 400):
                exact = curve(arb(point))[not left].log()
            assert exact.rad() < 1e-14 * (1 + abs(logs[k])), point
            assert least[k] <= exact <= most[k] or float(exact) == logs[k] == -math.inf, (point, left)
            assert most[k] - least[k] < 1e-9 * (1 + abs(logs[k])) or logs[k] == -math.inf


def power_of_the_tail(frozen):
    """The p for which the density falls like x^-(p + 1), measured far out. It is inf for a lighter tail."""
    with np.errstate(all="ignore"):
        near, far = frozen.logpdf([1e12, 1e13])
    if not math.isfinite(far):
        return math.inf
    return (near - far) / math.log(10) - 1


@pytest.mark.parametrize(("name", "shapes"), USUAL, ids=str)
def test_densities_and_moments_are_scipys(name, shapes):
    frozen, _ = balls.target(name, shapes, scale=3.0, shift=0.5)
    law, x = as_law(frozen), frozen.ppf([0.01, 0.3, 0.8, 0.99])
    np.testing.assert_allclose(law.pdf(x), frozen.pdf(x), rtol=1e-11)
    for k in (1, 2):
        moment = law.moment_formula(k)
        if moment is None:
            continue

        # For a moment that diverges, SciPy gives inf or NaN, or the value of a formula outside its range.
        if k >= power_of_the_tail(frozen):
            assert moment == math.inf
        else:
            assert float(moment) == pytest.approx(frozen.moment(k), rel=1e-9)
    ends = np.array([0, math.inf])
    assert law.cdf(ends).tolist() == ([0, 1])
    assert law.sf(ends).tolist() == ([1, 0])


@pytest.mark.parametrize(
    ("text", "frozen"),
    [
        ("inverse_gaussian(mean=2, shape=5)", stats.invgauss(0.4, scale=5)),
        ("Inverse Gaussian(mean=2, scv=0.4)", stats.invgauss(0.4, scale=5)),
        ("log-logistic(shape=3, scale=2)", stats.fisk(3, scale=2)),
        ("burr(c=2, k=0.5, scale=3)", stats.burr12(2, 0.5, scale=3)),
        ("generalised_gamma(shape=2, power=-1.5)", stats.gengamma(2, -1.5)),
        ("half_normal(sigma=1e4)", stats.halfnorm(scale=1e4)),
        ("truncated_normal(mu=3, sigma=2)", stats.truncnorm(-1.5, np.inf, 3, 2)),
        ("truncated_normal(mu=-3, sigma=2, a=1, b=2)", stats.truncnorm(2, 2.5, -3, 2)),
        ("truncated_normal(mu=3, sigma=2, b=4)", stats.truncate(stats.Normal(mu=3, sigma=2), 0, 4)),
        ("maxwell(scale=2)", stats.maxwell(scale=2)),
        ("maxwell(scale=2)", stats.chi(3, scale=2)),
        ("nakagami(m=2.5, scale=2)", stats.nakagami(2.5, scale=2)),
        ("gompertz(shape=0.1, scale=9)", stats.gompertz(0.1, scale=9)),
        ("Birnbaum\N{EN DASH}Saunders(shape=0.5, shift=1)", stats.fatiguelife(0.5, 1)),
        ("inverse_gamma(shape=3, scale=2)", 2 * stats.make_distribution(stats.invgamma)(a=3)),
        ("inverse_gamma(shape=0.5, scale=0.5)", stats.levy()),
        ("generalized_pareto(shape=0)", stats.genpareto(0)),
        ("generalized_pareto(shape=-0.3, scale=2)", stats.genpareto(-0.3, scale=2)),
        ("beta(alpha=2, beta=3, scale=4)", stats.beta(2, 3, scale=4)),
        ("triangular(a=1, mode=2, b=5)", stats.triang(0.25, 1, 4)),
        ("triangular(mode=1)", stats.powerlaw(2)),
        (
            "0.25*uniform(a=0, b=1) + 0.75*uniform(a=0.5, b=2)",
            stats.Mixture([stats.Uniform(a=0.0, b=1.0), stats.Uniform(a=0.5, b=2.0)], weights=[0.25, 0.75]),
        ),
    ],
)
def test_names_in_text(text, frozen):
    law = as_law(text)
    x = law.quantiles(np.array([0.01, 0.4, 0.9]))
    np.testing.assert_allclose(frozen.cdf(x), [0.01, 0.4, 0.9], rtol=1e-11)
    assert not isinstance(as_law(frozen), ProbedLaw)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("triangular(a=1, mode=0.5, b=2)", "mode must lie between"),
        ("truncated_normal(a=2, b=1)", "a must be less than b"),
        ("generalized_gamma(shape=1, power=0)", "power must be at least"),
        ("inverse_gaussian(mean=1, shape=1e9)", "the SCV"),
        ("beta(alpha=2, beta=0)", "beta must be positive"),
    ],
)
def test_bad_parameters(text, message):
    with pytest.raises(ValueError, match=message):
        as_law(text)


@pytest.mark.parametrize(("name", "shapes"), USUAL, ids=str)
def test_every_order_is_proved_in_any_unit(name, shapes):
    rate = 0.5 / balls.target(name, shapes)[0].isf(0.2)
    for side in ("upper", "lower"):
        found = [
            bp.minimal_order(balls.target(name, shapes, s)[0], 0.05, side, rate / s) for s in (1e-6, 1, 1e6)
        ]
        assert [(one.n, one.proved) for one in found] == [(found[1].n, True)] * 3


@pytest.mark.parametrize(
    ("text", "side"),
    [
        ("0.9*exponential(rate=5) + 0.1*exponential(rate=1)", "upper"),
        ("0.9*exponential(rate=5) + 0.1*exponential(rate=1)", "lower"),
        ("0.5*erlang(k=3) + 0.3*maxwell() + 0.2*constant(value=0)", "upper"),
        ("0.9*exponential(rate=2) + 0.1*lognormal(sigma=1)", "lower"),
        ("0.98*gamma(shape=2, scale=0.3) + 0.02*constant(value=1)", "upper"),
        ("0.5*inverse_gaussian(mean=1, shape=2, shift=1) + 0.5*uniform(b=2)", "lower"),
    ],
)
def test_mixtures_get_proved_orders(text, side):
    found = bp.minimal_order(text, 0.05, side)
    assert found.n
    assert found.proved
