"""The smooth against a peer's outputs, 100-digit arithmetic and dense algebra."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reference
from reference import noisy, relative_error

PEER_OUTPUTS = {
    "only_y_2e4_2": (False, None),
    "only_y_2e4_3": (False, None),
    "x_and_y_2e4_2": (True, None),
    "x_and_y_2e4_3": (True, None),
    "x_y_and_random_weights_2e4_2": (True, 3),
    "x_y_and_weights_2e4_2": (True, 2),
    "y_with_random_weights_2e4_3": (False, 3),
    "y_with_weights_2e4_2": (False, 2),
}


@pytest.mark.parametrize("solver", ["auto", "sparse"])
@pytest.mark.parametrize("name", PEER_OUTPUTS)
def test_smooths_match_those_of_whittaker_eilers(tuned, data, name, solver):
    table = np.loadtxt(data / "eilers" / "nmr_with_weights_and_x.csv", delimiter=",")
    (uses_x, column), order = PEER_OUTPUTS[name], int(name[-1])
    x = table[:, 0] if uses_x else None
    lam = 2e4 / (np.prod(np.arange(1, order + 1) * np.median(np.diff(x))) ** 2 if uses_x else 1)
    weights = None if column is None else table[:, column]
    fit = tuned.smooth(table[:, 1], lam, order=order, x=x, weights=weights, solver=solver)
    expected = np.loadtxt(data / "eilers" / "expected" / f"output_{name}.csv")
    assert_allclose(fit.smoothed, expected, rtol=0, atol=1e-8)


@cache
def exact(n, gap, lam, order):
    y = noisy(n)
    y[n // 3 : n // 3 + gap] = np.nan
    return y, reference.exact_smooth(y, lam, order)


@pytest.mark.parametrize("gap", [0, 200])
@pytest.mark.parametrize(("order", "bar"), [(1, 1e-9), (2, 1e-9), (3, 1e-7)])
def test_all_lams_match_mpmath(tuned, order, bar, gap):
    for lam in (1e-6, 1.0, 1e6, 1e12, 1e18):
        y, expected = exact(3000, gap, lam, order)
        assert relative_error(tuned.smooth(y, lam, order=order).smoothed, expected) < bar


@pytest.mark.parametrize(("order", "lam"), [(6, 1e14), (6, 1e30), (8, 1e45), (2, 1e40)])
def test_extreme_lams_match_mpmath(tuned, order, lam):
    y, expected = exact(2000, 0, lam, order)
    assert relative_error(tuned.smooth(y, lam, order=order).smoothed, expected) < 1e-5


@pytest.mark.parametrize("order", range(4, 9))
def test_high_orders_match_mpmath_at_the_chosen_lam(tuned, order):
    fit = tuned.smooth(noisy(4000), order=order)
    assert relative_error(fit.smoothed, exact(4000, 0, float(fit.lam), order)[1]) < 1e-5


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_weights_gaps_and_uneven_x_match_dense_algebra(every, order):
    rng = np.random.default_rng(1)
    y, w, x = noisy(30, 3), rng.uniform(0.1, 2, (3, 30)), np.cumsum(rng.uniform(0.5, 2, 30))
    y[0, :2], y[1, 10:14], w[2, -1] = np.nan, np.inf, 0
    lams = [0.1, 30.0, 1e5]
    fit = every.smooth(y, lams, order=order, weights=w, x=x)
    expected = [reference.smooth(y[i], lams[i], order, w[i], x) for i in range(3)]
    assert_allclose(fit.smoothed, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_errors_and_degrees_of_freedom_match_dense_algebra(every, order):
    rng = np.random.default_rng(2)
    y, w, x = 7 * noisy(25), rng.uniform(1, 9, 25), np.cumsum(rng.uniform(0.5, 2, 25))
    y[8:11] = np.nan
    found = reference.statistics(y, [40.0], order, w, x)
    error = np.sqrt(found["rss"] / (22 - found["edof"]) * found["variance"][0])
    options = {"order": order, "weights": w, "x": x}
    assert_allclose(every.effective_dof(y, 40.0, **options), found["edof"][0], rtol=1e-10)
    assert_allclose(every.standard_error(y, 40.0, **options), error, rtol=1e-10)


def test_spectral_entropy_follows_its_definition(every):
    y = noisy(33, 4)
    y[2], y[3, 5] = 0, np.nan
    expected = [reference.entropy(y[0]), reference.entropy(y[1]), 0, np.nan]
    assert_allclose(every.spectral_entropy(y), expected, rtol=1e-12)
    assert_allclose(every.spectral_entropy(1e-200 * y.T, axis=0), expected, rtol=1e-12)


def test_sparse_refuses_a_lam_that_it_cannot_solve(tuned):
    with pytest.raises(ValueError, match="only accurate up to"):
        tuned.smooth(noisy(50), 1e30, solver="sparse")
