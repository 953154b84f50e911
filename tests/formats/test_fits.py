"""FITS as astropy and IRAF write it, and as astropy reads it again."""

import gzip
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy

Y = noisy(60, 5)
CUBE = noisy(60, 20).T.reshape(60, 4, 5)
X = np.linspace(4000, 4118, 60)


@pytest.fixture(autouse=True)
def fits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return need("astropy.io.fits")


@pytest.mark.parametrize(
    ("data", "cards", "axis"),
    [
        (Y.T, {"DISPAXIS": 2, "CRVAL2": 4000.0, "CD2_2": 2.0, "CRPIX2": 1.0}, 0),
        (Y[:1, None], {"CRVAL1": 4000.0, "CDELT1": 2.0, "CRPIX1": 1.0}, 2),
        (
            Y[:, None].repeat(2, 1),
            {
                "WAT0_001": "system=equispec",
                "DISPAXIS": 2,
                "CRVAL1": 4000.0,
                "CD1_1": 2.0,
                "CRPIX1": 1.0,
            },
            2,
        ),
        (
            CUBE[None],
            {"CTYPE3": "FREQ", "CTYPE4": "STOKES", "CRVAL3": 4002.0, "CDELT3": 2.0, "CRPIX3": 2.0},
            1,
        ),
        (Y, {"CTYPE1": "WAVE", "WSAXIS": 2, "CRVAL1": 4000.0, "CDELT1": 2.0, "CRPIX1": 1.0}, 1),
    ],
)
def test_the_header_gives_the_axis_and_x(fits, data, cards, axis):
    fits.writeto("in.fits", data, fits.Header(cards))
    assert ws.read("in.fits").axis == axis
    assert_allclose(ws.read("in.fits").x, X)


def test_an_axis_that_is_not_linear_keeps_its_unit(fits):
    cards = {
        "CTYPE1": "WAVE-LOG",
        "CUNIT1": "Angstrom",
        "CRVAL1": 4e3,
        "CDELT1": 2.0,
        "CRPIX1": 1.0,
    }
    fits.writeto("in.fits", Y[0], fits.Header(cards))
    assert_allclose(ws.read("in.fits").x, 4000 * np.exp(np.arange(60) / 2000))


SHARE = np.linspace(0, 1, 60)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("0 5000 2 60 0.25 0 0", (5000 + 2 * np.arange(60)) / 1.25),
        ("1 3.5 1e-4 60 0 0 0", 10 ** (3.5 + 1e-4 * np.arange(60))),
        (
            "2 1 1 60 0 0 0 1 0 1 3 1 60 5000 90 4",
            5000 + 90 * (2 * SHARE - 1) + 4 * (2 * (2 * SHARE - 1) ** 2 - 1),
        ),
        ("2 1 1 60 0 0 0 0.5 8 2 2 1 60 5000 90 0.5 0 4 1 1 60 4910 5090", 4914 + 180 * SHARE),
        ("2 1 1 60 0 0 0 1 0 3 1 1 60 800 810 820 830", 4860 + 60 * SHARE),
    ],
)
def test_each_echelle_order_has_its_own_x(fits, spec, expected):
    text = f'wtype=multispec spec1 = "1 1 0 4000 2 60 0 0 0" spec2 = "2 2 {spec}"'
    cards = {f"WAT2_{k // 68 + 1:03}": text[k : k + 68] for k in range(0, len(text), 68)}
    fits.writeto("in.fits", Y[:2], fits.Header(cards | {"WAT0_001": "system=multispec"}))
    assert_allclose(ws.read("in.fits").x, [X, expected])
    for output in ("out.fits", "out.h5", "out.nc", "out.zarr", "out.npz", "out.csv"):
        ws.smooth_file("in.fits", output, use_x=True)
        found = ws.read(output)
        assert_allclose(found.x, [X, expected])
        assert_allclose(found.y[1], ws.smooth(Y[1], x=expected).smoothed, atol=1e-9)


def test_errors_come_from_the_matching_extension(fits):
    hdus = [fits.PrimaryHDU()]
    for version in (1, 2):
        hdus += [
            fits.ImageHDU(Y, name="SCI", ver=version),
            fits.ImageHDU(0 * Y + version, name="ERR", ver=version),
        ]
    for arm, scale in {"B": 3, "R": 5}.items():
        hdus += [
            fits.ImageHDU(values, name=f"{arm}_{name}")
            for name, values in {"WAVELENGTH": scale * X, "FLUX": Y, "IVAR": 0 * Y + scale}.items()
        ]
    fits.HDUList(hdus).writeto("in.fits")
    with pytest.raises(ValueError, match="1: SCI, 3: SCI,2, 6: B_FLUX, 9: R_FLUX"):
        ws.read("in.fits")
    assert [ws.read("in.fits", key=key).weights[0, 0] for key in (1, "SCI,2", "R_FLUX")] == [
        1,
        0.25,
        5,
    ]
    assert_array_equal(ws.read("in.fits", key="R_FLUX").x, 5 * X)


@pytest.mark.parametrize(
    ("kind", "weight"),
    [("StdDevUncertainty", 1 / 16), ("VarianceUncertainty", 1 / 4), ("InverseVariance", 4)],
)
def test_ccddata_keeps_its_mask_and_its_kind_of_uncertainty(kind, weight):
    nddata = need("astropy.nddata")
    nddata.CCDData(Y, unit="adu", mask=Y > 1, uncertainty=getattr(nddata, kind)(0 * Y + 4)).write(
        "in.fits"
    )
    found = ws.read("in.fits")
    assert_array_equal(found.y, np.where(Y > 1, np.nan, Y))
    assert_allclose(found.weights, weight)


@pytest.mark.parametrize("name", ["in.fits", "in.fits.gz"])
def test_every_other_extension_comes_back(fits, name):
    table = fits.BinTableHDU(np.rec.fromarrays([[1, 2], ["a", "b"]]), name="LOG")
    others = [
        fits.ImageHDU(np.ones(CUBE.shape, "u2"), name="DQ"),
        fits.CompImageHDU(np.ones((9, 9), "i4"), name="SKY"),
        table,
    ]
    hdus = [
        fits.PrimaryHDU(),
        others[0],
        fits.ImageHDU(CUBE, name="SCI"),
        *others[1:],
        fits.ImageHDU(Y, name="STATUS"),
    ]
    fits.HDUList(hdus).writeto(name, checksum=True)
    ws.smooth_file(name, "once.fits")
    ws.smooth_file("once.fits", "out.fits")
    with fits.open(name) as before, fits.open("out.fits", checksum=True) as after:
        assert [hdu.name for hdu in after] == [
            "PRIMARY",
            "DQ",
            "SCI",
            "SKY",
            "LOG",
            "INPUT_STATUS",
            "LAM",
            "STATUS",
        ]
        assert all(fits.HDUDiff(before[k], after[k]).identical for k in (0, 1, 3, 4))
    assert "table LOG" in str(ws.smooth_file(name, "out.h5"))


@pytest.mark.parametrize("layout", ["a row per point", "one row", "a row per order", "varying"])
def test_a_table_keeps_its_columns_and_their_keywords(fits, layout):
    shape = {"a row per point": (60,), "one row": (1, 60)}.get(layout, (2, 60))
    counts = (1000 * Y[:2].ravel()[: np.prod(shape)].reshape(shape)).astype("i2")
    x, size = X + 200 * np.arange(len(counts))[:, None] if shape[1:] else X, "60" * len(shape[1:])
    counts[..., 7] = -32768
    arrays = {
        "WAVE": ("D", x),
        "ERR": ("D", 0 * x + 2),
        "FLUX": ("I", counts),
        "DQ": ("J", 0 * counts + 9),
    }
    if layout == "varying":
        arrays, size = {k: (f, [a[0], a[1, :50]]) for k, (f, a) in arrays.items()}, "P"
    columns = [
        fits.Column(k, size + f, array=a, null=-32768 if k == "FLUX" and size != "P" else None)
        for k, (f, a) in arrays.items()
    ]
    columns.append(fits.Column("ID", "I", bzero=32768, array=np.full(shape[0], 40000, "u2")))
    table = fits.BinTableHDU.from_columns(
        columns, fits.Header({"TUCD2": "stat.error", "TUCD3": "phot.flux"})
    )
    table.writeto("in.fits")
    ws.smooth_file("in.fits", "out.fits", lam=5)
    with fits.open("in.fits") as before, fits.open("out.fits") as after:
        after.verify("exception")
        assert (after[1].columns.names, after[1].header["TUCD3"]) == (
            table.columns.names,
            "phot.flux",
        )
        for name in ("WAVE", "ERR", "DQ", "ID"):
            assert_array_equal(np.hstack(after[1].data[name]), np.hstack(before[1].data[name]))
        given, found = (hdus[1].data["FLUX"][-1 if shape[1:] else ...] for hdus in (before, after))
        given = given if layout == "varying" else np.where(given == -32768, np.nan, given)
        assert_allclose(found, ws.smooth(given, 5, weights=0.25).smoothed, atol=1e-9)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize(
    "more",
    [
        {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "PV2_1": 0.0, "PV2_2": 1.19},
        {"PC01_01": 0.8, "PC01_02": -0.6, "PC02_01": 0.6, "PC02_02": 0.8},
        {"CROTA2": 30.0, "CUNIT3": "Angstroms", "EQUINOX": 1950.0},
        {
            "CTYPE1": "RA---TAN-SIP",
            "CTYPE2": "DEC--TAN-SIP",
            "A_ORDER": 2,
            "B_ORDER": 2,
            "A_2_0": 1e-2,
            "B_0_2": 1e-2,
        },
    ],
)
def test_the_lam_map_keeps_its_place_on_the_sky(fits, more):
    cards = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CTYPE3": "WAVE",
        "CDELT1": -0.01,
        "CDELT2": 0.01,
    }
    cards |= {"CRVAL1": 10.0, "CRVAL2": 40.0, "CRVAL3": 4e3, "CRPIX1": 1.0, "CRPIX2": 1.0} | more
    fits.writeto("in.fits", CUBE, fits.Header(cards))
    ws.smooth_file("in.fits", "out.fits")
    ws.smooth_file("in.fits", "out.nc")
    wcs = need("astropy.wcs").WCS
    cube = wcs(fits.Header({k: v for k, v in cards.items() if k[-1] != "3"})).pixel_to_world(4, 3)
    assert (
        cube.separation(wcs(fits.getheader("out.fits", "LAM")).pixel_to_world(4, 3)).arcsec < 1e-6
    )
    lam = need("xarray").load_dataset("out.nc", engine="h5netcdf")["lam"][3, 4]
    assert_allclose([lam["ra"], lam["dec"]], [cube.ra.deg, cube.dec.deg], rtol=1e-12)


def test_an_ascii_table_stays_one(fits):
    columns = [fits.Column("flux", "F8.3", array=Y[0]), fits.Column("wave", "I5", array=X)]
    fits.TableHDU.from_columns(columns).writeto("in.fits")
    ws.smooth_file("in.fits", "out.fits", lam=5)
    assert_allclose(fits.getdata("out.fits")["flux"], ws.smooth(Y[0].round(3), 5).smoothed)
    assert_array_equal(fits.getdata("out.fits")["wave"], X)


def test_units_cross_between_formats(fits):
    cards = {"CTYPE1": "WAVE", "CUNIT1": "nm", "CRVAL1": 400.0, "CRPIX1": 1.0, "BUNIT": "Jy"}
    fits.writeto("0.fits", Y[0], fits.Header(cards))
    names = ["0.fits", "1.h5", "2.hdr", "3.tif", "4.zarr", "5.hspy", "6.nc", "7.fits"]
    for source, target in pairwise(names):
        ws.smooth_file(source, target, lam=1)
        assert "nm" in ws.read(target).x_label
        assert "Jy" in ws.read(target).y_label


def test_a_packed_file_past_the_limit_is_refused_by_its_header(fits):
    sizes = {"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": 50_000, "NAXIS2": 50_000}
    Path("in.fits.gz").write_bytes(gzip.compress(fits.Header(sizes).tostring().encode()))
    with pytest.raises(ValueError, match="read whole"):
        ws.read("in.fits.gz")


@pytest.mark.parametrize("kind", ["cube", "table"])
def test_ebounds_give_the_energies(tmp_path, kind):
    fits, edges = need("astropy.io.fits"), np.geomspace(1e2, 1e5, 31)
    ends = {"E_MIN": edges[:-1], "E_MAX": edges[1:]}
    columns = [fits.Column(name, "D", "keV", array=values) for name, values in ends.items()]
    hdus = [fits.PrimaryHDU(), fits.BinTableHDU.from_columns(columns, name="EBOUNDS")]
    if kind == "cube":
        first_bin = {"CTYPE3": "Energy", "CRPIX3": 1, "CRVAL3": 100, "CDELT3": edges[1] - 100}
        hdus[0] = fits.PrimaryHDU(noisy(30, 20).T.reshape(30, 4, 5), fits.Header(first_bin))
    else:
        counts = need("astropy.table").Table({"CHANNEL": np.arange(30), "COUNTS": noisy(30)})
        hdus.append(fits.table_to_hdu(counts))
    fits.HDUList(hdus).writeto(tmp_path / "in.fits")
    for suffix in ("fits", "nc"):
        ws.smooth_file(tmp_path / "in.fits", tmp_path / f"out.{suffix}", lam=1)
    for name in ("in.fits", "out.fits", "out.nc"):
        found = ws.read(tmp_path / name)
        assert_allclose(found.x, np.sqrt(edges[:-1] * edges[1:]))
        assert found.x_label == "energy (keV)"


@pytest.mark.parametrize(
    ("names", "is_used"),
    [
        (["F_OBS", "F_VAR"], True),
        (["F_OBS", "F_VAR", "F_MODEL"], True),
        (["RED_NET", "RED_VAR", "RED_DQ"], True),
        (["RED_NET", "RED_VAR", "RED_SKY"], False),
        (["RED_NET", "BLUE_VAR"], False),
    ],
)
def test_a_variance_may_share_only_a_prefix_with_its_values(tmp_path, names, is_used):
    fits = need("astropy.io.fits")
    images = [fits.ImageHDU(np.full(50, 4.0) if "VAR" in n else noisy(50), name=n) for n in names]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(tmp_path / "in.fits")
    assert_array_equal(ws.read(tmp_path / "in.fits", key=1).weights, 0.25 if is_used else None)
