"""`Net`: a stochastic Petri net with any firing times."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.distributions.phase_type import PH
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted, warn
from bernphase.nets import transitions as checks
from bernphase.nets.conditions import Condition, amount_of, truth_of
from bernphase.nets.expansion import ExpandedNet, Layout
from bernphase.nets.markings import MarkingGraph, Markings
from bernphase.nets.measures import MeanAmount, Measure, Throughput, TimeUntil
from bernphase.nets.refinement import Expansions, Outcome, Refinement, within_limit
from bernphase.nets.transitions import Transition
from bernphase.targets.convert import TargetLike
from bernphase_kernels.arrays import Bools, Floats

Places = str | Sequence[str] | Mapping[str, int]

# The fits themselves are no closer than this.
_LEAST_RTOL = 1e-8
_PICTURE_RTOL = 0.03
# A picture spans this many of the slowest transition's times, unless the user says.
_SETTLING_TIMES = 4


@dataclass(frozen=True)
class Estimate:
    """An answer, with how far it may be off.

    Attributes
    ----------
    value : float or ndarray
        The answer, in the shape of the times that were asked for.
    error : float or ndarray
        The absolute error of each value. It is estimated, and not proved.
    reason : str
        How the answer was found.

    Examples
    --------
    >>> net = bp.Net({"up": 1})
    >>> net.add("fail", "exponential(rate=1)", takes="up")
    >>> net.probability("up == 1", 2).reason
    'exact: a Markov chain of 2 states'
    """

    value: Any
    error: Any
    reason: str


class Net:
    """A stochastic Petri net, whose transitions may take any time.

    Each time is replaced by a chain, and the chains are refined until the answer has settled. A net of exponentials and
    chains is solved exactly.

    Parameters
    ----------
    places : mapping
        The tokens in each place at the start.

    Examples
    --------
    >>> net = bp.Net({"working": 2, "broken": 0})
    >>> net.add("fail", "weibull(scale=1000, shape=2)", takes="working", gives="broken")
    >>> net.add("repair", "lognormal(mean=10, scv=1.7)", takes="broken", gives="working")
    >>> round(net.expected("broken").value, 4)
    0.0113
    """

    def __init__(self, places: Mapping[str, int]) -> None:
        self._places = checks.checked_places(places)
        self._transitions: dict[str, Transition] = {}
        self._explored: Expansions | None = None

    def __repr__(self) -> str:
        return f"Net({counted(len(self._places), 'place')}, {counted(len(self._transitions), 'transition')})"

    def __getstate__(self) -> dict[str, Any]:
        return {"_places": self._places, "_transitions": self._transitions, "_explored": None}

    def add(
        self,
        name: str,
        time: TargetLike | float,
        takes: Places = (),
        gives: Places = (),
        unless: Places = (),
        *,
        servers: float = 1,
        memory: str = "restart",
        weight: float = 1,
    ) -> None:
        """Add a transition. Its clock runs while it stays enabled, and it fires when the clock runs out.

        Parameters
        ----------
        name : str
            A name that no other transition has.
        time : target or float
            How long it takes. A number is a constant, and 0 fires at once, before any that takes time.
        takes : str, list or mapping, optional
            The tokens that it needs and uses up: a place, a list of places, or {place: tokens}.
        gives : str, list or mapping, optional
            The tokens that it puts down.
        unless : str, list or mapping, optional
            It is disabled while any of these places has a token, or at least the given number.
        servers : int, default 1
            How many of its clocks may run side by side, if there are tokens for each. It may be inf.
        memory : str, default "restart"
            What becomes of a clock that is disabled: it starts afresh next time, or with "resume" it goes on.
        weight : float, default 1
            Of the transitions that can fire at once, each is chosen in proportion to its weight.
        """
        name = checks.checked_name(name, "transition")
        if name in self._transitions:
            raise ValueError(f"there is a transition {name!r} already; choose another name")
        arguments.whole_number(len(self._transitions) + 1, "the number of transitions", 1, checks.MOST_NODES)

        try:
            needed = checks.checked_arcs(takes, "takes", self._places)
            transition = Transition(
                name,
                *checks.checked_time(time),
                takes=needed,
                gives=checks.checked_arcs(gives, "gives", self._places),
                unless=checks.checked_arcs(unless, "unless", self._places),
                servers=checks.checked_servers(servers, needed),
                resumes=arguments.choice(memory, "memory", ("restart", "resume")) == "resume",
                weight=arguments.positive(weight, "weight"),
            )
        except (ValueError, TypeError) as error:
            raise type(error)(f"transition {name!r}: {error}") from None

        self._transitions[name] = transition
        self._explored = None

    @property
    def _expansions(self) -> Expansions:
        if self._explored is None:
            graph = MarkingGraph(self._places, list(self._transitions.values()))
            self._explored = Expansions(graph)
        return self._explored

    def probability(self, condition: Condition, t: ArrayLike = math.inf, rtol: float = 0.01) -> Estimate:
        """The chance that a condition holds.

        Parameters
        ----------
        condition : str or callable
            Text such as "working == 0 and spare < 1", which is parsed and never evaluated. Or a function that takes a
            marking as a dict.
        t : array_like, default inf
            The times. inf gives the share of all time.
        rtol : float, default 0.01
            The error to aim at, as a share of each value. If it is missed, there is a warning.

        Returns
        -------
        Estimate
        """
        return self._mean(truth_of(condition, self._expansions.graph.markings), t, rtol)

    def expected(self, place: Condition, t: ArrayLike = math.inf, rtol: float = 0.01) -> Estimate:
        """The mean number of tokens in a place.

        Parameters
        ----------
        place : str or callable
            A place. Or a sum such as "waiting + 2*serving", or a function that takes a marking as a dict.
        t : array_like, default inf
            The times. inf gives the average over all time.
        rtol : float, default 0.01
            The error to aim at, as a share of each value. If it is missed, there is a warning.

        Returns
        -------
        Estimate
        """
        return self._mean(amount_of(place, self._expansions.graph.markings), t, rtol)

    def _mean(self, amounts: Floats | Bools, t: ArrayLike, rtol: float) -> Estimate:
        times = arguments.times(t, endless=True)
        found = self._refined(MeanAmount(amounts, ~self._expansions.graph.is_vanishing, times.ravel()), rtol)
        if not times.ndim:
            return Estimate(float(found.values[0]), float(found.errors[0]), found.reason)
        return Estimate(found.values.reshape(times.shape), found.errors.reshape(times.shape), found.reason)

    def throughput(self, name: str, rtol: float = 0.01) -> Estimate:
        """How often a transition fires in each unit of time, in the long run.

        Parameters
        ----------
        name : str
            The transition.
        rtol : float, default 0.01
            The error to aim at, as a share of the value. If it is missed, there is a warning.

        Returns
        -------
        Estimate
        """
        number = list(self._transitions).index(checks.require_known(name, self._transitions, "transition"))
        found = self._refined(Throughput(number), rtol)
        return Estimate(float(found.values[0]), float(found.errors[0]), found.reason)

    def time_until(self, condition: Condition, rtol: float = 0.01) -> PH:
        """The distribution of the time until a condition first holds, in a marking that is not left at once.

        Parameters
        ----------
        condition : str or callable
            As in `probability`. One that may never hold is refused.
        rtol : float, default 0.01
            The chains are refined until the mean and the median have settled within this share. The far tails may be
            rougher.

        Returns
        -------
        PH
        """
        time, _ = time_and_its_mean(self, condition, rtol)
        return time

    def chain(self, tol: float = 1e-3) -> tuple[Any, Floats, Markings]:
        """The Markov chain of the net, with each time replaced by a chain.

        Parameters
        ----------
        tol : float, default 0.001
            The tolerance of each `fit`. A constant becomes an Erlang of 1/tol phases, up to 2048.

        Returns
        -------
        Q : sparse array
            The generator.
        p0 : ndarray
            The chance of starting in each state.
        markings : sequence
            The marking of each state. `markings[3]` is a dict, and `markings["up"]` is an array with that place's
            tokens in every state.
        """
        tol = arguments.between(tol, "tol", _LEAST_RTOL, 1, below=True)
        graph = self._expansions.graph
        times = {t: own.within(tol) for t, own in self._expansions.stand_ins.items()}
        expanded = ExpandedNet(within_limit(Layout(graph, times)))
        return expanded.chain.generator(), expanded.start, graph.markings[expanded.marking_of]

    def _refined(self, measure: Measure, rtol: float) -> Outcome:
        rtol = arguments.between(rtol, "rtol", _LEAST_RTOL, 1)
        found = Refinement(self._expansions, measure, rtol).outcome()
        if not found.is_settled:
            worst = int((found.errors - rtol * np.abs(found.values)).argmax())
            when = f" at t = {measure.times[worst]:g}" if measure.times[worst] < math.inf else ""
            warn(
                f"the answer {found.values[worst]:.4g}{when} may be off by {found.errors[worst]:.2g}: it has "
                f"{found.reason}"
            )
        return found


def time_and_its_mean(net: Net, condition: Condition, rtol: float) -> tuple[PH, Estimate]:
    """The finest chain's time, stretched so that its mean is the extrapolated one."""
    expansions = net._expansions
    measure = TimeUntil(truth_of(condition, expansions.graph.markings), reprlib.repr(condition))
    found = net._refined(measure, rtol)
    mean = Estimate(float(found.values[0]), float(found.errors[0]), found.reason)

    time = measure.time(expansions.at(found.level))
    if expansions.has_stages and 0 < mean.value < math.inf:
        time = time.scaled(mean.value / time.mean())
    return time, mean


def curve_of(net: Net, kind: str, subject: Condition, times: Floats) -> Outcome:
    """A "probability" or an "expected" amount, closely enough for a picture."""
    graph = net._expansions.graph
    read = truth_of if kind == "probability" else amount_of
    measure = MeanAmount(read(subject, graph.markings), ~graph.is_vanishing, times)
    return Refinement(net._expansions, measure, _PICTURE_RTOL, is_curve=True).outcome()


def settling_time(net: Net) -> float:
    """A guess at how long the net takes to show what it does."""
    scales = [transition.law.scale for transition in net._transitions.values() if not transition.is_immediate]
    return _SETTLING_TIMES * max(scales, default=1.0)


def start_of(net: Net) -> dict[str, int]:
    """The marking that the user gave."""
    return dict(net._places)
