"""Targets written as text. The text is matched against a small grammar, and never evaluated."""

import difflib
import math
import re
import reprlib
from collections.abc import Callable, Mapping
from typing import TypeVar

from bernphase.laws.composite import expression as expressions
from bernphase.laws.composite.expression import MOST_LEVELS, Expression, GivenTime
from bernphase.laws.composite.law import CompositeLaw
from bernphase.laws.law import Law
from bernphase.laws.mixed import Mixture
from bernphase.targets.catalogue import FAMILIES, build, usage
from bernphase.tolerances import TYPED_SLACK

Item = TypeVar("Item")

# The most characters of a family or a mixture of families, and of a composite time.
_LONGEST = 500
_LONGEST_COMPOSITE = 1_000_000
# An error quotes so many characters of the text.
_QUOTED = 500

_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_CALL = re.compile(r"([A-Za-z][\w \N{EN DASH}-]*)(?:\((.*)\))?", re.ASCII | re.DOTALL)
_VALUE = re.compile(rf"({_NUMBER})(?:\s*/\s*({_NUMBER}))?", re.ASCII)
_WEIGHTED = re.compile(r"([^*(]*)\*(.*)", re.DOTALL)
_KEYWORD = re.compile(r"(\w+)\s*=(.*)", re.ASCII | re.DOTALL)
_OPERATION = re.compile(r"\b(sum|max|min|kth|retry)\s*\(", re.IGNORECASE)
# Brackets, commas, and each plus that is not the sign of an exponent.
_MARKS = re.compile(r"[(),]|(?<![\d.][eE])\+")
_NAMES = {name.lower().replace("_", ""): name for name in FAMILIES}
_RETRY_ARGUMENTS = ("attempt", "fail", "pause", "attempts")
_RETRY_USAGE = "retry(attempt, fail=?, pause=0, attempts=?)"


def parse_target(text: str, parameters: Mapping[str, float] | None = None) -> Law:
    """The law that "family(name=number, ...)" describes, or "weight*family(...) + ...". A number may be 1/3.

    A family takes any `parameters` too, in place of those of the same names in the text. The operations sum, max, min,
    kth and retry make a composite time.
    """
    is_composite = bool(_OPERATION.search(text[:_LONGEST_COMPOSITE]))
    longest = _LONGEST_COMPOSITE if is_composite else _LONGEST
    if len(text) > longest:
        raise ValueError(f"the target's text is longer than the limit of {longest:,} characters")

    try:
        if not is_composite:
            return _plain_law(text, parameters)
        if parameters:
            raise ValueError(
                "a composite time's text takes no parameters; give a function that returns the text"
            )
        return CompositeLaw(_CompositeParser().expression(text.strip(), levels=0))
    except ValueError as error:
        quoted = text if len(text) <= _QUOTED else text[:_QUOTED] + "..."
        raise ValueError(f"target {quoted!r}: {error}") from None


def _plain_law(text: str, parameters: Mapping[str, float] | None = None) -> Law:
    """A family, or a mixture of families."""
    label = " ".join(text.split())
    terms = _cut_at("+", text)
    if len(terms) > 1 or _WEIGHTED.match(text):
        if parameters:
            raise ValueError("a mixture's text takes no parameters; give a function that returns the text")
        law = _mixture(terms)
    else:
        name, values = _split(terms[0])
        if parameters:
            values |= {key.lower(): float(value) for key, value in parameters.items()}
            label = f"{name}({', '.join(f'{key}={value:g}' for key, value in values.items())})"
        law = build(name, values)

    law.label = label
    return law


def _cut_at(separator: str, text: str) -> list[str]:
    """The parts between those commas or pluses that are not inside brackets."""
    parts = []
    start = 0
    depth = 0
    for mark in _MARKS.finditer(text):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if mark[0] == separator and not depth:
            parts.append(text[start : mark.start()].strip())
            start = mark.end()
    return [*parts, text[start:].strip()]


def _weighted_terms(terms: list[str], read: Callable[[str], Item]) -> tuple[list[Item], list[float]]:
    """What each term weight*text stands for, and the weights. Terms with no weight at all are left out."""
    parts = []
    weights = []
    for term in terms:
        weighted = _WEIGHTED.fullmatch(term)
        if not weighted:
            raise ValueError(
                f"{reprlib.repr(term)} has no weight; write a mixture as 0.9*W1 + 0.1*W2, a delay as shift=, and "
                "steps in sequence as sum(a, b); text is never run as code"
            )

        weight = _number("a weight", weighted[1].strip())
        part = read(weighted[2].strip())
        if not 0 <= weight <= 1:
            raise ValueError(f"a weight is a chance, so it must lie between 0 and 1; got {weight:g}")
        if weight:
            parts.append(part)
            weights.append(weight)

    total = math.fsum(weights)
    if abs(total - 1) > TYPED_SLACK:
        raise ValueError(f"the weights sum to {total:.10g}, not to 1; a weight may be a fraction such as 1/3")
    return parts, weights


def _mixture(terms: list[str]) -> Law:
    parts, weights = _weighted_terms(terms, lambda text: build(*_split(text)))
    if len(parts) > 1:
        return Mixture(parts, weights)
    return parts[0]


class _CompositeParser:
    """Reads a composite time. Text that stands in it several times is read once."""

    def __init__(self) -> None:
        self._known: dict[str, Expression] = {}

    def expression(self, text: str, levels: int) -> Expression:
        if levels > MOST_LEVELS:
            raise ValueError(f"the composite time is nested deeper than the limit of {MOST_LEVELS} levels")
        if text not in self._known:
            self._known[text] = self._read(text, levels)
        return self._known[text]

    def _read(self, text: str, levels: int) -> Expression:
        if not text:
            raise ValueError("a time is missing, before or after a comma")
        if text.count("(") != text.count(")"):
            raise ValueError("its brackets do not match")
        if _VALUE.fullmatch(text):
            return expressions.constant(_number("a constant time", text))

        terms = _cut_at("+", text)
        if len(terms) > 1 or _WEIGHTED.match(text):
            return expressions.mixed(*_weighted_terms(terms, lambda part: self.expression(part, levels + 1)))

        operation = _OPERATION.match(text)
        if not (operation and text.endswith(")")):
            if len(text) > _LONGEST:
                raise ValueError(f"a family's text is longer than the limit of {_LONGEST} characters")
            law = _plain_law(text)
            return GivenTime(law, law.label)

        name = operation[1].lower()
        words = _cut_at(",", text[operation.end() : -1])
        expressions.require_count(len(words))
        if name == "retry":
            return self._retry(words, levels + 1)
        if name != "kth":
            return expressions.joined(name, [self.expression(word, levels + 1) for word in words])

        if len(words) < 2:
            raise ValueError("kth needs a number and some times, as in kth(2, a, b, c)")
        k = _number("k", words[0].removeprefix("k").lstrip(" ="))
        return expressions.kth(k, [self.expression(word, levels + 1) for word in words[1:]])

    def _retry(self, words: list[str], levels: int) -> Expression:
        if len(words) > len(_RETRY_ARGUMENTS):
            raise ValueError(f"retry has too many arguments; write {_RETRY_USAGE}")

        given: dict[str, str] = {}
        for positional_name, word in zip(_RETRY_ARGUMENTS, words, strict=False):
            keyword = _KEYWORD.fullmatch(word)
            name, value = (keyword[1].lower(), keyword[2].strip()) if keyword else (positional_name, word)
            if name not in _RETRY_ARGUMENTS:
                raise ValueError(f"retry has no argument {name!r}; write {_RETRY_USAGE}")
            if name in given:
                raise ValueError(f"{name} is given twice")
            given[name] = value

        if not {"attempt", "fail"} <= given.keys():
            raise ValueError(f"retry needs an attempt and the chance that it fails; write {_RETRY_USAGE}")

        attempts = None
        if "attempts" in given:
            attempts = _number("attempts", given["attempts"])
        attempt = self.expression(given["attempt"], levels)
        pause = self.expression(given.get("pause", "0"), levels)
        return expressions.retried(attempt, _number("fail", given["fail"]), pause, attempts)


def _split(text: str) -> tuple[str, dict[str, float]]:
    call = _CALL.fullmatch(text)
    if not call:
        raise ValueError(
            "this is not of the form family(name=number, ...), such as erlang(k=10); text is never run as code"
        )

    name = _family_name(call[1].strip())
    values: dict[str, float] = {}
    for pair in filter(str.strip, (call[2] or "").split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or not key.isidentifier():
            raise ValueError(f"{reprlib.repr(pair.strip())} is not name=number; write {usage(name)}")
        if key.lower() in values:
            raise ValueError(f"{key} is given twice")
        values[key.lower()] = _number(key, value)

    return name, values


def _family_name(written: str) -> str:
    key = re.sub("[ _\N{EN DASH}-]", "", written.lower()).replace("generalised", "generalized")
    if key in _NAMES:
        return _NAMES[key]

    nearest = [name for name in _NAMES if name.startswith(key)] or difflib.get_close_matches(key, _NAMES, 1)
    if nearest:
        hint = f"did you mean {usage(_NAMES[nearest[0]])}?"
    else:
        hint = f"choose from {', '.join(FAMILIES)}"

    raise ValueError(f"unknown family {written!r}; {hint}")


def _number(key: str, text: str) -> float:
    if text.lower() == "nan":
        raise ValueError(f"{key} is NaN; give a number")
    match = _VALUE.fullmatch(text)
    if not match or float(match[2] or 1) == 0:
        raise ValueError(f"{key} must be a plain finite number, not {text!r}; text is never run as code")
    return float(match[1]) / float(match[2] or 1)
