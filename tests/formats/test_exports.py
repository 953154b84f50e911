"""Instruments' text that is not a plain table, and numbers in a table that are not its data."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need

X = 10 + 0.1 * np.arange(203)
COUNTS = np.random.default_rng(0).poisson(300 + 9000 * np.exp(-(((X - 19) / 2) ** 2))).astype(float)
SIGMA = np.sqrt(COUNTS).round(1)
ROWS = np.random.default_rng(1).poisson(COUNTS[::7], (6, 29)).astype(float)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, name="in.txt", **options):
    Path(name).write_text(text)
    return ws.read(name, **options)


def spelt(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def wrapped(values, width, separator=" "):
    return spelt((values[k : k + width] for k in range(0, len(values), width)), separator)


@pytest.mark.parametrize(("width", "separator"), [(1, ""), (4, ", "), (7, "\t"), (10, "   ")])
@pytest.mark.parametrize(
    "header",
    ["powder\n 10.000 0.100 30.200\n", "10 30.2 0.1\n", "*START = 10\n*STOP = 30.2\n*STEP = 0.1\n"],
)
def test_values_take_their_x_from_a_start_step_and_end(header, width, separator):
    found = read(header + wrapped(COUNTS, width, separator))
    assert_array_equal(found.y, COUNTS)
    assert_allclose(found.x, X)


@pytest.mark.parametrize("width", [7, 10])
def test_wrapped_counts_may_be_followed_by_their_deviations(width):
    found = read("10 0.1 30.2\n" + wrapped(COUNTS, width) + wrapped(SIGMA, width) + "owner=a\n")
    assert_array_equal(found.y, COUNTS)
    assert_allclose(found.weights, SIGMA**-2)


@pytest.mark.parametrize("width", [3, 7, 10, 16])
def test_rows_that_join_up_are_one_curve(width):
    with pytest.warns(RuntimeWarning, match="rows join up"):
        assert_array_equal(read(wrapped(COUNTS, width)).y, COUNTS)


def test_an_axis_keeps_rows_apart():
    assert read(wrapped(COUNTS, 7), axis=0).y.shape == (7, 29)


def test_wrapped_scans_are_chosen_by_key():
    text = "".join(f"scan\n10 0.1 30.2\n{wrapped(y, 10)}" for y in (COUNTS, COUNTS[::-1]))
    with pytest.raises(ValueError, match="--key"):
        read(text)
    assert_array_equal(read(text, key=1).y, COUNTS[::-1])


def test_wrapped_curves_without_a_header_are_not_run_together():
    with pytest.raises(ValueError, match="may join up"):
        read(wrapped(COUNTS + 9e4, 7) + wrapped(SIGMA, 7))


def test_a_slip_among_wrapped_values_is_named():
    with pytest.raises(ValueError, match="line 28: '3O0'"):
        read(wrapped([*COUNTS[:191], "3O0", *COUNTS[192:]], 7))


@pytest.mark.parametrize("seed", range(20))
def test_replicates_in_columns_do_not_join_up(seed):
    y = np.random.default_rng(seed).poisson(COUNTS, (3 + seed, 203))
    assert_array_equal(read(spelt(y.T)).y, y)


@pytest.mark.parametrize("width", [1, 8])
@pytest.mark.parametrize(
    ("before", "after", "terms"),
    [
        ("$SPEC_ID:\n\n$DATA:\n0 202\n", "", (0, 1)),
        ("$DATA:\n0 202\n", "$ROI:\n0\n$ENER_FIT:\n0 0\n", (0, 1)),
        ("$DATA:\n0 202\n", "$ENER_FIT:\n-2 0.5\n$MCA_CAL:\n3\n-2 0.5 1E-3 keV\n", (-2, 0.5, 1e-3)),
        ("$DATA:\n5 207\n", "$ENER_FIT:\n1 2\n", (11, 2)),
        (
            "<<PMCA SPECTRUM>>\n<<CALIBRATION>>\nLABEL - keV\n10 6\n110 56\n<<DATA>>\n",
            "<<END>>\n",
            (1, 0.5),
        ),
        ("ELEMENTS: 1\nCHANNELS: 203\nCAL_OFFSET: -1\nCAL_SLOPE: 0.02\nDATA:\n", "", (-1, 0.02)),
    ],
)
def test_an_analysers_calibration_gives_x(before, after, terms, width):
    found = read(before + wrapped(COUNTS, width) + after)
    assert_array_equal(found.y, COUNTS)
    assert_allclose(found.x, np.polyval(terms[::-1], np.arange(203)), atol=1e-9)


def test_each_detector_has_its_own_calibration():
    found = read("ELEMENTS: 2\nCHANNELS: 29\nCAL_SLOPE: 2 3\nDATA:\n" + spelt(ROWS[:2].T))
    assert_array_equal([found.x, found.y], [np.outer([2, 3], range(29)), ROWS[:2]])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('<?xml version="1.0"?>\n<scan>\n<counts>{}</counts>\n</scan>\n', r"XML \(<scan>\)"),
        ('<?xml version="1.0"?>\n<scan>\n<counts>{}', "XML"),
        ("<!DOCTYPE html>\n<html><pre>{}</pre></html>", "HTML"),
        ("VAMAS Surface Chemical Analysis Standard Data Transfer Format\n{}", "VAMAS"),
        ('{{"counts": [\n{}]}}', "JSON"),
        ("version https://git-lfs.github.com/spec/v1\nsize 16956\n", "git lfs pull"),
    ],
)
def test_text_that_is_no_table_is_refused_by_name(text, name):
    with pytest.raises(ValueError, match=name):
        read(text.format(wrapped(COUNTS, 1)))


@pytest.mark.parametrize("title", ["[Data 1]", "<Data 1>", "<head>\n<lamp>on</lamp>\n</head>"])
def test_a_title_above_a_table_names_no_column(title):
    found = read(f"{title}\n" + spelt(zip(X, COUNTS, strict=True)))
    assert_array_equal([found.x, found.y], [X, COUNTS])
    assert (found.x_label, found.y_label) == ("", "")


@pytest.mark.parametrize(
    ("header", "sigma", "options"),
    [
        ("# 2theta intensity su\n", 2 * SIGMA, {}),
        ("2theta intensity su\n", 2 * SIGMA, {"weights_column": "su"}),
        ("2theta I I_s.u.\n", 2 * SIGMA, {}),
        ("2theta I e.s.d.\n", 2 * SIGMA, {}),
        ("", SIGMA, {}),
    ],
)
def test_a_standard_uncertainty_gives_weights(header, sigma, options):
    found = read(header + spelt(zip(X, COUNTS, sigma, strict=True)), **options)
    assert_array_equal(found.y, COUNTS)
    assert_allclose(found.weights, sigma**-2)


@pytest.mark.parametrize("header", ["", "K.E.\tCounts\t\tB.E.\tCPS\n"])
@pytest.mark.parametrize("other", [1486.6 - X, X + 3, 1e7 / 9 - 1e7 / X, 1239.84 / X])
def test_another_scale_of_x_is_not_smoothed(header, other):
    rows = zip(X.round(1), COUNTS, [""] * 203, other.round(3), 10 * COUNTS, strict=True)
    assert_array_equal(read(header + spelt(rows, "\t")).y, [COUNTS, 10 * COUNTS])


def test_an_electrons_energy_is_x_wherever_it_stands():
    found = read("CPS,B.E.,K.E.\n" + spelt(zip(COUNTS, 1486.6 - X, X, strict=True), ","))
    assert_array_equal([found.x, found.y], [1486.6 - X, COUNTS])


def labelled(rows, names):
    return spelt(([name, *row] for name, row in zip(names, rows, strict=True)), ",")


MAP = labelled([X[::7], *ROWS], ["X Axis", *"abcdef"])


@pytest.mark.parametrize(
    "footer",
    [
        "\n\n" + labelled([ROWS.std(axis=0)], ["Std. dev."]),
        labelled([ROWS.mean(axis=0).round(2), ROWS.std(axis=0)], ["Average", "SD"]),
        labelled([ROWS.sum(axis=0)], ["Total"]),
    ],
    ids=["apart", "mean", "sum"],
)
def test_a_summary_of_the_rows_is_no_spectrum(footer):
    with pytest.warns(RuntimeWarning, match="a summary of the rows"):
        assert_array_equal(read(MAP + footer).y, ROWS)
    assert "a summary of the rows" in str(ws.smooth_file("in.txt", "out.csv", lam=1))


def test_a_sample_that_is_only_called_max_is_a_spectrum():
    assert_array_equal(read(MAP.replace("\nf,", "\nMax,")).y, ROWS)


@pytest.mark.parametrize(
    ("line", "place"),
    [("15.05;402", 50), ("# 15.05,402", 50), ("15.05 402 bad", 50), ("end\n7,8", 203)],
)
def test_numbers_that_are_passed_over_are_named(line, place):
    lines = spelt(zip(X, COUNTS, strict=True), ",").splitlines()
    lines.insert(place, line)
    with pytest.warns(
        RuntimeWarning, match=rf"line\(s\) {place + line.count(chr(10)) + 1} are not"
    ):
        assert_array_equal(read("\n".join(lines) + "\n").y, COUNTS)
    assert "are not read as data" in str(ws.smooth_file("in.txt", "out.csv", lam=1))


@pytest.mark.parametrize("form", ["{:.3f}", "{:.4e}"])
def test_a_last_number_that_is_cut_short_is_refused(form):
    text = spelt(zip(X, map(form.format, COUNTS), strict=True), ",").rstrip()
    assert_array_equal(read(text).y, COUNTS)
    with pytest.raises(ValueError, match="truncated: line 203"):
        read(text[:-4])


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("count", [6, 9000])
def test_a_quoted_line_break_stays_in_its_cell(separator, count):
    pd, values = need("pandas"), np.resize(ROWS, (count, 29))
    names = ["b\nc", 'say "a"\n\n12, Main Street', *(f"s{k}" for k in range(count - 3)), "y\nz"]
    frame = pd.DataFrame(values, pd.Index(names, name="sample\nname"), X[::7].round(1))
    frame.to_csv("in.csv", sep=separator, lineterminator="\r\n")
    assert_array_equal(ws.read("in.csv").y, values)
    ws.smooth_file("in.csv", "out.csv", lam=1)
    ws.smooth_file("in.csv", "out.npz", lam=1)
    assert list(pd.read_csv("out.csv")["sample\nname"]) == names
    assert np.load("out.npz")["sample_name"].tolist() == names


def test_stray_quotes_join_no_rows():
    rows = spelt(zip(X, COUNTS, strict=True), ",")
    assert_array_equal(read(f'"a title\n{rows}the end"\n').y, COUNTS)


PATTERN = spelt(zip(X, COUNTS, SIGMA, strict=True))


@pytest.mark.parametrize(
    "head",
    [
        "# from a database\ndata_1\n_cell_length_a 5.43\nloop_\n_angle\n_counts\n_su\n",
        "#\\#CIF_1.1\n",
        "loop_\n  _pd_meas_2theta_scan\n  _pd_meas_counts_total\n  _pd_proc_ls_weight\n",
        "loop_\n_pd_meas.2theta_scan\n_pd_meas.counts_total\n_pd_proc.ls_weight\n",
    ],
)
def test_cif_is_refused_by_name_unless_its_columns_are_given(head):
    with pytest.raises(ValueError, match="this is CIF"):
        read(head + PATTERN)
    assert_array_equal(read(head + PATTERN, x_column=0, y_column=1).y, COUNTS)


def test_a_title_like_a_cif_block_is_no_cif():
    assert_array_equal(read("data_1\nx y sigma\n" + PATTERN).y, COUNTS)


@pytest.mark.parametrize("head", ["# www.neaspec.com\n# Scan:\t \tFourier Scan\n", ""])
def test_neaspec_is_refused_by_name_and_read_as_advised(head):
    rows = [
        (0, pixel, k, 900 + 4 * k, value, 0.5)
        for pixel, values in enumerate(ROWS)
        for k, value in enumerate(values)
    ]
    text = head + "Row\tColumn\tOmega\tWavenumber\tO2A\tO2P\n" + spelt(rows, "\t")
    for options in ({}, {"y_column": "O2A"}):
        with pytest.raises(ValueError, match="this is neaspec's text"):
            read(text, **options)
    found = read(text, x_column="Wavenumber", y_column="O2A", group_column="Column")
    assert_array_equal(found.y, ROWS)
    assert_array_equal(found.x, 900 + 4 * np.arange(29))


def test_so_is_its_older_layout_with_a_row_for_each_channel():
    rows = [(0, 0, run, "O2A", *values) for run, values in enumerate(ROWS)]
    text = "Row\tColumn\tRun\tChannel" + "\t" * 29 + "\n" + spelt(rows, "\t")
    with pytest.raises(ValueError, match="this is neaspec's text"):
        read(text)
    assert_array_equal(read(text, axis=1).y, ROWS)


HEADERS = {
    "none": [],
    "x": [range(400, 458, 2)],
    "units": [[f"{x} nm" for x in range(400, 458, 2)]],
    "serial": [[f"V{k}" for k in range(29)]],
}


def lone_row(header, end, cell, separator=","):
    cells = ROWS[0].tolist()
    cells[end] = cell
    return spelt([*HEADERS[header], cells], separator)


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize("end", [0, -1])
@pytest.mark.parametrize("cell", ["", "NaN", "n/a"])
@pytest.mark.parametrize("header", HEADERS)
def test_a_lone_row_may_lack_either_end(header, cell, end, separator):
    text, expected = lone_row(header, end, cell, separator), ROWS[0].copy()
    expected[end] = np.nan
    if (header, cell, end) == ("none", "", -1):  # many programs end each row in a separator
        with pytest.warns(RuntimeWarning, match="the empty cell that ends line 1 is not a point"):
            assert_array_equal(read(text).y, expected[:-1])
    else:
        assert_array_equal(read(text).y, expected)


@pytest.mark.parametrize("end", [0, -1])
@pytest.mark.parametrize("cell", ["1.2x", "ERR", "<0.1"])
@pytest.mark.parametrize("header", HEADERS)
def test_a_bad_end_of_a_lone_row_is_named(header, cell, end):
    if header in ("x", "units"):
        with pytest.raises(ValueError, match=f"line 2: '{cell}' is not a number"):
            read(lone_row(header, end, cell))
    else:
        with pytest.warns(RuntimeWarning, match=f"'{cell}' on line . is taken for a label"):
            assert_array_equal(read(lone_row(header, end, cell)).y, np.delete(ROWS[0], end))


def test_a_band_that_all_rows_lack_is_still_a_band():
    rows = ROWS.copy()
    rows[:, [0, 9, -1]] = np.nan
    assert_array_equal(read(spelt([*HEADERS["units"], *rows], ",")).y, rows)


def test_a_last_row_with_a_bad_first_value_is_not_dropped_unsaid():
    text = spelt([*HEADERS["x"], *ROWS, ["ERR", *ROWS[0, 1:]]], ",")
    with pytest.warns(RuntimeWarning, match=r"line\(s\) 8 are not read"):
        assert_array_equal(read(text).y, ROWS)
