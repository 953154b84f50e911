"""Excluded ranges count as missing, whatever the verb and the container."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from conftest import need

X, RANGES = np.linspace(1000, 1990, 100), [(1380, 1520), (1900, np.inf)]
OUT = ((X >= 1380) & (X <= 1520)) | (X >= 1900)
_RNG = np.random.default_rng(0)
Y = _RNG.uniform(5, 9, (6, 7, 1)) * np.sin(X / 90) + _RNG.normal(0, 0.2, (6, 7, 100)) + 50 * OUT
GAPPY, WEIGHTS = np.where(OUT, np.nan, Y), _RNG.uniform(1, 2, Y.shape)
VERBS = {
    "smooth": lambda y, **more: ws.smooth(y, **more).smoothed,
    "max_gap": lambda y, **more: ws.smooth(y, max_gap=12, shared=True, **more).smoothed,
    "denoise": lambda y, **more: ws.denoise(y, **more).smoothed,
    "baseline": lambda y, **more: ws.baseline(y, **more).baseline,
    "collaborative": lambda y, **more: ws.baseline(y, method="collaborative", **more).baseline,
    "sweep": lambda y, **more: ws.sweep(y, **more).lam,
    "standard_error": lambda y, **more: ws.standard_error(y, 10, **more),
    "effective_dof": lambda y, **more: ws.effective_dof(y, 10, **more),
    "lam_profile": lambda y, **more: ws.lam_profile(y, 10, **more),
}


@pytest.mark.parametrize("weights", [None, WEIGHTS, WEIGHTS[..., :1]], ids=["no", "all", "each"])
@pytest.mark.parametrize("verb", VERBS)
def test_excluded_points_are_as_good_as_nan(verb, weights):
    found = VERBS[verb](Y, x=X, weights=weights, exclude=RANGES)
    assert_allclose(found, VERBS[verb](GAPPY, x=X, weights=weights), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("weights", [None, WEIGHTS[0]])
def test_it_solves_the_normal_equations(every, weights):
    found = every.smooth(Y[0], 30, x=X, weights=weights, exclude=RANGES).smoothed[0]
    own = ~OUT * (1.0 if weights is None else weights[0])
    assert_allclose(found, reference.smooth(Y[0, 0], 30, w=own), atol=1e-9)


def test_without_x_it_goes_by_labels_or_points():
    pd, xr, wanted = need("pandas"), need("xarray"), ws.smooth(GAPPY[0], 30).smoothed
    uneven = np.where(X < 1200, X**2 / 1200, X)  # labels do not space the points
    tables = pd.DataFrame(Y[0], columns=uneven), pd.DataFrame(Y[0], columns=X.astype(str))
    for y in (*tables, xr.DataArray(Y[0], {"shift": uneven}, ("row", "shift"))):
        assert_allclose(ws.smooth(y, 30, exclude=RANGES).smoothed, wanted)
    assert_allclose(ws.smooth(Y[0], 30, exclude=[(52, 38), (90, 99)]).smoothed, wanted)


def test_units_dates_and_rounded_ends():
    units, wanted = need("astropy.units"), ws.smooth(Y[0], 30, exclude=(38, 52)).smoothed
    days = np.datetime64("2020-01-01") + np.arange(100)
    for x, ends in (
        (X * units.nm, (1.38 * units.um, 1.52 * units.um)),
        (X * units.nm, [[1.38, 1.52]] * units.um),
        (days, [("2020-02-08", "2020-02-22")]),
        ((X / 1000).astype(np.float32), [(1.38, 1.52)]),
    ):
        assert_allclose(ws.smooth(Y[0], 30, x=x, exclude=ends).smoothed, wanted, rtol=1e-5)


def test_dask_and_the_transformers_take_it():
    lazy, rows = need("dask.array").from_array(Y, (3, 4, 100)), Y.reshape(-1, 100)
    found = ws.denoise(lazy, x=X, weights=WEIGHTS, exclude=RANGES).smoothed
    assert_allclose(found.compute(), ws.denoise(GAPPY, weights=WEIGHTS).smoothed, atol=1e-5)
    frame, transformers = need("pandas").DataFrame(rows, columns=X), need("ws_gpu.sklearn")
    for name in transformers.__all__:
        kind = getattr(transformers, name)
        found = kind(exclude=RANGES).fit(frame).transform(rows)
        assert_allclose(
            found[:, ~OUT], kind().fit_transform(GAPPY.reshape(-1, 100))[:, ~OUT], atol=1e-6
        )


def test_a_cubes_weights_are_not_copied():
    y, weights = np.random.default_rng(0).uniform(1, 2, (2, 10_000, 100))
    options = {"weights": weights, "exclude": [(3, 9)], "out": y, "memory": "1MB", "workers": 1}
    ws.smooth(y, 1.0, **options)
    tracemalloc.start()
    ws.smooth(y, 1.0, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < weights.nbytes / 4


@pytest.mark.parametrize("ranges", ["1:2", 3, [1, 2, 3], [(1, 2, 3)], [(1, np.nan)], [("a", "b")]])
def test_what_is_no_list_of_ranges_is_refused(ranges):
    with pytest.raises((TypeError, ValueError), match="exclude"):
        ws.smooth(Y, 1, exclude=ranges)


def test_a_range_in_other_units_does_not_pass_in_silence():
    with pytest.warns(RuntimeWarning, match="none of the points, which run from 0 to 99"):
        found = ws.smooth(Y, 1, exclude=RANGES)
    assert_array_equal(found.smoothed, ws.smooth(Y, 1, exclude=[]).smoothed)


def test_dates_without_a_zone_are_in_that_of_the_index():
    pd = need("pandas")
    y = pd.Series(
        np.arange(96.0), pd.date_range("2020-01-01", periods=96, freq="h", tz="Etc/GMT-1")
    )
    found = ws.smooth(y, 1, exclude=[("2020-01-02", "2020-01-03")], max_gap=0).smoothed
    assert np.flatnonzero(found.isna()).tolist() == [*range(24, 49)]
    assert_allclose(ws.smooth(y, 1, at=np.array(["2020-01-02"], "M8[D]")).smoothed, [24])
