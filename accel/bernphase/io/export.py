"""A distribution's (alpha, T) for other tools."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from bernphase import arguments
from bernphase.atomic import replacing
from bernphase.distributions.adph import ADPH
from bernphase.distributions.phase_type import ME, PhaseType
from bernphase.version import __version__

FORMAT_VERSION = 1
SUFFIXES = {".mat": "matlab", ".r": "r", ".mtx": "mtx", ".sm": "prism", ".pm": "prism", ".prism": "prism"}

# R's packages take a dense matrix.
_MOST_PHASES_IN_R = 10_000


def export(
    distribution: PhaseType | ME | ADPH,
    path: str | os.PathLike[str],
    format: str | None = None,
    comment: str = "",
) -> list[Path]:
    """Write alpha and T as "matlab" (.mat), "r" (.R), "mtx" (.mtx) or "prism" (.sm), and return the files.

    The format follows the suffix unless it is given. For an ADPH, T holds one-step probabilities. An ME
    with another closing vector than ones is written in its `minimal` form.
    """
    if not isinstance(distribution, PhaseType | ME | ADPH):
        raise TypeError(
            f"distribution must be a BPH, CF1, PH, ME or ADPH; {arguments.wrong_kind(distribution)}"
        )
    path = Path(path)
    if format is None and path.suffix.lower() not in SUFFIXES:
        raise ValueError(
            f"the suffix of {path} names no format; use .mat, .R, .mtx or .sm, or give the format"
        )
    kind = arguments.choice(
        format or SUFFIXES[path.suffix.lower()], "format", ("matlab", "r", "mtx", "prism")
    )
    if isinstance(distribution, ME) and (distribution.closing != 1).any():
        distribution = distribution.minimal()
    # On one line of plain characters, users' text cannot leave its comment.
    about = f"bernphase {__version__}, export format {FORMAT_VERSION}: {distribution!r}"
    about = ascii(f"{about} {comment}".strip())[1:-1]
    alpha, matrix = distribution.alpha, scipy.sparse.coo_array(distribution.generator())
    if kind == "mtx":
        return _matrix_market(path, alpha, matrix, about)
    with replacing(path) as stream:
        if kind == "matlab":
            variables = {"alpha": alpha[None], "T": scipy.sparse.csc_matrix(matrix), "about": about}
            scipy.io.savemat(stream, variables | {"format_version": FORMAT_VERSION}, do_compression=True)
        else:
            lines = _r_script(alpha, matrix, about) if kind == "r" else _prism_module(distribution, about)
            stream.write(("\n".join(lines) + "\n").encode("ascii"))
    return [path]


def _matrix_market(path: Path, alpha: Any, matrix: Any, about: str) -> list[Path]:
    beside = path.with_name(f"{path.stem}.alpha{path.suffix}")
    with replacing(path) as first, replacing(beside) as second:
        scipy.io.mmwrite(first, matrix, comment=f" T of {about}", symmetry="general")
        scipy.io.mmwrite(second, alpha[None], comment=f" alpha of {about}", symmetry="general")
    return [path, beside]


def _r_script(alpha: Any, matrix: Any, about: str) -> list[str]:
    def vector(values: Any) -> str:
        items = list(map(repr, values.tolist()))
        return "c(\n  " + ",\n  ".join(", ".join(items[k : k + 5]) for k in range(0, len(items), 5)) + "\n)"

    n = len(alpha)
    if n > _MOST_PHASES_IN_R:
        raise ValueError(
            f"R takes a dense matrix, so the limit is {_MOST_PHASES_IN_R:,} phases, not {n:,}; use .mtx"
        )
    return [
        f"# {about}",
        "# After source(), use matrixdist::ph(alpha = alpha, S = S) or actuar::pphtype(q, prob = alpha, rates = S).",
        f"alpha <- {vector(alpha)}",
        f"S <- matrix(0, {n}, {n})",
        f"S[cbind({vector(matrix.row + 1)}, {vector(matrix.col + 1)})] <- {vector(matrix.data)}",
    ]


def _prism_module(distribution: PhaseType | ME | ADPH, about: str) -> list[str]:
    """PRISM starts in one state. State 0 stands for the mixture alpha until the first tick of a clock as fast as the
    fastest phase, and then moves as that mixture would. This is exact.
    """
    if isinstance(distribution, ME):
        distribution = distribution.to_ph()
    if (atom := float(distribution.cdf(0))) > 0:
        raise ValueError(
            f"a PRISM model cannot end in no time, and this distribution has a mass of {atom:.3g} at zero"
        )
    n, discrete = distribution.order, isinstance(distribution, ADPH)
    if isinstance(distribution, ADPH):
        moves = scipy.sparse.diags_array(
            [1 - distribution.p, distribution.p], offsets=[0, 1], shape=(n, n + 1), format="csr"
        )
        first, reward = distribution.alpha @ moves, distribution.step
    else:
        moves, rates, reward = distribution._chain.closed().moves[:n], distribution._chain.rates, 1.0
        first = distribution.alpha @ moves + np.append(distribution.alpha * (rates.max() - rates), 0)
    table = scipy.sparse.vstack([scipy.sparse.csr_array(first[None]), moves], format="csr")
    table.eliminate_zeros()
    commands = []
    for state in range(n + 1):
        span = slice(table.indptr[state], table.indptr[state + 1])
        updates = zip(table.data[span].tolist(), table.indices[span].tolist(), strict=True)
        commands.append(
            f"  [] phase={state} -> "
            + "\n    + ".join(f"{rate!r} : (phase'={to + 1})" for rate, to in updates)
            + ";"
        )
    return [
        f"// {about}",
        '// The mean is R{"time"}=? [ F "done" ].',
        "dtmc" if discrete else "ctmc",
        "module delay",
        f"  phase : [0..{n + 1}] init 0;",
        *commands,
        f"  [] phase={n + 1} -> 1 : true;",
        "endmodule",
        f'label "done" = phase={n + 1};',
        f'rewards "time" phase<={n} : {reward!r}; endrewards',
    ]
