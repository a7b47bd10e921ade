"""Show versions, back ends, limits and the named distributions."""

import argparse
import platform
from importlib import metadata

from bernphase.cli.output import print_json, say
from bernphase.version import __version__


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none of its own."""


def run(options: argparse.Namespace) -> None:
    from llvmlite.binding import get_host_cpu_name

    from bernphase.inputs.arguments import MAX_ORDER
    from bernphase.targets.catalogue import FAMILIES, usage
    from bernphase_kernels.backends import PACKAGES
    from bernphase_kernels.devices import describe_gpu
    from bernphase_kernels.threads import thread_count

    facts = {
        "bernphase": __version__,
        "python": platform.python_version(),
        **{package: metadata.version(package) for package in ("numpy", "scipy", "numba", "xarray")},
        "processor": get_host_cpu_name(),
        "threads": thread_count(),
        "backends": list(PACKAGES),
        "gpu": describe_gpu(),
        "max_order": MAX_ORDER,
        "targets": [usage(name) for name in FAMILIES],
    }
    if options.json:
        print_json(facts)
        return

    for name, fact in facts.items():
        for k, item in enumerate(fact if isinstance(fact, list) else [fact]):
            say(f"{'' if k else name:<11}{item}")
