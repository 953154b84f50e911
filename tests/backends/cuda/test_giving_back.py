"""What a call took of a device's memory, and of pinned memory, is free again after it."""

import gc

import numpy as np
import pytest

import ws_gpu as ws
from conftest import need
from cuda_on_cpu import host
from reference import noisy
from ws_gpu.backends.cuda.backend import CudaBackend
from ws_gpu.backends.cuda.card import KEPT_ON_DEVICE, KEPT_PINNED

Y = np.ones((8000, 1000), np.float32)


def taken(cupy):
    """Return the bytes that other libraries cannot have, on each card."""
    return np.array(
        [total - free for free, total in (cupy.cuda.Device(k).mem_info for k in (0, 1))]
    )


@pytest.fixture
def growth(emulator, cupy):
    """Start from empty pools, and skip the device's work. Gives the bytes taken since."""
    gc.collect()
    for device in (0, 1):
        with cupy.cuda.Device(device):
            cupy.get_default_memory_pool().free_all_blocks()
    before, pinned = taken(cupy), host.pinned_bytes()
    with host.idle_device():
        yield lambda: taken(cupy) - before
    assert host.pinned_bytes() - pinned <= 8 * KEPT_PINNED


@pytest.mark.parametrize("options", [{}, {"weights": Y.cumsum(0)}, {"lam": 3, "robust": True}])
def test_every_card_gets_its_memory_back(emulator, growth, options):
    with emulator.ledger() as used:
        ws.smooth(Y, backend="cupy", devices="all", **options)
    assert used["peak_bytes"] > 2 * KEPT_ON_DEVICE
    assert not growth().any()


def test_only_the_results_stay_of_a_device_array(cupy, growth):
    with cupy.cuda.Device(1):
        y = cupy.empty(Y.shape, Y.dtype)
    fit = ws.smooth(y)
    assert growth()[1] < 1.01 * (y.nbytes + fit.smoothed.nbytes)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError, ValueError])
@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_that_is_kept_holds_nothing(emulator, growth, monkeypatch, error, workers):
    def fail(*_):
        raise error

    monkeypatch.setattr(CudaBackend, "solve", fail)
    with emulator.ledger() as used, pytest.raises(error) as kept:
        ws.smooth(Y, backend="cupy", devices="all", workers=workers)
    assert kept.value.__traceback__
    assert used["peak_bytes"] > 2 * KEPT_ON_DEVICE
    # The other card's thread may be called off early, with no more than a card is meant to keep.
    assert (growth() <= KEPT_ON_DEVICE).all()
    assert not growth().all()


def test_dask_leaves_nothing_behind(growth):
    y = need("dask.array").from_array(Y, (2000, -1), name=False)
    ws.smooth(y, backend="cupy").lam.compute(num_workers=3)
    assert not growth().any()


def test_the_users_own_cache_outlives_a_call_from_the_host(cupy, growth):
    cupy.empty(1 << 26, np.uint8)
    ws.smooth(Y, backend="cupy")
    assert list(growth()) == [1 << 26, 0]


@pytest.mark.parametrize("where", ["host", "device"])
def test_a_loop_of_small_calls_allocates_nothing(emulator, cupy, monkeypatch, where):
    monkeypatch.setattr("ws_gpu.backends.cuda.card._cards", {})
    y = noisy(100, 4) if where == "host" else cupy.asarray(noisy(100, 4))
    for _ in range(3):
        with emulator.ledger() as used:
            ws.smooth(y, backend="cupy")
    assert used["launches"]
    assert not used["allocations"] + used["pinned_allocations"]
