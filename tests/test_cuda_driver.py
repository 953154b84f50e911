"""The CuPy driver: its traffic, its memory, its streams and its errors."""

import inspect
import re
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from reference import noisy
from ws_gpu.backends.cuda.backend import CudaBackend


def check_traffic(stand_in, monkeypatch, y, waits, **options):
    monkeypatch.setattr(CudaBackend, "batch_points", 20 * y.shape[1])
    ledger, batches = stand_in.new_ledger(), len(y) // 20
    ws.smooth(y, backend="cupy", workers=1, **options)
    assert ledger.to_host == y.nbytes + 9 * len(y)
    assert y.nbytes <= ledger.to_device < y.nbytes + 16 * len(y) + 40_000  # and the tables
    assert ledger.synchronisations == waits * batches
    assert ledger.unpinned_copies == 0


@pytest.mark.parametrize(
    ("options", "waits"),
    [({}, 3), ({"method": "reml"}, 3), ({"lam": 3}, 1), ({"method": "cv", "robust": True}, 2)],
)
def test_only_the_result_comes_back(stand_in, monkeypatch, options, waits):
    check_traffic(stand_in, monkeypatch, noisy(200, 100).astype(np.float32), waits, **options)


def test_a_stray_copy_to_the_host_is_caught(stand_in, monkeypatch):
    solve = CudaBackend.solve
    monkeypatch.setattr(CudaBackend, "solve", lambda *a: (a[2].get(), solve(*a))[1])
    with pytest.raises(AssertionError):
        check_traffic(stand_in, monkeypatch, noisy(200, 100), 3)


def test_device_arrays_stay_on_their_device_and_stream(stand_in, cupy):
    with cupy.cuda.Device(1):
        y = cupy.asarray(noisy(100, 30))
    ledger = stand_in.new_ledger()
    with cupy.cuda.Stream() as stream:
        fit = ws.smooth(y, workers=2)
    assert {fit.smoothed.device.id, fit.lam.device.id, fit.status.device.id} == {1}
    assert {launch[1:] for launch in ledger.launches} == {(1, stream)}
    assert ledger.to_host == 8  # the count of failed series
    assert cupy.cuda.Device().id == 0


def test_host_batches_use_the_current_device_and_streams_of_their_own(stand_in, cupy):
    ledger = stand_in.new_ledger()
    with cupy.cuda.Device(1):
        ws.smooth(noisy(500, 200), backend="cupy")
    assert {device for _, device, _ in ledger.launches} == {1}
    streams = {stream for *_, stream in ledger.launches}
    assert len(streams) > 1
    assert cupy.cuda.get_current_stream() not in streams


@pytest.mark.parametrize("solver", ["auto", "banded"])
def test_launches_do_not_grow_with_the_length(stand_in, solver):
    counts = []
    for n in (50, 2000):
        ledger = stand_in.new_ledger()
        ws.smooth(noisy(n, 2), lams=np.logspace(0, 5, 20), solver=solver, backend="cupy")
        counts.append(len(ledger.launches))
    assert counts[0] == counts[1]


@pytest.mark.parametrize(
    "options", [{}, {"solver": "banded"}, {"lam": 2}, {"method": "reml", "order": 4}]
)
def test_a_cube_larger_than_the_budget_streams_through(stand_in, options):
    y = noisy(256, 16 if {"solver", "method"} & set(options) else 600)
    ledger, before = stand_in.new_ledger(), stand_in.state.allocated
    fit = ws.smooth(y, backend="cupy", memory=1_000_000, **options)
    assert ledger.peak - before < 1_000_000
    assert_allclose(fit.smoothed, ws.smooth(y, **options).smoothed, atol=1e-7)


def test_running_out_of_memory_shrinks_the_batch(stand_in):
    y = noisy(128, 150)
    y[::40, 7] = np.nan
    expected = ws.smooth(y, backend="cupy")
    ledger = stand_in.leave_free(400_000)
    fit = ws.smooth(y, backend="cupy", memory="1GB", out=y)
    assert ledger.refusals > 0
    assert_array_equal(fit.smoothed, expected.smoothed)
    stand_in.leave_free(2000)
    with pytest.raises(MemoryError, match="too little free memory for one series"):
        ws.smooth(y, backend="cupy", memory="1GB")


def test_a_real_cube_gives_what_the_cpu_gives(cupy, data):
    cube = np.load(data / "cubes" / "chondro_raman.npz")["cube"]
    fit, expected = ws.smooth(cube, backend="cupy"), ws.smooth(cube)
    assert_array_equal(fit.lam, expected.lam)
    assert_allclose(fit.smoothed, expected.smoothed, rtol=2e-7)


def test_a_device_array_can_be_sent_to_the_cpu(cupy):
    fit = ws.smooth(cupy.asarray(noisy(40)), backend="numpy")
    assert_array_equal(fit.smoothed.get(), ws.smooth(noisy(40)).smoothed)


@pytest.mark.parametrize(
    ("status", "message"), [(35, "driver is missing"), (100, "no CUDA device")]
)
def test_no_driver_and_no_device(cupy, monkeypatch, status, message):
    def fail():
        raise cupy.cuda.runtime.CUDARuntimeError(status)

    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", fail)
    with pytest.raises(RuntimeError, match=message):
        ws.smooth(noisy(20), backend="cupy")


def test_no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[cuda12\]"'):
        ws.smooth(noisy(20), backend="cupy")


def test_the_stand_in_refuses_to_mix_host_and_device(stand_in, cupy):
    for mix in (np.asarray, lambda on_device: on_device + np.ones(3)):
        with pytest.raises(TypeError):
            mix(cupy.ones(3))


def test_the_stand_in_offers_only_what_cupy_has(stand_in):
    def compare(fake, real):
        try:
            accepted = str(inspect.signature(real))
        except ValueError:  # Cython puts the signature in the docstring
            accepted = real.__doc__.split("\n")[0]
        if isinstance(real, type) and "**kwargs" in accepted:  # the keywords belong to a base class
            accepted += "".join(str(inspect.signature(base.__init__)) for base in real.__mro__)
        for name, parameter in inspect.signature(fake).parameters.items():
            if parameter.default is not parameter.empty:
                assert re.search(rf"\b{name}\b", accepted), (real, name)

    own = {"values", "device"}  # the stand-in's storage
    for module, offered in stand_in.install().items():
        for name, fake in offered.items():
            real = getattr(stand_in.REAL[module], name)
            if not getattr(fake, "__module__", "").startswith("gpu_stand_in") and name != "ndarray":
                continue
            compare(fake, real)
            for member in vars(fake).keys() - own if isinstance(fake, type) else ():
                if not member.startswith("_"):
                    assert hasattr(real, member), (name, member)
                    if inspect.isfunction(getattr(fake, member)):
                        compare(getattr(fake, member), getattr(real, member))
