"""ENVI and TIFF, checked with GDAL, spectral and tifffile."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy

pytestmark = pytest.mark.filterwarnings(
    "ignore:Dataset has no geotransform", "ignore:numpy.ndarray size changed"
)

X = np.linspace(400, 1800, 40)
CUBE = noisy(40, 30).T.reshape(40, 5, 6)


@pytest.fixture(autouse=True)
def gdal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return need("rasterio")


def create(gdal, name, values, **profile):
    place = {"crs": "EPSG:32633", "transform": gdal.Affine(30, 0, 5e5, 0, -30, 4e6)}
    size = dict(zip(("count", "height", "width"), values.shape, strict=True))
    driver = "ENVI" if name.endswith("img") else "GTiff"
    raster = gdal.open(name, "w", driver, dtype=values.dtype, **size, **place | profile)
    raster.write(values)
    return raster


@pytest.mark.parametrize("compress", [None, "lzw"])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_a_tiff_gives_what_gdal_reads(gdal, interleave, compress):
    counts = (1000 * CUBE).astype("i2")
    counts[3, 1, 2] = -9999
    with create(
        gdal, "in.tif", counts, nodata=-9999, interleave=interleave, compress=compress
    ) as file:
        file.scales, file.offsets = X / 1e6, [0.5] * 40
        file.descriptions = [f"Band {k} ({value} nm)" for k, value in enumerate(X, 1)]
    expected = np.where(counts == -9999, np.nan, counts * X[:, None, None] / 1e6 + 0.5)
    found = ws.read("in.tif")
    assert_allclose(np.moveaxis(found.y, found.axis, 0), expected)
    assert (list(found.x), found.x_label) == (list(X), "wavelength (nm)")
    ws.smooth_file("in.tif", "out.tif", memory="1MB")
    with gdal.open("out.tif") as out, gdal.open("in.tif") as given:
        assert_allclose(out.read(), ws.smooth(expected, axis=0).smoothed)
        assert (out.descriptions, out.scales) == (given.descriptions, (1,) * 40)


def test_a_tiffs_mask_is_honoured(gdal):
    with gdal.Env(GDAL_TIFF_INTERNAL_MASK=True), create(gdal, "in.tif", CUBE) as file:
        file.write_mask(CUBE[0] > 0)
    assert_array_equal(np.isnan(ws.read("in.tif").y).all(axis=-1), CUBE[0] <= 0)


@pytest.mark.parametrize(
    ("first", "second"), list(itertools.product(["hdr", "tif", "nc", "zarr", "h5"], ["hdr", "tif"]))
)
@pytest.mark.parametrize("source", ["in.tif", "in.img"])
def test_the_place_and_the_wavelengths_survive_any_route(gdal, source, first, second):
    with create(gdal, source, CUBE) as file:
        file.descriptions = [f"{value} Nanometers" for value in X]
    ws.smooth_file(source, f"a.{first}", lam=0)
    ws.smooth_file(f"a.{first}", f"b.{second}", lam=5)
    data = second.replace("hdr", "img")
    with (
        gdal.open(source) as given,
        gdal.open(f"b.{data}") as out,
        gdal.open(f"b.lam.{data}") as lam,
    ):
        assert (out.crs, out.transform) == (lam.crs, lam.transform) == (given.crs, given.transform)
        assert_allclose(out.read(), ws.smooth(CUBE, 5, axis=0).smoothed, atol=1e-12)
        assert_array_equal(lam.read(1), np.full((5, 6), 5))
    assert_allclose(ws.read(f"b.{second}").x, X)
    assert "Nanometers" in ws.read(f"b.{second}").x_label


def test_gdal_places_a_netcdf_output(gdal):
    create(gdal, "in.tif", CUBE, interleave="band").close()
    ws.smooth_file("in.tif", "out.nc")
    for name in ("smoothed", "lam"):
        with gdal.open(f"netcdf:out.nc:{name}") as out, gdal.open("in.tif") as given:
            assert (out.crs, out.transform) == (given.crs, given.transform)


def test_a_grid_that_envi_cannot_describe_is_named(gdal):
    create(gdal, "in.tif", CUBE, transform=gdal.Affine(30, 9, 5e5, 0, -20, 4e6)).close()
    assert "not in out.hdr: spatial_ref" in str(ws.smooth_file("in.tif", "out.hdr"))


def test_gdal_reads_a_header_of_many_bands(gdal):
    x = np.geomspace(400, 1800, 2000)
    about = {"wavelength": x, "fwhm": x / 99, "sensor type": "ours", "description": "a, b"}
    about["map info"] = ["UTM", 1, 1, 5e5, 4e6, 30, 30, 33, "North", "WGS-84"]
    envi = need("spectral").envi
    envi.save_image("in.hdr", noisy(2000, 6).reshape(2, 3, -1), metadata=about)
    ws.smooth_file("in.hdr", "out.hdr", lams=np.logspace(0, 6, 700))
    with gdal.open("out.img") as out:
        assert (float(out.tags(2000)["wavelength"]), out.crs.to_epsg()) == (x[-1], 32633)
    before, after = map(envi.read_envi_header, ("in.hdr", "out.hdr"))
    assert before.items() <= after.items()


@pytest.mark.parametrize(
    "options", [{"imagej": True, "metadata": {"axes": "CYX"}}, {"compression": "zlib"}]
)
def test_a_stack_of_pages_stays_one(options):
    tifffile = need("tifffile")
    tifffile.imwrite("in.tif", CUBE.astype("f4"), resolution=(4, 4), **options)
    ws.smooth_file("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as out:
        assert (len(out.pages), out.pages[0].resolution) == (40, (4, 4))
        assert_array_equal(out.asarray(), ws.smooth(CUBE.astype("f4"), axis=0).smoothed)


@pytest.mark.parametrize(
    ("there", "target"),
    [
        ("a.dat", "a.hdr"),
        ("a", "a.hdr"),
        ("a.lam.raw", "a.hdr"),
        ("a.img.hdr", "a.hdr"),
        ("a.hdr", "a.dat"),
    ],
)
def test_no_output_joins_another_files_envi_pair(there, target):
    np.save("in.npy", CUBE)
    Path(there).write_text("ENVI\n")
    with pytest.raises(ValueError, match="would be taken for"):
        ws.smooth_file("in.npy", target, overwrite=True)
    assert sorted(map(str, Path().iterdir())) == sorted(["in.npy", there])


DAYS = np.datetime64("2020-09-11") + 16 * np.arange(40)


@pytest.mark.parametrize("name", ["in.tif", "in.img"])
@pytest.mark.parametrize(
    "form", ["%Y%m%d", "NDVI_%Y-%m-%d", "%Y_%m_%d_B4", "MOD13.A%Y%j", "S2A_%Y%m%dT000000"]
)
def test_dates_in_band_names_are_dates(gdal, name, form):
    with create(gdal, name, CUBE) as file:
        file.descriptions = names = tuple(f"{day.item():{form}}" for day in DAYS)
    found = ws.read(name)
    assert_array_equal(found.x, DAYS)
    assert found.x_label == "time"
    for suffix in ("tif", "hdr", "nc"):
        ws.smooth_file(name, f"out.{suffix}", lam=3, use_x=True)
    assert_array_equal(ws.read("out.tif").x, DAYS)
    assert_array_equal(need("xarray").load_dataset("out.nc")["time"], DAYS)
    with gdal.open("out.img") as file:
        assert [text.split()[0] for text in file.descriptions] == list(names)


def test_dates_that_repeat_in_band_names_are_no_x(gdal):
    with create(gdal, "in.tif", CUBE) as file:
        file.descriptions = [f"{DAYS[k // 2].item():%Y%m%d}_B{k % 2}" for k in range(40)]
    assert ws.read("in.tif").x is None


def test_tags_of_any_namespace_come_back_or_are_named(gdal):
    with create(gdal, "in.tif", CUBE) as file:
        for band, day in enumerate(DAYS, 1):
            file.update_tags(band, ns="FORCE", Date=str(day))
    ws.smooth_file("in.tif", "out.tif", lam=3)
    with gdal.open("out.tif") as file:
        assert file.tags(2, ns="FORCE") == {"Date": str(DAYS[1])}
    assert "FORCE tags" in str(ws.smooth_file("in.tif", "out.npy", lam=3))


def test_lines_that_an_envi_header_leaves_out_are_named(gdal):
    create(gdal, "in.img", CUBE, interleave="bil").close()
    Path("in.hdr").write_text(Path("in.hdr").read_text().replace("lines   = 5", "lines = 4"))
    with pytest.warns(RuntimeWarning, match=f"last {CUBE[:, 0].nbytes} bytes of in.img"):
        assert ws.read("in.hdr").y.shape == (4, 6, 40)


def test_envi_keeps_the_name_of_x(tmp_path):
    rows = "".join(f"{100 + 3 * k},{k % 3}\n" for k in range(20))
    (tmp_path / "in.csv").write_text("Raman shift (cm-1),counts\n" + rows)
    ws.smooth_file(tmp_path / "in.csv", tmp_path / "out.hdr", lam=1)
    assert ws.read(tmp_path / "out.hdr").x_label == "Raman shift (cm-1)"
