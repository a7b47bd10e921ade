"""A folder with one file per finished block. Each file says which job it belongs to, so there is no index to lose."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bernphase.atomic import PARTIAL_SUFFIX, replacing
from bernphase.sweeps.identity import Identity

FORMAT_VERSION = 1

Values = dict[str, NDArray[Any]]


class Checkpoint:
    """`identity` maps what must match, such as "target" and "grid", to what tells it apart."""

    def __init__(self, folder: str | os.PathLike[str], identity: dict[str, Identity]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a folder; got {type(folder).__name__}")

        self._folder = Path(folder)
        self._identity = identity
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, and {self._folder} is a file")

        # Every file is checked before anything in the folder changes.
        for path in sorted(self._folder.glob("block-*.npz")):
            self._read(path)
        self._folder.mkdir(parents=True, exist_ok=True)
        for leftover in self._folder.glob(f".block-*{PARTIAL_SUFFIX}"):
            leftover.unlink(missing_ok=True)

    def _path(self, index: int) -> Path:
        return self._folder / f"block-{index:06}.npz"

    def _read(self, path: Path) -> Values | None:
        """The values in a block's file, or None if it is missing or damaged. Another job's file is an error."""
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                values = {name: archive[name] for name in archive.files}
            header = json.loads(values.pop("header").item())
            version = int(header["format_version"])
        except Exception:  # missing or damaged, which the archive's checksums show in many ways
            return None

        if version > FORMAT_VERSION:
            raise ValueError(f"{path} has checkpoint format {version}, which needs a newer bernphase")

        for part, expected in self._identity.items():
            sketch = header.get("sketches", {}).get(part)
            if header.get(part) != expected.digest and not (sketch and expected.resembles(sketch)):
                raise ValueError(
                    f"the checkpoint {self._folder} is from a run with another {part}; use a new folder"
                )

        # A file that was renamed, or has lost a variable, is computed again.
        if header.get("file") == path.name and header.get("names") == sorted(values):
            return values
        return None

    def read(self, index: int) -> Values | None:
        """The block's values, or None if it is still to be computed."""
        return self._read(self._path(index))

    def write(self, index: int, values: Values) -> None:
        header = {"format_version": FORMAT_VERSION, "file": self._path(index).name, "names": sorted(values)}
        header |= {part: one.digest for part, one in self._identity.items()}
        header["sketches"] = {part: one.sketch for part, one in self._identity.items() if one.sketch}
        arrays: dict[str, Any] = values | {"header": np.array(json.dumps(header))}
        with replacing(self._path(index)) as stream:
            np.savez(stream, **arrays)
