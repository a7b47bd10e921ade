"""A queue's levels as layers, each with the chances of passing through it and of being sent back.

The length rises in a state of the servers, after which the arrivals' chain starts afresh. It falls in a phase of that
chain and a state of the servers that stay busy. There are far fewer of those than states in a level. Two layers join
into one by sums of nonnegative terms, and joining a layer with itself again and again is cyclic reduction.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bernphase.markov.chain import Chain
from bernphase.markov.elimination import dense_stays
from bernphase.markov.sojourn import SojournSolver
from bernphase.queues.numerics.server_states import BusyServers
from bernphase_kernels.arrays import Floats
from bernphase_kernels.threads import spans

_MOST_DOUBLINGS = 80
_NEGLIGIBLE = 1e-18  # a stack that is passed through with a smaller chance is as good as endless
_VALUES_AT_ONCE = 2**23
#: The least chance of passing through a layer. It keeps counts of visits finite, and products from being subnormal.
_FLOOR = 1e-150


class Layer(NamedTuple):
    """The first word is the way that the length came in, and the second the way that it leaves."""

    up_up: Floats
    up_down: Floats
    down_up: Floats
    down_down: Floats


class Level(NamedTuple):
    """One layer, with the mean stay in it after coming up into it, and after coming down."""

    layer: Layer
    up_stay: Floats
    down_stay: Floats


class LevelChain:
    """One level's own chain, which is left by an arrival or by the end of a service."""

    def __init__(self, alpha: Floats, arrivals: Chain, busy: BusyServers, no_service: float) -> None:
        self._busy = busy
        self._at_once = max(1 - alpha.sum(), 0)
        self._no_service = no_service
        self._alpha = sparse.csr_array(alpha[None])
        self._phases = sparse.eye_array(len(arrivals))
        self._same = sparse.eye_array(busy.moves.shape[0])
        self._size = busy.moves.shape[0]

        # A state is a phase of the arrivals and a state of the servers. The columns are the ways up, the ways down,
        # and ones.
        ways = [sparse.kron(arrivals.exits[:, None], self._same), sparse.kron(self._phases, busy.ends)]
        self._ways = sparse.hstack([*ways, np.ones((ways[0].shape[0], 1))], format="csc")
        moves = sparse.kron(arrivals.moves, self._same) + sparse.kron(self._phases, busy.moves)
        self._solver = SojournSolver(Chain.of(moves, self._ways[:, :-1].sum(axis=1)), 0.0, None)

    def level(self, starts_service: bool, above: str) -> Level:
        """What comes from above finds a server "idle", or a job "waiting", or is an arrival that was "blocked"."""
        starts = self._busy.starts
        if starts_service:
            joins = starts
        else:
            joins = self._same

        # The rows are the ways in: from below, and then from above.
        arrivals_from_above = self._alpha if above == "blocked" else self._phases
        servers_from_above = starts if above == "waiting" else self._same
        from_above = sparse.kron(arrivals_from_above, servers_from_above)
        entries = sparse.vstack([sparse.kron(self._alpha, joins), from_above], format="csr")

        columns = spans(self._ways.shape[1], _VALUES_AT_ONCE // self._ways.shape[0])
        found = np.hstack([entries @ self._solver.right(self._ways[:, a:b].toarray()) for a, b in columns])
        up, down = np.split(found, [joins.shape[0]])
        size = self._size
        layer = Layer(
            up[:, :size].copy(), up[:, size:-1].copy(), down[:, :size].copy(), down[:, size:-1].copy()
        )

        # An arrival that comes at once, or a service of no length, leaves the level at once.
        layer.up_up[:] += self._at_once * joins.toarray()
        if above == "blocked":
            layer.down_up[:] += self._at_once * np.eye(size)
        if self._no_service and above == "waiting":
            layer.down_down[:] += self._no_service * np.eye(len(down))
        if self._no_service and starts_service:
            layer.up_down[:] += self._no_service * np.kron(self._alpha.toarray(), np.eye(len(up)))

        # Both at once leave the level as it was, any number of times.
        again = 1 / (1 - starts_service * self._at_once * self._no_service)
        layer.up_up[:] *= again
        layer.up_down[:] *= again
        layer.down_down[:] += _FLOOR
        return Level(layer, again * up[:, -1], down[:, -1])


def _with_bounces(rises: Floats, layer: Layer, returns: Floats, escapes: Floats) -> Floats:
    """Rises out of the layer, with those that they lead to. Each comes back by `returns`, or escapes."""
    falls = layer.down_down.sum(axis=1)

    # The bounces can be counted on either side of the layer's top, so take that with fewer states.
    if len(returns) <= len(falls):
        return np.asarray(rises @ dense_stays(returns @ layer.down_up, returns @ falls + escapes))
    stays = dense_stays(layer.down_up @ returns, falls + layer.down_up @ escapes)
    return np.asarray(rises + rises @ returns @ stays @ layer.down_up)


def under(layer: Layer, returns: Floats) -> tuple[Floats, Floats]:
    """For each rise into the layer: the mean number of rises out of it, and how the length first falls back.

    `returns` is how a rise out of it comes back down.
    """
    rises = _with_bounces(layer.up_up, layer, returns, np.zeros(len(returns)))
    return rises, layer.up_down + rises @ (returns @ layer.down_down)


def endless_returns(layer: Layer) -> Floats:
    """How a rise into an endless stack of this layer comes back down."""
    for _ in range(_MOST_DOUBLINGS):
        passing = layer.up_up.sum(axis=1)
        if passing.max() < _NEGLIGIBLE:
            return np.asarray(layer.up_down / layer.up_down.sum(axis=1, keepdims=True))

        # Two of the layer, one on the other, become the next.
        falls = layer.up_down @ layer.down_down
        both = _with_bounces(np.vstack([layer.up_up, layer.down_up]), layer, layer.up_down, passing)
        rises, bounces = np.split(both, [len(passing)])
        parts = (
            rises @ layer.up_up,
            layer.up_down + rises @ falls,
            layer.down_up + layer.down_down @ bounces @ layer.up_up,
            layer.down_down @ (layer.down_down + bounces @ falls),
        )
        layer = Layer(*(np.where(part < _FLOOR, 0, part) for part in parts))

    raise RuntimeError(
        "the queue's equation did not converge, as it is too close to being unstable; lower the load"
    )
