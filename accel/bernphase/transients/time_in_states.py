"""The expected time that a Markov chain spends in each state."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bernphase.inputs import arguments
from bernphase.markov.chain import Chain
from bernphase.markov.long_run import passing_stays
from bernphase.transients.transient import StartedChain, checked_model, checked_states
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

_TRICKLE = 2.0**-56  # the share of a source that has left it by the longest time, which is below rounding
_OCTAVES = 30  # of times that share one source
# The source's rate must stay within this factor of 1 and of the chain's own rates.
_RATE_RANGE = 1e290


def time_in_states(
    Q: Any, p0: ArrayLike, t: ArrayLike, *, states: ArrayLike | None = None, backend: str = "auto"
) -> Floats:
    """The expected time in each state up to t: the integral of `transient`, and as accurate.

    Parameters
    ----------
    Q : array_like or sparse matrix
        The generator.
    p0 : array_like
        The chance of starting in each state.
    t : array_like
        Times in any order. At inf, a state that the chain keeps returning to has an infinite time.
    states : array_like, optional
        The columns wanted, which saves memory. All by default.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray
        Of shape (*t.shape, states).

    Examples
    --------
    >>> bp.time_in_states([[-6, 6], [0, 0]], [1, 0], [0.1, np.inf]).round(7).tolist()
    [[0.0751981, 0.0248019], [0.1666667, inf]]
    """
    times = arguments.times(t, endless=True)
    chain, start = checked_model(Q, p0)
    kernels = select(backend)
    wanted = checked_states(states, len(chain))
    flat = times.ravel()
    arguments.require_result_fits(len(flat) * len(wanted), "t and the states")

    # In the long run, a state that the chain keeps coming back to has an endless time.
    result = np.zeros((len(flat), len(wanted)))
    left = (flat > 0) & np.isfinite(flat)
    if np.isinf(flat).any():
        passing, stays = passing_stays(start, chain, kernels)
        result[np.isinf(flat)] = np.where(passing | ~chain.reachable(start > 0), stays, math.inf)[wanted]

    while left.any():
        # Fed by a source at a steady trickle, each state holds that rate times its integral.
        longest = float(flat[left].max())
        members = left & (flat >= math.ldexp(longest, -_OCTAVES))
        rate = _TRICKLE / longest
        if not rate / (chain.rates.max() or rate) > 1 / _RATE_RANGE or rate > _RATE_RANGE:
            raise ValueError(f"t = {longest:g} is too far from this chain's own times; use 0 or inf")

        # The source is a new state 0.
        source = sparse.csr_array(np.append(0, rate * start)[None])
        moves = sparse.vstack([source, sparse.hstack([sparse.csr_array((len(chain), 1)), chain.moves])])
        fed = StartedChain(
            Chain.of(moves, np.zeros(len(chain) + 1)), np.eye(1, len(chain) + 1)[0], wanted + 1, backend
        )
        result[members] = fed.at(flat[members]) / rate
        left = left & ~members

    return result.reshape(*times.shape, len(wanted))
