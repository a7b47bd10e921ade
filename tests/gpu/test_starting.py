"""Choosing a CUDA and a device, and what is said when CuPy cannot be imported, compile or start."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bernphase as bp
from bernphase.cli.main import main
from bernphase.sweeps.execution import _place_on_its_host
from bernphase_kernels import devices
from emulator.fake_cupy import FakeCupy


def without_driver():
    def fail():
        raise RuntimeError("cudaErrorInsufficientDriver")

    library = FakeCupy()
    library.cuda.runtime.getDeviceCount = fail
    return library


@pytest.mark.parametrize(
    ("library", "remedy"), [(None, "cuda12 or cuda13"), (without_driver(), "nvidia-smi")]
)
def test_with_no_gpu_there_is_no_fallback(library, remedy, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", library)
    with pytest.raises(RuntimeError, match=f"CuPy.*{remedy}"):
        bp.BPH.from_cdf("W1", 5, backend="cupy")
    assert main(["order", "W1", "--backend", "cupy"]) == 2
    assert main(["info", "--json"]) == 0
    assert remedy in json.loads(capsys.readouterr().out)["gpu"]


def test_info_names_the_device(stand_in, capsys):
    main(["info"])
    assert "Host shim (sm_80, 4 GiB)" in capsys.readouterr().out


def one_line_error(match):
    with pytest.raises(RuntimeError, match=match) as caught:
        bp.be_sum([1, 2], 1.0, backend="cupy")
    assert "\n" not in str(caught.value)


def test_an_import_that_breaks(tmp_path, monkeypatch):
    (tmp_path / "cupy.py").write_text("raise TypeError('C function has wrong signature\\nand more')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    one_line_error(r"cannot be imported \(C function has wrong signature\); .* in a new environment")


@pytest.mark.parametrize(
    ("major", "remedy"), [(7, "CUDA 13 has dropped this card"), (8, "no other CUDA packages")]
)
def test_a_compiler_that_refuses(major, remedy, monkeypatch):
    def refuse(source):
        raise Exception("\nnvrtc: error: invalid value for --gpu-architecture\nmore of the log")

    library = FakeCupy(edit=refuse)
    library.cuda.runtime.getDeviceProperties(0)["major"] = major
    monkeypatch.setitem(sys.modules, "cupy", library)
    one_line_error(rf"\(nvrtc: error: invalid value for --gpu-architecture\); .*{remedy}")


def test_a_forked_process(monkeypatch):
    library = FakeCupy()
    monkeypatch.setitem(sys.modules, "cupy", library)
    monkeypatch.setitem(devices._STARTED_IN, library, os.getpid() + 1)
    one_line_error("forked after CUDA had started.*spawn")


@pytest.mark.parametrize(
    ("driver", "cards", "said"),
    [
        ("13.0", "8.0", "13"),
        ("13.1", "12.0 7.5", "13"),
        ("13.0", "7.0", "12"),
        ("13.0", "9.0 6.1", "12"),
        ("12.4", "9.0", "12"),
        ("11.8", "8.0", "update it"),
        ("12.2", "3.7", "under 5.0"),
        ("12.2", "[N/A]", "does not tell"),
    ],
)
def test_the_choice_of_a_cuda(driver, cards, said, tmp_path):
    script = tmp_path / "nvidia-smi"
    script.write_text(
        f"#!/bin/sh\nif [ $# = 0 ]; then echo '| NVIDIA-SMI 580.65  Driver Version: 580.65  CUDA Version: {driver} |'\n"
        f"else echo '{cards}' | tr ' ' '\\n'; fi\n"
    )
    script.chmod(0o755)
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", Path(__file__).parents[2] / ".ci" / "choose-cuda"]
    done = subprocess.run(command, env=os.environ | path, capture_output=True, text=True)

    if said.isdigit():
        assert done.stdout == f"{said}\n"
    else:
        assert done.returncode == 2
        assert said in done.stderr


def test_workers_count_within_their_own_host():
    workers = ["tcp://10.0.0.2:40", "tcp://10.0.0.1:41", "tcp://10.0.0.2:39", "tcp://10.0.0.2:45"]
    assert [_place_on_its_host(address, workers) for address in workers] == [1, 0, 0, 2]


@pytest.mark.slow
def test_workers_take_the_devices_in_turn(stand_in, monkeypatch):
    import distributed

    taken = set()

    def device(number):
        taken.add((distributed.get_worker().address, number))
        return contextlib.nullcontext()

    monkeypatch.setattr(stand_in.cuda, "Device", device)
    monkeypatch.setattr(stand_in.cuda.runtime, "getDeviceCount", lambda: 2)
    settings = {"processes": False, "n_workers": 3, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(**settings) as client:
        bp.sweep("W1", range(2, 20), 1, metrics="cdf_max", backend="cupy", client=client)
        assert [number for _, number in sorted(taken)] == [0, 1, 0]
