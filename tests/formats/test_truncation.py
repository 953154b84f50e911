"""A file that is cut short is refused, wherever its format can tell."""

import bz2
import gzip
import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import ws_gpu as ws
from conftest import need
from cutting import assert_cuts_are_refused
from reference import noisy

pytestmark = pytest.mark.filterwarnings(
    "ignore:Dataset has no geotransform", "ignore:numpy.ndarray size changed"
)

CUBE = noisy(60, 30).reshape(5, 6, 60)
PLANES = np.ascontiguousarray(np.moveaxis(CUBE, -1, 0), "f4")
X = 400.0 + np.arange(60)
TABLE = "".join(f"{x},{y}\n" for x, y in zip(X, CUBE[0, 0], strict=True)).encode()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "suffix", [".npy", ".npz", ".hdr", ".fits", ".h5", ".nc", ".tif", ".hspy", ".csv.gz", ".csv.xz"]
)
def test_our_own_outputs(suffix):
    np.savez("whole.npz", cube=CUBE, wavelength=X)
    ws.smooth_file("whole.npz", f"in{suffix}", lam=1)
    assert_cuts_are_refused(f"in{suffix}", "in.img" if suffix == ".hdr" else None)


@pytest.mark.parametrize("compressors", [None, "auto"])
def test_a_zarr_chunk(compressors):
    need("zarr").create_array("in.zarr", data=CUBE, chunks=(2, 6, 60), compressors=compressors)
    assert_cuts_are_refused("in.zarr", "in.zarr/c/1/0/0")


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("records", [0, 1, 2])
def test_netcdf_3(kind, records):
    with need("netCDF4").Dataset("in.nc", "w", format=f"NETCDF3_{kind}") as file:
        file.history = "x" * 3001
        file.createDimension("site", None if records else 30)
        file.createDimension("wavelength", 59)
        if records == 2:
            file.createVariable("flag", "i1", ("site",))[:] = np.zeros(30)
        counts = (100 * CUBE.reshape(30, 60)[:, :59]).astype("i2")
        file.createVariable("v", "i2", ("site", "wavelength"))[:] = counts
    assert_array_equal(ws.read("in.nc").y, counts)
    assert_cuts_are_refused("in.nc")


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"metadata": None},
        {"metadata": None, "compression": "zlib"},
        {"compression": "zlib", "bigtiff": True},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
    ],
    ids=str,
)
def test_a_tiff_stack(how):
    need("tifffile").imwrite("in.tif", PLANES, **how)
    assert_array_equal(ws.read("in.tif").y, PLANES)
    assert_cuts_are_refused("in.tif")


def test_a_tiff_that_was_written_page_by_page():
    with need("tifffile").TiffWriter("in.tif") as file:
        for plane in PLANES:
            file.write(plane, metadata=None)
    assert_cuts_are_refused("in.tif")


@pytest.mark.parametrize("compress", [None, "lzw"])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_a_geotiff(compress, interleave):
    profile = {"count": 60, "height": 5, "width": 6, "dtype": "float32", "interleave": interleave}
    with need("rasterio").open("in.tif", "w", "GTiff", compress=compress, **profile) as file:
        file.write(PLANES)
        file.descriptions = [f"{x} nm" for x in X]
    assert_cuts_are_refused("in.tif")


@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
@pytest.mark.parametrize("kind", ["image", "tiles", "table"])
def test_fits(name, kind):
    fits = need("astropy.io.fits")
    if kind == "table":
        columns = {"WAVE": np.arange(1800.0), "FLUX": CUBE.ravel()}
        hdus = [fits.table_to_hdu(need("astropy.table").Table(columns))]
    else:
        image = fits.ImageHDU if kind == "image" else fits.CompImageHDU
        hdus = [image(PLANES, name="DATA"), image(PLANES**2, name="STAT")]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(name)
    assert_cuts_are_refused(name)


@pytest.mark.parametrize("how", [{}, {"do_compression": True}, {"format": "4"}], ids=str)
def test_matlab(how):
    scipy.io.savemat("in.mat", {"y": CUBE.reshape(30, 60), "wavelength": X}, **how)
    assert_cuts_are_refused("in.mat")


@pytest.mark.parametrize("pack", [gzip, bz2, lzma], ids=lambda module: module.__name__)
def test_compressed_text(pack):
    Path("in.csv").write_bytes(pack.compress(TABLE))
    assert_cuts_are_refused("in.csv")


def test_text_that_counts_its_values():
    counts = [f"{value:.4f}" for value in 100 + 10 * CUBE[0].ravel()]
    column = "\n".join(counts) + "\n"
    rows = "".join(" ".join(counts[k : k + 8]) + "\n" for k in range(0, 360, 8))
    for name, text in {
        "in.asp": f"360\n4000\n650\n1\n2\n4\n{column}",
        "in.spe": f"$DATA:\n0 359\n{column}",
        "amptek.mca": f"<<PMCA SPECTRUM>>\n<<DATA>>\n{column}<<END>>\n",
        "epics.mca": f"ELEMENTS: 8\nCHANNELS: 45\nDATA:\n{rows}",
        "in.dat": f"powder\n10.0 0.1 45.9\n{rows}",
    }.items():
        Path(name).write_text(text)
        assert_cuts_are_refused(name)


def test_excel():
    need("openpyxl")
    need("pandas").DataFrame({"x": X, "y": CUBE[0, 0]}).to_excel("in.xlsx", index=False)
    assert_cuts_are_refused("in.xlsx")


def test_jcamp():
    Path("in.jdx").write_bytes(b"##TITLE=t\n##XYPOINTS=(XY..XY)\n" + TABLE + b"##END=\n")
    assert_cuts_are_refused("in.jdx")


@pytest.mark.parametrize(
    "name",
    [
        *("formats/benzene.spc", "formats/witec_image2x3.spc", "formats/opus_ps.0"),
        *("formats/omnic_sample1.spa", "formats/omnic_wodger.spg", "formats/pe_single.sp"),
        *("formats/pe_4x4.fsm", "formats/soil.asd", "formats/eels_SI.dm4", "formats/enmap.tif"),
        *(
            "formats/andi_varian.cdf",
            "formats/eigenvector_dso.mat",
        ),
        *("formats/jcamp_ntuples.dx", "cubes/renishaw_streamline.wdf"),
        "formats/eds_velox_si.emd",
    ],
)
def test_public_files(data, name):
    assert_cuts_are_refused(shutil.copyfile(data / name, Path(name).name))


def test_fits_without_its_last_padding_is_whole():
    need("astropy.io.fits").writeto("in.fits", PLANES)
    Path("in.fits").write_bytes(Path("in.fits").read_bytes()[: 2880 + PLANES.nbytes])
    assert_array_equal(ws.read("in.fits").y, PLANES)
