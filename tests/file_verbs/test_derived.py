"""Files of baselines, derivatives and new grids, reopened by their formats' own libraries."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu._cli import main

X, GRID = np.linspace(400, 518, 60), np.linspace(390, 500, 12)
CUBE = 5 + noisy(60, 6).reshape(2, 3, 60)
SUFFIXES = [".npz", ".h5", ".nc", ".zarr", ".hdr", ".fits", ".tif", ".hspy", ".csv"]
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("in.npz", cube=CUBE, wavelength=X)


def run(line):
    assert main(line.split()) == 0


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_takes_the_new_axis_from_its_own_kind(suffix):
    need("xarray")
    run(f"smooth in.npz -o own{suffix} --lam 0")
    run(f"smooth own{suffix} -o out{suffix} --lam 50 --at 390:500:12 --derivative 1")
    found = ws.read(f"out{suffix}")
    expected = ws.smooth(CUBE, 50, x=X, at=GRID, derivative=1).smoothed
    assert_allclose(found.x, GRID)
    assert_allclose(np.moveaxis(found.y, found.axis, -1).reshape(2, 3, 12), expected, atol=1e-12)


def test_a_fits_cube_keeps_its_place_on_the_sky_and_gets_new_units(data):
    fits, wcs = need("astropy.io.fits"), need("astropy.wcs")
    source = data / "cubes" / "muse_udf_subcub_mosaic.fits"
    report = ws.smooth_file(source, "out.fits", lam=50, at=[4800, 4810, 4820], derivative=1)
    assert "STAT" in str(report).partition("not in out.fits")[2]
    with fits.open(source) as old, fits.open("out.fits") as new:
        new.verify("exception")
        before, after = (wcs.WCS(hdu.header, fix=False) for hdu in (old["DATA"], new[0]))
        assert_allclose(
            after.wcs_pix2world([[3, 4, 1]], 0)[0],
            [*before.wcs_pix2world([[3, 4, 1]], 0)[0, :2], 4810],
        )
        assert new[0].header["BUNIT"].endswith("/Angstrom")


def test_netcdf_drops_what_lay_along_the_old_axis_and_says_so():
    xr = need("xarray")
    about = {"units": "W m-2", "long_name": "radiance"}
    variables = {
        "cube": (("y", "x", "band"), CUBE, about),
        "fwhm": ("band", X),
        "height": ("y", [1, 2]),
    }
    xr.Dataset(variables, {"band": ("band", X, {"units": "nm"})}).to_netcdf("in.nc")
    report = ws.smooth_file("in.nc", "out.nc", at=GRID, order=3, derivative=2)
    assert "not in out.nc: fwhm" in str(report)
    with xr.open_dataset("out.nc") as found:
        assert found["smoothed"].attrs["units"] == "(W m-2)/nm^2"
        assert found["smoothed"].attrs["long_name"] == "2nd derivative of radiance"
        assert_array_equal(found["smoothed"]["band"], GRID)
        assert found["height"].values.tolist() == [1, 2]


def test_many_tables_are_put_on_one_grid(capsys):
    pd = need("pandas")
    Path("spectra").mkdir()
    for name, x in {"a": X, "b": X[::-1] + 0.7}.items():
        table = {"Wavelength (nm)": x, "Flux (counts)": 3 * x}
        pd.DataFrame(table).to_csv(f"spectra/{name}.csv", index=False)
    run("smooth spectra -o gridded --at spectra/a.csv")
    run("smooth spectra -o slopes --derivative 1")
    for name in "ab":
        found, slopes = (pd.read_csv(f"{folder}/{name}.csv") for folder in ("gridded", "slopes"))
        assert list(found) == ["Wavelength (nm)", "Flux (counts)"]
        assert_allclose(found[1:], np.c_[X, 3 * X][1:])
        assert_allclose(slopes["1st derivative of Flux (counts/nm)"], 3)
    assert np.isnan(found.iloc[0, 1])


def test_a_row_per_sample_keeps_its_labels_and_target():
    pd = need("pandas")
    table = pd.DataFrame(CUBE[0], columns=X).assign(octane=[88.45, 85.3, 87.0])
    table.insert(0, "sample", ["007", "b", "c"])
    table.to_csv("in.csv", index=False)
    run("smooth in.csv -o out.csv --at 410,420.5,431,440")
    found = pd.read_csv("out.csv", dtype={"sample": str})
    assert found[["sample", "octane"]].equals(table[["sample", "octane"]])
    expected = ws.smooth(CUBE[0], x=X, at=[410, 420.5, 431, 440]).smoothed
    assert_allclose(found[["410.0", "420.5", "431.0", "440.0"]], expected)


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_stacked_series_with_their_own_dates_come_out_on_one_calendar(suffix):
    pd, start = need("pandas"), np.datetime64("2020-01-01")
    days = {"north": np.arange(0, 200, 8), "south": np.arange(13, 300, 9)}
    rows = [(site, start + day, day / 500) for site, own in days.items() for day in own]
    pd.DataFrame(rows, columns=["site", "date", "NDVI"]).to_csv("in.csv", index=False)
    grid = "2020-01-01:2020-01-31:4"
    run(f"smooth in.csv -o out{suffix} --group-column site --at {grid} --plot a.png")
    if suffix == ".csv":
        table = pd.read_csv("out.csv")
        assert table.iloc[5, :2].tolist() == ["south", "2020-01-11"]
        found = table["NDVI"].to_numpy().reshape(2, 4)
    else:
        smoothed = need("xarray").load_dataset("out.nc")["smoothed"]
        assert smoothed["date"][1] == np.datetime64("2020-01-11")
        found = smoothed.transpose(..., "date")
    assert_allclose(found, [[0, 0.02, 0.04, 0.06], [np.nan, np.nan, 0.04, 0.06]], atol=1e-9)


def test_a_missing_end_stays_missing():
    y = CUBE[0].copy()
    y[0, -9:] = np.nan
    np.save("in.npy", y)
    run("smooth in.npy -o out.npy --max-gap 3")
    assert_array_equal(np.isnan(np.load("out.npy")), np.isnan(y))


@pytest.mark.parametrize("grid", ["1:2", "a,b", "1:5:x", "nowhere.csv"])
def test_a_wrong_grid_is_a_wrong_command_line(grid, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["smooth", "in.npz", "-o", "out.npy", "--at", grid])
    assert "FIRST:LAST:COUNT" in capsys.readouterr().err


@pytest.mark.parametrize("y", [CUBE, CUBE[0, 0]], ids=["cube", "one"])
def test_the_baseline_command_writes_the_corrected_spectra_or_the_baseline(y):
    need("matplotlib")
    np.save("in.npy", y)
    run("baseline in.npy -o corrected.npz --side upper --shared --plot report.png")
    run("baseline in.npy -o baseline.npy --side upper --shared --write baseline")
    expected = ws.baseline(y, side="upper", shared=True)
    assert_array_equal(np.load("baseline.npy"), expected.baseline)
    with np.load("corrected.npz") as found:
        assert_array_equal(found["smoothed"], y - expected.baseline)
        assert_array_equal(found["lam"], expected.lam)
        settings = json.loads(str(found["settings"]))
    assert (settings["verb"], settings["write"]) == ("baseline", "corrected")
    assert Path("report.png").stat().st_size > 20_000


def test_series_with_their_own_x_get_their_own_baselines():
    pd = need("pandas")
    table = pd.DataFrame({"x1": X, "y1": CUBE[0, 0], "x2": X**1.1, "y2": CUBE[0, 1]})
    table.to_csv("in.csv", index=False)
    ws.baseline_file("in.csv", "out.csv", lam=1e4, plot="out.png")
    expected = CUBE[0, 1] - ws.baseline(CUBE[0, 1], 1e4, x=X**1.1).baseline
    assert_allclose(pd.read_csv("out.csv")["y2"], expected, atol=1e-10)


@pytest.mark.parametrize("method", ["arpls", "collaborative"])
def test_a_ratio_is_y_over_its_baseline_and_has_no_unit(method):
    fits = need("astropy.io.fits")
    fits.writeto("in.fits", CUBE.T.copy(), fits.Header({"BUNIT": "Jy"}))
    run(f"baseline in.fits -o out.fits --side upper --write ratio --method {method} --plot out.png")
    expected = CUBE / ws.baseline(CUBE, side="upper", method=method).baseline
    assert_allclose(fits.getdata("out.fits").T, expected, rtol=1e-9)
    assert fits.getheader("out.fits")["BUNIT"] == "1"
    Path("in.csv").write_text("x,flux (Jy)\n" + "".join(map("{},{}\n".format, X, CUBE[0, 0])))
    run("baseline in.csv -o out.csv --write ratio")
    assert Path("out.csv").read_text().startswith("x,flux over its baseline\n")


def test_a_ratio_to_a_baseline_that_crosses_zero_is_doubtful():
    np.save("in.npy", np.linspace(-1, 1, 60) + 0.01 * noisy(60, 2))
    report = ws.baseline_file("in.npy", "out.npy", write="ratio")
    assert report.statuses[ws.Status.DOUBTFUL] == 2
    assert "crosses zero" in str(report)


def test_a_long_name_leaves_the_unit_to_its_own_attribute(tmp_path):
    xr = need("xarray")
    coords = {"band": ("band", np.arange(40.0), {"units": "nm", "long_name": "Centre (nm)"})}
    xr.DataArray(np.ones(40), coords, "band", "v", {"units": "K"}).to_netcdf(tmp_path / "in.nc")
    ws.smooth_file(tmp_path / "in.nc", tmp_path / "out.h5", lam=1)
    ws.smooth_file(tmp_path / "out.h5", tmp_path / "out.nc", lam=1)
    with xr.open_dataset(tmp_path / "out.nc") as found:
        assert "long_name" not in found["smoothed"].attrs
        assert found["smoothed"].attrs["units"] == "K"
    with need("h5py").File(tmp_path / "out.h5") as found:
        assert (found["x"].attrs["long_name"], found["x"].attrs["units"]) == ("Centre", "nm")
