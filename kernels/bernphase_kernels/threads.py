"""One thread pool for all work.

Kernels release the GIL and run in short tasks. Unlike Numba's own threading layers, that survives
fork and concurrent callers, and answers Ctrl-C between tasks.
"""

import contextlib
import functools
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_THREAD_NAME = "bernphase-worker"
_ALONE = ContextVar("alone", default=False)


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """For a caller that keeps the other cores busy itself."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


def thread_count() -> int:
    """BERNPHASE_NUM_THREADS; or else 1 if `alone`; or else NUMBA_NUM_THREADS, or the cores that we may use."""
    if _ALONE.get() and not os.environ.get("BERNPHASE_NUM_THREADS", "").strip():
        return 1

    for variable in ("BERNPHASE_NUM_THREADS", "NUMBA_NUM_THREADS"):
        text = os.environ.get(variable, "").strip()
        if text:
            if not text.isdecimal() or int(text) < 1:
                raise ValueError(f"{variable} must be a whole number of at least 1; got {text!r}")
            return int(text)

    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _threads_for(tasks: Sequence[object]) -> int:
    # A worker that waited for its own pool could deadlock it.
    serial = len(tasks) < 2 or threading.current_thread().name.startswith(_THREAD_NAME)
    if serial:
        return 1
    return thread_count()


def run_tasks(
    work: Callable[[Task], Result], tasks: Sequence[Task], at_once: int | None = None
) -> Iterator[Result]:
    """Yield work(task) for each task in order, with at most `at_once` of them under way."""
    if at_once == 1:
        threads = 1
    else:
        threads = _threads_for(tasks)
    if threads == 1:
        yield from map(work, tasks)
        return

    ahead = min(at_once or 4 * threads, 4 * threads)
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            if len(pending) == ahead:
                yield pending.popleft().result()
            pending.append(_pool(threads).submit(work, task))
        while pending:
            yield pending.popleft().result()
    finally:
        wait([future for future in pending if not future.cancel()])


def run_all(
    work: Callable[[Task], None], tasks: Sequence[Task], on_error: Callable[[], object] = lambda: None
) -> None:
    """Run tasks that write their own results. The caller joins in, which spares a hand-over for each."""
    if len(tasks) == 1:
        work(tasks[0])
        return

    threads = _threads_for(tasks)
    queue = deque(tasks)

    def drain() -> None:
        try:
            while queue:
                try:
                    task = queue.popleft()
                except IndexError:
                    return
                work(task)
        except BaseException:
            queue.clear()
            on_error()
            raise

    helpers = [_pool(threads).submit(drain) for _ in range(min(threads, len(tasks)) - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


def run_waves(work: Callable[[int, int], None], stages: int, chunks: int) -> None:
    """work(stage, chunk) for a pipeline, in which each waits for the stage and for the chunk before it."""
    tasks = sorted(itertools.product(range(stages), range(chunks)), key=sum)
    if min(stages, chunks) < 2:
        for task in tasks:
            work(*task)
        return

    done = {task: threading.Event() for task in tasks}

    def step(task: tuple[int, int]) -> None:
        stage, chunk = task
        # Tasks are taken in order, so these two are under way already.
        for earlier in ((stage - 1, chunk), (stage, chunk - 1)):
            if earlier in done:
                done[earlier].wait()
        work(stage, chunk)
        done[task].set()

    def release_waiters() -> None:
        for event in done.values():
            event.set()

    run_all(step, tasks, on_error=release_waiters)


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Cut range(count) into (start, stop) pieces of `size` items."""
    size = max(size, 1)
    return [(start, min(start + size, count)) for start in range(0, count, size)]
