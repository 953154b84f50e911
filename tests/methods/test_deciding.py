"""The coarse sweep is spread by cubics, and the kernels decide from it as the selectors do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from reference import noisy
from ws_gpu.backends.protocol import SPECTRAL, SUMS
from ws_gpu.methods import shortcuts


@pytest.mark.parametrize("count", [1, 8, 13])
@pytest.mark.parametrize("stride", [1, 2, 3])
def test_a_cubic_comes_back_at_every_column(count, stride):
    thinned = shortcuts.thinning(40, stride)
    coefficients = np.random.default_rng(count).normal(size=(4, 4, count))
    cubics = np.polynomial.polynomial.polyval(np.linspace(-2, 2, 40), coefficients)
    whole = {
        name: np.exp(cubic - 200) if name in SUMS else cubic
        for name, cubic in zip(SPECTRAL, cubics, strict=True)
    }
    swept = {name: part[:, thinned.columns] for name, part in whole.items()}
    found = shortcuts.spread(swept, thinned)
    for name in SPECTRAL:
        assert_allclose(found[name], whole[name], rtol=1e-9)


@pytest.mark.parametrize("method", ["scurve", "vcurve"])
def test_no_matrix_product_wakes_the_threads_of_the_blas(monkeypatch, method):
    y = noisy(300, 20)
    wanted = ws.smooth(y, method=method).lam
    monkeypatch.setattr(np, "matmul", None)
    assert_allclose(ws.smooth(y, method=method).lam, wanted)


def all_kinds(n):
    """Return series that end at either edge of the grid, under the cap, and in between."""
    rng, t = np.random.default_rng(n), np.linspace(0, 1, n)
    line = np.exp(-((np.arange(n) - n // 3) ** 2) / 3)
    shapes = np.array([0 * t, t, np.sin(5 * t), np.sin(60 * t), line, t > 0.5, t**3 + line])
    sizes = np.array([0, 1e-9, 1e-4, 1e-2, 0.1, 1, 10])[:, None, None]
    y = (shapes + sizes * rng.normal(size=(len(sizes), *shapes.shape))).reshape(-1, n)
    return np.concatenate([y, rng.normal(size=(6, n)).cumsum(axis=1), rng.poisson(0.05, (6, n))])


@pytest.mark.parametrize("n", [10, 45, 400])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_kernels_decide_as_the_selectors_do(tuned, monkeypatch, order, n):
    y = all_kinds(n)
    found = tuned.smooth(y, order=order)
    monkeypatch.setattr(shortcuts, "kernel_rule", lambda _: None)
    expected = tuned.smooth(y, order=order)
    assert_array_equal(found.lam, expected.lam)
    assert_array_equal(found.status, expected.status)
    assert len(set(expected.status)) > 1
