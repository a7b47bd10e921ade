"""A program written against a release keeps working. The records in `released/` are never rewritten."""

import json
from pathlib import Path

import pytest

import public_surface

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("released/*.json"))]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def recorded(part):
    return [pytest.param(key, value, id=key) for release in RELEASES for key, value in release[part].items()]


def breaks(old, new):
    """The ways in which a call that fitted the old parameters may fail, or mean something else, with the new."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and now[name][:2] != (position, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] != default:
            yield f"{name} has another default"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_every_name_keeps_its_parameters():
    now = public_surface.signatures()
    faults = [
        f"{name}: {fault}"
        for release in RELEASES
        for name, old in release["signatures"].items()
        for fault in (breaks(old or [], now[name] or []) if name in now else ["it is gone"])
    ]
    assert RELEASES
    assert not faults


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ([["b", POSITIONAL[1], "1"]], "a is gone"),
        ([["a", POSITIONAL[1], None], ["b", "KEYWORD_ONLY", "1"]], "b has moved"),
        ([["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "2"]], "b has another default"),
        ([["a", POSITIONAL[1], None], ["c", "KEYWORD_ONLY", None]], "c is new and required"),
    ],
)
def test_each_kind_of_break_is_noticed(new, fault):
    assert fault in breaks([["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "1"]], new)


def test_every_flag_takes_what_it_took():
    now = public_surface.flags()
    for release in RELEASES:
        for flag, old in release["flags"].items():
            assert now[flag]["nargs"] == old["nargs"], flag
            assert not now[flag]["choices"] or set(now[flag]["choices"]) >= set(old["choices"] or [None]), (
                flag
            )
        required = {flag for flag, new in now.items() if new["required"]}
        commands = {flag.split()[0] for flag in release["flags"]}
        were_required = {flag for flag, old in release["flags"].items() if old["required"]}
        assert {flag for flag in required if flag.split()[0] in commands} <= were_required


@pytest.mark.slow
@pytest.mark.parametrize(("command", "old"), recorded("json"))
def test_json_keeps_every_key_and_its_type(command, old):
    now = public_surface.json_types(command)
    keys = {entry.partition(":")[0] for entry in now}
    # A null had no type, so only its key has to stay.
    assert not [
        e for e in old if e not in now and not (e.endswith("NoneType") and e.partition(":")[0] in keys)
    ]
