"""The host's side of the emulated machine: the variables of driver/memory.cpp."""

import ctypes
from contextlib import contextmanager

from . import install


def pinned_bytes():
    return ctypes.c_longlong.in_dll(install(), "emulator_pinned_bytes").value


def pinned_capacity(size):
    """Refuse pinned memory beyond this many bytes in all, for a while."""
    return _changed(ctypes.c_longlong.in_dll(install(), "emulator_pinned_capacity"), size)


def idle_device():
    """Skip every kernel and copy for a while. The results mean nothing."""
    return _changed(ctypes.c_bool.in_dll(install(), "emulator_idle"), True)


@contextmanager
def _changed(variable, value):
    before, variable.value = variable.value, value
    try:
        yield
    finally:
        variable.value = before
