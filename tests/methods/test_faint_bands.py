"""`denoise` keeps a band that many series share, though it is too faint for any one of them."""

import numpy as np
import pytest

import ws_gpu as ws

CHANNEL = np.arange(300)


def bell(centre, width):
    return np.exp(-(((CHANNEL - centre) / width) ** 2) / 2)


def mixtures(rng):
    return rng.uniform(0, 20, (600, 2)) @ [bell(60, 4), bell(240, 8)]


@pytest.mark.parametrize(("height", "width"), [(1.5, 1.0), (0.9, 3.0), (0.5, 10.0)])
def test_the_difference_between_two_groups_is_kept(height, width):
    rng, band = np.random.default_rng(0), height * bell(151, width)
    y = mixtures(rng) + rng.normal(size=(600, 300))
    y[:300] += band
    z = ws.denoise(y).smoothed
    before, after = ((each[:300] - each[300:]).mean(axis=0) @ band for each in (y, z))
    assert after > 0.75 * before


def test_noise_has_no_bands():
    rng = np.random.default_rng(0)
    truth = mixtures(rng)
    z = ws.denoise(truth + rng.normal(size=truth.shape)).smoothed
    assert np.sum((z - truth) ** 2, axis=1).mean() < 3  # each component lets one variance through


def test_a_table_of_peaks_is_warned_of():
    rng = np.random.default_rng(0)
    y = rng.lognormal(3, 1.5, 300) * rng.lognormal(0, 0.15, (24, 300))
    with pytest.warns(RuntimeWarning, match="table of peaks"):
        ws.denoise(y)
