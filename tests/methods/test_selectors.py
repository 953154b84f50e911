"""Every selector against dense algebra, and the peers' results."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

import reference
import ws_gpu as ws
from conftest import need
from reference import noisy

METHODS = ["scurve", "vcurve", "lcurve", "cv", "gcv", "aic", "bic", "reml", "risk"]


def layout(kind, n, noise=0.1):
    rng, y = np.random.default_rng(3), noisy(n, noise=noise)
    if kind == "gap":
        y[n // 4 : n // 4 + 4] = np.nan
    w = rng.uniform(0.5, 3, n) if kind == "weights" else None
    return y, w, np.cumsum(rng.uniform(0.5, 2, n)) if kind == "uneven" else None


def check_scurve(route, kind, n, order, guard, **options):
    y, w, x = layout(kind, n)
    found = route.sweep(y, order=order, weights=w, x=x, guard=guard, **options)
    dense = reference.statistics(y, found.lams, order, w, x)
    unit = 1 if w is None else w.mean()
    score, lam = reference.scurve(dense, found.lams / unit, order, np.isfinite(y).sum(), guard)
    assert_allclose(found.residual_entropy, dense["residual_entropy"], rtol=0, atol=1e-4)
    assert_allclose(found.roughness_entropy, dense["roughness_entropy"], rtol=0, atol=1e-4)
    assert_allclose(found.score, score, rtol=0, atol=1e-3 * score.max())
    assert_allclose(found.lam, lam * unit, rtol=1e-12)
    assert route.smooth(y, order=order, weights=w, x=x, guard=guard, **options).lam == found.lam


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("kind", ["even", "gap", "weights", "uneven"])
def test_the_scurve_matches_dense_algebra(every, kind, guard):
    check_scurve(every, kind, 41, 2, guard)


@pytest.mark.parametrize("solver", ["auto", "banded", "sparse"])
@pytest.mark.parametrize(("n", "order"), [(128, 1), (151, 2), (120, 3), (90, 4), (70, 6)])
def test_the_scurve_matches_dense_algebra_on_every_route(tuned, solver, n, order):
    check_scurve(tuned, "even", n, order, True, solver=solver)


@pytest.mark.parametrize(("n", "order"), [(4000, 2), (16000, 2), (3000, 3), (1000, 4), (2000, 8)])
@pytest.mark.parametrize("noise", [1e-7, 0.1])
def test_the_closed_form_holds_on_long_steep_and_quiet_series(tuned, n, order, noise):
    y = noisy(n, noise=noise) + 300 * np.linspace(0, 1, n) ** 2
    closed, banded = tuned.sweep(y, order=order), ws.sweep(y, order=order, solver="banded")
    assert_allclose(closed.residual_entropy, banded.residual_entropy, rtol=0, atol=1e-3)
    assert_allclose(closed.roughness_entropy, banded.roughness_entropy, rtol=0, atol=1e-3)
    assert closed.lam == banded.lam


def criterion(method, y, lams, w, x):
    found, m = reference.statistics(y, lams, 2, w, x), np.isfinite(y).sum()
    rss, edof = found["rss"], found["edof"]
    restricted = found["log_det"] - (len(y) - 2) * np.log(lams)
    return {
        "gcv": m * rss / (m - edof) ** 2,
        "aic": m * np.log(rss / m) + 2 * edof,
        "bic": m * np.log(rss / m) + np.log(m) * edof,
        "reml": (m - 2) * np.log(rss + lams * found["roughness"]) + restricted,
    }[method]


@pytest.mark.parametrize("kind", ["even", "weights", "gap", "uneven"])
@pytest.mark.parametrize("method", ["gcv", "aic", "bic", "reml"])
def test_criteria_and_their_refined_optimum_match_dense_algebra(tuned, method, kind):
    y, w, x = layout(kind, 150, noise=0.4)
    plain = tuned.sweep(y, method=method, weights=w, x=x, guard=False)
    expected = criterion(method, y, plain.lams, w, x)
    assert_allclose(
        plain.score - plain.score[0], expected - expected[0], atol=1e-6 * np.ptp(expected)
    )
    lam = float(tuned.smooth(y, method=method, weights=w, x=x).lam)
    best = minimize_scalar(
        lambda t: criterion(method, y, np.exp([t]), w, x)[0], bounds=np.log(lam) + np.array([-1, 1])
    )
    assert_allclose(lam, np.exp(best.x), rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_back_ends_agree(every, method):
    y = noisy(40, 3)
    y[1, 7] = np.nan
    assert_allclose(every.smooth(y, method=method).lam, ws.smooth(y, method=method).lam, rtol=1e-6)


def test_cv_is_literally_leaving_each_point_out(every):
    y, w, _ = layout("weights", 20)
    y[5], lams = np.nan, np.array([0.01, 1, 100])
    expected = np.zeros(3)
    for point in np.flatnonzero(np.isfinite(y)):
        rest = np.where(np.arange(20) == point, 0, w)
        expected += [w[point] * (y - reference.smooth(y, lam, 2, rest))[point] ** 2 for lam in lams]
    assert_allclose(every.sweep(y, method="cv", weights=w, lams=lams).score, expected, rtol=1e-9)


def test_lcurve_is_the_curvature_of_the_dense_curve(tuned):
    y, lams = noisy(60), np.geomspace(0.1, 1e4, 400)
    dense = reference.statistics(y, lams)
    a, b = np.gradient(np.log(dense["rss"])), np.gradient(np.log(dense["roughness"]))
    curvature = (a * np.gradient(b) - b * np.gradient(a)) / np.hypot(a, b) ** 3
    found = tuned.sweep(y, method="lcurve", lams=lams, guard=False)
    assert_allclose(found.score[2:-2], curvature[2:-2], rtol=0, atol=1e-3 * curvature.max())


def test_reml_matches_mgcv(every, data):
    expected = json.loads((data / "eilers" / "expected" / "mgcv_reml_n10.json").read_text())
    fit = every.smooth(expected["y"], order=expected["order"], method="reml")
    assert_allclose(fit.lam, expected["lam"], rtol=1e-4)
    assert_allclose(fit.smoothed, expected["fitted"], rtol=0, atol=1e-5)


def test_reml_ignores_a_missing_tail(tuned):
    y = noisy(200)
    longer = tuned.smooth(np.append(y, np.full(50, np.nan)), method="reml")
    assert_allclose(longer.lam, tuned.smooth(y, method="reml").lam, rtol=1e-9)


def test_published_vcurve_matches_vam_whittaker(tuned):
    need("vam")
    from array import array

    from vam.whittaker import ws2doptv

    exponents = np.arange(-2, 6, 0.2)
    for y in noisy(300, 5):
        z, lam = ws2doptv(y, np.ones(300), array("d", exponents))
        fit = tuned.smooth(y, method="vcurve", guard=False, lams=10**exponents)
        assert_allclose(fit.lam, lam, rtol=1e-9)
        assert_allclose(fit.smoothed, z, rtol=0, atol=1e-8)


def regret(y, truth, **options):
    errors = [
        np.mean((ws.smooth(y, lam).smoothed - truth) ** 2, -1) for lam in np.logspace(-2, 8, 41)
    ]
    error = np.mean((ws.smooth(y, **options).smoothed - truth) ** 2, axis=-1)
    return np.exp(np.mean(np.log(error / np.min(errors, axis=0))))


def test_the_guard_keeps_narrow_peaks_that_the_published_rule_wipes_out():
    t = np.arange(1000)
    truth = sum(1 / (1 + ((t - centre) / 5) ** 2) for centre in (90, 200, 230, 510, 700, 880))
    y = truth + 0.02 * np.random.default_rng(0).normal(size=(20, 1000))
    assert regret(y, truth) < 1.25
    assert regret(y, truth, guard=False) > 10


def test_risk_learns_correlated_noise_despite_dead_and_bright_pixels():
    rng = np.random.default_rng(0)
    brightness = rng.uniform(1, 30, (100, 1))
    truth = brightness * noisy(400, noise=0)
    y = truth + 0.3 * np.sqrt(brightness) * lfilter([1], [1, -0.7], rng.normal(size=truth.shape))
    assert regret(y, truth, method="risk") < 1.15
    assert regret(y, truth, method="cv") > 1.5
    with_dead = ws.smooth(np.vstack([y, np.zeros((150, 400))]), method="risk")
    assert_allclose(with_dead.lam[:100], ws.smooth(y, method="risk").lam, rtol=1e-9)


def test_shared_is_not_decided_by_dead_or_bright_series(every):
    y = noisy(40, 15)
    y[:8], y[8] = 0, 1e9 * noisy(40, noise=1e-6)
    fit, own = every.smooth(y, shared=True), ws.smooth(y).lam
    assert_array_equal(fit.lam, np.median(own[8:]))
    assert_allclose(fit.smoothed[10], reference.smooth(y[10], fit.lam[0]), atol=1e-10)
    assert_array_equal(every.sweep(y, shared=True).lam, fit.lam)


def test_a_choice_at_the_end_of_the_grid_is_flagged(every):
    fit = every.smooth(noisy(60), method="gcv", lams=[1e4, 1e5, 1e6])
    assert (fit.lam, fit.status) == (1e4, ws.Status.GRID_EDGE)


@pytest.mark.parametrize("method", ["scurve", "cv", "gcv", "reml", "risk"])
@pytest.mark.parametrize(("low", "high"), [(-8, 14), (-20, 80)])
def test_a_needlessly_wide_grid_gives_the_same_choice(tuned, method, low, high):
    y, lams = noisy(300), np.logspace(low, high, 5 * (high - low) + 1)
    wide, usual = tuned.smooth(y, method=method, lams=lams), tuned.smooth(y, method=method)
    assert abs(np.log10(wide.lam / usual.lam)) < 0.21


def test_the_default_grid_runs_from_a_hundredth_to_a_polynomial():
    assert_allclose(ws.sweep(noisy(1000)).lams, np.logspace(-2, 10, 61))
    assert ws.sweep(noisy(5000), order=6).lams[-1] <= 1e22 / 4**6


@pytest.mark.parametrize("method", METHODS)
def test_the_early_stop_changes_no_choice(tuned, method):
    y = noisy(300, 12, noise=0.02)
    y[::3, 40] = np.nan
    assert_allclose(
        tuned.smooth(y, method=method).lam, tuned.sweep(y, method=method).lam, rtol=1e-9
    )
