"""What lies beside the spectra, such as errors, masks and catalogues, does not pass for them."""

import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need

X = np.linspace(4000, 5000, 200)
ERROR = 0.05 + 0.01 * np.cos(X / 100)
Y = 2 + np.sin(X / 80) + ERROR * np.random.default_rng(0).normal(size=X.size)
MASK = 16.0 * (np.abs(X - 4500) < 40)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fits():
    return need("astropy.io.fits")


@pytest.mark.parametrize("way", [1, -1])
def test_overlapping_detectors_get_a_warning(way):
    x = np.r_[X[:100], X[100:] - 32][::way]
    np.savez("in.npz", wavelength=x, flux=Y)
    with pytest.warns(RuntimeWarning, match="--no-use-x"):
        ws.read("in.npz")


def test_two_rows_that_changed_places_get_none():
    np.savez("in.npz", wavelength=np.r_[X[:50], X[51], X[50], X[52:]], flux=Y)
    ws.read("in.npz")


@pytest.mark.parametrize("marks", [("# ", "# "), ("", ""), ("# ", "")])
def test_units_do_not_hide_the_names_above_them(marks):
    header = "{}wavelength flux error\n{}microns Jy Jy".format(*marks)
    np.savetxt("in.txt", np.c_[X, Y, ERROR], header=header, comments="")
    found = ws.read("in.txt")
    assert_allclose([found.y, found.weights], [Y, ERROR**-2])
    assert found.x_label == "wavelength (microns)"


@pytest.mark.parametrize(("stem", "shape"), [("ARRAY", (4, -1)), ("BANDID", (4, 1, -1))])
def test_declared_rows_are_separated_and_kept(fits, stem, shape):
    names = ["spectrum - weights variance", "background", "sigma - weights variance", "MASK"]
    cards = {f"{stem}{k}": name for k, name in enumerate(names, 1)}
    header = fits.Header(cards | {"CRVAL1": 4000.0, "CDELT1": 5.0, "CRPIX1": 1.0, "DISPAXIS": 1})
    fits.writeto("in.fits", np.reshape([Y, Y / 9, ERROR, MASK], shape), header)
    found = ws.read("in.fits")
    assert_allclose([found.y.ravel(), found.weights.ravel()], [Y, ERROR**-2])
    assert_array_equal(ws.read("in.fits", y_column="background").y.ravel(), Y / 9)
    ws.smooth_file("in.fits", "out.fits", lam=10.0)
    assert_array_equal(fits.getdata("out.fits", "MASK").ravel(), MASK)
    assert f"{stem}1" not in fits.getheader("out.fits")
    again = ws.read("out.fits")
    assert_allclose([again.x, again.weights.ravel()], [found.x, ERROR**-2])


def test_a_row_of_wavelengths_is_x_under_a_named_axis(fits):
    fits.writeto("in.fits", np.array([X, Y]), fits.Header({"CTYPE1": "WAVE"}))
    found = ws.read("in.fits")
    assert_array_equal([found.x, found.y], [X, Y])


@pytest.mark.parametrize(("row", "kind"), [(ERROR, "the errors"), (MASK, "a mask"), (X, "an x")])
def test_a_series_that_is_no_spectrum_gets_a_warning(row, kind):
    np.save("in.npy", [Y, row])
    with pytest.warns(RuntimeWarning, match=f"series 1 .* like {kind}"):
        ws.read("in.npy")


@pytest.mark.parametrize("name", ["in.npy", "in.fits"])
def test_the_series_of_a_matrix_are_picked_by_number(fits, name):
    (np.save if name == "in.npy" else fits.writeto)(name, np.c_[X, Y, ERROR].T)
    with pytest.warns(RuntimeWarning, match="series 2 .* --weights-column"):
        ws.read(name)
    found = ws.read(name, y_column=1, weights_column=2)
    assert_allclose([found.x, found.y, found.weights], [X, Y, ERROR**-2])


@pytest.mark.parametrize("starts", [(1e9, 1e9), (1e9, 2e9)])
def test_sdfits_has_its_axis_in_columns(fits, starts):
    rows = np.zeros(2, [("DATA", "f8", X.size), ("CRVAL1", "f8"), ("CDELT1", "f8")])
    rows["DATA"], rows["CRVAL1"], rows["CDELT1"] = Y, starts, -10
    fits.BinTableHDU(rows, fits.Header({"CRPIX1": 3.0, "CTYPE1": "FREQ"})).writeto("in.fits")
    expected = np.array(starts)[:, None] - 10 * (np.arange(X.size) - 2)
    assert_array_equal(np.broadcast_to(ws.read("in.fits").x, expected.shape), expected)
    ws.smooth_file("in.fits", "out.fits", lam=10.0)


@pytest.mark.parametrize("objects", [5, 500])
def test_a_catalogue_does_not_outrank_spectra(fits, objects):
    listed = fits.BinTableHDU(np.ones(objects, [("FLUX_G", "f4"), ("LAMBDA_REF", "f4")]))
    fits.HDUList([fits.PrimaryHDU(), listed, fits.ImageHDU(Y, name="B_FLUX")]).writeto("in.fits")
    assert_array_equal(ws.read("in.fits").y, Y)


def test_an_image_of_the_sky_gets_a_warning(fits):
    fits.writeto(
        "in.fits", np.ones((9, 9)), fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})
    )
    with pytest.warns(RuntimeWarning, match="image of the sky"):
        ws.read("in.fits")


def test_a_small_matrix_or_a_picture_does_not_outrank_a_spectrum():
    np.savez("in.npz", rotation=np.eye(3), counts=Y)
    assert_array_equal(ws.read("in.npz").y, Y)
    np.savez("in.npz", camera=np.ones((30, 40)), counts=Y, wavelength=X)
    with pytest.raises(ValueError, match="--key from counts"):
        ws.read("in.npz")


def test_runs_through_the_same_x_are_frames():
    np.savetxt("in.csv", np.c_[np.tile(X, 3), np.r_[Y, 2 * Y, 3 * Y]], delimiter=",")
    with pytest.warns(RuntimeWarning, match="3 times"):
        assert_allclose(ws.read("in.csv").y, [Y, 2 * Y, 3 * Y])
    ws.smooth_file("in.csv", "out.csv", lam=10.0)
    assert_allclose(np.genfromtxt("out.csv", delimiter=",")[-600:, 0], np.tile(X, 3))


def jcamp(records):
    Path("in.jdx").write_text(f"##TITLE=t\n{records}\n##END=\n")
    return ws.read("in.jdx")


def test_jcamps_count_may_be_off_where_x_bears_the_values_out():
    table = "##FIRSTX=1\n##LASTX=4\n##NPOINTS=5\n##XYDATA=(X++(Y..Y))\n1 5 6 7 8"
    assert_array_equal(jcamp(f"##DELTAX=1\n{table}").x, [1, 2, 3, 4])
    with pytest.raises(ValueError, match="4 of 5"):
        jcamp(f"##DELTAX=0.75\n{table}")
    page = "##PAGE=N=1\n##DATATABLE=(X++(R..R)), PROFILE\n1 5 6 7\n"
    lists = "##NTUPLES=a\n##SYMBOL=X,R\n##VAR_DIM=3,6\n##FIRST=1,5\n##LAST=3,7\n"
    assert jcamp(lists + 2 * page).y.shape == (2, 3)


def test_a_dense_even_table_of_peaks_is_a_curve_unless_of_whole_masses():
    def peaks(step):
        return "##PEAK TABLE=(XY..XY)\n" + "\n".join(f"{k * step} {k % 7}" for k in range(300))

    assert jcamp(peaks(0.25)).y.size == 300
    with pytest.raises(ValueError, match="table of peaks"):
        jcamp(peaks(1))


def test_an_omnic_map_is_read_whole_or_not_at_all():
    raw = b"Spectral Exte File".ljust(372, b"\0") + struct.pack("<I", 376 + 204)
    raw += struct.pack("<3I2f", X.size, 1, 17, X[-1], X[0])
    for k in (1, 2):
        raw += bytes(16) + (b"Spectrum %d of 2" % k).ljust(84) + (k * Y).astype("<f4").tobytes()
    Path("in.map").write_bytes(raw)
    found = ws.read("in.map")
    assert_array_equal(found.x, X)
    assert_array_equal(found.y, np.float32([Y, 2 * Y]))
    Path("in.map").write_bytes(raw[:-4])
    with pytest.raises(ValueError, match="truncated"):
        ws.read("in.map")
