"""Compiles every CUDA kernel as the installed CuPy would, with no device: python -m asv_benchmarks.gpu_compile

It reports CuPy's CUDA and the NVRTC that it has loaded, and fails if they differ.
"""

import sys
from importlib import resources

from bernphase_kernels.devices import first_line, import_cupy

# For each CUDA: its oldest card, and the A100.
ARCHITECTURES = {12: ("50", "80"), 13: ("75", "80")}


def compile_all():
    cupy = import_cupy()
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import compiler, nvrtc

    cuda = cupy.cuda.driver.get_build_version() // 1000
    major, minor = nvrtc.getVersion()
    print(f"CuPy {cupy.__version__} is built for CUDA {cuda}, and has loaded NVRTC {major}.{minor}")
    if major != cuda:
        raise RuntimeError(
            "they differ; install bernphase[cuda12] or [cuda13] in an environment with no other NVRTC"
        )

    sources = [
        path for path in resources.files("bernphase_kernels.cuda").iterdir() if path.name.endswith(".cu")
    ]
    for architecture in ARCHITECTURES[cuda]:
        options = (*assemble_cupy_compiler_options(("-std=c++17",)), f"-arch=sm_{architecture}")
        for path in sources:
            # CuPy's public ways to compile all ask a device for its kind.
            compiler._NVRTCProgram(path.read_text(encoding="ascii"), path.name, method="cubin").compile(
                options
            )
        print(f"All {len(sources)} files compile for sm_{architecture}")


if __name__ == "__main__":
    try:
        compile_all()
    except Exception as error:
        sys.exit(first_line(error))
