"""A net's Markov chain for PRISM or Storm, with the places in its states."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from bernphase.atomic import replacing
from bernphase.inputs.notices import warn
from bernphase.io.format_list import EXPORT_VERSION
from bernphase.io.formats.prism import SUFFIXES as MODULE_SUFFIXES
from bernphase.markov.chain import Chain
from bernphase.nets.net import Net, start_of
from bernphase.version import __version__
from bernphase_kernels.arrays import Ints

SUFFIXES = (*MODULE_SUFFIXES, ".tra")

# A start that must be left at once is left this many times faster than any other state.
_BRIEF_START = 1e6

# The names that PRISM or Storm keep for themselves, and the two that the export uses.
_RESERVED = frozenset(
    "A C E F G I P R S U W X LRA Pmax Pmin Rmax Rmin bool ceil clock const ctmc ctmdp double dtmc endinit endinvariant "  # noqa: SIM905
    "endmodule endobservables endplayer endrewards endsystem false filter floor formula func global init int invariant "
    "label log ma max mdp min mod module nondeterministic observable observables of player pomdp popta pow prob "
    "probabilistic pta rate rewards round smg stochastic system true net state".split()
)


class _Exported(NamedTuple):
    """A chain that starts in state 0, with the tokens of each state by place."""

    moves: Any
    tokens: Ints
    names: list[str]


def files_of(path: Path) -> list[Path]:
    """The files that `export_net` would write."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"the suffix of {path} names no format for a net; use .sm or .tra")
    if path.suffix.lower() == ".tra":
        return [path, path.with_suffix(".sta"), path.with_suffix(".lab")]
    return [path]


def export_net(net: Net, path: Path, comment: str = "", tol: float = 1e-3) -> list[Path]:
    files = files_of(path)
    chain = _with_one_start(net, tol)

    # On one line of plain characters, users' text cannot leave its comment.
    about = ascii(f"bernphase {__version__}, export format {EXPORT_VERSION}: {net!r} {comment}".strip())[1:-1]
    contents = [_module(chain, about)]
    if len(files) > 1:
        contents = [_transitions(chain, about), _states(chain), iter(['0="init" 1="deadlock"', "0: 0"])]

    for file, lines in zip(files, contents, strict=True):
        with replacing(file) as stream:
            stream.writelines(f"{line}\n".encode("ascii") for line in lines)
    return files


def _with_one_start(net: Net, tol: float) -> _Exported:
    """Those tools start in one state. If the chain does not, a new state 0 stands for its mixture of starts.

    That state waits for the first tick of a clock as fast as the fastest state, and then moves as the mixture would.
    """
    generator, start, markings = net.chain(tol)
    chain = Chain.of(generator, np.zeros(len(start)))
    tokens = np.asarray(markings)
    names = _identifiers(list(markings.places))
    if start[0] == 1:
        return _Exported(chain.moves, tokens, names)

    fastest = chain.rates.max() or 1.0
    first_rates = start @ chain.moves + start * (fastest - chain.rates)
    first_tokens = np.unique(tokens[start > 0], axis=0)
    if len(first_tokens) > 1:
        first_rates = start * (fastest * _BRIEF_START)
        first_tokens = np.array([list(start_of(net).values())])
        warn(
            "the net picks one of several markings at the start, and PRISM cannot; the export stays in the given "
            f"marking for a mean time of {1 / (fastest * _BRIEF_START):.1g} first"
        )

    rows = scipy.sparse.vstack([scipy.sparse.csr_array(first_rates[None]), chain.moves])
    moves = scipy.sparse.hstack([scipy.sparse.csr_array((rows.shape[0], 1)), rows], format="csr")
    return _Exported(moves, np.vstack([first_tokens, tokens]), names)


def _identifiers(places: list[str]) -> list[str]:
    """The places' names, changed where those tools would not take them."""
    names: list[str] = []
    taken = set(_RESERVED)
    for place in places:
        name = re.sub(r"[^A-Za-z0-9_]|^(?=[0-9])", "_", place)
        while name in taken or (name != place and name in places):
            name += "_"
        taken.add(name)
        names.append(name)
    return names


def _moves_of(moves: Any, state: int) -> Iterator[tuple[int, float]]:
    span = slice(moves.indptr[state], moves.indptr[state + 1])
    return zip(moves.indices[span].tolist(), moves.data[span].tolist(), strict=True)


def _module(chain: _Exported, about: str) -> Iterator[str]:
    yield f"// {about}"
    yield "// Storm reads it in its PRISM compatibility mode: storm --prism FILE -pc."
    yield "ctmc"
    yield "module net"
    yield f"  state : [0..{max(len(chain.tokens) - 1, 1)}] init 0;"
    for name, column in zip(chain.names, chain.tokens.T, strict=True):
        yield f"  {name} : [0..{max(column.max(), 1)}] init {column[0]};"

    for state, tokens in enumerate(chain.tokens):
        choices = []
        for target, rate in _moves_of(chain.moves, state):
            changed = np.flatnonzero(chain.tokens[target] != tokens)
            updates = "".join(f"&({chain.names[k]}'={chain.tokens[target, k]})" for k in changed)
            choices.append(f"{rate!r} : (state'={target}){updates}")
        yield f"  [] state={state} -> {' + '.join(choices) or '1 : true'};"
    yield "endmodule"


def _transitions(chain: _Exported, about: str) -> Iterator[str]:
    """A state that is never left gets a loop, as PRISM wants one."""
    stuck = int(np.count_nonzero(np.diff(chain.moves.indptr) == 0))
    yield "# Transitions (CTMC)"
    yield f"# {about}"
    yield f"{len(chain.tokens)} {chain.moves.nnz + stuck}"
    for state in range(len(chain.tokens)):
        for target, rate in sorted(_moves_of(chain.moves, state)) or [(state, 1.0)]:
            yield f"{state} {target} {rate!r}"


def _states(chain: _Exported) -> Iterator[str]:
    yield f"({','.join(['state', *chain.names])})"
    for state, tokens in enumerate(chain.tokens):
        yield f"{state}:({','.join(map(str, [state, *tokens.tolist()]))})"
