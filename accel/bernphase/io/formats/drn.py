"""Storm's explicit .drn files."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from bernphase.io.tabular.delimited import decode
from bernphase.io.tabular.numerals import whole_numeral
from bernphase.io.transitions import Move, as_matrix, require_model
from bernphase.markov.chain import require_room

_TYPE = re.compile(r"(?<!\S)@type:\s*(\w+)")
# Rates are printed to about six digits, so their sum may miss by this share.
_PRINTED = 1e-4


class _State(NamedTuple):
    line: int
    number: int
    exit_rate: float | None
    moves: list[Move]


def recognises(content: bytes, path: Path) -> bool:
    return bool(_TYPE.search(decode(content), 0, 10_000))


def read_ctmc(content: bytes, model: str) -> Any:
    """After @model, each "state k !exit rate" has an action, and that has lines "target : rate"."""
    head, _, body = decode(content).partition("@model")
    require_model("".join(_TYPE.findall(head)[:1]), model)
    if re.search(r"@parameters\s+[^@\s]", head):
        raise ValueError("its rates have parameters; give those values before you export it")

    count = re.search(r"@nr_states\s+(\d+)", head)
    if not count:
        raise ValueError("it has no @nr_states, so it is damaged")

    states = int(count[1])
    require_room(states, 0)
    listed = _read_states(body, first_line=len((head + ".").splitlines()))
    if len(listed) != states:
        raise ValueError(f"it announces {states:,} states and lists {len(listed):,}")

    return as_matrix([move for state in listed for move in _with_rates(state)], states)


def read_labels(content: bytes) -> dict[str, list[int]]:
    """A state's labels follow its number, its exit rate and its rewards. One with spaces is quoted."""
    labels: dict[str, list[int]] = {}
    for state, rest in re.findall(
        r"^\s*state (\d+)(.*)", decode(content).partition("@model")[2], re.MULTILINE
    ):
        words = re.sub(r'("[^"]*")|//.*|!\S+|\[[^]]*\]|\{[^}]*\}', r"\1", rest)
        for word in re.findall(r'"[^"]*"|\S+', words):
            labels.setdefault(word.strip('"'), []).append(int(state))
    return labels


def _read_states(model: str, first_line: int) -> list[_State]:
    states: list[_State] = []
    for number, line in enumerate(model.splitlines(), first_line):
        line = line.partition("//")[0].strip()
        if not line or line.startswith("action"):
            continue

        state = re.match(r"state (\d+)(?:.*?!(\S+))?", line)
        move = re.fullmatch(r"(\d+)\s*:\s*(\S+)", line)
        if state:
            exit_rate = whole_numeral(state[2], number) if state[2] else None
            states.append(_State(number, int(state[1]), exit_rate, []))
        elif states and move:
            source = states[-1]
            source.moves.append(Move(number, source.number, int(move[1]), whole_numeral(move[2], number)))
        else:
            raise ValueError(f"line {number} is not 'state k', 'action k' or 'target : rate'")

    return states


def _with_rates(state: _State) -> list[Move]:
    """The state's moves. Their values may have been listed as chances, in place of rates."""
    total = math.fsum(move.rate for move in state.moves)
    if state.exit_rate is None or math.isclose(total, state.exit_rate, rel_tol=_PRINTED):
        return state.moves
    if not math.isclose(total, 1, rel_tol=_PRINTED):
        raise ValueError(f"line {state.line}: the state's rates sum to {total:g}, and not to its exit rate")
    return [move._replace(rate=move.rate * state.exit_rate) for move in state.moves]
