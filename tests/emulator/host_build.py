"""Builds a .cu file's text into a host library: through shim.h, with runtime.cpp to run its threads.

A build is "plain"; "sanitized", for addresses and undefined behaviour; or "watched", by races.cpp.
"""

import atexit
import ctypes
import functools
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
SANITIZERS = ("-O1", "-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
WATCHING = ("-O1", "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0")
KERNEL_FLAGS = {"plain": ("-O2", "-march=native"), "sanitized": SANITIZERS, "watched": WATCHING}

# Fortified jumps refuse to change stacks, and hardware shadow stacks would too.
COMPILER = ("g++", "-std=c++17", "-fPIC", "-fvisibility=hidden", "-U_FORTIFY_SOURCE", "-fcf-protection=none")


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
    return Path(folder)


@functools.cache
def _support(name, flags):
    built = Path(tempfile.mkdtemp(dir=_folder())) / f"{name}.o"
    subprocess.run([*COMPILER, *flags, "-c", HERE / f"{name}.cpp", "-o", built], check=True)
    return built


def _entry(name, kinds, is_watched):
    """A function that fetches the kernel's arguments, and calls it."""
    fetches = " ".join(f"{kind} a{k} = *({kind}*)a[{k}];" for k, kind in enumerate(kinds))
    call = f"{name}({', '.join(f'a{k}' for k in range(len(kinds)))});"
    if is_watched:
        flag = "shim_in_kernel[threadIdx.x]"
        fence = 'asm volatile("" ::: "memory");'
        fetches = f"{flag} = false; {fence} {fetches} {fence} {flag} = true; {fence}"
    return f'extern "C" __attribute__((visibility("default"))) void enter_{name}(void** a) {{ {fetches} {call} }}'


@functools.cache
def build(source, kind):
    entries = [_entry(name, kinds, kind == "watched") for name, kinds in signatures(source).items()]
    folder = Path(tempfile.mkdtemp(dir=_folder()))
    command = [*COMPILER, *KERNEL_FLAGS[kind], "-include", HERE / "shim.h", "-c", "-x", "c++", "-"]
    subprocess.run(
        [*command, "-o", folder / "kernels.o"], input="\n".join([source, *entries]), text=True, check=True
    )

    flags = SANITIZERS if kind == "sanitized" else ("-O2",)
    objects = [folder / "kernels.o", _support("runtime", flags)]
    if kind == "watched":
        objects.append(_support("races", flags))
    subprocess.run([*COMPILER, *flags, "-shared", *objects, "-o", folder / "kernels.so"], check=True)

    library = ctypes.CDLL(str(folder / "kernels.so"))
    library.shim_launch.restype = ctypes.c_char_p
    return library
