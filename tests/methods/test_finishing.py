"""Derivatives, new positions and gaps that stay gaps."""

import datetime
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from conftest import need
from reference import noisy

RNG = np.random.default_rng(0)
UNEVEN = 400 + np.cumsum(RNG.uniform(0.5, 1.5, 60))
AXES = {
    "even": np.linspace(400, 460, 60),
    "descending": np.linspace(460, 400, 60),
    "uneven": UNEVEN,
    "uneven, descending": UNEVEN[::-1],
    "shuffled, with repeats": RNG.permutation(np.r_[UNEVEN[:55], UNEVEN[:5]]),
}
GRID = np.r_[399.0, RNG.uniform(403, 450, 20), UNEVEN[7], 470.0]
Y = noisy(60, 3)


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_polynomials_come_out_exactly_as_far_as_the_order_allows(axis, order):
    x = AXES[axis]
    inside = np.where((x.min() > GRID) | (x.max() < GRID), np.nan, 1)
    for derivative in range(order):
        options = {"x": x, "order": order, "derivative": derivative}
        # A derivative takes fewer points near an end.
        cases = [(2 * order, order), (max(order, derivative + 2), 0)]
        for terms, margin in cases if derivative else [(2 * order, 0)]:
            polynomial = np.polynomial.Polynomial(np.ones(terms), domain=[400, 460])
            exact, (low, high) = polynomial.deriv(derivative), np.unique(x)[[margin, -1 - margin]]
            for at, places, expected in (None, x, exact(x)), (GRID, GRID, exact(GRID) * inside):
                found = ws.smooth(polynomial(x), 0, at=at, **options).smoothed
                held = (low <= places) & (places <= high) | np.isnan(expected)
                assert_allclose(found[held], expected[held], atol=1e-8)


SPARSE = {
    "energies": 1239.84 / np.linspace(200, 800, 700),
    "logarithmic": np.geomspace(1, 30, 700),
    "stragglers": np.r_[0, 0.05, 0.1, np.linspace(0.2, 3.8, 694), 3.9, 3.95, 4],
    "a hole": np.r_[np.linspace(0, 1.9, 350), np.linspace(2.3, 4, 350)],
}


@pytest.mark.parametrize("axis", SPARSE)
@pytest.mark.parametrize("derivative", [1, 2])
def test_a_derivative_has_no_spike_where_x_is_sparse(axis, derivative):
    x = SPARSE[axis]
    centres, widths = x.min() + np.ptp(x) * np.array([[0.2], [0.43]]), np.ptp(x) / 200
    u = (x - centres) / widths
    bands = 60 * np.exp(-(u**2) / 2)
    exact = np.sum(bands * (-u if derivative == 1 else u**2 - 1), axis=0) / widths**derivative
    y = bands.sum(axis=0) + np.random.default_rng(7).normal(0, 3, (10, x.size))
    found = ws.smooth(y, x=x, order=derivative + 2, derivative=derivative).smoothed
    assert np.abs(found - exact).max() < np.abs(exact).max()  # no false band is the tallest


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_it_is_the_polynomial_through_the_dense_smooth(every, derivative):
    z = np.array([reference.smooth(y, 1e3, 3, None, UNEVEN) for y in Y])
    at, through = GRID[1:8], need("scipy.interpolate").KroghInterpolator
    found = every.smooth(Y, 1e3, order=3, x=UNEVEN, at=at, derivative=derivative).smoothed
    for values, position in zip(found.T, at, strict=True):
        six = np.searchsorted(UNEVEN, position) + np.arange(-3, 3)
        expected = through(UNEVEN[six], z[:, six].T).derivative(position, derivative)
        assert_allclose(values, expected, atol=1e-9)


def test_a_derivative_is_centred_on_the_points_and_per_point_without_x():
    peak = np.exp(-(((np.arange(61) - 30) / 6) ** 2))
    slope = ws.smooth(peak, 1e-3, order=3, derivative=1).smoothed
    assert_allclose(slope, -slope[::-1], atol=1e-14)
    central = np.array([1, -9, 45, 0, -45, 9, -1]) / 60
    expected = np.convolve(reference.smooth(peak, 1e-3, 3), central, "valid")
    assert_allclose(slope[3:-3], expected, atol=1e-14)


def test_float32_values_and_positions_do_not_roughen_a_second_derivative():
    x = np.linspace(1000, 1100, 2000)
    y = (50 + np.sin(x / 10)).astype(np.float32)
    found = ws.smooth(y, 1e10, x=x.astype(np.float32), order=4, derivative=2).smoothed
    assert found.dtype == np.float32
    exact = ws.smooth(y.astype(float), 1e10, x=x, order=4, derivative=2).smoothed
    assert_allclose(found, exact, atol=1e-8)


@pytest.mark.parametrize("adaptive", [False, True])
def test_the_automatic_derivative_beats_savitzky_golay_at_its_best(adaptive):
    x, savgol = np.linspace(0, 20, 1000), need("scipy.signal").savgol_filter
    y = np.sin(x) + np.sin(2.3 * x) + np.random.default_rng(1).normal(0, 0.1, (10, 1000))

    def error(slope):
        return np.mean((slope - np.cos(x) - 2.3 * np.cos(2.3 * x)) ** 2)

    found = ws.smooth(y, x=x, order=3, derivative=1, adaptive=adaptive).smoothed
    assert error(found) < min(error(savgol(y, w, 2, 1, x[1])) for w in range(11, 151, 4))


@pytest.mark.parametrize("x", [*AXES.values(), np.linspace(1, 2, 60, dtype=np.float32)])
def test_at_x_itself_is_the_plain_smooth(x):
    y = Y.copy()
    y[:, 20:24] = np.nan
    plain, moved = (ws.smooth(y, x=x, at=at, max_gap=1, adaptive=True) for at in (None, x))
    assert_allclose(moved.smoothed, plain.smoothed, atol=1e-5)
    assert_array_equal(moved.lam, plain.lam)


@given(st.lists(st.booleans(), min_size=1, max_size=25), st.integers(0, 30))
def test_exactly_the_longer_runs_stay_missing(missing, max_gap):
    missing = [*missing[:3], False, False, *missing[3:]]
    y = np.where(missing, np.nan, noisy(len(missing)))
    runs = [list(run) for _, run in itertools.groupby(missing)]
    stays = [gone and len(run) > max_gap for run in runs for gone in run]
    expected = np.where(stays, np.nan, ws.smooth(y, 3.0).smoothed)
    assert_array_equal(ws.smooth(y, 3.0, max_gap=max_gap).smoothed, expected)


def test_gaps_hold_for_weights_derivatives_and_new_positions(every):
    y, weights = Y[:, :20].copy(), np.ones(20)
    y[0, :3], y[1, 8:10], weights[12:15] = np.nan, np.nan, 0
    options = {"weights": weights, "max_gap": 2, "derivative": 1}
    slopes = every.smooth(y, 5.0, **options).smoothed
    assert [np.flatnonzero(np.isnan(row)).tolist() for row in slopes[:2]] == [
        [0, 1, 2, 12, 13, 14],
        [12, 13, 14],
    ]
    moved = every.smooth(y, 5.0, at=[2.5, 3, 8.5, 11, 11.1, 15], **options).smoothed
    assert np.isnan(moved[0]).tolist() == [True, False, False, False, True, False]


def test_a_spike_is_no_gap_and_a_gap_survives_working_in_place():
    y = np.sin(np.arange(200) / 20) + np.random.default_rng(0).normal(0, 0.01, (2, 200))
    y[:, 50], y[:, 100] = 99, np.nan
    ws.smooth(y, robust=True, max_gap=0, out=y)
    assert np.isnan(y).nonzero()[1].tolist() == [100, 100]


def test_the_new_length_serves_out_any_axis_and_dask():
    expected = ws.smooth(Y, x=UNEVEN, at=GRID).smoothed.T
    out = np.empty_like(expected)
    assert ws.smooth(Y.T, axis=0, x=UNEVEN, at=GRID, out=out).smoothed is out
    lazy = ws.smooth(need("dask.array").from_array(Y.T, (20, 2)), axis=0, x=UNEVEN, at=GRID)
    assert lazy.smoothed.shape == expected.shape
    assert_array_equal([out, lazy.smoothed.compute()], [expected, expected])


def test_xarray_gets_the_new_axis_and_units():
    xr = need("xarray")
    coords = {"shift": ("shift", UNEVEN, {"units": "1/cm"}), "pixel": list("abc")}
    coords["fwhm"] = ("shift", np.ones(60))
    about = {"units": "counts", "standard_name": "signal"}
    cube = xr.DataArray(Y, coords, ("pixel", "shift"), "raman", about)
    expected = ws.smooth(Y, x=UNEVEN, at=GRID, order=3, derivative=2).smoothed
    for options in ({"x": "shift"}, {}):
        found = ws.smooth(cube, at=GRID, order=3, derivative=2, **options).smoothed
        assert_array_equal(found, expected)
        assert_array_equal(found["shift"], GRID)
        assert (found.name, set(found.coords)) == ("raman", {"shift", "pixel"})
        assert found.attrs == {"units": "counts/(1/cm)^2"}
        assert found["shift"].attrs == {"units": "1/cm"}
    assert ws.smooth(cube, at=GRID, out=found).smoothed is found
    assert_array_equal(found, ws.smooth(Y, x=UNEVEN, at=GRID).smoothed)


def test_pandas_gets_the_new_index_and_times_are_per_day():
    pd = need("pandas")
    days = pd.date_range("2020-01-01", periods=30, freq="16D", tz="Europe/Paris", name="date")
    grid = days[:-1] + pd.Timedelta(hours=36)
    frame = pd.DataFrame({"ndvi": 0.01 * (days - days[0]) / pd.Timedelta(days=1)}, days)
    found = ws.smooth(frame, 5.0, axis=0, at=grid).smoothed
    assert found.index.equals(grid)
    assert_allclose(found["ndvi"], frame["ndvi"][:-1] + 0.015)
    assert_allclose(ws.smooth(frame["ndvi"], 5.0, x=days, derivative=1).smoothed, 0.01)


@pytest.mark.parametrize("kind", ["D", "ns", "python", "cftime", "astropy"])
def test_every_kind_of_time_shares_its_origin_with_at(kind):
    def times(days):
        if kind == "astropy":
            return need("astropy.time").Time(59000.0 + days, format="mjd")
        if kind in ("D", "ns"):
            return (np.datetime64("2020-01-01") + days).astype(f"M8[{kind}]")
        make = datetime.datetime if kind == "python" else need("cftime").Datetime360Day
        return [make(2020, 1, 1) + datetime.timedelta(int(day)) for day in days]

    days, wanted = np.arange(0, 80, 4), np.array([31, 6])
    options = {"x": times(days), "at": times(wanted)}
    assert_allclose(ws.smooth(2.0 * days, 1, **options).smoothed, 2 * wanted)
    assert_allclose(ws.smooth(2.0 * days, 1, derivative=1, **options).smoothed, 2)


@pytest.mark.parametrize("library", ["astropy", "pint"])
def test_units_follow(library):
    units = need("astropy.units") if library == "astropy" else need("pint").UnitRegistry()
    x, expected = UNEVEN * units.nm, ws.smooth(Y, x=UNEVEN, at=GRID, derivative=1).smoothed
    for y, unit in ((Y * units.W, units.W / units.nm), (Y, units.nm**-1)):
        found = ws.smooth(y, x=x, at=GRID / 1000 * units.um, derivative=1).smoothed
        assert (found.unit if library == "astropy" else found.units) == unit
        assert_allclose(found.value if library == "astropy" else found.m, expected, atol=1e-5)
    daily = ws.smooth(Y * units.W, x=np.arange(60).astype("M8[D]"), derivative=1).smoothed
    assert (daily.unit if library == "astropy" else daily.units) == units.W / units.day


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"derivative": 2}, "needs an order of at least 3"),
        ({"derivative": -1}, "derivative must be an integer"),
        ({"derivative": True}, "derivative must be an integer"),
        ({"max_gap": 1.5}, "max_gap must be an integer"),
        ({"at": 3.0}, "pass a 1-D list"),
        ({"at": []}, "pass a 1-D list"),
        ({"at": [1, np.nan]}, "at must be finite"),
        ({"at": np.arange(2).astype("M8[D]")}, "give both the same kind"),
        ({"at": [1, 2], "out": np.empty((3, 60))}, r"the result's, \(3, 2\)"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ws.smooth(Y, **options)


@pytest.mark.parametrize("units", ["nm", "Nanometers"])
@pytest.mark.parametrize("library", ["astropy", "pint"])
def test_quantities_convert_to_the_units_attribute_of_a_coordinate(library, units):
    um = need("astropy.units").um if library == "astropy" else need("pint").Quantity(1.0, "um")
    y = need("xarray").DataArray(Y[0], {"band": ("band", UNEVEN, {"units": units})}, "band")
    found = ws.smooth(y, 5.0, at=np.array([0.41, 0.43]) * um, exclude=[(0.42 * um, 0.44 * um)])
    expected = ws.smooth(Y[0], 5.0, x=UNEVEN, at=[410, 430], exclude=[(420, 440)])
    assert_allclose(found.smoothed, expected.smoothed)
    with pytest.raises(ValueError, match=f"must be in {units}"):
        ws.smooth(y, 5.0, at=np.array([0.41]) / um)
