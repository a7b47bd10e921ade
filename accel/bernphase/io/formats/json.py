"""Distributions and approximants as JSON. Python writes each float with the digits that give it back exactly."""

import dataclasses
import json
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from bernphase.distributions.adph import ADPH
from bernphase.distributions.be import BE, BernsteinPolynomial
from bernphase.distributions.bph import BPH
from bernphase.distributions.composite import Composite
from bernphase.distributions.continuous import Continuous, with_claim
from bernphase.distributions.conventions import constructor_fields
from bernphase.distributions.phase_type import CF1, ME, PH, chain_of
from bernphase.inputs import arguments
from bernphase.io.composite_steps import composite_from, stored_steps
from bernphase.io.format_list import require_version
from bernphase.markov.chain import Chain, checked_entries
from bernphase.proofs.claim import Claim, checked_claim
from bernphase.version import __version__

FORMAT = "bernphase.distribution"
#: Version 2 added a bound's claim, and version 3 composite times. A file has the lowest version that holds it.
VERSION = 3
_CLAIM_VERSION = 2

SUFFIXES = (".json",)
_KINDS: tuple[Any, ...] = (BPH, CF1, PH, ME, ADPH, BE, BernsteinPolynomial)


def recognises(content: bytes, path: Path) -> bool:
    return content.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"{")


def holds(obj: object) -> bool:
    return type(obj) in (*_KINDS, Composite)


def arguments_of(obj: Any, dense: bool = False) -> dict[str, Any]:
    """The arguments that build it again, as JSON. Unless `dense`, a sparse T stays so."""
    found = {name: getattr(obj, name) for name in constructor_fields(type(obj))}
    if "interval" in found:
        found["interval"] = _stored_interval(obj.interval)
    if sparse.issparse(found.get("T")):
        # The diagonal would round away an exit that is slow beside the moves.
        chain = chain_of(obj)
        moves = chain.moves.tocoo()
        parts = {"rows": moves.row, "columns": moves.col, "rates": moves.data, "exits": chain.exits}
        if dense:
            found["T"] = found["T"].toarray()
        else:
            found["T"] = {key: part.tolist() for key, part in parts.items()}

    return {name: np.asarray(value).tolist() for name, value in found.items()}


def _stored_interval(ends: tuple[float, float]) -> list[float | None]:
    return [None if end == np.inf else end for end in ends]


def save(obj: Any, stream: BinaryIO) -> None:
    """Only a bound needs version 2, so that no reader can take it for more than it claims."""
    version = 1
    if getattr(obj, "claim", None):
        version = _CLAIM_VERSION
    if isinstance(obj, Composite):
        version = VERSION

    document = {"format": FORMAT, "format_version": version, "bernphase_version": __version__} | _fields_of(
        obj
    )
    stream.write(json.dumps(document, allow_nan=False).encode() + b"\n")


def _fields_of(obj: Any) -> dict[str, Any]:
    fields: dict[str, Any] = {"kind": type(obj).__name__}
    if isinstance(obj, Composite):
        return fields | {"steps": stored_steps(obj, _KINDS, _fields_of)}

    claim = getattr(obj, "claim", None)
    if claim:
        fields["claim"] = dataclasses.asdict(claim) | {"x_range": _stored_interval(claim.x_range)}
    return fields | arguments_of(obj)


def load(content: bytes) -> Any:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"its JSON is damaged ({error})") from None

    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(
            "this JSON is not a distribution that bernphase saved; give data as CSV, or one value to a line"
        )

    require_version(document.get("format_version"), VERSION)
    if document.get("kind") not in [kind.__name__ for kind in (*_KINDS, Composite)]:
        raise ValueError(f"its kind {document.get('kind')!r} is unknown; it may need a newer bernphase")

    try:
        if document["kind"] == Composite.__name__:
            return composite_from(document["steps"], lambda fields: _built(fields, "claim" in fields))
        return _built(document, has_claim=document["format_version"] >= _CLAIM_VERSION)
    except KeyError as error:
        raise ValueError(f"it is damaged, or from a newer bernphase: the field {error} is missing") from None
    except (ValueError, TypeError, IndexError, OverflowError) as error:
        raise ValueError(f"it is damaged: {error}") from None


def _built(fields: dict[str, Any], has_claim: bool) -> Any:
    kind = {kind.__name__: kind for kind in _KINDS}[fields["kind"]]
    obj = kind(*(_argument(name, fields[name]) for name in constructor_fields(kind)))
    if has_claim and isinstance(obj, Continuous):
        claim = _claim(fields["claim"])
        return with_claim(obj, claim, claim.proved)
    return obj


def _claim(fields: dict[str, Any]) -> Claim:
    if not isinstance(fields["proved"], bool):
        raise TypeError("proved must be true or false")
    x_range = _argument("interval", fields["x_range"])
    return checked_claim(fields["side"], fields["sense"], fields["slack"], x_range, fields["proved"])


def _argument(name: str, value: Any) -> Any:
    """A stored field, as the constructor takes it."""
    if name == "interval":
        start, end = value
        return start, np.inf if end is None else end
    if name != "T" or not isinstance(value, dict):
        return value

    exits = arguments.vector(value["exits"], "exits")
    where = tuple(np.array(value[key], np.int64) for key in ("rows", "columns"))
    moves = sparse.coo_array((arguments.real_array(value["rates"], "rates"), where), shape=(len(exits),) * 2)
    if exits.min() < 0:
        raise ValueError("an exit rate is negative")
    return Chain.of(checked_entries(moves, "T"), exits)
