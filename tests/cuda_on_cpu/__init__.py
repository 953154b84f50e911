"""Run the real CuPy with no GPU, on an emulation of the CUDA calls that it makes.

There are two devices. Their memory crashes the host or the other device on a touch, and their
streams work as late as CUDA allows, which brings races out. g++ builds each kernel for the host.
This shows nothing of speed, of NVIDIA's generated code, or of cuFFT's true work areas.
"""

import ctypes
import functools
import importlib.util
import os
import platform
import shutil
from collections import Counter
from contextlib import contextmanager

compilations = []  # the source and options of each module that CuPy has compiled in this process
_sources = {}  # the same, by the path of the host's build


class _Settings(ctypes.Structure):
    _fields_ = (
        ("capacity", ctypes.c_longlong),
        *((name, ctypes.c_bool) for name in ("eager", "flush", "dry")),
    )


def problem():
    """Say why the emulator cannot run here, or return None."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return "the CUDA emulator needs x86-64 Linux"
    if not (shutil.which("g++") and shutil.which("nm")):
        return "the CUDA emulator needs g++ and nm"
    if not importlib.util.find_spec("cupy"):
        return "CuPy is not installed"
    from .build import cuda_headers

    return None if cuda_headers() else "the CUDA emulator needs the headers of CUDA 13's wheels"


@functools.cache
def install():
    """Load the emulated driver. Call this before CuPy first uses a device."""
    from . import build, redirect

    # A real GPU's cache of kernels must never get the host's.
    os.environ["CUPY_CACHE_IN_MEMORY"] = "1"
    driver = ctypes.CDLL(build.driver(), ctypes.RTLD_GLOBAL)
    driver.emulator_close_ledger.restype = ctypes.c_char_p
    driver.emulator_protects_memory.restype = ctypes.c_bool
    redirect.redirect(driver)

    from cupy.cuda import compiler

    nvrtc = compiler._compile_using_nvrtc_no_warning

    def compile_for_host(source, options=(), *others):
        compilations.append((source, options))
        # NVRTC must accept what the project wrote or fused. CuPy vouches for its own kernels.
        if not all(name.startswith("cupy_") for name in build.kernel_names(source)):
            build.once(source, options, lambda: nvrtc(source, options, *others))
        path = bytes(build.module(source, options))
        _sources[path] = source, options
        return path + b"\0", None

    compiler._compile_using_nvrtc_no_warning = compile_for_host
    return driver


@contextmanager
def settings(**changes):
    """Change the fields of `Settings` in driver/machine.hpp for a while."""
    current = _Settings.in_dll(install(), "emulator_settings")
    before = {name: getattr(current, name) for name in changes}
    try:
        for name, value in changes.items():
            setattr(current, name, value)
        yield
    finally:
        for name, value in before.items():
            setattr(current, name, value)


@contextmanager
def ledger():
    """Yield a counter that afterwards holds the launches, waits, bytes and errors of the block."""
    counts, close = Counter(), install().emulator_close_ledger
    close()
    try:
        yield counts
    finally:
        for line in close().decode().splitlines():
            name, count = line.split()
            counts[name] = int(count)


def operations():
    """Return a context with a list, which afterwards holds a `counts.Launch` for each launch."""
    from .counts import counting

    return counting(install(), _sources)


def named(counts, kind):
    """Return the entries such as "stream:…" of a ledger, without the prefix."""
    prefix = f"{kind}:"
    return {name.removeprefix(prefix): n for name, n in counts.items() if name.startswith(prefix)}
