"""Observations from a user's file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bernphase.inputs import arguments
from bernphase.io.reading import reading
from bernphase.io.tabular.request import Columns, Request
from bernphase.targets.observations import Observations, note_column
from bernphase_kernels.arrays import Floats

Column = str | int | None


def read_samples(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Floats:
    """One column of a text table, .xlsx, .npy or .mat file, which may be gzipped.

    Clock times and mixed units of time become seconds, with a warning.

    Parameters
    ----------
    path : path
        The file, or "-" for standard input.
    column : str or int, optional
        A name, in any case, or a number from 1. It is needed if there are several.
    decimal : str, optional
        "." or ",", if the file leaves that open.
    encoding : str, optional
        That of a text file, if it is not UTF or Windows-1252.
    sheet : str, optional
        The workbook's sheet, if several have data.

    Returns
    -------
    ndarray
        The values. Missing ones are left out, with a warning.

    Examples
    --------
    >>> np.savetxt("stays.csv", [[1, 2.5], [2, 4]], delimiter=",", header="id,days", comments="")
    >>> bp.read_samples("stays.csv", "days")
    array([2.5, 4. ])
    """
    found = read_data(path, column, {}, decimal, encoding, sheet)
    if found.sides is not None:
        raise ValueError(
            f"{path}: {found.first_marked} is a censored time, which an array cannot hold; use read_observations"
        )
    return found.values["times"]


def read_observations(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    status: Column = None,
    until: Column = None,
    entry: Column = None,
    count: Column = None,
    censored: Column = None,
    cutoff: Column = None,
    start: Column = None,
    end: Column = None,
    gaps: Column = None,
    now: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Observations:
    """Times with what other columns say of them, from any file that `read_samples` takes.

    A time such as >500 or 500+ is censored, and one such as <5 lies between 0 and 5. A log has `start` and `end`, or
    `gaps`, in place of `column`. Its timestamps give seconds, and its numbers keep their unit.

    Parameters
    ----------
    path : path
        The file, or "-" for standard input.
    column : str or int, optional
        A name, in any case, or a number from 1. It is needed if there are several.
    status : str or int, optional
        The column that says whether the end was seen: 1/0, true/false or yes/no, or F for failed and S for suspended.
    until : str or int, optional
        The column by whose time the end had come. An empty cell is an open end.
    entry : str or int, optional
        The column of the ages at which watching began. An empty cell is 0.
    count : str or int, optional
        The column of how many times each row counts.
    censored : str or int, optional
        In place of `status`: a column that is true where the end was *not* seen.
    cutoff : str or int, optional
        The column of the times past which a row would not be in the data. An empty cell is no limit.
    start : str or int, optional
        The column of when each time began.
    end : str or int, optional
        The column of when it ended. An empty cell is censored at `now`.
    gaps : str or int, optional
        A column of arrivals, in any order. The times are the gaps between them.
    now : str, datetime or number, optional
        When watching stopped. It is the latest time in either column by default, with a warning.
    dayfirst : bool, optional
        Whether 01/02/2025 is the first of February, if the file leaves that open.
    decimal : str, optional
        "." or ",", if the file leaves that open.
    encoding : str, optional
        That of a text file, if it is not UTF or Windows-1252.
    sheet : str, optional
        The workbook's sheet, if several have data.

    Returns
    -------
    Observations
        Rows that lack a time, a status or a count are left out, with a warning.

    Examples
    --------
    >>> np.savetxt("lives.csv", [[2.5, 1], [4, 0]], delimiter=",", header="years,failed", comments="")
    >>> bp.read_observations("lives.csv", "years", status="failed")
    Observations(2 observations, 1 censored)
    """
    roles = {"status": status, "until": until, "entry": entry, "count": count}
    roles |= {"censored": censored, "cutoff": cutoff, "start": start, "end": end, "gaps": gaps}
    return as_observations(read_data(path, column, roles, decimal, encoding, sheet, now, dayfirst), path)


def read_data(
    path: str | os.PathLike[str],
    column: str | int | None,
    roles: Mapping[str, str | int | None],
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    now: Any = None,
    dayfirst: bool | None = None,
) -> Columns:
    """The file's columns, without the rows that lack what they need."""
    if decimal is not None:
        arguments.choice(decimal, "decimal", (".", ","))
    named = {role: str(name) for role, name in roles.items() if name is not None}
    request = Request(
        Path(path), None if column is None else str(column), named, decimal, encoding, sheet, now, dayfirst
    )
    _require_compatible(request)
    with reading(request.path, "read_columns") as (kind, content):
        found: Columns = kind.read_columns(content, request)
        times = found.values["times"]
        arguments.require_finite(np.nan_to_num(times, posinf=np.inf, neginf=np.inf), "the value ")

    # R leaves the start empty for an end before the first look.
    if "until" in named:
        times[np.isnan(times) & np.isfinite(found.values["until"])] = 0

    needed = [found.values[role] for role in ("times", "status", "count") if role in found.values]
    missing = np.isnan(needed).any(axis=0)
    if missing.all():
        raise ValueError(f"{path} holds no observations")
    if not missing.any():
        return found

    request.warn(f"{missing.sum():,} of {len(times):,} values are missing, and were left out")
    values = {role: column[~missing] for role, column in found.values.items()}
    return found._replace(values=values, sides=None if found.sides is None else found.sides[~missing])


def _require_compatible(request: Request) -> None:
    roles = set(request.roles)
    if roles >= {"status", "censored"}:
        raise ValueError("give `status` or `censored`, as each is the other's opposite")
    if len(roles & {"start", "end"}) == 1:
        raise ValueError(
            "`start` and `end` go together; for the times between one column's entries, give `gaps`"
        )
    if "gaps" in roles and (len(roles) > 1 or request.column):
        raise ValueError("`gaps` is the only column that is read, so name no other")
    if "start" in roles and (request.column or "until" in roles):
        raise ValueError("`start` and `end` give the times, so leave out `column` and `until`")
    if request.now is not None and "start" not in roles:
        raise ValueError(
            "`now` is when the rows without an end were last seen, so it needs `start` and `end`"
        )
    if request.dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True or False; got {request.dayfirst!r}")


def as_observations(found: Columns, path: str | os.PathLike[str]) -> Observations:
    try:
        observations = _observations_in(found)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

    note_column(observations, found.name)
    return observations


def _observations_in(found: Columns) -> Observations:
    times = found.values["times"]
    seen = found.values.get("status")
    until = found.values.get("until")
    if seen is not None:
        censored = seen == 0
    elif until is not None:
        censored = np.isnan(until)
    else:
        censored = np.zeros(len(times), bool)

    # A cell such as >5 is censored, and one such as <5 is the interval from 0 to 5.
    sides = found.sides
    if sides is not None:
        if ((sides > 0) & (seen == 1)).any() or ((sides < 0) & (seen == 0)).any():
            raise ValueError(f"a cell such as that on {found.first_marked} contradicts its status; mend one")
        until = np.where(sides < 0, times, np.nan if until is None else until)
        times = np.where(sides < 0, 0, times)
        censored = np.where(sides, sides > 0, censored)

    entry = found.values.get("entry")
    if entry is not None:
        entry = np.where(np.isnan(entry), 0, entry)

    counts = found.values.get("count")
    cutoff = found.values.get("cutoff")
    return Observations(times, censored=censored, until=until, entry=entry, weights=counts, cutoff=cutoff)
