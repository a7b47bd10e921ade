"""Ctrl-C is a KeyboardInterrupt wherever it lands."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from bernphase_kernels.cpu._jit import kernel

IN_A_KERNEL = """
import signal, numpy as np
from bernphase_kernels import cpu
signal.signal(signal.SIGALRM, signal.default_int_handler)
ones, u = np.ones(200_000), np.linspace(0, 4, 11_000)
def call(): {call}
call()
for k in range(200):
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-4 * (1 + k % 17))
        while True:
            call()
    except KeyboardInterrupt:
        pass
"""

IN_A_CALLBACK = """
import signal, time, numpy as np
from numba.core.codegen import CPUCodeLibrary
signal.signal(signal.SIGINT, signal.default_int_handler)
original, waiting = CPUCodeLibrary._object_compiled_hook, [signal.SIGINT]
def hook(*arguments):
    original(*arguments)
    if waiting:
        signal.raise_signal(waiting.pop())
CPUCodeLibrary._object_compiled_hook = hook
from bernphase_kernels.cpu._jit import kernel
try:
    kernel("i")(lambda n: n + 1)(1)
    for _ in range(3000):
        time.sleep(0.01)
except KeyboardInterrupt:
    print("stopped")
"""


def run(script):
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    return child.returncode, child.stdout, child.stderr


def test_an_interrupt_inside_the_compiler():
    assert run(IN_A_CALLBACK) == (0, "stopped\n", "")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="this system has no interval timer")
@pytest.mark.parametrize(
    "call",
    [
        "cpu.be_sum(np.ones((1, 3)), u)",
        "cpu.bidiagonal_solve(ones, ones[1:], ones, 3.0)",
        "cpu.bernstein_action(ones[:2000], ones[:1], True)",
    ],
)
def test_an_interrupt_inside_a_kernel(call):
    assert run(IN_A_KERNEL.format(call=call)) == (0, "", "")


def test_a_kernel_may_not_return_an_array():
    @kernel("i")
    def zeros(n):
        return np.zeros(n)

    with pytest.raises(TypeError, match="zeros"):
        zeros(3)
