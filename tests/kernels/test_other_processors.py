"""Processors without fused multiply-add, and Numba without its compiler."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

NEARLY_SURE_STEPS = """
import bernphase as bp, json
p = 1 - 1e-9
print(json.dumps([
    bp.ADPH([1], [p]).pmf(9),
    bp.adph_pmf([0, 1], [[0.3, p]] * 20, 9)[19],
    bp.ADPH([0] * 299 + [1], [p] * 300).pmf(9),
    bp.adph_pmf([0] * 299 + [1], [p] * 300, 9),
], default=float))
"""


def run(words, **settings):
    return subprocess.run([sys.executable, *words], env=os.environ | settings, capture_output=True, text=True)


def test_no_digits_are_lost_without_fused_multiply_add():
    done, p = run(["-c", NEARLY_SURE_STEPS], NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=""), 1 - 1e-9
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(json.loads(done.stdout), p * (1 - p) ** 8, rtol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "status"), [("auto", 2), ("numpy", 0)])
def test_numba_without_its_compiler_is_refused_by_name(backend, status):
    done = run(
        ["-m", "bernphase", "order", "erlang(k=2)", "--eps", "0.1", "--backend", backend],
        NUMBA_DISABLE_JIT="1",
    )
    assert done.returncode == status
    assert ("NUMBA_DISABLE_JIT is set" in done.stderr) == bool(status)
