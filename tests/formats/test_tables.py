"""The layouts of real tables: what is smoothed, and what comes back untouched."""

import io
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from conftest import need

RNG = np.random.default_rng(0)
X = 1000.0 + 2 * np.arange(30)
Y = (np.exp(-(((X - 1030) / 12) ** 2)) + RNG.normal(0, 0.02, (12, 30))).round(4)
TARGET = RNG.uniform(80, 90, 12).round(2)
IDS = ["007", "5853498713190525697", "17b", "#3", "c # 2", "NA", *"abcdef"]


@pytest.fixture(autouse=True)
def pd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(globals(), "RNG", np.random.default_rng(1))  # whatever ran before
    return need("pandas")


def read(text, name="in.txt", **options):
    Path(name).write_text(text)
    return ws.read(name, **options)


def spelt(*rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def dense(rows, x=None):
    return np.array([reference.smooth(row, 5, x=x) for row in np.atleast_2d(rows)])


@pytest.mark.parametrize(
    "form", ["{:g}", "X{:g}", "NIR.{:g} nm", "nm_{:.1f}", "Band {n} ({:g} nm)"]
)
@pytest.mark.parametrize("side", ["left", "right", "both", "sorted target"])
def test_labels_and_targets_pass_through_untouched(pd, form, side):
    names = [form.format(value, n=n) for n, value in enumerate(X, 1)]
    frame = pd.DataFrame(Y, columns=names)
    frame.insert(
        30 * (side in ("right", "both")), "octane", np.sort(TARGET) if "sort" in side else TARGET
    )
    if side != "sorted target":
        frame.insert(31 * (side == "right"), "sample", IDS)
    frame.to_csv("in.csv", index=False)
    assert_array_equal(ws.read("in.csv").x, X)
    ws.smooth_file("in.csv", "out.csv", lam=5)
    before, after = (
        pd.read_csv(name, dtype=str, na_filter=False) for name in ("in.csv", "out.csv")
    )
    assert list(after) == list(before)
    pd.testing.assert_frame_equal(after.drop(columns=names), before.drop(columns=names))
    assert_allclose(after[names].astype(float), dense(Y), atol=1e-12)
    assert list(pd.read_csv("out.lam.csv", dtype=str)["octane"]) == list(before["octane"])


@pytest.mark.parametrize("prefix", ["", "V", "pixel_"])
@pytest.mark.parametrize("transposed", [False, True])
def test_serial_numbers_on_both_sides_leave_it_to_the_values(pd, prefix, transposed):
    pd.DataFrame(Y.T if transposed else Y).add_prefix(prefix).to_csv("in.csv")
    assert_array_equal(ws.read("in.csv").y, Y)


@pytest.mark.parametrize("top", ["", "Report\n\n", "sep=;\n"])
@pytest.mark.parametrize("types", [False, True])
def test_a_row_table_may_be_saved_in_a_european_way(top, types):
    header = [[*(f"{x:,.0f}".replace(",", ".") for x in X), "fat"]] + [["c"] * 31] * types
    rows = spelt(*np.c_[Y, TARGET], separator=";").replace(".", ",")
    found = read(top + spelt(*header, separator=";") + rows)
    assert_array_equal(np.vstack([found.x, found.y]), np.vstack([X, Y]))


def test_a_mistyped_first_row_is_no_header():
    with pytest.raises(ValueError, match=r"line 2: 'ca\. 88'"):
        read(spelt(["fat", *(f"wl{k}" for k in range(30))], ["ca. 88", *Y[0]], *np.c_[TARGET, Y]))


@pytest.mark.parametrize(
    "form",
    [lambda x: f"{'VIS' if x < 20 else 'NIR'}{x + 700}", lambda x: f"X{x - 700}".replace("-", ".")],
)
def test_a_spectrum_may_go_on_under_another_prefix(form):
    x = np.arange(30) * 50 if "X" in form(0) else np.arange(30)
    assert_array_equal(read(spelt([*map(form, x), "fat"], *np.c_[Y, TARGET])).y, Y)


@pytest.mark.parametrize("corner", [[], ["row"]], ids=["as R writes it", "named"])
@pytest.mark.parametrize("ending", [[], [""]])
def test_a_separator_at_the_end_of_each_row_shifts_no_name(corner, ending):
    rows = ([k, TARGET[k], *Y[k], ""] for k in range(12))
    found = read(spelt([*corner, "fat", *(f"X{x:g}" for x in X), *ending], *rows))
    assert_array_equal(np.vstack([found.x, found.y]), np.vstack([X, Y]))


def test_our_own_table_of_a_noisy_cube_reads_back():
    np.save("in.npy", noise := RNG.normal(size=(4, 3, 30)))
    ws.smooth_file("in.npy", "out.csv", lam=0)
    assert_allclose(ws.read("out.csv").y, noise.reshape(12, 30))


def test_a_map_in_long_form_may_have_further_columns():
    rows = [
        (k // 3, k % 3, x, y, 2 * y, "ok") for k in range(12) for x, y in zip(X, Y[k], strict=True)
    ]
    found = read(spelt(["X", "Y", "Raman shift", "a", "b", "note"], *rows))
    assert_array_equal(found.y, np.stack([Y, 2 * Y], 1).reshape(4, 3, 2, 30))


@pytest.mark.parametrize("seed", range(20))
def test_empty_cells_in_long_rows_do_not_make_tabs_look_like_spaces(pd, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((6, 400)) < 0.01, np.nan, rng.normal(size=(6, 400)))
    pd.DataFrame(values, list("abcdef"), 400 + np.arange(400)).to_csv("in.tsv", sep="\t")
    assert_array_equal(ws.read("in.tsv").y, values)


def test_the_corner_may_name_the_header():
    assert_array_equal(read(spelt(["Wavelength", *X], *np.c_[range(12), Y])).y, Y)


@pytest.mark.parametrize("form", ["s{}", "{}0 mM"])
def test_noisy_spectra_with_growing_offsets_still_run_down(form):
    series = RNG.normal(0, 0.1, (12, 30)) + np.arange(12)[:, None]
    assert_array_equal(
        read(spelt(["q", *map(form.format, range(1, 13))], *np.c_[range(30), series.T])).y, series
    )


def test_a_calibration_series_runs_along_its_rows():
    level = np.arange(1, 13) / 4
    found = read(spelt(["conc", *X], *np.c_[level, level[:, None] * Y]))
    assert_array_equal(found.y, level[:, None] * Y)


def test_a_sample_number_is_not_taken_for_x():
    rows = np.c_[np.tile(np.arange(32.0), 40), np.repeat(range(40), 32), RNG.normal(size=1280)]
    with pytest.raises(ValueError, match="--group-column sample"):
        read(spelt(["wavelength", "sample", "A"], *rows))


def test_a_real_tie_is_refused(pd):
    pd.DataFrame(RNG.normal(size=(20, 20)), 5 + X[:20], X[:20]).to_csv("in.csv")
    with pytest.raises(ValueError, match="--axis 0 for columns"):
        ws.read("in.csv")
    assert_array_equal(ws.read("in.csv", axis=0).x, 5 + X[:20])
    assert_array_equal(ws.read("in.csv", axis=1).x, X[:20])


def test_a_time_series_of_spectra_runs_along_its_rows():
    drifting = Y * np.linspace(1, 3, 12)[:, None]  # so it is smooth both ways
    found = read(spelt(["", *X], *np.c_[30.5 * np.arange(12), drifting], separator="\t"))
    assert_array_equal(found.y, drifting)


def test_a_chromatogram_at_a_few_wavelengths_runs_down():
    found = read(spelt(["Time (min)", "254 nm", "280 nm", "310 nm"], *np.c_[X / 100, Y[:3].T]))
    assert_array_equal(found.y, Y[:3])


def test_oranges_header_rows_come_back():
    header = [[*X, "map_x", "1030.5"], ["continuous"] * 32, [""] * 30 + ["meta", "class"]]
    found = read(spelt(*header, *np.c_[Y, range(12), TARGET], separator="\t"), "in.tab")
    assert_array_equal(found.y, Y)
    ws.smooth_file("in.tab", "out.tab", lam=5)
    assert Path("out.tab").read_text().startswith(spelt(*header, separator="\t"))
    assert_allclose(np.loadtxt("out.tab", skiprows=3), np.c_[dense(Y), range(12), TARGET])


@pytest.mark.parametrize("header", [[["a", "", "b", ""], ["nm", "Abs", "nm", "Abs"]], []])
def test_pairs_are_smoothed_each_on_its_own_x(pd, header):
    other = np.geomspace(200, 300, 20).round(3)
    pairs = pd.concat(map(pd.Series, (X, Y[0], other, Y[1, :20])), axis=1)
    footer = "\na\nScan rate (nm/min)   600.0\nChanged: 5/10/2018, Old:1, New:0\n" * 30
    found = read(spelt(*header) + pairs.to_csv(index=False, header=False) + footer, "in.csv")
    assert_array_equal(np.stack([found.x, found.y], 1).reshape(4, -1), pairs.T)
    report = ws.smooth_file("in.csv", "out.csv", lam=5)
    assert "90 line(s) of titles and notes" in str(report)
    written = pd.read_csv("out.csv", header=None, skiprows=len(header) or 1)
    assert_array_equal(written[[0, 2]], pairs[[0, 2]])
    assert_allclose(written[1], dense(Y[0])[0])
    assert_allclose(written[3], [*dense(Y[1, :20], other)[0], *[np.nan] * 10])


@pytest.mark.parametrize(
    ("name", "power"),
    [
        ("sigma", -2),
        ("flux_err", -2),
        ("e_flux", -2),
        ("fluxerr", -2),
        ("Std. Dev. (Jy)", -2),
        ("var", -1),
        ("ivar", 1),
    ],
)
def test_an_error_column_gives_weights_by_its_kind(pd, name, power):
    errors = RNG.uniform(0.5, 2, 30).round(3)
    found = read(spelt(["wavelength", "flux", name], *np.c_[X, Y[0], errors]))
    assert_array_equal(found.y, Y[0])
    assert_allclose(found.weights, errors**power)
    assert_allclose(ws.read("in.txt", weights_column=2).weights, errors**power)
    ws.smooth_file("in.txt", "out.csv")
    assert_array_equal(pd.read_csv("out.csv")[name], errors)


def test_each_series_gets_its_own_errors_and_a_weight_is_a_measurement():
    names = ["t", "a", "b", "b_err", "a_err", "weight"]
    found = read(spelt(names, *np.c_[X, Y[0], Y[1], 0 * X + 2, 0 * X + 4, Y[2]]))
    assert_array_equal(found.y, Y[:3])
    assert_array_equal(found.weights[:, 0], [1 / 16, 1 / 4, 1])


def test_steps_pixels_and_other_scales_are_no_spectra():
    steps = ["n.a.", *[120] * 29]
    assert_array_equal(
        read(spelt(["Time (min)", "Step (s)", "mV"], *zip(X, steps, Y[0], strict=True))).y, Y[0]
    )
    names = ["Pixel", "Wavelength", "Raman Shift", "Counts"]
    found = read(spelt(names, *np.c_[range(30), X, 1e7 / 785 - 1e7 / X, Y[0]]))
    assert (found.x_label, found.y_label) == ("Raman Shift", "Counts")


def test_rows_without_x_at_the_ends_stay_as_they_are(pd):
    x = np.where((np.arange(30) < 2) | (np.arange(30) > 28), np.nan, X)
    frame = pd.DataFrame({"Pixel": range(30), "Raman Shift": x, "Counts": Y[0]})
    frame.to_csv("in.csv", sep=";", decimal=",", index=False)
    assert "3 row(s) at the ends have no x" in str(ws.smooth_file("in.csv", "out.csv", lam=5))
    frame.loc[2:28, "Counts"] = dense(Y[0, 2:29])[0]
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), frame)


@pytest.mark.parametrize("marker", ["-1.23e+034", "9.96921e36", "1e20", "-9999", "-999.9"])
def test_a_sentinel_is_missing(marker):
    assert_array_equal(
        read(spelt(*zip(X, [marker, *Y[0, 1:]], strict=True))).y, [np.nan, *Y[0, 1:]]
    )


@pytest.mark.parametrize(
    "values", [1e40 * Y[0], np.r_[0, 1e40 * Y[0, 1:]], np.r_[-999, -900 * Y[0, 1:]]]
)
def test_large_values_are_not_sentinels(values):
    assert_array_equal(read(spelt(*zip(X, values, strict=True))).y, values)


def test_tables_go_by_title_or_number():
    parts = [
        f"[Channel {name}]\nInterval\t500\nTime\tmV\n" + spelt(*np.c_[X, y], separator="\t")
        for name, y in zip("AB", Y, strict=False)
    ]
    wider = "[Lamp]\n" + spelt(*np.c_[X, Y[2], Y[3]], separator="\t")
    with pytest.raises(ValueError, match=r"--key from 0: 'Channel A', 1: 'Channel B', 2: 'Lamp'"):
        read("\n".join([*parts, wider]))
    assert_array_equal(ws.read("in.txt", key="Channel B").y, Y[1])
    assert_array_equal(ws.read("in.txt", key=2).y, Y[2:4])
    scans = "".join(f"# scan {k}\n" + spelt(*np.c_[X, Y[k]], separator=" ") for k in range(3))
    assert_array_equal(read(scans, key="scan 2").y, Y[2])


@pytest.mark.parametrize(
    ("top", "labels"),
    [
        (",254.0", ("", "254.0")),
        ("##NOTE=fine powder", ("", "")),
        ("#Wave,#Counts", ("Wave", "Counts")),
    ],
)
def test_a_first_line_is_a_header_only_if_it_is_one(top, labels):
    found = read(f"{top}\n" + spelt(*np.c_[X, Y[0]]))
    assert (found.x_label, found.y_label) == labels
    assert_array_equal([found.x, found.y], [X, Y[0]])


@pytest.mark.parametrize("kind", ["ecsv", "ipac"])
def test_astropys_text_tables_keep_their_units(kind):
    table = need("astropy.table").Table(
        {"wavelength": X, "flux": np.ma.masked_less(Y[0], 0), "sigma": X / 1000}
    )
    table["wavelength"].unit, table["flux"].unit = "micron", "Jy"
    table.write(f"in.{kind}", format=f"ascii.{kind}")
    found = ws.read(f"in.{kind}")
    assert (found.x_label, found.y_label) == ("wavelength (micron)", "flux (Jy)")
    assert_array_equal(found.y, np.where(Y[0] < 0, np.nan, Y[0]))
    assert_allclose(found.weights, (X / 1000) ** -2)


def test_an_asp_file_has_its_x_in_the_first_lines():
    text = spelt(*zip([30, X[-1], X[0], 1, 2, 4, *Y[0]]))
    assert_array_equal(read(text, "in.asp").x, X[::-1])
    with pytest.raises(ValueError, match="truncated"):
        read(text[:-20], "in.asp")


def test_a_workbook_is_read_by_sheet(pd):
    need("openpyxl")
    frame = pd.DataFrame(Y, pd.Index(IDS, name="name"), X)
    with pd.ExcelWriter("in.xlsx") as book:
        pd.DataFrame({"About": ["Measured in May"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="May", startrow=2)
    assert "sheet notes" in str(ws.smooth_file("in.xlsx", "out.csv", lam=5))
    written = pd.read_csv("out.csv", index_col=0, na_filter=False)
    assert list(written.index) == IDS
    assert_allclose(written, dense(Y), atol=1e-12)
    with pd.ExcelWriter("in.xlsx", mode="a") as book:
        frame.T.set_axis(pd.date_range("2024-01-01", periods=30)).to_excel(book, sheet_name="June")
    with pytest.raises(ValueError, match="--key from 0: 'May', 1: 'June'"):
        ws.read("in.xlsx")
    assert ws.read("in.xlsx", key="June").x[-1] == np.datetime64("2024-01-30")


def stacked(pd, lengths):
    ids = np.repeat([f"{k:03}" for k in range(len(lengths))], lengths)
    t = np.concatenate([np.sort(RNG.uniform(0, 99, n)).round(6) for n in lengths])
    frame = pd.DataFrame({"id": ids, "t": t, "y": np.sin(t / 9) + RNG.normal(0, 0.1, t.size)})
    frame.to_csv("in.csv", index=False)
    return frame


@pytest.mark.parametrize(
    "options", [{}, {"lam": 5}, {"lam": [1, 2, 3]}, {"robust": True, "order": 3}]
)
def test_stacked_series_with_their_own_x_are_each_smoothed_alone(pd, tuned, options):
    frame = stacked(pd, [40, 25, 60])
    with pytest.raises(ValueError, match="--group-column id"):
        ws.read("in.csv")
    ws.smooth_file(
        "in.csv", "out.csv", group_column="id", plot="out.png", **options, **tuned.options
    )
    written = pd.read_csv("out.csv", dtype={"id": str})
    assert list(written["id"]) == list(frame["id"])
    for k, (_, one) in enumerate(frame.groupby("id")):
        own = options | ({"lam": k + 1} if np.ndim(options.get("lam")) else {})
        assert_allclose(
            written["y"][one.index],
            ws.smooth(one["y"].values, x=one["t"], **own).smoothed,
            atol=1e-9,
        )


def test_series_with_their_own_x_can_share_lam(pd):
    frame = stacked(pd, [40, 25, 60, 1])
    ws.smooth_file("in.csv", "out.npz", group_column="id", shared=True)
    own = [ws.smooth(one["y"].values, x=one["t"]).lam for _, one in frame[:-1].groupby("id")]
    with np.load("out.npz") as found:
        assert_allclose(found["lam"], [*[np.median(own)] * 3, np.nan])
        assert_array_equal(np.isfinite(found["x"]).sum(axis=1), [40, 25, 60, 1])


def test_series_with_their_own_x_cost_only_their_rows(pd):
    stacked(pd, [5, 5])
    ws.smooth_file("in.csv", "warm.csv", group_column="id", lam=5)
    stacked(pd, [20_000] + [5] * 300)  # padded, this would take 48 MB
    tracemalloc.start()
    ws.smooth_file("in.csv", "out.csv", group_column="id", lam=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_identifiers_in_a_large_file_stay_apart(pd):
    ids = np.repeat(["7", "007", "5853498713190525696", "5853498713190525697"], 12_000)
    frame = pd.DataFrame(
        {"id": ids, "t": np.tile(np.arange(12_000), 4), "y": RNG.normal(size=48_000)}
    )
    frame.to_csv("in.csv", index=False)
    assert_array_equal(ws.read("in.csv", group_column="id").y.ravel(), frame["y"])


def test_series_that_share_most_of_their_x_lie_on_its_union(pd):
    frame = pd.DataFrame({"site": np.repeat(IDS, 30), "day": np.tile(X, 12), "y": Y.ravel()})
    kept = np.r_[np.ones(30, bool), RNG.random(330) < 0.6]
    frame[kept].to_csv("in.csv", index=False)
    found = ws.read("in.csv", group_column="site")
    assert_array_equal(found.x, X)
    assert_array_equal(found.y.ravel(), np.where(kept, Y.ravel(), np.nan))


@pytest.mark.parametrize("with_pandas", [True, False])
@pytest.mark.parametrize(
    ("width", "spelling"),
    [
        (2, {}),
        (3, {"sep": ";", "decimal": ","}),
        (3, {"sep": " ", "na_rep": "NA"}),
        (300, {"sep": "\t"}),
    ],
)
def test_large_files_are_read_exactly_and_in_little_memory(
    pd, monkeypatch, with_pandas, width, spelling
):
    values = RNG.normal(size=(150_000 // width, width))
    values[RNG.random(values.shape) < 0.01] = np.nan
    values[:, 0] = np.arange(len(values)) / 4
    frame = pd.DataFrame(values, columns=["wavelength", *(f"s{k}" for k in range(1, width))])
    frame.assign(**({} if " " in spelling.values() else {"note": "a b"})).to_csv(
        "in.csv", index=False, **spelling
    )
    if not with_pandas:
        monkeypatch.setattr("ws_gpu.formats.text.bulk._suits_pandas", lambda *_: False)
    ws.read("in.csv")
    tracemalloc.start()
    found = ws.read("in.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(np.vstack([found.x, found.y]).T, values)
    assert peak < 5 * Path("in.csv").stat().st_size


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    ("cells", "message"),
    [(["7", "1.x", "2"], "is not a number"), (["7", "1", "2", "3"], "has 4 cells")],
)
def test_a_fault_deep_in_a_large_file_is_named(separator, cells, message):
    np.savetxt(
        text := io.StringIO(),
        np.c_[range(30_000), RNG.normal(size=(30_000, 2))],
        delimiter=separator,
    )
    lines = text.getvalue().split("\n")
    lines[20_000] = separator.join(cells)
    with pytest.raises(ValueError, match=f"line 20001.*{message}"):
        read("\n".join(lines))


@pytest.mark.parametrize(
    "form", ["%Y-%m-%dT%H:%M:%S.%f%z", "%m/%d/%Y %I:%M:%S.%f %p", "%a %d %b %Y %H:%M:%S.%f"]
)
def test_times_agree_with_pandas(pd, form):
    when = pd.date_range(
        "1999-12-25", periods=400, freq="73333333ms", tz="-03:30" if "z" in form else None
    )
    found = read(spelt(["time", "y"], *zip(when.strftime(form), range(400), strict=True)))
    assert_array_equal(found.x, when.tz_convert(None) if when.tz else when)


@pytest.mark.parametrize(("form", "unit"), [("%Y%m%d", "D"), ("NDVI_%Y%m%d", "D"), ("m%Y%m", "M")])
def test_dates_in_the_names_of_columns_are_dates(form, unit):
    days = np.datetime64("2020-09-01", unit) + (16 if unit == "D" else 1) * np.arange(30)
    rows = ([f"site {k}", *row] for k, row in enumerate(Y))
    found = read(spelt(["name", *(f"{day.item():{form}}" for day in days)], *rows))
    assert_array_equal(found.x, days)
    assert_array_equal(found.y, Y)
