"""Write a distribution's (alpha, T) for MATLAB, R, Matrix Market or PRISM, or save it as JSON.

bernphase export "lognormal(mean=2, sd=3)" --output service.mat
"""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import bernphase as bp
from bernphase.cli.chains import sampled_chain
from bernphase.cli.options import about_target, add_target, read_target
from bernphase.cli.output import print_json, say
from bernphase.cli.results import add_files, add_output, save_comparison
from bernphase.inputs.notices import warn
from bernphase.inputs.progress import progress_bar
from bernphase.io.format_list import names_for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    add_output(parser, Path, ".mat, .R, .mtx, .sm or .json", required=True)
    parser.add_argument(
        "--format", choices=names_for("export"), help="the format, if the file's suffix does not say"
    )
    parser.add_argument(
        "--n",
        "-n",
        type=float,
        help="the order of a BPH (by default the least for a bound, and else the chain is fitted)",
    )
    parser.add_argument(
        "--rate", type=float, help="the rate of the first phase (default 1 for a bound, else chosen for you)"
    )
    parser.add_argument("--eps", type=float, default=0.0, help="the shift of a bound")
    parser.add_argument("--side", choices=("upper", "lower"), help="the side of a bound")
    add_files(parser, log_x=True)


def files_beside(options: argparse.Namespace) -> list[Path]:
    """The files that --output stands for. It must name a format."""
    path = options.output
    if path.is_dir() or (path.suffix.lower() == ".json" and not options.format):
        return [path]
    from bernphase.io.export import files_of

    return files_of(path, options.format)


def run(options: argparse.Namespace) -> None:
    target = read_target(options)
    chain = _distribution(target, options)
    files = [options.output]
    if options.output.suffix.lower() == ".json" and not options.format:
        bp.save(chain, options.output)
    else:
        files = bp.export(chain, options.output, options.format, f"from {options.target}")

    claim = getattr(chain, "claim", None)
    if options.json:
        written = {"files": list(map(str, files)), "claim": claim and dataclasses.asdict(claim)}
        print_json(about_target(options) | {"n": chain.order, "mean": chain.mean()} | written)
    else:
        claimed = f" ({claim})" if claim else ""
        say(f"Wrote {chain!r}{claimed} to {' and '.join(map(str, files))}")

    save_comparison(options, chain, target)


def _distribution(target: Any, options: argparse.Namespace) -> Any:
    """The chain to write: sampled at a given order, the least bound, the target itself if it is one, or a fit."""
    is_bound = bool(options.side or options.eps)
    if options.rate is None:
        rate = 1.0
    else:
        rate = options.rate
    if options.n is not None and is_bound:
        return _shifted(target, rate, options)
    if options.n is not None:
        return sampled_chain(target, options, "without --n and --rate the chain is fitted, and keeps both")
    if is_bound:
        found = bp.minimal_order(target, options.eps, options.side, rate, backend=options.backend)
        if found.distribution is None:
            raise ValueError(found.reason)
        return found.distribution
    if hasattr(target, "alpha"):
        return target
    if options.rate is not None:
        raise ValueError("--rate goes with --n, or with --eps and --side; leave it out for a fitted chain")

    with progress_bar("Fitting order {done}") as report:
        return bp.fit(target, backend=options.backend, progress=report).distribution


def _shifted(target: Any, rate: float, options: argparse.Namespace) -> Any:
    """The shifted chain of the order given, which need not be a bound."""
    from bernphase.distributions.continuous import with_claim

    chain = bp.BPH.from_cdf(target, options.n, rate, options.eps, options.side, backend=options.backend)
    verdict = bp.check_bound(chain, target, options.side, backend=options.backend)
    if not verdict:
        warn(
            f"at this order it is no {options.side} bound: {verdict.reason}; leave out --n for the least that is"
        )
        return chain
    return with_claim(chain, bp.Claim(options.side), verdict.proved)
