import math
import runpy
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import bernphase as bp
from published_tables import as_printed, rows_of

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "petri_net.py"))
GENERATOR, _, MARKINGS = EXAMPLE["producers_and_consumers"]().chain()


def test_the_states_and_their_numbers():
    assert len(MARKINGS) == 1218
    assert (GENERATOR.nnz - len(MARKINGS)) == 5264
    assert [+Counter(MARKINGS[state]) for state in EXAMPLE["WATCHED"]] == [
        {"pa": 4, "pd": 4, "free": 4},
        {"pa": 3, "pb": 1, "pd": 4, "free": 3},
        {"pb": 4, "pd": 4},
        {"pa": 3, "pc": 1, "pe": 2, "pf": 2, "busy": 1, "failed": 1},
    ]


@pytest.mark.parametrize("row", rows_of("petri_net"))
def test_the_probabilities(row, backend):
    probabilities = bp.transient(GENERATOR, np.eye(1, 1218)[0], float(row["t"]), backend=backend)
    assert probabilities[[0, 1, 9, 999]].tolist() == [
        as_printed(row[key]) for key in ("1", "2", "10", "1000")
    ]


def test_a_tiny_probability_in_exact_arithmetic():
    """Taylor's series of e^Q in whole numbers, as 2Q is an integer matrix."""
    doubled, x, total = (2 * GENERATOR).tocoo(), {0: 1}, Fraction(0)
    for k in range(1, 90):
        previous, x = x, Counter()
        for source, target, rate in zip(doubled.row, doubled.col, doubled.data, strict=True):
            x[target] += previous.get(source, 0) * int(rate)
        total += Fraction(x[999], 2**k * math.factorial(k))
    assert bp.transient(GENERATOR, np.eye(1, 1218)[0], 1)[999] == pytest.approx(
        float(total), rel=1e-12, abs=0
    )


@pytest.mark.slow
def test_the_example_shows_errors_that_fall_with_the_degree(capsys):
    EXAMPLE["main"]()
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
    worst = np.array([max(map(float, row[2:6])) for row in rows]).reshape(3, 3)
    assert (worst[1:] < worst[:-1] / 2).all()
    assert (worst[:, 2] <= worst[:, :2].min(axis=1)).all()
