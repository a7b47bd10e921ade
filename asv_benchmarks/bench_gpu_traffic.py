"""Launches, syncs, bytes and busy threads of the CuPy back end, as the stand-in counts them."""

import shutil

from . import gpu_traffic


class GpuTraffic:
    params = (list(gpu_traffic.CALLS), ["launches", "syncs", "bytes", "threads"])
    param_names = ("call", "count")
    timeout = 600

    def setup_cache(self):
        if not shutil.which("g++"):
            raise NotImplementedError("the stand-in needs g++")
        return {name: gpu_traffic.traffic(build) for name, build in gpu_traffic.CALLS.items()}

    def track_traffic(self, found, call, count):
        return found[call][count]
