"""Each workload here and in the release. Run in a clone: python -m asv_benchmarks.against_release [NAME ...]"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from .workloads import WORKLOADS, measure

RELEASE = "f05b612"
ROOT = Path(__file__).parents[1]


def timed(name, **environment):
    """In a process of its own: the warm time and the result."""
    command = [sys.executable, "-m", __spec__.name, "--one", name]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, check=True)
    seconds, result = json.loads(done.stdout)
    return seconds, np.array(result)


def compare(names, folder):
    archive = subprocess.run(
        ["git", "archive", RELEASE, "accel", "kernels"], cwd=ROOT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    path = os.pathsep.join(os.path.join(folder, part) for part in ("accel", "kernels"))
    print(f"| workload | {RELEASE} | now | ratio | goal | two threads against one |\n| --- |" + " ---: |" * 5)
    for name in names:
        (then, theirs), (now, ours) = timed(name, PYTHONPATH=path), timed(name)
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12 * np.abs(theirs).max(), err_msg=name)
        alone = timed(name, BERNPHASE_NUM_THREADS="1")[0]
        cells = (
            f"{then:.3g} s",
            f"{now:.3g} s",
            f"{then / now:.1f} ×",
            f"{WORKLOADS[name][0]} ×",
            f"{alone / now:.2f} ×",
        )
        print(f"| `{name}` | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        seconds, result = measure(WORKLOADS[sys.argv[2]][1]())
        print(json.dumps([seconds, np.asarray(result, float).tolist()]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            compare(sys.argv[1:] or WORKLOADS, folder)
