"""A continuous chain's parameters, for people and for programs."""

from typing import Any

from bernphase.cli.output import print_table, say

_MOST_ROWS = 24


def parameters(chain: Any) -> dict[str, Any]:
    """Its kind and order, and the arguments that build it again."""
    kind = type(chain).__name__.lower()
    given = {"kind": kind, "n": chain.order, "alpha": chain.alpha.tolist()}
    if kind == "ph":
        return given | {"T": chain.generator().toarray().tolist()}
    return given | ({"rate": chain.rate} if kind == "bph" else {"rates": chain.rates.tolist()})


def print_phases(title: str, chain: Any) -> None:
    if chain.order > _MOST_ROWS:
        say(title)
        say("For its weights and rates, use --json or --out FILE.json.")
        return
    matrix = chain.generator()
    onward = [*(matrix.diagonal(1) > 0), False]
    rows = zip(chain.alpha.tolist(), (-matrix.diagonal()).tolist(), onward, strict=True)
    phases = [
        {"phase": k, "alpha": weight, "rate": rate, "then": f"phase {k + 1}" if goes_on else "exit"}
        for k, (weight, rate, goes_on) in enumerate(rows, 1)
    ]
    print_table(title, phases)
