"""Bounds with a slack or in the convex sense, and the claim that goes with a bound."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from flint import arb
from scipy import stats

import balls
import bernphase as bp
from bernphase.cli.main import main

STAYS = np.ceil(np.random.default_rng(0).lognormal(2.5, 0.9, 500))


@pytest.mark.slow
@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize(
    ("name", "shape", "scale"),
    [
        ("lognorm", 0.5, 1),
        ("lognorm", 1, 1e6),
        ("lomax", 3, 1),
        ("weibull_min", 0.7, 1e-6),
        ("weibull_min", 2, 1),
        ("gamma", 0.5, 1),
        ("invgauss", 0.2, 30),
    ],
)
def test_everyday_targets_with_a_slack(name, shape, scale, side):
    frozen, truth = balls.target(name, [shape], scale)
    found = bp.tight_bound(frozen, side, 2e-3, slack=1e-6)
    assert found.proved
    assert found.n <= 30
    assert found.gap <= 2e-3
    assert found.distribution.claim == bp.Claim(side, "usual", 1e-6, (0, math.inf), True)
    ours, sign = balls.chain(found.distribution), 1 if side == "upper" else -1
    for x in frozen.ppf(np.append(stats.logistic.cdf(np.linspace(-20, 20, 90)), np.linspace(0.02, 0.98, 60))):
        assert -1e-6 <= sign * (ours(arb(x))[1] - truth(arb(x))[1]) <= found.gap * (1 + 1e-6)
    assert found.distribution.mean() == pytest.approx(frozen.mean(), rel=0.04)


@pytest.mark.parametrize("frozen", [stats.betaprime(3, 4), stats.geninvgauss(2.3, 1.5)], ids=range(2))
def test_a_slack_serves_any_scipy_distribution(frozen):
    found, x = bp.tight_bound(frozen, "upper", 5e-3, slack=1e-6), np.geomspace(1e-3, 20, 60)
    assert found.proved
    assert (found.distribution.sf(x) >= frozen.sf(x) - 1e-6).all()


def test_the_slack_is_exact():
    """e^(−x) − e^(−2x) is at most 1/4."""
    for slack, holds in ((0.25 + 1e-9, True), (0.25 - 1e-9, False)):
        for approx, target, side in ((2, "exponential", "upper"), (1, "exponential(rate=2)", "lower")):
            verdict = bp.check_bound(bp.BPH([1], approx), target, side, slack=slack)
            assert verdict.holds == holds
            assert verdict.proved
    # The stop-losses differ most at 0, by half the target's mean.
    for slack, holds in ((0.5 + 1e-9, True), (0.5 - 1e-9, False)):
        verdict = bp.check_bound(bp.BPH([1], 2), "exponential", "upper", sense="convex", slack=slack)
        assert verdict.holds == holds
        assert verdict.proved


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "stop_loss", "gap"),
    [
        ("uniform(a=1, b=2)", lambda x: max(1 - x, 0) + min(max(2 - x, 0), 1) ** 2 / 2, 0.01),
        ("shifted_exponential", lambda x: max(1 - x, 0) + math.exp(min(1 - x, 0)), 0.01),
        (STAYS, lambda x: np.maximum(STAYS - x, 0).mean(), 0.01),
        ("constant(value=3e-6)", lambda x: max(3e-6 - x, 0), 0.08),
    ],
    ids=range(4),
)
def test_convex_upper_bounds(target, stop_loss, gap):
    found, mean = bp.tight_bound(target, "upper", gap, sense="convex"), stop_loss(0)
    assert found.proved
    assert found.n <= 30
    assert found.gap <= gap
    ours = balls.chain(found.distribution, integrals=1)
    for x in mean * np.append(np.linspace(0, 3, 91), np.geomspace(3, 300, 30)):
        assert 0 <= ours(arb(x))[1] - stop_loss(x) <= found.gap * mean * (1 + 1e-6)
    # The order carries over to waiting times.
    waits = [bp.MG1(one, 0.8 / mean).mean_waiting_time() for one in (target, found.distribution)]
    assert waits[0] < waits[1] < 1.1 * waits[0]


def test_convex_verdicts_of_theory():
    def verdict(approx, target, side, **more):
        found = bp.check_bound(approx, target, side, sense="convex", **more)
        assert found.proved
        return found.holds

    erlang = bp.CF1(np.eye(4)[0], [4] * 4)
    # With equal means, the less variable is the smaller.
    assert verdict(erlang, "constant(value=1)", "upper")
    assert verdict(erlang, "exponential", "lower")
    assert verdict(erlang, "pareto(alpha=2)", "lower")
    assert not verdict(erlang, "exponential", "upper")
    assert not verdict(erlang, "constant(value=1.0001)", "upper")
    assert verdict(erlang, "constant(value=1.0001)", "upper", x_range=(0.5, 9))
    # Only the far tails are in the wrong order.
    assert not verdict(bp.BPH([1], 0.1), "lognormal(sigma=0.1)", "upper")
    assert verdict(bp.BPH([1], 0.1), "lognormal(sigma=0.1)", "upper", slack=1e-9)
    assert not verdict(bp.BPH([1], 100), "U2", "lower")
    own = bp.check_bound(
        bp.BPH([1], 0.1), bp.Target(sf=lambda x: np.exp(-x)), "upper", sense="convex", slack=1e-6
    )
    assert own.holds
    assert own.proved is False


def test_all_the_mass_at_zero_is_a_lower_bound():
    found = bp.tight_bound([0] * 995 + [1, 2, 3, 4, 5], "lower", 0.01)
    assert found.proved
    assert found.distribution.cdf(0) == 1
    assert found.gap == pytest.approx(0.005)


def test_where_none_exists_the_other_senses_are_offered():
    for target, side in (("lognormal", "upper"), ("U2", "upper"), ("U2", "lower")):
        reason = bp.tight_bound(target, side, 0.01).reason
        assert "slack=1e-6" in reason
        assert "sense='convex'" in reason
    assert "sense='convex'" in bp.tight_bound("constant(value=1)", "upper", 0.1, slack=1e-6).reason
    heavy = bp.tight_bound("lognormal", "upper", 0.01, sense="convex")
    assert heavy.n is None
    assert heavy.proved
    assert "slack=1e-6" in heavy.reason


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("U1", {"slack": -1}, "slack must"),
        ("U1", {"sense": "icx"}, "sense must"),
        ("pareto(alpha=1)", {"sense": "convex"}, "finite mean"),
    ],
)
def test_bad_claims(target, options, message):
    with pytest.raises(ValueError, match=message):
        bp.tight_bound(target, "upper", 0.1, **options)
    with pytest.raises(ValueError, match=message):
        bp.check_bound(bp.BPH([1]), target, "upper", **options)


@pytest.mark.slow
def test_the_claim_goes_with_the_bound(tmp_path, capsys):
    saved, words = tmp_path / "bound.json", "convex sense, slack 1e-05, range 0.25 to 7.5"
    options = [
        "--sense",
        "convex",
        "--slack",
        "1e-5",
        "--range",
        "0.25",
        "7.5",
        "--side",
        "upper",
        "--gap",
        "0.05",
    ]
    assert main(["bound", "lognormal", *options, "-o", str(saved), "--plot", str(tmp_path / "band.svg")]) == 0
    assert words in capsys.readouterr().out
    assert words in (tmp_path / "band.svg").read_text()
    bound = bp.load(saved)
    assert (
        pickle.loads(pickle.dumps(bound)).claim
        == bound.claim
        == bp.Claim("upper", "convex", 1e-5, (0.25, 7.5), True)
    )
    assert bound.scaled(2).claim is None
    for suffix in ("R", "mtx", "sm", "mat"):
        assert main(["export", str(saved), "-o", str(path := tmp_path / f"chain.{suffix}")]) == 0
        assert f"upper bound, {words}" in (
            scipy.io.loadmat(path)["about"][0] if suffix == "mat" else path.read_text()
        )
    assert words in (tmp_path / "chain.alpha.mtx").read_text()


def test_an_exported_order_is_called_a_bound_only_if_it_is_one(tmp_path, capsys):
    for n, is_bound in ((23, False), (24, True)):
        words = ["--n", str(n), "--eps", "0.1", "--side", "upper", "-o", str(tmp_path / "chain.R")]
        assert main(["export", "erlang(k=10)", *words]) == 0
        assert ("upper bound" in (tmp_path / "chain.R").read_text()) == is_bound
        assert ("is no upper bound" in capsys.readouterr().err) != is_bound


def test_stored_claims(tmp_path):
    stored = Path(__file__).parents[1] / "stored"
    assert bp.load(stored / "distribution-1.json").claim is None
    assert bp.load(stored / "distribution-2.json").claim == bp.Claim(
        "lower", "usual", 1e-6, (0.5, math.inf), True
    )
    bp.save(bp.BPH([1]), path := tmp_path / "plain.json")
    assert json.loads(path.read_text())["format_version"] == 1
    for old, new in (('"lower"', '"left"'), ("true", '"yes"'), ('"slack"', '"play"')):
        path.write_text((stored / "distribution-2.json").read_text().replace(old, new))
        with pytest.raises(ValueError, match="damaged"):
            bp.load(path)


def test_a_sweep_says_what_is_proved():
    grid = {"n": 30, "rate": 1, "eps": [0, 1e-3, 0.1, 0.2], "side": "upper", "metrics": ["proved", "holds"]}
    known, own = (
        bp.sweep(target, **grid) for target in ("erlang(k=2)", bp.Target(sf=stats.gamma(2, scale=0.5).sf))
    )
    assert (
        known.holds.values.ravel().tolist() == own.holds.values.ravel().tolist() == [False, False, True, True]
    )
    assert known.proved.values.all()
    assert own.proved.values.ravel().tolist() == [True, True, False, False]
