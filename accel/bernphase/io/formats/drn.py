"""Storm's explicit .drn files."""

import math
import re
from pathlib import Path
from typing import Any

from bernphase.io.tabular.delimited import decode
from bernphase.io.tabular.numerals import whole_numeral
from bernphase.io.transitions import Move, as_matrix, require_ctmc
from bernphase.markov.chain import require_room

_TYPE = re.compile(r"(?<!\S)@type:\s*(\w+)")


def recognises(content: bytes, path: Path) -> bool:
    return bool(_TYPE.search(decode(content), 0, 10_000))


def read_ctmc(content: bytes) -> Any:
    """After @model, each "state k !exit rate" has an action, and that has lines "target : rate"."""
    head, _, model = decode(content).partition("@model")
    require_ctmc("".join(_TYPE.findall(head)[:1]))
    if re.search(r"@parameters\s+[^@\s]", head):
        raise ValueError("its rates have parameters; give those values before you export it")

    count = re.search(r"@nr_states\s+(\d+)", head)
    if not count:
        raise ValueError("it has no @nr_states, so it is damaged")

    require_room(states := int(count[1]), 0)
    blocks: list[tuple[int, int, float | None, list[Move]]] = []
    for number, line in enumerate(model.splitlines(), len((head + ".").splitlines())):
        line = line.partition("//")[0].strip()
        if not line or line.startswith("action"):
            continue
        state = re.match(r"state (\d+)(?:.*?!(\S+))?", line)
        if state:
            blocks.append((number, int(state[1]), whole_numeral(state[2], number) if state[2] else None, []))
        elif blocks and (move := re.fullmatch(r"(\d+)\s*:\s*(\S+)", line)):
            blocks[-1][3].append((number, blocks[-1][1], int(move[1]), whole_numeral(move[2], number)))
        else:
            raise ValueError(f"line {number} is not 'state k', 'action k' or 'target : rate'")

    if len(blocks) != states:
        raise ValueError(f"it announces {states:,} states and lists {len(blocks):,}")

    moves = []
    for number, _, exit_rate, its_moves in blocks:
        total = math.fsum(move[3] for move in its_moves)
        # The values may be the chances of the moves, in place of their rates.
        is_rates = exit_rate is None or math.isclose(total, exit_rate, rel_tol=1e-4)
        if not (is_rates or math.isclose(total, 1, rel_tol=1e-4)):
            raise ValueError(f"line {number}: the state's rates sum to {total:g}, and not to its exit rate")
        moves += [(*move[:3], move[3] * (1 if is_rates else exit_rate or 0)) for move in its_moves]

    return as_matrix(moves, states)
