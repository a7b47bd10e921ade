"""The Markov chain of a net whose times are chains.

A state is a marking, with a state of each transition's clocks. The states of one marking lie together, in the order of
a Kronecker product. Within a marking one clock moves at a time, so that block is a Kronecker sum. A firing changes all
transitions' clocks at once, so its block is a Kronecker product. Firings between markings of the same kinds share a
block, which is made once and copied by NumPy.

States that are left at once are then taken out. If P has the chances among them, and R the chances from them to the
others, then (I + P + P² + …)·R says where each ends up.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bernphase.distributions.phase_type import PhaseType
from bernphase.inputs.notices import counted
from bernphase.markov.chain import Chain
from bernphase.markov.squaring import MAX_DENSE_STATES
from bernphase.nets.blocks import Block, kronecker
from bernphase.nets.clocks import ClockStates
from bernphase.nets.markings import Clocks, Firings, MarkingGraph
from bernphase.tolerances import SUM_ERROR
from bernphase.transients.transient import StartedChain
from bernphase_kernels.arrays import Bools, Floats, Ints

# Masses at zero can make a loop of instant states. It is followed until it holds no more than this, by at most so many
# doublings.
_NEGLIGIBLE = 1e-18
_MOST_DOUBLINGS = 64
_MOST_NAMED = 3

# The long run of a large grid is far slower to find with a smaller relative error.
_ERROR_IF_LARGE = 1e-10


class Copies(NamedTuple):
    """One block, placed between the states of each source marking and of its target, times a factor for each."""

    block: Block
    sources: Any
    targets: Any
    factors: Floats


class Layout:
    """The states of a net with these chains for its times. They are counted, and nothing large is built."""

    def __init__(self, graph: MarkingGraph, times: Mapping[int, PhaseType]) -> None:
        self.graph = graph
        self.clocks = [ClockStates(times[t], graph.transitions[t].resumes) for t in graph.phased]
        self._sizes = [
            [own.size(held) for own, held in zip(self.clocks, kind, strict=True)] for kind in graph.kinds
        ]
        self._markings_by_kind = np.bincount(graph.kind_of).tolist()
        self.states = self._states_without(None)

    def _states_without(self, left_out: int | None) -> int:
        """The number of states, if one transition with phases were exponential."""
        sizes = (math.prod(size for k, size in enumerate(kind) if k != left_out) for kind in self._sizes)
        return sum(count * size for count, size in zip(self._markings_by_kind, sizes, strict=True))

    def in_words(self) -> str:
        """How many states it has, and which transitions cost most."""
        without = sorted((self._states_without(k), k) for k in range(len(self.clocks)))
        costs = []
        for states, k in without[:_MOST_NAMED]:
            name = self.graph.transitions[self.graph.phased[k]].name
            phases = counted(self.clocks[k].phases, "phase")
            costs.append(f"{name!r} ({phases}, a factor of {_large(max(self.states // states, 1))})")

        words = f"{_large(self.states)} states, from {counted(len(self.graph), 'marking')}"
        if costs:
            words += f"; the transitions that cost most are {', '.join(costs)}"
        return words

    def offsets(self) -> Ints:
        """Where the states of each marking start, and where the last end."""
        sizes = np.array([math.prod(kind) for kind in self._sizes])
        return np.append(0, sizes[self.graph.kind_of].cumsum())

    def start(self) -> Block:
        kind = self.graph.kinds[self.graph.kind_of[0]]
        return kronecker(own.change(Clocks(0, 0), held) for own, held in zip(self.clocks, kind, strict=True))

    def progress(self) -> Iterator[Copies]:
        """The moves of the clocks within each marking."""
        for markings in self.graph.tangible_by_kind:
            kind = self.graph.kind_of[markings[0]]
            sizes = self._sizes[kind]
            for k, held in enumerate(self.graph.kinds[kind]):
                if held.running:
                    before = Block.identity(math.prod(sizes[:k]))
                    after = Block.identity(math.prod(sizes[k + 1 :]))
                    block = kronecker([before, self.clocks[k].progress(held), after])
                    yield Copies(block, markings, markings, np.ones(1))

    def firings(self, groups: Iterable[Firings], is_instant: bool) -> Iterator[Copies]:
        """The rates of those firings that take time, or the weights of those that take none."""
        graph = self.graph
        with_instant = [t for t, own in zip(graph.phased, self.clocks, strict=True) if own.has_instant]
        for t, sources, targets in groups:
            transition = graph.transitions[t]
            if is_instant and (transition.is_immediate or t in with_instant):
                factors = np.array([transition.weight])
            elif not is_instant and transition.has_phases:
                factors = np.ones(1)
            elif not is_instant and transition.chain and not transition.is_immediate:
                factors = graph.running(t, sources) / transition.chain.mean()
            else:
                continue

            blocks = []
            kinds = (graph.kinds[graph.kind_of[ends[0]]] for ends in (sources, targets))
            for own_number, own, before, after in zip(graph.phased, self.clocks, *kinds, strict=True):
                if own_number == t:
                    blocks.append(own.firing(before, after, is_instant))
                elif any(before) or any(after):
                    blocks.append(own.change(before, after))
            yield Copies(kronecker(blocks), sources, targets, factors)


def _large(count: int) -> str:
    if count < 10**15:
        return f"{count:,}"
    return f"about 1e{math.log10(count):.0f}"


class ExpandedNet:
    """The chain of a layout's states in which time passes, and which can be reached.

    The timed firings that `is_exit` picks lead out of the chain.
    """

    def __init__(self, layout: Layout, is_exit: Callable[[Firings], bool] = lambda group: False) -> None:
        self.layout = layout
        graph = layout.graph
        self._offsets = layout.offsets()

        inner = layout.firings(itertools.filterfalse(is_exit, graph.firings), is_instant=False)
        timed = self._matrix([*layout.progress(), *inner])
        exits = self._matrix(layout.firings(filter(is_exit, graph.firings), is_instant=False)).sum(axis=1)
        instant = self._matrix(layout.firings(graph.firings, is_instant=True))
        first = layout.start()
        start = np.bincount(first.columns, first.values, layout.states).astype(float)

        self._weights = np.asarray(instant.sum(axis=1))
        self._is_tangible: Bools = self._weights == 0
        if not self._is_tangible.all():
            timed, start = self._without_instant_states(timed, instant, start)

        whole = Chain(timed, exits[self._is_tangible])
        if timed.diagonal().any() or not timed.data.all():
            whole = Chain.of(timed, whole.exits)
        self._is_reached = whole.reachable(start > 0)

        self.chain = whole.within(self._is_reached)
        self.start: Floats = start[self._is_reached] / start.sum()
        #: The marking of each state.
        self.marking_of: Ints = np.arange(len(graph)).repeat(np.diff(self._offsets))[self._is_tangible][
            self._is_reached
        ]

    @cached_property
    def _started(self) -> StartedChain:
        """It keeps its long run, which several measures may need."""
        return StartedChain(self.chain, self.start, None, "auto")

    @property
    def solver_error(self) -> float:
        """The relative error that solving the chain may leave."""
        if len(self.chain) > MAX_DENSE_STATES:
            return _ERROR_IF_LARGE
        return SUM_ERROR

    def mean_at(self, times: Floats, amounts: Floats) -> Floats:
        """The mean at each time, of an amount that is given for each state."""
        return self._started.at(times, self.solver_error, weights=amounts[:, None])[:, 0]

    def _matrix(self, parts: Iterable[Copies]) -> Any:
        parts = list(parts)
        count = sum(len(part.sources) * len(part.block.values) for part in parts)
        rows = np.empty(count, np.int32)
        columns = np.empty(count, np.int32)
        values = np.empty(count)

        done = 0
        for block, sources, targets, factors in parts:
            shape = (len(sources), len(block.values))
            span = slice(done, done + math.prod(shape))
            rows[span].reshape(shape)[:] = self._offsets[sources, None] + block.rows
            columns[span].reshape(shape)[:] = self._offsets[targets, None] + block.columns
            values[span].reshape(shape)[:] = factors[:, None] * block.values
            done = span.stop
        return sparse.csr_array((values, (rows, columns)), shape=(self.layout.states,) * 2)

    def _without_instant_states(self, timed: Any, instant: Any, start: Floats) -> tuple[Any, Floats]:
        is_tangible = self._is_tangible
        chances = sparse.diags_array(1 / self._weights[~is_tangible]) @ instant[~is_tangible]
        self._among_instant = chances[:, ~is_tangible]
        ends = self._summed_over_instant_states(chances[:, is_tangible])

        timed = timed[is_tangible]
        self._into_instant = timed[:, ~is_tangible]
        moves = timed[:, is_tangible] + self._into_instant @ ends
        return sparse.csr_array(moves), start[is_tangible] + start[~is_tangible] @ ends

    def _summed_over_instant_states(self, values: Any) -> Any:
        """(I + P + P² + …)·values, as (I + P)·(I + P²)·(I + P⁴)·…"""
        power = self._among_instant
        for _ in range(_MOST_DOUBLINGS):
            if not power.nnz or power.max() < _NEGLIGIBLE:
                return values
            values = values + power @ values
            power = power @ power
        raise ValueError("the net has a loop of firings in which no time passes; give one of them a time")

    def firing_rates(self, t: int) -> Floats:
        """How often a transition fires, for each unit of time in each state. Instant firings that follow count too."""
        groups = [group for group in self.layout.graph.firings if group.transition == t]
        rates = self._matrix(self.layout.firings(groups, is_instant=False)).sum(axis=1)[self._is_tangible]

        is_instant = ~self._is_tangible
        if is_instant.any():
            weights = self._matrix(self.layout.firings(groups, is_instant=True)).sum(axis=1)
            chances = weights[is_instant] / self._weights[is_instant]
            rates = rates + self._into_instant @ self._summed_over_instant_states(chances)
        return np.asarray(rates[self._is_reached])
