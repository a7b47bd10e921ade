"""The .cu files compile unchanged for real devices."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from bernphase_kernels import cuda
from emulator.host_build import signatures

SOURCES = sorted(Path(cuda.__file__).parent.glob("*.cu"))
by_source = pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)


def nvrtc_log(path, architecture):
    nvrtc = pytest.importorskip("cuda.bindings.nvrtc", reason="NVRTC is not available for this system")
    _, program = nvrtc.nvrtcCreateProgram(path.read_bytes(), path.name.encode(), 0, [], [])
    options = [b"-std=c++17", f"-arch={architecture}".encode(), b"--ptxas-options=-v"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    return log.decode()


@pytest.mark.heavy
@pytest.mark.slow
@by_source
@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
def test_nvrtc_compiles_with_no_spills(path, architecture):
    log = nvrtc_log(path, architecture)
    registers = dict(re.findall(r"entry function '(\w+)'.*?Used (\d+) registers", log, re.DOTALL))
    assert registers.keys() == signatures(path.read_text()).keys()
    assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}
    # A block may have 65,536 registers, and only the kernels with few of them take 512 threads.
    assert all(int(count) <= (128 if name == "chain_steps" else 255) for name, count in registers.items())


@pytest.mark.slow
@by_source
@pytest.mark.skipif(not shutil.which("nvcc"), reason="nvcc is not installed; NVRTC compiles the same files")
def test_plain_nvcc_compiles(path, tmp_path):
    subprocess.run(
        ["nvcc", "-std=c++17", "-arch=sm_80", "-ptx", path, "-o", tmp_path / "out.ptx"], check=True
    )
    assert set(re.findall(r"\.entry (\w+)", (tmp_path / "out.ptx").read_text())) == set(
        signatures(path.read_text())
    )
