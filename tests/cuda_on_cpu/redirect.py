"""Send CuPy's calls of the CUDA runtime, Thrust and CUB to the emulated driver.

The loader binds CuPy's other calls to the driver by name, but these three are linked into CuPy's
own modules. So each emulated function's first instruction there becomes a jump, in this process's
memory only.
"""

import ctypes
import mmap
import re
import struct
import subprocess

from .build import package


def redirect(driver):
    for top, folder, module in (
        ("cupy_backends", "cuda/api", "runtime"),
        ("cupy", "cuda", "thrust"),
        ("cupy", "cuda", "cub"),
    ):
        (path,) = (package(top) / folder).glob(f"{module}.*.so")
        listing = subprocess.check_output(["nm", "--defined-only", path], text=True)
        pattern = r"^(\w+) [tT] ((?:cuda[A-Z]|_Z\d+thrust_|_Z\d+cub_|PyInit_)\w+)$"
        offsets = {name: int(at, 16) for at, name in re.findall(pattern, listing, re.MULTILINE)}
        if "cudaMalloc" not in offsets:
            raise RuntimeError(f"{path} does not name the CUDA runtime's functions")
        start = f"PyInit_{module}"
        base = _address(ctypes.CDLL(path)[start]) - offsets.pop(start)
        for name, offset in offsets.items():
            if hasattr(driver, name):
                _write_jump(base + offset, _address(driver[name]))


def _address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def _write_jump(start, destination):
    code = b"\x48\xb8" + struct.pack("<Q", destination) + b"\xff\xe0"  # mov rax, …; jmp rax
    page = start - start % mmap.PAGESIZE

    def protect(access):
        size = ctypes.c_size_t(start + len(code) - page)
        if ctypes.CDLL(None).mprotect(ctypes.c_void_p(page), size, access):
            raise OSError("this system does not let a process change its own code")

    protect(mmap.PROT_READ | mmap.PROT_WRITE)
    ctypes.memmove(start, code, len(code))
    protect(mmap.PROT_READ | mmap.PROT_EXEC)
