"""The emulator itself: CuPy on it agrees with NumPy, and faults that a GPU would have show."""

import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose

OPERATIONS = {
    "scan": lambda xp, values: xp.cumsum(values, axis=1),
    "flat scan": lambda xp, values: xp.cumsum(values),
    "sum": lambda xp, values: values.sum(axis=0),
    "max": lambda xp, values: values.max(axis=1),
    "argmin": lambda xp, values: values.argmin(axis=1),
    "flat argmax": lambda xp, values: values.argmax(),
    "sort": lambda xp, values: xp.sort(values),
    "argsort": lambda xp, values: xp.argsort(values),
    "mask": lambda xp, values: values[values > 0],
    "rfft": lambda xp, values: xp.fft.rfft(values),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_cupy_agrees_with_numpy(emulator, cupy, name):
    for shape in ((7, 33), (3, 2100)):
        values, operation = np.random.default_rng(0).normal(size=shape), OPERATIONS[name]
        found = operation(cupy, cupy.asarray(values)).get()
        assert_allclose(found, operation(np, values), atol=1e-9)


def test_a_missing_wait_shows(emulator, cupy):
    import cupyx

    out = cupyx.zeros_pinned(4)
    with cupy.cuda.Stream(non_blocking=True) as stream:
        cupy.ones(4).get(out=out, blocking=False)
    assert out.sum() == 0
    stream.synchronize()
    assert out.sum() == 4


@pytest.mark.parametrize(
    "touch",
    [
        "ctypes.string_at(there.data.ptr, 8)",
        "ElementwiseKernel('raw T a', 'T b', 'b = a[0]')(view, cupy.ones(1)).get()",
    ],
)
def test_a_touch_of_foreign_memory_crashes(emulator, fresh_process, touch):
    if not emulator.install().emulator_protects_memory():
        pytest.skip("this processor has no memory protection keys")
    done = fresh_process(f"""
    import ctypes, cupy
    from cupy import ElementwiseKernel
    with cupy.cuda.Device(1):
        there = cupy.ones(4)
    disguised = cupy.cuda.UnownedMemory(there.data.ptr, 32, there, device_id=0)
    view = cupy.ndarray(4, memptr=cupy.cuda.MemoryPointer(disguised, 0))
    {touch}
    """)
    assert done.returncode == -signal.SIGSEGV
