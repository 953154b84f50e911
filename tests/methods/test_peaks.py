"""The measurements behind a baseline's λ and check are right, and alike on every back end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ws_gpu.backends import open_backend
from ws_gpu.backends.protocol import Rows
from ws_gpu.backends.stages import misfit
from ws_gpu.base.abscissa import locate
from ws_gpu.base.arrays import beside, to_host
from ws_gpu.methods.stacking import stacked


def spectrum(n, width, noise=0.01, seed=0):
    points = np.arange(n)
    offsets = (points - np.linspace(0.1, 0.9, 8)[:, None] * n) / width
    background = 5 * np.exp(-3 * points / n)
    return (
        background
        + np.exp(-(offsets**2) / 2).sum(axis=0)
        + noise * np.random.default_rng(seed).normal(size=n)
    )


def on(route, measure, y, weights=None):
    rows = np.asarray(y) if route is None else route.convert(y)
    backend = open_backend(route and route.options.get("backend"), "auto", rows)
    backend.scratch, penalty = 1 << 26, locate(None, y.shape[1], 2).penalty

    def task(batch):
        return list(measure(backend, stacked(backend, batch.y, batch.weights, penalty)))

    given = None if weights is None else beside(weights, rows)
    with backend.in_use(), np.errstate(all="ignore"):
        return [to_host(each) for each in backend.run(task, Rows(rows, given, None, None))]


def peaks_of(backend, stack):
    found, scale = backend.peaks(stack), stack.survey.scale
    return found.noise * scale, found.crowding * scale, found.width, found.height * scale


@pytest.mark.parametrize("width", [1.5, 6, 24])
def test_the_width_is_found_whatever_the_noise_and_the_tallest_peak(width):
    y = np.array([spectrum(3000, width, noise) for noise in (0.0, 0.003, 0.03, 0.03)])
    y[3, 1500] = 1e8
    noise, _, found, height = on(None, peaks_of, y)
    assert_allclose(noise[1:], [0.003, 0.03, 0.03], rtol=0.15)
    assert_allclose(np.log2(found / width), -0.3, atol=0.7)
    assert_allclose(height, 0.5, atol=0.3)


def uneven(n, dtype):
    rng = np.random.default_rng(n)
    y = np.array([spectrum(n, 1 + n / 150, seed=seed) for seed in range(4)], dtype)
    y[1, rng.random(n) < 0.2], y[2, n // 2 :], y[3, 1::3] = np.nan, y[2, n // 2 :] + 2, np.inf
    return y, 30 * rng.lognormal(0, 0.5, y.shape) * (rng.random(y.shape) > 0.02)


@pytest.mark.parametrize(("n", "dtype"), [(5, "f8"), (67, "f4"), (700, "f8")])
def test_every_back_end_finds_the_same_peaks(every, n, dtype):
    y, weights = uneven(n, dtype)
    assert_allclose(on(every, peaks_of, y, weights), on(None, peaks_of, y, weights), rtol=2e-3)


def test_faint_ripples_beside_a_broad_band_count_as_noise(every):
    t = np.arange(500.0)
    y = 30 * np.exp(-(((t[None, :] - 250) / 40) ** 2)) + 0.02 * np.sin(t / 3)
    noise, _, width, _ = found = on(every, peaks_of, y)
    assert_allclose(found, on(None, peaks_of, y), rtol=2e-3)
    assert noise > 0.01
    assert width > 10


@pytest.mark.parametrize(("n", "dtype"), [(23, "f4"), (300, "f8")])
def test_the_misfit_follows_its_definition(every, n, dtype):
    (y, weights), kept = uneven(n, dtype), slice(1, None, 2)
    z = np.tile(np.linspace(3, -1, n, dtype=dtype), (4, 1))
    way, before = misfit.upsampling(np.arange(n, dtype=float), kept), np.ones(y.shape, "f4")

    def measure(backend, stack):
        gauge = misfit.Gauge(*(beside(np.full(4, v), stack.y) for v in (7.0, 3.0, 9.0)))
        nodes, last, whole = (beside(each.copy(), stack.y) for each in (z[:, kept], before, z))
        found = backend.misfit(stack, gauge, nodes, way, last)[:4]
        return *found, *backend.straying(stack, gauge, whole), *backend.pooled(stack, whole, 4)

    found = on(every, measure, y, weights)
    for row in range(4):
        seen = np.isfinite(y[row]) & (weights[row] > 0)
        w, rise = weights[row, seen], (y[row] - z[row])[seen].astype(float)
        r = 7 * np.sqrt(w / w.mean()) * rise
        ends = sum(
            np.log1p((np.minimum.accumulate(e).clip(0)[3:] / 9) ** 2).sum() for e in (r, r[::-1])
        )
        sums = [np.log1p(r**2 / 25).sum(), (r.clip(max=0) ** 2).sum(), np.abs(r - 1).sum(), ends]
        assert_allclose([each[row] for each in found[:4]], sums, rtol=1e-4)
        assert_allclose(found[5][row], max(-r.min(), 0), rtol=1e-4)
        weighted = np.zeros(-(-n // 4) * 4)
        weighted[:n][seen] = w * rise
        jitter = np.sqrt(np.abs(np.diff(weighted[:n]))).mean() ** 2
        assert_allclose(found[8][row], jitter, rtol=1e-4)
        assert_allclose(found[7][row], weighted.reshape(-1, 4).mean(axis=1) / jitter, atol=1e-4)


def test_a_bare_stretch_and_a_cliff_are_measured(every):
    y = np.array([spectrum(400, 2, 1e-3)] * 3)
    z = np.tile(5 * np.exp(-3 * np.arange(400) / 400), (3, 1))
    z[1] -= 0.7
    y[2, 200:] += 0.4

    def measure(backend, stack):
        gauge = misfit.Gauge(*(beside(np.full(3, value), stack.y) for value in (1.0, 2.0, 1.0)))
        return backend.straying(stack, gauge, beside(z, stack.y))

    above, _, cliff = on(every, measure, y)
    assert_allclose(above, [0, 0.7, 0.4], atol=0.02)
    assert_allclose(cliff, [0, 0, 0.39], atol=0.02)
