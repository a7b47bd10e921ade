"""Cumani's canonical form of an acyclic chain: its phases in series, slowest first.

Only one identity is used. For rates a ≤ b, an Exp(a) time is an Exp(b) time with chance a/b, and otherwise
an Exp(a) time and then an Exp(b) time. Its weights are probabilities, so nothing cancels.
"""

import graphlib

import numpy as np

from bernphase.markov.chain import Chain
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend

MAX_CANONICAL_ORDER = 20_000
# The key under which the result is held, beside the phases' own numbers.
_RESULT = -1


def canonical_form(alpha: Floats, chain: Chain, kernels: Backend) -> tuple[Floats, Floats]:
    """The entry weights and rising rates of a series with the same time to exit."""
    if not chain.acyclic:
        phase = int((np.bincount(chain.classes)[chain.classes] > 1).argmax())
        raise ValueError(f"only an acyclic PH has the form CF1, and this one can return to row {phase} of T")
    if chain.is_series and (np.diff(chain.rates) >= 0).all():
        return alpha, chain.rates
    if len(chain) > MAX_CANONICAL_ORDER:
        raise ValueError(
            f"{len(chain):,} phases are past the limit of {MAX_CANONICAL_ORDER:,} for reordering"
        )

    bounds = chain.moves.indptr
    onward = {j: chain.moves.indices[bounds[j] : bounds[j + 1]].tolist() for j in range(len(chain))}
    awaited = np.bincount(chain.moves.indices, minlength=len(chain))

    # Phases join the series from the exit backward. Each one that is still needed is held as weights on
    # the series so far, with a last entry for exiting at once.
    series = np.empty(0)
    held = {_RESULT: np.zeros(1)}
    for j in graphlib.TopologicalSorter(onward).static_order():
        # What follows phase j: an exit, or one of the phases that have already joined.
        rate = chain.rates[j]
        after = np.append(np.zeros(len(series)), chain.exits[j] / rate)
        for target, move in zip(onward[j], chain.moves.data[bounds[j] : bounds[j + 1]], strict=True):
            awaited[target] -= 1
            after += move / rate * held[target]
            if not awaited[target]:
                del held[target]

        # Phase j joins the series at its place among the rates.
        slower, faster = np.split(series, [np.searchsorted(series, rate)])
        held = {phase: _make_room(weights, slower, rate) for phase, weights in held.items()}
        own = _prepend(after, faster, rate, kernels)
        held[_RESULT] += alpha[j] * own
        if awaited[j]:
            held[j] = own
        series = np.concatenate([slower, [rate], faster])

    return held[_RESULT][:-1], series


def _make_room(weights: Floats, slower: Floats, rate: float) -> Floats:
    """The same time, on the series with a phase of `rate` put in after the slower ones."""
    k = len(slower)
    longer = np.concatenate([weights[:k] * (rate - slower) / rate, [0], weights[k:]])
    longer[1 : k + 1] += weights[:k] * slower / rate
    return longer


def _prepend(weights: Floats, faster: Floats, rate: float, kernels: Backend) -> Floats:
    """An Exp(rate) time plus the given one, on that longer series."""
    k = len(weights) - 1 - len(faster)
    # A weight that starts among the faster phases moves to the left, and stops at each with chance rate/faster.
    going_on = ((faster - rate) / faster)[::-1].copy()
    starting = weights[k:][::-1].copy()
    arriving = kernels.bidiagonal_solve(np.zeros(len(faster) + 1), going_on, starting, 1.0)[::-1]
    return np.concatenate([weights[:k], arriving * np.append(1, rate / faster), [0]])
