"""A composite time as the user wrote it, with the checks on it, and the step that computes it."""

import math
import reprlib
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

from bernphase.inputs import arguments
from bernphase.laws.composite.given import Given, Staircase
from bernphase.laws.composite.retries import Retry
from bernphase.laws.composite.selections import Choice, OrderStatistic
from bernphase.laws.composite.step import Repeated, Step
from bernphase.laws.composite.sums import sum_of
from bernphase.laws.law import Law
from bernphase.laws.mixed import Constant
from bernphase.tolerances import TYPED_SLACK

#: The most times in one operation, and the most steps in all. There, equal times in one operation count once.
MOST_STEPS = 100_000
#: Each level of nesting takes up to seven of Python's frames, of which it allows 1,000.
MOST_LEVELS = 120
#: A time is drawn no more often than this, on average, for one of the whole.
MOST_DRAWS = 1e9
#: A higher chance of failure would need more cycles than a lattice has cells.
MOST_FAIL = 0.9999

_LONGEST_CONSTANT = 1e100
_LONGEST_LABEL = 200

# In these, the order of the parts does not matter, and a part of the same kind can be spliced in.
_ASSOCIATIVE = ("sum", "max", "min")


class Expression:
    """An operation on times, or one given time. Equal expressions stand for one distribution.

    `parts` holds each part with its number of copies. `numbers` are k for "kth", the chances for "mixture", and the
    chance of failure and the most attempts for "retry".
    """

    def __init__(
        self, operation: str, parts: Sequence[tuple["Expression", int]], numbers: Sequence[float] = ()
    ) -> None:
        self.operation = operation
        self.parts = tuple(parts)
        self.numbers = tuple(numbers)
        self.steps: int = sum(part.steps for part, _ in parts) or 1
        self.levels: int = max((part.levels + 1 for part, _ in parts), default=0)
        _require_within_limits(self.steps, self.levels)
        if operation != "sum":
            require_count(sum(copies for _, copies in parts) or 1)

    @cached_property
    def _key(self) -> Hashable:
        if self.operation in (*_ASSOCIATIVE, "kth"):
            return self.operation, self.numbers, frozenset(self.parts)
        return self.operation, self.numbers, self.parts

    @cached_property
    def _hash(self) -> int:
        return hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._hash == other._hash and self._key == other._key

    def __getstate__(self) -> dict[str, Any]:
        """Hashes differ from one process to the next."""
        return {name: value for name, value in self.__dict__.items() if name not in ("_key", "_hash")}

    def in_order(self) -> Iterator["Expression"]:
        """Each distinct expression in this one, after its parts."""
        seen = set[Expression]()
        waiting = [(self, False)]
        while waiting:
            expression, has_its_parts = waiting.pop()
            if has_its_parts:
                yield expression
            elif expression not in seen:
                seen.add(expression)
                waiting.append((expression, True))
                waiting += [(part, False) for part, _ in reversed(expression.parts)]

    @cached_property
    def label(self) -> str:
        """The expression as text, cut short if it is long."""
        words: list[str] = []
        for part, copies in self.parts[:_LONGEST_LABEL]:
            words += [part.label] * min(copies, _LONGEST_LABEL)

        if self.operation == "mixture":
            text = " + ".join(f"{chance:g}*{word}" for chance, word in zip(self.numbers, words, strict=False))
        else:
            text = f"{self.operation}({', '.join(self._as_arguments(words))})"

        if len(text) > _LONGEST_LABEL:
            return text[:_LONGEST_LABEL] + "..."
        return text

    def _as_arguments(self, words: list[str]) -> list[str]:
        if self.operation == "kth":
            return [f"{self.numbers[0]:g}", *words]
        if self.operation != "retry":
            return words

        attempt, pause = words
        fail, attempts = self.numbers
        written = [attempt, f"fail={fail:g}", f"pause={pause}"]
        if attempts < math.inf:
            written.append(f"attempts={attempts:g}")
        return written

    def step_from(self, parts: list[Repeated]) -> Step:
        """The step that computes it, from those of its parts."""
        steps = [step for step, _ in parts]
        count = sum(copies for _, copies in parts)
        if self.operation == "sum":
            return sum_of(parts)
        if self.operation == "retry":
            fail, attempts = self.numbers
            attempt, pause = steps
            return _retry_step(attempt, fail, pause, attempts)

        if count == 1:
            return steps[0]
        if self.operation == "mixture":
            return Choice(steps, self.numbers)
        if self.operation == "kth":
            return OrderStatistic(int(self.numbers[0]), parts)
        return OrderStatistic({"min": 1, "max": count}[self.operation], parts)


def _retry_step(attempt: Step, fail: float, pause: Step, attempts: float) -> Step:
    if not fail or attempts == 1:
        return attempt
    if fail == 1:
        return sum_of([Repeated(attempt, int(attempts)), Repeated(pause, int(attempts) - 1)])
    return Retry(attempt, fail, pause, attempts - 1)


class GivenTime(Expression):
    """One target or number. `source` is what the user gave for it."""

    def __init__(self, law: Law, source: Any) -> None:
        super().__init__("given", ())
        law.require_known_tail("a composite time")
        self.law = law
        self.source = source
        self.label = law.label

    @cached_property
    def _key(self) -> Hashable:
        """Text and numbers count by their value, and any other object by its identity."""
        if isinstance(self.source, str | float):
            return self.source
        return (id(self.source),)

    @cached_property
    def _step(self) -> Step:
        return Staircase.of(self.law) or Given(self.law)

    def step_from(self, parts: list[Repeated]) -> Step:
        return self._step


def step_of(expression: Expression) -> Step:
    """The step that computes an expression. Equal parts share one, so they are computed once."""
    steps: dict[Expression, Step] = {}
    for one in expression.in_order():
        steps[one] = one.step_from([Repeated(steps[part], copies) for part, copies in one.parts])

    step = steps[expression]
    if step.draws > MOST_DRAWS:
        raise ValueError(
            f"this composite time runs through about {step.draws:.3g} steps, past the limit of {MOST_DRAWS:.0e}; "
            "fit a chain to an inner part, and use that in its place"
        )
    return step


def constant(value: object) -> GivenTime:
    time = arguments.between(value, "a constant time", 0, _LONGEST_CONSTANT) + 0.0
    given = GivenTime(Constant(time), time)
    given.label = f"{time:g}"
    return given


def require_count(count: int) -> None:
    """Refuse a list of times that is empty or too long, before any of them is looked at."""
    if not count:
        raise ValueError("distributions is empty; give at least one")
    if count > MOST_STEPS:
        raise ValueError(
            f"{count:,} times are past the limit of {MOST_STEPS:,} in one operation; nest them in groups"
        )


def _require_within_limits(steps: int, levels: int) -> None:
    remedy = "fit a chain to an inner part, and use that in its place"
    if steps > MOST_STEPS:
        raise ValueError(
            f"the composite time has {steps:,} steps, past the limit of {MOST_STEPS:,}; {remedy}"
        )
    if levels > MOST_LEVELS:
        raise ValueError(
            f"the composite time is nested deeper than the limit of {MOST_LEVELS} levels; {remedy}"
        )


def joined(operation: str, times: Sequence[Expression]) -> Expression:
    """The "sum", "max" or "min" of the times."""
    copies = Counter[Expression]()
    for time, count in Counter(times).items():
        inner = time.parts if time.operation == operation else [(time, 1)]
        for part, own_count in inner:
            copies[part] += count * own_count
    return Expression(operation, list(copies.items()))


def kth(k: object, times: Sequence[Expression]) -> Expression:
    place = arguments.real_number(k, "k")
    if not (1 <= place <= len(times) and place.is_integer()):
        raise ValueError(
            f"k counts the times as they end, so it must be a whole number from 1 to {len(times)}; got {place:g}"
        )
    return Expression("kth", list(Counter(times).items()), [place])


def require_chances(chances: Sequence[float]) -> None:
    if min(chances) < 0 or not abs(math.fsum(chances) - 1) <= TYPED_SLACK:
        raise ValueError(f"weights must not be negative, and must sum to 1; got {reprlib.repr(chances)}")


def mixed(times: Sequence[Expression], chances: Sequence[float]) -> Expression:
    require_chances(chances)
    possible = [(time, chance) for time, chance in zip(times, chances, strict=True) if chance]
    return Expression("mixture", [(time, 1) for time, _ in possible], [chance for _, chance in possible])


def retried(attempt: Expression, fail: object, pause: Expression, attempts: object) -> Expression:
    chance = arguments.real_number(fail, "fail")
    if not 0 <= chance <= 1:
        raise ValueError(
            f"fail is the chance that an attempt fails, so it must lie between 0 and 1; got {chance:g}"
        )

    most = math.inf
    if attempts is not None and attempts != math.inf:
        most = arguments.whole_number(attempts, "attempts", 1, MOST_STEPS)
    elif chance > MOST_FAIL:
        raise ValueError(
            f"fail = {chance:g} is past the limit of {MOST_FAIL:g} for attempts that never stop; give `attempts` too"
        )
    return Expression("retry", [(attempt, 1), (pause, 1)], [chance, most])
