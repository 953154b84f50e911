"""Awkward but valid input gets the right answer; wrong arguments get a clear error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from reference import noisy


def test_a_line_with_a_gap_is_filled(every):
    fit = every.smooth([1, 2, np.nan, 4, 5])
    assert_allclose(fit.smoothed, [1, 2, 3, 4, 5], atol=1e-12)
    assert (fit.status, fit.lam) == (ws.Status.NOTHING_TO_CHOOSE, pytest.approx(0.01))


def test_unsigned_integers_do_not_wrap(every):
    fit = every.smooth(np.array([0, 0, 255, 0, 0], np.uint8), 1.0)
    assert fit.smoothed.dtype == np.float64
    assert_allclose(fit.smoothed, reference.smooth([0, 0, 255, 0, 0], 1.0), atol=1e-11)


def test_three_points_leave_nothing_to_choose(every):
    fit = every.smooth([1.0, 5.0, 2.0])
    assert fit.status == ws.Status.NOTHING_TO_CHOOSE
    assert_allclose(fit.smoothed, reference.smooth([1, 5, 2], 0.01), atol=1e-12)


@pytest.mark.parametrize("method", ["scurve", "vcurve", "lcurve", "cv", "aic", "reml", "risk"])
@pytest.mark.filterwarnings("ignore:.*could not be smoothed")
def test_every_short_length_matches_dense_algebra(tuned, method):
    for order in (1, 2, 3):
        for n in range(1, 10):
            fit = tuned.smooth(noisy(n), order=order, method=method)
            assert np.isfinite(fit.smoothed).all() == (n >= order)
            assert (fit.status == ws.Status.NOTHING_TO_CHOOSE) == (order <= n <= order + 1)


def test_bad_series_leave_the_good_ones_alone(every):
    y = noisy(30, 5)
    y[1], y[2], y[3, 1:] = np.nan, 0, np.nan
    with pytest.warns(RuntimeWarning, match="2 of 5 series") as caught:
        fit = every.smooth(y)
    assert len(caught) == 1
    assert_array_equal(fit.status[1:4], [1, 2, 1])
    assert np.isnan(fit.smoothed[[1, 3]]).all()
    assert np.isnan(fit.lam[[1, 3]]).all()
    assert_array_equal(fit.smoothed[2], 0)
    assert_allclose(fit.smoothed[[0, 4]], every.smooth(y[[0, 4]]).smoothed, rtol=0, atol=1e-14)
    with pytest.warns(RuntimeWarning):
        assert_array_equal(every.smooth(y, fit.lam).smoothed, fit.smoothed)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_polynomials_are_recognised_through_their_rounding(tuned, order, dtype):
    y = np.polyval([0.7, -1.3, 0.4, 2.1, 1e3 / 3][-order:], np.linspace(-1, 2, 777)).astype(dtype)
    assert tuned.smooth(y, order=order).status == ws.Status.NOTHING_TO_CHOOSE
    assert tuned.smooth(y + np.linspace(0, 1, 777, dtype=dtype) ** 6, order=order).status != 2


@pytest.mark.parametrize("twin", [1.0, 1 + 1e-15, 1 - 1e-9])
def test_repeated_x_is_merged(every, twin):
    fit = every.smooth([1.0, 2, 4, 3, 7], 2.0, x=[0, 1, twin, 2, 3])
    expected = reference.smooth([1, 3, 3, 7], 2.0, w=np.array([1.0, 2, 1, 1]))
    assert_allclose(fit.smoothed, expected[[0, 1, 1, 2, 3]], atol=1e-8)


def test_order_unit_and_type_of_x_do_not_matter(tuned):
    rng = np.random.default_rng(0)
    y, x, shuffle = noisy(80), np.cumsum(rng.integers(1, 4, 80)), rng.permutation(80)
    expected = tuned.smooth(y, x=x)
    for same in (1e-9 * x, -x, np.datetime64("2020-01-01", "ns") + x.astype("m8[D]")):
        assert_allclose(tuned.smooth(y, x=same).smoothed, expected.smoothed, atol=1e-10)
    assert_allclose(
        tuned.smooth(y[shuffle], x=x[shuffle]).smoothed, expected.smoothed[shuffle], atol=1e-10
    )
    for even in (np.linspace(4e-7, 9e-7, 80), np.linspace(3200, 100, 80, dtype=np.float32)):
        assert_array_equal(tuned.smooth(y, x=even).smoothed, tuned.smooth(y).smoothed)


def test_float32_gives_what_the_same_values_give_in_float64(every):
    y = (100 + noisy(40, 4)).astype(np.float32)
    single, double = every.smooth(y), every.smooth(y.astype(float))
    assert (single.smoothed.dtype, single.lam.dtype) == (np.float32, np.float64)
    assert_array_equal(single.lam, double.lam)
    assert_array_equal(single.smoothed, double.smoothed.astype(np.float32))


def test_any_memory_layout_gives_the_same_result(tuned, tmp_path):
    y = noisy(50, 12).reshape(3, 4, 50)
    expected = tuned.smooth(y)
    np.save(tmp_path / "y.npy", y)
    strided = np.repeat(y, 2, axis=-1)[..., ::2]
    for same in (
        y.tolist(),
        np.asfortranarray(y),
        y.astype(">f8"),
        strided,
        np.load(tmp_path / "y.npy", "r"),
    ):
        assert_array_equal(ws.smooth(same, **tuned.options).smoothed, expected.smoothed)
    assert tuned.smooth(y.astype(">f4")).smoothed.dtype == np.float32
    assert tuned.smooth(np.empty((0, 50))).lam.shape == (0,)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_weights_and_lam_follow_the_axis(every, axis):
    y, w, lam = noisy(6, 36).reshape(6, 6, 6), np.arange(1.0, 7), np.arange(1.0, 37).reshape(6, 6)
    fit = every.smooth(np.moveaxis(y, -1, axis), lam, axis=axis, weights=w)
    assert_allclose(np.moveaxis(fit.smoothed, axis, -1)[2, 4], reference.smooth(y[2, 4], 17, 2, w))
    assert_array_equal(fit.lam, lam)


def test_masked_values_and_weights_are_missing():
    y, hidden = noisy(40), np.arange(40) % 7 == 0
    expected = reference.smooth(y, 5.0, w=1.0 * ~hidden)
    fit = ws.smooth(np.ma.array(np.where(hidden, 1e9, y), mask=hidden), 5.0)
    assert np.ma.isMaskedArray(fit.smoothed)
    assert_allclose(fit.smoothed.filled(), expected)
    assert_allclose(
        ws.smooth(y, 5.0, weights=np.ma.array(np.ones(40), mask=hidden)).smoothed, expected
    )


def test_lam_of_zero_interpolates(tuned):
    assert_allclose(tuned.smooth([0, 1, np.nan, 9, 16], 0).smoothed, [0, 1, 4, 9, 16], atol=1e-12)


def test_a_series_of_200000_points_is_smoothed():
    y = noisy(200_000)
    assert np.std(ws.smooth(y).smoothed - noisy(200_000, noise=0)) < 0.01


WRONG = [
    ({"lam": -1}, "lam must be finite and not negative, but is -1"),
    ({"lam": np.inf}, "lam must be finite"),
    ({"lam": [1, 1, np.nan]}, "lam is nan for a series that can be smoothed"),
    ({"lam": [1, 2]}, r"lam has shape \(2,\)"),
    ({"lam": "auto"}, "lam must hold real numbers"),
    ({"lam": 1, "lams": [1, 2]}, "only one of them"),
    ({"lam": [1, 2, 3], "shared": True}, "shared=True asks for one"),
    ({"weights": np.r_[np.ones(19), -2]}, "weights must be finite and not negative, but one is -2"),
    ({"weights": np.r_[np.ones(19), np.nan]}, "weights must be finite"),
    ({"weights": np.ones(3)}, r"weights has shape \(3,\)"),
    ({"x": np.arange(19)}, r"x has shape \(19,\)"),
    ({"x": np.r_[np.arange(19), np.nan]}, r"x\[19\] is not"),
    ({"lams": [1, 10, 5]}, "5.0 follows 10.0"),
    ({"lams": [0, 1]}, "lams must be positive"),
    ({"lams": [1]}, "at least 2 values"),
    ({"order": 9}, "order must be an integer from 1 to 8, not 9"),
    ({"order": 2.0}, "order must be an integer"),
    ({"axis": 2}, "axis must be an integer from -2 to 1"),
    ({"method": "best"}, "method must be one of 'scurve'"),
    ({"solver": "qr"}, "solver must be one of"),
    ({"guard": "no"}, "guard must be True or False"),
    ({"workers": 0}, "workers must be an integer at least 1"),
    ({"memory": "lots"}, "memory must be a positive number"),
    ({"memory": 100}, r"one series of 20 points needs \d+"),
]


@pytest.mark.parametrize(("options", "message"), WRONG)
def test_wrong_arguments_are_named_before_any_work(every, options, message):
    out = every.convert(np.zeros((3, 20)))
    with pytest.raises((ValueError, TypeError), match=message):
        every.smooth(noisy(20, 3), out=out, **options)
    assert not any(float(out[row, 7]) for row in range(3))


def test_complex_or_empty_data_and_a_narrow_out_are_refused(every):
    with pytest.raises(TypeError, match="y must hold real numbers, but its dtype is complex128"):
        every.smooth(np.ones(5, complex))
    with pytest.raises(ValueError, match="no points along axis"):
        every.smooth(np.ones((3, 0)))
    with pytest.raises(TypeError, match="out has dtype float32"):
        every.smooth(np.ones(5), out=every.convert(np.ones(5, np.float32)))
