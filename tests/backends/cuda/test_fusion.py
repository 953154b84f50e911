"""A fused function computes what the plain one does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ws_gpu.base.fusion import elementwise


@elementwise
def _with_numbers(values, number):
    return values * (0.5 / number - 1) + number * number


@pytest.mark.parametrize("number", [3, 100_000, 3.3, 1e-20])
def test_arithmetic_on_numbers_alone_is_in_float64(cupy, number):
    values = np.linspace(1, 2, 5)
    found = _with_numbers(cupy.asarray(values), number).get()
    assert_allclose(found, _with_numbers(values, number), rtol=1e-15)
