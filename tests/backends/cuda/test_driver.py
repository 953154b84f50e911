"""The CuPy driver: its traffic, its memory, its streams and its errors."""

import gc
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from reference import noisy
from ws_gpu.backends.cuda.backend import CudaBackend


def check_traffic(emulator, monkeypatch, y, waits, **options):
    monkeypatch.setattr(CudaBackend, "batch_points", 20 * y.shape[1])
    batches = len(y) // 20
    with emulator.ledger() as used:
        ws.smooth(y, backend="cupy", workers=1, **options)
    counts = 8 * (waits - 1) * batches  # of the series that need another route
    assert used["bytes_to_host"] == y.nbytes + 9 * len(y) + counts
    assert y.nbytes <= used["bytes_to_device"] < y.nbytes + 16 * len(y) + 40_000  # and the tables
    assert used["waits"] == waits * batches
    assert used["unpinned_bytes"] == counts


@pytest.mark.parametrize(
    ("options", "waits"),
    [({}, 4), ({"method": "reml"}, 4), ({"lam": 3}, 1), ({"method": "cv", "robust": True}, 2)],
)
def test_only_the_result_comes_back(emulator, monkeypatch, options, waits):
    check_traffic(emulator, monkeypatch, noisy(200, 100).astype(np.float32), waits, **options)


def test_a_stray_copy_to_the_host_is_caught(emulator, monkeypatch):
    solve = CudaBackend.solve
    monkeypatch.setattr(CudaBackend, "solve", lambda *a: (a[2].get(), solve(*a))[1])
    with pytest.raises(AssertionError):
        check_traffic(emulator, monkeypatch, noisy(200, 100), 4)


@pytest.mark.parametrize("weighted", [False, True])
def test_risk_on_a_device_array_seldom_waits(emulator, cupy, weighted):
    y = cupy.asarray(noisy(60, 600))
    weights = cupy.asarray(1 + np.abs(noisy(60, 600, seed=1))) if weighted else None
    with emulator.ledger() as used:
        ws.smooth(y, weights=weights, method="risk")
    assert 0 < used["waits"] < 10


@pytest.mark.parametrize("dtype", ["f8", "i2"])
@pytest.mark.parametrize("lam", [None, 100])
@pytest.mark.parametrize("device", [0, 1])
def test_device_arrays_stay_on_their_device_and_stream(emulator, cupy, device, lam, dtype):
    values = (100 * noisy(256, 1100)).astype(dtype)
    with cupy.cuda.Device(device), cupy.cuda.Stream(non_blocking=True) as stream:
        y = cupy.asarray(values) + 0  # still queued when the call begins
        with cupy.cuda.Device(0), emulator.ledger() as used:
            fit = ws.smooth(y, lam, workers=2)
            assert cupy.cuda.Device().id == 0
        assert_allclose(fit.smoothed.get(), ws.smooth(values, lam).smoothed, atol=1e-9)
    assert {fit.smoothed.device.id, fit.lam.device.id, fit.status.device.id} == {device}
    assert list(emulator.named(used, "device")) == [str(device)]
    assert list(emulator.named(used, "stream")) == [str(stream.ptr)]
    assert used["bytes_to_host"] < len(values) + 32  # the statuses, to warn of failed series


def test_host_batches_use_the_current_device_and_streams_of_their_own(emulator, cupy):
    y = noisy(500, 400)
    with cupy.cuda.Device(1), emulator.ledger() as used:
        fit = ws.smooth(y, backend="cupy")
    assert_allclose(fit.smoothed, ws.smooth(y).smoothed, atol=1e-12)
    assert list(emulator.named(used, "device")) == ["1"]
    assert len(emulator.named(used, "stream")) > 1
    assert "0" not in emulator.named(used, "stream")


@pytest.mark.parametrize("place", ["host", 1])
@pytest.mark.parametrize("options", [{}, {"method": "risk"}])
def test_arguments_may_be_on_another_device_and_still_queued(emulator, cupy, place, options):
    y, x = noisy(128, 300), np.arange(128.0) ** 1.1
    weights = np.random.default_rng(0).uniform(1, 2, y.shape)
    expected = ws.smooth(y, weights=weights, x=x, **options)
    with cupy.cuda.Device(1):
        y = y if place == "host" else cupy.asarray(y)
    with cupy.cuda.Stream(non_blocking=True):
        others = {"weights": cupy.asarray(weights) + 0, "x": cupy.asarray(x) + 0}
        fit = ws.smooth(y, backend="cupy", **others, **options)
    assert_allclose(cupy.asnumpy(fit.smoothed), expected.smoothed, atol=1e-7)


def test_out_on_another_device_is_refused(emulator, cupy):
    with cupy.cuda.Device(1):
        y = cupy.asarray(noisy(20))
    with pytest.raises(ValueError, match="out is on <CUDA Device 0>, but y is on <CUDA Device 1>"):
        ws.smooth(y, out=cupy.empty(20))


@pytest.mark.parametrize("mode", ["eager", "flush"])
def test_eager_streams_and_flushed_subnormals_change_nothing(emulator, mode):
    y = (1e-20 * noisy(256, 300)).astype(np.float32)
    y[::30, 9] = np.nan
    with emulator.settings(**{mode: True}):
        assert_allclose(ws.smooth(y, backend="cupy").smoothed, ws.smooth(y).smoothed, atol=1e-26)


@pytest.mark.parametrize("solver", ["auto", "banded"])
def test_launches_do_not_grow_with_the_length(emulator, solver):
    counts = []
    for n in (50, 2000):
        with emulator.ledger() as used:
            ws.smooth(noisy(n, 2), lams=np.logspace(0, 5, 20), solver=solver, backend="cupy")
        counts.append(used["launches"])
    assert counts[0] == counts[1]


def test_a_weighted_sweep_fills_an_8_gb_card(emulator, cupy):
    rng = np.random.default_rng(0)
    y, weights = 1 + rng.random((2, 10_000, 1000), np.float32)
    card = free_memory(emulator, cupy, 8 << 30)
    with card, emulator.settings(dry=True), emulator.ledger() as used:
        ws.smooth(y, weights=weights, backend="cupy", solver="banded")
    assert used["threads:residuals"] >= 30_000 * used["launches:residuals"] > 0
    assert used["launches"] <= 300
    assert not used["refused_allocations"]


@contextmanager
def free_memory(emulator, cupy, size):
    """Leave this many bytes free on the device, and yield those in use."""
    pool = cupy.get_default_memory_pool()
    gc.collect()
    pool.free_all_blocks()
    free, total = cupy.cuda.Device().mem_info
    with emulator.settings(capacity=total - free + int(size)):
        yield total - free
    pool.free_all_blocks()


@pytest.mark.parametrize(
    "options", [{}, {"solver": "banded"}, {"lam": 2}, {"method": "reml", "order": 4}]
)
def test_a_cube_larger_than_the_budget_streams_through(emulator, cupy, options):
    y = noisy(256, 16 if {"solver", "method"} & set(options) else 600)
    with free_memory(emulator, cupy, 1e9) as before, emulator.ledger() as used:
        fit = ws.smooth(y, backend="cupy", memory=1_000_000, **options)
    assert 0 < used["peak_bytes"] - before < 1_000_000
    assert_allclose(fit.smoothed, ws.smooth(y, **options).smoothed, atol=1e-7)


@pytest.mark.parametrize("dtype", ["f8", "i2"])
@pytest.mark.parametrize("where", ["host", "device"])
@pytest.mark.parametrize("foreseen", [True, False])
def test_an_overstated_budget_still_works(emulator, cupy, monkeypatch, where, dtype, foreseen):
    y = (100 * noisy(128, 400)).astype(dtype)
    weights = np.where(np.arange(400)[:, None] % 40 + np.arange(128) == 7, 0.0, 1.0)
    expected = ws.smooth(y, weights=weights)
    y, out = (cupy.asarray(y), cupy.empty(y.shape)) if where == "device" else (y, np.empty(y.shape))
    if not foreseen:  # as when another program takes the memory meanwhile
        monkeypatch.setattr(CudaBackend, "memory", lambda self, asked: asked)
    with free_memory(emulator, cupy, 400_000), emulator.ledger() as used:
        ws.smooth(y, weights=weights, backend="cupy", memory="1GB", out=out)
    assert foreseen or used["refused_allocations"]
    assert_allclose(cupy.asnumpy(out), expected.smoothed, atol=1e-9)


def test_a_full_card_is_named_as_the_cause(emulator, cupy):
    cause = "too little free memory for one series"
    with free_memory(emulator, cupy, 2000), pytest.raises(MemoryError, match=cause):
        ws.smooth(noisy(128, 150), backend="cupy")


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
def test_a_missing_driver_or_device_is_named(cupy, monkeypatch, status, message):
    def fail():
        raise cupy.cuda.runtime.CUDARuntimeError(status)

    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", fail)
    with pytest.raises(RuntimeError, match=message):
        ws.smooth(noisy(20), backend="cupy")


def test_a_missing_cupy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[cuda12\]"'):
        ws.smooth(noisy(20), backend="cupy")
