"""The quick sweep chooses as well as the exact one, and changes nothing but λ."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from reference import noisy

GAPS = {
    "none": [],
    "three": [7, 150, 151],
    "a run": range(200, 214),
    "both ends": [*range(8), *range(394, 400)],
}


def with_gaps(gaps, count=60):
    y = noisy(400, count)
    y[:, list(GAPS[gaps])] = np.nan
    return y


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("order", [1, 2, 3])
def test_it_loses_nothing_to_the_exact_sweep(gaps, order):
    y, truth = with_gaps(gaps), noisy(400, noise=0)
    grid = ws.sweep(y[0], order=order).lams  # a grid that is given is swept exactly
    quick, exact = (ws.smooth(y, order=order, lams=lams).smoothed for lams in (None, grid))
    assert np.mean((quick - truth) ** 2) < 1.03 * np.mean((exact - truth) ** 2)


@pytest.mark.parametrize("gaps", GAPS)
def test_the_smooth_is_exact_and_sweep_reports_its_lam(tuned, gaps):
    y = with_gaps(gaps, 3)
    fit = tuned.smooth(y)
    assert_array_equal(tuned.sweep(y).lam, fit.lam)
    assert_array_equal(ws.smooth(y).lam, fit.lam)
    expected = [reference.smooth(row, lam) for row, lam in zip(y, fit.lam, strict=True)]
    assert_allclose(fit.smoothed, expected, atol=1e-9)


def test_each_series_takes_its_own_route():
    y = np.concatenate([with_gaps(gaps, 2) for gaps in GAPS])
    y[0, :100] = np.nan
    assert_array_equal(ws.smooth(y).lam, [ws.smooth(row).lam for row in y])
    by_weight = ws.smooth(np.nan_to_num(y, nan=-9999), weights=np.isfinite(y))
    assert_array_equal(by_weight.lam, ws.smooth(y).lam)


@pytest.mark.parametrize("noise", [1e-3, 0.3])
def test_float32_sums_serve_a_series_of_100_000_points(noise):
    y = noisy(100_000, noise=noise)
    single, double = ws.sweep(y), ws.sweep(y, method="lcurve")  # that one asks for float64
    assert_allclose(single.residual_entropy, double.residual_entropy, atol=1e-3)
    assert_allclose(single.roughness_entropy, double.roughness_entropy, atol=1e-3)
