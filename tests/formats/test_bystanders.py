"""Numbers beside the spectra, and files whose refusal or warning must lead somewhere."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import ws_gpu as ws

X = 400 + 2.0 * np.arange(60)
NOISE = np.random.default_rng(0).normal(0, 1, (12, X.size))
ROWS = (0.2 + np.exp(-(((X - 460) / 20) ** 2)) + 0.01 * NOISE).round(4)
Y, ONES, COUNT = ROWS[0], np.ones(X.size), np.arange(X.size)
WARM = (25 + 0.1 * NOISE[5]).round(1)


@pytest.fixture
def read(tmp_path):
    def written(content, warning=None, name="in.txt", **options):
        path = tmp_path / name
        if isinstance(content, dict):
            savemat(path := tmp_path / "in.mat", content)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        if warning is None:
            return ws.read(path, **options)
        with pytest.warns(RuntimeWarning, match=warning):
            return ws.read(path, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield written


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def columns(*values):
    return lines(np.column_stack(values))


def check(found, x, y):
    assert found.y.shape == np.shape(y)
    assert_allclose(found.y, y)
    assert found.x is None if x is None else np.allclose(found.x, x)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Temperature (°C)", WARM),
        ("Integration time (ms)", 100 + 50 * (COUNT % 3)),
        ("Scan index", COUNT + 500),
        ("Frame", ONES),
        ("tick", COUNT + 7),
    ],
)
def test_housekeeping_is_left_out(read, name, values):
    text = f"nm,{name},a,b\n" + columns(X, values, ROWS[:2].T)
    check(read(text, "not smoothed, as settings"), X, ROWS[:2])
    check(read(text, y_column=1), X, values)


def test_samples_may_be_named_like_housekeeping(read):
    check(read("nm,Scan,Temp,Temp 25,Scan 2\n" + columns(X, ROWS[:4].T)), X, ROWS[:4])
    check(read("time,temperature,a\n" + columns(X, WARM, Y), "taken for spectra"), X, [WARM, Y])


def test_a_blank_keeps_its_place(read):
    found = read("nm,a,blank\n" + columns(X, Y, 0 * Y), "constant, but read as series: blank")
    check(found, X, [Y, 0 * Y])


def test_settings_without_names(read):
    dwell = np.maximum(1, COUNT / 10 - 1)
    check(read(columns(X, ONES, Y), "not smoothed.*column 1"), X, Y)
    for setting in (dwell, ONES):
        check(read(columns(setting, X, Y), "not smoothed.*column 0"), X, Y)
    check(read(columns(X, dwell, Y), "like a setting.*column 1"), X, [dwell, Y])


def test_frames_of_a_camera(read):
    frames = (columns(ONES, k * ONES, 0 * ONES, COUNT, X, ROWS[k - 1]) for k in (1, 2, 3))
    text = "ROI,Frame,Row,Column,Wavelength,Intensity\n" + "".join(frames)
    with pytest.raises(ValueError, match="--group-column Frame"):
        read(text)
    check(read(text, "ROI, Row, Column", group_column="Frame"), X, ROWS[:3])


def test_settings_at_the_ends_of_rows(read):
    text = columns(np.full(12, 100), WARM[:12], ROWS)
    check(read(text, "0, 1 lie far off.*--y-column 0:61"), None, ROWS)
    assert read(text, y_column="0:61").y.shape == (12, 62)


@pytest.mark.parametrize("has_x", [False, True])
@pytest.mark.parametrize("label", [[], ["max"]])
def test_notes_beside_rows(read, has_x, label):
    rows = [X] * has_x + [*ROWS]
    notes = [["", *label, 1.5], ["", *label, 520]] + [["", *label, ""]] * len(rows)
    text = lines([*row, *note] for row, note in zip(rows, notes, strict=False))
    check(read(text, "taken for notes"), X if has_x else None, ROWS)


def test_a_masked_band_is_no_margin(read):
    masked = np.where(COUNT == 45, np.nan, ROWS)
    check(read(lines(masked).replace("nan", "")), None, masked)


def test_noise_may_hide_that_rows_join_up(read):
    noise = np.random.default_rng(1).normal(size=160)
    noisy = (2 * np.sin(np.arange(160) / 20) + noise).reshape(40, 4).round(3)
    check(read(lines(noisy), "may be one, wrapped 4"), None, noisy.T)
    check(read(lines(noisy), axis=0), None, noisy.T)
    check(read(columns(ROWS[:8].T)), None, ROWS[:8])


def test_decimal_commas_without_leading_zeros(read):
    x, y = 400 + COUNT / 2, (300 * Y).round(1)
    with pytest.raises(ValueError, match="pass --decimal ,"):
        read(text := columns(x, y).replace(".", ","))
    check(read(text, decimal=","), x, y)
    read(text := lines(zip(X.astype(int), y, strict=True)).replace(".", ","), "pass --decimal ,")
    check(read(text, decimal=","), X, y)


def test_emission_runs_down_a_table_with_a_title_in_its_corner(read):
    emission, excitation = X + 0.719, 450 - 5 * np.arange(12)
    top = [["Sample - Blank", *excitation], ["nm", *[""] * 12], ["Normalized by 7.5", *[""] * 12]]
    text = lines([*top, *np.column_stack([emission, ROWS.T])], "\t")
    check(read(text, "read down the columns.*--axis 1"), emission, ROWS)
    check(read(text, axis=1), excitation, ROWS.T)


@pytest.mark.parametrize("name", ["xaxis", "x_axis", "XData"])
def test_matlab_x_by_name(read, name):
    check(read({"spectra": ROWS, name: X}), X, ROWS)
    check(read({"ydata": Y, name: X}), X, Y)
    assert read({"spectra": ROWS.T, name: X}).axis == 0


def test_an_array_that_is_spaced_like_x_is_named(read):
    check(read({"spectra": ROWS, "v": X}, "if v is x, pass --x-column"), None, ROWS)


@pytest.mark.parametrize(("header", "shift"), [("nm,A\n", 0), ("", 0), ("", 0.5)])
def test_a_scan_up_and_back(read, header, shift):
    x = np.append(X, X[::-1] - shift)
    text = header + columns(x, ROWS[:2].ravel())
    with pytest.raises(ValueError, match=r"turns back after line 6\d; pass --x-column 0"):
        read(text)
    check(read(text, x_column=0), x, ROWS[:2].ravel())


def test_sweeps_whose_x_differ_a_little(read):
    x = np.append(X, X + 0.01)
    check(read(columns(x, ROWS[:2].ravel()), "starts again on line 61"), x, ROWS[:2].ravel())


def test_nuls_after_the_data(read):
    text = columns(X, Y)
    check(read(text + "\0" * 40 + "\r\n"), X, Y)
    check(read(text + "\0" * 900 + "\n", "900 NUL bytes"), X, Y)
    with pytest.raises(ValueError, match="line 61 holds NUL bytes"):
        read(text + "\0" * 900 + text)


@pytest.mark.parametrize("name", ["in.spc", "in.jws"])
def test_ole_containers_are_refused_by_name(read, name):
    with pytest.raises(ValueError, match=r"OLE container.*export it as text"):
        read(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600), name=name)


def test_pcddb(read):
    text = "PCDDB DATA FILE\nProtein Name    none\nDATA (1. Wavelength. 2. Final. 3. HT.)\n"
    text += lines(np.column_stack([X, ROWS[:2].T]), "   ")
    text += "CALIBRATION (1. Wavelength. 2. Calibration Spectrum.)\n"
    text += lines(np.column_stack([X + 50, ROWS[2]]), "   ")
    check(read(text + "PCDDB-END\n", y_column="Final"), X, Y)
    check(read(text + "PCDDB-END\n", key="CALIBRATION"), X + 50, ROWS[2])
    with pytest.raises(ValueError, match="truncated"):
        read(text)


def test_a_count_above_a_lone_column(read):
    text = "TITLE\n" + columns([50, 3359.27, Y.size, *Y])
    check(read(text, "3 number.* are taken for a header"), None, Y)
    assert read(text, y_column=0).y.size == Y.size + 3


@pytest.mark.parametrize("cell", ["", "NaN", "about 400"])
def test_a_point_whose_x_is_missing_is_named(read, cell):
    text = lines([["sample", cell, *X[1:]], *([f"s{k}", *row] for k, row in enumerate(ROWS))])
    check(read(text, "column 1 .* carry the spectra on"), X[1:], ROWS[:, 1:])
