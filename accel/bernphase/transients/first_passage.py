"""The time until a Markov chain first enters a set of states."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bernphase.distributions.phase_type import PH
from bernphase.markov.chain import Chain, checked_chances
from bernphase.markov.sojourn import SojournSolver
from bernphase.transients.passage_steps import PassageSteps
from bernphase.transients.transient import checked_model, checked_states
from bernphase_kernels.arrays import Floats, Ints

# From here on, a chance reads better as 1 less its complement.
_NEARLY_SURE = 0.999
# States with a smaller chance of getting there cannot be weighted by it, and are dropped.
_LEAST_CHANCE = 1e-290


class Passage(NamedTuple):
    #: The time of the runs that get there, if any do.
    time: PH | PassageSteps | None
    #: Their share, and that of the others if there are any.
    reached: float
    missed: float | None


def first_passage(
    Q: Any, p0: ArrayLike, states: ArrayLike, *, if_reached: bool = False, discrete: bool = False
) -> Any:
    """The distribution of the time until the chain first enters any of these states.

    A start among them is a mass at zero. If they may never be reached, that is an error, which gives the chance.

    Parameters
    ----------
    Q : array_like or sparse matrix
        The generator, or with `discrete` the chances of going from each state to each in one step.
    p0 : array_like
        The chance of starting in each state.
    states : array_like
        Row numbers of Q.
    if_reached : bool, default False
        Whether to give the time of those runs that do get there, in place of that error.
    discrete : bool, default False
        Whether the chain moves in steps, so that the time is their number.

    Returns
    -------
    PH or PassageSteps
        The second with `discrete`. The phases of a PH are the other states that the chain can visit first, in order.

    Examples
    --------
    >>> Q = [[-2, 2, 0], [100, -101, 1], [0, 0, 0]]  # two units, one repairer
    >>> round(bp.first_passage(Q, [1, 0, 0], [2]).mean(), 9)
    51.5
    >>> P = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]
    >>> round(bp.first_passage(P, [1, 0, 0], [2], discrete=True).mean(), 6)
    3.333333
    """
    time, reached, missed = passage(Q, p0, states, discrete)
    if time is None:
        raise ValueError("those states are never reached from this start; choose others")
    if missed is not None and not if_reached:
        if reached < _NEARLY_SURE:
            chance = f"{reached:.6g}"
        else:
            chance = f"1 − {missed:.3g}"
        raise ValueError(
            f"those states may never be reached: the chance that they are is {chance}; add the states where the chain "
            "may end instead, or pass if_reached=True for the time of the runs that get there"
        )

    return time


def passage(Q: Any, p0: ArrayLike, states: ArrayLike, discrete: bool = False) -> Passage:
    """How long the chain takes to enter the states, and how likely it is to."""
    if states is None:
        raise ValueError("states must be a list of row numbers of Q")

    if discrete:
        Q, loops = checked_chances(Q, "Q")
    whole, start = checked_model(Q, p0)
    start = start / start.sum()
    is_goal = np.isin(np.arange(len(whole)), checked_states(states, len(whole)))

    # With the goals made absorbing: the states that are seen on the way there, and those from which there is no way.
    stopped = Chain.of(sparse.diags_array(1.0 * ~is_goal) @ whole.moves, whole.exits)
    seen = stopped.reachable(start > 0)
    hopeful = stopped.reachable(is_goal, backward=True)
    inside = seen & hopeful & ~is_goal
    lost = seen & ~hopeful

    at_once = float(start[is_goal].sum())

    def time_of(alpha: Floats, atom: float, chain: Chain, phases: Ints) -> PH | PassageSteps:
        """The time until this chain exits, whose phases are these states."""
        if discrete:
            return PassageSteps(alpha, atom, chain, loops[phases] * alpha.any())
        return PH(alpha, chain)

    no_time = None
    if at_once:
        no_time = time_of(np.zeros(1), 1.0, Chain.series(np.ones(1)), np.zeros(1, np.int64))
    if not inside.any():
        missed = float(start[lost].sum()) if lost.any() else None
        return Passage(no_time, at_once, missed)

    chain = whole.within(inside)
    phases = np.flatnonzero(inside)
    if not lost.any():
        return Passage(time_of(start[inside], at_once, chain, phases), 1.0, None)

    # Weighting each state by its chance of getting there leaves the chain of the runs that do.
    flows = np.column_stack([whole.moves[inside] @ (1.0 * end) for end in (is_goal, lost)])
    chances, misses = SojournSolver(chain, 0.0, None).right(flows).T
    reached = at_once + start[inside] @ chances
    missed = float(start[lost].sum() + start[inside] @ misses)
    kept = chances > _LEAST_CHANCE
    if not kept.any() or not reached:
        return Passage(no_time, at_once, missed)

    chances = chances[kept]
    moves = chain.within(kept).moves
    moves = sparse.diags_array(1 / chances) @ moves @ sparse.diags_array(chances)
    weighted = Chain.of(moves, flows[kept, 0] / chances)
    alpha = start[inside][kept] * chances / reached
    return Passage(time_of(alpha, at_once / reached, weighted, phases[kept]), float(reached), missed)
