"""How long-running work reports its progress."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

#: Called on the caller's thread with the number of cells or fits done and the number in all.
Progress = Callable[[int, int], None]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def checked_progress(progress: Progress | bool | None) -> Progress:
    """The function to call. `showing_progress` has already turned True into one."""
    if progress is None or isinstance(progress, bool):
        return lambda done, total: None
    if not callable(progress):
        raise TypeError(f"progress must be True, a function of (done, total), or None; got {progress!r}")
    return progress


def showing_progress(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Lets a public call take `progress=True`, for a bar that lasts as long as the call."""

    @functools.wraps(call)
    def with_a_bar(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
        if named.get("progress") is not True:
            return call(*given, **named)

        with progress_bar(call.__name__, is_asked_for=True) as report:
            named["progress"] = report
            result = call(*given, **named)

            # A fit may end long before the most that it was allowed.
            report(1, 1)
            return result

    return with_a_bar


@contextlib.contextmanager
def progress_bar(description: str, is_asked_for: bool = False) -> Iterator[Callable[[float, float], None]]:
    """Yields a function of (done, total). The description may show {done}.

    The bar is drawn on stderr. Unless it `is_asked_for`, it is drawn only on a terminal, and is cleared at the end.
    """
    if not is_asked_for and not sys.stderr.isatty():
        yield lambda done, total: None
        return

    from rich import progress
    from rich.console import Console

    # A notebook redraws a line as a terminal does, which needs no widgets.
    is_notebook = "ipykernel" in sys.modules
    console = Console(stderr=True, force_jupyter=False, force_terminal=is_notebook or None)
    redirected = not is_notebook
    with progress.Progress(
        console=console, transient=not is_asked_for, redirect_stdout=redirected, redirect_stderr=redirected
    ) as bar:
        task = bar.add_task(description.format(done=1), total=None)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description=description.format(done=done)
        )
