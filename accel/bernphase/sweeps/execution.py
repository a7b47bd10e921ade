"""Runs a job's blocks on local threads or on a Dask cluster, resuming from a checkpoint."""

import functools
import itertools
import os
import pickle
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bernphase.laws.law import Law
from bernphase.sweeps.checkpoint import Checkpoint, Values
from bernphase.sweeps.identity import Identity, of_grid, of_target
from bernphase.targets.convert import TargetLike, as_law
from bernphase.version import __version__
from bernphase_kernels.backends import PACKAGES, resolve, select
from bernphase_kernels.threads import alone, run_tasks

if TYPE_CHECKING:
    import xarray

Folder = str | os.PathLike[str] | None

#: In a block's values: why cells could not be computed. Such a block is not stored, so a later run tries again.
FAILURE = "failure"
# So many tasks wait for each of a cluster's threads, and never fewer than _FEWEST_WAITING in all.
_TASKS_PER_THREAD = 4
_FEWEST_WAITING = 8


class Job(ABC):
    """A target and a list of blocks. A block's values depend on nothing else, wherever it runs."""

    count: int
    at_once: int | None = None

    def __init__(self, target: TargetLike, backend: str) -> None:
        select(backend)  # a missing back end is an error, not a failure of every cell
        # Chosen here once, as a worker's own environment could choose otherwise.
        self._target = target
        self._asked_backend = backend
        self.backend = resolve(backend)

    @cached_property
    def law(self) -> Law:
        return as_law(self._target, self.backend)

    def tasks(self, missing: list[int]) -> list[list[int]]:
        """These blocks, in the groups that are best computed together."""
        return [[index] for index in missing]

    @abstractmethod
    def compute(self, indices: list[int]) -> list[Values]: ...

    @abstractmethod
    def grid(self) -> list[Any]:
        """All else that decides the values, as JSON."""

    def labelled(self, variables: Values, axes: dict[str, Any], **settings: Any) -> "xarray.Dataset":
        """An xarray Dataset, which says how it was made."""
        import xarray

        shape = [len(axis) for axis in axes.values()]
        about = {
            "target": self.law.label,
            **settings,
            "backend": self._asked_backend,
            "bernphase_version": __version__,
        }
        return xarray.Dataset(
            {name: (list(axes), v.reshape(shape)) for name, v in variables.items()}, axes, about
        )

    def __getstate__(self) -> dict[str, Any]:
        """What was derived from the target may hold locks, and is made again where it is needed."""
        derived = {
            name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)
        }
        return {name: value for name, value in vars(self).items() if name not in derived}


def failure_text(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def run_job(job: Job, client: Any, folder: Folder) -> Iterator[tuple[int, Values]]:
    """Each block's index and values, in any order."""
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TypeError(f"client must be a dask.distributed.Client; got {type(client).__name__}")

    checkpoint = None
    missing = []
    if folder is not None:
        # Back ends round differently, and a resumed run promises the same bits.
        parts = {
            "target": of_target(job.law),
            "grid": of_grid(job.grid()),
            "back end": Identity(PACKAGES[job.backend]),
        }
        checkpoint = Checkpoint(folder, parts)

    for index in range(job.count):
        values = checkpoint.read(index) if checkpoint else None
        if values:
            yield index, values
        else:
            missing.append(index)

    tasks = job.tasks(missing)
    finished: Iterator[list[tuple[int, Values]]]
    if client and tasks:
        finished = _on_cluster(job, tasks, client)
    else:
        finished = run_tasks(functools.partial(_compute, job), tasks, job.at_once)

    for index, values in itertools.chain.from_iterable(finished):
        if checkpoint and FAILURE not in values:
            checkpoint.write(index, values)
        yield index, values


def _compute(job: Job, indices: list[int]) -> list[tuple[int, Values]]:
    return list(zip(indices, job.compute(indices), strict=True))


def _compute_on_a_worker(job: Job, indices: list[int]) -> list[tuple[int, Values]]:
    """Dask runs a task on each of a worker's threads, so a task's share is one core."""
    with alone():
        return _compute(job, indices)


def _on_cluster(job: Job, tasks: list[list[int]], client: Any) -> Iterator[list[tuple[int, Values]]]:
    import cloudpickle
    from distributed import as_completed

    # The job is one task, which each worker fetches once. Unlike scattered data, it outlives the loss of every worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(pickle.loads, cloudpickle.dumps(job), pure=False)

    waiting = iter(tasks)
    running = as_completed(loop=client.loop)
    under_way: set[Any] = set()
    try:
        while True:
            threads = sum(client.nthreads().values())
            room = max(_TASKS_PER_THREAD * threads, _FEWEST_WAITING) - len(under_way)
            for task in itertools.islice(waiting, max(room, 0)):
                future = client.submit(_compute_on_a_worker, shared, task, pure=False)
                under_way.add(future)
                running.add(future)
            if not under_way:
                return
            for future in running.next_batch():
                under_way.remove(future)
                yield future.result()
    finally:
        client.cancel([*under_way, shared])
