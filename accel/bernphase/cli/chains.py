"""A chain's parameters, for people and for programs."""

from typing import Any

import bernphase as bp
from bernphase.cli.output import print_table, say

_MOST_ROWS = 24


def parameters(chain: Any) -> dict[str, Any]:
    """Its kind and order, and the arguments that build it again."""
    from bernphase.io.formats.json import arguments_of

    return {"kind": type(chain).__name__.lower(), "n": chain.order} | arguments_of(chain, dense=True)


def print_entries(title: str, chain: Any) -> None:
    phases = range(1, chain.order + 1)
    if isinstance(chain, bp.ME):
        columns = {"alpha": chain.alpha} | {f"A[:, {k}]": column for k, column in enumerate(chain.A.T)}
    elif isinstance(chain, bp.ADPH):
        columns = {"phase": phases, "alpha": chain.alpha.round(12), "p": chain.p}
    elif chain.order > _MOST_ROWS:
        say(title)
        say("For its weights and rates, use --json or --out FILE.json.")
        return
    else:
        matrix = chain.generator()
        then = [f"phase {k + 2}" if rate > 0 else "exit" for k, rate in enumerate([*matrix.diagonal(1), 0])]
        columns = {"phase": phases, "alpha": chain.alpha, "rate": -matrix.diagonal(), "then": then}
    print_table(title, [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])
