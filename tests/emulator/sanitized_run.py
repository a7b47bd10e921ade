"""Runs every kernel under the sanitizers. Two arguments, if given, are text to replace in the sources."""

import sys

from bernphase_kernels.backends import select
from emulator.fake_cupy import FakeCupy

if __name__ == "__main__":
    sys.modules["cupy"] = FakeCupy(
        kind="sanitized", edit=lambda source: source.replace(*sys.argv[1:] or ("", ""))
    )
    select("cupy")
    print(f"{sys.modules['cupy'].launches} launches were clean")
