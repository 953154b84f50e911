"""The short way for a few plain series gives what the full call does, and refuses what it does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from reference import noisy

Y = noisy(60, 6)
GAPPY = np.where(np.arange(60) % 7 == 0, np.nan, Y)
INPUTS = {
    "one series": Y[0],
    "a cube": Y.reshape(2, 3, 60),
    "float32": Y.astype(np.float32),
    "gaps": GAPPY,
    "a strided view": Y[::2, ::-2],
    "Fortran order": np.asfortranarray(Y),
}


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize(("lam", "order"), [(0, 2), (30, 1), (np.float64(1e4), 2), (10**20, 3)])
def test_the_short_way_equals_the_full_call_to_the_bit(monkeypatch, name, lam, order):
    y = INPUTS[name]
    full = ws.smooth(y, lam, order=order, backend="numpy")
    monkeypatch.setattr("ws_gpu.api.smooth.opened", None)
    short = ws.smooth(y, lam, order=order)
    for field in ("smoothed", "lam", "status"):
        found, wanted = getattr(short, field), getattr(full, field)
        assert type(found) is type(wanted)
        assert found.flags.writeable == wanted.flags.writeable
        assert not np.shares_memory(found, y)
        assert_array_equal(found, wanted, strict=True)


def test_one_series_solves_the_normal_equations():
    assert_allclose(ws.smooth(Y[0], 30).smoothed, reference.smooth(Y[0], 30), atol=1e-12)


@pytest.mark.parametrize(
    ("lam", "options", "cause"),
    [
        (-1.0, {}, "not negative"),
        (np.inf, {}, "finite"),
        (np.nan, {}, "lam is nan"),
        (10**400, {}, "lam"),
        (True, {}, "must be a number"),
        (1.0, {"order": 9}, "order"),
        (1.0, {"order": True}, "order"),
        (1.0, {"workers": 0}, "workers"),
        (1.0, {"method": "best"}, "method"),
    ],
)
def test_a_small_call_is_checked_like_any_other(lam, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        ws.smooth(Y[0], lam, **options)


def test_a_small_call_warns_of_a_series_with_too_few_points():
    with pytest.warns(RuntimeWarning, match="1 of 1 series"):
        assert ws.smooth(np.array([np.nan, 1.0, np.nan]), 1.0).status == ws.Status.TOO_FEW_POINTS
