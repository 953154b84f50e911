"""λ that varies along a series: the solve is exact, and the profile does what is promised."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu.backends.cpu.backend import CpuBackend
from ws_gpu.backends.portable.backend import PortableBackend
from ws_gpu.base.arrays import beside

RNG = np.random.default_rng(0)
X = np.cumsum(RNG.uniform(0.5, 1.5, 70))
WEIGHTS = RNG.uniform(0.3, 3, (3, 70))
GAPPED = noisy(70, 3)
GAPPED[0, [0, 20, 21, 22, 50]] = GAPPED[1, -3:] = np.nan


def lines(count, n=1000, height=200.0):
    points = np.arange(n)
    truth = 10 * np.sin(3 * points / n) + height * np.exp(-(((points - 0.3 * n) / 2.5) ** 2))
    return truth, truth + np.random.default_rng(1).normal(size=(count, n))


def error(z, truth):
    return np.mean((z - truth) ** 2)


def test_every_back_end_finds_the_same_profile(every):
    options = {"order": 3, "weights": WEIGHTS[:, :30], "x": X[:30]}
    found = every.lam_profile(GAPPED[:, :30], 30.0, **options)
    assert_allclose(found, ws.lam_profile(GAPPED[:, :30], 30.0, **options), rtol=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_smooth_and_its_errors_are_dense_algebras_for_the_profile(tuned, order):
    options = {"order": order, "weights": WEIGHTS, "x": X}
    fit = tuned.smooth(GAPPED, 30.0, adaptive=True, **options)
    profiles = tuned.lam_profile(GAPPED, 30.0, **options)
    errors = tuned.standard_error(GAPPED, 30.0, adaptive=True, **options)
    edofs = tuned.effective_dof(GAPPED, 30.0, adaptive=True, **options)
    assert_array_equal(fit.lam, 30.0)
    assert (np.ptp(np.log10(profiles), axis=1) > 0.5).all()
    for row, (y, w, profile) in enumerate(zip(GAPPED, WEIGHTS, profiles, strict=True)):
        z, variance = reference.varying(y, profile, order, w, X)
        seen = np.isfinite(y)
        edof = (w * variance)[seen].sum()
        noise = (w * (y - z) ** 2)[seen].sum() / (seen.sum() - edof)
        assert_allclose(fit.smoothed[row], z, atol=1e-9)
        assert_allclose(edofs[row], edof, rtol=1e-8)
        assert_allclose(errors[row], np.sqrt(noise * variance), rtol=1e-7)
    assert_allclose(profiles, ws.lam_profile(GAPPED, 30.0, **options), rtol=1e-6)


@pytest.mark.parametrize("order", [2, 3])
def test_twelve_decades_in_one_series_are_solved_as_mpmath_solves_them(every, monkeypatch, order):
    y = noisy(90)
    profile = 10 ** (4 + 6 * np.sin(np.arange(90) / 6))
    profile[[10, 11, 60]] = [1e-2, 1e10, 1e-2]
    backends = [CpuBackend, PortableBackend]
    if every.options.get("backend") != "numpy":
        backends.append(need("ws_gpu.backends.cuda.backend").CudaBackend)
    for backend in backends:
        monkeypatch.setattr(backend, "adapt", lambda _, stack, lam: beside(profile[None], lam))
    exact = reference.exact_smooth(y, reference.on_differences(profile, order), order)
    found = every.smooth(y, 1.0, order=order, adaptive=True).smoothed
    assert reference.relative_error(found, exact) < 1e-12


def test_a_profile_that_finds_twelve_decades_by_itself_is_solved_exactly(tuned):
    y = lines(1, 5000, 10_000)[1][0]
    fit = tuned.smooth(y, adaptive=True)
    profile = tuned.lam_profile(y, fit.lam)
    assert np.ptp(np.log10(profile)) > 12
    exact = reference.exact_smooth(y, reference.on_differences(profile, 2), 2)
    assert reference.relative_error(fit.smoothed, exact) < 1e-12


def test_the_sparse_solver_agrees():
    expected = ws.smooth(GAPPED, 5.0, adaptive=True, x=X, order=3).smoothed
    found = ws.smooth(GAPPED, 5.0, adaptive=True, x=X, order=3, solver="sparse").smoothed
    assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"shared": True}, {"weights": WEIGHTS, "robust": True}])
def test_lam_is_the_plain_choice_and_passing_it_back_reproduces_the_result(tuned, options):
    fit = tuned.smooth(GAPPED, adaptive=True, **options)
    assert_array_equal(fit.lam, tuned.smooth(GAPPED, **options).lam)
    again = tuned.smooth(GAPPED, fit.lam, adaptive=True, **options | {"shared": False})
    assert_array_equal(again.smoothed, fit.smoothed)


def test_a_series_depends_on_no_other_nor_on_the_budget():
    y = noisy(300, 45)
    whole = ws.smooth(y, adaptive=True).smoothed
    assert_array_equal(ws.smooth(y, adaptive=True, memory="300kB", workers=2).smoothed, whole)
    assert_array_equal(ws.smooth(y[17], adaptive=True).smoothed, whole[17])


@pytest.mark.parametrize("order", [2, 3])
def test_direction_units_and_offsets_do_not_matter(order):
    y, w = GAPPED[0], WEIGHTS[0]
    z = ws.smooth(y, 20.0, weights=w, order=order, adaptive=True).smoothed
    turned = ws.smooth(
        1e-9 * (y[::-1] + 50), 2e7, weights=1e6 * w[::-1], order=order, adaptive=True
    )
    assert_allclose(turned.smoothed[::-1] * 1e9 - 50, z, atol=1e-7)


@pytest.mark.parametrize("trouble", ["none", "gaps", "spikes", "uneven", "coloured"])
def test_a_line_on_a_continuum_beats_the_best_single_lam(trouble):
    (truth, y), options = lines(8), {}
    if trouble == "gaps":
        y[:, 500:540] = y[:, 350::7] = np.nan
    if trouble == "spikes":
        y[:, 600::90], options = 500, {"robust": True}
    if trouble == "uneven":
        options = {"x": np.arange(1000) ** 1.2}
    if trouble == "coloured":
        y = truth + need("scipy.signal").lfilter([0.8], [1, -0.6], y - truth)
    best = min(
        error(ws.smooth(y, lam, **options).smoothed, truth) for lam in np.logspace(-3, 3, 13)
    )
    z = ws.smooth(y, adaptive=True, **options).smoothed
    assert error(z, truth) < 0.3 * best
    assert_allclose(z[:, 300], truth[300], rtol=0.03)


def test_a_given_lam_that_would_erase_the_line_is_brought_down():
    truth, y = lines(8)
    assert_allclose(ws.smooth(y, 1e5, adaptive=True).smoothed[:, 300], truth[300], rtol=0.03)


def test_noise_that_is_louder_at_one_end_is_not_taken_for_signal():
    truth = np.sin(np.linspace(0, 12, 2000))
    y = truth + np.geomspace(0.03, 0.5, 2000) * np.random.default_rng(2).normal(size=(12, 2000))
    assert error(ws.smooth(y, adaptive=True).smoothed, truth) < 1.2 * error(
        ws.smooth(y).smoothed, truth
    )


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("cycles", [1, 5, 25])
def test_an_evenly_smooth_signal_loses_little(order, cycles):
    truth = np.sin(np.linspace(0, 2 * np.pi * cycles, 1000) + 1)
    y = truth + 0.1 * np.random.default_rng(3).normal(size=(60, 1000))
    errors = [error(ws.smooth(y, order=order, adaptive=a).smoothed, truth) for a in (True, False)]
    assert errors[0] < 1.1 * errors[1]


def test_degenerate_series_keep_their_status_and_their_values(every):
    y = np.full((5, 30), np.nan)
    y[1], y[2], y[3, [4, 20]], y[4, 7] = 3.0, np.arange(30), (4.0, 20.0), 1.0
    with pytest.warns(RuntimeWarning, match="2 of 5"):
        fit = every.smooth(y, adaptive=True)
    assert fit.status.tolist() == [1, 2, 2, 2, 1]
    assert_allclose(fit.smoothed[1:4], [y[1], y[2], y[2]], atol=1e-9)
    assert np.isnan(fit.smoothed[[0, 4]]).all()
    assert np.isnan(every.lam_profile(y, fit.lam)[[0, 4]]).all()
    assert_allclose(every.smooth(noisy(30), 0.0, adaptive=True).smoothed, noisy(30), atol=1e-12)
    for n in (2, 3):
        assert np.isfinite(every.smooth(noisy(n), adaptive=True).smoothed).all()


def test_the_profile_has_ys_labels_but_not_its_unit_and_may_be_lazy():
    xr, units = need("xarray"), need("astropy.units")
    expected = ws.lam_profile(GAPPED, 9.0)
    labelled = xr.DataArray(GAPPED.T, {"shift": X}, ("shift", "pixel"), attrs={"units": "counts"})
    profile = ws.lam_profile(labelled.chunk(pixel=2), 9.0, axis="shift")
    assert (profile.dims, profile.attrs, profile.name) == (("shift", "pixel"), {}, "lam")
    assert_array_equal(profile.compute().T, expected)
    assert type(ws.lam_profile(GAPPED * units.Jy, 9.0)) is np.ndarray


def test_the_picture_draws_the_profile():
    pyplot, y = need("matplotlib.pyplot"), noisy(200)
    sweep = ws.sweep(y, adaptive=True)
    (axes,) = (axes for axes in sweep.plot().axes if axes.get_ylabel() == "local λ")
    assert_allclose(axes.lines[0].get_ydata(), ws.lam_profile(y, sweep.lam))
    pyplot.close("all")


def test_the_bright_pixels_of_a_real_map_are_smoothed_between_their_peaks(data):
    cube = np.load(data / "cubes" / "renishaw_streamline.npz")["cube"].reshape(-1, 394)
    bright = cube[np.argsort(ws.smooth(cube).lam)[:20]].astype(float)
    fit = ws.smooth(bright, adaptive=True)
    assert np.median(ws.lam_profile(bright, fit.lam)) > 100 * np.median(fit.lam)
    assert_allclose(fit.smoothed.max(axis=1), bright.max(axis=1), rtol=0.03)


@pytest.mark.parametrize("missing", [0.1, 0.3, 0.5])
def test_seasons_with_gaps_are_not_taken_for_correlated_noise(tuned, missing):
    phase, rng = 2 * np.pi * np.arange(800) / 23, np.random.default_rng(0)
    truth = 4 * np.sin(phase) + 2 * np.sin(2 * phase + 1)
    y = np.where(rng.random((6, 800)) < missing, np.nan, truth + rng.normal(size=(6, 800)))
    adaptive, plain = (tuned.smooth(y, adaptive=a).smoothed - truth for a in (True, False))
    assert np.mean(adaptive**2) < 1.5 * np.mean(plain**2)


@pytest.mark.parametrize("lam", [None, 10.0])
def test_pinned_ends_do_not_change_the_middle(tuned, lam):
    points, weights = np.arange(400), np.ones(400)
    truth = sum(25 / (1 + ((points - at) / 3) ** 2) for at in (90, 170, 300))
    y = truth + np.random.default_rng(0).normal(size=(4, 400))
    weights[[0, -1]] = 1e6
    free, pinned = (tuned.smooth(y, lam, weights=w, adaptive=True) for w in (None, weights))
    errors = [np.mean((fit.smoothed - truth)[:, 40:-40] ** 2) for fit in (free, pinned)]
    assert errors[1] < 1.2 * errors[0]
