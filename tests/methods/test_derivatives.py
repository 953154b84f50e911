"""A derivative's λ suits the derivative, and `at` does not reach into holes."""

import numpy as np
import pytest
import scipy.interpolate
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from simulated import error, series_cases, tall_band_cases

T = np.arange(600.0)
WHITE = np.random.default_rng(7).normal(size=(12, 600))
RED = np.sin(T / 60) + 0.03 * scipy.signal.lfilter([1], [1, -0.8], WHITE)


@pytest.mark.parametrize("kind", ["plain", "gaps", "weights"])
def test_under_correlated_noise_it_rivals_the_best_savitzky_golay_filter(kind):
    cases = [c for seed in (7, 8, 9) for c in series_cases(seed, 4, (600,)) if c.noise == "ar0.8"]
    y, truth = (np.concatenate([getattr(c, name) for c in cases]) for name in ("y", "truth"))
    slopes = scipy.interpolate.make_interp_spline(T, truth, 5, axis=1)(T, 1)
    windows = np.unique(np.geomspace(1, 299, 25).astype(int)) * 2 + 1
    least = np.min([error(scipy.signal.savgol_filter(y, k, 2, 1), slopes) for k in windows], 0)
    y = np.where(T % 37 == 3, np.nan, y) if kind == "gaps" else y
    options = {"order": 3, "derivative": 1, "weights": 5 + T / 600 if kind == "weights" else None}
    found = ws.smooth(y, **options)
    ratios = error(found.smoothed, slopes) / least
    assert np.exp(np.log(ratios).mean()) < 1
    assert np.percentile(ratios, 95) < 3
    assert_allclose(ws.smooth(y, found.lam, **options).smoothed, found.smoothed, atol=1e-9)


def test_all_back_ends_choose_alike(every):
    y = RED[:, :100]
    assert (ws.smooth(y, order=3, derivative=1).lam > ws.smooth(y, order=3).lam).any()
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


def test_rows_dropped_from_an_even_grid_leave_no_derivative_that_is_noise():
    rng = np.random.default_rng(0)
    x = np.flatnonzero(rng.random(1000) > 0.3).astype(float)
    band = 300 * np.exp(-(((x - 400) / 40) ** 2) / 2)
    bend = band * (((x - 400) / 40) ** 2 - 1) / 40**2
    found = ws.smooth(band + rng.normal(size=(60, x.size)), x=x, order=4, derivative=2)
    assert error(found.smoothed, bend).max() < 0.25 * np.mean(bend**2)


def test_a_derivative_that_ignores_labels_says_so():
    y = need("pandas").Series(T, 600 - 2 * T)
    with pytest.warns(RuntimeWarning, match="per point"):
        assert_allclose(ws.smooth(y, 1, derivative=1).smoothed, 1)
    assert_allclose(ws.smooth(y, 1, derivative=1, x=y.index).smoothed, -0.5)


@pytest.mark.parametrize(("period", "height"), [(8, 2), (8, 3), (12.6, 2), (12.6, 3)])
def test_fringes_are_not_taken_for_noise(period, height):
    angle = 2 * np.pi / period
    y = 50 * np.exp(-(((T - 300) / 80) ** 2)) + height * np.sin(angle * T) + WHITE
    slopes, wave = ws.smooth(y, order=3, derivative=1).smoothed, height * angle * np.cos(angle * T)
    assert (slopes @ wave / (wave @ wave)).min() > 0.7


def bend_of(centre, width):
    u = (np.arange(1000.0) - centre) / width
    return (4 * u * u - 2) * np.exp(-u * u) / width**2


@pytest.mark.parametrize("case", list(tall_band_cases(7, 20)), ids=lambda case: case.noise)
def test_uneven_or_blurred_noise_is_not_taken_for_signal(case):
    bend = (5000 * bend_of(500, 48) + 750 * bend_of(550, 18))[30:-30]
    found = ws.smooth(case.y, order=4, derivative=2)
    rivals = (scipy.signal.savgol_filter(case.y, k, 4, 2)[:, 30:-30] for k in (31, 51, 81))
    least = min(np.median(error(each, bend)) for each in rivals)
    assert np.median(error(found.smoothed[:, 30:-30], bend)) < least
    assert (found.status == ws.Status.OK).all()


def test_all_back_ends_allow_for_uneven_noise(every):
    y = np.sin(T[:200] / 30) + WHITE[:3, :200] * np.where(T[:200] > 150, 0.1, 0.005)
    options = {"order": 3, "derivative": 1}
    assert_allclose(every.smooth(y, **options).lam, ws.smooth(y, **options).lam)


def test_a_derivative_that_is_mostly_noise_is_doubtful():
    # The line holds λ down, and the loud end then swamps it.
    u = (T - 150) / 1.5
    y = 100 * np.exp(-u * u) + WHITE * np.where(np.abs(T - 400) < 50, 12, 0.3)
    bend = 100 * (4 * u * u - 2) * np.exp(-u * u) / 1.5**2
    found = ws.smooth(y, order=4, derivative=2)
    swamped = error(found.smoothed, bend) > 2 * np.mean(bend**2)
    assert swamped.any()
    assert (found.status[swamped] == ws.Status.DOUBTFUL).all()


def test_a_shared_lam_suits_the_derivative():
    y, options = next(tall_band_cases(7, 20)).y, {"order": 4, "derivative": 2}
    bend = 5000 * bend_of(500, 48) + 750 * bend_of(550, 18)
    found = ws.smooth(y, shared=True, **options)
    assert (found.lam > ws.smooth(y, order=4, shared=True).lam).all()
    assert error(found.smoothed, bend).max() < 0.1 * np.mean(bend**2)


def test_a_shared_lam_is_doubtful_if_every_choice_is():
    u = (T - 150) / 1.5
    y = 100 * np.exp(-u * u) + WHITE * np.where(np.abs(T - 400) < 50, 12, 0.3)
    each = ws.smooth(y, order=4, derivative=2)
    doubted = each.status == ws.Status.DOUBTFUL
    found = ws.smooth(y[doubted], order=4, derivative=2, shared=True)
    assert (found.status == ws.Status.DOUBTFUL).all()
    assert found.lam[0] in each.lam[doubted]


def test_a_shared_lam_keeps_the_bands_of_a_small_phase():
    x = np.arange(400.0)
    band = np.exp(-(((x - 280) / 8) ** 2) / 2) * (np.arange(60) < 12)[:, None]
    y = 5 * np.exp(-(((x - 150) / 60) ** 2) / 2) + band
    y += np.random.default_rng(0).normal(0, 0.06, y.shape)
    with pytest.warns(RuntimeWarning, match="no one λ suits"):
        found = ws.smooth(y, order=4, derivative=2, shared=True).smoothed
    assert -found[:12, 280].mean() * 8**2 > 0.5  # of the true bend at its top


def test_a_faint_wave_is_kept_in_the_derivative_that_it_rules():
    x = np.arange(700.0)
    y = np.exp(-(((x - 300) / 100) ** 2) / 2) + 0.02 * np.sin(x / 3)
    y = y + np.random.default_rng(0).normal(0, 0.03, (20, 700))
    wave = -0.02 / 9 * np.sin(x / 3)
    assert (ws.smooth(y, order=4, derivative=2).smoothed @ wave / (wave @ wave)).min() > 0.4


def test_an_offset_between_odd_and_even_pixels_is_no_signal():
    x = np.arange(1000.0)
    y = 300 * np.exp(-(((x - 500) / 40) ** 2)) + 2 * (-1) ** x
    y = y + np.random.default_rng(0).normal(size=(8, 1000))
    bend = 300 * bend_of(500, 40)
    assert error(ws.smooth(y, order=4, derivative=2).smoothed, bend).max() < 0.2 * np.mean(bend**2)


@pytest.mark.parametrize("shared", [False, True])
def test_the_corners_of_an_interpolation_are_removed_or_doubted(shared):
    coarse, x = np.linspace(0, 999, 247), np.arange(1000.0)
    raw = 300 * np.exp(-(((coarse - 500) / 40) ** 2)) + np.random.default_rng(0).normal(
        size=(8, 247)
    )
    y, bend = np.array([np.interp(x, coarse, row) for row in raw]), 300 * bend_of(500, 40)
    found = ws.smooth(y, order=4, derivative=2, shared=shared)
    is_poor = error(found.smoothed, bend) > 0.2 * np.mean(bend**2)
    assert (found.status[is_poor] == ws.Status.DOUBTFUL).all()


def test_headings_that_are_numbers_in_text_warn_too():
    y = need("pandas").DataFrame([T], columns=(600 - 2 * T).astype(str))
    with pytest.warns(RuntimeWarning, match="per point"):
        ws.smooth(y, 1, derivative=1)


def test_a_scan_with_finer_steps_over_its_band_is_right_or_doubted():
    x = np.r_[np.arange(400, 750, 2), np.arange(750, 950, 0.2), np.arange(950, 1800, 2)]
    u = (x - 830) / 36
    bend = (4 * u * u - 2) * np.exp(-u * u) / 36**2
    y = np.exp(-u * u) + np.random.default_rng(0).normal(0, 0.01, (6, x.size))
    found = ws.smooth(y, x=x, order=4, derivative=2)
    is_poor = error(found.smoothed, bend) > np.mean(bend**2)
    assert (found.status[is_poor] == ws.Status.DOUBTFUL).all()
