"""Describes what programs can rely on: signatures, flags and the shape of JSON output.

`python tests/public_surface.py > tests/released/NAME.json` records a release.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import shlex
import tempfile
from pathlib import Path

import bernphase as bp
from bernphase.cli.main import _parser, main

FILES = {
    "times.txt": ["0.3", "0.5", "0.9", "1.1", "1.4", "2.2", "2.9", "4.5"],
    "counts.txt": ["1", "2", "2", "3", "3", "3", "4", "5"],
    "log.csv": ["hours,closed", "0.3,1", "0.5,1", "0.9,0", "1.1,1", "1.4,1", "2.2,0", "2.9,1", "4.5,1"],
    "chain.tra": ["4 3", "0 1 6", "1 2 1", "1 3 3"],
}
COMMANDS = [
    "order W1 --eps 0.1",
    "sweep W1 --n 5 --rate 1 --eps 0.1 --side upper",
    "bound erlang(k=2) --gap 0.05",
    "bound L2 --side upper",
    "queue erlang(k=2) --arrival-rate 0.5 --eps 0.05",
    "queue W1 --arrival-rate 0.5 --n 20",
    "fit erlang(k=2)",
    "fit W1 --n 3",
    "fit W2 --method heavy-tail --n 4",
    "fit W1 --method aph",
    "fit W1 --method me --n 2",
    "fit W1 --step 0.2 --n 1 2",
    "fit --moments 1 3 15",
    "fit --moments 1 3 15 --method aph",
    "fit times.txt --n 2",
    "fit times.txt --method bph --n 2",
    "fit counts.txt --n 2",
    "export W1 --n 20 --output chain.mtx",
    "tables bph-cdf:3",
    "info",
    "bound erlang(k=2) --side upper --slack 0.001 --gap 0.05",
    "bound times.txt --side upper --sense convex --gap 0.3",
    "export erlang(k=2) --output chain.sm",
    "fit erlang(k=2) --coxian",
    "fit W1 --tol 0.02 --keep-moments 1",
    "fit log.csv --column hours --status closed --n 2",
    "queue erlang(k=2) --arrival-rate 2.4 --servers 3 --times 1 --lengths 2",
    "queue exponential(rate=1) --arrivals erlang(k=2,mean=1.2) --capacity 2",
    "queue erlang(k=3) --arrivals erlang(k=2,mean=1.25)",
    "queue W1 --arrival-rate 1.5 --servers 2",
    "transient chain.tra --times 0.1 inf --states 0 2-3 --reach 2,3",
]


def parameters(call):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(call).parameters.values()
    ]


def public_objects():
    return {name: getattr(bp, name) for name in bp.__all__} | {
        f"plot.{name}": getattr(bp.plot, name) for name in bp.plot.__all__
    }


def members(kind):
    """The public methods and properties of a class of ours."""
    names = [name for name in dir(kind) if not name.startswith("_") or name in ("__call__", "__bool__")]
    return {} if issubclass(kind, Warning) else {name: getattr(kind, name) for name in names}


def signatures():
    """By dotted name: the parameters of each call, or None for what is only read."""
    found = {}
    for name, thing in public_objects().items():
        is_class = inspect.isclass(thing)
        found[name] = None if is_class and issubclass(thing, Warning) else parameters(thing)
        for member, value in members(thing).items() if is_class else ():
            found[f"{name}.{member}"] = parameters(value) if callable(value) else None
        for field in dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ():
            found[f"{name}.{field.name}"] = None
    return found


def flags():
    (commands,) = (one for one in _parser()._actions if isinstance(one, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "nargs": one.nargs,
            "required": one.required,
            "choices": list(one.choices or ()),
        }
        for command, parser in commands.choices.items()
        for one in parser._actions
        for flag in one.option_strings or [one.dest]
    }


def json_types(command):
    """Each path of keys in the command's JSON output, with the type found there."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, lines in FILES.items():
            Path(name).write_text("\n".join(lines))
        with contextlib.redirect_stdout(io.StringIO()) as out:
            status = main([*shlex.split(command), "--json"])
    assert status == 0, command
    return sorted(set(_paths(json.loads(out.getvalue()), "")))


def _paths(value, path):
    yield f"{path}: {type(value).__name__}"
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _paths(item, f"{path}.{key}")
    for item in value if isinstance(value, list) else ():
        yield from _paths(item, f"{path}[]")


if __name__ == "__main__":
    parts = {"signatures": signatures(), "flags": flags(), "json": {c: json_types(c) for c in COMMANDS}}
    blocks = (
        f' "{name}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        + "\n }"
        for name, part in parts.items()
    )
    print("{\n" + ",\n".join(blocks) + "\n}")
