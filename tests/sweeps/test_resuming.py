"""Checkpoints, Dask, and cells that fail."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy import stats

import bernphase as bp
from bernphase.sweeps.first_release import as_released
from bernphase.sweeps.orders import OrderJob
from bernphase.sweeps.sweep import SweepJob
from bernphase.targets.convert import as_law
from bernphase_kernels.threads import thread_count

GRID = {
    "n": [40, 300],
    "rate": np.geomspace(0.3, 3, 20),
    "eps": [0, 0.01],
    "side": "upper",
    "metrics": ["cdf_d1", "scv"],
}
DATA = np.random.default_rng(0).gamma(2, size=5000)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def computed(monkeypatch):
    """The cells that sweeps compute."""
    cells, compute = [], SweepJob.compute

    def spy(job, task):
        finished = compute(job, task)
        cells.extend(finished.cells.tolist())
        return finished

    monkeypatch.setattr(SweepJob, "compute", spy)
    return cells


@pytest.fixture
def searched(monkeypatch):
    """The cells that searches work on."""
    cells, compute = set(), OrderJob.compute
    monkeypatch.setattr(
        OrderJob, "compute", lambda job, task: cells.update(task.cells.tolist()) or compute(job, task)
    )
    return cells


def cells_in(*paths):
    count = 0
    for path in paths:
        with np.load(path) as archive:
            count += archive["cells"].shape[1]
    return count


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_process_resumes_to_the_same_bits(tmp_path, stop, computed):
    words = ["sweep", "W1", "--n", *map(str, range(3000, 3008)), "--rate", "0.5:2:128", "--metrics", "cdf_d1"]
    # A job in the background inherits an ignored SIGINT, so the child asks for Ctrl-C itself.
    script = (
        "import signal, sys; from bernphase.cli.main import main; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    command = [sys.executable, "-c", script, *words, "--checkpoint", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while len(list(tmp_path.glob("block-*"))) < 3 and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(stop)
    assert process.returncode in (-signal.SIGKILL, 130)
    kept = cells_in(*tmp_path.glob("block-*"))
    grid = "W1", range(3000, 3008), [float(f"{rate:.14g}") for rate in np.geomspace(0.5, 2, 128)]
    resumed = bp.sweep(*grid, metrics="cdf_d1", checkpoint=tmp_path)
    assert 0 < len(computed) == resumed.cdf_d1.size - kept
    xarray.testing.assert_identical(resumed, bp.sweep(*grid, metrics="cdf_d1"))


def test_damaged_blocks_are_computed_again(tmp_path, computed):
    whole = bp.sweep(DATA, **GRID, checkpoint=tmp_path)
    files = sorted(tmp_path.iterdir())
    lost = cells_in(*files[:3])
    flipped = bytearray(files[1].read_bytes())
    flipped[200] ^= 1
    files[0].write_bytes(files[0].read_bytes()[:-40])
    files[1].write_bytes(flipped)
    files[2].write_bytes(files[3].read_bytes())
    computed.clear()
    xarray.testing.assert_identical(bp.sweep(DATA, **GRID, checkpoint=tmp_path), whole)
    assert sorted(computed) == list(range(lost))


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    def fsync(descriptor):
        if len(list(tmp_path.glob("block-*"))) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"cannot write .*No space left"):
            bp.sweep("W1", **GRID, checkpoint=tmp_path)
    assert len(contents(tmp_path)) == 3
    xarray.testing.assert_identical(bp.sweep("W1", **GRID, checkpoint=tmp_path), bp.sweep("W1", **GRID))


def test_another_runs_folder_is_refused_and_untouched(tmp_path):
    bp.sweep(DATA, **GRID, checkpoint=tmp_path)
    before = contents(tmp_path)
    for target, changes, part in [
        (np.append(DATA[1:], DATA[0] + 1e-9), {}, "target"),
        (DATA, {"backend": "numpy"}, "back end"),
    ]:
        with pytest.raises(ValueError, match=f"another {part}"):
            bp.sweep(target, **GRID | changes, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="one is a sweep, and the other a search"):
        bp.minimal_orders(DATA, 0.1, "upper", checkpoint=tmp_path)
    assert contents(tmp_path) == before


def test_a_stored_checkpoint_of_version_1(tmp_path, computed):
    name = "block-000000.npz"
    (tmp_path / name).write_bytes((Path(__file__).parents[1] / "stored" / "checkpoint-1" / name).read_bytes())
    assert bp.sweep([1, 2], 1, 1.0, metrics="mean", checkpoint=tmp_path)["mean"].item() == 1
    assert not computed
    np.savez(tmp_path / name, header=json.dumps({"format_version": 3}))
    with pytest.raises(ValueError, match="newer bernphase"):
        bp.sweep([1, 2], 1, 1.0, metrics="mean", checkpoint=tmp_path)


def test_stored_orders_of_version_1_are_resumed(tmp_path, searched):
    shutil.copytree(Path(__file__).parents[1] / "stored" / "checkpoint-1-orders", tmp_path / "run")
    grid = [0, 0, 1, 2], [0.15, 0.3, 0.2], "upper"
    larger = [0, 0, 1, 2], [0.25, 0.15, 0.3, 0.2], "upper"
    before = contents(tmp_path / "run")
    with pytest.raises(ValueError, match="run that grid on it once"):
        bp.minimal_orders(*larger, checkpoint=tmp_path / "run")

    resumed = bp.minimal_orders(*grid, checkpoint=tmp_path / "run")
    assert searched == {2}
    searched.clear()
    grown = bp.minimal_orders(*larger, checkpoint=tmp_path / "run")
    assert searched == {0}
    assert before.items() <= contents(tmp_path / "run").items()
    xarray.testing.assert_identical(resumed, bp.minimal_orders(*grid))
    xarray.testing.assert_identical(grown, bp.minimal_orders(*larger))


def test_a_cell_that_fails_holds_nan_and_a_reason(tmp_path):
    def sf(x):
        if np.any(np.abs(x - np.log(5) / 0.37) < 1e-13):
            raise RuntimeError("the solver gave up")
        return np.exp(-x)

    with pytest.warns(bp.BernphaseWarning, match="1 of 3 cells"):
        swept = bp.sweep(bp.Target(sf=sf), 5, [1, 0.37, 2], metrics="mean", checkpoint=tmp_path).squeeze()
    assert swept.reason.values.tolist() == ["", "RuntimeError: the solver gave up", ""]
    assert np.isnan(swept["mean"]).values.tolist() == [False, True, False]
    assert swept["mean"][0] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_dask_gives_the_same_bits_though_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        cluster.get_client() as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_once(done, total):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        grid = GRID | {"n": [2000, 3000, 4000]}
        swept = bp.sweep(DATA, **grid, client=client, checkpoint=tmp_path, progress=kill_once)
        assert not victims
        xarray.testing.assert_identical(swept, bp.sweep(DATA, **grid))
        for target in (bp.Target(sf=lambda x: np.exp(-x * x)), bp.CF1([1, 0], [2, 3])):
            xarray.testing.assert_identical(bp.sweep(target, **GRID, client=client), bp.sweep(target, **GRID))
        assert bp.minimal_orders(
            "erlang(k=2)", [0.1, 0.01], "upper", client=client
        ).order.values.tolist() == [[5, 27]]
        done = subprocess.run(
            [
                sys.executable,
                "-m",
                "bernphase",
                "order",
                "erlang(k=2)",
                "--json",
                "--scheduler",
                cluster.scheduler_address,
            ],
            capture_output=True,
            check=True,
        )
    assert [row["n"] for row in json.loads(done.stdout)["results"]] == [5, 27, 271, 7, 28, 237]


def test_a_target_is_known_by_the_values_that_the_release_saw():
    """Our own formulas for these came later, and differ from SciPy's in the last bits or more."""
    for frozen, x in (
        (stats.fisk(8), np.geomspace(0.1, 9, 99)),
        (stats.gamma(1e6), np.linspace(99e4, 101e4, 99)),
    ):
        assert as_released(as_law(frozen)).cdf(x).tolist() == frozen.cdf(x).tolist()


def rounded_otherwise(values):
    """As another processor's exp might: one value in three is an ulp lower."""
    return np.where(np.asarray(values).view(np.int64) % 3 == 1, np.nextafter(values, 0), values)


@pytest.mark.parametrize(
    "sf", [lambda x: np.exp(-x), lambda x: np.exp(-x * np.log(2)), lambda x: (1 + x) ** -3.0]
)
def test_a_checkpoint_moves_to_a_processor_that_rounds_otherwise(sf, tmp_path, computed):
    whole = bp.sweep(bp.Target(sf=sf), **GRID, checkpoint=tmp_path)
    lost = cells_in(tmp_path / "block-000001.npz")
    (tmp_path / "block-000001.npz").unlink()
    computed.clear()
    there = GRID | {"rate": rounded_otherwise(GRID["rate"]), "checkpoint": tmp_path}
    moved = bp.sweep(bp.Target(sf=lambda x: rounded_otherwise(sf(x))), **there)
    assert len(computed) == lost
    np.testing.assert_allclose(moved.cdf_d1, whole.cdf_d1, rtol=1e-9)
    with pytest.raises(ValueError, match="another target"):
        bp.sweep(bp.Target(sf=lambda x: sf(x * (1 + 1e-9))), **there)
    computed.clear()
    bp.sweep(bp.Target(sf=sf), **there | {"rate": GRID["rate"] * (1 + 1e-11)})
    assert len(computed) == whole.cdf_d1.size


@pytest.mark.slow
def test_a_checkpoint_moves_to_numpy_without_its_vector_code(tmp_path):
    from numpy._core._multiarray_umath import __cpu_dispatch__

    script = (
        "import bernphase as bp, sys\n"
        "for t in sys.argv[2:]: bp.sweep(t, 9, 1, metrics='mean', checkpoint=f'{sys.argv[1]}/{t}')"
    )
    targets = ["W1", "L1", "pareto(alpha=3)", "erlang(k=900)", "lognormal(sigma=1e-5)"]
    for target in targets:
        bp.sweep(target, 9, 1, metrics="mean", checkpoint=tmp_path / target)
    plain = {
        "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__),
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-AVX2",
    }
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path, *targets], env=os.environ | plain, capture_output=True
    )
    assert done.returncode == 0, done.stderr


def test_a_stored_checkpoint_with_sketches(tmp_path, computed):
    shutil.copytree(Path(__file__).parents[1] / "stored" / "checkpoint-1-sketches", tmp_path / "run")
    target = bp.Target(sf=lambda x: rounded_otherwise(np.exp(-x)))
    assert bp.sweep(target, 1, 1.0, metrics="mean", checkpoint=tmp_path / "run")["mean"].item() == 1
    assert not computed


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_worker_takes_the_clients_back_end_and_one_core_for_each_task(monkeypatch):
    distributed, seen, compute = pytest.importorskip("distributed"), [], SweepJob.compute

    def spy(job, task):
        monkeypatch.setenv("BERNPHASE_BACKEND", "cupy")  # as the worker's own environment might say
        seen.append((job.backend, thread_count()))
        return compute(job, task)

    monkeypatch.setattr(SweepJob, "compute", spy)
    monkeypatch.setenv("BERNPHASE_BACKEND", "numpy")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "8")
    monkeypatch.delenv("BERNPHASE_NUM_THREADS", raising=False)
    with distributed.Client(
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as client:
        swept = bp.sweep("W1", [5, 6], 1, metrics="cdf_d1", client=client)
    assert seen == ([("numpy", 1)] * 2)
    assert "reason" not in swept
