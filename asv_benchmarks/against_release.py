"""Each workload here and in its release. Run in a clone: python -m asv_benchmarks.against_release [NAME ...]"""

import functools
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from .workloads import RELEASES, WORKLOADS, measure

ROOT = Path(__file__).parents[1]


def timed(name, **environment):
    """In a process of its own: the warm time and the result."""
    command = [sys.executable, "-m", __spec__.name, "--one", name]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, check=True)
    seconds, result = json.loads(done.stdout)
    return seconds, np.array(result)


@functools.cache
def unpacked(release, folder):
    """The import path of a release's source."""
    command = ["git", "archive", release, "accel", "kernels"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(os.path.join(folder, release), filter="data")
    return os.pathsep.join(os.path.join(folder, release, part) for part in ("accel", "kernels"))


def compare(names, folder):
    print(
        "| workload | release | then | now | ratio | goal | two threads against one |\n| --- | --- |"
        + " ---: |" * 5
    )
    for name in names:
        path = unpacked(RELEASES[name], folder)
        (then, theirs), (now, ours) = timed(name, PYTHONPATH=path), timed(name)
        np.testing.assert_allclose(
            ours, theirs, rtol=1e-10, atol=1e-12 * np.nanmax(np.abs(theirs)), err_msg=name
        )
        alone = timed(name, BERNPHASE_NUM_THREADS="1")[0]
        cells = (
            RELEASES[name],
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
