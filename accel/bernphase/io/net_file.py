"""A net from a TOML file."""

import reprlib
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bernphase.io.format_list import require_version
from bernphase.io.reading import content_of
from bernphase.io.samples import read_samples
from bernphase.io.store import load
from bernphase.io.tabular.delimited import decode
from bernphase.nets.net import Net
from bernphase.nets.transitions import require_known

VERSION = 1

_FILE_KEYS = ("format_version", "places", "transitions")
_TRANSITION_KEYS = ("time", "takes", "gives", "unless", "servers", "memory", "weight")
_TIME_KEYS = ("file", "column")


def read_net(path: str | Path) -> Net:
    """The net in a TOML file.

    The file has `format_version = 1`, a table `places`, and a table `transitions.NAME` for each transition, whose keys
    are the arguments of `Net.add`. A `time` may also be {file = "log.csv", column = "hours"}, or a saved .json.

    Parameters
    ----------
    path : path
        The file. Those that it names are looked for beside it.

    Returns
    -------
    Net

    Examples
    --------
    >>> lines = ["format_version = 1", "places = {up = 1}", "transitions.fail = {time = 'W1', takes = 'up'}"]
    >>> np.savetxt("unit.toml", lines, fmt="%s")
    >>> bp.read_net("unit.toml")
    Net(1 place, 1 transition)
    """
    path = Path(path)
    with content_of(path) as content:
        try:
            document = tomllib.loads(decode(content).replace("\r\n", "\n").replace("\r", "\n"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"it is not valid TOML: {error}") from None

        if "format_version" not in document:
            raise ValueError(f"it must start with format_version = {VERSION}")
        require_version(document["format_version"], VERSION)
        _require_table(document, "the file", _FILE_KEYS, needed=("places", "transitions"))

        net = Net(_require_table(document["places"], "places"))
        for name, fields in _require_table(document["transitions"], "transitions").items():
            key = f"transitions.{name}"
            _require_table(fields, key, _TRANSITION_KEYS, needed=("time",))
            net.add(name, **fields | {"time": _time_of(fields["time"], f"{key}.time", path.parent)})
        return net


def _require_table(
    value: object, key: str, allowed: Collection[str] = (), needed: Collection[str] = ()
) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{key} must be a table, as under [{key}]; got {reprlib.repr(value)}")

    for name in value if allowed else ():
        try:
            require_known(name, allowed, "key")
        except ValueError as error:
            raise ValueError(f"in {key}, {error}") from None
    for name in needed:
        if name not in value:
            raise ValueError(f"{key} lacks the key {name!r}")
    return value


def _time_of(value: object, key: str, folder: Path) -> Any:
    if not isinstance(value, dict):
        return value

    _require_table(value, key, _TIME_KEYS, needed=("file",))
    file = folder / str(value["file"])
    try:
        if file.suffix.lower() == ".json":
            return load(file)
        return read_samples(file, value.get("column"))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{key}: {error}") from None
