"""Where a command's work runs, and the files that it leaves."""

import argparse
import contextlib
import importlib.util
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import bernphase as bp
from bernphase.inputs.notices import one_line

_PICTURES = (".png", ".svg", ".pdf")
# The size of one panel, in inches.
_PANEL_WIDTH = 4.5
_PANEL_HEIGHT = 4.2


def add_output(parser: argparse.ArgumentParser, kind: Any, meaning: str, required: bool = False) -> None:
    parser.add_argument("--output", "--out", "-o", type=kind, required=required, metavar="FILE", help=meaning)


def add_files(parser: argparse.ArgumentParser, suffixes: Sequence[str] = (), log_x: bool = False) -> None:
    if suffixes:
        add_output(parser, _writable(suffixes), f"save as {' or '.join(suffixes)}")
    parser.add_argument(
        "--plot", type=_writable(_PICTURES), metavar="FILE", help=f"draw as {' or '.join(_PICTURES)}"
    )
    if log_x:
        parser.add_argument("--log-x", action="store_true", help="draw with a logarithmic x, for heavy tails")


def _writable(suffixes: Sequence[str]) -> Callable[[str], Path]:
    """A type for a path with one of these suffixes. It is checked while parsing, so that no work is lost to a slip."""

    def check(text: str) -> Path:
        path = Path(text)
        if path.suffix.lower() not in suffixes:
            raise argparse.ArgumentTypeError(f"{text!r} must end in {' or '.join(suffixes)}")
        if not path.parent.is_dir():
            raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
        if suffixes is _PICTURES and not importlib.util.find_spec("matplotlib"):
            raise argparse.ArgumentTypeError("plots need matplotlib; install bernphase with the extra 'plot'")
        return path

    return check


def require_safe_outputs(options: argparse.Namespace) -> None:
    """Check, before any work, that every file can be written, and that none is the input or another of them."""
    paths = []
    output = getattr(options, "output", None)
    if output and options.beside:
        paths += options.beside(options)
    elif output:
        paths.append(output)
    if getattr(options, "plot", None):
        paths.append(options.plot)
    read = {}
    for target in (getattr(options, name, None) for name in ("target", "arrivals", "file")):
        with contextlib.suppress(OSError, ValueError):  # a target need not be a file
            if target == "-":
                read[target] = os.fstat(sys.stdin.fileno())
            else:
                read[target] = os.stat(target or "")

    for k, path in enumerate(paths):
        if path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder; give the name of a file")

        folder = path.resolve().parent
        if not folder.is_dir():
            raise ValueError(f"cannot write {path}: there is no such folder")
        if not os.access(folder, os.W_OK):
            raise ValueError(f"cannot write {path}: its folder is read-only")

        for target, status in read.items():
            if path.exists() and os.path.samestat(path.stat(), status):
                raise ValueError(f"writing {path} would overwrite the input {target!r}; choose another name")

        if path.resolve() in [other.resolve() for other in paths[:k]]:
            raise ValueError(f"two outputs would go to {path}; choose another name")


def save_output(options: argparse.Namespace, result: Callable[[], Any]) -> None:
    if options.output:
        bp.save(result(), options.output)


def save_plot(options: argparse.Namespace, *panels: Callable[[Any], Any]) -> None:
    """Draw the panels, three to a row, if a plot was asked for. Each panel is a function of the axes."""
    if not options.plot:
        return

    from matplotlib.figure import Figure

    from bernphase.atomic import replacing

    rows = math.ceil(len(panels) / 3)
    columns = min(len(panels), 3)
    figure = Figure(figsize=(2 + _PANEL_WIDTH * columns, _PANEL_HEIGHT * rows), layout="constrained")
    for panel, ax in zip(panels, figure.subplots(rows, columns, squeeze=False).flat, strict=True):
        panel(ax)
        if options.source and ax.get_xlabel() == "x":
            ax.set_xlabel(one_line(str(options.source["column"])), parse_math=False)

    file = getattr(options, "file", None) or (options.source and options.target)
    if file:
        figure.suptitle(os.path.basename(file), parse_math=False)

    with replacing(options.plot) as stream:
        figure.savefig(stream, format=options.plot.suffix[1:].lower(), dpi=120)


def save_comparison(options: argparse.Namespace, chain: Any, target: Any) -> None:
    """The cdf, density and tail of a distribution, beside its target if there is one."""
    kinds = ["cdf", "pdf", "tail"]
    if isinstance(chain, bp.ADPH):
        kinds = ["pdf"]

    save_plot(
        options,
        *(
            lambda ax, k=kind: bp.plot.approximation(chain, target, k, log_x=options.log_x, ax=ax)
            for kind in kinds
        ),
    )


def add_scaling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkpoint", type=Path, metavar="FOLDER", help="keep finished blocks here, and resume from them"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    where.add_argument("--workers", type=int, metavar="N", help="run on a local Dask cluster of N processes")


@contextlib.contextmanager
def dask_client(options: argparse.Namespace) -> Iterator[Any]:
    if options.scheduler is None and options.workers is None:
        yield None
        return
    if not importlib.util.find_spec("distributed"):
        raise RuntimeError("--scheduler and --workers need Dask; install bernphase with the extra 'dask'")

    from distributed import Client, LocalCluster

    from bernphase.inputs.arguments import whole_number

    with contextlib.ExitStack() as stack:
        address = options.scheduler
        if address is None:
            count = whole_number(options.workers, "--workers", 1, 1024)
            alone = {"BERNPHASE_NUM_THREADS": "1"}
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
            cluster = LocalCluster(n_workers=count, env=alone, scheduler_kwargs={"dashboard": False}, **local)
            address = stack.enter_context(cluster)
        yield stack.enter_context(Client(address, timeout=10))
