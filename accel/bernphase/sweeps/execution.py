"""Runs a job on local threads or on a Dask cluster, resuming from a checkpoint."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import pickle
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bernphase.inputs.progress import Progress
from bernphase.sweeps.checkpoint import Checkpoint
from bernphase.sweeps.job import Finished, Job, Workers, empty_values, labelled
from bernphase_kernels.devices import on_device_number
from bernphase_kernels.threads import alone, run_tasks, thread_count

if TYPE_CHECKING:
    import xarray

Folder = str | os.PathLike[str] | None

# So many tasks wait for each of a cluster's threads, and never fewer than _FEWEST_WAITING in all.
_TASKS_PER_THREAD = 4
_FEWEST_WAITING = 8


def run_job(job: Job, client: Any, folder: Folder, report: Progress) -> xarray.Dataset:
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TypeError(f"client must be a dask.distributed.Client; got {type(client).__name__}")

    attributes = job.attributes()
    checkpoint = None if folder is None else Checkpoint(folder, job)
    results = empty_values(job.variables, job.grid.size)
    missing = np.ones(job.grid.size, bool)
    texts: dict[str, str] = {}
    done = 0

    def enter(finished: Finished) -> None:
        nonlocal done
        for name, column in finished.values.items():
            if column.dtype == object:
                # Equal texts are kept once.
                column = np.array(list(map(texts.setdefault, column, column)), object)
            results[name][finished.cells] = column

        new = int(missing[finished.cells].sum())
        missing[finished.cells] = False
        done += new
        if new:
            report(done, job.grid.size)

    if checkpoint:
        for stored in checkpoint.stored():
            enter(stored)

    failed = []
    if missing.any():
        with _workers(job, client) as workers:
            for finished in job.finish(missing.copy(), workers):
                sound = finished
                if finished.failures is not None:
                    has_failed = finished.failures != ""
                    failed.append((finished.cells[has_failed], finished.failures[has_failed]))
                    sound = finished.take(~has_failed)
                if checkpoint:
                    checkpoint.write(sound)
                enter(finished)

    if failed:
        cells, reasons = map(np.concatenate, zip(*failed, strict=True))
        in_order = cells.argsort()
        job.report_failures(results, cells[in_order], reasons[in_order])
    return labelled(job.grid, results, attributes)


@contextlib.contextmanager
def _workers(job: Job, client: Any) -> Iterator[Workers]:
    if client is None:
        # One device does better with few large tasks than with one for each core.
        width = 1 if job.backend == "cupy" else thread_count()
        yield Workers(width, lambda tasks: run_tasks(job.compute, tasks, job.at_once))
        return

    import cloudpickle
    import dask

    # The job is one task, which each worker fetches once. Unlike scattered data, it outlives the loss of every worker.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        shared = client.submit(pickle.loads, cloudpickle.dumps(job), pure=False)

    under_way: set[Any] = set()
    try:
        width = max(sum(client.nthreads().values()), 1)
        yield Workers(width, functools.partial(_on_cluster, client, shared, under_way))
    finally:
        client.cancel([*under_way, shared])


def _compute_on_a_worker(job: Job, task: bytes, workers: list[str]) -> Any:
    """Dask runs a task on each of a worker's threads, so a task's share is one core."""
    from distributed import get_worker

    device = contextlib.nullcontext()
    if job.backend == "cupy":
        device = on_device_number(_place_on_its_host(get_worker().address, workers))
    with alone(), device:
        return job.compute(pickle.loads(task))


def _place_on_its_host(address: str, workers: list[str]) -> int:
    """How many of these workers share the address's host and come before it. They take its devices in turn."""
    from distributed.comm import get_address_host

    host = get_address_host(address)
    return sum(get_address_host(other) == host and other < address for other in workers)


def _on_cluster(client: Any, job: Any, under_way: set[Any], tasks: Sequence[Any]) -> Iterator[Any]:
    from distributed import as_completed

    waiting = iter(tasks)
    running = as_completed(loop=client.loop)
    while True:
        workers = client.nthreads()
        threads = sum(workers.values())
        room = max(_TASKS_PER_THREAD * threads, _FEWEST_WAITING) - len(under_way)
        for task in itertools.islice(waiting, max(room, 0)):
            # As bytes, since Dask would search a tuple for tasks of its own.
            future = client.submit(_compute_on_a_worker, job, pickle.dumps(task), list(workers), pure=False)
            under_way.add(future)
            running.add(future)

        if not under_way:
            return
        for future in running.next_batch():
            under_way.remove(future)
            yield future.result()
