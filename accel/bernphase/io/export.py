"""A distribution's (alpha, T) for other tools."""

import os
from pathlib import Path

from bernphase.atomic import replacing
from bernphase.distributions.adph import ADPH
from bernphase.distributions.phase_type import ME, PhaseType
from bernphase.inputs import arguments
from bernphase.io.format_list import EXPORT_VERSION, Format, formats_for, names_for
from bernphase.io.net_export import export_net
from bernphase.nets.net import Net
from bernphase.version import __version__


def export(
    distribution: PhaseType | ME | ADPH | Net,
    path: str | os.PathLike[str],
    format: str | None = None,
    comment: str = "",
) -> list[Path]:
    """Write a distribution's alpha and T for another tool.

    For an ADPH, T holds one-step probabilities. An ME with another closing vector than ones is written in
    its `minimal` form. A bound's claim goes into the header.

    Parameters
    ----------
    distribution : BPH, CF1, PH, ME, ADPH or Net
        What to write. Of a `Net` it is the whole Markov chain, as a PRISM module (.sm) or as its explicit files (.tra).
    path : path
        The file.
    format : str, optional
        "matlab" (.mat), "r" (.R), "mtx" (.mtx) or "prism" (.sm). It follows the suffix by default.
    comment : str, optional
        Text for the file's header.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> [path.name for path in bp.export(bp.BPH([1, 0]), "chain.mtx")]
    ['chain.mtx', 'chain.alpha.mtx']
    """
    if isinstance(distribution, Net):
        if format:
            arguments.choice(format, "format", ["prism"])
        return export_net(distribution, Path(path), comment)
    if not isinstance(distribution, PhaseType | ME | ADPH):
        raise TypeError(
            f"distribution must be a BPH, CF1, PH, ME or ADPH; {arguments.wrong_kind(distribution)}"
        )

    path = Path(path)
    kind = _format_of(path, format)
    claim = getattr(distribution, "claim", None)
    if isinstance(distribution, ME) and (distribution.closing != 1).any():
        distribution = distribution.minimal()

    about = f"bernphase {__version__}, export format {EXPORT_VERSION}: {distribution!r}"
    if claim:
        about += f" ({claim})"

    # On one line of plain characters, users' text cannot leave its comment.
    about = ascii(f"{about} {comment}".strip())[1:-1]
    files = [path]
    with replacing(path) as stream:
        for part, content in (kind.export(distribution, stream, about) or {}).items():
            files.append(_beside(path, part))
            with replacing(files[-1]) as beside:
                beside.write(content)

    return files


def files_of(path: Path, format: str | None) -> list[Path]:
    """The files that `export` would write."""
    return [path, *(_beside(path, part) for part in getattr(_format_of(path, format), "PARTS", ()))]


def _beside(path: Path, part: str) -> Path:
    return path.with_name(f"{path.stem}.{part}{path.suffix}")


def _format_of(path: Path, format: str | None) -> Format:
    known = dict(zip(names_for("export"), formats_for("export"), strict=True))
    by_suffix = (name for name in known if path.suffix.lower() in known[name].SUFFIXES)
    format = format or next(by_suffix, None)
    if not format:
        usual = ", ".join(one.SUFFIXES[0] for one in known.values())
        raise ValueError(f"the suffix of {path} names no format; use one of {usual}, or give `format`")
    return known[arguments.choice(format, "format", list(known))]
