"""The clocks of one transition: their states, and how those change.

A state says how many running clocks are in each phase, and then the same for the paused ones. A mass at zero is a
further phase, the *instant* one, which ends before any time has passed.
"""

import math

import numpy as np

from bernphase.distributions.phase_type import PhaseType, chain_of
from bernphase.markov.phase_counts import OneMore, one_more_each_time
from bernphase.nets.blocks import Block, kronecker
from bernphase.nets.markings import Clocks
from bernphase_kernels.arrays import Floats


class ClockStates:
    def __init__(self, time: PhaseType, resumes: bool) -> None:
        self._resumes = resumes
        whole = chain_of(time)
        used = whole.reachable(time.alpha > 0)
        chain = whole.within(used)
        self._moves = chain.moves.tocoo()

        at_zero = float(time.cdf(0))
        self.has_instant = at_zero > 0
        self.phases = len(chain) + self.has_instant
        self._entry = np.append(time.alpha[used], at_zero)[: self.phases]
        #: By phase: the rates of firing, and a 1 for the instant phase.
        self._exits = np.append(chain.exits, 0.0)[: self.phases]
        self._instant = np.append(np.zeros(len(chain)), 1.0)[: self.phases]

        self._later_levels = one_more_each_time(self.phases)
        self._levels: list[OneMore] = []
        self._changes: dict[tuple[Clocks, Clocks], Block] = {}

    def _ways(self, count: int) -> int:
        return math.comb(self.phases + count - 1, count)

    def size(self, clocks: Clocks) -> int:
        return self._ways(clocks.running) * self._ways(clocks.paused)

    def _level(self, count: int) -> OneMore:
        """How so many clocks come from one fewer."""
        while len(self._levels) < count:
            self._levels.append(next(self._later_levels))
        return self._levels[count - 1]

    def _with_paused(self, block: Block, clocks: Clocks) -> Block:
        return kronecker([block, Block.identity(self._ways(clocks.paused))])

    def progress(self, clocks: Clocks) -> Block:
        """The rates at which a running clock moves to another phase."""
        joined, crowd, size = self._level(clocks.running)
        moves = self._moves
        rates = Block.of(
            crowd[:, moves.row] * moves.data, joined[:, moves.row], joined[:, moves.col], (size, size)
        )
        return self._with_paused(rates, clocks)

    def _one_leaves(self, clocks: Clocks, weights: Floats | float) -> Block:
        """Each running clock leaves with the weight of its phase."""
        level = self._level(clocks.running)
        shape = (level.states, len(level.joined))
        return self._with_paused(Block.of(level.crowd * weights, level.joined, level.earlier, shape), clocks)

    def _one_starts(self, clocks: Clocks) -> Block:
        level = self._level(clocks.running + 1)
        shape = (len(level.joined), level.states)
        return self._with_paused(Block.of(self._entry, level.earlier, level.joined, shape), clocks)

    def _one_swaps(self, running: int, paused: int, is_pausing: bool) -> Block:
        """Beside so many others, one clock goes from running to paused, or back. It is picked at random."""
        among_running = self._level(running + 1)
        among_paused = self._level(paused + 1)

        # The axes are the state of the other running clocks, that of the other paused ones, and the clock's phase.
        while_running = among_running.joined[:, None] * len(among_paused.joined) + among_paused.earlier
        while_paused = among_running.earlier[:, None] * among_paused.states + among_paused.joined
        sizes = (self.size(Clocks(running + 1, paused)), self.size(Clocks(running, paused + 1)))

        if is_pausing:
            return Block.of(among_running.crowd[:, None] / (running + 1), while_running, while_paused, sizes)
        return Block.of(among_paused.crowd / (paused + 1), while_paused, while_running, sizes[::-1])

    def change(self, before: Clocks, after: Clocks) -> Block:
        """The chances of the new states, once clocks have stopped, paused, gone on or started to make `after`."""
        if (before, after) in self._changes:
            return self._changes[before, after]

        block = Block.identity(self.size(before))
        running, paused = before
        while running != after.running:
            if running > after.running and self._resumes:
                step = self._one_swaps(running - 1, paused, is_pausing=True)
                paused += 1
            elif running > after.running:
                step = self._one_leaves(Clocks(running, paused), 1 / running)
            elif paused:
                step = self._one_swaps(running, paused - 1, is_pausing=False)
                paused -= 1
            else:
                step = self._one_starts(Clocks(running, paused))
            running += 1 if running < after.running else -1
            block = block.then(step)

        self._changes[before, after] = block
        return block

    def firing(self, before: Clocks, after: Clocks, is_instant: bool) -> Block:
        """The rates at which a clock fires and the rest change, or for instant firings the number of such clocks."""
        fired = self._one_leaves(before, self._instant if is_instant else self._exits)
        return fired.then(self.change(before._replace(running=before.running - 1), after))
