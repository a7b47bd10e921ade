"""How large a model the matrix-analytic solver takes."""

import math
from typing import NamedTuple

#: One level's states; the ways to enter one level; and the entries of the matrices that are kept for all levels.
MOST_STATES = 100_000
MOST_WAYS = 4000
MOST_ENTRIES = 200_000_000


class ModelSize(NamedTuple):
    """The numbers that decide how much work a model is."""

    interarrival_phases: int
    service_phases: int
    servers: int
    capacity: int | None

    def _server_states(self, busy: int) -> int:
        """The number of ways to spread so many busy servers over the service's phases."""
        n = self.service_phases
        # Past this, the exact figure would take long, and say no more.
        if min(n - 1, busy) <= 60:
            return math.comb(n - 1 + busy, busy)
        return 10**36

    @property
    def states(self) -> int:
        return self.interarrival_phases * self._server_states(self.servers)

    def fits(self, most_ways: int = MOST_WAYS) -> bool:
        if self.states > MOST_STATES:
            return False
        counts = [self._server_states(k) for k in range(self.servers + 1)]
        ways = [counts[k] + self.interarrival_phases * counts[k - 1] for k in range(1, len(counts))]
        waiting = (self.capacity or self.servers) - self.servers
        entries = sum(w * w for w in ways) + waiting * counts[-1] * ways[-1]
        return ways[-1] <= most_ways and entries <= MOST_ENTRIES * (most_ways / MOST_WAYS) ** 2
