"""Series of different kinds side by side."""

import warnings

import numpy as np
import pytest
from astropy.table import Table

import ws_gpu as ws
from ws_gpu.formats import Options, opened

X = np.linspace(400, 700, 101)
NOISE = np.random.default_rng(0).normal(0, 1, (12, X.size))
PEAK = np.exp(-(((X - 520) / 20) ** 2))
Y = 100 + 90 * PEAK + 2 * NOISE[0]


def table(folder, header, *series):
    path = folder / "in.csv"
    np.savetxt(path, np.column_stack([X, *series]), "%.12g", ",", header=header, comments="")
    return path


def notes(path):
    with opened(path, Options()) as source:
        return "\n".join(source.notes)


@pytest.mark.parametrize(
    ("header", "other", "sign"),
    [
        ("nm,mu,I0", 1e5 + 300 * NOISE[1], "I0 is of another order"),
        ("nm,mu,Tcryo", 12 + 0.02 * NOISE[1], "Tcryo is nearly constant"),
        ("nm,mu,unix", 1.7e9 + np.cumsum(2 + 0.3 * NOISE[1]), "unix is nearly constant"),
        ("", 100 + 20 * np.sin(X / 90), "column 2 lacks the noise"),
        ("nm,CD (mdeg),HT (V)", Y + NOISE[1], "units differ"),
    ],
)
def test_another_kind_gets_a_warning(tmp_path, header, other, sign):
    path = table(tmp_path, header, Y, other)
    with pytest.warns(RuntimeWarning, match=f"taken for spectra: .*{sign}.*--y-column"):
        assert ws.read(path).y.shape == (2, X.size)
    with warnings.catch_warnings(action="error"):
        ws.read(path, y_column=[1, 2])


@pytest.mark.parametrize("level", [0, 100])
def test_a_blank_beside_a_sample_is_only_named(tmp_path, level):
    path = table(
        tmp_path, "nm,water (old),dye (new)", level + NOISE[1], level + 1e3 * PEAK + NOISE[2]
    )
    with warnings.catch_warnings(action="error"):
        ws.read(path)
    assert "taken for spectra: water (old), dye (new); --y-column" in notes(path)


def test_a_family_is_listed_without_a_warning(tmp_path):
    assert "spectra: A1, B2; --y-column" in notes(table(tmp_path, "nm,A1,B2", Y, Y + NOISE[1]))


def test_a_fits_table_names_its_other_spectra(tmp_path):
    Table({"WAVE": X, "FLUX_SKY": Y, "FLUX_OBJ": Y}).write(path := tmp_path / "in.fits")
    assert "column FLUX_SKY; --y-column picks FLUX_OBJ" in notes(path)


def test_an_array_with_an_x_that_starts_again(tmp_path):
    np.save(path := tmp_path / "in.npy", [np.tile(X, 2), np.tile(Y, 2)])
    with pytest.warns(RuntimeWarning, match="series 0 lacks the noise"):
        ws.read(path)


def test_a_monitor_beside_a_large_family(tmp_path):
    header = "nm,I0," + ",".join(f"mca{k}" for k in range(12))
    with pytest.warns(RuntimeWarning, match="spectra: I0, mca0 and 11 more; but I0"):
        ws.read(table(tmp_path, header, 1e5 + 300 * NOISE[1], *(Y + NOISE)))


def test_a_stack_of_x_y_pairs(tmp_path):
    np.save(path := tmp_path / "in.npy", [[X, Y + noise] for noise in NOISE])
    with pytest.warns(RuntimeWarning, match="first series along axis 1 would pass for an x"):
        ws.read(path)


def test_samples_with_a_wide_range_of_noise(tmp_path):
    np.save(path := tmp_path / "in.npy", 900 * PEAK + np.c_[[0.5, 2, 3, 5, 30]] * NOISE[:5])
    with warnings.catch_warnings(action="error"):
        ws.read(path)
