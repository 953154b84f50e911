"""Denoising a cube: it beats what users would try, keeps what is rare, and invents nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import mixtures
from ws_gpu.methods.denoising.screening import live_rows


def error(z, truth):
    return np.mean((z - truth) ** 2)


def best_pca(y, truth):
    mean = y.mean(axis=0)
    left, values, right = np.linalg.svd(y - mean, full_matrices=False)
    return min(error(mean + left[:, :k] * values[:k] @ right[:k], truth) for k in range(12))


def troubled():
    """Return a small cube with a gap, a line of one series' own and a dead series; and weights."""
    y = mixtures(40, 40)[1]
    y[3, 10:14], y[7] = np.nan, 2.0
    y[5, 20:23] += (20, 40, 20)
    return y, np.random.default_rng(1).uniform(0.8, 1.2, y.shape)


def test_every_back_end_gives_the_same_result(every):
    y, weights = troubled()
    expected, found = ws.denoise(y, weights=weights), every.denoise(y, weights=weights)
    assert expected.lam[5] < expected.lam[0]
    assert_allclose(found.smoothed, expected.smoothed, rtol=1e-8)
    assert_allclose(found.lam, expected.lam)
    assert_array_equal(found.status, expected.status)


@pytest.mark.parametrize("noise", ["white", "coloured", "by channel", "by series", "counts"])
def test_it_is_as_good_as_pca_at_its_best_rank(noise):
    truth, y = mixtures()
    rng, white = np.random.default_rng(1), y - truth
    if noise == "coloured":
        y = truth + need("scipy.signal").lfilter([0.8], [1, -0.6], white)
    if noise == "by channel":
        y = truth + white * np.geomspace(0.2, 5, 200)
    if noise == "by series":
        y = truth + white * rng.uniform(0.5, 3, (400, 1))
    if noise == "counts":
        y = rng.poisson(truth := (truth - 50) / 30).astype(float)
    assert error(ws.denoise(y).smoothed, truth) < 1.05 * best_pca(y, truth)


@pytest.mark.parametrize("width", [0.5, 2, 8])
def test_a_line_in_one_pixel_of_twenty_thousand_is_kept(width):
    truth, y = mixtures(20_000)
    pixels, line = [5, 4321, 9999, 19_000], 15 * np.exp(-(((np.arange(200) - 77) / width) ** 2) / 2)
    kept = []
    for pixel in pixels:
        cube = y.copy()
        cube[pixel] += line
        kept.append((ws.denoise(cube).smoothed[pixel, 77] - truth[pixel, 77]) / 15)
    assert min(kept) > 0.8


@pytest.mark.parametrize("shape", [(30, 300), (2000, 100)])
@pytest.mark.filterwarnings("ignore:denoise became")
def test_pure_noise_comes_out_flat(shape):
    z = ws.denoise(np.random.default_rng(0).normal(size=shape)).smoothed
    assert z.std() < 0.15
    assert np.abs(z).max() < 1


@pytest.mark.parametrize("trouble", ["gaps", "bad bands", "weights", "dead", "rays", "shuffled x"])
def test_trouble_does_not_spoil_what_is_learnt(trouble):
    (truth, y), rng, options = mixtures(), np.random.default_rng(1), {}
    clean, rows = error(ws.denoise(y).smoothed, truth), slice(None)
    if trouble == "gaps":
        y[rng.random(y.shape) < 0.1] = y[::3, 60:75] = np.nan
    if trouble == "bad bands":
        flat = np.argsort(truth.max(axis=0))[:3]
        y[:, flat], options = -9999, {"weights": ~np.isin(np.arange(200), flat)}
    if trouble == "weights":
        loud = rng.random(y.shape) < 0.1
        y, options = truth + (y - truth) * np.where(loud, 30, 1), {"weights": 900.0 ** -(1 * loud)}
    if trouble == "dead":
        y[:20], y[20:40], rows = 0, 65535, slice(40, None)
    if trouble == "rays":
        y, options = y + 300 * (rng.random(y.shape) < 0.005), {"robust": True}
    if trouble == "shuffled x":
        x = rng.permutation(200)
        y, truth, options = y[:, x], truth[:, x], {"x": x**1.1}
    assert error(ws.denoise(y, **options).smoothed[rows], truth[rows]) < 1.6 * clean


def test_a_few_loud_channels_are_no_components():
    (truth, y), level = mixtures(1000), np.where(np.arange(200) % 23 == 5, 8.0, 1.0)
    y = truth + (y - truth) * level
    found = error(ws.denoise(y).smoothed / level, truth / level)
    assert found < 1.05 * best_pca(y / level, truth / level)


def test_apodised_and_zero_filled_noise_is_removed(tuned):
    truth, y = mixtures(300)
    noise = np.fft.irfft(np.fft.rfft((y - truth)[:, :50]) * np.hamming(51)[25:], 200)
    y = truth + noise / noise.std()
    assert error(tuned.denoise(y).smoothed, truth) < 1.2 * best_pca(y, truth)


def test_repeated_series_count_once():
    truth, y = mixtures(60)
    order = np.random.default_rng(0).permutation(60 * 8) % 60
    found = ws.denoise(y[order]).smoothed
    assert error(found, truth[order]) < 1.2 * error(ws.denoise(y).smoothed, truth)


@pytest.mark.parametrize("total", [5, 30])
def test_few_counts_keep_their_total_and_their_ratio(total):
    rng = np.random.default_rng(0)
    lines = np.exp(-(((np.arange(500) - np.array([[100], [350]])) / 7) ** 2))
    rate = rng.uniform(0, 1, (1000, 2)) * (1, 0.3) @ lines + 0.005
    counts = rng.poisson(rate * total / rate.sum(axis=1).mean())
    z = ws.denoise(counts).smoothed
    for part in (np.s_[:, :], np.s_[:, 80:120], np.s_[:, 330:370]):
        assert_allclose(z[part].sum(), counts[part].sum(), rtol=0.03)


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_band_that_many_series_lack_is_kept_and_filled_in(share):
    truth, y = mixtures(600)
    band = np.abs(np.arange(200) - truth.std(axis=0).argmax()) < 4
    y[: int(600 * share), band] = np.nan
    z = ws.denoise(y).smoothed
    assert error(z[-100:, band], truth[-100:, band]) < 0.5
    assert error(z[:100, band], truth[:100, band]) < 0.01 * truth[:, band].var(axis=0).mean()


@pytest.mark.parametrize("robust", [False, True])
def test_a_wild_value_harms_not_even_its_own_series(tuned, robust):
    truth, y = mixtures(100)
    usual, places = error(ws.denoise(y).smoothed, truth), ([3, 3, 9], [50, 120, 70])
    y[places] = 1e300, -1e8, 65535
    z = tuned.denoise(y, robust=robust).smoothed
    assert_allclose(z[places], (truth if robust else y)[places], atol=2)
    z[places] = truth[places]
    assert error(z, truth) < 1.2 * usual
    assert error(z[[3, 9]], truth[[3, 9]]) < 4 * usual


@pytest.mark.parametrize("ray", [(150, 500, 150), (60, 300, 240, 30)])
def test_robust_removes_rays_with_shoulders_and_keeps_wider_lines(ray):
    truth, y = mixtures()
    line = 100 * np.exp(-(((np.arange(200) - 77) / 2.5) ** 2))
    truth[1], y[1] = truth[1] + line, y[1] + line
    for row in range(0, 400, 40):
        y[row, 20 + row // 3 :][: len(ray)] += ray
    assert np.abs(ws.denoise(y, robust=True).smoothed - truth).max() < 6


def test_signal_that_passes_for_the_learnt_noise_is_doubtful(tuned):
    """In a cube with slow noise, one series has fine noise and a swell of its own."""
    rng = np.random.default_rng(0)
    truth = mixtures(200, 400)[0]
    slow = need("scipy.signal").lfilter([0.6], [1, -0.8], rng.normal(size=truth.shape))
    y = truth + slow
    y[7] = truth[7] + 0.19 * rng.normal(size=400) + 0.8 * np.sin(np.arange(400) / 7)
    fit = tuned.denoise(y)
    assert error(fit.smoothed[7], y[7]) > 0.3  # the swell is lost
    assert fit.status[7] == ws.Status.DOUBTFUL
    assert not np.delete(fit.status, 7).any()


def test_a_narrow_line_that_all_series_have_is_no_cosmic_ray():
    truth, y = mixtures()
    heights = np.random.default_rng(1).uniform(50, 150, 400)
    y[:, 100] += heights
    found = ws.denoise(y, robust=True).smoothed[:, 100] - truth[:, 100]
    assert_allclose(found, heights, atol=5)


def test_bad_series_get_a_status_and_stay_as_they_are(tuned):
    y = mixtures(40, 40)[1]
    y[1], y[2] = np.nan, 7.0
    with pytest.warns(RuntimeWarning, match="1 of 40"):
        fit = tuned.denoise(y)
    assert fit.status[:4].tolist() == [0, 1, 2, 0]
    assert_array_equal(fit.smoothed[1:3], y[1:3])


def own_lines(count):
    rng = np.random.default_rng(0)
    offsets = np.arange(300) - rng.uniform(0, 300, (count, 8, 1))
    return (30 / (1 + (offsets / 3) ** 2)).sum(axis=1) + rng.normal(size=(count, 300))


@pytest.mark.parametrize(
    ("y", "reason"),
    [
        (mixtures(1)[1][0], "1 series vary"),
        (mixtures(10)[1], "10 series vary"),
        (np.ones((40, 50)), "0 series vary"),
        (mixtures(50, 8)[1], "8 channels"),
        *((own_lines(count), "too little in common") for count in (20, 60, 400)),
    ],
    ids=["one", "few", "constant", "short", "unlike 20", "unlike 60", "unlike 400"],
)
def test_with_nothing_to_learn_it_is_the_adaptive_smooth_and_says_so(y, reason):
    with pytest.warns(RuntimeWarning, match=f"became the adaptive smooth.*{reason}"):
        fit = ws.denoise(y)
    assert_array_equal(fit.smoothed, ws.smooth(y, adaptive=True).smoothed)


def test_a_cube_without_noise_and_an_empty_one_come_back_unharmed():
    truth = mixtures()[0]
    assert_allclose(ws.denoise(truth).smoothed, truth, rtol=1e-5)
    assert ws.denoise(np.empty((0, 50))).smoothed.shape == (0, 50)


def test_units_offsets_layout_and_budget_do_not_matter():
    y = mixtures(120)[1]
    expected = ws.denoise(y).smoothed
    assert_allclose(ws.denoise(1e-20 * y - 1e-17).smoothed * 1e20 + 1e3, expected, rtol=1e-6)
    turned = y.T.reshape(200, 10, 12).copy()
    assert ws.denoise(turned, axis=0, out=turned, memory="2MB", workers=2).smoothed is turned
    assert_allclose(turned.reshape(200, -1).T, expected, rtol=1e-10)
    assert ws.denoise(y.astype(np.float32)).smoothed.dtype == np.float32


def test_a_lazy_labelled_cube_stays_so():
    y = mixtures(120)[1]
    cube = need("xarray").DataArray(y, dims=("pixel", "shift")).chunk(pixel=50, shift=120)
    found = ws.denoise(cube, axis="shift").smoothed
    assert (found.dims, bool(found.chunks)) == (cube.dims, True)
    assert_allclose(found, ws.denoise(y).smoothed, rtol=1e-10)


def test_only_the_result_comes_back_from_the_gpu(emulator):
    y = mixtures(300)[1]
    with emulator.ledger() as counts:
        ws.denoise(y, backend="cupy")
    assert y.nbytes <= counts["bytes_to_host"] < 1.05 * y.nbytes


@pytest.mark.parametrize(
    "name", ["cubes/chondro_raman.npz", "cubes/indian_pines_corrected.npy", "formats/enmap.tif"]
)
def test_what_is_removed_from_a_real_cube_has_nothing_in_common(data, name):
    cube = ws.read(data / name)
    y = np.moveaxis(np.ma.filled(cube.y.astype(float), np.nan), cube.axis, -1)
    y = y.reshape(-1, y.shape[-1])[:4000]
    y = y[np.isfinite(y).any(axis=1)]
    removed = np.nan_to_num(y - ws.denoise(y).smoothed)
    removed /= np.linalg.norm(removed, axis=1, keepdims=True)
    assert abs(np.mean((removed @ removed.T)[np.triu_indices(len(y), 1)])) < 0.02


@pytest.mark.parametrize("height", [6, 200])
def test_a_substance_that_shows_only_in_a_band_that_most_lack_is_kept(tuned, height):
    (truth, y), rng = mixtures(600, 200), np.random.default_rng(3)
    line = np.exp(-(((np.arange(200) - 100) / 4) ** 2))
    own = height * np.exp(0.5 * rng.normal(size=(600, 1))) * line
    noise, truth, y = np.std(y - truth), truth + own, y + own
    y[:350, 80:120] = np.nan
    z = tuned.denoise(y).smoothed
    assert error(z[350:, 98:103], truth[350:, 98:103]) < 0.5 * noise**2


def test_a_band_that_most_lack_keeps_its_own_loud_noise_out():
    truth, y = mixtures(600, 200)
    y[:, 80:120] += 10 * np.random.default_rng(3).normal(size=(600, 40))
    y[:350, 80:120] = np.nan
    assert error(ws.denoise(y).smoothed[350:, 80:120], truth[350:, 80:120]) < 0.05 * 10**2


def test_a_line_at_the_edge_of_a_gap_is_not_carried_on_through_it(every):
    truth, y = mixtures(60, 100)
    y[0] += 40 * np.exp(-(((np.arange(100) - 61) / 3) ** 2))
    y[0, 60:] = np.nan
    z = every.denoise(y).smoothed
    assert np.abs(z - truth)[0, 80:].max() < 5
    assert_allclose(z[0, 56:60], y[0, 56:60], atol=3)


@pytest.mark.parametrize("lines", [1, 70])
@pytest.mark.parametrize("heights", [0.15, 0.3, 0.5, 0.8, "uniform", "log-normal", "normal"])
def test_lines_of_one_channel_are_no_loud_noise(heights, lines):
    (truth, y), rng = mixtures(800), np.random.default_rng(1)
    places, shape = 50 + rng.permutation(100)[:lines], (800, lines)
    if heights == "uniform":
        own = rng.uniform(0, 30, shape)
    elif heights == "normal":
        own = rng.normal(40, 10, shape)
    elif heights == "log-normal":
        own = rng.lognormal(2, 1, shape)
    else:
        own = 30.0 * (rng.random(shape) < heights)
    y[:, places] += own
    wrong = (ws.denoise(y).smoothed - truth)[:, places] - own
    assert np.sqrt(np.mean(wrong**2, axis=0)).max() < 1.5  # the noise is 1


@pytest.mark.parametrize("overlap", [10, 20, 60])
def test_two_ranges_that_barely_overlap_are_learnt_from_all_series(overlap):
    truth, y = mixtures(800)
    y[:400, : 100 - overlap // 2] = y[400:, 100 + overlap // 2 :] = np.nan
    seen = np.isfinite(y)
    assert error(ws.denoise(y).smoothed[seen], truth[seen]) < 0.3**2


def test_fill_values_that_meet_in_a_channel_spoil_no_good_point():
    truth, y = mixtures(800)
    fills = np.random.default_rng(1).random(y.shape) < 0.001
    fills[[3, 3, 9, 20], [50, 120, 50, 120]] = True
    z = ws.denoise(np.where(fills, -9999.0, y)).smoothed
    assert np.abs(z - truth)[~fills].max() < 3
    assert_array_equal(z[fills], -9999)


@pytest.mark.parametrize("having", [13, 80])
def test_a_rare_ion_among_bright_centroided_lines_is_kept(having):
    rng, tissues = np.random.default_rng(7), np.zeros((4, 200))
    for tissue in tissues:
        tissue[rng.choice(np.r_[:77, 78:200], 40, replace=False)] = rng.lognormal(6, 1.5, 40)
    truth = rng.choice(tissues, 2300) * rng.lognormal(0, 0.3, (2300, 1))
    truth[:having, 77] = 50
    found = ws.denoise(rng.poisson(truth)).smoothed[:, 77]
    assert found[:having].mean() > 40
    assert np.abs(found[having:]).mean() < 1


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("photons", [0.02, 0.3])
def test_the_long_tail_of_an_emccd_is_noise_and_keeps_the_total(photons, robust):
    rng = np.random.default_rng(0)
    truth = photons * (1 + rng.random((1500, 1)) * np.sin(np.arange(200) / 9))
    y = rng.gamma(rng.poisson(truth)) + rng.normal(0, 0.1, truth.shape)
    z = ws.denoise(y + 5, robust=robust).smoothed - 5
    assert z.sum() == pytest.approx(y.sum(), rel=0.01)
    assert error(z, truth) < 0.05 * error(y, truth)


def counts_of(level):
    rng = np.random.default_rng(0)
    truth = level * (1 + 0.9 * rng.random((600, 1)) * np.sin(np.arange(100) / 5))
    return truth, rng.poisson(truth).astype(float)


@pytest.mark.parametrize("level", [1, 5, 30])
def test_weights_taken_from_the_counts_keep_the_total_and_their_flags(level):
    truth, y = counts_of(level)
    given, weights = y.sum(), 1 / np.maximum(y, 1)
    y[3, 40], weights[3, 40] = 300, 1e-12
    z = ws.denoise(y, weights=weights).smoothed
    assert z.sum() == pytest.approx(given, rel=0.005)
    assert abs(z[3, 40] - truth[3, 40]) < level**0.5


def test_every_back_end_sets_such_weights_aside(every):
    y = counts_of(5)[1][:60, :40]
    found = every.denoise(y, weights=1 / np.maximum(y, 1)).smoothed
    assert found.sum() == pytest.approx(y.sum(), rel=0.01)


@pytest.mark.parametrize("level", [1, 30, 1e5])
def test_true_variances_are_not_taken_to_follow_the_noise(level):
    truth, y = counts_of(level)
    assert live_rows(y, 1 / truth).variance_slope == 0


@pytest.mark.parametrize("width", [3, 3.5, 4])
def test_robust_keeps_the_top_of_a_line_and_removes_a_flat_ray(width):
    truth, y = mixtures()
    centres = 20 + 8.13 * np.arange(20)[:, None]
    band = np.random.default_rng(1).normal(0, 5, (400, 1)) * np.exp(
        -(((np.arange(200) - 94) / 4) ** 2)
    )
    truth, y = truth + band, y + band  # which draws the fit to the line on top of it
    lines = 30 * 0.5 ** ((2 * (np.arange(200) - centres) / width) ** 2)
    y[::20] += lines
    y[1, 120:124] += 30
    found = ws.denoise(y, robust=True).smoothed - truth
    assert np.all(found[::20].max(axis=1) > 0.8 * lines.max(axis=1))
    assert np.abs(found[1]).max() < 3


def test_dense_counts_beside_dark_channels_are_not_taken_for_quiet():
    truth = np.tile(np.where(np.arange(200) % 25 < 4, 0.3, 1.4), (2000, 1))
    y = np.random.default_rng(0).poisson(truth)
    assert error(ws.denoise(y).smoothed, truth) < 0.005


@pytest.mark.parametrize(("peak", "floor"), [(3, 0.1), (50, 0.2), (4, 1)])
def test_true_variances_of_counts_do_not_erase_a_phase(peak, floor):
    rng, band = np.random.default_rng(0), np.exp(-(((np.arange(120) - [[30], [80]]) / 4) ** 2))
    truth = floor + rng.uniform(size=(600, 1)) * band[0]
    truth[::5] += peak * band[1]
    found = ws.denoise(rng.poisson(truth), weights=1 / truth).smoothed
    assert abs(found[::5, 76:85].mean() / truth[::5, 76:85].mean() - 1) < 0.1
