import shutil
import sys

import pytest
from hypothesis import settings

from bernphase_kernels.backends import PACKAGES
from bernphase_kernels.devices import require_gpu
from emulator import fake_cupy

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def stand_in(monkeypatch):
    """A strict stand-in for CuPy, which runs the real .cu text on the host."""
    if not shutil.which("g++"):
        pytest.skip("running the CUDA kernels on the host needs g++")
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy.usual())
    return fake_cupy.usual()


@pytest.fixture(params=["stand-in", pytest.param("device", marks=pytest.mark.gpu)])
def cupy(request):
    if request.param == "stand-in":
        return request.getfixturevalue("stand_in")
    return real_cupy()


def real_cupy():
    try:
        return require_gpu()
    except RuntimeError as error:
        pytest.skip(str(error))


@pytest.fixture(params=[*PACKAGES, pytest.param("device", marks=pytest.mark.gpu)])
def backend(request):
    """Every back end that the chooser lists, so that a new one joins the tests by being listed there."""
    if request.param == "cupy":
        request.getfixturevalue("stand_in")
    return "cupy" if request.param == "device" and real_cupy() else request.param
