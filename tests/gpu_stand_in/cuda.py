"""Streams, kernels, cuFFT and the sparse solver of the stand-in."""

import ctypes
import itertools
import struct
import threading

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.linalg

from . import compiler
from .arrays import current, current_device, ndarray, state, unwrap, wrap

_emulating = threading.Lock()  # the emulator's state is global


class Stream:
    _numbers = itertools.count()

    def __init__(self, null=False, non_blocking=False):
        self.ptr, self.pending = next(self._numbers), []

    def __enter__(self):
        current.streams = [*getattr(current, "streams", []), self]
        return self

    def __exit__(self, *_):
        current.streams.pop()

    def record(self, event=None):
        return object()

    def wait_event(self, event):
        assert event is not None

    def synchronize(self):
        state.ledger.synchronisations += 1
        while self.pending:
            self.pending.pop()()


_NULL_STREAM = Stream(null=True)


def get_current_stream():
    return (getattr(current, "streams", None) or [_NULL_STREAM])[-1]


class RawModule:
    def __init__(self, code=None, *, options=()):
        self.code, self.options = code, options
        self.library = ctypes.CDLL(str(compiler.build(code, options)))

    def get_function(self, name):
        describe = self.library[f"signature_{name}"]
        describe.restype = ctypes.c_char_p
        expected = describe().decode().split()

        def launch(grid, block, arguments):
            given = [_type_name(argument) for argument in arguments]
            if given != expected:
                raise TypeError(f"{name} takes {expected}, not {given}")
            assert f"-DTHREADS={block[0]}" in self.options
            assert 0 < grid[0] < 2**31
            values = unwrap(arguments)
            state.ledger.launches.append((name, current_device(), get_current_stream()))
            if state.ledger.recordings is not None:
                state.ledger.recordings.append((self, name, _record(grid[0], values)))
            words = np.array([a.ctypes.data if isinstance(a, np.ndarray) else a for a in values])
            with _emulating:
                self.library[f"launch_{name}"](ctypes.c_longlong(grid[0]), words.ctypes)

        return launch


def _type_name(argument):
    if isinstance(argument, ndarray):
        return f"{argument.dtype}*" if argument.flags.c_contiguous else "strided"
    return {int: "int64", float: "float64"}.get(type(argument), type(argument).__name__)


def _record(blocks, values):
    parts = [struct.pack("qq", blocks, len(values))]
    for value in values:
        is_array = isinstance(value, np.ndarray)
        parts += (
            [struct.pack("q", value.nbytes), value.tobytes()]
            if is_array
            else [struct.pack("qq", -1, value)]
        )
    return b"".join(parts)


class Plan1d:
    def __init__(self, nx, fft_type, batch):
        assert nx * batch < 2**31
        self.shape, self.dtype = (batch, nx), {0x2A: np.float32, 0x6A: np.float64}[fft_type]
        self.work_area = wrap(np.empty((batch, 2 * nx), self.dtype))

    def fft(self, a, out, direction):
        a, out = unwrap((a, out))
        assert (a.shape, a.dtype, a.flags.c_contiguous) == (self.shape, self.dtype, True)
        np.copyto(out, scipy.fft.rfft(a), casting="no")


def csr_matrix(arg1, shape=None):
    data, indices, pointers = unwrap(arg1)
    assert indices.dtype == pointers.dtype == np.int32
    return scipy.sparse.csr_matrix((data, indices, pointers), shape=shape)


def spsolve(A, b):  # noqa: N803
    return wrap(scipy.sparse.linalg.spsolve(A, unwrap(b)))
