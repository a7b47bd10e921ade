"""A net's places and transitions, as the user gave them, with their checks."""

import difflib
import math
import numbers
import reprlib
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from bernphase.distributions.exact_chains import exact_chain
from bernphase.distributions.phase_type import PhaseType, markov_form
from bernphase.inputs import arguments
from bernphase.laws.composite.expression import constant
from bernphase.laws.law import Law
from bernphase.targets.convert import as_law
from bernphase.tolerances import LEAST_DEFECT

#: The most places, and the most transitions.
MOST_NODES = 10_000
#: The most tokens at the start or on an arc, and the number of servers that stands for no limit.
MOST_COUNT = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Transition:
    name: str
    law: Law
    #: The Markov chain that its time is, if it is one.
    chain: PhaseType | None
    takes: dict[str, int]
    gives: dict[str, int]
    unless: dict[str, int]
    servers: int
    resumes: bool
    weight: float

    @property
    def is_immediate(self) -> bool:
        return not self.law.support[1]

    @property
    def is_exponential(self) -> bool:
        return self.chain is not None and self.chain.order == 1 and self.chain.alpha[0] == 1

    @property
    def has_phases(self) -> bool:
        """Whether a state must say how far its clocks have got."""
        return not (self.is_immediate or self.is_exponential)


def checked_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"the name of a {what} must be text that is not empty; got {reprlib.repr(name)}")
    return str(name)


def require_known(name: object, known: Collection[str], what: str) -> str:
    if isinstance(name, str) and name in known:
        return name

    close = difflib.get_close_matches(str(name), list(known), 1)
    if close:
        hint = f"did you mean {close[0]!r}?"
    else:
        hint = f"the {what}s are {reprlib.repr(list(known))}"
    raise ValueError(f"there is no {what} {reprlib.repr(name)}; {hint}")


def checked_places(places: object) -> dict[str, int]:
    if not isinstance(places, Mapping) or not places:
        raise ValueError('places must give the tokens in each place at the start, as in {"up": 2, "down": 0}')
    arguments.whole_number(len(places), "the number of places", 1, MOST_NODES)
    return {
        checked_name(name, "place"): arguments.whole_number(tokens, f"the tokens in {name!r}", 0, MOST_COUNT)
        for name, tokens in places.items()
    }


def checked_arcs(given: Any, role: str, places: Collection[str]) -> dict[str, int]:
    """The tokens by place, from a name, a list of names or a mapping."""
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple | set | frozenset) and all(isinstance(name, str) for name in given):
        given = Counter(given)
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{role} must be a place, a list of places or {{place: tokens}}; got {reprlib.repr(given)}"
        )

    arcs = {}
    for name, tokens in given.items():
        try:
            arcs[require_known(name, places, "place")] = arguments.whole_number(
                tokens, repr(name), 1, MOST_COUNT
            )
        except (ValueError, TypeError) as error:
            raise type(error)(f"{role}: {error}") from None
    return arcs


def checked_time(time: Any) -> tuple[Law, PhaseType | None]:
    """The law of a firing time, and the chain that it is, if it is one."""
    try:
        if isinstance(time, numbers.Number) or getattr(time, "ndim", None) == 0:
            return constant(time).law, None

        law = as_law(time)
        law.require_known_tail("a net")
        if law.defect > LEAST_DEFECT:
            raise ValueError("it may never end; let an immediate transition choose whether it starts")
        return law, markov_form(time) or exact_chain(law)
    except (ValueError, TypeError) as error:
        raise type(error)(f"time: {error}") from None


def checked_servers(servers: object, takes: Mapping[str, int]) -> int:
    if servers != math.inf:
        return arguments.whole_number(servers, "servers", 1, MOST_COUNT)
    if not takes:
        raise ValueError("servers = inf would start clocks without end, as the transition takes no tokens")
    return MOST_COUNT
