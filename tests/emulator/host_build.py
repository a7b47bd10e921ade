"""Builds a .cu file's text into a host library, through shim.h."""

import atexit
import ctypes
import functools
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

SHIM = Path(__file__).with_name("shim.h")
SANITIZERS = ("-O1", "-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")


def signatures(source):
    """Each kernel's parameter types, such as ["const double*", "whole"]."""
    kernels = re.findall(r'extern "C" __global__ void (\w+)\(([^)]*)\)', source)
    return {
        name: [" ".join(part.split()[:-1]) for part in parameters.split(",")] for name, parameters in kernels
    }


@functools.cache
def _folder():
    folder = tempfile.mkdtemp(prefix="bernphase-shim-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@functools.cache
def build(source, sanitize):
    entries = []
    for name, kinds in signatures(source).items():
        values = ", ".join(f"*({kind}*)a[{k}]" for k, kind in enumerate(kinds))
        entries.append(f'extern "C" void enter_{name}(void** a) {{ {name}({values}); }}')
    library = Path(tempfile.mkdtemp(dir=_folder())) / "kernels.so"
    flags = SANITIZERS if sanitize else ("-O2", "-march=native")
    # Fortified jumps refuse to change stacks, and hardware shadow stacks would too.
    command = ["g++", "-std=c++17", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-fcf-protection=none", *flags]
    text = "\n".join([source, *entries])
    subprocess.run(
        [*command, "-include", SHIM, "-x", "c++", "-", "-o", library], input=text, text=True, check=True
    )
    return ctypes.CDLL(str(library))
