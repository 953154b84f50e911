"""`robust=True` removes spikes, and nothing that the noise or the signal explains."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from reference import noisy
from ws_gpu.backends.stages.spikes import find_spikes


def test_spikes_count_as_missing(every):
    y = noisy(80, 2, noise=0.05)
    y[1, 50:53] = np.nan
    hit = np.zeros(y.shape, bool)
    hit[0, [0, 20, 21, 60]] = hit[1, [10, 49, 79]] = True
    fit = every.smooth(y + 2.5 * hit * [[1], [-1]], 3.0, robust=True)
    expected = [reference.smooth(row, 3.0) for row in np.where(hit, np.nan, y)]
    assert_allclose(fit.smoothed, expected, atol=1e-10)


def test_a_spike_between_two_others_is_found():
    y = noisy(400, noise=0.05)
    spiked = y + 2.5 * np.isin(np.arange(400), [300, 301, 303, 305, 306])
    assert_allclose(
        ws.smooth(spiked, 1e3, robust=True).smoothed, ws.smooth(y, 1e3).smoothed, atol=0.05
    )


def test_spikes_neither_bend_the_smooth_nor_choose_lam(tuned):
    rng, y, truth = np.random.default_rng(1), noisy(1000, 30), noisy(1000, noise=0)
    starts = rng.random(y.shape) < 0.007
    spiked = y + 5 * (starts | np.roll(starts & (rng.random(y.shape) < 0.5), 1, axis=1))
    clean, robust, bent = (
        np.mean((fit.smoothed - truth) ** 2)
        for fit in (tuned.smooth(y), tuned.smooth(spiked, robust=True), tuned.smooth(spiked))
    )
    assert robust < 1.5 * clean < bent


def test_tylenol_peaks_are_left_alone(data):
    y = np.load(data / "replicates" / "orpl_tylenol.npz")["y"]
    assert_array_equal(ws.smooth(y, robust=True).smoothed, ws.smooth(y).smoothed)


def test_a_step_and_a_narrow_peak_are_no_spikes():
    t = np.arange(200)
    y = noisy(200, noise=0.01) + 50 * (t > 150) + 80 * np.exp(-(((t - 40.3) / 1.3) ** 2) / 2)
    assert_array_equal(ws.smooth(y, 1.0, robust=True).smoothed, ws.smooth(y, 1.0).smoothed)


@pytest.mark.parametrize("rate", [0.002, 0.02, 0.1, 0.5, 2, 20, 1000])
@pytest.mark.parametrize(("gain", "dark"), [(1, 0), (37.3, 500)])
def test_counts_are_kept_at_any_rate(rate, gain, dark):
    y = dark + gain * np.random.default_rng(0).poisson(rate, (10, 8000))
    assert_array_equal(ws.smooth(y, 9, robust=True).smoothed, ws.smooth(y, 9).smoothed)


def test_counts_are_kept_and_a_ray_among_them_is_not(every):
    y = np.random.default_rng(0).poisson(0.2, (2, 90)).astype(float)
    hit = np.arange(180).reshape(2, 90) == 40
    expected = [reference.smooth(row, 3.0) for row in np.where(hit, np.nan, y)]
    assert_allclose(every.smooth(y + 40 * hit, 3.0, robust=True).smoothed, expected, atol=1e-10)


def test_counts_under_a_little_read_noise_are_kept():
    rng = np.random.default_rng(0)
    y = rng.poisson(0.1, (20, 1000)) + rng.normal(0, 0.02, (20, 1000))
    assert_array_equal(ws.smooth(y, 9, robust=True).smoothed, ws.smooth(y, 9).smoothed)


@pytest.mark.parametrize("height", [2, 10, 100, 1e4])
@pytest.mark.parametrize("width", [3, 10, 50])
def test_a_peak_on_a_dark_background_is_kept(height, width):
    mean = 0.02 + height * np.exp(-4 * np.log(2) * ((np.arange(1000) - 400) / width) ** 2)
    y = np.random.default_rng(0).poisson(mean, (30, 1000))
    assert_array_equal(ws.smooth(y, 9, robust=True).smoothed, ws.smooth(y, 9).smoothed)


def test_noise_that_the_weights_declare_is_no_spike(every):
    y, weights = noisy(80, noise=0.05), np.ones(80)
    y[[20, 60]] += 2.5
    weights[20] = 1e-3
    expected = reference.smooth(np.where(np.arange(80) == 60, np.nan, y), 3.0, w=weights)
    fit = every.smooth(y, 3.0, weights=weights, robust=True)
    assert_allclose(fit.smoothed, expected, atol=1e-10)


def test_a_lone_event_on_a_constant_is_a_spike_from_13_counts():
    y = np.zeros((2, 100))
    y[:, 50] = 12, 13
    assert_allclose(ws.smooth(y, 9, robust=True).smoothed.sum(axis=1), [12, 0])


@pytest.mark.parametrize("kind", ["noise", "counts", "sparse", "steep", "flat"])
@pytest.mark.parametrize("n", [11, 13, 30, 201])
def test_the_kernels_find_what_the_definition_does(tuned, kind, n):
    rng = np.random.default_rng(n)
    y = {
        "noise": rng.normal(size=(60, n)),
        "counts": rng.poisson(2, (60, n)),
        "sparse": rng.poisson(0.1, (60, n)) + rng.normal(0, 0.01, (60, n)),
        "steep": 300 * np.sin(np.arange(n) / 4) ** 9 + rng.normal(size=(60, n)),
        "flat": np.zeros((60, n)),
    }[kind].astype(np.float32)
    for row in y:
        for start in rng.integers(0, n, rng.integers(5)):
            row[start : start + rng.integers(1, 7)] += rng.normal() * 10 ** rng.uniform(0, 3)
    y[:20][rng.random((20, n)) < 0.1] = np.nan
    for weights in (None, rng.choice([0, 0.01, 1, 2], y.shape, p=[0.02, 0.08, 0.6, 0.3])):
        with np.errstate(all="ignore"):
            marks = find_spikes(y, weights)
        assert marks.any() == (n >= 12)
        expected = tuned.smooth(np.where(marks, np.nan, y), 3.0, weights=weights).smoothed
        assert_array_equal(tuned.smooth(y, 3.0, weights=weights, robust=True).smoothed, expected)


def test_a_peak_or_a_slope_that_gaps_cut_up_is_no_spike_but_a_ray_beside_a_gap_is(every):
    points, rng = np.arange(200), np.random.default_rng(0)
    y = 1000 * np.exp(-(((points - 120) / 4) ** 2) / 2) + 5 * points + rng.normal(size=(12, 200))
    y[0, points % 23 >= 11] = y[1, 150:198] = y[2, 125:180] = np.nan
    y[3:][rng.random((9, 200)) < 0.4] = np.nan
    rays = np.zeros(y.shape, bool)
    y[:3, 40:45], rays[1, 39], rays[2, 45] = np.nan, True, True
    found = every.smooth(y + 1e4 * rays, 1e-3, robust=True).smoothed
    expected = ws.smooth(np.where(rays, np.nan, y), 1e-3).smoothed
    np.testing.assert_allclose(found, expected, atol=1e-6)
