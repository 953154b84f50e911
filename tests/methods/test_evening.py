"""With weights, gaps or a drifting x, the closed form chooses λ as well as the exact sweep."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from reference import noisy
from ws_gpu.backends import open_backend
from ws_gpu.backends.protocol import Rows, Stack
from ws_gpu.base.abscissa import locate
from ws_gpu.base.arrays import beside, to_host
from ws_gpu.methods import evening

N, COUNT = 600, 40
T = np.linspace(0, 1, N)
TRUTH = np.sin(9 * T) + np.exp(-(((T - 0.3) / 0.02) ** 2))


def case(kind, seed=0):
    """Return y and the other arguments."""
    rng = np.random.default_rng(seed)
    noise, band = 0.1 * rng.normal(size=(COUNT, N)), (T > 0.6) & (T < 0.75)
    sigma = {
        "scattered": rng.lognormal(0, 0.8, noise.shape),
        "shot": np.sqrt(TRUTH + 1.3),
        "a bad band": np.where(band, 1e3, 1.0),
        "a tenfold swing": 10 ** (np.sin(9 * T) / 2),
    }.get(kind)
    missing = {
        "20% gaps": rng.random(noise.shape) < 0.2,
        "45% gaps": rng.random(noise.shape) < 0.45,
        "85% gaps": rng.random(noise.shape) < 0.85,
        "a missing band": band,
    }.get(kind, False)
    steps = {
        "drifting x": 1 + 0.3 * T,
        "x that doubles": 1 + T,
        "a hole in x": 1.0 + 30 * (np.arange(N) == 200),
    }.get(kind)
    y = np.where(missing, np.nan, TRUTH + noise * (1 if sigma is None else sigma))
    weights, x = None if sigma is None else sigma**-2.0, None if steps is None else steps.cumsum()
    return y, {"weights": weights, "x": x}


MODELLED = ["scattered", "shot", "20% gaps", "45% gaps", "a missing band", "drifting x"]
SWEPT = ["a bad band", "a tenfold swing", "85% gaps", "x that doubles", "a hole in x"]


@pytest.fixture
def swept(monkeypatch):
    """The numbers of series that are swept over stacked systems."""
    counts, original = [], evening._swept

    def counting(backend, recipe, stack):
        counts.append(stack.y.shape[0])
        return original(backend, recipe, stack)

    monkeypatch.setattr(evening, "_swept", counting)
    return counts


@pytest.mark.parametrize("kind", MODELLED)
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_it_chooses_as_well_as_the_sweep(swept, kind, order):
    y, options = case(kind)
    seen = np.isfinite(y) | (kind != "a missing band")

    def errors(solver):
        z = ws.smooth(y, order=order, solver=solver, **options).smoothed
        return np.mean(np.where(seen, z - TRUTH, 0) ** 2, axis=1)

    quick, all_swept = errors("auto"), sum(swept)
    # Where the steps are short, as at this peak, λ acts a quarter more stiffly than in the model.
    assert np.exp(np.log(quick / errors("banded")).mean()) < (1.1 if "x" in kind.split() else 1.05)
    highest = {"45% gaps": 2, "a missing band": 2, "drifting x": 3}
    assert all_swept == COUNT if order > highest.get(kind, 4) else all_swept <= 0.1 * COUNT


@pytest.mark.parametrize("kind", SWEPT)
def test_series_that_it_would_model_poorly_are_swept(swept, kind):
    y, options = case(kind)
    found = ws.smooth(y, **options).lam
    assert sum(swept) == COUNT
    assert_array_equal(found, ws.smooth(y, solver="banded", **options).lam)


@pytest.mark.parametrize("height", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("background", [20, 300])
@pytest.mark.parametrize("n", [400, 20_000])
def test_a_line_among_counts_keeps_its_height(height, background, n):
    truth = background + height * np.exp(-((np.arange(n) - n // 3) ** 2) / 8)
    y = np.random.default_rng(0).poisson(truth, (10, n))
    quick, exact = (ws.smooth(y, weights=1 / truth, solver=s).smoothed for s in ("auto", "banded"))
    assert np.mean((quick - truth) ** 2) < 1.2 * np.mean((exact - truth) ** 2)


@pytest.mark.parametrize("continuum", [10, 25, 50, 200])
def test_a_deep_line_among_counts_keeps_its_depth(continuum):
    truth = continuum * (1 - 0.95 * np.exp(-((np.arange(N) % 200 - 100) ** 2) / 8))
    y = np.random.default_rng(0).poisson(truth, (COUNT, N))
    quick, exact = (ws.smooth(y, weights=1 / truth, solver=s).smoothed for s in ("auto", "banded"))
    assert np.mean((quick - truth) ** 2 / truth) < 1.2 * np.mean((exact - truth) ** 2 / truth)


@pytest.mark.parametrize(("kept", "period"), [(1, 2), (1, 3), (2, 5), (3, 4)])
def test_a_clean_peak_survives_gaps_that_leave_no_four_points_in_a_row(kept, period):
    points = np.arange(200)
    truth = 1000 * np.exp(-(((points - 60) / 3.3) ** 2) / 2)
    y = truth + np.random.default_rng(0).normal(size=(COUNT, 200))
    seen = points % period < kept
    z = ws.smooth(np.where(seen, y, np.nan)).smoothed
    assert np.mean((z - truth)[:, seen] ** 2) < 1.2


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_each_series_takes_its_own_route_on_every_back_end(every, dtype):
    kinds = ["plain", "scattered", "20% gaps", "a missing band", "a bad band", "85% gaps"]
    y = np.array([case(kind)[0][0, ::5] for kind in kinds], dtype)
    given = (case(kind)[1]["weights"] for kind in kinds)
    weights = np.array([np.resize(1.0 if w is None else w, N)[::5] for w in given])
    fit = every.smooth(y, weights=weights)
    alone = [ws.smooth(row, weights=w).lam for row, w in zip(y, weights, strict=True)]
    assert_allclose(fit.lam, alone, rtol=1e-12)
    rows = zip(y.astype(float), fit.lam, weights, strict=True)
    expected = [reference.smooth(row, lam, 2, w) for row, lam, w in rows]
    assert_allclose(fit.smoothed, expected, atol=1e-6 if dtype == "f4" else 1e-8)


@pytest.mark.parametrize("kind", ["scattered", "45% gaps"])
def test_lam_is_one_of_the_sweeps_candidates(kind):
    y, options = case(kind)
    found = ws.sweep(y, **options)
    assert np.abs(found.candidates / found.lam[:, None] - 1).min(axis=1).max() < 1e-12


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("order", [2, 3])
def test_a_polynomial_in_a_drifting_x_leaves_nothing_to_choose(tuned, order, dtype):
    x = case("drifting x")[1]["x"]
    y = np.tile(5 + (x / 100) ** (order - 1), (2, 1)).astype(dtype)
    y[1, 50:80] = np.nan
    fit = tuned.smooth(y, x=x, order=order, weights=1 + T)
    assert_array_equal(fit.status, ws.Status.NOTHING_TO_CHOOSE)


@pytest.mark.parametrize("n", [10, 67, 1100])
def test_the_measurements_follow_their_definitions(every, n):
    rng = np.random.default_rng(n)
    y, z, w = noisy(n), noisy(n, noise=0), 50 * rng.lognormal(size=n) * (rng.random(n) > 0.1)
    y[20:32] = y[1] = np.inf
    rows = every.convert(y[None])
    backend = open_backend(every.options.get("backend"), "auto", rows)

    def measure(batch):
        survey = backend.survey(batch.y, batch.weights)
        stack = Stack(batch.y, batch.weights, locate(None, n, 2).penalty, survey)
        level = survey.unit * 0 + 0.7
        return [*backend.levels(stack), *backend.even(stack, beside(z[None], batch.y), level)]

    with np.errstate(all="ignore"):  # as in the engine
        found = backend.run(measure, Rows(rows, beside(w[None], rows), None, None))
    weight, density, holes, evened, *sums = (to_host(values)[0] for values in found)

    seen = np.isfinite(y) & (w > 0)
    w = np.where(seen, w / w[seen].mean(), 0)
    windows = [np.pad(w, 4, "reflect")[point : point + 9] for point in range(n)]
    own = [window[window > 0] for window, is_seen in zip(windows, seen, strict=True) if is_seen]
    assert_allclose(weight, np.mean([window.mean() ** -2 for window in own]) ** -0.5, rtol=1e-6)
    assert_allclose(density, 1 / np.mean([9 / window.size for window in own]), rtol=1e-6)
    assert holes == sum(not window.any() for window in windows)
    residual = np.sqrt(w / 0.7) * np.where(seen, y - z, np.nan)
    assert_allclose(evened, z + residual, atol=1e-7)
    squares, odd = (residual / (np.ptp(y[seen]) / 2)) ** 2, seen & ((w < 0.7 / 3) | (w > 0.7 * 3))
    assert_allclose(sums, [squares[seen].sum(), squares[odd].sum(), odd.sum()], rtol=1e-6)
