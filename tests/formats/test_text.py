"""Every ordinary way of saving a table gives the same numbers; a doubt is named, never guessed."""

import contextlib
import csv
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import ws_gpu as ws
from ws_gpu._cli import main


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def from_text(content, name="table.txt", **options):
        path = tmp_path_factory.getbasetemp() / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ws.read(path, **options)

    return from_text


@st.composite
def saved_tables(draw):
    def pick(*options):
        return draw(st.sampled_from(options))

    rng, columns = np.random.default_rng(draw(st.integers(0, 999))), pick(1, 2, 4, 7)
    x = (400.25 + 1.5 * np.arange(pick(12, 40)))[:: pick(1, -1)]
    y = np.round(rng.normal(0, pick(1, 3000), (columns, x.size)), 2)
    y[rng.random(y.shape) < pick(0, 0.05)] = np.nan
    separator = pick(",", ", ", ";", "\t", " ", "   ", "|")
    decimal, quote = "." if "," in separator else pick(".", ","), pick("", "", '"')
    missing = pick("NaN", "NA", "#N/A", "***", "null", *([] if " " in separator else [""]))
    style = pick("{:.2f}", "{:.8E}", "{:+.4f}")

    def cell(value):
        return (
            quote
            + (missing if np.isnan(value) else style.format(value).replace(".", decimal))
            + quote
        )

    lines = [separator.join(map(cell, row)) for row in np.vstack([x, y]).T]
    lines.insert(5, pick("", "# lamp changed"))
    header = separator.join(["x_µm", *(f"s{k}" for k in range(columns))])
    above = pick([], ["Run 7 of 12", "Température: 21.5 °C", ""]) + pick(
        [], [header], [f"# {header}"]
    )
    text = pick("\n", "\r\n", "\r").join([*above, *lines, *pick([], [""], ["", "End of data", ""])])
    pack = pick(bytes, gzip.compress, lzma.compress)
    return pack(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))), x, y


@settings(max_examples=400)
@given(saved_tables())
def test_styles_read_back(read, table):
    content, x, y = table
    found = read(content)
    assert_array_equal(found.x, x)
    assert_array_equal(np.atleast_2d(found.y), y)


@pytest.mark.filterwarnings("ignore:.*write NaN for a missing value")
@settings(max_examples=300)
@given(st.text('0123456789.,;-e \t\n\n"#/:NaT', max_size=60))
def test_noise_gives_numbers_or_a_reasoned_error(read, text):
    problem = None
    try:
        assert read(text).y.size
    except ValueError as error:
        problem = error
    assert getattr(problem, "__cause__", None) is None


@pytest.mark.parametrize(
    ("text", "x", "y"),
    [
        ("1.5\n2\nNA\n4\n", None, [1.5, 2, np.nan, 4]),
        ("counts\n1,5\n0,25\n7,5\n", None, [1.5, 0.25, 7.5]),
        ("400,17\n401,5\n402,30\n", [400, 401, 402], [17, 5, 30]),
        ("400,410,420,430,440\n5,3,9,1,4\n", [400, 410, 420, 430, 440], [5, 3, 9, 1, 4]),
        ("x,400,410,420\ny,5,3,9\n", [400, 410, 420], [5, 3, 9]),
        ("1,,5\n2,,3\n3,,1\n", [1, 2, 3], [5, 3, 1]),
        ("3 1 4 1 5\n", None, [3, 1, 4, 1, 5]),
        ('x,y\n1,"1,234.5"\n2,−7\n3,1D2\n', [1, 2, 3], [1234.5, -7, 100]),
        ("x;y\n1;1.234,5\n2;2 000,5\n3;4\n", [1, 2, 3], [1234.5, 2000.5, 4]),
        (",nm,a\n0,400,5\n1,410,3\n2,420,9\n", [400, 410, 420], [5, 3, 9]),
        ("id,400,410,420\nA,5,3,9\nB,1,7,2\n", [400, 410, 420], [[5, 3, 9], [1, 7, 2]]),
        (",400,410,420\n0,5,3,9\n1,1,7,2\n", [400, 410, 420], [[5, 3, 9], [1, 7, 2]]),
        ("wavelength,0,1,2\n400,5,3,9\n410,1,7,2\n", [400, 410], [[5, 1], [3, 7], [9, 2]]),
        ("x\ta\tb\n1\t5\n2\t3\t4\n3\t9\t1\n", [1, 2, 3], [[5, 3, 9], [np.nan, 4, 1]]),
        ("x,y\n1,5\n2,3\n3,9\n4,1\nTotal,18\n", [1, 2, 3, 4], [5, 3, 9, 1]),
    ],
)
def test_usual_layouts_and_spellings_are_read(read, text, x, y):
    found = read(text)
    assert_array_equal(found.x, x)
    assert_array_equal(found.y, y)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%d %b %Y",
        "%Y%m%d",
        "%Y-%m-%d 00:00",
        '"%B %d, %Y"',
    ],
)
def test_dates_may_run_newest_first(read, form):
    days = np.datetime64("2024-03-20") - np.arange(0, 50, 5)
    found = read("when,y\n" + "".join(f"{day.item():{form}},{k}.5\n" for k, day in enumerate(days)))
    assert_array_equal(found.x, days)


@pytest.mark.parametrize(
    ("text", "message", "option", "y"),
    [
        ("d,y\n01/02/2024,1\n02/02/2024,5\n", "--date-order", {"date_order": "dmy"}, [1, 5]),
        ("7,5\n3,2\n9,1\n", "--decimal", {"decimal": ","}, [7.5, 3.2, 9.1]),
        ("1\t1,234\n2\t5,678\n", "--decimal", {"decimal": "."}, [1234, 5678]),
        ("1 5\n2 3\n3 4\n4 1\nagain\n1 2\n2 2\n3 1\n4 7\n", "--key", {"key": 1}, [2, 2, 1, 7]),
        ("5 1\n2 7\n9 3\n1 1\n", "--axis", {"axis": 0}, [[5, 2, 9, 1], [1, 7, 3, 1]]),
        (
            "s,t,y\na,1,5\na,2,6\na,3,2\nb,1,7\nb,2,8\nb,3,1\n",
            "--group-column s",
            {"group_column": "s"},
            [[5, 6, 2], [7, 8, 1]],
        ),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, text, message, option, y):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert_array_equal(read(text, **option).y, y)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5.5\n2,3.1\n3,1O.2\n4,7.7\n5,1.1\n", "line 3: '1O.2' is not a number"),
        ("x,y\nca. 1,5.5\n2,3.1\n3,1.2\n4,7.7\n", "line 2: 'ca. 1'"),
        ("1.5\n2.x\n3.1\n4.2\n5.5\n", "line 2"),
        ("1,5.5,1\n2,3.1,2\n3,1.2,7\n4,7", "truncated: line 4"),
        ("x,y\n1,5\n,3\n3,4\n4,1\n", "line 3 has no x"),
        ("a,1,2,3,4,5\nb,5,2,6,1,1\nc,3,1,4,1,5\nd,9,2,6.x,5,3\n", "line 4: '6.x'"),
        ("just words\n", "no table"),
    ],
)
def test_damage_is_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_columns_go_by_name_or_number(read):
    text = "a,b,c,w\n1,5,9,1\n2,6,3,0\n3,2,4,2\n"
    found = read(text, x_column="A", y_column=2, weights_column="w")
    assert_array_equal([found.x, found.y, found.weights], [[1, 2, 3], [9, 3, 4], [1, 0, 2]])
    with pytest.raises(ValueError, match="the columns are 0: 'a'"):
        read(text, y_column="z")


def test_a_second_header_row_is_units_only_if_it_looks_so(read):
    rows = "1,5\n2,6\n3,2\n"
    assert read(f"shift,signal\n1/cm,counts\n{rows}").y_label == "signal (counts)"
    assert read("x,a,a_err\nmol,V,V\n1,5,1\n2,6,1\n3,2,2\n").y_label == "a (V)"
    assert read(f"Operator,A\nshift,signal\n{rows}").y_label == "signal"


def test_labels_are_written_as_text(tmp_path):
    (tmp_path / "in.csv").write_text('x,=1+1,"@a,b"\n1,5,9\n2,6,3\n3,2,4\n4,1,1\n')
    assert main(["smooth", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")]) == 0
    with contextlib.ExitStack() as files:
        table, lams = (
            list(csv.reader(files.enter_context((tmp_path / f"out{end}").open())))
            for end in (".csv", ".lam.csv")
        )
    assert table[0] == ["x", "'=1+1", "'@a,b"]
    assert [row[0] for row in lams] == ["column", "'=1+1", "'@a,b"]


@pytest.mark.parametrize(
    ("name", "column", "count", "ends"),
    [
        ("oceanoptics_decimal_comma.txt", None, 2048, [178.23, 401.471, 884.34, 25.222]),
        ("avantes_semicolon_comma.ttt", 4, 1453, [299.87, 1.8921, 700.0, 12.41]),
        ("renishaw_paracetamol.txt", None, 4064, [3200.07, 299.229, 96.7865, 2056.5]),
        ("perkinelmer_flu1.txt", None, 181, [405.0, 27.15, 495.0, 45.256333]),
        ("horiba_labspec_map.txt", None, 398 * 616, [50.0, 0.0, 3500.0, 898.605]),
        ("rruff_soddyite.rruff", None, 2444, [107.9252, 831.4121, 1285.736, 66.16613]),
    ],
)
def test_real_instrument_exports_are_read(data, name, column, count, ends):
    found = ws.read(data / "text" / name, y_column=column)
    assert found.y.size == count
    assert [found.x[0], found.y.flat[0], found.x[-1], found.y.flat[-1]] == ends
