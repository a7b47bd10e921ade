"""What a proof must not take on trust, and proofs checked again in ball arithmetic."""

import math
import re

import numpy as np
import pytest
from flint import arb
from scipy import special, stats

import balls
import bernphase as bp
from bernphase.targets.convert import as_law


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_underflow_inside_a_target_is_no_witness(scale):
    own = bp.Target(cdf=lambda x: special.gammainc(0.5, (x / scale) ** 2 / 2))
    for target in (stats.chi(1, scale=scale), own):
        assert bp.minimal_order(target, 0.05, "upper", 0.5 / scale).n == 1


def test_cancellation_inside_a_target_is_no_witness():
    """The largest of three exponentials, which is the BPH itself."""
    verdict = bp.check_bound(bp.BPH([1, 0, 0]), bp.Target(cdf=lambda x: (1 - np.exp(-x)) ** 3), "upper")
    assert verdict.holds
    assert verdict.proved is False


@pytest.mark.parametrize("hidden", [5e-7, 1e-10])
def test_a_numerical_integral_proves_nothing(hidden):
    target = bp.Target(pdf=lambda x: (1 - hidden) * np.exp(-x) + hidden * stats.norm.pdf(x, 30, 1e-3))
    verdict = bp.check_bound(bp.BPH([1], 0.9), target, "upper", (0.1, 35))
    assert not (verdict.holds and verdict.proved)
    assert "numerical integral" in verdict.reason
    # What it missed must not refute a true bound either: sf is at least `hidden` up to 29.
    assert bp.check_bound(bp.CF1([hidden / 2], [0.01]), target, "lower", (0.1, 29)).holds


def test_an_me_that_is_no_distribution():
    # The sf is exp(-x)·(1 + sin(200x) / 2), whose last trough before 1.3 is at 1.280224.
    wavy = bp.ME([1, 0.25, -0.25], [[-1, 0, 0], [0, -1, 200], [0, -200, -1]])
    assert wavy.sf(1.280224) == pytest.approx(math.exp(-1.280224) * (1 + math.sin(256.0448) / 2))
    data = np.repeat([0.5, 2], [8596, 1404])
    verdict = bp.check_bound(wavy, data, "upper", (1, 1.3))
    assert verdict.holds is False
    assert verdict.proved
    assert verdict.witness == pytest.approx(1.280224, abs=1e-4)
    verdict = bp.check_bound(wavy, data, "upper", (1, 1.2))
    assert verdict.holds
    assert verdict.proved is False
    assert "not a distribution" in verdict.reason


def test_a_special_function_that_is_off():
    bound, end = bp.BPH([1], 2.0546088321958663e-12), 995400
    assert balls.gamma(arb(10**6), arb(end))[0] > balls.chain(bound)(arb(end))[0]
    verdict = bp.check_bound(bound, "gamma(shape=1e6)", "lower", (1, end))
    assert verdict.holds is False
    assert verdict.proved
    assert verdict.witness == end


def test_a_scipy_family_is_audited():
    class Sloppy(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

        def _cdf(self, x):
            return -np.expm1(-x * (1 + 1e-5))

    # The truth is the unit exponential, which this chain does not bound from above.
    verdict = bp.check_bound(bp.BPH([1], 1 + 5e-6), Sloppy(a=0)(), "upper", (1, 1 + 1e-7))
    assert verdict.holds
    assert verdict.proved is False
    assert bp.check_bound(bp.BPH([1], 0.9), Sloppy(a=0)(), "upper", (1, 2)).proved


@pytest.mark.parametrize(("target", "side"), [(stats.fisk(8), "upper"), (stats.halfnorm(), "lower")])
def test_no_order_where_none_exists(target, side):
    found = bp.minimal_order(target, 0.05, side)
    assert found.n is None
    assert found.proved
    assert not bp.sweep(target, 160, 1, 0.05, side, "holds").holds.item()


def test_the_range_that_was_truly_checked():
    target = bp.Target(cdf=lambda x: 1 / (1 + x**-30.0))
    verdict = bp.check_bound(bp.BPH(np.eye(40)[0], 1), target, "upper", (1, math.inf))
    assert verdict.holds
    assert verdict.proved is False
    # The bound's sf is 40·e^(−x) out there, and the target's is known only to 4e-16.
    assert 30 < float(re.search(r"checked up to x = ([\d.]+)", verdict.reason)[1]) < math.log(40 / 4e-16)


@pytest.mark.slow
@pytest.mark.parametrize(
    "target",
    [
        stats.geninvgauss(2.3, 1.5),
        stats.kappa3(3),
        stats.truncate(stats.make_distribution(stats.gamma)(a=2.0), 0, 5),
        stats.truncate(getattr(stats, "Logistic", stats.Normal)(), lb=0),
        stats.hypergeom(30, 12, 6),
        stats.logser(0.6),
        bp.Target(cdf=lambda x: x / (3 + x**3) ** (1 / 3) * (1 - 1e-16)),
    ],
    ids=range(7),
)
def test_probes_far_past_the_mass(target):
    assert not bp.check_bound(bp.BPH([1], 50), target, "upper").holds
    assert not bp.check_bound(bp.BPH([1], 1e-3), target, "lower").holds
    assert as_law(target).sf(np.array([1e200]))[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("fast", [1e5, 1e9])
def test_an_expectation_over_decades(fast):
    chain = bp.PH([0.5, 0.5], np.diag([-fast, -1]))
    assert chain.expect(lambda x: 1) == pytest.approx(1, rel=1e-9)
    assert chain.expect(math.log) == pytest.approx(-np.euler_gamma - math.log(fast) / 2, rel=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*the approximation is poor")
@pytest.mark.parametrize("name", balls.FAMILIES)
def test_verdicts_hold_in_ball_arithmetic(name):
    rng, verdicts = np.random.default_rng(list(name.encode())), set()
    for _ in range(8):
        scale, side = 10 ** rng.uniform(-6, 6), str(rng.choice(["upper", "lower"]))
        frozen, truth = balls.target(
            name, balls.random_shapes(name, rng), scale, scale * rng.choice([0, 0, 0.25])
        )
        start, end = np.sort(frozen.ppf(special.expit(rng.uniform(-6, 6, 2)))).tolist()
        rate, n = rng.uniform(0.3, 1.5) / frozen.median(), int(rng.integers(2, 20))
        bound = bp.BPH.from_cdf(frozen, n, rate, 10 ** rng.uniform(-2, -0.5), side)
        pair = (balls.chain(bound), truth)[:: 1 if side == "upper" else -1]
        verdict = bp.check_bound(bound, frozen, side, (start, end))
        assert verdict.proved
        verdicts.add(verdict.holds)
        if verdict.holds:
            balls.prove_order(*pair, start, end)
        else:
            assert start <= verdict.witness <= end
            larger, smaller = (curve(arb(verdict.witness)) for curve in pair)
            assert larger[1] < smaller[1] or larger[0] > smaller[0]
    assert True in verdicts


@pytest.mark.parametrize("name", balls.FAMILIES)
def test_the_ends_of_a_minimal_order_hold_in_ball_arithmetic(name):
    rng = np.random.default_rng([1, *name.encode()])
    frozen, truth = balls.target(name, balls.random_shapes(name, rng), 2.0 ** rng.integers(-20, 20))
    for side in ("upper", "lower"):
        found = bp.minimal_order(frozen, 0.1, side, 0.5 / frozen.isf(0.1))
        assert found.proved
        if found.n:
            pair = (balls.chain(found.distribution), truth)[:: 1 if side == "upper" else -1]
            for x in frozen.median() * np.geomspace(1e-12, 1e3, 31):
                assert balls.exceeds(*(curve(arb(x)) for curve in pair)), x
