"""Start-up, and what must hold around it. Run: python -m asv_benchmarks.startup"""

import os
import signal
import subprocess
import sys
import tempfile
import time

ORDER = ["-m", "bernphase", "order", "erlang(k=10)", "--eps", "0.01"]
IMPORTS = ["-c", "import numba, scipy.special"]

#: Each is a different kind of loop, and is repeated until it is interrupted.
LONG_JOBS = {
    "be_sum": "bp.be_sum(np.arange(1_000_001) % 30_000 == 0, np.random.rand(int(2e7 * size)))",
    "sweep": "bp.sweep('W1', 1 + int(1e5 * size), np.geomspace(0.3, 3, 500), np.geomspace(1e-3, 0.1, 100), 'upper')",
    "minimal_order": "bp.minimal_order('erlang(k=10)', 2e-6 / size, 'upper', max_order=2e6)",
    "action": "r = np.random.rand(int(1e6 * size)) * 1e5; bp.bidiagonal_expm_action(-r, r[:-1], r)",
    "ADPH gradient": "n = int(2e5 * size); bp.ADPH(np.ones(n) / n, np.ones(n) / 2).loglik_grad(np.arange(1, 2 * n))",
    "ADPH Jacobian": "n = int(1e5 * size); bp.ADPH(np.ones(n) / n, np.ones(n) / 2).pmf_jacobian([2 * n])",
    "fit_cf1": "bp.fit_cf1(np.random.rand(5000), 1 + int(150 * size))",
    "fit_bph": "bp.fit_bph('L2', 1 + int(499 * size))",
}


def seconds(arguments, **environment):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


def warm_ratio():
    pairs = [(seconds(ORDER), seconds(IMPORTS)) for _ in range(5)]
    ours, imports = map(min, zip(*pairs, strict=True))
    return ours / imports


def cold_seconds():
    with tempfile.TemporaryDirectory() as folder:
        return seconds(ORDER, NUMBA_CACHE_DIR=folder)


def seconds_to_stop(job):
    """From Ctrl-C, two seconds into the job, until Python has the interrupt."""
    script = (
        f"import numpy as np, bernphase as bp\ndef run(size): {job}\nrun(0.001)\nprint(flush=True)\n"
        "try:\n  while True: run(1)\nexcept KeyboardInterrupt: print('stopped', flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as child:
        child.stdout.readline()
        time.sleep(2)
        start = time.perf_counter()
        child.send_signal(signal.SIGINT)
        if child.stdout.readline() != "stopped\n":
            raise RuntimeError(f"the job failed: {job}")
        return time.perf_counter() - start


def main():
    print(f"The first `order` takes {cold_seconds():.1f} s.")
    print(f"Warm, it takes {warm_ratio():.1f} times as long as importing numba and scipy.special.")
    for name, job in LONG_JOBS.items():
        print(f"Ctrl-C stops {name} in {seconds_to_stop(job):.2f} s.", flush=True)


if __name__ == "__main__":
    main()
