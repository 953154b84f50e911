"""Headers and names that could mislead the reader."""

import h5py
import numpy as np
import pytest
import xarray as xr

import ws_gpu as ws
from ws_gpu.formats import Options, opened
from ws_gpu.formats.names import numbered

X = np.linspace(400, 500, 51)
NOISE = np.random.default_rng(0).normal(0, 2, (8, X.size))
Y = 100 + 500 * np.exp(-(((X - 450) / 12) ** 2)) + NOISE


def lines(rows, separator="\t"):
    return "".join(separator.join(f"{value:.6g}" for value in row) + "\n" for row in rows)


def saved(folder, text, name="in.txt"):
    (folder / name).write_text(text)
    return folder / name


def notes(path):
    with opened(path, Options()) as source:
        return "\n".join(source.notes)


@pytest.mark.parametrize(
    ("header", "separator", "listed"),
    [
        ("Wave;Sample;Dark;Scope\n[nm];[counts];[counts]\n\n", ";", "Sample (counts), Dark"),
        ("nm,counts,counts\n", ",", "counts, counts #2"),
        ("nm,s1,s2\n", ",", "s1, s2"),
        (" 3 (F12.5, 2E16.6)\n", " ", "column 1, column 2"),
    ],
)
def test_a_few_columns_are_always_listed(tmp_path, header, separator, listed):
    path = saved(tmp_path, header + lines(np.c_[X, Y[:2].T], separator))
    assert f"taken for spectra: {listed}" in notes(path)


def test_names_and_units_in_comments(tmp_path):
    rows = np.c_[0 * X, 0 * X + 40, X, 170 + NOISE[0] / 9, Y[1]]
    path = saved(tmp_path, "#ROI\tAOI\tLambda\tDelta\tPsi\n#-\tdeg\tnm\tdeg\tdeg\n" + lines(rows))
    assert "Delta (deg), Psi (deg)" in notes(path)


def test_a_wide_table_is_not_dropped_unsaid(tmp_path):
    wide, data = np.c_[[300, 310, 320], Y[:3]], "\nnm\tA\n" + lines(np.c_[X, Y[0]])
    with pytest.warns(RuntimeWarning, match="1, 2, 3 are not read"):
        ws.read(saved(tmp_path, lines(wide) + "\nResults\n" + data))
    with pytest.raises(ValueError, match="--key"):
        ws.read(saved(tmp_path, "Note\n" * 9 + lines(wide) + "\nResults\n" + data))


def test_tiff_keeps_the_name_of_x(tmp_path):
    path = saved(tmp_path, "Raman shift (1/cm)\tI\n" + lines(np.c_[X, Y[0]]))
    ws.smooth_file(path, tmp_path / "out.tif", lam=1.0)
    assert ws.read(tmp_path / "out.tif").x_label == "Raman shift (1/cm)"


def test_concentrations_under_the_names(tmp_path):
    path = saved(tmp_path, "Wavelength\tA\tB\tC\n0\t10\t20\t30\n" + lines(np.c_[X, Y[:3].T]))
    with pytest.warns(RuntimeWarning, match="line 2 is taken for a header"):
        np.testing.assert_array_equal(ws.read(path).x, X)
    assert ws.read(path, x_column=0).x[0] == 0


@pytest.mark.parametrize(("unit", "seconds"), [("mm:ss", 1), ("hh:mm", 60)])
def test_minutes_and_seconds(tmp_path, unit, seconds):
    rows = "".join(f"00:{k:02},{value:.2f}\n" for k, value in enumerate(Y[0]))
    x = ws.read(saved(tmp_path, f"Time ({unit}),I\n{rows}")).x
    assert (np.diff(x) == np.timedelta64(seconds, "s")).all()


@pytest.mark.parametrize("x", [X + 0.5, 400 + np.arange(X.size) / 2])
def test_fractions_after_an_underscore(tmp_path, x):
    header = ",".join(f"x{value:g}".replace(".", "_") for value in x)
    np.testing.assert_array_equal(ws.read(saved(tmp_path, f"{header}\n{lines(Y, ',')}")).x, x)


def test_replicates_are_no_fractions():
    run = numbered([f"s{sample}_{k}" for sample in (1, 2) for k in range(1, 10)])
    assert run is None or not run.is_physical


def test_a_named_axis_is_checked(tmp_path):
    axes = {"excitation_wavelength": 250.0 + np.arange(8), "emission": X}
    xr.DataArray(Y, axes, list(axes), "I").to_netcdf(tmp_path / "in.nc")
    with pytest.warns(RuntimeWarning, match="curves along emission.*--axis 1"):
        ws.read(tmp_path / "in.nc")


def test_overflow_is_missing(tmp_path):
    path = saved(tmp_path, "nm\tA1\n" + lines(np.c_[X, Y[0]]) + "502\tOVRFLW\n")
    with pytest.warns(RuntimeWarning, match="1 cell.* OVRFLW"):
        assert np.isnan(ws.read(path).y[-1])


def test_nxcansas(tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        group = file.create_group("entry/data")
        group.update(I=Y[0], Q=X, Idev=0 * X + 2)
        group.attrs.update(signal="I", I_axes="Q")
        group["I"].attrs["uncertainties"] = "Idev"
    found = ws.read(tmp_path / "in.h5")
    np.testing.assert_array_equal(found.x, X)
    np.testing.assert_array_equal(found.weights, 0.25)


def test_text_named_mat(tmp_path):
    path = saved(tmp_path, "nm\tn\n" + lines(np.c_[X, Y[0]]), "in.mat")
    np.testing.assert_array_equal(ws.read(path).x, X)
