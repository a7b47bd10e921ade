"""PRISM's modules, and its .tra files of transitions."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy

from bernphase.distributions.adph import ADPH
from bernphase.distributions.phase_type import ME
from bernphase.io.delimited import decode
from bernphase.markov.chain import require_room

SUFFIXES = (".sm", ".pm", ".prism")


def recognises(content: bytes, path: Path) -> bool:
    return True


def read_ctmc(content: bytes) -> Any:
    """A line "states transitions", and then one "source target rate [action]" each, numbered from 0."""
    numbered = enumerate(decode(content).strip().splitlines(), 1)
    lines = [(k, line.split()) for k, line in numbered if line.strip()[:1] not in ("", "#")]
    if not lines or len(lines[0][1]) != 2 or not all(word.isdecimal() for word in lines[0][1]):
        raise ValueError(
            "it must start with %%MatrixMarket, or with the numbers of states and of transitions"
        )
    states, count = map(int, lines[0][1])
    require_room(states, count)
    if len(lines) - 1 != count:
        raise ValueError(f"it announces {count:,} transitions and lists {len(lines) - 1:,}")
    ends, rates = np.empty((2, count), np.int64), np.empty(count)
    for k, (line, words) in enumerate(lines[1:]):
        try:
            ends[:, k], rates[k] = (int(words[0]), int(words[1])), float(words[2])
        except (ValueError, IndexError, OverflowError):
            raise ValueError(f"line {line} is not 'source target rate'") from None
        if not (0 <= int(words[0]) < states and 0 <= int(words[1]) < states):
            raise ValueError(f"line {line} names a state outside 0 to {states - 1}")
    return scipy.sparse.coo_array((rates, tuple(ends)), shape=(states, states))


def export(chain: Any, stream: BinaryIO, about: str) -> None:
    """PRISM starts in one state. State 0 stands for the mixture alpha until the first tick of a clock as fast as the
    fastest phase, and then moves as that mixture would. This is exact.
    """
    if isinstance(chain, ME):
        chain = chain.to_ph()
    if (atom := float(chain.cdf(0))) > 0:
        raise ValueError(
            f"a PRISM model cannot end in no time, and this distribution has a mass of {atom:.3g} at zero"
        )
    n, discrete = chain.order, isinstance(chain, ADPH)
    if isinstance(chain, ADPH):
        moves = scipy.sparse.diags_array(
            [1 - chain.p, chain.p], offsets=[0, 1], shape=(n, n + 1), format="csr"
        )
        first, reward = chain.alpha @ moves, chain.step
    else:
        moves, rates, reward = chain._chain.closed().moves[:n], chain._chain.rates, 1.0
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
