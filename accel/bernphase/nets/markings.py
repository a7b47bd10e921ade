"""The markings that a net can reach, the firings between them, and the clocks that each marking holds."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np
import scipy

from bernphase.inputs.arguments import MAX_ORDER
from bernphase.markov.chain import MAX_MOVES
from bernphase.nets.transitions import Transition
from bernphase_kernels.arrays import Bools, Ints
from bernphase_kernels.backends import host_kernels
from bernphase_kernels.net_arrays import BARRED_BY, CHANGES, NEEDS, NetArrays, Tokens

MOST_MARKINGS = MAX_ORDER
# A net of many places gets fewer markings, as they hold no more numbers than this, of 4 bytes each.
_MOST_NUMBERS = 200_000_000
_MOST_FIRINGS = MAX_MOVES // 2


class Markings(Sequence[dict[str, int]]):
    """A list of markings. `markings[3]` is a dict, and `markings["up"]` an array of that place's tokens."""

    def __init__(self, places: Sequence[str], tokens: Tokens, rows: Ints | None = None) -> None:
        self.places = {name: column for column, name in enumerate(places)}
        self._tokens = tokens
        self._rows = np.arange(len(tokens)) if rows is None else rows

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, key: int) -> dict[str, int]: ...
    @overload
    def __getitem__(self, key: str) -> Ints: ...
    @overload
    def __getitem__(self, key: slice | Ints) -> "Markings": ...

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._tokens[self._rows, self.places[key]].astype(np.int64)
        rows = self._rows[key]
        if rows.ndim:
            return Markings(list(self.places), self._tokens, rows)
        return dict(zip(self.places, self._tokens[rows].tolist(), strict=False))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._tokens[self._rows, : len(self.places)], dtype or np.int64)

    def __repr__(self) -> str:
        return f"<{len(self):,} markings of {', '.join(self.places)}>"


class Clocks(NamedTuple):
    """How many of one transition's clocks are running, and how many are paused."""

    running: int
    paused: int


class Firings(NamedTuple):
    """Firings of one transition, between markings of the same two kinds."""

    transition: int
    sources: Tokens
    targets: Tokens


class MarkingGraph:
    """Marking 0 is the start. Two markings are of one *kind* if they have as many clocks with phases, by transition."""

    def __init__(self, places: Mapping[str, int], transitions: Sequence[Transition]) -> None:
        self.transitions = transitions
        self._columns = {name: column for column, name in enumerate(places)}
        #: The transitions whose clocks have phases, by their numbers.
        self.phased = [t for t, transition in enumerate(transitions) if transition.has_phases]

        # Each that resumes gets a further column, which counts its clocks.
        resuming = [t for t in self.phased if transitions[t].resumes]
        self._clock_columns = {t: len(places) + k for k, t in enumerate(resuming)}
        self._tokens = np.array([[*places.values(), *[0] * len(resuming)]], np.int32)
        for t, column in self._clock_columns.items():
            self._tokens[0, column] = self.running(t, slice(1))[0]

        most = min(MOST_MARKINGS, _MOST_NUMBERS // self._tokens.size)
        found = host_kernels().explore_markings(self._net_arrays(), self._tokens[0], most, _MOST_FIRINGS)
        self._tokens = found.markings
        self.markings = Markings(list(places), found.markings)
        if not found.is_whole:
            raise ValueError(self._too_many(most, len(found.firings)))

        self._fired, self._targets = found.firings.T
        self._sources = np.arange(len(self), dtype=np.int32).repeat(np.diff(found.bounds))

        is_immediate = np.array([transition.is_immediate for transition in transitions], bool)[self._fired]
        #: The markings that are left at once, by an immediate transition.
        self.is_vanishing: Bools = np.zeros(len(self), bool)
        self.is_vanishing[self._sources[is_immediate]] = True
        self._require_no_loop(np.flatnonzero(is_immediate))

        #: For each kind, the clocks of each transition with phases; and the kind of each marking.
        self.kinds, self.kind_of = self._kinds()

    def __len__(self) -> int:
        return len(self._tokens)

    def _net_arrays(self) -> NetArrays:
        arcs = []
        bounds = [0]
        for transition in self.transitions:
            changes = dict(transition.gives)
            for name, tokens in transition.takes.items():
                changes[name] = changes.get(name, 0) - tokens
            for kind, own in ((NEEDS, transition.takes), (BARRED_BY, transition.unless), (CHANGES, changes)):
                arcs += [(kind, self._columns[name], tokens) for name, tokens in own.items()]
            bounds.append(len(arcs))

        servers = [0 if transition.is_immediate else transition.servers for transition in self.transitions]
        remembered = np.array(list(self._clock_columns.items()), np.int64).reshape(-1, 2)
        return NetArrays(
            np.array(arcs, np.int64).reshape(-1, 3), np.array(bounds), np.array(servers, np.int64), remembered
        )

    def _too_many(self, most: int, firings: int) -> str:
        tokens = self._tokens[:, : len(self._columns)]
        greatest = tokens.max(axis=0)
        column = int((greatest - tokens.min(axis=0)).argmax())
        fullest = (
            f"its fullest place is {list(self._columns)[column]!r}, which reaches {greatest[column]:,} tokens"
        )
        remedy = "bound it with an inhibitor arc (unless), or with a place that counts the free room"

        if len(self) > most:
            return f"the net is past the limit of {most:,} markings; {fullest}; {remedy}"
        if firings > _MOST_FIRINGS:
            return f"the net is past the limit of {_MOST_FIRINGS:,} firings between its markings; {fullest}; {remedy}"
        return f"the net is past the limit on tokens; {fullest}; {remedy}"

    def _require_no_loop(self, immediate: Ints) -> None:
        if not immediate.size:
            return

        ends = (self._sources[immediate], self._targets[immediate])
        links = scipy.sparse.csr_array((np.ones(len(immediate)), ends), shape=(len(self),) * 2)
        _, classes = scipy.sparse.csgraph.connected_components(links, connection="strong")
        is_in_loop = classes[ends[0]] == classes[ends[1]]
        if is_in_loop.any():
            names = ", ".join(
                repr(self.transitions[t].name) for t in np.unique(self._fired[immediate[is_in_loop]])
            )
            marking = self.markings[int(ends[0][is_in_loop][0])]
            raise ValueError(
                f"the net has a loop of immediate transitions ({names}), in which no time passes, from the marking "
                f"{marking}; give one of them a time"
            )

    def running(self, t: int, rows: slice | Tokens = slice(None)) -> Ints:
        """The clocks of a transition that run in these markings: the lesser of its servers and its enabling degree."""
        transition = self.transitions[t]
        counts = np.full(len(self._tokens[rows, 0]), transition.servers)
        for name, tokens in transition.takes.items():
            counts = np.minimum(counts, self._tokens[rows, self._columns[name]] // tokens)
        for name, tokens in transition.unless.items():
            counts[self._tokens[rows, self._columns[name]] >= tokens] = 0
        return counts

    def _kinds(self) -> tuple[list[list[Clocks]], Ints]:
        kind_of = np.zeros(len(self), np.int64)
        firsts = np.zeros(1, np.int64)
        for t in self.phased:
            for counts in self._running_and_paused(t, slice(None)):
                if counts.any():
                    keys = kind_of * (counts.max() + 1) + counts
                    _, firsts, kind_of = np.unique(keys, return_index=True, return_inverse=True)

        by_transition = [np.transpose(self._running_and_paused(t, firsts)).tolist() for t in self.phased]
        return [[Clocks(*own[kind]) for own in by_transition] for kind in range(len(firsts))], kind_of

    def _running_and_paused(self, t: int, rows: Any) -> tuple[Ints, Ints]:
        running = self.running(t, rows)
        if t not in self._clock_columns:
            return running, np.zeros_like(running)
        return running, self._tokens[rows, self._clock_columns[t]] - running

    @cached_property
    def firings(self) -> list[Firings]:
        """All the firings, in groups that share one block of the generator."""
        kinds = len(self.kinds)
        keys = self._fired.astype(np.int64)
        if kinds > 1:
            keys = (keys * kinds + self.kind_of[self._sources]) * kinds + self.kind_of[self._targets]
        return [
            Firings(int(self._fired[group[0]]), self._sources[group], self._targets[group])
            for group in _groups(keys)
        ]

    @cached_property
    def tangible_by_kind(self) -> list[Ints]:
        """The markings in which time passes, in groups of one kind."""
        tangible = np.flatnonzero(~self.is_vanishing)
        return [tangible[group] for group in _groups(self.kind_of[tangible])]


def _groups(keys: Ints) -> Iterator[Ints]:
    """The places of each distinct key."""
    if keys.size:
        # NumPy sorts small integers in linear time.
        small = keys.astype(np.min_scalar_type(keys.max()))
        order = np.argsort(small, kind="stable")
        ordered = small[order]
        yield from np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)
