"""Poisson arrivals and exponential service, with any patience and any room (Baccelli and Hébuterne; Movaghar).

Let V be the wait of a job that would never give up, G the patience's survival function, and H(x) = ∫_0^x G. The rate
of arrivals is λ, and that of departures from c busy servers is s. Under c jobs, the chances p_k are in Erlang's
proportions. An arrival finds j others waiting, and V near x, with the density

    λ·p_(c−1)·e^(−s·x)·(λ·H(x))^j/j!.

Summing over the j that leave room gives the density v of V, which is λ·p_(c−1)·e^(λ·H(x) − s·x) if all do. A job is
served with the chance G(V), and waits H(V) on average. So every measure is an integral of v times G, 1 − G or H.

The logarithm of v is concave. Panels are halved until it changes little on each, down to where v underflows, and
Gauss's rule then leaves a relative error of about 1e-12.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from bernphase.laws.law import LARGEST_X, Law, quiet_log
from bernphase.laws.tables import survival_table
from bernphase.queues.numerics.chain_wait import with_tails
from bernphase.queues.numerics.levels import Levels
from bernphase.queues.numerics.model import Model
from bernphase.summation import remaining_sum
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

_NODES, _WEIGHTS = legendre.leggauss(12)
#: ``values @ _UP_TO_EACH`` are the integrals from −1 to each node.
_UP_TO_EACH = np.linalg.inv(legendre.legvander(_NODES, 11)).T @ legendre.legval(
    _NODES, legendre.legint(np.eye(12), lbnd=-1)
)

# Across a panel, log v and the root of the mean number waiting change by no more than these.
_LOG_CHANGE = 4.0
_ROOT_CHANGE = 1.0
# A density that is this far under its peak, in logarithms, has underflowed.
_DEPTH = 760
# So many panels before a time are cut to suit the service. What began earlier has ended but for e^(−44).
_NEAR_PANELS = 12
# The first panel is this share of the mean time between two events.
_FIRST_PANEL = 2.0**-8
# A sum of Poisson chances under this is taken from its last term.
_FAINT = 1e-250
# A Poisson chance has underflowed where the roots of its count and of its mean are this far apart.
_ROOT_REACH = 28
# A panel is no narrower than this share of its place, and a sum ends at a term under the second number.
_NARROWEST = 1e-13
_NEGLIGIBLE = 1e-17


class _Panels(NamedTuple):
    """Gauss's nodes, a row for each panel, with what is known at them."""

    x: Floats
    weights: Floats
    patient: Floats
    #: λ·H, and log v but for a constant.
    ahead: Floats
    logs: Floats
    #: λ·H at each panel's start.
    ahead_at_start: Floats


class ImpatientSolver(Levels):
    def __init__(self, model: Model, patience: Law) -> None:
        super().__init__(np.empty((2, 0)))
        self._model = model
        self._known = np.empty((2, 0))
        self._patience = patience
        self._rate = model.arrival_rate
        self._pace = model.servers / model.service.mean
        self._places = (model.capacity or math.inf) - model.servers

        self._edges = self._resolved_edges()
        self._panels = panels = self._on_panels(self._edges[:-1], self._edges[1:])

        # The logarithms of the chances of 0 to c − 1 jobs, and of the arrivals at each node that get in or are blocked.
        k = np.arange(model.servers)
        few = k * math.log(model.load * model.servers) - special.gammaln(k + 1)
        few -= few[-1]
        log_weights = quiet_log(self._rate * panels.weights)
        full = np.full(panels.x.shape, -math.inf)
        if model.capacity:
            full = log_weights + self._log_with_waiting(self._places, panels)
        total = special.logsumexp(np.concatenate([few, (log_weights + panels.logs).ravel(), full.ravel()]))

        self._log_scale = math.log(self._rate) - total
        self._few = np.exp(few - total)
        self._masses = self._masses_on(panels)
        self._served_by_panel = (self._masses * panels.patient).sum(axis=1)

        self.blocked = float(np.exp(full - total).sum())
        self.abandoned = float((self._masses * patience.cdf(panels.x.ravel()).reshape(panels.x.shape)).sum())
        self.served = float(self._few.sum() + self._served_by_panel.sum())

    def _log_with_waiting(self, count: float, panels: _Panels) -> Floats:
        """The logarithm of e^(−s·x)·(λ·H)^count/count!."""
        return np.asarray(special.xlogy(count, panels.ahead) - math.lgamma(count + 1) - self._pace * panels.x)

    def _on_panels(self, left: Floats, right: Floats, ahead_at_start: Floats | None = None) -> _Panels:
        """Unless `ahead_at_start` is given, the panels follow each other from 0."""
        half = (right - left)[:, None] / 2
        x = left[:, None] + half * (_NODES + 1)
        patient = self._patience.sf(x.ravel()).reshape(x.shape)
        if ahead_at_start is None:
            ahead_at_start = np.append(0, (self._rate * half[:, 0] * (patient @ _WEIGHTS)).cumsum()[:-1])
        ahead = np.maximum(ahead_at_start[:, None] + self._rate * half * (patient @ _UP_TO_EACH), 0)

        panels = _Panels(x, half * _WEIGHTS, patient, ahead, ahead - self._pace * x, ahead_at_start)
        if self._places == math.inf:
            return panels

        # Where the chance of room is faint, the terms of its sum fall nearly geometrically from the last.
        room = special.gammaincc(self._places, ahead)
        ratios = (self._places - 1) / np.maximum(ahead, self._places)
        from_last = self._log_with_waiting(self._places - 1, panels) + _log_falling_sum(
            ratios, self._places, room
        )
        return panels._replace(logs=np.where(room > _FAINT, panels.logs + quiet_log(room), from_last))

    def _resolved_edges(self) -> Floats:
        own = survival_table(self._patience).body.edges
        first = _FIRST_PANEL / (self._rate + self._pace)

        # Octaves are added until the density has underflowed.
        octaves = 32
        while True:
            edges = np.minimum(np.ldexp(first, np.arange(octaves)), LARGEST_X / self._pace)
            edges = np.union1d(edges, own[own < edges[-1]])
            logs = self._on_panels(edges[:-1], edges[1:]).logs
            if logs[-1, -1] < logs.max() - _DEPTH:
                break
            octaves *= 2

        while True:
            panels = self._on_panels(edges[:-1], edges[1:])
            highest = panels.logs.max(axis=1)
            changes = np.ptp(panels.logs, axis=1)

            # By concavity, no point of a panel lies higher above its nodes than they differ.
            matters = highest + changes > highest.max() - _DEPTH
            is_rough = (changes > _LOG_CHANGE) | (np.ptp(np.sqrt(panels.ahead), axis=1) > _ROOT_CHANGE)
            split = np.flatnonzero(matters & is_rough & (np.diff(edges) > _NARROWEST * edges[1:]))
            edges = edges[: np.flatnonzero(matters)[-1] + 2]
            if not split.size:
                return edges
            edges = np.insert(edges, split + 1, (edges[split] + edges[split + 1]) / 2)

    def _masses_on(self, panels: _Panels) -> Floats:
        """The share of the arrivals that get in, with V at each node."""
        return np.asarray(panels.weights * np.exp(panels.logs + self._log_scale))

    def mean_waiting_time(self) -> float:
        return float((self._masses * self._panels.patient * self._panels.x).sum() / self.served)

    def mean_number_waiting(self) -> float:
        return float((self._masses * self._panels.ahead).sum())

    def _tail(self, t: Floats, with_service: bool) -> Floats:
        """The panel of each time is cut there."""
        ends = np.minimum(t, self._edges[-1])
        own = np.minimum(np.searchsorted(self._edges, ends, "right"), len(self._edges) - 1) - 1
        before = self._on_panels(self._edges[own], ends, self._panels.ahead_at_start[own])
        reached = before.ahead_at_start + self._rate * (before.weights * before.patient).sum(axis=1)
        after = self._on_panels(ends, self._edges[own + 1], reached)

        later = np.append(remaining_sum(self._served_by_panel), 0)[own + 1]
        tails = later + (self._masses_on(after) * after.patient).sum(axis=1)
        if with_service:
            tails += [self._still_in_service(time) for time in t.tolist()]
        return np.asarray(np.minimum(tails / self.served, 1))

    def _still_in_service(self, t: float) -> float:
        """The share of the arrivals that begin by t, and have not ended.

        The chance of not having ended rises steeply towards t, so the panels there are cut finer.
        """
        if t == math.inf:
            return 0.0

        mean = self._model.service.mean
        end = min(t, self._edges[-1])
        near = np.maximum(end - mean * _LOG_CHANGE * np.arange(_NEAR_PANELS), 0)
        edges = np.union1d(self._edges[self._edges < end], near)
        if len(edges) < 2:
            return float(self._few.sum())

        panels = self._on_panels(edges[:-1], edges[1:])
        begun = self._masses_on(panels) * panels.patient * np.exp((panels.x - t) / mean)
        return float(self._few.sum() * math.exp(-t / mean) + begun.sum())

    def lengths(self, longest: int) -> Floats:
        """Given V and that there is room, the number waiting is Poisson with the mean λ·H(V), cut off at the room."""
        if self._known.shape[1] <= longest and (not self._known.size or self._known[1, -1]):
            self._known = self._summed(longest)
        return self._known

    def _summed(self, longest: int) -> Floats:
        panels = self._panels
        matters = self._masses > 0
        ahead = panels.ahead[matters]
        log_ahead = np.log(np.maximum(ahead, TINY))
        logs = (quiet_log(panels.weights) - self._pace * panels.x)[matters] + self._log_scale

        # Outside these counts, every node's chance has underflowed.
        least = ahead.min(initial=min(ahead.max(initial=0), self._places))
        first = int(max(math.sqrt(least) - _ROOT_REACH, 0) ** 2)
        end = int(min((math.sqrt(ahead.max(initial=0)) + _ROOT_REACH) ** 2, self._places))
        wanted = max(longest + 1 - len(self._few), 0)
        count = end if self._model.capacity else min(end, wanted)

        masses = np.zeros(count)
        for j in range(min(first, count), count):
            masses[j] = np.exp(logs + j * log_ahead - math.lgamma(j + 1)).sum()
        masses = np.append(self._few, masses)

        if self._model.capacity:
            return with_tails(np.concatenate([masses, np.zeros(int(self._places) - count), [self.blocked]]))
        if count == end:
            return with_tails(masses)

        # With unlimited room, the later counts sum to a Poisson tail.
        return with_tails(masses, float(self._masses[matters] @ special.gammainc(max(count, TINY), ahead)))


def _log_falling_sum(ratios: Floats, places: float, room: Floats) -> Floats:
    """log(1 + r + r·r′ + …), where r′ is one place less. It is needed only where the room is faint."""
    total = np.ones(ratios.shape)
    is_faint = room <= _FAINT
    term = np.ones(int(is_faint.sum()))
    for fewer in range(int(places) - 1):
        term = term * ratios[is_faint] * (1 - fewer / (places - 1))
        total[is_faint] += term
        if term.max(initial=0) < _NEGLIGIBLE:
            break
    return np.log(total)


def solver(model: Model) -> ImpatientSolver | None:
    if model.patience and model.is_poisson and model.service.is_exponential:
        return ImpatientSolver(model, model.patience)
    return None
