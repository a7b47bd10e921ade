"""First runs, each in a process with a cache of its own."""

import os
import subprocess
import sys

import pytest

SOLVE = """
import logging, numpy as np
from bernphase_kernels import cpu
logging.basicConfig(level=logging.INFO)
print(cpu.bidiagonal_solve(-np.ones(2), np.ones(1), np.ones(2), 1.0).tolist())
"""
SUM = "import bernphase as bp; print(f'{bp.be_sum([0, 0, 1], 0.5):.13f}')"


def start(script, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", script],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.slow
def test_first_runs_say_so_and_share_a_cache(tmp_path):
    settings = [{}, {}, {"NUMBA_CPU_NAME": "generic"}]
    first = [
        child.communicate() for child in [start(SOLVE, NUMBA_CACHE_DIR=tmp_path, **more) for more in settings]
    ]
    assert {out for out, _ in first} == {"[0.5, 0.75]\n"}
    assert "compiling" in first[2][1]
    # Only the kernel that was called, once for each processor.
    assert [path.name.partition("_solve")[0] for path in tmp_path.rglob("*.nbi")] == ["resolvent."] * 2
    assert start(SOLVE, NUMBA_CACHE_DIR=tmp_path).communicate() == ("[0.5, 0.75]\n", "")


@pytest.mark.heavy
@pytest.mark.slow
def test_a_generic_processor_with_nowhere_to_cache():
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": f"{os.devnull}/cache",
    }
    assert start(SUM, NUMBA_CPU_NAME="generic", **nowhere).communicate() == ("0.3678794411714\n", "")
    assert "set NUMBA_CACHE_DIR" in start(SOLVE, **nowhere).communicate()[1]
