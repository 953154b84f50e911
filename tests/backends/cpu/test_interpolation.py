"""The coarse sweep is spread by cubics, and without the BLAS, whose threads would fight ours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ws_gpu as ws
from reference import noisy
from ws_gpu.backends import host_backend
from ws_gpu.backends.protocol import SPECTRAL, SUMS
from ws_gpu.methods.shortcuts import _nodes


@pytest.mark.parametrize("count", [1, 8, 13])
@pytest.mark.parametrize("stride", [1, 2, 3])
def test_a_cubic_comes_back_at_every_column(count, stride):
    nodes, matrix = _nodes(40, stride)
    coefficients = np.random.default_rng(count).normal(size=(4, 4, count))
    cubics = np.polynomial.polynomial.polyval(np.linspace(-2, 2, 40), coefficients)
    whole = {
        name: np.exp(cubic - 200) if name in SUMS else cubic
        for name, cubic in zip(SPECTRAL, cubics, strict=True)
    }
    found = host_backend().spread({name: part[:, nodes] for name, part in whole.items()}, matrix)
    for name in SPECTRAL:
        assert_allclose(found[name], whole[name], rtol=1e-9)


def test_the_plain_call_takes_no_matrix_product(monkeypatch):
    y = noisy(300, 20)
    wanted = ws.smooth(y).lam
    monkeypatch.setattr(np, "matmul", None)
    assert_allclose(ws.smooth(y).lam, wanted)
