"""Zero-filled and regridded spectra are smoothed, and nothing that only resembles them is."""

import tracemalloc

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import ws_gpu as ws
from reference import noisy
from simulated import error

N = 800
TRUTH = noisy(N, noise=0)


def oversampled(kind, times, count=24):
    white = np.random.default_rng(0).normal(size=(count, N // times))
    if kind == "zero-filled":
        noise = scipy.signal.resample(white, N, axis=1)
        return TRUTH + 0.1 * noise
    measured = TRUTH[::times] + 0.1 * white
    return np.array([np.interp(np.arange(N), np.arange(0, N, times), row) for row in measured])


@pytest.mark.parametrize(
    "options", [{}, {"shared": True}, {"adaptive": True}, {"method": "vcurve"}]
)
@pytest.mark.parametrize("times", [2, 4])
@pytest.mark.parametrize("kind", ["zero-filled", "regridded"])
def test_they_are_smoothed_as_well_as_the_points_that_were_measured(kind, times, options):
    y = oversampled(kind, times)
    measured = error(ws.smooth(y[:, ::times], **options).smoothed, TRUTH[::times])
    assert np.median(error(ws.smooth(y, **options).smoothed, TRUTH) / measured) < 1.15
    assert np.median(error(y, TRUTH) / measured) > 2  # doing nothing would not pass


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_mixed_batch_with_gaps_weights_and_x_on_the_gpu(cupy, adaptive):
    y = np.vstack([oversampled("zero-filled", 2, 2), noisy(N, 1), oversampled("zero-filled", 4, 2)])
    y[:, 100:110] = np.nan
    options = {
        "weights": np.linspace(40, 60, N),
        "x": np.geomspace(1, 1.2, N),
        "adaptive": adaptive,
    }
    found, expected = ws.smooth(y, backend="cupy", **options), ws.smooth(y, **options)
    assert_allclose(found.lam, expected.lam, rtol=1e-6)
    assert_allclose(found.smoothed, expected.smoothed, atol=1e-3)
    assert error(found.smoothed, TRUTH).max() < 0.3 * 0.1**2


@pytest.mark.parametrize("spacing", [3, 6, 12, 24, 48])
def test_a_thicket_of_lines_on_a_continuum_is_no_noise(spacing):
    rng, points = np.random.default_rng(3), np.arange(3000)
    lines = (rng.uniform(0, 3000, (3000 // spacing, 1)) for _ in range(10))
    thicket = np.array([np.exp(-(((points - at) / 3) ** 2)).sum(axis=0) for at in lines])
    truth = 10 * np.sin(points / 500) - thicket
    z = ws.smooth(truth + 0.003 * rng.normal(size=truth.shape)).smoothed
    assert error(z, truth).max() < 0.01 * thicket.var()


@pytest.mark.parametrize("periods", [(9,), (14,), (23,), (11, 17, 29)])
def test_fringes_are_no_noise(periods):
    y = 20 * TRUTH + sum(np.sin(2 * np.pi * np.arange(N) / period) for period in periods)
    assert_allclose(ws.smooth(y).smoothed, y, atol=0.05)


@pytest.mark.parametrize(
    "options", [{}, {"adaptive": True}, {"robust": True}, {"method": "risk"}, {"method": "reml"}]
)
@pytest.mark.parametrize("noise", [0.0, 1e-4, 0.02])
def test_chirped_fringes_are_kept(noise, options):
    x = np.linspace(400, 1000, 2048)
    truth = 100 * np.exp(-(((x - 700) / 210) ** 2)) * (1 + 0.03 * np.cos(6e4 * np.pi / x))
    fit = ws.smooth(truth + noise * np.random.default_rng(0).normal(size=x.size), **options)
    assert np.std(fit.smoothed - truth) < max(noise, 1e-3)
    assert fit.status != ws.Status.DOUBTFUL or not noise  # then all that is removed is signal


@pytest.mark.parametrize("correlation", [0.0, 0.8])
@pytest.mark.parametrize("adaptive", [False, True])
def test_what_stands_above_a_floor_of_noise_is_kept_and_doubted(adaptive, correlation):
    truth = oversampled("zero-filled", 4)
    white = np.random.default_rng(1).normal(size=truth.shape)
    y = truth + 1e-3 * scipy.signal.lfilter([1], [1, -correlation], white)
    fit = ws.smooth(y, adaptive=adaptive)
    assert error(fit.smoothed, truth).max() < 0.01 * 0.1**2
    assert np.mean(fit.status == ws.Status.DOUBTFUL) > 0.9


@pytest.mark.parametrize("noise", [0.0, 0.003])
@pytest.mark.parametrize("width", [2, 3, 5])
def test_short_and_dense_thickets_are_kept(width, noise):
    rng, points = np.random.default_rng(4), np.arange(600)
    lines = rng.uniform(-20, 620, (40, 400, 1))
    thicket = np.exp(-(((points - lines) / width) ** 2)).sum(axis=1)
    truth = 50 * np.sin(points / 200) - thicket
    z = ws.smooth(truth + noise * rng.normal(size=truth.shape)).smoothed
    assert error(z, truth).max() < 0.01 * thicket.var()


@pytest.mark.parametrize("options", [{}, {"adaptive": True}])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_budget_holds(options, dtype):
    y = oversampled("zero-filled", 4, 600).astype(dtype)
    out = ws.smooth(y, **options).smoothed
    tracemalloc.start()
    ws.smooth(y, out=out, memory=4_000_000, workers=1, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4_000_000
