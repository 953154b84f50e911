"""`denoise` removes noise that grows with the value, and keeps the totals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from ws_gpu.methods.denoising.scale import Scale

CHANNEL = np.arange(120)
BANDS = 0.02 + np.exp(-(((CHANNEL - [[20], [60], [95]]) / 3) ** 2) / 2)


def phases(height):
    """Return 24 x 24 pixels of three phases."""
    return height * BANDS[np.digitize(np.arange(24), [11, 21])][None].repeat(24, axis=0)


def left(found, y, truth):
    return np.mean((found - truth) ** 2) / np.mean((y - truth) ** 2)


@pytest.mark.parametrize("spatial", [False, True])
def test_shot_noise_on_the_bands_of_each_phase_goes(tuned, spatial):
    truth = phases(1000)
    y = np.random.default_rng(0).poisson(truth).astype(np.float32)
    y[3, 3] = 7.0
    found, live = tuned.denoise(y, spatial=spatial).smoothed, y.std(axis=2) > 0
    assert left(found[live], y[live], truth[live]) < 0.15
    assert_allclose(found[:, 21:].sum(), y[:, 21:].sum(), rtol=0.01)
    assert_array_equal(found[3, 3], y[3, 3])


def test_noise_on_the_tops_of_absorbance_bands_goes():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, [1.8, 0.5], (600, 2)) @ BANDS[:2]
    y = -np.log10(10**-truth + rng.normal(0, 0.001, truth.shape))
    assert left(ws.denoise(y).smoothed, y, truth) < 0.3


@pytest.mark.parametrize("power", [0.5, 0.05, -8.0])
def test_a_scale_leads_back_to_any_value(power):
    scale, y = Scale(1.0, 50.0, 80.0, power), np.array([-9999, 0, 1, 20, 50, 1e6])
    assert_allclose(scale.back(scale.forward(y)), y, rtol=1e-9, atol=1e-9)


def test_few_counts_that_were_normalised_are_warned_of():
    y = np.random.default_rng(0).poisson(phases(np.repeat([100, 2], 12)[:, None]))
    with pytest.warns(RuntimeWarning, match="scaled to one total"):
        ws.denoise(y / y.sum(axis=2, keepdims=True))


def test_a_dim_region_keeps_its_total_beside_a_bright_one():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 50, (2000, 2)) @ BANDS[:2]
    truth[1200:] = 0.2 * BANDS.sum(axis=0)
    y = rng.poisson(truth)
    assert_allclose(ws.denoise(y).smoothed[1200:].sum(), y[1200:].sum(), rtol=0.05)
