"""Ordinary text whose plainest reading is wrong, and its neighbours whose plainest is right."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need

X = 400 + 2.0 * np.arange(120)
CURVE = 0.1 + np.exp(-(((X - 520) / 30) ** 2))
ROWS = (CURVE + np.random.default_rng(0).normal(0, 0.01, (12, X.size))).round(4)
Y = ROWS[0]


@pytest.fixture
def read(tmp_path):
    def written(text, **options):
        (tmp_path / "in.txt").write_bytes(text.encode())
        return ws.read(tmp_path / "in.txt", **options)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield written


def columns(*values, separator=","):
    return "".join(
        separator.join(f"{v:.10g}" for v in row) + "\n" for row in np.column_stack(values)
    )


def check(found, x, y):
    assert_allclose(found.y, y)
    assert found.x is None if x is None else np.allclose(found.x, x)


@pytest.mark.parametrize("axis", [None, 1])
def test_sample_numbers_label_rows(read, axis):
    check(read(columns(np.arange(1, 13), ROWS), axis=axis), None, ROWS)


def test_other_ordered_labels_need_the_axis(read):
    text = columns(101 + 3 * np.arange(12), ROWS)
    with pytest.raises(ValueError, match="--axis 1 for rows"):
        read(text)
    check(read(text, axis=1), None, ROWS)


def test_unordered_numbers_and_classes_label_rows(read):
    check(read(columns(np.arange(12) * 7 % 12, ROWS, np.arange(12) % 2)), None, ROWS)


def test_a_count_beside_many_curves_stays_x(read):
    many = np.random.default_rng(1).normal(CURVE, 0.01, (150, X.size))
    check(read(columns(np.arange(120), many.T)), np.arange(120), many)


@pytest.mark.parametrize("unit", ["nm", " nm", " cm-1"])
def test_rows_labelled_with_a_unit_are_the_spectrum(read, unit):
    body = "".join(f"{x:g}{unit}\t{y}\n" for x, y in zip(X, Y, strict=True))
    check(read(body), X, Y)
    with pytest.warns(RuntimeWarning, match="left out 4 row"):
        found = read(f"Time\tnoon\nPPFD\t129.8\nLUX\t7366.7\n{body}R1\t98.6\nR2\t99.1\n")
    check(found, X, Y)
    assert found.x_label == f"x ({unit.strip()})"


@pytest.mark.parametrize(
    "line", ["NPOINTS\t120", "Number of Pixels in Processed Spectrum: 120", "# NumPoints = 120"]
)
def test_a_table_short_of_its_count_is_refused(read, line):
    top = f"title\n{line}\nXYDATA\n"
    check(read(top + columns(X, Y, separator="\t")), X, Y)
    with pytest.raises(ValueError, match="line 2 promises 120 points, and it has 119"):
        read(top + columns(X[:-1], Y[:-1], separator="\t"))


@pytest.mark.parametrize(("line", "end"), [("Pixels: 2048", ""), ("NPOINTS 2048", "End\n")])
def test_a_count_that_may_be_the_detectors_only_warns(read, line, end):
    with pytest.warns(RuntimeWarning, match="may be cut short"):
        check(read(f"{line}\n{columns(X, Y)}{end}"), X, Y)


def test_other_counts_are_no_promise(read):
    check(read("Nr of pixels used for smoothing: 500\n" + columns(X, Y)), X, Y)


@pytest.mark.parametrize("x", [X, X[::-1] / 1000, np.arange(120)])
def test_a_first_line_may_number_the_columns(read, x):
    check(read("0,1\n" + columns(x, Y)), x, Y)


def test_a_first_line_may_give_the_size(read):
    check(read("120 2\n" + columns(X, Y, separator=" ")), X, Y)


def test_a_header_may_have_a_zero_in_its_corner(read):
    check(read("0,10,20,30,40\n" + columns(X, ROWS[:4].T)), X, ROWS[:4])


def test_another_first_line_far_off_x_warns(read):
    with pytest.warns(RuntimeWarning, match="line 1 is read as data"):
        assert read("7,0.3\n" + columns(X, Y)).y.size == 121


def test_a_curve_may_start_at_zero_and_one(read):
    lags = np.arange(120)
    check(read(columns(lags, 0.9**lags)), lags, 0.9**lags)


@pytest.mark.parametrize("axis", [None, 1])
@pytest.mark.parametrize(
    "places", [[5 * np.arange(12)], [np.arange(12) // 4, np.arange(12) % 4]], ids=["line", "map"]
)
def test_x_in_the_first_row_may_follow_a_corner(read, places, axis):
    top = columns(np.append([0] * len(places), X)[None])
    check(read(top + columns(*places, ROWS), axis=axis), X, ROWS)


def test_x_in_the_first_row_keeps_its_first_point_above_rising_spectra(read):
    rising = ROWS + 0.2 * np.arange(12)[:, None]
    check(read(columns(np.vstack([X, rising])), axis=1), X, rising)


def with_commas(form):
    return "".join(form.format(x, y).replace(".", ",") for x, y in zip(X, Y, strict=True))


def test_a_header_shows_which_commas_are_decimal(read):
    check(read("nm,Abs\n" + with_commas("{:.0f},{:.4f}\n")), X, Y)
    check(read("nm,Abs\n" + with_commas("{:.2f},{:.4f}\n")), X, Y)


def test_without_a_header_decimal_commas_need_the_option(read):
    text = with_commas("{:.1f},{:.4f}\n")
    with pytest.raises(ValueError, match="pass --decimal ,"):
        read(text)
    check(read(text, decimal=","), X, Y)
    with pytest.warns(RuntimeWarning, match="read as series|taken for spectra") as caught:
        assert read(text, decimal=".").y.shape == (3, 120)
    assert "constant, but read as series: column 1;" in str(caught[0].message)


def test_whole_numbers_stay_apart(read):
    counts = (1000 * ROWS[:3]).round()
    check(read(columns(X, counts.T)), X, counts)
    with pytest.warns(RuntimeWarning, match="--decimal"):
        check(read("nm,Abs\n" + columns(X, counts.T)), X, counts)


def test_wavelengths_after_pixel_numbers_are_x(read):
    pixels = np.arange(120)
    x = (400 + 0.27 * pixels - 1e-4 * pixels**2).round(2)
    check(read(columns(pixels, x, Y)), x, Y)
    check(read(columns(pixels, ROWS[:2].T)), pixels, ROWS[:2])
    with pytest.warns(RuntimeWarning, match="--x-column 1"):
        read(columns(pixels + 50, x, Y))


def test_nuls_may_pad_a_header_but_not_the_data(read):
    padding, body = "\0" * 50, columns(X, Y)
    check(read(f"name: a1{padding}\r\n{padding}\r\n{body}"), X, Y)
    with pytest.raises(ValueError, match="not text"):
        read(f"name: a1\n{body}{padding}\n{body}")


@pytest.mark.parametrize("form", ["{:g},{}%\n", "{:g}\t{} %\n", '{:g};"{}%"\n'])
def test_values_may_have_a_per_cent_sign(read, form):
    check(read("".join(form.format(x, y) for x, y in zip(X, Y, strict=True))), X, Y)


def test_per_cents_beside_other_values_are_named(read):
    text = "nm,A,err\n" + columns(X, Y).replace("\n", ",3%\n")
    assert read(text).weights is None
    assert_array_equal(read(text).y, Y)
    with pytest.raises(ValueError, match="per cent sign"):
        read(text, y_column="err")


def table(**named):
    rows = [named, *zip(*named.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


CLOCK = [f"14:{k // 60:02}:{k % 60:02}" for k in range(X.size)]


@pytest.mark.parametrize("order", ["Lambda I Time", "Time Lambda I", "I Time Lambda"])
@pytest.mark.parametrize(
    "times", [CLOCK, [f"2024-03-01 {t}" for t in CLOCK], (X - 400) / 4, np.arange(X.size) // 3]
)
def test_a_scanned_wavelength_outranks_a_clock(read, order, times):
    named = {"Lambda": X, "I": Y, "Time": times}
    check(read(table(**{name: named[name] for name in order.split()})), X, Y)


def test_a_logged_quantity_does_not_outrank_a_clock(read):
    assert read(table(Time=CLOCK, Energy=Y.cumsum(), Power=Y)).x.dtype.kind == "M"
    assert read(table(Time=CLOCK, Wavelength=X)).x.dtype.kind == "M"
    with pytest.warns(RuntimeWarning, match="--x-column 1"):
        read(table(Time=CLOCK, Wavelength=np.tile(X[:40], 3), I=Y))


OTHER = (0.1 + np.exp(-(((X - 600) / 10) ** 2)) + ROWS[5] - CURVE).round(4)


@pytest.mark.parametrize("name", ["Std", "SD", "Var", "Blank std"])
def test_a_sample_named_like_an_uncertainty(read, name):
    text = table(nm=X, Blank=Y, **{name: ROWS[1]}, Sample=ROWS[2])
    with pytest.warns(RuntimeWarning, match="--weights-column 2"):
        found = read(text)
    check(found, X, ROWS[:3])
    assert found.weights is None
    assert read(text, weights_column=2).weights is not None
    check(read(text, y_column=[1, 2, 3]), X, ROWS[:3])


@pytest.mark.parametrize("name", ["ID", "Mask", "Quality"])
def test_a_sample_named_like_a_label(read, name):
    check(read(table(nm=X, A=Y, **{name: ROWS[1]})), X, ROWS[:2])


@pytest.mark.parametrize("name", ["Std", "Mask"])
def test_a_doubtful_name_is_warned_of(read, name):
    with pytest.warns(RuntimeWarning, match=f"'{name}' is taken for .* --y-column"):
        check(read(table(nm=X, A=Y, **{name: OTHER})), X, Y)


def test_true_labels_and_uncertainties_need_no_warning(read):
    found = read(table(nm=X, id=X + 7000, A=Y, mask=(Y > 0.5) * 1, std=Y / 20))
    check(found, X, Y)
    assert_allclose(found.weights, (Y / 20) ** -2)
    counts = (1000 * Y).round()
    assert_allclose(read(table(nm=X, counts=counts, var=counts)).weights, 1 / counts)


def test_a_second_block_of_columns_is_named_and_can_be_read(read):
    named = {f"abs_{x:g}": ROWS[:3, k] for k, x in enumerate(X)}
    named |= {f"fl_{x:g}": ROWS[3:6, k] for k, x in enumerate(X[:60])}
    text = table(id=["a", "b", "c"], **named)
    with pytest.warns(RuntimeWarning, match="'fl_400' to 'fl_518' .* --y-column 121:180"):
        check(read(text), X, ROWS[:3])
    check(read(text, y_column="121:180"), X[:60], ROWS[3:6, :60])
    check(read(text, y_column="1:120"), X, ROWS[:3])


def named_rows(**named):
    return "".join(f"{name}," + columns(values[None]) for name, values in named.items())


def test_a_row_of_wavelengths_is_x(read):
    pixels = np.arange(X.size)
    check(read(named_rows(Pixel=pixels, Wavelength=X, a=Y, b=ROWS[1])), X, ROWS[:2])
    check(read(named_rows(a=Y, b=ROWS[1], Wavelength=X)), X, ROWS[:2])
    check(read(named_rows(Pixel=pixels + 200, Wavelength=X, a=Y, b=ROWS[1])), X, ROWS[:2])
    years = 1900 + pixels
    with pytest.warns(RuntimeWarning, match="looks like an x"):
        check(read(named_rows(name=years, Energy=X, a=Y)), years, [X, Y])
    check(read(columns(np.vstack([pixels, X, ROWS]))), X, ROWS)
    with pytest.warns(RuntimeWarning, match="other scales: Wavenumber"):
        found = read(named_rows(Pixel=pixels, Wavelength=X, Wavenumber=1e7 / X, a=Y, b=ROWS[1]))
    check(found, X, ROWS[:2])


@pytest.mark.parametrize("seam", [510, 518])
def test_a_bare_row_of_x_may_step_back(read, seam):
    x = np.r_[X[:60], seam + 8 * np.arange(60)]
    with pytest.warns(RuntimeWarning, match="--no-use-x") if seam < X[59] else nullcontext():
        check(read(columns(np.vstack([x, ROWS]))), x, ROWS)


def test_straight_lines_are_scales(read):
    points, ppm = np.arange(1, X.size + 1), ((700 - X) / 23).round(4)
    text = columns(points, Y, (700 - X) * 16, ppm)
    with pytest.warns(RuntimeWarning, match="2, 3 are straight lines.*--x-column"):
        check(read(text), points, Y)
    check(read(text, x_column=3, y_column=1), ppm, Y)
    check(read(columns(X, 3 * X)), X, 3 * X)


def test_a_few_numbers_beyond_an_empty_column_are_notes(read):
    blank = [""] * X.size
    text = table(nm=X, A=Y, **{"": blank}, conc=[0, 5, 10, *blank[3:]], SD=[1, 2, 1, *blank[3:]])
    with pytest.warns(RuntimeWarning, match="conc, SD are taken for notes"):
        found = read(text)
    check(found, X, Y)
    assert found.weights is None
    assert np.isfinite(read(text, y_column="conc").y).sum() == 3
    check(read(table(nm=X, A=Y, **{"": blank}, B=ROWS[1])), X, ROWS[:2])


def test_formulas_without_results_are_warned_of(tmp_path):
    need("python_calamine")
    book = need("openpyxl").Workbook()
    plain, derived = book.active, book.create_sheet("derived")
    for row, (x, y) in enumerate([("nm", "A"), *zip(X, Y, strict=True)], 1):
        plain.append([x, y])
        derived.append([x, y, f"=2*B{row}" if row > 1 else "twice"])
    book.save(tmp_path / "in.xlsx")
    with pytest.warns(RuntimeWarning, match="formulas in C2, C3, C4 and 117 more"):
        ws.read(tmp_path / "in.xlsx", key="derived")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check(ws.read(tmp_path / "in.xlsx", key=0), X, Y)


@pytest.mark.parametrize("names", [("Int_avg", "Int_sd"), ("Mean abs", "SD abs")])
def test_a_deviation_belongs_to_its_average(read, names):
    found = read(table(nm=X, **dict(zip(names, (Y, ROWS[1] / 10), strict=True))))
    check(found, X, Y)
    assert_allclose(found.weights, (ROWS[1] / 10) ** -2)
