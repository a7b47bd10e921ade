"""The `bernphase` command: parses, dispatches, and turns errors into one line."""

import argparse
import contextlib
import logging
import os
import re
import sys
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from bernphase.cli import (
    bound,
    compile,
    describe,
    export,
    fit,
    info,
    net,
    order,
    queue,
    staff,
    sweep,
    tables,
    transient,
)
from bernphase.cli.output import say
from bernphase.cli.results import require_safe_outputs
from bernphase.inputs.notices import one_line
from bernphase.version import __version__

_BAD_INPUT = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141
_WELCOME = """Replace data or a distribution by a Markov chain, prove bounds on it, and solve queues and Petri nets.

  bernphase fit repairs.csv --column hours --output repair.json
  bernphase queue repair.json --arrival-rate 0.4 --servers 3

Each command has its own --help."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Before Python 3.14, argparse takes -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = _Parser(prog="bernphase", description=_WELCOME, **layout)
    parser.add_argument("--version", action="version", version=f"bernphase {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (
        fit,
        describe,
        queue,
        staff,
        net,
        bound,
        transient,
        export,
        order,
        sweep,
        tables,
        info,
        compile,
    ):
        name = module.__name__.rpartition(".")[2]
        summary, _, examples = (module.__doc__ or "").partition("\n\n")
        description = f"{summary}\n\n{textwrap.indent(examples, '  ')}"

        # Without abbreviations, a new flag cannot change what an old command line means.
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False, **layout
        )
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print JSON in place of a table")
        if module is net:
            command.usage = "bernphase net MODEL [options]"
        elif module is staff:
            command.usage = "bernphase staff TARGET --within TIME --share SHARE [options]"
        elif module not in (tables, info, compile):
            command.add_argument(
                "--backend", default="auto", help="where to compute: auto (the default), numba, numpy or cupy"
            )
            command.usage = f"bernphase {name} {'FILE' if module is transient else 'TARGET'} [options]"

        command.set_defaults(run=module.run, source=None, beside=getattr(module, "files_beside", None))

    return parser


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings(), _notes_on_stderr():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_: _complain("warning", message)
            options = _parser().parse_args(argv)
            require_safe_outputs(options)
            options.run(options)
            if options.source and not options.json:
                say("Read {values:,} values from the column {column!r}.".format(**options.source))
        sys.stdout.flush()
    except (ValueError, TypeError, RuntimeError, MemoryError) as error:
        _complain("error", error)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return _BROKEN_PIPE
    except OSError as error:
        _complain("error", error.strerror if error.strerror and not error.filename else error)
        return _BAD_INPUT

    return 0


@contextlib.contextmanager
def _notes_on_stderr() -> Iterator[None]:
    logger = logging.getLogger("bernphase")
    handler = logging.StreamHandler()
    handler.setFormatter(_Notes())
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _complain(kind: str, message: object) -> None:
    print(f"bernphase: {kind}: {_in_flags(message)}", file=sys.stderr)


class _Notes(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"bernphase: {_in_flags(record.getMessage())}"


def _in_flags(message: object) -> str:
    """The library names an argument as `name` or `name='value'`, and here that is a flag."""
    return one_line(re.sub(r"`(\w+)(?:='?([^`']*)'?)?`", _as_flag, str(message)))


def _as_flag(match: re.Match[str]) -> str:
    return f"--{match[1].replace('_', '-')} {match[2] or ''}".rstrip()
