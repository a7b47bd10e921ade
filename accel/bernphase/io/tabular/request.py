"""What is asked of a file, and what comes of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bernphase.inputs.notices import warn
from bernphase_kernels.arrays import Floats

#: The roles whose columns hold moments in time. With those, the times are differences.
MOMENT_ROLES = ("start", "end", "gaps")
#: The roles whose columns say whether the end was seen.
STATUS_ROLES = ("status", "censored")


class Request(NamedTuple):
    """What to read. `roles` has the columns that were named for any purpose but the times."""

    path: Path
    column: str | None
    roles: Mapping[str, str]
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    now: Any = None
    dayfirst: bool | None = None

    @property
    def moment_roles(self) -> list[str]:
        """Those that were named, which make the file a log."""
        return [role for role in MOMENT_ROLES if role in self.roles]

    @property
    def log_name(self) -> str:
        if "gaps" in self.roles:
            return f"gaps of {self.roles['gaps']}"
        return f"{self.roles['start']} to {self.roles['end']}"

    def warn(self, message: str) -> None:
        warn(f"{self.path}: {message}")


class Columns(NamedTuple):
    """The column `name` under "times", and any others by role. A missing value is NaN.

    A "status" is 1 where the end was seen, however the file has coded that. `sides` is 1 for a time that was outlived
    and −1 for one that was not reached, as the cell `first_marked` shows.
    """

    name: str
    values: dict[str, Floats]
    sides: Floats | None = None
    first_marked: str = ""
    #: The unit of the times, where reading them decides it.
    unit: str = ""
