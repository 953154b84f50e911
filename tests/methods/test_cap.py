"""The cap keeps narrow lines and real peaks, on every back end and for every guarded method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import reference
import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu.backends import open_backend
from ws_gpu.backends.protocol import Rows, Stack
from ws_gpu.base.abscissa import locate
from ws_gpu.base.arrays import beside, to_host

GUARDED = ["scurve", "vcurve", "lcurve", "aic", "bic", "reml", "risk"]


def line(n, width, height, at=0.37):
    offsets = np.arange(n) - round(at * n)
    return height * np.exp(-4 * np.log(2) * (offsets / width) ** 2) + 10 * np.sin(offsets * 3 / n)


def regret(y, truth, z):
    """Compare with the best λ, or with no smoothing."""
    tried = [ws.smooth(y, lam).smoothed for lam in (0, *np.logspace(-2, 9, 45))]
    return np.mean((z - truth) ** 2, -1) / np.mean((np.array(tried) - truth) ** 2, -1).min(axis=0)


@pytest.mark.parametrize("n", [30, 131, 290, 700, 2300])
@pytest.mark.parametrize("kind", ["even", "gaps", "weights", "uneven"])
def test_jitter_follows_its_definition(every, kind, n):
    rng = np.random.default_rng(n)
    y = line(n, 2, 300) + rng.normal(size=n) * np.geomspace(0.2, 5, n)
    y[rng.random(n) < 0.05 * (kind == "gaps")] = np.nan
    w = rng.uniform(0.2, 3, n) if kind == "weights" else None
    x = np.cumsum(rng.uniform(0.5, 2, n)) if kind == "uneven" else None
    rows = every.convert(y[None])
    backend = open_backend(every.options.get("backend"), "auto", rows)
    backend.scratch = 1 << 24

    def measure(batch):
        y, weights = batch.y, batch.weights
        stack = Stack(y, weights, locate(x, n, 2).penalty, backend.survey(y, weights))
        return list(backend.jitter(stack))

    found = backend.run(
        measure, Rows(rows, None if w is None else beside(w[None], rows), None, None)
    )
    expected = [*reference.jitter(y, 1, w, x), *reference.jitter(y, 4, w, x)]
    assert_allclose([to_host(values)[0] for values in found], expected, rtol=2e-6)


@pytest.mark.parametrize("method", GUARDED)
@pytest.mark.parametrize(("width", "height"), [(2, 40), (2, 1000), (3, 150), (7, 3000)])
def test_lines_survive(method, width, height):
    truth = line(2000, width, height)
    y = truth + np.random.default_rng(0).normal(size=2000)
    assert regret(y, truth, ws.smooth(y, method=method).smoothed) < 3


@pytest.mark.parametrize("kind", ["even", "gaps", "weights", "uneven", "float32"])
def test_a_strong_line_goes_below_the_grid_on_every_back_end(every, kind):
    rng = np.random.default_rng(0)
    y = line(90, 2, 3000) * [[1], [0.001]] + rng.normal(size=(2, 90))
    y[:, 70:72] = np.nan if kind == "gaps" else y[:, 70:72]
    y = y.astype(np.float32 if kind == "float32" else float)
    w = rng.uniform(1, 2, 90) if kind == "weights" else None
    x = np.cumsum(rng.uniform(0.8, 1.2, 90)) if kind == "uneven" else None
    fit = every.smooth(y, weights=w, x=x)
    assert abs(fit.smoothed[0, 33] - 3000) < 10
    assert (fit.lam[0] < 0.01, fit.lam[1] > 1, fit.status[0]) == (True, True, ws.Status.GRID_EDGE)
    assert_allclose(fit.lam, [ws.smooth(row, weights=w, x=x).lam for row in y], rtol=1e-12)
    assert_array_equal(every.sweep(y, weights=w, x=x).lam, fit.lam)


def test_a_given_grid_is_never_left():
    y = line(500, 2, 3000) + np.random.default_rng(0).normal(size=500)
    fit = ws.smooth(y, lams=[1, 100, 1e4, 1e6])
    assert (fit.lam, fit.status) == (10, ws.Status.GRID_EDGE)


def test_the_published_rule_has_no_cap():
    y = line(200, 2, 1000) + np.random.default_rng(0).normal(size=200)
    found = ws.sweep(y, guard=False)
    _, lam = reference.scurve(reference.statistics(y, found.lams), found.lams, 2, 200, False)
    assert_allclose(found.lam, lam)
    assert found.lam > 100 * ws.smooth(y).lam


@pytest.mark.parametrize("noise", ["correlated", "louder in places", "counts", "padded"])
def test_awkward_noise_is_not_taken_for_lines(noise):
    rng, truth = np.random.default_rng(0), 2 + noisy(1000, noise=0)
    white = 0.1 * rng.normal(size=(20, 1000))
    y = {
        "correlated": truth + lfilter([1], [1, -0.6], white),
        "louder in places": truth + white * 10 ** (np.sin(np.linspace(0, 9, 1000)) / 2),
        "counts": rng.poisson(truth, white.shape),
        "padded": truth + white * (np.arange(1000) < 700),
    }[noise]
    assert np.median(regret(y, truth, ws.smooth(y).smoothed)) < 1.3


def test_weights_that_a_few_points_dominate_leave_the_peaks_whole(tuned):
    t = np.linspace(0, 1, 600)
    mean = 1 + sum(1e6 * np.exp(-(((t - c) / 0.03) ** 2)) for c in (0.25, 0.5, 0.75))
    counts = np.random.default_rng(0).poisson(mean)
    fit = tuned.smooth(counts, weights=1 / np.maximum(counts, 1))
    assert_allclose(fit.smoothed[[150, 300, 449]], mean[[150, 300, 449]], rtol=0.01)

    y, pinned = noisy(600), np.where(np.arange(600) % 299 == 0, 1e12, 1.0)
    assert 0.2 < tuned.smooth(y, weights=pinned).lam / tuned.smooth(y).lam < 5


def test_dtype_direction_and_trend_change_no_lam_of_a_real_cube(data):
    cube = ws.read(data / "cubes" / "chondro_raman.npz").y
    lam = ws.smooth(cube).lam
    for same in (cube.astype(float), cube[..., ::-1], cube + np.arange(cube.shape[-1])):
        assert_array_equal(ws.smooth(same).lam, lam)


def test_a_carbon_nmr_spectrum_keeps_its_tallest_peak(data):
    y = ws.read(data / "formats" / "jcamp_brukdif.dx").y
    assert ws.smooth(y).smoothed[y.argmax()] > 0.6 * y.max()


@pytest.mark.parametrize("weighted", [False, True])
def test_a_galaxy_keeps_its_hydrogen_line(data, weighted):
    table = need("astropy.io.fits").getdata(
        data / "formats/jwst_nirspec_msaexp.spec.fits", "SPEC1D"
    )
    flux, error = (table[name][table["err"] > 0] for name in ("flux", "err"))
    peak = np.argmax(flux / error)
    smoothed = ws.smooth(flux, weights=error**-2.0 if weighted else None).smoothed
    assert smoothed[peak] > 0.8 * flux[peak]


def test_risk_leaves_the_absorption_bands_of_an_airborne_cube(data):
    cube = np.load(data / "cubes" / "indian_pines_corrected.npy")
    assert np.median(ws.smooth(cube, method="risk").lam) < 0.1


def test_risk_learns_noise_that_differs_by_channel():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 400)
    parts = np.exp(-(((t - rng.uniform(0, 1, (6, 1))) / 0.02) ** 2))
    truth = rng.uniform(0, 1, (300, 6)) @ parts
    y = truth + 0.05 * rng.normal(size=truth.shape) * 10 ** (np.sin(9 * t) / 2)
    assert np.mean(regret(y, truth, ws.smooth(y, method="risk").smoothed)) < 1.15


def test_risk_says_when_a_cube_has_too_little_in_common():
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -1.9, 0.905], rng.normal(size=(20, 600))) + rng.normal(size=(20, 600))
    with pytest.warns(RuntimeWarning, match="too little in common"):
        ws.smooth(y, method="risk")
