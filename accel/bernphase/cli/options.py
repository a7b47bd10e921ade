"""Arguments that several commands share."""

import argparse
import math
import os
import re
from typing import Any

import bernphase as bp

GRID_HELP = "numbers, or START:STOP:COUNT for a geometric range"

_MOST_GRID_VALUES = 1_000_000
ROLES = {
    "status": "that says whether the end was seen: 1/0, true/false or yes/no",
    "until": "of times by which each had surely ended; an empty cell means that it may not have",
    "entry": "of the ages at which watching began",
    "count": "of how many times each row counts",
    "censored": "that is true where the end was not seen",
    "cutoff": "of cutoffs: a longer time would not have been recorded",
    "start": "of when each time began, as a timestamp or a number",
    "end": "of when it ended; an empty cell is censored at --now",
    "gaps": "of arrival times; the data is then the gaps between them",
}


def add_target(parser: argparse.ArgumentParser, required: bool = True) -> None:
    forms = 'a distribution, such as "erlang(k=10)", a data file, - for standard input, or a saved .json'
    parser.add_argument("target", nargs=None if required else "?", metavar="TARGET", help=forms)
    reading = parser.add_argument_group("to read a data file")
    reading.add_argument("--column", help="the file's column or variable, if it has several")
    for role, meaning in ROLES.items():
        reading.add_argument(f"--{role}", metavar="COLUMN", help=f"the column {meaning}")

    reading.add_argument(
        "--now", metavar="TIME", help="when watching stopped (default the file's latest time)"
    )
    reading.add_argument(
        "--dayfirst",
        type=_truth,
        nargs="?",
        const=True,
        metavar="False",
        help="whether 01/02/2025 is 1 February",
    )
    reading.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the file's decimal mark, . or ,"
    )
    reading.add_argument("--encoding", help="the file's encoding, such as cp1251")
    reading.add_argument("--sheet", help="the workbook's sheet, if it has several")


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false", "yes", "no"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither True nor False")
    return text.lower() in ("true", "yes")


def add_grid(parser: Any, flags: str, meaning: str, required: bool = False) -> None:
    parser.add_argument(
        *flags.split(), nargs="+", action="extend", required=required, help=f"{meaning}: {GRID_HELP}"
    )


def add_vary(parser: argparse.ArgumentParser) -> None:
    meaning = "one of the target's own parameters, as a further axis: NAME=A,B,C or NAME=START:STOP:COUNT"
    parser.add_argument("--vary", nargs="+", action="extend", metavar="NAME=VALUES", help=meaning)


def add_claim(parser: argparse.ArgumentParser) -> None:
    where = "the range of x on which the bound must hold (default 0 inf)"
    parser.add_argument("--range", nargs=2, type=float, default=(0, math.inf), metavar="X", help=where)
    slack = "how far the bound may cross the target; 1e-6 allows a bound whatever the tails (default 0)"
    parser.add_argument("--slack", type=float, default=0.0, help=slack)


def read_parameters(options: argparse.Namespace) -> dict[str, list[float]]:
    parameters = {}
    for word in options.vary or ():
        name, equals, values = (part.strip() for part in word.partition("="))
        if not (name and equals and values):
            raise ValueError(
                f"--vary takes NAME=A,B,C or NAME=START:STOP:COUNT, such as shape=2:4:9; got {word!r}"
            )
        if name in parameters:
            raise ValueError(f"--vary has {name} twice; list all its values once, as {name}=A,B")

        # An Erlang's k counts phases, so a range of it is rounded.
        is_erlang = str(options.target).strip().lower().startswith("erlang")
        parameters[name] = read_grid(values.split(","), f"--vary {name}", [], whole=is_erlang and name == "k")
    return parameters


def read_target(options: argparse.Namespace) -> Any:
    """The text as it is, or the observations or distribution in the file that it names."""
    text = options.target
    is_formula = re.search("[=*]", text) or text.endswith(")")
    looks_like_path = not is_formula and re.search(r"[/\\]|\.[A-Za-z]\w*$", text)
    roles = {role: getattr(options, role) for role in ROLES}
    if not text.lower().endswith(".json") and (looks_like_path or text == "-" or os.path.isfile(text)):
        return _read_data(options, roles)

    for flag, name in ({"column": options.column} | roles).items():
        if name is not None and not (flag == "column" and text.lower().endswith(".json")):
            raise ValueError(f"--{flag} needs a data file, and there is no file {text!r} of data")

    if text.lower().endswith(".json"):
        return bp.load(text)
    return text


def _read_data(options: argparse.Namespace, roles: dict[str, Any]) -> Any:
    """The observations in the file. What was read is left in `options.source`, for the command to report."""
    from bernphase.io.samples import as_observations, read_data

    dialect = options.decimal, options.encoding, options.sheet, options.now, options.dayfirst
    found = read_data(options.target, options.column, roles, *dialect)
    options.source = {"column": found.name, "values": len(found.values["times"])}
    options.unit = found.unit or found.name
    is_plain = len(found.values) == 1 and found.sides is None
    if is_plain:
        return found.values["times"]
    return as_observations(found, options.target)


def about_target(options: argparse.Namespace) -> dict[str, Any]:
    """The first keys of a command's JSON."""
    return {"target": options.target} | ({"source": options.source} if options.source else {})


def read_grid(words: list[str] | None, flag: str, default: list[float], whole: bool = False) -> list[float]:
    """The distinct values that the words stand for, in the order given."""
    values = []
    for word in words or ():
        try:
            numbers = [float(part) for part in word.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) not in (1, 3):
            raise ValueError(f"{flag} takes {GRID_HELP}; got {word!r}")
        if len(numbers) == 1:
            values += numbers
        else:
            values += _geometric(flag, whole, *numbers)

    return list(dict.fromkeys(values)) or default


def _geometric(flag: str, whole: bool, start: float, stop: float, count: float) -> list[float]:
    import numpy as np

    if not (
        0 < start < np.inf and 0 < stop < np.inf and count.is_integer() and 2 <= count <= _MOST_GRID_VALUES
    ):
        raise ValueError(
            f"a range for {flag} needs positive ends, and a count from 2 to {_MOST_GRID_VALUES:,}"
        )

    values = np.geomspace(start, stop, int(count))
    if whole:
        values = np.rint(values)

    # Rounding makes 0.1 of what came out as 0.09999999999999999.
    return [float(f"{value:.14g}") for value in values]


def read_law(options: argparse.Namespace, target: Any = None) -> Any:
    from bernphase.targets.convert import as_law

    return as_law(read_target(options) if target is None else target, options.backend)


def read_sides(options: argparse.Namespace) -> list[str]:
    if options.side:
        return [options.side]
    return ["upper", "lower"]
