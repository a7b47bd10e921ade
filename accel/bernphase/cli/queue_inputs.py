"""The arrivals and the patience, as the commands `queue` and `staff` take them."""

import argparse
import contextlib
import logging
import re
from typing import Any

from bernphase.cli.options import ROLES, read_target


def add_arrivals_file(parser: argparse.ArgumentParser, exclusive: Any) -> None:
    exclusive.add_argument(
        "--arrivals", metavar="TARGET", help="the time between arrivals: a distribution or a file"
    )
    parser.add_argument("--arrivals-column", metavar="COLUMN", help="that file's column, if it has several")
    parser.add_argument(
        "--arrivals-gaps", metavar="COLUMN", help="that file's column of arrival times, whose gaps are taken"
    )


def add_patience(parser: argparse.ArgumentParser) -> None:
    patience = "how long a job waits before it gives up: a number, a distribution or a file"
    parser.add_argument("--patience", metavar="TARGET", help=patience)
    parser.add_argument(
        "--patience-column", metavar="COLUMN", help="that file's column of waits, if it has several"
    )
    parser.add_argument(
        "--patience-status", metavar="COLUMN", help="its column that is true where the job gave up"
    )
    parser.add_argument("--seed", type=int, default=0, help="the seed, if the queue is simulated (default 0)")


def read_arrivals(options: argparse.Namespace) -> Any:
    """A rate or a target, or None if --arrivals was not given."""
    columns = {"column": options.arrivals_column, "gaps": options.arrivals_gaps}
    return read_other_target(options, "arrivals", options.arrivals, columns, "gaps between arrivals")


def read_patience(options: argparse.Namespace) -> Any:
    columns = {"column": options.patience_column, "status": options.patience_status}
    return read_other_target(options, "patience", options.patience, columns, "waits")


def read_other_target(
    options: argparse.Namespace, flag: str, text: str | None, columns: dict[str, str | None], what: str
) -> Any:
    """A number, or a target. A file is read in the same dialect as the service time's."""
    if text is None:
        for role, column in columns.items():
            if column:
                raise ValueError(f"--{flag}-{role} needs --{flag}, with a data file")
        return None

    with contextlib.suppress(ValueError):
        return float(text)
    if text == options.target == "-":
        raise ValueError(f"standard input can give the service times or the {what}, but not both")

    # The file is read as if it were the target, with none of the service time's other columns.
    own: dict[str, Any] = dict.fromkeys((*ROLES, "now", "source"))
    own |= columns | {"target": text, "sheet": options.sheet if text == options.target else None}
    reader = argparse.Namespace(**vars(options) | own)
    try:
        target = read_target(reader)
    except ValueError as error:
        roles = "|".join(columns)
        raise ValueError(
            re.sub(rf"`({roles})`|--({roles})", rf"--{flag}-\1\2", f"--{flag}: {error}")
        ) from None

    if reader.source:
        source = reader.source
        logging.getLogger("bernphase").info(
            f"read {source['values']:,} {what} from the column {source['column']!r}"
        )
    return target
