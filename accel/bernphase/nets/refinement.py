"""Improves a net's stand-ins until a measure has settled, and estimates the error that is left.

The error has two parts. That of the fits is judged by how the answer changed with the last ones. That of the stages
comes with their extrapolation. Whichever part is the larger is refined next, while the chain stays within the limits.
"""

import math
from typing import NamedTuple

import numpy as np

from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.stand_ins import MOST_STAGES, StandIns, error_from_changes
from bernphase.inputs.arguments import MAX_ORDER
from bernphase.inputs.notices import counted
from bernphase.nets.expansion import ExpandedNet, Layout
from bernphase.nets.extrapolation import MOST_ANSWERS, blurred_jump, extrapolated
from bernphase.nets.markings import MarkingGraph
from bernphase.nets.measures import Measure, following_cost
from bernphase.nets.rhythm import chance_in_rhythm
from bernphase_kernels.arrays import Floats

#: No chain has more states than the first of these. Refinement stops at the second, or once following a chain over
#: time would take more nanoseconds than the third.
MOST_STATES = MAX_ORDER
MOST_REFINED_STATES = 150_000
_MOST_NANOSECONDS = 1.5e10

# A fit keeps its moments to about this share.
_FIT_ROUNDING = 1e-9
# What a constant rules out, an Erlang only makes ever rarer. So errors count against no less than this share of the
# answer's range.
_AS_GOOD_AS_ZERO = 1e-18
# A part of the error that is under this share of the other is not worth refining.
_MINOR_SHARE = 0.25

# A slope in a constant is taken over this share of it.
_NUDGE = 1e-4
# After n constants of k stages, their sum is blurred by √(n/k) of one. A rhythm shows while k/n is at least this.
_STAGES_PER_BEAT = 16

# Expanded nets are kept for further measures, up to so many states in all.
_KEPT_STATES = 500_000


class Level(NamedTuple):
    fit: int
    stages: int
    #: A transition whose time is made slightly longer, to find a slope.
    nudged: int | None = None


# An error needs two answers to compare, and an answer counts as settled only from the second level on.
_FIRST = Level(fit=1, stages=2)
_FIRST_TRUSTED = Level(fit=3, stages=16)


class Assessment(NamedTuple):
    level: Level
    values: Floats
    #: What each error is held against.
    sizes: Floats
    from_fits: Floats
    from_stages: Floats
    #: The share of `from_stages` that is due to jumps.
    from_jumps: Floats


class Outcome(NamedTuple):
    level: Level
    values: Floats
    errors: Floats
    #: The least and the most that a value can be.
    limits: tuple[float, float]
    is_settled: bool
    reason: str


def within_limit(layout: Layout) -> Layout:
    if layout.states > MOST_STATES:
        raise ValueError(
            f"the model is past the limit of {MOST_STATES:,} states: it would have {layout.in_words()}. Give those "
            "fewer servers, or exponential times"
        )
    return layout


class Expansions:
    """A net's markings and stand-ins, with the chains that have been built from them."""

    def __init__(self, graph: MarkingGraph) -> None:
        stand_ins = {t: StandIns(graph.transitions[t].law, graph.transitions[t].chain) for t in graph.phased}
        self.graph = graph
        self.stand_ins = stand_ins
        self.has_fits = any(own.is_fitted for own in stand_ins.values())
        self.has_stages = any(own.is_staged for own in stand_ins.values())
        self.sharp = [t for t, own in stand_ins.items() if own.is_sharp]
        self._built: dict[Level, ExpandedNet] = {}

    def has_fit(self, level: int) -> bool:
        """Whether any time has a fit as fine as this."""
        return any(own.is_fitted and own.fits_up_to(level) == level for own in self.stand_ins.values())

    def layout(self, level: Level) -> Layout:
        times: dict[int, PhaseType] = {
            t: own.chain(level.fit, level.stages) for t, own in self.stand_ins.items()
        }
        if level.nudged is not None:
            times[level.nudged] = times[level.nudged].scaled(1 + _NUDGE)
        return Layout(self.graph, times)

    def at(self, level: Level) -> ExpandedNet:
        if level not in self._built:
            layout = within_limit(self.layout(level))
            while (
                self._built
                and layout.states + sum(net.layout.states for net in self._built.values()) > _KEPT_STATES
            ):
                del self._built[next(iter(self._built))]
            self._built[level] = ExpandedNet(layout)
        return self._built[level]

    def constants_race(self) -> bool:
        """Whether two sharp times ever run at once."""
        places = [self.graph.phased.index(t) for t in self.sharp]
        return any(sum(kind[k].running > 0 for k in places) > 1 for kind in self.graph.kinds)


class Refinement:
    """The answers to one measure. The errors of a curve all count against its largest value."""

    def __init__(self, net: Expansions, measure: Measure, rtol: float, is_curve: bool = False) -> None:
        self._is_curve = is_curve
        self._net = net
        self._measure = measure
        self._rtol = rtol
        self._answers: dict[Level, Floats] = {}
        self._in_rhythm: dict[tuple[int, ...], Floats] = {}
        self._latest = float(measure.times.max(initial=0, where=np.isfinite(measure.times)))
        #: Why a finer level was not taken.
        self._obstacle = "the finest chains have been tried"

    def outcome(self) -> Outcome:
        if not (self._net.has_fits or self._net.has_stages):
            values = self._answer(_FIRST)
            net = self._net.at(_FIRST)
            reason = f"exact: a Markov chain of {counted(len(net.chain), 'state')}"
            return Outcome(
                _FIRST, values, net.solver_error * np.abs(values), self._measure.limits, True, reason
            )

        found = self._assessed(_FIRST)
        while finer := next(filter(self._is_affordable, self._worth_trying(found)), None):
            found = self._assessed(finer)

        least, most = self._measure.limits
        errors = found.from_fits + found.from_stages + _FIT_ROUNDING * np.abs(found.values)
        errors = np.minimum(errors, np.maximum(found.values - least, most - found.values))
        is_settled = self._share(errors, found) <= self._rtol
        return Outcome(
            found.level, found.values, errors, (least, most), is_settled, self._in_words(found, is_settled)
        )

    def _answer(self, level: Level) -> Floats:
        if level not in self._answers:
            self._answers[level] = self._measure.of(self._net.at(level))
        return self._answers[level]

    @staticmethod
    def _share(errors: Floats, found: Assessment) -> float:
        """The largest error, as a share of its value."""
        with np.errstate(all="ignore"):
            return float(np.where(errors > 0, errors / found.sizes, 0.0).max(initial=0))

    def _worth_trying(self, found: Assessment) -> list[Level]:
        """The finer levels that would help, from the most needed."""
        level = found.level
        is_open = found.from_fits + found.from_stages > self._rtol * found.sizes

        def need(own: Floats, other: Floats) -> float:
            matters = is_open & (own >= _MINOR_SHARE * np.minimum(other, found.sizes))
            return self._share(np.where(matters, own, 0.0), found)

        of_fits = need(found.from_fits, found.from_stages)
        of_stages = need(found.from_stages, found.from_fits)
        needs = []
        if (of_fits or level.fit < _FIRST_TRUSTED.fit) and self._net.has_fit(level.fit + 1):
            needs.append((of_fits, level._replace(fit=level.fit + 1)))
        if (
            (of_stages or level.stages < _FIRST_TRUSTED.stages)
            and self._net.has_stages
            and level.stages < MOST_STAGES
        ):
            needs.append((of_stages, level._replace(stages=2 * level.stages)))
        return [finer for _, finer in sorted(needs, key=lambda need: -need[0])]

    def _is_affordable(self, level: Level) -> bool:
        layout = self._net.layout(level)
        if layout.states > MOST_REFINED_STATES:
            self._obstacle = (
                f"finer chains are past the limit of {MOST_REFINED_STATES:,} states, as they would have "
                f"{layout.in_words()}"
            )
            return False

        # Each constant's slope takes further solves.
        solves = 1 + 2 * len(self._net.sharp)
        if solves * following_cost(self._net.at(level).chain, self._latest) > _MOST_NANOSECONDS:
            self._obstacle = f"finer chains would take too many steps to reach t = {self._latest:g}"
            return False
        return True

    def _assessed(self, level: Level) -> Assessment:
        values = self._answer(level)
        from_stages = from_jumps = np.zeros(len(values))
        if self._net.has_stages:
            answers = np.array([self._answer(one) for one in _coarser_stages(level, MOST_ANSWERS)])
            values, from_series = extrapolated(answers, self._measure.limits)
            from_jumps = self._near_jumps(level) + self._lost_rhythm(level)
            from_stages = from_series + from_jumps
            if self._measure.needs_close_chain:
                from_stages = np.maximum(from_stages, np.abs(values - answers[-1]))

        sizes = np.abs(values)
        least, most = self._measure.limits
        if self._net.has_stages and most < math.inf:
            sizes = np.maximum(sizes, _AS_GOOD_AS_ZERO * (most - least))
        if self._is_curve:
            sizes = np.full(len(values), sizes.max(initial=0))
        return Assessment(level, values, sizes, self._from_fits(level), from_stages, from_jumps)

    def _from_fits(self, level: Level) -> Floats:
        if not self._net.has_fits:
            return np.zeros(len(self._measure.times))

        answers = [
            self._answer(level._replace(fit=fit)) for fit in range(max(level.fit - 2, 0), level.fit + 1)
        ]
        return error_from_changes(np.array(answers))

    def _near_jumps(self, level: Level) -> Floats:
        """The jumps that the stages blur, where constants race or one is due."""
        jumps = np.zeros(len(self._measure.times))
        levels = _coarser_stages(level, 3)
        if len(levels) == 3 and (self._latest or self._net.constants_race()):
            for t in self._net.sharp:
                changes = [self._answer(one._replace(nudged=t)) - self._answer(one) for one in levels]
                jumps = np.maximum(jumps, blurred_jump(np.array(changes) / _NUDGE, level.stages))
        return jumps

    def _lost_rhythm(self, level: Level) -> Floats:
        """How far the answer may swing with constants that have followed each other from the start."""
        net = self._net
        times = self._measure.times
        swings = np.zeros(len(times))

        # The shortest constants are the first to be blurred beyond recognition.
        by_length = sorted(net.sharp, key=lambda t: net.stand_ins[t].mean)
        for count, longest in enumerate(by_length, start=1):
            beats = times / net.stand_ins[longest].mean
            is_lost = np.isfinite(times) & (_STAGES_PER_BEAT * beats > level.stages)
            if not is_lost.any():
                break

            blurred = tuple(by_length[:count])
            if blurred not in self._in_rhythm:
                self._in_rhythm[blurred] = chance_in_rhythm(
                    net.layout(_FIRST), blurred, net.stand_ins[longest].mean, times
                )
            left = self._in_rhythm[blurred][is_lost] * net.stand_ins[longest].rhythm_left(beats[is_lost])
            least, most = self._measure.limits
            swings[is_lost] = left * (most - least)
        return swings

    def _in_words(self, found: Assessment, is_settled: bool) -> str:
        net = self._net
        expanded = net.at(found.level)
        parts = []
        for t, clocks in zip(net.graph.phased, expanded.layout.clocks, strict=True):
            own = net.stand_ins[t]
            if own.is_fitted or own.is_staged:
                how = "fitted" if own.is_fitted else "extrapolated"
                parts.append(
                    f"{net.graph.transitions[t].name!r} {how} from {counted(clocks.phases, 'phase')}"
                )

        chains = f"{counted(len(expanded.chain), 'state')}, with {', '.join(parts)}"
        if is_settled:
            return f"settled within rtol = {self._rtol:g} at {chains}"

        reason = f"not settled within rtol = {self._rtol:g} at {chains}; {self._obstacle}"
        if self._share(found.from_jumps, found) > self._rtol:
            reason += (
                ". The answer may jump nearby, as it does where two constants race or one is due at that time"
            )
        return reason


def _coarser_stages(level: Level, count: int) -> list[Level]:
    """Up to so many levels that end with this one, each with twice the stages of the one before."""
    halvings = range(min(count, int(math.log2(level.stages)) + 1))
    return [level._replace(stages=level.stages >> halving) for halving in reversed(halvings)]
