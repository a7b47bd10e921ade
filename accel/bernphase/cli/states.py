"""The states of a Markov chain, as the command line names them."""

import os
import re
from typing import Any

import bernphase as bp

STATES_HELP = "numbers from 0, FIRST-LAST, or the file's labels"

# Chances that were typed or printed with a few digits may miss their sum by this much.
_ROUNDED_SUM = 1e-5


def read_states(words: list[str], flag: str, count: int, file: str) -> list[int]:
    from bernphase.io.ctmc import read_labels

    if not words:
        return []

    states: list[int] = []
    for word in ",".join(words).split(","):
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", word.strip())
        labels = {} if match or file == "-" else read_labels(file)
        if labels.get(word.strip()):
            states += labels[word.strip()]
            continue
        if not match or not int(match[1]) <= int(match[2] or match[1]) < count:
            known = "".join(f", {label!r}" for label, labelled in labels.items() if labelled)
            raise ValueError(
                f"{flag} takes {STATES_HELP}, up to {count - 1} in this chain{known}; got {word!r}"
            )
        states += range(int(match[1]), int(match[2] or match[1]) + 1)
    return list(dict.fromkeys(states))


def read_sums(words: list[str], count: int, file: str) -> dict[str, list[int]]:
    sums = {}
    for word in words:
        name, equals, states = (part.strip() for part in word.partition("="))
        if not name or name in sums:
            raise ValueError(
                f"--sum takes NAME=STATES, with a new name each time, such as up=0-3,7; got {word!r}"
            )

        # A label of the file may stand alone.
        sums[name] = read_states([states if equals else name], f"--sum {name}", count, file)
    return sums


def read_start(text: str, count: int, file: str) -> Any:
    """The chance of starting in each state."""
    import numpy as np

    start = np.zeros(count)
    if "=" in text:
        for pair in text.split(","):
            name, _, chance = pair.partition("=")
            start[_one_state(name, count, file)] += _chance(chance)
    elif "." in text and os.path.isfile(text):
        start = bp.read_samples(text)
    elif "," in text:
        start = np.array([_chance(word) for word in text.split(",")])
    else:
        start[_one_state(text, count, file)] = 1

    if len(start) != count:
        raise ValueError(
            f"--start takes one state, or a chance for each of the {count:,}; got {len(start):,} numbers. To name only "
            "some states, write 0=0.9,2=0.1"
        )
    if abs(start.sum() - 1) > _ROUNDED_SUM:
        raise ValueError(f"the chances of --start sum to {start.sum():.6g}, and must sum to 1")
    return start / start.sum()


def _one_state(word: str, count: int, file: str) -> int:
    states = read_states([word], "--start", count, file)
    if len(states) > 1:
        raise ValueError("--start takes one state, or the chances of several, as in 0=0.9,2=0.1")
    return states[0]


def _chance(word: str) -> float:
    try:
        chance = float(word)
    except ValueError:
        chance = -1.0
    if not 0 <= chance <= 1:
        raise ValueError(f"--start takes one state, or chances between 0 and 1; got {word!r}")
    return chance
