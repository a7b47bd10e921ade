"""The public calls agree with each other."""

import inspect

import numpy as np
import pytest

import bernphase as bp

CHAIN, Q = bp.BPH([0.5, 0.5]), [[-1, 1], [2, -2]]

#: The least arguments of each call that takes a back end.
CALLS = {
    "MG1": (CHAIN, 0.1),
    "adph_loglik_grad": ([1], [0.5], [1]),
    "adph_pmf": ([1], [0.5], [1]),
    "adph_logpmf": ([1], [0.5], [1]),
    "approximate_transient": (Q, [1, 0], 4),
    "be_sum": ([0, 1], 1),
    "best_rate": ("W1", 4),
    "bidiagonal_expm": ([-1], []),
    "bidiagonal_expm_action": ([-1], [], [1]),
    "check_bound": (CHAIN, "W1", "upper"),
    "check_density": (CHAIN,),
    "choose_fit": ("W1", "aph"),
    "crossings": (CHAIN, "W1"),
    "discretize": ("W1", 0.1),
    "distance": (CHAIN, "W1"),
    "fit": ("W1",),
    "fit_adph": ([1, 2], 1),
    "fit_aph": ([1, 2, 6],),
    "fit_bph": ("W1", 4),
    "fit_cf1": ([1, 2], 1),
    "fit_heavy_tail": ("W2", 4),
    "fit_me": ([1],),
    "log_be_sum": ([0, 1], 1),
    "minimal_order": ("W1", 0.1, "upper"),
    "minimal_orders": ("W1", 0.1, "upper"),
    "queue_bounds": ("erlang(k=2)", 0.1, 0.1),
    "search_me": ([1],),
    "sweep": ("W1", 4, 1),
    "minimal_eps": ("erlang(k=2)", 6, "upper"),
    "tight_bound": ("W2", "upper", 0.1),
    "Queue": (1, "erlang(k=2)", 2),
    "time_in_states": (Q, [1, 0], 1),
    "transient": (Q, [1, 0], 1),
    "transient_me": (Q, [1, 0], 1),
}


def test_backend_is_a_keyword_that_defaults_to_auto():
    calls = {name: getattr(bp, name) for name in bp.__all__ if name != "BernphaseWarning"}
    found = {name: inspect.signature(call).parameters.get("backend") for name, call in calls.items()}
    assert {name for name, parameter in found.items() if parameter} == set(CALLS)
    assert {(found[name].kind.name, found[name].default) for name in CALLS} == {("KEYWORD_ONLY", "auto")}


@pytest.mark.parametrize("name", CALLS)
def test_an_unknown_back_end_is_refused(name):
    with pytest.raises(ValueError, match="backend must be one of"):
        getattr(bp, name)(*CALLS[name], backend="fortran")


@pytest.mark.parametrize("kind", [bp.BE, bp.BernsteinPolynomial])
def test_approximants_refuse_it_too(kind):
    with pytest.raises(ValueError, match="backend must be one of"):
        kind.from_function(np.tanh, 4, backend="fortran")


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: bp.MG1(fit, 0.1),
        lambda fit: bp.distance(fit, "W1"),
        lambda fit: bp.distance(CHAIN, fit),
        lambda fit: bp.convolution(CHAIN, fit),
        lambda fit: bp.check_density(fit),
        lambda fit: bp.save(fit, "unwritten.json"),
        lambda fit: bp.export(fit, "unwritten.mat"),
    ],
)
def test_a_result_in_place_of_its_distribution_is_named(use):
    with pytest.raises(TypeError, match=r"got APHFit; pass its \.distribution"):
        use(bp.fit_aph([1, 2, 6]))
