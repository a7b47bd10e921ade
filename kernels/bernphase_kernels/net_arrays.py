"""A Petri net and its markings, as the kernel that explores them takes and gives them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bernphase_kernels.arrays import Ints

Tokens = NDArray[np.int32]

#: The kinds of arc. A transition needs at least so many tokens, is barred by so many, or changes them by so many.
NEEDS, BARRED_BY, CHANGES = range(3)

#: A place holds no more than this, so that its tokens fit in 32 bits.
MOST_TOKENS = 2_000_000_000


class NetArrays(NamedTuple):
    #: Rows of (kind, place, tokens). Those of transition t are from bounds[t] to bounds[t + 1].
    arcs: Ints
    bounds: Ints
    #: For each transition: the most clocks that may run, or 0 if it is immediate.
    servers: Ints
    #: Rows of (transition, column): that column of a marking counts the transition's clocks, running or paused.
    remembered: Ints


class Exploration(NamedTuple):
    """The markings in breadth-first order, and the firings of each in turn."""

    markings: Tokens
    #: The firings from marking m are from bounds[m] to bounds[m + 1].
    bounds: Ints
    #: Rows of (transition, the marking that follows).
    firings: Tokens
    #: False if a limit was reached first.
    is_whole: bool
