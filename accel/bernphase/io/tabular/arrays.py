"""The columns of a format that holds arrays, and not cells of text."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bernphase.io.tabular.columns import find_column, listing, role_by_name
from bernphase.io.tabular.durations import durations
from bernphase.io.tabular.request import STATUS_ROLES, Columns, Request
from bernphase.io.tabular.statuses import seen_ends
from bernphase.io.tabular.timestamps import Moments
from bernphase_kernels.arrays import Floats

_SECOND = np.timedelta64(1, "s")


def from_arrays(request: Request, names: list[str], take: Callable[[int], Any], times: int | None) -> Columns:
    """`take` gives the column at a position. A log has no column of times."""
    chosen = {role: find_column(names, name) for role, name in request.roles.items()}
    if times is not None:
        chosen = {"times": times} | chosen

    given = {role: np.asarray(take(k)).ravel() for role, k in chosen.items()}
    if len({len(one) for one in given.values()}) > 1:
        raise ValueError("the columns that were named differ in length")

    has_status = any(role in chosen for role in STATUS_ROLES)
    for k, name in enumerate(names):
        role = role_by_name(name)
        if (
            role
            and role not in chosen
            and k not in chosen.values()
            and not (role in STATUS_ROLES and has_status)
        ):
            request.warn(f"{name!r} looks like a {role}; if it is one, name it with `{role}`")

    stamps = [given.pop(role) for role in request.moment_roles]
    values = seen_ends({role: _real(role, one, names[chosen[role]], request) for role, one in given.items()})
    if times is not None:
        return Columns(names[times], values)

    moments = _moments(stamps, request)
    found = durations(request, moments, values, lambda row: f"row {row + 1}")
    return Columns(request.log_name, found, unit=moments.unit)


def _real(role: str, values: Any, name: str, request: Request) -> Floats:
    if values.dtype.kind == "m":
        request.warn("timedeltas were read as seconds")
        return np.asarray(values / _SECOND)
    if values.dtype.kind not in ("biuf" if role in STATUS_ROLES else "iuf"):
        raise ValueError(f"{name!r} holds {values.dtype}, and not real numbers")
    if role in STATUS_ROLES and not (np.isin(values, (0, 1)) | np.isnan(values)).all():
        raise ValueError(f"a status must be 1 or 0, and {name!r} holds other values")
    return np.asarray(values, float)


def _moments(columns: list[Any], request: Request) -> Moments:
    """They are counted from the least of the first column, before they become floats."""
    kinds = {column.dtype.kind for column in columns}
    if kinds != {"M"} and not kinds <= set("iuf"):
        raise ValueError("the columns of a log must all hold datetime64, or all hold numbers")

    if kinds == {"M"}:
        if request.now is not None:
            columns = [*columns, np.array([np.datetime64(request.now)])]
        origin = np.nanmin(columns[0])
        return Moments(
            [(column - origin) / np.timedelta64(1, "us") for column in columns],
            _SECOND / np.timedelta64(1, "us"),
        )

    if request.now is not None:
        columns = [*columns, np.array([float(request.now)])]
    columns = [column.astype(np.int64 if column.dtype.kind in "iu" else float) for column in columns]
    origin = np.nanmin(columns[0])
    return Moments([(column - origin).astype(float) for column in columns], 1.0)


def only_or_named(names: list[str], request: Request, candidates: list[int]) -> int | None:
    """The position of the column that was named, or else of the one candidate that has no other role.

    None for a log.
    """
    if request.moment_roles:
        return None
    if request.column is not None:
        return find_column(names, request.column)

    taken = [find_column(names, name) for name in request.roles.values()]
    candidates = [k for k in candidates if k not in taken]
    if not candidates:
        raise ValueError("it has no column of numbers")
    if len(candidates) > 1:
        raise ValueError(f"it has several columns ({listing(names)}); choose one with `column`")

    return candidates[0]
