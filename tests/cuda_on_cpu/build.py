"""Compile the emulated driver and each kernel for the host. Results are kept by their content."""

import fcntl
import functools
import hashlib
import importlib.util
import re
import subprocess
from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = HERE.parents[1] / "build" / "cuda_on_cpu"
INCLUDE = HERE / "include"
KERNEL_FLAGS = [
    *("-std=c++17", "-fPIC", "-mfma", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off"),
    *("-fvisibility=hidden", "-fno-gnu-unique", "-fpermissive", "-w", f"-I{INCLUDE}"),
]


def package(name):
    return Path(next(iter(importlib.util.find_spec(name).submodule_search_locations)))


def cuda_headers():
    """Return the folder into which NVIDIA's wheels put CUDA's headers, or None."""
    if not importlib.util.find_spec("nvidia"):
        return None
    found = package("nvidia").glob("cu*/include/crt/host_defines.h")
    return next((path.parents[1] for path in found), None)


@functools.cache
def _fingerprint():
    sources = sorted(
        path for folder in ("driver", "include") for path in (HERE / folder).rglob("*.*")
    )
    versions = package("cupy") / "_version.py", cuda_headers() / "cuda_runtime_api.h"
    return hashlib.sha256(b"".join(path.read_bytes() for path in (*sources, *versions))).hexdigest()


def _key(*parts):
    return hashlib.sha256(repr((_fingerprint(), parts)).encode()).hexdigest()[:24]


def once(source, options, check):
    """Run a check, unless this source has passed it before."""
    stamp = CACHE / f"{_key(source, options)}.passed"
    if not stamp.exists():
        check()
        stamp.touch()


def compiled(source, flags, suffix=""):
    """Return the file that g++ makes of `source`. Processes that want the same one take turns."""
    key = _key(source, flags)
    target = CACHE / (key + suffix)
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f"{key}.cpp", "a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not target.exists():
            Path(file.name).write_text(source)
            draft = target.with_suffix(".draft")
            command = ["g++", *flags, file.name, "-o", draft]
            done = subprocess.run(command, text=True, capture_output=True, check=False)
            if done.returncode:
                raise RuntimeError(f"g++ cannot build {file.name}:\n{done.stderr[:4000]}")
            draft.replace(target)
    return target


def driver():
    """Build the library that stands in for NVIDIA's driver, under the driver's own name."""
    source = "".join(f'#include "{path}"\n' for path in sorted(HERE.glob("driver/*.cpp")))
    flags = ["-std=c++17", "-O2", "-fcx-limited-range", "-fPIC", "-shared", "-Wl,-Bsymbolic"]
    flags += [f"-I{cuda_headers()}", f"-I{INCLUDE}", "-Wl,-soname,libcuda.so.1"]
    wrapped = "cufftExecR2C", "cufftExecD2Z", "cublasGemmEx"  # by driver/formulas.cpp
    flags += [f"-D{name}=uncounted_{name}" for name in wrapped]
    return compiled(source, flags, ".so")


def kernel_names(source):
    return re.findall(r"__global__\s+void\s+(\w+)", source)


def module(source, options, counting_flags=()):
    """Build CUDA source as a shared library that describes each of its kernels.

    With the flags of counts.py, stop at its assembly.
    """
    flags = [*KERNEL_FLAGS, f"-I{package('cupy') / '_core' / 'include'}"]
    prelude = '#include "device_code.hpp"\n'
    if "#include <cupy/" in source:  # CuPy's many small kernels: building them takes the longest
        prelude += "#include <cupy/complex.cuh>\n#include <cupy/carray.cuh>\n"
    if counting_flags:
        prelude += '#include "counted.hpp"\n'
    flags += ["-O1", *counting_flags]
    precompiled = compiled(prelude, [*flags, "-x", "c++-header"], ".hpp.gch")
    flags += ["-shared", "-include", str(precompiled.with_suffix(""))]
    flags += [option for option in options if option.startswith("-D")]
    source = re.sub(
        r"extern\s+__shared__\s+(.+?)\s*(\w+)\[\];", r"\1* \2 = (\1*)dynamic_shared_memory;", source
    )
    exports = "".join(f"\nEXPORT({name})" for name in kernel_names(source))
    if counting_flags:
        return compiled(source + exports, [*flags, "-S"], ".s")
    return compiled(source + exports, flags, ".so")
