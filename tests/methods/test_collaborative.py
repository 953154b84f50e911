"""A collaborative baseline is one filter for a map, and yet spares a pixel's own bands."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from ws_gpu.adapters import Arguments
from ws_gpu.api.baseline import filter_from
from ws_gpu.methods.baseline.recipe import BaselineTreatment

TOGETHER = {"method": "collaborative"}


def band(n, centre, width):
    return np.exp(-(((np.linspace(0, 1, n) - centre) / width) ** 2) / 2)


def scene(count=200, n=400, seed=0, crowd=5):
    """Return two varying fluorescences, a uniform sample's bands, and their sum with noise."""
    rng = np.random.default_rng(seed)
    glow = rng.uniform(0, 10, (count, 2)) @ [band(n, 0.35, 0.2), np.exp(-np.linspace(0, 3, n))]
    bands = sum(band(n, centre, 0.01) for centre in np.linspace(0.3, 0.7, crowd))
    return glow, bands, glow + bands + rng.normal(0, 0.02, glow.shape)


def rms(error):
    return np.sqrt(np.mean(error**2))


@pytest.mark.parametrize("weighted", [None, (1, 60), (40, 60)])
def test_it_is_the_least_squares_fit_that_it_claims(every, weighted):
    y, rng = scene(40, 60, crowd=2)[2], np.random.default_rng(1)
    y[3, 5:9] = np.nan
    weights = None if weighted is None else rng.uniform(200, 400, weighted)
    found, _ = filter_from(Arguments(y, weights=weights, treatment=BaselineTreatment(**TOGETHER)))
    fit = every.baseline(y, weights=weights, **TOGETHER)
    assert len(found.glows) == 2
    basis = np.hstack([np.eye(60), found.glows.T])
    penalties = np.zeros((60, 62))
    penalties[:58, :60], penalties[58:, 60:] = np.diff(np.eye(60), 2, axis=0), np.eye(2)
    penalties[:58] *= np.sqrt(found.lam)
    for row in (0, 3):
        given = np.ones(60) if weights is None else weights[row % len(weights)]
        seen = np.isfinite(y[row])
        unit = given[seen].mean() if weighted == (40, 60) else given.mean()
        roots = np.sqrt(found.shares * seen * given / unit)
        target = np.concatenate([roots * np.nan_to_num(y[row]), np.zeros(60)])
        best = np.linalg.lstsq(np.vstack([roots[:, None] * basis, penalties]), target)[0]
        assert_allclose(fit.baseline[row], basis @ best, atol=1e-6)


def test_a_uniform_sample_gives_a_uniform_map_and_keeps_its_crowded_bands():
    glow, bands, y = scene(crowd=14)
    fit = ws.baseline(y, **TOGETHER)
    areas = (y - fit.baseline)[:, 120:280].sum(axis=1) / bands[120:280].sum()
    assert areas.std() < 0.015
    assert abs(areas.mean() - 1) < 0.02
    assert rms(ws.baseline(y, shared=True).baseline - glow) > 10 * rms(fit.baseline - glow)
    assert not fit.status.any()


def test_bands_that_rise_and_fall_with_a_strong_background_are_kept():
    _, bands, y = scene(seed=2)
    gain = np.random.default_rng(0).uniform(0.5, 1.5, (200, 1))
    y = gain * (bands + 100 * band(400, 0.5, 0.4)) + np.random.default_rng(1).normal(
        0, 0.02, y.shape
    )
    assert rms(y - ws.baseline(y, **TOGETHER).baseline - gain * bands) < 0.08


def test_a_broad_band_beside_a_sharp_line_is_no_glow():
    rng, (glow, _, _) = np.random.default_rng(0), scene(n=1000)
    broad = band(1000, rng.uniform(0.84, 0.86, (200, 1)), rng.uniform(0.006, 0.02, (200, 1)))
    y = glow + broad + 5 * band(1000, 0.1, 0.001) + rng.normal(0, 0.01, glow.shape)
    assert rms(ws.baseline(y, **TOGETHER).baseline - glow) < 0.02


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_band_of_its_own_does_not_lift_a_pixel(tuned, dtype):
    glow, _, y = scene(1000, 300)
    own = [(0.3, 0.15, 0.01), (3, 0.85, 0.03), (1e4, 0.1, 0.006), (5, 0.97, 0.01), (50, 0.5, 0.002)]
    for row, (height, centre, width) in enumerate(own):
        y[100 * row] += height * band(300, centre, width)
    y[999, -10:] = -5
    fit = tuned.baseline(y.astype(dtype), **TOGETHER)
    assert np.abs(fit.baseline - glow).max() < 0.08
    assert not np.delete(fit.status, 100).any()  # that band takes up two fifths of what is bare


def test_a_pixel_with_a_background_of_its_own_is_doubtful():
    y = scene(2000, 300)[2]
    y[7] += 15 * np.sin(np.linspace(0, 11, 300))
    assert np.flatnonzero(ws.baseline(y, **TOGETHER).status).tolist() == [7]


def test_it_follows_the_side_the_units_the_order_of_x_and_lazy_blocks():
    y, order = scene()[2], np.random.default_rng(0).permutation(400)
    expected = ws.baseline(y, **TOGETHER).baseline
    assert_array_equal(ws.baseline(-y, side="upper", **TOGETHER).baseline, -expected)
    assert_allclose(ws.baseline(1e-12 * y, **TOGETHER).baseline * 1e12, expected, atol=1e-6)
    shuffled = ws.baseline(y[:, order], x=order, memory="1MB", **TOGETHER)
    assert_allclose(shuffled.baseline, expected[:, order], atol=1e-9)
    lazy = need("dask.array").from_array(y, (64, 400))
    assert_allclose(ws.baseline(lazy, **TOGETHER).baseline.compute(), expected, atol=1e-9)


def test_a_given_lam_is_kept_and_several_are_refused():
    y = scene(20)[2]
    assert_allclose(ws.baseline(y, 3e5, weights=np.full(400, 9.0), **TOGETHER).lam, 3e5)
    with pytest.raises(ValueError, match="one λ, but lam has several"):
        ws.baseline(y, np.full(20, 1e5), **TOGETHER)


@pytest.mark.filterwarnings("ignore:.* could not be smoothed")
@pytest.mark.parametrize("n", [1, 2, 3, 17])
@pytest.mark.parametrize("count", [0, 1, 2, 30])
def test_the_smallest_maps_have_baselines(count, n):
    y = np.random.default_rng(0).normal(size=(count, n))
    fit = ws.baseline(y, **TOGETHER)
    assert fit.baseline.shape == y.shape
    assert (np.abs(fit.baseline) < 6).all() if n > 1 else (fit.status == 1).all()


def test_dead_pixels_get_their_own_value_or_a_status(tuned):
    y = scene(30, 100, crowd=2)[2]
    y[0], y[1], y[2] = np.nan, 0.0, -9999.0
    with pytest.warns(RuntimeWarning, match="1 of 30"):
        fit = tuned.baseline(y, **TOGETHER)
    assert_allclose(fit.baseline[:3], y[:3], atol=1e-4)
    assert fit.status[0] == ws.Status.TOO_FEW_POINTS
    assert not fit.status[3:].any()


def test_the_corrector_learns_its_filter_in_fit():
    need("sklearn")
    from ws_gpu.sklearn import BaselineCorrector

    y, (glow, _, other) = scene()[2], scene(3, seed=1)
    fitted = pickle.loads(pickle.dumps(BaselineCorrector(**TOGETHER).fit(y)))
    expected = ws.baseline(y, **TOGETHER)
    assert fitted.lam_ == expected.lam[0]
    assert_allclose(fitted.transform(y[:1]), (y - expected.baseline)[:1], atol=1e-9)
    assert rms(fitted.transform(other) - (other - glow)) < 0.01
    with pytest.warns(RuntimeWarning, match="3 of 3 baselines are doubtful"):
        fitted.transform(other + 3 * band(400, 0.8, 0.15))


@pytest.mark.parametrize(("options", "limit"), [({"shared": True}, 0.05), (TOGETHER, 0.0)])
def test_the_denoised_cartilage_map_has_no_false_domains(data, options, limit):
    raman = ws.read(data / "cubes" / "chondro_raman.npz")
    clean = ws.denoise(raman.y, robust=True).smoothed
    fit, bands = ws.baseline(clean, **options), ((1220, 1350), (1420, 1480))
    areas = [(clean - fit.baseline)[..., (raman.x > a) & (raman.x < b)].sum(-1) for a, b in bands]
    ratio = areas[0] / areas[1]
    assert rms(np.diff(ratio, axis=1)) / ratio.mean() < 0.055
    assert np.mean(fit.status != 0) <= limit


def test_fringes_that_shift_from_pixel_to_pixel_make_the_map_doubtful():
    y, phase = scene(n=500)[2], np.random.default_rng(0).uniform(0, 2 * np.pi, (200, 1))
    fringes = 0.15 * np.sin(np.linspace(0, 8 * np.pi, 500) + phase)
    assert (ws.baseline(y + fringes, **TOGETHER).status == ws.Status.DOUBTFUL).all()


def test_a_faint_glow_in_a_few_pixels_is_followed_or_doubted():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 400)
    bands = np.exp(-(((t - rng.uniform(0.05, 0.95, (10, 1))) / 0.006) ** 2)).sum(axis=0)
    truth = rng.uniform(1, 3, (2000, 1)) * np.exp(-2 * t)
    truth[1:3] += 0.3 * np.exp(-(((t - 0.6) / 0.12) ** 2))
    y = truth + rng.uniform(0.5, 1, (2000, 1)) * bands + rng.normal(0, 0.02, truth.shape)
    found = ws.baseline(y, method="collaborative")
    is_off = np.abs(found.baseline - truth).max(axis=1) > 0.1
    assert np.array_equal(is_off, found.status == ws.Status.DOUBTFUL)


def fluorescent(seed):
    """Return x, the backgrounds, each pixel's amount of a compound, and narrow bands."""
    rng, x = np.random.default_rng(seed), np.linspace(400, 1800, 700)
    narrow = sum(200 / (1 + ((x - at) / 5) ** 2) for at in (620, 1001, 1450))
    glow = 200 + rng.uniform(200, 1200, (300, 1)) * np.exp(-(((x - 1100) / 850) ** 2))
    return x, glow, rng.uniform(size=(300, 1)), rng.uniform(0.3, 1.3, (300, 1)) * narrow


@pytest.mark.parametrize("gap", [(960, 1200), (400, 500)])
def test_a_wide_gap_is_bridged_by_the_glows_and_not_by_their_noise(gap):
    x, glow, _, bands = fluorescent(0)
    y = np.random.default_rng(1).poisson(glow + bands)
    assert np.abs(ws.baseline(y, x=x, exclude=[gap], **TOGETHER).baseline - glow).max() < 40


def test_a_band_whose_compound_also_fluoresces_is_kept():
    x, glow, amount, bands = fluorescent(0)
    glow = glow + 3000 * amount * np.exp(-(((x - 800) / 350) ** 2))
    bands, near = bands + 150 * amount * np.exp(-(((x - 800) / 28) ** 2)), np.abs(x - 800) < 20
    y = np.random.default_rng(1).poisson(glow + bands)
    kept = (y - ws.baseline(y, **TOGETHER).baseline)[:, near].sum() / bands[:, near].sum()
    assert 0.8 < kept < 1.2


@pytest.mark.parametrize("centre", [800, 1250])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_a_broad_band_is_kept_wherever_it_lies_on_the_glow_of_its_compound(centre, noise):
    x, glow, amount, bands = fluorescent(0)
    glow = glow + 3000 * amount * np.exp(-(((x - 800) / 350) ** 2))
    band, near = 150 * amount * np.exp(-(((x - centre) / 28) ** 2)), np.abs(x - centre) < 20
    y = glow + bands + band + noise * np.random.default_rng(1).normal(0, np.sqrt(glow))
    lost = (ws.baseline(y, **TOGETHER).baseline - glow)[:, near].sum() / band[:, near].sum()
    assert abs(lost) < 0.1


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("way", [1, -1])
def test_the_tail_of_a_laser_line_is_background_and_the_band_on_it_is_not(noise, way):
    x, glow, amount, bands = fluorescent(0)
    glow = glow + 5000 * (0.2 + amount) * np.exp((400 - x) / 40)
    y = glow + bands + noise * np.random.default_rng(1).normal(0, np.sqrt(glow))
    found = ws.baseline(y[:, ::way], **TOGETHER)
    assert np.abs((found.baseline[:, ::way] - glow).mean(axis=0)).max() < 30
    assert np.mean(found.status == ws.Status.OK) > 0.95


@pytest.mark.parametrize("count", [12, 75])
def test_a_broad_band_of_some_pixels_survives_the_loss_of_their_noise(count):
    x, glow, _, bands = fluorescent(0)
    water = 250 * np.exp(-(((x - 1600) / 75) ** 2)) * (np.arange(300) < count)[:, None]
    y = glow + bands + water + np.random.default_rng(1).normal(0, 0.1, glow.shape)
    assert np.abs(ws.baseline(y, **TOGETHER).baseline - glow)[:count].max() < 0.15 * 250


def test_the_continuum_of_an_x_ray_map_is_background():
    rng, energy = np.random.default_rng(0), np.linspace(0.2, 12, 1200)
    continuum = rng.uniform(2.5, 3, (30, 1)) * (15 / energy - 1) * np.exp(-1.5 / energy**2)
    lines = sum(50 * np.exp(-(((energy - at) / 0.05) ** 2)) for at in (0.52, 1.49, 1.74, 6.4))
    found = ws.baseline(rng.poisson(continuum + lines), **TOGETHER).baseline
    assert np.abs((found - continuum).mean(axis=0)).max() < 0.2 * continuum.max()


def test_a_negative_band_makes_difference_spectra_doubtful():
    rng = np.random.default_rng(0)
    bands = 2 * band(800, 0.3, 0.02) - band(800, 0.24, 0.008) + 2 * band(800, 0.7, 0.005)
    y = rng.uniform(0.5, 1, (20, 1)) * bands + rng.normal(0, 0.005, (20, 800))
    for options in ({}, TOGETHER):
        found = ws.baseline(y, **options)
        assert (found.status[found.baseline.min(axis=1) < -0.3] != ws.Status.OK).all()
    assert (found.status == ws.Status.DOUBTFUL).all()
