"""Targets written as text. The text is matched against a small grammar, and never evaluated."""

import difflib
import math
import re
import reprlib
from collections.abc import Mapping

from bernphase.laws.law import Law
from bernphase.laws.mixed import Mixture
from bernphase.targets.catalogue import FAMILIES, build, usage
from bernphase.tolerances import TYPED_SLACK

_LONGEST = 500
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_CALL = re.compile(r"([A-Za-z][\w \N{EN DASH}-]*)(?:\((.*)\))?", re.ASCII | re.DOTALL)
_VALUE = re.compile(rf"({_NUMBER})(?:\s*/\s*({_NUMBER}))?", re.ASCII)
_WEIGHTED = re.compile(r"([^*(]*)\*(.*)", re.DOTALL)
# A plus that is neither inside brackets nor the sign of an exponent.
_PLUS = re.compile(r"(?<![\d.][eE])\+(?![^(]*\))")
_NAMES = {name.lower().replace("_", ""): name for name in FAMILIES}


def parse_target(text: str, parameters: Mapping[str, float] | None = None) -> Law:
    """The law that "family(name=number, ...)" describes, or "weight*family(...) + ...". A number may be 1/3.

    A family takes any `parameters` too, in place of those of the same names in the text.
    """
    if len(text) > _LONGEST:
        raise ValueError(f"the target's text is longer than the limit of {_LONGEST} characters")

    label = " ".join(text.split())
    try:
        terms = [term.strip() for term in _PLUS.split(text)]
        if len(terms) > 1 or _WEIGHTED.match(text):
            if parameters:
                raise ValueError(
                    "a mixture's text takes no parameters; give a function that returns the text"
                )
            law = _mixture(terms)
        else:
            name, values = _split(terms[0])
            if parameters:
                values |= {key.lower(): float(value) for key, value in parameters.items()}
                label = f"{name}({', '.join(f'{key}={value:g}' for key, value in values.items())})"
            law = build(name, values)
    except ValueError as error:
        raise ValueError(f"target {text!r}: {error}") from None

    law.label = label
    return law


def _mixture(terms: list[str]) -> Law:
    parts = []
    weights = []
    for term in terms:
        weighted = _WEIGHTED.fullmatch(term)
        if not weighted:
            raise ValueError(
                f"{reprlib.repr(term)} has no weight; write a mixture as 0.9*W1 + 0.1*W2, and a delay as shift=; "
                "text is never run as code"
            )

        weight = _number("a weight", weighted[1].strip())
        part = build(*_split(weighted[2].strip()))
        if not 0 <= weight <= 1:
            raise ValueError(f"a weight is a chance, so it must lie between 0 and 1; got {weight:g}")
        if weight:
            parts.append(part)
            weights.append(weight)

    total = math.fsum(weights)
    if abs(total - 1) > TYPED_SLACK:
        raise ValueError(f"the weights sum to {total:.10g}, not to 1; a weight may be a fraction such as 1/3")
    if len(parts) > 1:
        return Mixture(parts, weights)
    return parts[0]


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
