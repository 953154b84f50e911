"""Baselines agree with pybaselines and with dense algebra, and their λ is well chosen."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

import reference
import ws_gpu as ws
from conftest import need

METHODS = ["arpls", "asls", "airpls"]
pytestmark = pytest.mark.filterwarnings("ignore:almost all baseline points")


def spectra(count, n=400, turns=1.0, seed=0):
    """Return baselines, and spectra with six peaks on them and noise of 0.02."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, n)
    truth = 2 + t + 0.5 * np.sin(2 * np.pi * turns * t + rng.uniform(0, 6, (count, 1)))
    peaks = np.exp(-(((t - rng.uniform(0.1, 0.9, (count, 6, 1))) / 0.008) ** 2)).sum(axis=1)
    return truth, truth + peaks + rng.normal(0, 0.02, truth.shape)


def peer(y, lam, method):
    fitter = need("pybaselines").Baseline()
    found = [getattr(fitter, method)(row, lam=lam) for row in y.astype(float)]
    converged = [about["tol_history"][-1] < 1e-3 for _, about in found]
    return np.array([z for z, _ in found]), np.where(converged, 0, ws.Status.NOT_CONVERGED)


@pytest.mark.parametrize("method", METHODS)
def test_every_back_end_agrees_with_pybaselines(every, method):
    y = spectra(3, 30)[1]
    expected, status = peer(y, 300.0, method)
    found = every.baseline(y, 300.0, method=method)
    assert_allclose(found.baseline, expected, rtol=1e-7)
    assert_array_equal(found.status, status)
    assert_array_equal(found.lam, 300.0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lam", [1e5, 1e7])
def test_the_cartilage_map_agrees_with_pybaselines(data, method, lam):
    y = ws.read(data / "cubes" / "chondro_raman.npz").y.reshape(875, -1)[::4]
    y = y[np.isfinite(y).all(axis=1)]
    expected, status = peer(y, lam, method)
    found = ws.baseline(y, lam, method=method)
    assert found.baseline.dtype == np.float32
    assert (np.abs(found.baseline - expected).max(axis=1) < 1e-5 * expected.max(axis=1)).all()
    assert_array_equal(found.status == ws.Status.NOT_CONVERGED, status > 0)
    assert method != "arpls" or status.any()


def dense_arpls(y, lam, weights, x):
    seen = np.isfinite(y) & (weights > 0)
    shares = seen * 1.0
    for _ in range(51):
        z = reference.smooth(y, lam, 2, weights * shares, x)
        residual = np.where(seen, np.sqrt(weights) * (y - z), 0.0)
        below = residual[residual < 0]
        spread = below.std(ddof=1)
        new = seen * need("scipy.special").expit(
            -2 * (residual - 2 * spread + below.mean()) / spread
        )
        if np.linalg.norm(new - shares) < 1e-3 * np.linalg.norm(shares):
            break
        shares = new
    return z


def test_weights_gaps_and_uneven_x_are_dense_algebras(tuned):
    rng, y = np.random.default_rng(1), spectra(3, 120)[1]
    x, weights = np.cumsum(rng.uniform(0.5, 1.5, 120))[::-1], rng.uniform(100, 900, y.shape)
    y[0, 40:55] = y[1, :4] = np.nan
    y[2, 70], weights[2, 70] = -9999, 0
    expected = [dense_arpls(row, 1e6, w, x) for row, w in zip(y, weights, strict=True)]
    assert_allclose(tuned.baseline(y, 1e6, weights=weights, x=x).baseline, expected, rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_the_upper_side_mirrors_the_lower(tuned, method):
    y = spectra(2, 100)[1]
    upper = tuned.baseline(-y, 1e4, method=method, side="upper")
    assert_array_equal(upper.baseline, -tuned.baseline(y, 1e4, method=method).baseline)


def test_a_downward_spike_does_not_drag_a_robust_baseline():
    truth, y = spectra(4)
    y[:, 200] = -50
    assert np.abs(ws.baseline(y, method="asls").baseline - truth).max() > 1
    assert np.abs(ws.baseline(y, method="asls", robust=True).baseline - truth).max() < 0.2


def test_the_chosen_lam_beats_the_best_single_one():
    parts = [spectra(6, turns=turns, seed=5) for turns in (0, 0.5, 1.5, 4)]
    truth, y = (np.concatenate(each) for each in zip(*parts, strict=True))

    def error(lam):
        return np.log(np.mean((ws.baseline(y, lam).baseline - truth) ** 2, axis=1)).mean()

    assert np.exp(error(None) - min(map(error, np.logspace(2, 10, 17)))) < 0.6


def test_every_back_end_chooses_the_same_lam_and_it_reproduces_the_result(every):
    y = spectra(2, 16)[1]
    fit = every.baseline(y, method="asls")
    assert_allclose(fit.lam, ws.baseline(y, method="asls").lam)
    assert_array_equal(every.baseline(y, fit.lam, method="asls").baseline, fit.baseline)


def test_a_series_depends_on_no_other_nor_on_units_or_the_budget():
    y = spectra(21)[1]
    whole = ws.baseline(y)
    assert_array_equal(ws.baseline(y[13]).baseline, whole.baseline[13])
    assert_array_equal(ws.baseline(y, memory="400kB", workers=2).baseline, whole.baseline)
    scaled = ws.baseline(1e-9 * y + 1e-8, weights=np.full(400, 1e18))
    assert_allclose(scaled.lam, 1e18 * whole.lam)
    assert_allclose(1e9 * scaled.baseline - 10, whole.baseline, rtol=1e-8)


def test_a_shared_lam_is_the_median_choice_also_for_a_lazy_labelled_cube():
    y = np.concatenate([spectra(5, turns=turns)[1] for turns in (0.5, 2, 4)])
    shared = ws.baseline(y, shared=True)
    assert_array_equal(shared.lam, np.median(ws.baseline(y).lam))
    cube = need("xarray").DataArray(y.T, dims=("shift", "pixel")).chunk(pixel=4)
    lazy = ws.baseline(cube, axis="shift", shared=True)
    assert (lazy.baseline.dims, lazy.lam.dims) == (cube.dims, ("pixel",))
    assert_array_equal(lazy.baseline.T, shared.baseline)
    assert_array_equal(shared.baseline[:, 50:-50], ws.baseline(y, shared.lam).baseline[:, 50:-50])


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_series_get_a_status(tuned, method):
    y = np.full((5, 30), np.nan)
    y[1], y[2], y[3, [4, 20]], y[4] = 3.0, np.arange(30), (4.0, 20.0), 0.0
    with pytest.warns(RuntimeWarning, match="1 of 5"):
        fit = tuned.baseline(y, method=method)
    assert fit.status.tolist() == [1, 2, 2, 2, 2]
    assert_allclose(fit.baseline, [y[0], y[1], y[2], y[2], y[4]], atol=1e-9)
    assert np.isfinite(tuned.baseline([1.0, 3.0, 2.0], method=method).baseline).all()


def test_it_may_work_in_place():
    y = spectra(20)[1]
    expected = ws.baseline(y, 1e5).baseline
    assert ws.baseline(y, 1e5, out=y).baseline is y
    assert_array_equal(y, expected)


@pytest.mark.parametrize(("name", "value"), [("method", "scurve"), ("side", "top"), ("lam", -1)])
def test_a_wrong_option_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        ws.baseline(np.arange(9.0), **{name: value})


def bands(n, *each):
    """Gaussians of (height, centre, standard deviation), in points."""
    return sum(a * np.exp(-(((np.arange(n) - c) / s) ** 2) / 2) for a, c, s in each)


def rms(error):
    return np.sqrt(np.mean(error**2))


@pytest.mark.parametrize("width", [0.2, 4.0])
@pytest.mark.parametrize("height", [1e3, 1e7])
def test_the_tallest_peak_has_no_say(tuned, height, width):
    truth, y = spectra(4, 600, seed=3)
    fit = tuned.baseline(y + bands(600, (height, 30, width)))
    assert rms(fit.baseline - truth) < 2 * rms(ws.baseline(y).baseline - truth)
    assert not fit.status.any()


def test_neither_has_the_length_nor_the_noise():
    truth, y = spectra(8, 600, seed=4)
    lam = np.log10(ws.baseline(y).lam)
    longer = ws.baseline(np.tile(np.hstack([y, y[:, ::-1]]), 6))
    assert rms(longer.baseline[:, :600] - truth) < 0.03
    finer = np.log10(ws.baseline(spectra(8, 6000, seed=4)[1]).lam)
    assert np.abs(np.median(finer - lam) - 4) <= 0.5
    assert rms(ws.baseline(ws.smooth(y, adaptive=True).smoothed).baseline - truth) < 0.02


def test_a_steep_start_is_followed(tuned):
    truth = 50 + 3000 * np.exp(-np.linspace(0, 12, 1000))
    peaks = bands(1000, (180, 200, 4), (300, 420, 5), (120, 600, 6), (210, 800, 4))
    y = np.random.default_rng(1).poisson(truth + peaks, (3, 1000))
    best = min(rms(ws.baseline(y, lam).baseline - truth) for lam in np.logspace(0, 8, 9))
    assert rms(tuned.baseline(y).baseline - truth) < 2 * best


@pytest.mark.parametrize("way", [1, -1])
def test_a_steep_end_is_followed_without_noise_too(tuned, way):
    truth = 300 + 5000 * np.exp(-np.arange(1000) / 23) + bands(1000, (500, 650, 400))
    y = truth + bands(1000, (300, 130, 3), (400, 230, 4), (800, 590, 3), (200, 800, 4))
    found = tuned.baseline(y[::way]).baseline[::way]
    assert np.abs(found - truth).max() < 50


@pytest.mark.parametrize("end", ["a tail", "a cut band"])
def test_what_lies_at_an_end_costs_the_other_peaks_nothing(end):
    truth, y = spectra(4, 2000, seed=2)
    tail = 30 * np.exp(-np.arange(2000) / 30)
    found = ws.baseline(y + (tail if end == "a tail" else bands(2000, (3, 10, 25)))).baseline
    assert rms((found - truth)[:, 250:]) < 0.015
    assert end != "a tail" or rms((found - truth - tail)[:, :250]) < 0.3


def test_real_ndvi_keeps_its_seasons(data):
    table = need("pandas").read_csv(data / "ndvi" / "mod13a1_10sites.csv")
    y, is_clear = (table[name].to_numpy(float).reshape(10, -1) for name in ("NDVI", "SummaryQA"))
    found, clear = ws.baseline(y, side="upper").baseline, np.where(is_clear == 0, y, np.nan)
    is_seasonal = np.nanstd(clear, axis=1) > 1000  # a tenth of NDVI's range
    assert np.count_nonzero(is_seasonal) == 5
    assert (np.nanstd(clear - found, axis=1) < 0.6 * np.nanstd(clear, axis=1))[is_seasonal].all()


@pytest.mark.parametrize("width", [0.04, 0.08])
def test_evenly_spaced_lines_are_no_seasons(width):
    lines = bands(600, *((1, centre, 60 * width) for centre in range(30, 600, 60)))
    truth = 3 + np.sin(np.linspace(0, 2, 600))
    y = truth - lines + np.random.default_rng(0).normal(0, 0.03, (5, 600))
    assert rms(ws.baseline(y, side="upper").baseline - truth) < 0.05


def test_an_upper_baseline_keeps_the_seasons_under_clouds():
    day, rng = np.arange(0, 5 * 365, 16) % 365, np.random.default_rng(0)
    truth = 0.2 + 0.6 * (1 / (1 + np.exp((130 - day) / 10)) - 1 / (1 + np.exp((280 - day) / 12)))
    dimming = np.where(rng.random((60, day.size)) < 0.35, rng.uniform(0.1, 0.8, (60, day.size)), 1)
    y = truth * dimming + rng.normal(0, 0.02, dimming.shape)
    assert rms(ws.baseline(y, side="upper").baseline - truth) < 0.55 * rms(y - truth)


DROPOUTS = [(np.s_[-8:], 0), (np.s_[:1], 0), (np.s_[50:60], -9999), (np.s_[33], -3e38)]


def test_dropouts_count_as_missing_unless_the_user_gives_lam(every):
    y = spectra(len(DROPOUTS), 100)[1] + 5
    known = y.copy()
    for row, (place, value) in enumerate(DROPOUTS):
        y[row, place], known[row, place] = value, np.nan
    expected = ws.baseline(known, 1e4).baseline
    assert_allclose(every.baseline(y, 1e4, robust=True).baseline, expected, atol=0.05)
    assert every.baseline(y, 1e4).status.all()
    assert_array_equal(ws.baseline(y).baseline, ws.baseline(known).baseline)


@pytest.mark.parametrize("rate", [0.05, 1.0, 4.0])
def test_the_zeros_among_counts_and_a_saturated_top_are_no_dropouts(rate):
    y = np.minimum(
        np.random.default_rng(0).poisson(rate + bands(300, (900, 150, 5)), (200, 300)), 500
    )
    fit = ws.baseline(y)
    assert np.mean((fit.baseline == ws.baseline(y, fit.lam).baseline).all(axis=1)) > 0.9


def test_a_baseline_that_misses_its_series_is_doubtful(tuned):
    y, t = np.tile(spectra(1, 800)[1], (5, 1)), np.linspace(0, 1, 800)
    y[1] += 20 * np.exp(-(((t - 0.5) / 0.2) ** 2))
    y[2] += 30 * np.exp(-40 * t)
    y[3] += 2 * (t > 0.55)
    y[4, 300] -= 8
    status = tuned.baseline(y, [1e5, 1e11, 1e9, 1e5, 1e5], method="asls").status
    assert status[:4].tolist() == [0, 5, 5, 5]
    assert tuned.baseline(y[4], 1e6).status == ws.Status.DOUBTFUL


def test_clean_spectra_are_not_doubtful():
    y = np.concatenate([spectra(1000, turns=turns, seed=9)[1] for turns in (0, 1, 2)])
    assert np.mean(ws.baseline(y).status == ws.Status.DOUBTFUL) < 1e-3


def test_gaps_in_step_with_the_trials_do_no_harm():
    truth, y = spectra(4, 1000)
    for offset in (0, 1):
        gappy = np.where(np.arange(1000) % 2 == offset, np.nan, y)
        assert rms(ws.baseline(gappy).baseline - truth) < 0.02


def test_lam_is_chosen_as_well_on_an_uneven_axis():
    truth, y = spectra(6, 2000)
    kept = np.unique(np.rint(1999 * np.linspace(0, 1, 900) ** 1.5).astype(int))
    assert rms(ws.baseline(y[:, kept], x=kept).baseline - truth[:, kept]) < 0.02


T = np.linspace(0, 1, 1500)
BROAD = bands(1500, (1, 525, 37), (1, 825, 37))
AMONG_NARROW = {
    "six cosmic rays": (1 + T, BROAD + 3 * (np.arange(1500) % 251 == 100), 0.02, "lower"),
    "weak fringes": (1 + T, BROAD + 0.03 * np.sin(400 * T), 0.002, "lower"),
    "a rotational band": (
        1 + 0 * T,
        -bands(1500, *((0.6, c, 6) for c in range(90, 1440, 37))) * bands(1500, (1, 750, 375)),
        0.01,
        "upper",
    ),
}


@pytest.mark.parametrize("case", AMONG_NARROW)
def test_narrow_features_do_not_turn_bands_into_background(case):
    truth, signal, noise, side = AMONG_NARROW[case]
    y = truth + signal + np.random.default_rng(0).normal(0, noise, (5, 1500))
    fit = ws.baseline(y, side=side)
    is_right = np.abs(fit.baseline - truth).max(axis=1) < 0.1
    # Fringes may as well be background, and a baseline that follows them is doubtful.
    assert (is_right | (fit.status != 0) & (case == "weak fringes")).all()


def test_a_hump_under_far_taller_lines_is_background():
    truth, rng = 2 + bands(1500, (500, 600, 225)), np.random.default_rng(0)
    lines = bands(
        1500, *zip(rng.uniform(200, 2e4, 10), rng.uniform(75, 1425, 10), [6] * 10, strict=True)
    )
    assert rms(ws.baseline(rng.poisson(truth + lines, (5, 1500))).baseline - truth) < 15


def test_a_finely_scanned_stretch_does_not_erase_the_other_peaks():
    x = np.sort(np.r_[np.linspace(0, 1, 500), np.linspace(0.3001, 0.4001, 1000)])
    truth = 1 + np.exp(-(((x - 0.5) / 0.25) ** 2) / 2)
    peaks = sum(np.exp(-(((x - c) / 0.006) ** 2) / 2) for c in (0.1, 0.35, 0.55, 0.7, 0.85))
    y = truth + peaks + np.random.default_rng(0).normal(0, 0.01, (5, 1500))
    assert np.abs(ws.baseline(y, x=x).baseline - truth).max() < 0.2


@pytest.mark.parametrize("count", [1, 8, 14])
def test_the_zeros_that_a_threshold_leaves_are_the_baseline(count):
    rng = np.random.default_rng(5)
    peaks = bands(
        1500,
        *zip(rng.uniform(20, 100, count), rng.uniform(50, 1450, count), [12] * count, strict=True),
    )
    y = np.where(peaks > 8, peaks + rng.normal(size=(4, 1500)), 0.0)
    assert np.abs(ws.baseline(y).baseline).max() < 1


@pytest.mark.parametrize("where", [0.6, 1.0])
def test_a_baseline_does_not_sink_under_a_far_noisier_stretch(tuned, where):
    truth, y = spectra(40, turns=0.25)
    size = np.exp(-30 * np.abs(np.linspace(0, 1, 400) - where))
    y += np.random.default_rng(1).normal(size=y.shape) * size
    y[0, 100:104] = np.nan
    found, plain = ws.baseline(y).baseline, ws.baseline(y, 1e6).baseline
    sinking = [np.mean((truth - z)[:, size > 0.2]) for z in (found, plain)]
    assert abs(sinking[0]) < sinking[1] / 3
    assert_allclose(tuned.baseline(y[:3]).baseline, found[:3], atol=1e-3)


def test_crowded_lines_are_not_taken_for_loud_noise():
    truth, y = spectra(20, turns=0.25)
    rng = np.random.default_rng(1)
    y[:, 240:340] += (rng.random((20, 100)) < 0.4) * rng.random((20, 100))
    assert np.abs(ws.baseline(y).baseline - truth)[:, 240:340].mean() < 0.02


def test_the_ripples_that_denoising_leaves_are_not_taken_for_the_peaks():
    rng = np.random.default_rng(3)
    truth = np.linspace(5, 7, 500) + np.zeros((30, 1))
    ripples = gaussian_filter1d(rng.normal(0, 0.08, truth.shape), 3)
    fit = ws.baseline(truth + bands(500, (30, 250, 30)) + ripples)
    assert np.abs(fit.baseline - truth).max() < 0.5
    assert not np.any(fit.status == ws.Status.DOUBTFUL)


def test_a_broad_band_between_bare_stretches_is_kept_and_not_doubted():
    rng = np.random.default_rng(0)
    lines = zip(rng.uniform(20, 60, 10), rng.uniform(100, 700, 10), [5] * 10, strict=True)
    truth = np.linspace(5, 9, 1800)
    fit = ws.baseline(truth + bands(1800, (60, 1450, 70), *lines) + rng.normal(0, 0.1, (9, 1800)))
    assert np.abs(fit.baseline - truth).max() < 1
    assert not np.any(fit.status == ws.Status.DOUBTFUL)


@pytest.mark.parametrize("seed", range(4))
def test_a_denoised_map_keeps_the_bands_of_a_small_particle(seed):
    rng = np.random.default_rng(seed)
    truth = rng.uniform(10, 40, (16, 16, 1)) * (0.6 + bands(600, (0.4, 250, 200)))
    counts = truth.copy()
    counts[7:10, 6:9] += bands(600, (60, 150, 5), (80, 300, 6), (100, 450, 4))
    fit = ws.baseline(ws.denoise(rng.poisson(counts)).smoothed, method="collaborative")
    assert np.abs(fit.baseline - truth).max() < 5
    assert not fit.status.any()


@pytest.mark.parametrize("height", [2e3, 2e4])
def test_the_shot_noise_on_a_broad_band_is_not_taken_for_the_peaks(height):
    y = np.random.default_rng(1).poisson(110 + bands(1024, (height, 370, 70)), (60, 1024))
    assert np.abs(ws.baseline(y).baseline - 110).max() < 0.05 * height


def test_a_baseline_that_cuts_the_corner_of_a_filter_edge_is_doubtful(tuned):
    truth = 100 + 1400 / (1 + np.exp((90 - np.arange(1200)) / 3))
    y = np.random.default_rng(0).poisson(truth + bands(1200, (1200, 720, 4)), (6, 1200))
    fit = tuned.baseline(y.astype(float))
    is_wrong = np.abs(fit.baseline - truth).max(axis=1) > 500
    assert is_wrong.any()
    assert fit.status[is_wrong].all()


def test_a_map_follows_a_gently_curved_glow_that_never_varies():
    share, truth = np.linspace(0, 1, 300)[:, None], 100 + bands(700, (400, 400, 340))
    peaks = share * bands(700, (800, 150, 28)) + (1 - share) * bands(700, (3000, 190, 2))
    y = np.random.default_rng(0).poisson(truth + peaks)
    assert np.abs(ws.baseline(y, method="collaborative").baseline - truth).max() < 25


@pytest.mark.parametrize("shared", [False, True])
def test_broad_bands_on_a_straight_line_are_kept(tuned, shared):
    truth = np.linspace(200, 250, 800)
    y = np.random.default_rng(0).poisson(
        truth + bands(800, (5000, 510, 61), (400, 230, 49)), (9, 800)
    )
    assert np.abs(tuned.baseline(y.astype(float), shared=shared).baseline - truth).max() < 50


@pytest.mark.parametrize("seed", range(3))
def test_a_map_of_many_compounds_is_right_or_doubtful(seed):
    rng = np.random.default_rng(seed)
    truth = 200 + rng.uniform(300, 1500, (256, 1)) * bands(800, (1, 450, 360))
    lines = rng.uniform((160, 30, 3), (800, 770, 12), (20, 8, 3))
    compounds = np.array([bands(800, *each) for each in lines])
    y = ws.denoise(rng.poisson(truth + rng.choice(compounds, 256))).smoothed
    fit = ws.baseline(y, method="collaborative")
    assert fit.status[np.abs(fit.baseline - truth).max(axis=1) > 300].all()


def test_a_baseline_that_takes_the_wings_of_broad_bands_is_doubtful(tuned):
    """Carbon's D and G bands, on a fluorescence."""
    shift = np.linspace(800, 2200, 1000)
    glow = np.exp(-(((shift - 1900) / 1200) ** 2))
    noise = np.random.default_rng(0).normal(0, 0.01, 1000)
    for width in (25, 70, 100):
        bands = sum(
            1 / (1 + ((shift - at) / w) ** 2) for at, w in ((1350, width), (1590, width / 2))
        )
        found = tuned.baseline(glow + bands + noise)
        assert (found.status == ws.Status.DOUBTFUL) == (np.abs(found.baseline - glow).max() > 0.15)
