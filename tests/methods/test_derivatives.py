"""A derivative's λ suits the derivative, and `at` does not reach into holes."""

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need

T = np.arange(600.0)
WHITE = np.random.default_rng(7).normal(size=(12, 600))
RED = np.sin(T / 60) + 0.03 * scipy.signal.lfilter([1], [1, -0.8], WHITE)


@pytest.mark.parametrize("kind", ["plain", "gaps", "weights", "shared"])
def test_under_correlated_noise_it_rivals_the_best_savitzky_golay_filter(tuned, kind):
    def errors(slopes):
        return np.mean((slopes - np.cos(T / 60) / 60) ** 2, axis=-1)

    filters = [scipy.signal.savgol_filter(RED, window, 2, 1) for window in range(21, 240, 20)]
    y = np.where(T % 17 == 3, np.nan, RED) if kind == "gaps" else RED
    options = {"weights": 1 + T / 600} if kind == "weights" else {"shared": kind == "shared"}
    found = tuned.smooth(y, order=3, derivative=1, **options)
    assert np.exp(np.log(errors(found.smoothed) / errors(np.array(filters)).min(0)).mean()) < 1
    again = ws.smooth(y, found.lam, order=3, derivative=1, weights=options.get("weights"))
    assert_allclose(again.smoothed, found.smoothed, atol=1e-9)


def test_all_back_ends_choose_alike(every):
    y = RED[:3, :100]
    assert_allclose(
        every.smooth(y, order=3, derivative=1).lam, ws.smooth(y, order=3, derivative=1).lam
    )


def test_a_narrow_line_is_not_taken_for_noise():
    y = WHITE + 25 * np.exp(-(((T - 300) / 1.5) ** 2))
    assert_array_equal(ws.smooth(y, order=3, derivative=1).lam, ws.smooth(y, order=3).lam)


@pytest.mark.parametrize("max_gap", [3, 19, 20, 21])
def test_a_hole_in_x_is_a_gap_like_one_of_nan(max_gap):
    kept = (T < 200) | (T >= 220)
    y = np.where(T == 220, np.nan, RED[0])
    holed = ws.smooth(y[kept], 10, x=T[kept], at=T, max_gap=max_gap).smoothed
    whole = ws.smooth(np.where(kept, y, np.nan), 10, max_gap=max_gap).smoothed
    assert_array_equal(np.isnan(holed), np.isnan(whole))
    assert np.isnan(holed).sum() == 21 * (max_gap < 21)


def test_a_logarithmic_axis_has_no_holes():
    x = np.geomspace(1, 1e4, 600)
    assert np.isfinite(ws.smooth(RED[0], 10, x=x, at=x[1:] - 0.001, max_gap=0).smoothed).all()


def test_the_transformer_places_at_by_labels():
    frame = need("pandas").DataFrame(np.tile(T, (3, 1)), columns=T / 2)
    smoother = need("ws_gpu.sklearn").WhittakerSmoother(10, at=[30.0, 70.0]).fit(frame)
    assert_allclose(smoother.transform(frame.to_numpy()), [[60, 140]] * 3)
