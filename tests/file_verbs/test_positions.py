"""`--at` and `--exclude` follow a file's units and its origin of time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ws_gpu as ws
from conftest import need
from ws_gpu._cli import main

STEPS = np.arange(120.0)
NM = 400 + 4 * STEPS


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, x, units, y=STEPS, **about):
    coords = {"band": ("band", x, {"units": units, **about})}
    values = need("xarray").DataArray(
        np.tile(y, (3, 1)), coords, ("site", "band"), "v", {"units": "K"}
    )
    values.to_netcdf(name)


def smoothed(*flags):
    assert main(["smooth", "in.nc", "-o", "out.nc", "--lam", "1", *flags]) == 0
    return ws.read("out.nc")


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ((NM / 1000, "µm"), (NM, "Nanometers")),
        ((NM, "cm-1"), (NM, "1/cm")),
        ((24 * STEPS, "hours since 2020-01-01"), (STEPS + 31, "days since 2019-12-01")),
    ],
)
def test_another_files_x_is_converted(own, other):
    save("in.nc", *own), save("grid.nc", *other)
    found = smoothed("--at", "grid.nc")
    assert_allclose(found.y[0], STEPS, atol=1e-6)
    assert_allclose(found.x, own[0])


def test_units_that_measure_something_else_are_refused(capsys):
    save("in.nc", NM, "nm"), save("grid.nc", NM, "cm-1")
    assert main(["smooth", "in.nc", "-o", "out.nc", "--at", "grid.nc"]) == 1
    assert "at is in cm-1, but x is in nm" in capsys.readouterr().err


def test_a_long_list_that_starts_below_zero():
    save("in.nc", STEPS - 60, "eV")
    assert_allclose(smoothed("--at", ",".join(map(str, STEPS - 60))).y[0], STEPS, atol=1e-9)


@pytest.mark.parametrize(("calendar", "march"), [("standard", 60), ("noleap", 59)])
def test_counted_times_take_dates_and_give_a_slope_per_day(calendar, march):
    save("in.nc", 24 * STEPS, "hours since 2020-01-01", STEPS**2, calendar=calendar)
    found = smoothed("--at", "2020-01-05T12:00,2020-03-01", "--derivative", "1", "--order", "3")
    assert_allclose(found.y[0], [9, 2 * march])
    assert "K/day" in found.y_label


@pytest.mark.parametrize(
    ("x", "units", "ranges"),
    [
        (NM, "nm", [":404", "600:640"]),
        (STEPS - 60, "eV", ["-60:-59", "-10:0"]),
        (24 * STEPS, "hours since 2020-01-01", [":2020-01-02T06:30", "2020-02-20:2020-03-01"]),
    ],
)
def test_exclude_goes_by_x_even_where_the_spacing_does_not(x, units, ranges, capsys):
    save("in.nc", x, units, STEPS + 99 * ((STEPS < 2) | (np.abs(STEPS - 55) <= 5)))
    found = smoothed("--exclude", ranges[0], "--exclude", ranges[1])
    assert_allclose(found.y[0], STEPS, atol=1e-6)
    assert "missing points: 0\n  excluded points: 39" in capsys.readouterr().out


def test_a_day_that_the_calendar_lacks_is_named():
    save("in.nc", STEPS, "days since 2020-01-01", calendar="noleap")
    with pytest.raises(ValueError, match="at holds 2020-02-29, which the file's noleap calendar"):
        ws.smooth_file("in.nc", "out.nc", lam=1, at=np.array(["2020-02-29"], "M8[D]"))
