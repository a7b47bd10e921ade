"""A composite time goes wherever a target does."""

import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from exact_composites import WORKFLOW

# This is a gamma of shape 3, which the library cannot see.
GAMMA_IN_PARTS = "sum(gamma(shape=0.5), gamma(shape=2.5))"
ERLANG = bp.CF1([1, 0, 0], [1, 1, 1])


@pytest.mark.slow
def test_a_fit_of_the_workflow_keeps_its_mean_and_scv():
    workflow = bp.Composite(WORKFLOW)
    chain = bp.fit(workflow).distribution
    assert chain.mean() == pytest.approx(workflow.mean(), rel=1e-9)
    assert chain.scv() == pytest.approx(workflow.scv(), rel=1e-9)
    assert chain.sf(300) == pytest.approx(0.02328, abs=1e-3)


def test_the_workflow_is_a_service_time():
    workflow = bp.Composite(WORKFLOW)
    queue = bp.MG1(workflow, 0.004)
    second_moment = workflow.var() + workflow.mean() ** 2
    assert queue.mean_waiting_time() == pytest.approx(0.002 * second_moment / (1 - 0.004 * workflow.mean()))


def test_the_bounds_on_a_wait_allow_for_the_estimate_of_the_service():
    t = [0.5, 5, 30]
    low, high = bp.MG1(GAMMA_IN_PARTS, 0.25).waiting_time_bounds(t)
    exact = bp.MG1(ERLANG, 0.25).waiting_time_sf(t)
    assert np.all(low <= exact)
    assert np.all(exact <= high)
    assert np.all(high - low < 3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_a_bound_with_a_slack_is_proved_and_true(side, sign):
    found = bp.tight_bound(GAMMA_IN_PARTS, side, 0.03, slack=1e-4)
    assert found.proved
    x = np.linspace(0, 40, 2000)
    assert (sign * (found.distribution.sf(x) - stats.gamma(3).sf(x))).min() >= -1e-4


def test_a_proof_claims_no_more_than_the_enclosure_shows():
    assert not bp.check_bound(ERLANG, GAMMA_IN_PARTS, "upper", slack=1e-9).proved
    verdict = bp.check_bound(ERLANG.scaled(0.95), GAMMA_IN_PARTS, "upper", slack=1e-4)
    assert verdict.proved
    assert not verdict.holds


@pytest.mark.parametrize(
    ("text", "chain"),
    [
        ("sum(exponential(rate=1), exponential(rate=2))", bp.CF1([1, 0], [1, 2])),
        ("max(exponential(rate=1), exponential(rate=1))", bp.CF1([1, 0], [1, 2])),
        ("retry(exponential(rate=1), fail=0.25)", bp.CF1([1], [0.75])),
        ("retry(0.5*0 + 0.5*exponential(rate=1), fail=0.5)", bp.CF1([2 / 3], [2 / 3])),
    ],
)
def test_a_composite_of_chains_makes_an_exact_queue(text, chain):
    queue = bp.Queue(1, text, servers=2)
    assert not queue.approximate
    assert queue.mean_waiting_time() == pytest.approx(bp.Queue(1, chain, servers=2).mean_waiting_time())
