"""PRISM's modules, and the .tra files of transitions that it and Storm write."""

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy

from bernphase.distributions.adph import ADPH
from bernphase.distributions.phase_type import ME, chain_of
from bernphase.inputs.notices import warn
from bernphase.io.tabular.delimited import decode
from bernphase.io.tabular.numerals import whole_numeral
from bernphase.io.transitions import Move, as_matrix, require_model
from bernphase.markov.chain import require_room

SUFFIXES = (".sm", ".pm", ".prism")

_HEADING = re.compile(
    r"#\s*(Transitions|States|Labels|Observations|Rewards?|State rewards|Transition rewards)(\s*$| [(s])"
)


def recognises(content: bytes, path: Path) -> bool:
    return True


def read_ctmc(content: bytes, model: str) -> Any:
    """PRISM's "states transitions", Storm's "ctmc" or MRMC's two counts, and then the moves.

    A line is "source target rate [action]", or in PRISM's rows form "source rate:target[:action] ...".
    """
    text = decode(content)
    named = re.search(r"^#\s*Transitions \((\w+)\)|\A\s*(ctmc|dtmc|mdp|ma|pomdp)\s*$", text, re.I | re.M)
    if named:
        require_model(named[1] or named[2], model)
    if re.search(r"^\s*module\b", text, re.MULTILINE):
        raise ValueError("it is a model in PRISM's language; have PRISM or Storm export its transitions")

    lines = [(k, line.split()) for k, line in _section(text, "Transitions")]
    head: list[str] = []
    if lines:
        _, head = lines.pop(0)

    # MRMC gives its two counts on two lines, and numbers the states from 1.
    first = 0
    if head[:1] == ["STATES"] and lines and lines[0][1][:1] == ["TRANSITIONS"]:
        head = [*head[1:], *lines.pop(0)[1][1:]]
        first = 1

    is_storm = [word.lower() for word in head] == [model.lower()]
    if not is_storm and not (len(head) == 2 and all(word.isdecimal() for word in head)):
        is_mdp = len(head) == 3 and all(word.isdecimal() for word in head) and lines and len(lines[0][1]) > 3
        if is_mdp:
            raise ValueError("it has choices, as an MDP does; export a CTMC")
        raise ValueError(
            "it must start with %%MatrixMarket, with ctmc, or with the numbers of states and of transitions"
        )
    if not is_storm:
        require_room(*map(int, head))

    moves = [move for line, words in lines for move in _moves(line, words, first)]
    if not is_storm and len(moves) != int(head[1]):
        raise ValueError(f"it announces {int(head[1]):,} transitions and lists {len(moves):,}")

    matrix = as_matrix(moves, None if is_storm else int(head[0]))
    may_be_chances = matrix.diagonal().any() or (matrix.data < 1).any()
    if not named and may_be_chances and np.allclose(matrix.sum(axis=1), 1):
        warn(
            "the entries of each state sum to 1, so this may be a DTMC, which holds chances per step; they were read "
            "as rates. If they are chances, give `discrete`"
        )

    return matrix


def _section(text: str, wanted: str) -> list[tuple[int, str]]:
    """The numbered lines of one section of PRISM's combined export. Lines before any heading are transitions."""
    current = "Transitions"
    lines = []
    for number, line in enumerate(text.splitlines(), 1):
        heading = _HEADING.match(line)
        if heading:
            current = heading[1].capitalize()
        elif current == wanted and line.strip()[:1] not in ("", "#"):
            lines.append((number, line))
    return lines


def read_labels(content: bytes) -> dict[str, list[int]]:
    """The section of labels numbers their names, as in 0="init", and then has lines "state: numbers"."""
    lines = [line for _, line in _section(decode(content), "Labels")]
    names = dict(re.findall(r'(\d+)="([^"]*)"', "".join(lines[:1])))
    labels: dict[str, list[int]] = {name: [] for name in names.values()}
    for line in lines[1:]:
        state, _, numbers = line.partition(":")
        for number in set(numbers.split()) & names.keys():
            labels[names[number]].append(int(state))
    return labels


def _moves(line: int, words: list[str], first: int) -> list[Move]:
    """The moves on one line, in a file whose states are numbered from `first`."""
    is_row = len(words) == 1 or ":" in words[1]
    if is_row:
        pairs = [word.split(":")[:2] for word in words[1:]]
    else:
        pairs = [words[1:3][::-1]]

    # What follows a rate is the name of an action.
    is_regular = is_row or (len(words) <= 4 and not re.match(r"[\d.,/]", "".join(words[3:])))
    if not (
        is_regular
        and all(len(pair) == 2 and "," not in pair[0] and pair[1].isdecimal() for pair in pairs)
        and words[0].isdecimal()
    ):
        raise ValueError(f"line {line} is not 'source target rate', nor 'source rate:target ...'")

    return [
        Move(line, int(words[0]) - first, int(target) - first, whole_numeral(rate, line))
        for rate, target in pairs
    ]


def export(chain: Any, stream: BinaryIO, about: str) -> None:
    """Write a module whose time to reach "done" has the chain's distribution, exactly.

    PRISM starts in one state. State 0 stands for the mixture alpha until the first tick of a clock as fast as the
    fastest phase, and then moves as that mixture would.
    """
    if isinstance(chain, ME):
        chain = chain.to_ph()
    atom = float(chain.cdf(0))
    if atom > 0:
        raise ValueError(
            f"a PRISM model cannot end in no time, and this distribution has a mass of {atom:.3g} at zero"
        )

    n = chain.order
    discrete = isinstance(chain, ADPH)
    if isinstance(chain, ADPH):
        moves = scipy.sparse.diags_array(
            [1 - chain.p, chain.p], offsets=[0, 1], shape=(n, n + 1), format="csr"
        )
        first = chain.alpha @ moves
        reward = chain.step
    else:
        moves = chain_of(chain).closed().moves[:n]
        rates = chain_of(chain).rates
        reward = 1.0
        first = chain.alpha @ moves + np.append(chain.alpha * (rates.max() - rates), 0)

    table = scipy.sparse.vstack([scipy.sparse.csr_array(first[None]), moves], format="csr")
    table.eliminate_zeros()
    commands = []
    for state in range(n + 1):
        span = slice(table.indptr[state], table.indptr[state + 1])
        updates = zip(table.data[span].tolist(), table.indices[span].tolist(), strict=True)
        choices = "\n    + ".join(f"{rate!r} : (phase'={to + 1})" for rate, to in updates)
        commands.append(f"  [] phase={state} -> {choices};")

    lines = [
        f"// {about}",
        *([] if discrete else ["// Storm reads it in its PRISM compatibility mode: storm --prism FILE -pc."]),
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
    stream.write("\n".join([*lines, ""]).encode("ascii"))
