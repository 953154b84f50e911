"""Blocks cross the link as they are stored, and the device makes of them what NumPy would."""

import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ws_gpu as ws
from cuda_on_cpu import host
from reference import noisy
from ws_gpu.backends import host_backend, open_backend
from ws_gpu.backends.cuda.backend import CudaBackend
from ws_gpu.backends.portion import Portion
from ws_gpu.base.arrays import to_host

SHAPE = (5, 37, 9)
DTYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8"]
LAYOUTS = {
    "C": lambda a: a,
    "Fortran": np.asfortranarray,
    "permuted": lambda a: np.ascontiguousarray(a.transpose(1, 0, 2)).transpose(1, 0, 2),
    "reversed": lambda a: a[::-1, :, ::-1],
    "strided": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "broadcast": lambda a: np.broadcast_to(a[:, :1], a.shape),
    "masked": lambda a: np.ma.array(np.asfortranarray(a), mask=np.indices(a.shape).sum(0) % 7 == 0),
}


def any_bits(dtype, shape=SHAPE):
    """Return values from all over the type's range, with subnormal and infinite ones."""
    dtype, rng = np.dtype(dtype), np.random.default_rng(0)
    if dtype.kind == "b":
        return rng.random(shape) < 0.5
    values = rng.integers(256, size=math.prod(shape) * dtype.itemsize, dtype=np.uint8).view(dtype)
    if dtype.kind == "f":
        least = np.finfo(dtype).smallest_subnormal
        values[np.isnan(values)] = np.nan
        values[:7] = least, -5 * least, 0.0, -0.0, np.inf, -np.inf, np.finfo(dtype).max
    return values.reshape(shape)


def passed_through(backend, y, weights, axis, out):
    """Return the rows that a task is given, and the block into which its y is turned back."""
    seen, dtype = [], "float32" if y.dtype.char == "f" else "float64"

    def task(rows):
        assert rows.y.flags.c_contiguous
        seen.extend(to_host(each).copy() for each in rows[:2] if each is not None)
        return [rows.y]

    def keep(parts):
        seen.append(np.array(parts[0], out.dtype))
        # The host is left with a plain copy.
        if backend is not on_cpu:
            assert (parts[0].dtype, parts[0].strides) == (out.dtype, out.strides)

    on_cpu = None if isinstance(backend, CudaBackend) else backend
    backend.process(task, Portion(y, weights, None, axis, dtype, [out], (slice(None),) * 3), keep)
    return seen


def check_bits(y, weights, axis, out):
    found = passed_through(open_backend("cupy", "auto", y), y, weights, axis, out)
    expected = passed_through(host_backend(), y, weights, axis, out)
    for values, wanted in zip(found, expected, strict=True):
        assert (values.dtype, values.shape) == (wanted.dtype, wanted.shape)
        assert values.tobytes() == wanted.tobytes()


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_is_converted_to_the_bit(cupy, dtype, byte_order):
    values = any_bits(byte_order + dtype)
    check_bits(values, values[::-1], 1, np.empty(SHAPE, byte_order + "f8"))


def test_long_doubles_are_rounded_on_the_host(cupy):
    values = np.random.default_rng(0).random(SHAPE).astype(np.longdouble) / 3
    check_bits(values, values, 2, np.empty(SHAPE))


@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_subnormal_numbers_outlive_a_device_that_flushes_them(emulator, dtype):
    with emulator.settings(flush=True):
        check_bits(any_bits(dtype), any_bits(dtype), 0, np.empty(SHAPE))


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_becomes_the_same_rows(cupy, layout, axis):
    y, weights = LAYOUTS[layout](any_bits("f4")), LAYOUTS[layout](any_bits(">i2"))
    for out in (np.empty(SHAPE, "f4"), np.empty(SHAPE, ">f4", order="F")):
        check_bits(y, any_bits("f8"), axis, out)
    check_bits(any_bits("u1"), weights, axis, np.empty(SHAPE))


@pytest.mark.parametrize("shape", [(5, 1, 9), (1, 37, 1), (5, 37, 1), (1, 1, 9), (1, 1, 1)])
def test_weights_broadcast_on_the_device(cupy, shape):
    weights = np.random.default_rng(0).random(shape, np.float32)
    check_bits(any_bits("f4"), weights, 1, np.empty(SHAPE, "f4"))


def test_a_stored_cube_gives_what_its_rows_give(cupy):
    y = (100 * noisy(40, 24)).astype(np.int16)
    weights = np.random.default_rng(0).uniform(1, 2, y.shape).astype(np.float16)
    expected = ws.smooth(y.astype(float), weights=weights.astype(float), backend="cupy")
    y, weights = (np.ascontiguousarray(a.T).reshape(40, 4, 6) for a in (y.astype(">i2"), weights))
    fit = ws.smooth(y, weights=weights, axis=0, backend="cupy", memory="600kB")
    assert_array_equal(fit.smoothed.reshape(40, 24).T, expected.smoothed)
    assert_array_equal(fit.lam.ravel(), expected.lam)


@pytest.mark.parametrize(
    ("dtype", "weights", "sent"),
    [("i2", None, 2), ("u1", (40, 500), 1 + 4), (">f4", (40, 1), 4), ("f2", None, 2)],
)
def test_no_more_crosses_the_link_than_is_stored(emulator, dtype, weights, sent):
    y = np.abs(20 * noisy(500, 40)).astype(dtype)
    weights = weights and np.random.default_rng(0).uniform(1, 2, weights).astype(np.float32)
    with emulator.ledger() as used:
        ws.smooth(y, 10, weights=weights, backend="cupy")
    assert sent <= used["bytes_to_device"] / y.size < sent + 0.1


@pytest.mark.parametrize("allowed", [0, 20_000])
@pytest.mark.parametrize("where", ["host", "device"])
def test_refused_pinned_memory_is_done_without(emulator, cupy, monkeypatch, allowed, where):
    monkeypatch.setattr(CudaBackend, "batch_points", 8 * 700)
    y = noisy(700, 160)
    weights = np.random.default_rng(0).uniform(1, 2, y.shape)
    expected = ws.smooth(y, 10, weights=weights, x=np.arange(700) ** 1.1, backend="cupy")
    monkeypatch.setattr("ws_gpu.backends.cuda.card._cards", {})  # with no buffers at hand
    cupy.cuda.Device().synchronize()
    y = y if where == "host" else cupy.asarray(y)
    cupy.cuda.Device().synchronize()
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    short = host.pinned_capacity(allowed and host.pinned_bytes() + allowed)
    with short, emulator.ledger() as used:  # a warning from CuPy would be an error here
        fit = ws.smooth(y, 10, weights=weights, x=np.arange(700) ** 1.1, backend="cupy")
    assert_array_equal(to_host(fit.smoothed), expected.smoothed)
    assert 0 < used["refused_pinned"] < 20  # the batches


def test_a_cards_streams_share_their_tables(emulator):
    y, sent = noisy(400, 256).astype(np.float32), []
    for workers in (1, 4):
        with emulator.ledger() as used:
            ws.smooth(y, backend="cupy", workers=workers)
        assert len(emulator.named(used, "stream")) == workers
        sent.append(used["bytes_to_device"] - y.nbytes)
    assert sent[1] < 1.5 * sent[0]
