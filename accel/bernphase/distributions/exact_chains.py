"""The Markov chain that a target is, where it is one in another form: an Erlang, or a composite of such times."""

import math

import numpy as np

from bernphase.distributions.chain_algebra import joined_chain, mixed_chain, repeated_chain
from bernphase.distributions.phase_type import CF1, PhaseType, markov_form
from bernphase.inputs import arguments
from bernphase.laws.composite.expression import Expression, GivenTime
from bernphase.laws.composite.law import CompositeLaw
from bernphase.laws.law import Law

# A composite time with more phases is better served by a fit.
_MOST_COMPOSITE_PHASES = 64


def erlang(stages: int, rate: float, mass: float = 1.0) -> CF1:
    """An Erlang, with whatever the mass lacks of 1 at zero."""
    return CF1(mass * np.eye(1, stages)[0], np.full(stages, rate))


def exact_chain(law: Law) -> PhaseType | None:
    """The chain of exponentials, Erlangs, their mixtures and their small composites. Any other law gives None."""
    if not isinstance(law, CompositeLaw):
        return _chain_of_erlangs(law)

    chains: dict[Expression, PhaseType] = {}
    for expression in law.expression.in_order():
        chain = _chain_of_expression(expression, chains)
        if chain is None or chain.order > _MOST_COMPOSITE_PHASES:
            return None
        chains[expression] = chain
    return chains[law.expression]


def _chain_of_erlangs(law: Law) -> PhaseType | None:
    parts = law.erlangs()
    if not parts:
        return None

    weights = np.array([weight for weight, _, _ in parts])
    arguments.order(sum(stages for _, stages, _ in parts), "the number of phases")
    chains = [erlang(stages, rate, min(weights.sum(), 1)) for _, stages, rate in parts]
    if len(chains) == 1:
        return chains[0]
    return mixed_chain(chains, weights / weights.sum())


def _chain_of_expression(expression: Expression, known: dict[Expression, PhaseType]) -> PhaseType | None:
    """From the chains of its parts, if the result may be small enough."""
    if isinstance(expression, GivenTime):
        if not expression.law.support[1]:
            return erlang(1, 1.0, mass=0.0)
        return markov_form(expression.source) or _chain_of_erlangs(expression.law)

    operation = expression.operation
    if operation == "kth" or sum(copies for _, copies in expression.parts) > _MOST_COMPOSITE_PHASES:
        return None

    parts = [known[part] for part, copies in expression.parts for _ in range(copies)]
    if operation == "mixture":
        return mixed_chain(parts, np.array(expression.numbers))
    if operation == "retry":
        fail, attempts = expression.numbers
        attempt, pause = parts
        if attempts < math.inf:
            return None
        return joined_chain("sum", [attempt, repeated_chain(joined_chain("sum", [pause, attempt]), fail)])

    if operation != "sum" and math.prod(part.order for part in parts) > _MOST_COMPOSITE_PHASES:
        return None
    if operation == "max" and math.prod(part.order + 1 for part in parts) > _MOST_COMPOSITE_PHASES + 1:
        return None
    return joined_chain(operation, parts)
