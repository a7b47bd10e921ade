"""The named families, and the inequalities on which proofs rest."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import balls
import bernphase as bp
import oracle
from bernphase.targets.convert import as_law
from exact_targets import SURVIVAL

LAWS = {name: as_law(name) for name in SURVIVAL} | {
    "shifted gamma": as_law(stats.gamma(2.5, 0.7)),
    "shifted thin gamma": as_law(stats.gamma(0.5, 0.7)),
    "pareto from 1": as_law(stats.pareto(3)),
    "rough BPH": as_law(bp.BPH(np.random.default_rng(0).dirichlet(np.full(40, 0.2)), 0.7)),
    "inner BPH": as_law(bp.BPH([0, 0, 0.5, 0, 0.5, 0, 0], 2.0)),
    "CF1": as_law(bp.CF1([0.25, 0.75, 0, 0], [3, 0.5, 0.5, 9])),
    "acyclic PH": as_law(bp.PH([0.5, 0.25, 0], [[-2, 1, 0.5], [0, -0.7, 0.7], [0, 0, -4]])),
    "cyclic PH": as_law(bp.PH([1, 0], [[-2, 2], [1, -3]])),
    "one-phase BPH": as_law(bp.BPH([0.5], 2.0)),
    "mixture": as_law("0.5*erlang(k=3) + 0.3*exponential(rate=3) + 0.2*gamma(shape=1.5, scale=0.2)"),
    "heavy mixture": as_law("0.5*pareto(alpha=2) + 0.3*lognormal() + 0.2*uniform(a=1, b=2)"),
    "bathtub": as_law(stats.beta(0.5, 0.7, scale=3)),
}
LAWS |= {
    f"{name} {seed}": as_law(
        balls.target(name, balls.random_shapes(name, np.random.default_rng(seed)), 1.7)[0]
    )
    for name in balls.FAMILIES
    for seed in (2, 4)
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SURVIVAL)
def test_values_in_both_tails(name):
    law, x = LAWS[name], np.array([1e-9, 1e-3, 0.3, 0.9, 1.25, 1.9, 7.3, 60.1, 5000.2])
    with mp.workdps(3000 if name == "L3" or "256" in name else 300):
        for k, point in enumerate(map(mp.mpf, x)):
            sf = mp.mpf(SURVIVAL[name](point))
            oracle.assert_contract(law.sf(x)[k], sf)
            oracle.assert_contract(law.cdf(x)[k], 1 - sf)
            oracle.assert_log_contract(law.logsf(x)[k], sf)
            oracle.assert_log_contract(law.logcdf(x)[k], 1 - sf)
            oracle.assert_contract(law.pdf(x)[k], (sf - SURVIVAL[name](point + mp.mpf(1e-40))) / 1e-40)
    ends = np.array([0, np.inf])
    assert law.cdf(ends).tolist() == ([0, 1])
    assert law.sf(ends).tolist() == ([1, 0])
    assert law.pdf(ends)[1] == 0


@pytest.mark.parametrize("shape", [0.01, 1, 20, 700.5, 50_000])
def test_the_gamma_goes_on_where_scipy_underflows(shape):
    law = as_law(stats.gamma(shape, scale=0.5))
    late, early = shape + 700 + 40 * np.sqrt(shape), max(shape - 40 * np.sqrt(shape), 1e-200)
    oracle.assert_log_contract(law.logsf(np.array([late / 2]))[0], mp.gammainc(shape, late, regularized=True))
    oracle.assert_log_contract(
        law.logcdf(np.array([early / 2]))[0], mp.gammainc(shape, 0, early, regularized=True)
    )


def test_scipys_gamma_has_a_finite_log_tail():
    value = as_law(stats.gamma(20, scale=0.05)).logsf(np.array([60.0]))[0]
    oracle.assert_log_contract(value, oracle.gamma_sf(20, 0.05)(60))


@pytest.mark.parametrize("name", LAWS)
def test_density_ranges_hold(name):
    law, rng = LAWS[name], np.random.default_rng(1)
    left = rng.exponential(1.5, 300)
    right = left + 10 ** rng.uniform(-4, 0.5, 300)
    low, high = law.density_range(left, right)
    inside = law.pdf(np.linspace(left, right, 41)[1:-1].ravel()).reshape(39, -1)
    assert (low <= inside.min(axis=0) * (1 + 1e-12)).all()
    assert (high >= inside.max(axis=0) * (1 - 1e-12)).all()


@pytest.mark.parametrize("name", LAWS)
def test_envelopes_hold(name):
    law, curves = LAWS[name], 0
    for x in (1e-4, 0.05, 0.4, 1.5, 9.0, 30.0):
        stretches = {
            law.head_envelope: x * np.geomspace(1e-6, 1, 200),
            law.tail_envelope: x * np.geomspace(1, 20, 200),
        }
        for envelope, t in stretches.items():
            with np.errstate(divide="ignore"):
                logs = law.logpdf(t) if hasattr(law, "logpdf") else np.log(law.pdf(t))
            integrated = envelope == law.tail_envelope and name in ("ME", "CF1", "acyclic PH")
            for sign, group in ((1, envelope(x).above), (-1, envelope(x).below)):
                for constant, power, slope in group:
                    bound = constant + power * np.log(t) + slope * t
                    if integrated:
                        bound, logs = bound - np.log(-slope), law.logsf(t)
                    seen = logs > -650 if law.sf_noise or not hasattr(law, "logpdf") else logs > -1e300
                    bound, gap = bound[seen], (bound - logs)[seen]
                    assert (sign * gap >= -1e-12 * (1 + np.abs(bound))).all(), (x, sign)
                    curves += 1
    assert curves
