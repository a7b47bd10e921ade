"""Targets written as text. The text is matched against a small grammar, and never evaluated."""

import difflib
import re
import reprlib

from bernphase.targets.catalogue import FAMILIES, build, usage
from bernphase.targets.law import Law

_LONGEST = 500
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_CALL = re.compile(r"([A-Za-z][\w -]*)(?:\((.*)\))?", re.ASCII | re.DOTALL)
_VALUE = re.compile(rf"({_NUMBER})(?:\s*/\s*({_NUMBER}))?", re.ASCII)
_NAMES = {name.lower(): name for name in FAMILIES}


def parse_target(text: str) -> Law:
    """The law that "family(name=number, ...)" describes. A number may be a fraction, such as 1/3."""
    if len(text) > _LONGEST:
        raise ValueError(f"the target's text is longer than the limit of {_LONGEST} characters")
    try:
        name, values = _split(text.strip())
        law = build(name, values)
    except ValueError as error:
        raise ValueError(f"target {text!r}: {error}") from None
    law.label = " ".join(text.split())
    return law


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
    key = re.sub("[ -]", "_", written.lower())
    if key in _NAMES:
        return _NAMES[key]
    nearest = [name for name in _NAMES if name.startswith(key)] or difflib.get_close_matches(key, _NAMES, 1)
    hint = f"did you mean {usage(_NAMES[nearest[0]])}?" if nearest else f"choose from {', '.join(FAMILIES)}"
    raise ValueError(f"unknown family {written!r}; {hint}")


def _number(key: str, text: str) -> float:
    if text.lower() == "nan":
        raise ValueError(f"{key} is NaN; give a number")
    match = _VALUE.fullmatch(text)
    if not match or float(match[2] or 1) == 0:
        raise ValueError(f"{key} must be a plain finite number, not {text!r}; text is never run as code")
    return float(match[1]) / float(match[2] or 1)
