"""Saving results, and loading them again. Nothing is pickled."""

import os
from pathlib import Path
from typing import Any

from bernphase.atomic import replacing
from bernphase.inputs import arguments
from bernphase.io.format_list import formats_for
from bernphase.io.reading import reading


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write a result so that `load` gives it back exactly. The write is atomic.

    Parameters
    ----------
    obj : distribution, approximant, Composite or Dataset
        What to keep. A `Composite`'s steps must be text, numbers, arrays of numbers or our distributions.
    path : path
        A .json file, or for a Dataset a .nc or .csv file.

    Examples
    --------
    >>> bp.save(bp.BPH([1, 0]), "chain.json")
    """
    path = Path(path)
    suffixes = list[str]()
    for one in (one for one in formats_for("save") if one.holds(obj)):
        if path.suffix.lower() in ("", *one.SUFFIXES):
            with replacing(path) as stream:
                return one.save(obj, stream)
        suffixes += one.SUFFIXES

    if not suffixes:
        raise TypeError(
            f"obj must be one of our distributions or approximants, or a Dataset; {arguments.wrong_kind(obj)}"
        )

    remedy = "; for other tools' formats, use export" if hasattr(obj, "alpha") else ""
    raise ValueError(f"a {type(obj).__name__} is saved as {' or '.join(suffixes)}, not {path.suffix}{remedy}")


def load(path: str | os.PathLike[str]) -> Any:
    """What `save` wrote, exactly. The format is known from the content.

    Parameters
    ----------
    path : path
        The file. For a checkpoint's folder, the result is a Dataset of the cells that are finished.

    Returns
    -------
    distribution, approximant or Dataset

    Examples
    --------
    >>> bp.save(bp.BPH([1, 0]), "chain.json")
    >>> bp.load("chain.json")
    BPH(order=2, rate=1, mean=1.5)
    """
    if Path(path).is_dir():
        from bernphase.sweeps.stored_cells import load_checkpoint

        return load_checkpoint(Path(path))

    with reading(Path(path), "load") as (kind, content):
        return kind.load(content)
