"""A queue as one Markov chain, with a phase for each server by name. It shares nothing with the solvers."""

import functools
import itertools
from collections import defaultdict

import numpy as np
from scipy import linalg, sparse


class WholeChain:
    """`gaps` and `service` are (alpha, T). A state is (phase of the gap, phases of the busy servers, jobs waiting)."""

    def __init__(self, gaps, service, servers, capacity):
        (self.alpha, self.S), (self.beta, self.T) = (
            (np.array(a, float), np.array(m, float)) for a, m in (gaps, service)
        )
        self.servers, self.capacity = servers, capacity
        self._batch = functools.cache(self._batch)
        phases = range(len(self.beta))
        lines = [(busy, 0) for k in range(servers) for busy in itertools.product(phases, repeat=k)]
        lines += itertools.product(itertools.product(phases, repeat=servers), range(capacity - servers + 1))
        states = [(i, *line) for line in lines for i in range(len(self.alpha))]
        place, rates = {state: k for k, state in enumerate(states)}, defaultdict(float)
        for state in states:
            for target, rate in self._moves(*state):
                rates[place[state], place[target]] += rate
                rates[place[state], place[state]] -= rate
        Q = sparse.csc_array(
            (list(rates.values()), tuple(zip(*rates, strict=True))), shape=(len(states),) * 2
        )
        likely = place[int(self.alpha.argmax()), (), 0]
        rest = np.arange(len(states)) != likely
        shares = np.ones(len(states))
        shares[rest] = sparse.linalg.spsolve(Q[rest][:, rest].T.tocsc(), -Q[[likely]].toarray()[0, rest])
        self.lengths, self.found = np.zeros(capacity + 1), defaultdict(float)
        for (i, busy, waiting), share in zip(states, shares / shares.sum(), strict=True):
            self.lengths[len(busy) + waiting] += share
            for line, visits in self._batch((busy, waiting))[0].items():
                self.found[line] += share * -self.S[i].sum() * visits
        everyone = sum(self.found.values())
        self.admitted = sum(
            rate for (busy, waiting), rate in self.found.items() if len(busy) + waiting < capacity
        )
        self.blocking = 1 - self.admitted / everyone

    def _started(self, busy, waiting):
        """A free server takes jobs until one lasts."""
        if not waiting or len(busy) == self.servers:
            yield (busy, waiting), 1.0
            return
        yield from ((((*busy, j), waiting - 1), chance) for j, chance in enumerate(self.beta) if chance)
        if (zero := 1 - self.beta.sum()) > 1e-12:
            yield from ((line, zero * chance) for line, chance in self._started(busy, waiting - 1))

    def _batch(self, line):
        """What each arrival of a batch finds, and what the last leaves."""
        found, left, now = defaultdict(float), defaultdict(float), {line: 1.0}
        while sum(now.values()) > 1e-15:
            later = defaultdict(float)
            for (busy, waiting), weight in now.items():
                found[busy, waiting] += weight
                for after, chance in self._started(busy, waiting + (len(busy) + waiting < self.capacity)):
                    left[after] += weight * chance * self.alpha.sum()
                    later[after] += weight * chance * (1 - self.alpha.sum())
            now = later
        return found, left

    def _service_moves(self, busy, waiting):
        for k, j in enumerate(busy):
            for other, rate in enumerate(self.T[j]):
                if other != j and rate:
                    yield ((*busy[:k], other, *busy[k + 1 :]), waiting), rate
            for line, chance in self._started(busy[:k] + busy[k + 1 :], waiting):
                yield line, -self.T[j].sum() * chance

    def _moves(self, i, busy, waiting):
        yield from (((other, busy, waiting), rate) for other, rate in enumerate(self.S[i]) if other != i)
        for line, chance in self._batch((busy, waiting))[1].items():
            for other, entry in enumerate(self.alpha / self.alpha.sum()):
                yield (other, *line), -self.S[i].sum() * chance * entry
        yield from (((i, *line), rate) for line, rate in self._service_moves(busy, waiting))

    def wait(self):
        """(alpha, T): a job waits until a server is free and no one is ahead."""
        lines = [line for line in self.found if len(line[0]) == self.servers]
        place = {line: k for k, line in enumerate(lines)}
        T = sparse.lil_array((len(lines),) * 2)
        for line in lines:
            for target, rate in self._service_moves(*line):
                T[place[line], place[line]] -= rate
                if target in place:
                    T[place[line], place[target]] += rate
        alpha = [
            self.found[line] * (self.servers + line[1] < self.capacity) / self.admitted for line in lines
        ]
        return np.array(alpha), T.tocsc()

    def measures(self, t):
        """The mean wait, P(wait > t) and P(response > t)."""
        alpha, T = self.wait()
        ends = sparse.csr_array(np.outer(-T.sum(axis=1), self.beta))
        both = sparse.block_array([[T, ends], [None, sparse.csr_array(self.T)]], format="csc")
        later = sparse.linalg.expm_multiply(both.T * t, np.append(alpha, (1 - alpha.sum()) * self.beta))
        return -alpha @ sparse.linalg.spsolve(T, np.ones(len(alpha))), later[: len(alpha)].sum(), later.sum()


def random_time(rng, mean, zeros=True):
    """(alpha, T) of up to three phases: in series, side by side, forward only, or with cycles."""
    n = int(rng.integers(1, 4))
    moves = rng.random((n, n)) * [np.eye(n, k=1), 0, np.tri(n, k=-1), 1 - np.eye(n)][rng.integers(4)]
    T = moves - np.diag(moves.sum(axis=1) + rng.uniform(0.3, 2, n))
    alpha = rng.dirichlet(np.ones(n)) * (0.8 if zeros and rng.random() < 0.3 else 1)
    return alpha, T * (alpha @ linalg.solve(-T, np.ones(n))) / mean
