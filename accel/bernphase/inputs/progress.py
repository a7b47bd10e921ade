"""How long-running work reports its progress."""

from collections.abc import Callable

#: Called on the caller's thread with the number of cells or fits done and the number in all.
Progress = Callable[[int, int], None]


def checked_progress(progress: Progress | None) -> Progress:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of (done, total), or None; got {progress!r}")
    return progress or (lambda done, total: None)
