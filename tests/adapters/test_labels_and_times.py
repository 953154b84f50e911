"""Labelled arguments align by label, and x may be any usual kind of time."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reference
import ws_gpu as ws
from conftest import need
from reference import noisy

Y, LAMS = noisy(30, 3), np.array([1.0, 10.0, 100.0])
TICKS = np.cumsum(np.arange(30) % 3 + 1)
WEIGHTS = np.linspace(1, 5, 30)
EXPECTED = [reference.smooth(row, lam, 2, WEIGHTS, TICKS) for row, lam in zip(Y, LAMS, strict=True)]


def labelled(kind, values, labels, dim):
    """Return the values backwards, so that only their labels can put them right."""
    series = need("pandas").Series(values, labels).rename_axis(dim)[::-1]
    return series if kind == "pandas" else series.to_xarray()


@pytest.mark.parametrize(
    "channels", [range(30), [f"c{k}" for k in range(30)]], ids=["0..n", "text"]
)
@pytest.mark.parametrize("others", ["pandas", "xarray"])
@pytest.mark.parametrize("kind", ["pandas", "xarray"])
def test_weights_x_and_lam_go_by_label(kind, others, channels):
    y = need("pandas").DataFrame(Y, list("abc"), channels)
    y = y if kind == "pandas" else need("xarray").DataArray(y, dims=("row", "t"))
    weights, x = (labelled(others, values, channels, "t") for values in (WEIGHTS, TICKS))
    lam = labelled(others, [*LAMS, 7], list("abcd"), "row")
    assert_allclose(ws.smooth(y, lam, weights=weights, x=x).smoothed, EXPECTED, atol=1e-10)
    with pytest.raises(ValueError, match="labels of weights differ"):
        ws.smooth(y, weights=weights[1:])


@pytest.mark.parametrize("others", ["pandas", "xarray"])
@pytest.mark.parametrize("kind", ["pandas", "xarray"])
def test_a_table_of_weights_goes_by_label(kind, others):
    pd, xr, weights = need("pandas"), need("xarray"), WEIGHTS ** [[1], [2], [3]]
    axes = pd.Index(list("abc"), name="row"), pd.Index(TICKS, name="t")
    y, table = pd.DataFrame(Y, *axes), pd.DataFrame(weights, *axes).iloc[::-1, ::-1]
    y, table = (
        y if kind == "pandas" else xr.DataArray(y),
        table if others == "pandas" else xr.DataArray(table).T,
    )
    expected = ws.smooth(Y, 5, weights=weights).smoothed
    assert_allclose(ws.smooth(y, 5, weights=table).smoothed, expected, atol=1e-12)


def test_a_shuffled_column_finds_its_x_in_the_frame():
    frame = need("pandas").DataFrame({"t": TICKS, "v": Y[0], "w": WEIGHTS})
    fit = ws.smooth(frame.v.sample(frac=1, random_state=0), 1.0, x=frame.t, weights=frame.w)
    assert_allclose(fit.smoothed.sort_index(), EXPECTED[0], atol=1e-10)


def test_an_x_that_has_no_labels_of_its_own_goes_by_position():
    pd = need("pandas")
    fit = ws.smooth(pd.Series(Y[0], TICKS + 0.5), 1.0, x=pd.Series(TICKS), weights=WEIGHTS)
    assert_allclose(fit.smoothed, EXPECTED[0], atol=1e-10)


def test_the_transformer_matches_weights_and_x_to_the_columns():
    names = [f"c{k}" for k in range(30)]
    weights, x = (labelled("pandas", values, names, None) for values in (WEIGHTS, TICKS))
    smoother = need("ws_gpu.sklearn").WhittakerSmoother(1.0, weights=weights, x=x)
    smoothed = smoother.fit_transform(need("pandas").DataFrame(Y, columns=names))
    assert_allclose(smoothed[0], EXPECTED[0], atol=1e-10)


@pytest.mark.parametrize(
    "integer", [np.int64, np.uint8, np.array, lambda k: need("torch").tensor(k)]
)
@pytest.mark.parametrize("module", ["numpy.array", "pandas.DataFrame", "xarray.DataArray"])
def test_any_integer_names_an_axis(module, integer):
    library, name = module.split(".")
    y = getattr(need(library), name)(Y.T)
    smoothed = ws.smooth(y, 5, axis=integer(0)).smoothed
    assert type(smoothed) is type(y)
    assert_allclose(smoothed, ws.smooth(Y, 5).smoothed.T)


def zoned(unit):
    pd = need("pandas")  # the clocks go forward within the hourly series
    start = pd.Timestamp("2021-03-27", tz="Europe/Paris").as_unit("ns")
    return start + pd.to_timedelta(TICKS, unit=unit)


def astropy_time():
    return need("astropy.time").Time("2020-01-01") + TICKS * need("astropy.units").ms


TIMES = {
    "zoned nanoseconds": lambda: zoned("ns"),
    "zoned column": lambda: need("pandas").Series(zoned("h")),
    "zoned datetimes": lambda: [
        t.astimezone(ZoneInfo("Europe/Paris")) for t in zoned("h").to_pydatetime()
    ],
    "periods": lambda: need("pandas").period_range("2020", periods=99, freq="W")[TICKS],
    "spans": lambda: need("pandas").to_timedelta(TICKS, unit="ns"),
    "Python's spans": lambda: [dt.timedelta(hours=int(k)) for k in TICKS],
    "dates": lambda: [dt.date(1500, 1, 1) + dt.timedelta(int(k)) for k in TICKS],
    "times of day": lambda: [dt.time(9, k // 2, k % 2 * 30) for k in TICKS],
    "astropy": astropy_time,
    "list of astropy's": lambda: list(astropy_time()),
    "astropy's spans": lambda: need("astropy.time").TimeDelta(TICKS, format="sec"),
    "360 days": lambda: need("cftime").num2date(TICKS + 30, "days since 2001-01-01", "360_day"),
}


@pytest.mark.parametrize("kind", TIMES)
def test_x_may_be_any_kind_of_time(kind):
    x = TIMES[kind]()
    assert_allclose(ws.smooth(Y, LAMS, weights=WEIGHTS, x=x).smoothed, EXPECTED, atol=1e-7)
    figure = ws.sweep(Y[0], x=x).plot()
    assert len(figure.axes[0].lines[0].get_xdata()) == 30
    need("matplotlib.pyplot").close(figure)


def test_a_coordinate_may_have_another_calendar():
    y = need("xarray").DataArray(Y, {"t": TIMES["360 days"]()}, ("row", "t"))
    assert_allclose(ws.smooth(y, LAMS, weights=WEIGHTS, x="t").smoothed, EXPECTED, atol=1e-10)


def test_missing_or_mixed_times_are_refused():
    masked = astropy_time()
    masked[0] = np.ma.masked
    for x in (zoned("h").where(TICKS > 1), [None, *TIMES["dates"]()[1:]], masked):
        with pytest.raises(ValueError, match=r"x\[0\] is not"):
            ws.smooth(Y, x=x)
    with pytest.raises(TypeError, match="x mixes kinds of time"):
        ws.smooth(Y, x=[*TIMES["dates"]()[1:], 5])
