"""The kernels under every schedule and the sanitizers, and proof that those checks can fail."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bernphase_kernels import cuda
from bernphase_kernels.backends import Backend, select
from bernphase_kernels.cuda import _launch
from bernphase_kernels.self_check import small_cases
from emulator.fake_cupy import EmulatedFault, FakeCupy
from emulator.host_build import signatures

pytestmark = pytest.mark.usefixtures("stand_in")
SCHEDULES = list(itertools.product((False, True), repeat=2))


@pytest.mark.slow
def test_every_schedule_gives_the_same_bits(monkeypatch):
    assert {name for name, _ in small_cases()} == {name for name in vars(Backend) if not name.startswith("_")}
    results = set()
    for schedule in SCHEDULES:
        monkeypatch.setitem(sys.modules, "cupy", FakeCupy(*schedule))
        outputs = [getattr(select("cupy"), name)(*arguments) for name, arguments in small_cases()]
        results.add(b"".join(np.asarray(part).tobytes() for output in outputs for part in output))
    assert len(results) == 1


def sanitized_run(*edit):
    runtime = subprocess.run(
        ["g++", "-print-file-name=libasan.so"], capture_output=True, text=True
    ).stdout.strip()
    if not Path(runtime).is_absolute():
        pytest.skip("g++ has no address sanitizer here")
    settings = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    command, tests = [sys.executable, "-m", "emulator.sanitized_run", *edit], Path(__file__).parents[1]
    return subprocess.run(command, cwd=tests, env=os.environ | settings, capture_output=True, text=True)


@pytest.mark.heavy
@pytest.mark.slow
def test_the_sanitizers_find_nothing():
    done = sanitized_run()
    assert done.returncode == 0, done.stderr
    assert "launches were clean" in done.stdout, done.stderr


@pytest.mark.slow
def test_the_sanitizers_catch_a_read_one_past_the_end():
    done = sanitized_run("slot < points ? slot : points - 1", "slot < points ? slot : points")
    assert "heap-buffer-overflow" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("__syncthreads();  // the tile is complete", "", "be_sum gives a wrong result"),
        ("__syncthreads();  // one barrier is enough", "//", "bidiagonal_action gives a wrong result"),
        ("i <= last; ++i", "i < last; ++i", "log_be_sum gives a wrong result"),
    ],
)
def test_a_planted_fault_fails_the_self_check(before, after, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", FakeCupy(edit=lambda source: source.replace(before, after)))
    with pytest.raises(RuntimeError, match=message):
        select("cupy")


@pytest.mark.slow
def test_no_kernel_races(monkeypatch):
    racing = FakeCupy(kind="racing")
    monkeypatch.setitem(sys.modules, "cupy", racing)
    select("cupy")
    sources = Path(cuda.__file__).parent.glob("*.cu")
    assert set(racing.grids) == {name for path in sources for name in signatures(path.read_text())}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "before", "after", "message"),
    [
        (
            "be_sum",
            "__syncthreads();  // the tile is complete",
            "",
            "race between threads in shared|nobody wrote",
        ),
        ("be_sum", "if (lane == 0) sums", "if (lane < 2) sums", "race between threads in device memory"),
        (
            "be_sum",
            "const double previous = __shfl",
            "const double previous = !lane ? 0 : __shfl",
            "same shuffle",
        ),
        (
            "bidiagonal_action",
            "if (!is_own || start + j >= n)",
            "if (start < 0 || start + j >= n)",
            "between blocks",
        ),
        ("bidiagonal_action", "passed[k % 2]", "passed[0]", "race between threads in shared memory"),
        (
            "bidiagonal_action",
            "__syncthreads();  // one",
            "if (start < n) __syncthreads();  //",
            "same barrier",
        ),
        ("adph_gradient", "warp < blockDim.x / WARP", "warp < MOST_THREADS / WARP", "nobody wrote"),
    ],
)
def test_the_race_checker_catches_a_planted_fault(kernel, before, after, message, monkeypatch):
    monkeypatch.setitem(
        sys.modules, "cupy", FakeCupy(kind="racing", edit=lambda text: text.replace(before, after))
    )
    cases = [arguments for name, arguments in small_cases() if name == kernel]
    if kernel == "adph_gradient":
        cases = [(np.ones((1, 3)), np.ones((1, 3)), np.ones(2))]
    with pytest.raises(EmulatedFault, match=message):
        [getattr(cuda, kernel)(*arguments) for arguments in cases]


def test_a_wrong_scalar_type_is_caught(monkeypatch):
    monkeypatch.setattr(_launch, "_typed", lambda value: np.int32(value) if isinstance(value, int) else value)
    with pytest.raises(TypeError, match="whole parameter got a int32"):
        cuda.be_sum(np.ones((1, 3)), np.ones(2))


def test_the_stand_in_refuses_bad_launches(stand_in):
    launch = _launch._module(stand_in, "binomial").get_function("bernstein_matrix")
    matrix, scalars = stand_in.zeros((2, 2)), (np.int64(2), np.float64(1))
    for grid, block, arguments, message in [
        ((1, 2), (32,), (matrix, scalars[0]), "takes 3 arguments"),
        ((1, 2), (32,), (matrix, 2, 1.0), "got a int"),
        ((1, 2), (32,), (np.zeros((2, 2)), *scalars), "from the host"),
        ((1, 2), (32,), (matrix.transpose(), *scalars), "contiguous"),
        ((1, 2), (32,), (matrix.astype("float32"), *scalars), "float64"),
        ((0, 2), (32,), (matrix, *scalars), "grid"),
        ((1, 70_000), (32,), (matrix, *scalars), "grid"),
        ((1, 2), (2048,), (matrix, *scalars), "block"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            launch(grid, block, arguments)


def test_work_is_cut_to_fit_the_free_memory(stand_in, monkeypatch):
    rng, stiff = np.random.default_rng(0), np.geomspace(1, 1e9, 20)
    calls = [
        (cuda.be_sum, rng.random((30, 500)), rng.random(700)),
        (cuda.adph_pmf, rng.random((50, 9)), rng.random((50, 9)), 100),
        (cuda.adph_gradient, rng.random((9, 9)), rng.random((9, 9)), rng.random(30)),
        (cuda.bidiagonal_action, -stiff, stiff[:-1], np.ones(20), np.ones(1)),
    ]
    for function, *arguments in calls:
        counts, results = [], []
        for free in (2**32, 60_000):
            monkeypatch.setattr(stand_in, "free", free)
            before = stand_in.launches
            results.append(np.concatenate([np.ravel(part) for part in function(*arguments)]))
            counts.append(stand_in.launches - before)
        assert counts[1] > counts[0]
        np.testing.assert_array_equal(*results)
    with pytest.raises(MemoryError, match="on the GPU in one piece"):
        cuda.bidiagonal_expm(-np.ones(500), np.ones(499), 1.0)


def test_there_is_no_launch_per_step(stand_in):
    steps = 3000
    before = stand_in.launches
    cuda.adph_pmf(np.ones((1, 300)) / 300, np.full((1, 300), 0.5), steps)
    assert 0 < stand_in.launches - before <= steps / 500
