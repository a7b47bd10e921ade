import math
import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bernphase as bp
from bernphase_kernels.threads import run_tasks, run_waves, thread_count


def some_work():
    rng = np.random.default_rng(0)
    swept = bp.sweep(
        "W1", [30, 3000], np.geomspace(0.3, 3, 20), [0, 0.01], "upper", ["cdf_d1", "pdf_d2", "scv"]
    )
    one = bp.be_sum(rng.random(20_001), rng.random(20_000))
    many = bp.be_sum(rng.random((200, 2001)), rng.random(500))
    return np.concatenate([swept.to_dataarray().values.ravel(), one, many.ravel()]).tobytes()


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    results = set()
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("BERNPHASE_NUM_THREADS", threads)
        assert thread_count() == int(threads)
        results.add(some_work())
    assert len(results) == 1


def test_concurrent_callers():
    with ThreadPoolExecutor(3) as pool:
        assert {future.result() for future in [pool.submit(some_work) for _ in range(3)]} == {some_work()}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_a_forked_child_gets_its_own_pool(monkeypatch):
    monkeypatch.setenv("BERNPHASE_NUM_THREADS", "2")
    expected = np.full(20_000, 1.0)
    arguments = (np.ones(20_001), np.linspace(0, 3, 20_000))
    np.testing.assert_array_equal(bp.be_sum(*arguments), expected)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(bp.be_sum, arguments).get(120), expected)


def test_an_error_stops_the_remaining_tasks(monkeypatch):
    monkeypatch.setenv("BERNPHASE_NUM_THREADS", "2")
    started = []

    def work(k):
        started.append(k)
        time.sleep(0.001)
        return 1 / k

    with pytest.raises(ZeroDivisionError):
        list(run_tasks(work, range(1000)))
    assert len(started) < 20


@pytest.mark.parametrize("threads", ["1", "2", "7"])
def test_a_pipeline_keeps_its_order_and_stops_at_an_error(monkeypatch, threads):
    monkeypatch.setenv("BERNPHASE_NUM_THREADS", threads)
    paths = np.zeros((6, 7))
    paths[0, 1] = 1

    def count_paths(stage, chunk):
        time.sleep(0.001 * (stage % 2))
        paths[stage + 1, chunk + 1] = paths[stage, chunk + 1] + paths[stage + 1, chunk]

    run_waves(count_paths, 5, 6)
    assert paths[5, 6] == math.comb(9, 4)
    with pytest.raises(ZeroDivisionError):
        run_waves(lambda stage, chunk: 1 / ((stage, chunk) != (1, 1)), 5, 6)


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("BERNPHASE_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="BERNPHASE_NUM_THREADS"):
        thread_count()
