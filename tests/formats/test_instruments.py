"""JCAMP-DX, HyperSpy and instruments' own files."""

import logging
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy

CUBE = noisy(30, 12).reshape(3, 4, 30)


@pytest.fixture(autouse=True, scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("instruments"))
        yield


def jcamp(lines, count, form="XYDATA=(X++(Y..Y))"):
    head = f"##TITLE=t\n##DATA TYPE=NMR SPECTRUM\n##FIRSTX=1\n##LASTX={count}\n##NPOINTS={count}\n"
    Path("in.jdx").write_text(f"{head}##{form}\n{lines}\n##END=\n")
    return ws.read("in.jdx")


@pytest.mark.parametrize(
    ("lines", "values"),
    [
        ("1A00JJE00JJ", [100, 101, 102, 500, 501, 502]),
        ("1A00JS2", range(100, 113)),
        ("1A00UB00", [100, 100, 100, 200]),
        ("1 1 2 ? 4 5", [1, 2, np.nan, 4, 5]),
        ("1+1.5E+01-2E-1,3e2", [15, -0.2, 300]),
        ("1AJ\n2BTK\n4D", [1, 2, 2, 4]),
        ("1E5E5e1", [55, 55, -51]),
    ],
)
def test_jcamps_compressed_lines_are_decoded(lines, values):
    assert_array_equal(jcamp(lines, len(values)).y, values)


@given(st.lists(st.integers(-3, 3), min_size=2, max_size=60))
def test_jcamp_agrees_with_nmrglue(steps):
    def item(number, zero, up, down):
        first = zero if not number else (up if number > 0 else down)[int(str(abs(number))[0]) - 1]
        return first + str(abs(number))[1:]

    values, lines = np.cumsum(steps) * 37 + 1000, []
    for start in range(0, len(values), 9):
        part = values[start : start + 10].tolist()
        differences = [item(d, "%", "JKLMNOPQR", "jklmnopqr") for d in np.diff(part).tolist()]
        lines.append(
            f"{start + 1} {item(part[0], '@', 'ABCDEFGHI', 'abcdefghi')}{''.join(differences)}"
        )
    assert_array_equal(jcamp("\n".join(lines), len(values)).y, values)
    assert_array_equal(need("nmrglue").jcampdx.read("in.jdx")[1], values)


@pytest.mark.parametrize(
    ("lines", "form", "message"),
    [
        ("1AJJ\n3DJJ", "XYDATA=(X++(Y..Y))", "own check"),
        ("1As99999999999", "XYDATA=(X++(Y..Y))", "own check"),
        ("15,10 27,300 41,999 43,20 58,400", "PEAK TABLE=(XY..XY)", "table of peaks"),
    ],
)
def test_faulty_jcamp_and_peak_tables_are_refused(lines, form, message):
    with pytest.raises(ValueError, match=message):
        jcamp(lines, 5, form)


def test_jcamps_points_keep_their_x():
    found = jcamp("1.5, 10; 2, 30\n4, 20", 3, "XYPOINTS=(XY..XY)")
    assert_array_equal([found.x, found.y], [[1.5, 2, 4], [10, 30, 20]])


@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.filterwarnings("ignore")
def test_hyperspy_gets_its_signal_back(uniform):
    hs = need("hyperspy.api")
    signal = hs.signals.Signal1D(
        CUBE, metadata={"General": {"title": "map"}, "Sample": {"elements": ["C"]}}
    )
    for axis, name, unit in zip(
        signal.axes_manager._axes, ("y", "x", "Energy"), ("µm", "µm", "eV"), strict=True
    ):
        axis.name, axis.units, axis.scale, axis.offset = name, unit, 0.5, 3
    if not uniform:
        signal.axes_manager[-1].convert_to_non_uniform_axis()
        signal.axes_manager[-1].axis = np.geomspace(1, 9, 30)
    signal.set_noise_variance(hs.signals.Signal1D(1 + CUBE**2))
    signal.save("in.hspy", overwrite=True)
    ws.smooth_file("in.hspy", "out.hspy", overwrite=True)
    found, lam = hs.load("out.hspy"), hs.load("out.lam.hspy")
    expected = ws.smooth(CUBE, weights=1 / (1 + CUBE**2))
    assert_allclose(found.data, expected.smoothed)
    assert_allclose(lam.data, expected.lam)
    assert (type(found), found.metadata.Sample.elements) == (hs.signals.Signal1D, ["C"])
    for axis in signal.axes_manager._axes:
        assert_allclose(found.axes_manager[axis.name].axis, axis.axis)
        assert found.axes_manager[axis.name].units == axis.units
    assert (lam.axes_manager["x"].scale, lam.axes_manager["x"].size) == (0.5, 4)


def test_a_packed_vendor_file_past_the_limit_is_refused_at_once():
    with need("h5py").File("large.hspy", "w") as file:
        file.create_dataset("data", (3_000_000, 1024), "f4", compression="gzip")
    with pytest.raises(ValueError, match="read whole"):
        ws.read("large.hspy")


# Each file's shape, the ends of its first x, and the ends of its first series, by its own library.
PUBLIC = {
    "gasoline.csv": ({}, (60, 401), (900, 1700), (-0.050193, None)),
    "orange_polar.tab": ({}, (4, 129), (1697.13, 1203.42), (0.371112, None)),
    "nir_ABS.csv": ({}, (500, 228), (901.85, 1700.9), (1454, 1008)),
    "akari.ecsv": ({}, (1270,), (2.6, 27.98), (0.068, 4.698)),
    "cary_filters.csv": ({}, (11, 401), (800.054, None), (0.0288551, None)),
    "usgs_splib.txt": ({}, (13,), None, (np.nan, np.nan)),
    "agilent_asp.asp": ({}, (1798,), (3999.43, 650.42), (0.0056946, 0.027056)),
    "horiba_series.txt": ({}, (168, 1024), (12.5534, 1726.5), (499, None)),
    "bwtek_iraman.txt": ({"y_column": "Dark Subtracted #1"}, (1743,), (-42.14, 3000.64), (12, 36)),
    "chemstation_dad1.csv": ({}, (1944,), (0.002, 12.9553), (-4.08602, 1.97935)),
    "shimadzu_multichannel.txt": ({"key": 2}, (3361,), (0, 28), (0, None)),
    "octane.xlsx": ({}, (39, 226), (1100, 1550), (None, None)),
    "jcamp_brukdif.dx": ({}, (16384,), (24038.5, 0), (2.25493e6, 1.51318e6)),
    "jcamp_ntuples.dx": ({}, (2, 16384), (24038.5, 0), (2.25493e6, 1.51318e6)),
    "jcamp_blocks.jdx": ({"key": 0}, (176,), (700, 350), (None, None)),
    "iraf_equispec.fits": ({}, (2, 1024), (14740.27, 18418.87), (None, None)),
    "iraf_multispec.fits": ({}, (51, 2304), (3850.17, None), (None, None)),
    "jwst_nirspec_msaexp.spec.fits": ({}, (414,), (0.58, 5.334), (None, None)),
    "stis_x1d.fits": ({}, (40, 1024), (None, 2366.7), (None, None)),
    "desi_coadd.fits": ({"key": "R_FLUX"}, (5, 2326), (5760, 7620), (None, None)),
    "benzene.spc": ({}, (1842,), (449.43, 4000.5), (0.10156, 0.015136)),
    "witec_image2x3.spc": ({}, (6, 1024), (28.6704, 3891.32), (631, None)),
    "opus_ps.0": ({}, (2126,), (4497.54, 399.224), (0.0236172, 0.016602)),
    "omnic_sample1.spa": ({}, (1738,), (3999.7, 649.904), (0.0439984, 6)),
    "omnic_wodger.spg": ({}, (2, 5549), (5999.56, 649.904), (None, None)),
    "pe_single.sp": ({}, (1626,), (4000, 750), (100.716, 101.09)),
    "pe_4x4.fsm": ({}, (16, 1626), (4000, 750), (98.4025, None)),
    "soil.asd": ({}, (2151,), (350, 2500), (15.7005, 533.718)),
    "enmap.tif": ({}, (7, 10, 177), None, (637, None)),
    "andi_varian.cdf": ({}, (1302,), (0, 1301 * 0.36863), (None, None)),
    "eigenvector_dso.mat": ({}, (20, 426), (2210.06, 1800.25), (None, None)),
    "eels_SI.dm4": ({}, (2, 2, 2048), (300, 2347), (None, None)),
    "msi_continuous.imzML": ({}, (3, 3, 8399), (100.083, 799.917), (None, None)),
    "witec_stitch.wip": ({"key": 0}, (1600,), (381.864, 517.002), (736.667, None)),
    "eds_velox_si.emd": ({}, (16, 16, 4096), (-1, 39.95), (None, None)),
    "agilent_mosaic/5_mosaic_agg1024.dmt": ({}, (8, 4, 9), (1990.18, 2113.6), (1.1818, None)),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_files_are_read_and_written_in_every_format(data, tmp_path, name):
    options, shape, x_ends, y_ends = PUBLIC[name]
    handlers, here = list(logging.root.handlers), set(Path().iterdir())
    found = ws.read(data / "formats" / name, **options)
    assert (handlers, here) == (logging.root.handlers, set(Path().iterdir()))
    assert (found.y.shape, found.axis, found.x is None) == (shape, len(shape) - 1, x_ends is None)
    for values, ends in ((found.x, x_ends or ()), (found.y, y_ends)):
        for place, end in zip((0, -1), ends, strict=False):
            if end is not None:
                assert_allclose(values.reshape(-1, shape[-1])[0, place], end, rtol=1e-4)
    ws.smooth_file(data / "formats" / name, tmp_path / "first.npy", lam=5, **options)
    for suffix in ("npz", "hdr", "fits", "h5", "nc", "zarr", "tif", "hspy", "csv"):
        ws.smooth_file(data / "formats" / name, tmp_path / f"out.{suffix}", lam=5, **options)
        if suffix != "csv":
            again = ws.read(tmp_path / f"out.{suffix}")
            assert_array_equal(again.y.reshape(shape), np.load(tmp_path / "first.npy"))


def test_echelle_wavelengths_span_what_specutils_gives(data):
    x = ws.read(data / "formats" / "iraf_multispec.fits").x
    assert_allclose([x.min(), x.max()], [3850.17, 9096.93], atol=0.01)


@pytest.mark.parametrize(
    "name",
    [
        "benzene.spc",
        "opus_ps.0",
        "omnic_wodger.spg",
        "pe_single.sp",
        "pe_4x4.fsm",
        "soil.asd",
        "octane.xlsx",
        "enmap.tif",
    ],
)
def test_a_truncated_instrument_file_is_refused(data, tmp_path, name):
    whole = (data / "formats" / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 9])
    with pytest.raises(ValueError, match="truncated"):
        ws.read(tmp_path / name)


def test_another_vendors_file_with_a_known_suffix_is_not_a_known_format():
    need("rsciio")
    Path("a.map").write_bytes(b"Another Vendor\r\n".ljust(512, b"\0") + CUBE.tobytes())
    with pytest.raises(ValueError, match="not a known format"):
        ws.read("a.map")
