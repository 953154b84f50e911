"""Where the choice of λ is made in float32, and where that will not do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ws_gpu as ws
from ws_gpu.backends.cuda import adaptive

T = np.linspace(-1, 1, 1000)
SHAPES = np.array([T, np.exp(-((T / 0.04) ** 2)), np.sin(4 * T), T + np.exp(-((T / 0.008) ** 2))])


def series(noise):
    y = SHAPES + noise * np.random.default_rng(0).normal(size=SHAPES.shape)
    y[:, 200:250] = np.nan
    return y.astype(np.float32)


def worst_departure(y, order=2):
    """Return the GPU's distance from the CPU's adaptive smooth, over that smooth's own error."""
    seen, wide = np.isfinite(y[0]), y.astype(float)  # so that the result is not rounded
    expected = ws.smooth(wide, order=order, adaptive=True)
    found = ws.smooth(wide, expected.lam, order=order, adaptive=True, backend="cupy")
    departure, error = (
        np.linalg.norm((expected.smoothed - other)[:, seen], axis=1)
        for other in (found.smoothed, SHAPES)
    )
    return np.max(departure / error)


@pytest.fixture
def given_up(cupy, monkeypatch):
    """The number of series that each run of the kernel gave up on."""
    counts, original = [], adaptive.adapt

    def counting(systems):
        found = original(systems)
        counts.append(int(found[1].get().sum()))
        return found

    monkeypatch.setattr(adaptive, "adapt", counting)
    return counts


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_float32_adapts_ordinary_spectra(given_up, order):
    assert worst_departure(series(0.01), order) < 0.01
    assert given_up == [0]


@pytest.mark.parametrize("noise", [1e-3, 1e-4, 1e-5, 1e-6])
def test_quiet_spectra_go_to_float64_before_rounding_shows(cupy, noise):
    assert worst_departure(series(noise)) < 0.1


def test_without_that_rounding_would_show(cupy, monkeypatch):
    limits = adaptive.Limits(rounding=0.0)
    monkeypatch.setattr(adaptive, "Limits", lambda: limits)
    assert worst_departure(series(1e-5)) > 0.5


@pytest.mark.parametrize(
    "options",
    [{"lam": 1e-30}, {"lam": 1e26}, {"lam": 9.0, "weights": np.where(T < 0, 1e-60, 1)}],
    ids=["tiny λ", "huge λ", "tiny weights"],
)
def test_what_lies_outside_float32s_range_is_adapted_in_float64(given_up, options):
    y = series(0.01)
    found, expected = (ws.lam_profile(y, **options, backend=b) for b in ("cupy", "numpy"))
    assert given_up == [len(y), 0]
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-34, 1e-20, 1.0, 1e30, 1e38])
@pytest.mark.parametrize("noise", [0.1, 1e-3, 1e-5])
def test_lam_is_the_cpus_at_any_magnitude(emulator, scale, noise):
    y, weights = series(noise)[:, 250:] * np.float32(scale), 1 + T[250:] ** 2
    for options in ({}, {"weights": weights}):
        with emulator.settings(flush=scale > 1e-30):
            found = ws.smooth(y, backend="cupy", **options)
        assert_allclose(found.lam, ws.smooth(y, **options).lam, rtol=1e-12)
