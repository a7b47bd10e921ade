"""Compile every kernel into the cache, as for a container image or a cluster's workers.

bernphase compile
"""

import argparse
import time

from bernphase.cli.output import print_json, say
from bernphase.inputs.progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none of its own."""


def run(options: argparse.Namespace) -> None:
    from bernphase_kernels.backends import numba_compilers

    start = time.perf_counter()
    compilers = numba_compilers()
    kernels = []
    with progress_bar("Compiling") as report:
        for compiler in compilers:
            kernels.append(compiler())
            report(len(kernels), len(compilers))

    folders = {kernel.stats.cache_path for kernel in kernels}
    if None in folders:
        raise RuntimeError(
            "the kernels were compiled, but cannot be cached; set NUMBA_CACHE_DIR to a writable folder"
        )

    compiled = sum(not kernel.stats.cache_hits for kernel in kernels)
    seconds = time.perf_counter() - start
    folder = min(folders)
    if options.json:
        print_json({"kernels": len(kernels), "compiled": compiled, "seconds": seconds, "cache": folder})
    else:
        say(
            f"{len(kernels)} kernels are cached in {folder}. {compiled} of them were compiled now, in {seconds:.0f} s."
        )
