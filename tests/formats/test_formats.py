"""Binary formats, checked both ways against their own libraries."""

import io
import json
import zipfile

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu._cli import main

CUBE = noisy(30, 12).reshape(3, 4, 30)
COUNTS = (1000 * CUBE + 2000).astype(np.int16)
X = 400 + 2.5 * np.arange(30)


def smooth(source, target, *flags):
    assert main(["smooth", str(source), "-o", str(target), *flags]) == 0
    return target


def open_as_its_users_would(path):
    """Return the smooth, λ, the status, x and the settings. This pins each stored layout."""
    if path.suffix == ".npy":
        return (
            *(np.load(path.with_suffix(f"{part}.npy")) for part in ("", ".lam", ".status")),
            None,
            None,
        )
    if path.suffix == ".npz":
        with np.load(path) as file:
            return file["smoothed"], file["lam"], file["status"], file["x"], file["settings"].item()
    if path.suffix == ".hdr":
        images = [
            need("spectral").envi.open(path.with_suffix(f"{part}.hdr"))
            for part in ("", ".lam", ".status")
        ]
        for image in images:
            image.fid.close()
        arrays = (image.open_memmap().squeeze() for image in images)
        return *arrays, images[0].bands.centers, "{" + images[0].metadata["ws-gpu"] + "}"
    if path.suffix == ".fits":
        with need("astropy.io.fits").open(path, memmap=False) as hdus:
            hdus.verify("exception")
            return *(hdus[name].data for name in (0, "LAM", "STATUS", "X")), hdus[0].header["WSGPU"]
    if path.suffix == ".csv":
        table, maps = (
            need("pandas").read_csv(path.with_suffix(f"{part}.csv"), index_col=[0, 1])
            for part in ("", ".lam")
        )
        arrays = (
            values.to_numpy().reshape(3, 4, -1).squeeze()
            for values in (table, maps["lam"], maps["status"])
        )
        return *arrays, table.columns.astype(float), maps["settings"].iloc[0]
    file = (
        need("h5py").File(path)
        if path.suffix == ".h5"
        else need("xarray").open_zarr(path, consolidated=False)
    )
    return *(np.asarray(file[name]) for name in ("smoothed", "lam", "status", "x")), file[
        "smoothed"
    ].attrs["ws_gpu"]


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("suffix", [".npy", ".npz", ".hdr", ".fits", ".h5", ".zarr", ".csv"])
def test_every_output_reads_back_along_every_axis(tmp_path, suffix, axis):
    np.savez(tmp_path / "in.npz", cube=np.moveaxis(CUBE, -1, axis), wavelength=X)
    path, expected = (
        smooth(tmp_path / "in.npz", tmp_path / f"out{suffix}", "--order", "3"),
        ws.smooth(CUBE, order=3),
    )
    smoothed, lam, status, x, settings = open_as_its_users_would(path)
    smoothed = smoothed if suffix in (".hdr", ".csv") else np.moveaxis(smoothed, axis, -1)
    assert_array_equal(smoothed, expected.smoothed)
    assert_array_equal([lam, status], [expected.lam, expected.status])
    if suffix != ".npy":
        assert_array_equal(x, X)
        assert {"version": ws.__version__, "order": 3}.items() <= json.loads(settings).items()
        again = ws.read(path)
        assert_array_equal(
            np.moveaxis(again.y, again.axis, -1).reshape(CUBE.shape), expected.smoothed
        )
        assert_array_equal(again.x, X)


@pytest.mark.parametrize(
    "suffix", [".npy", ".npz", ".hdr", ".fits", ".h5", ".zarr", ".tsv", ".csv.gz"]
)
def test_one_series_reads_back_from_every_output(tmp_path, suffix):
    np.save(tmp_path / "in.npy", CUBE[0, 0])
    found = ws.read(smooth(tmp_path / "in.npy", tmp_path / f"out{suffix}"))
    assert_array_equal(found.y.squeeze(), ws.smooth(CUBE[0, 0]).smoothed)


@pytest.mark.parametrize("byteorder", [0, 1])
@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_envi_is_read_in_every_interleave(tmp_path, interleave, byteorder):
    envi, counts, good = need("spectral").envi, COUNTS.copy(), (np.arange(30) != 7).astype(int)
    counts[1, 2, 3] = -9999
    about = {
        "wavelength": X,
        "bbl": good,
        "data ignore value": -9999,
        "map info": ["UTM", 1, 1],
        "data gain values": X / 400,
    }
    envi.save_image(
        str(tmp_path / "in.hdr"), counts, interleave=interleave, byteorder=byteorder, metadata=about
    )
    (tmp_path / "in.img").write_bytes(bytes(7) + (tmp_path / "in.img").read_bytes())
    (tmp_path / "in.hdr").write_text(
        (tmp_path / "in.hdr").read_text().replace("offset = 0", "offset = 7")
    )
    values = np.where(counts == -9999, np.nan, counts * (X / 400))
    assert_array_equal(ws.read(tmp_path / "in.img").y, values)
    smoothed, *_ = open_as_its_users_would(smooth(tmp_path / "in.hdr", tmp_path / "out.hdr"))
    assert_array_equal(smoothed, ws.smooth(values, weights=good).smoothed)
    header, of_lam = (envi.read_envi_header(tmp_path / name) for name in ("out.hdr", "out.lam.hdr"))
    assert header["map info"] == of_lam["map info"] == ["UTM", "1", "1"]
    assert not {"data ignore value", "data gain values"} & set(header)


@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
def test_fits_scaling_wcs_and_variance_are_honoured(tmp_path, name):
    fits, counts = need("astropy.io.fits"), COUNTS.T.copy()
    counts[3, 2, 1] = -1
    variance = np.random.default_rng(0).uniform(1, 2, counts.shape)
    variance[5] = 0
    image = fits.PrimaryHDU(counts)
    image.header.update(
        BSCALE=0.5,
        BZERO=10,
        BLANK=-1,
        BUNIT="Jy",
        CTYPE3="WAVE",
        CRVAL3=400,
        CRPIX3=1,
        CDELT3=2.5,
        CRVAL1=53.0,
    )
    fits.HDUList([image, fits.ImageHDU(variance, name="VAR")]).writeto(
        tmp_path / name, checksum=True
    )
    values = np.where(counts == -1, np.nan, counts * 0.5 + 10)
    smoothed, _, _, x, _ = open_as_its_users_would(smooth(tmp_path / name, tmp_path / "out.fits"))
    weights = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)
    assert_allclose(smoothed, ws.smooth(values, axis=0, weights=weights).smoothed, rtol=1e-12)
    assert_array_equal(x, X)
    header = fits.getheader(tmp_path / "out.fits")
    assert (
        header["BUNIT"],
        header["CDELT3"],
        fits.getval(tmp_path / "out.fits", "CRVAL1", "LAM"),
    ) == ("Jy", 2.5, 53)
    assert not {"BSCALE", "BLANK", "CHECKSUM", "DATASUM"} & set(header)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_from_xarray_is_smoothed_despite_image_chunks(tmp_path, version):
    values = np.round(noisy(30, 2000).T.reshape(30, 40, 50), 2)
    values[4, 0, 0] = np.nan
    cube = need("xarray").DataArray(
        values, {"wavenumber": X}, ("wavenumber", "y", "x"), "v", {"units": "K"}
    )
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999, "chunks": (1, 40, 50)}
    cube.to_zarr(tmp_path / "in.zarr", zarr_format=version, encoding={"v": packing})
    path = smooth(tmp_path / "in.zarr", tmp_path / "out.h5", "--lam", "3", "--memory", "1MB")
    assert_allclose(
        open_as_its_users_would(path)[0], ws.smooth(values, 3, axis=0).smoothed, atol=1e-12
    )
    assert ws.read(path).y_label == "K"


def test_several_datasets_need_a_key(tmp_path):
    with need("h5py").File(tmp_path / "in.h5", "w") as file:
        file["a/raw"], file["a/dark"], file["a/energy"] = CUBE, 0 * CUBE, X
    with pytest.raises(ValueError, match=r"several datasets.*--key"):
        ws.read(tmp_path / "in.h5")
    found = ws.read(tmp_path / "in.h5", key="/a/raw")
    assert_array_equal(found.y, CUBE)
    assert_array_equal(found.x, X)


def test_matlab_files_are_read(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"scan": {"data": CUBE, "name": "a"}, "wavelength": X})
    with need("h5py").File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["data"], file["wavelength"] = CUBE.T, X[:, None]
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    for name in ("old.mat", "new.mat"):
        assert_array_equal(ws.read(tmp_path / name).y, CUBE)
        assert_array_equal(ws.read(tmp_path / name).x, X)


@pytest.mark.parametrize("rows", ["10 1 2 3\n13 3 2 1", "10AJJ\n12C%jj\n15A"])
def test_jcamp_is_read_plain_and_compressed(tmp_path, rows):
    head = "##TITLE=t\n##XUNITS=1/CM\n##YFACTOR=0.5\n##FIRSTX=10\n##LASTX=15\n"
    head += "##NPOINTS=6\n##XYDATA=(X++(Y..Y))\n"
    (tmp_path / "in.jdx").write_text(f"{head}{rows}\n##END=\n")
    found = ws.read(tmp_path / "in.jdx")
    assert_array_equal([found.x, 2 * found.y], [range(10, 16), [1, 2, 3, 3, 2, 1]])
    (tmp_path / "in.jdx").write_text(f"{head}10 1 2 3\n##END=\n")
    with pytest.raises(ValueError, match="JCAMP's own check"):
        ws.read(tmp_path / "in.jdx")


@pytest.mark.filterwarnings("ignore")
def test_a_hyperspy_file_is_read_with_its_axis(tmp_path):
    signal = need("hyperspy.api").signals.Signal1D(CUBE)
    signal.axes_manager[-1].offset, signal.axes_manager[-1].scale = 400, 2.5
    signal.save(tmp_path / "in.hspy")
    assert_array_equal(ws.read(tmp_path / "in.hspy").y, CUBE)
    assert_array_equal(ws.read(tmp_path / "in.hspy").x, X)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".hdr", ".fits", ".h5"])
def test_a_truncated_file_gets_one_line(tmp_path, capsys, suffix):
    np.save(tmp_path / "whole.npy", noisy(100, 100))
    path = smooth(tmp_path / "whole.npy", tmp_path / f"in{suffix}", "--lam", "1")
    holder = path.with_suffix(".img") if suffix == ".hdr" else path
    holder.write_bytes(holder.read_bytes()[:40_000])
    assert main(["smooth", str(path), "-o", str(tmp_path / "out.npy")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "truncated" in line
    assert not list(tmp_path.glob("*out*"))


def test_a_header_that_claims_too_much_allocates_nothing(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**6)}
    )
    (tmp_path / "in.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "in.npz", "w") as archive:
        archive.writestr("y.npy", header.getvalue())
    for name in ("in.npy", "in.npz"):
        with pytest.raises(ValueError, match="truncated: "):
            ws.read(tmp_path / name)


def test_no_pickle_is_loaded(tmp_path):
    objects = np.array([{}, {}])
    np.save(tmp_path / "in.npy", objects)
    np.savez(tmp_path / "in.npz", y=objects)
    (tmp_path / "in.prz").write_bytes(b"x")
    store = tmp_path / "in.zarr"
    store.mkdir()
    about = {
        "zarr_format": 2,
        "shape": [4],
        "chunks": [4],
        "dtype": "<f8",
        "order": "C",
        "fill_value": 0,
    }
    (store / ".zarray").write_text(
        json.dumps(about | {"filters": None, "compressor": {"id": "pickle"}})
    )
    for name, message in {
        "npy": "pickle",
        "npz": "no array of numbers",
        "prz": "pickle",
        "zarr": "pickle",
    }.items():
        with pytest.raises(ValueError, match=message):
            ws.read(tmp_path / f"in.{name}")
