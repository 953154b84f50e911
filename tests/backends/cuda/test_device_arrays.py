"""CuPy arrays of any dtype and layout, alone and inside Dask, give what the CPU gives."""

from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu.base.arrays import to_host

RNG = np.random.default_rng(0)
CUBE = 5 + noisy(60, 24).reshape(4, 6, 60)
CUBE[::2, ::3, 20:25] = np.nan
WEIGHTS, LAMS = RNG.uniform(0.2, 3, CUBE.shape), 10 ** RNG.uniform(0, 4, CUBE.shape[:2])
CALLS = {
    "smooth": (ws.smooth, {}),
    "weights": (ws.smooth, {"weights": WEIGHTS}),
    "lam": (ws.smooth, {"lam": LAMS}),
    "pooled": (ws.smooth, {"method": "risk", "shared": True, "weights": WEIGHTS}),
    "on the CPU": (ws.smooth, {"backend": "numpy", "weights": WEIGHTS}),
    "sweep": (ws.sweep, {"weights": WEIGHTS, "shared": True}),
    "standard_error": (ws.standard_error, {"lam": LAMS}),
    "spectral_entropy": (ws.spectral_entropy, {}),
}


def arrays(result):
    if not isinstance(result, ws.Fit | ws.Sweep):
        return [result]
    return [getattr(result, f.name) for f in fields(result) if f.name not in ("method", "_draw")]


def assert_like_the_cpu(found, expected):
    for values, wanted in zip(found, arrays(expected), strict=True):
        assert values.dtype == wanted.dtype
        assert_allclose(to_host(values), wanted, rtol=1e-5, atol=1e-4 * np.nanmean(wanted))


@pytest.mark.parametrize("dtype", ["f2", "f4", "i2", "u1", "i8", "?"])
def test_any_real_dtype_gives_what_the_cpu_gives(cupy, dtype):
    y = np.nan_to_num(10 * CUBE)
    y = (y > 55 if dtype == "?" else y).astype(dtype)
    assert_like_the_cpu(arrays(ws.smooth(cupy.asarray(y), 7.0)), ws.smooth(y, 7.0))


@pytest.mark.parametrize(
    "view",
    [
        lambda xp, y: y[::-1, ::2, ::-1],
        lambda xp, y: y[0, :, 1::2],
        lambda xp, y: xp.asfortranarray(y),
        lambda xp, y: xp.broadcast_to(y[1, 1], (40, 60)),
        lambda xp, y: y[:0],
    ],
    ids=["reversed", "strided", "fortran", "broadcast", "empty"],
)
def test_any_layout_gives_what_the_cpu_gives(cupy, view):
    y, expected = view(cupy, cupy.asarray(CUBE)), ws.smooth(view(np, CUBE))
    assert_allclose(ws.smooth(y).smoothed.get(), expected.smoothed, atol=1e-12)


def test_out_may_be_strided_or_y_itself(cupy):
    y, expected = cupy.asarray(CUBE), ws.smooth(CUBE).smoothed
    for out in (cupy.empty(CUBE.shape[::-1]).T, y):
        assert ws.smooth(y, out=out, memory="300kB").smoothed is out
        assert_allclose(out.get(), expected, atol=1e-12)
    with pytest.raises(ValueError, match="out overlaps y"):
        ws.smooth(y[1:], out=y[:-1])


@pytest.mark.parametrize("device", [0, 1])
@pytest.mark.parametrize("call", CALLS)
def test_dask_blocks_stay_on_their_device(emulator, cupy, call, device):
    (function, options), lazy = CALLS[call], need("dask.array")

    def blocks(values, chunks):
        if not isinstance(values, np.ndarray):
            return values
        queued = cupy.asarray(values) + 0  # Dask's threads know nothing of the stream
        cut = lazy.from_array(queued, chunks[: values.ndim], asarray=False, name=False)
        return cut.persist(scheduler="sync")  # Dask's own threads would copy them to device 0

    with cupy.cuda.Device(device), cupy.cuda.Stream(non_blocking=True) as stream:
        given = {name: blocks(value, (2, 4, 25)) for name, value in options.items()}
        found = arrays(function(blocks(CUBE, (3, 4, 30)), **given))
        stored = need("dask").persist(*found, num_workers=3)
        computed = need("dask").compute(*stored, scheduler="sync")
        stream.synchronize()
    for values, result in zip(stored, computed, strict=True):
        assert type(values._meta) is type(result) is cupy.ndarray
        held = [block for block in values.dask.values() if isinstance(block, cupy.ndarray)]
        assert {block.device.id for block in held} == {device}
    assert_like_the_cpu(computed, function(CUBE, **options))


def test_dask_blocks_on_another_device_than_the_current_one(emulator, cupy):
    with cupy.cuda.Device(1):
        y = need("dask.array").from_array(cupy.asarray(CUBE), (2, 3, 30), asarray=False)
        y = y.persist(scheduler="sync")
    fit = ws.smooth(y, weights=cupy.asarray(WEIGHTS))
    on_host = fit.smoothed.map_blocks(cupy.asnumpy, meta=np.empty((0, 0, 0)))
    assert_allclose(on_host.compute(), ws.smooth(CUBE, weights=WEIGHTS).smoothed, atol=1e-12)


def test_a_sweep_of_device_arrays_can_be_drawn(cupy):
    figure = ws.sweep(cupy.asarray(CUBE)).plot()
    assert_allclose(figure.axes[0].images[0].get_array(), np.log10(ws.smooth(CUBE).lam))
    need("matplotlib.pyplot").close("all")
