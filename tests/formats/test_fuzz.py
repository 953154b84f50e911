"""Damage gets a reading or a reason from the parsers that this project wrote, and never a crash."""

import random
import traceback
from pathlib import Path

import numpy as np
import pytest

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu.formats.arrays.classic import check_length
from ws_gpu.formats.options import UnreadableError

ROUNDS = 150
Y = (300 + 200 * noisy(48, 4, noise=0.01)).round(1)
X = 400 + 2 * np.arange(48)
WORDS = [
    *(b"", b"\n", b"\n\n", b",", b";", b"\t", b" ", b'"', b"#", b"-", b".", b"=", b":", b"{", b"}"),
    *(b"0", b"-1", b"9" * 25, b"1e999", b"1e308", b"NaN", b"2021-02-30", b"\xff", "λ".encode()),
]


def spelt(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


COLUMN, WRAPPED = spelt(Y[:1].T), spelt(Y.reshape(-1, 8))
DAYS = np.datetime64("2020-12-01") + np.arange(48)
JCAMP = "##TITLE=t\n##FIRSTX=1\n##LASTX=6\n##NPOINTS=6\n"
TEXTS = {
    "columns.csv": "title\nx,a,a_err\nnm,V,V\n" + spelt(zip(X, *Y[:2], strict=True), ","),
    "commas.txt": spelt(zip(X, Y[0], strict=True), ";").replace(".", ","),
    "rows.csv": spelt([["id", *X], *([f'"s\n{k}"', *Y[k]] for k in range(4)), ["Mean", *X]], ","),
    "dates.csv": "day,y\n" + spelt(zip(DAYS, Y[0], strict=True), ","),
    "named_days.csv": spelt([["id", *(f"b{day}" for day in DAYS)], ["a", *Y[0]]], ","),
    "map.txt": spelt((k // 2, k % 2, x, 7) for k in range(4) for x in X[:12]),
    "pairs.csv": "nm,a,nm,b\n" + spelt(zip(X, Y[0], X + 1, Y[1], strict=True), ","),
    "orange.tab": spelt([[*X[:6], "m"], "c" * 6 + "d", [""] * 6 + ["meta"], *Y[:, :7]], "\t"),
    "wrapped.dat": "powder\n10 0.1 29.1\n" + WRAPPED,
    "bare.txt": WRAPPED,
    "scaled.txt": "start = 1\nstep = 0.5\nend = 24.5\n" + COLUMN,
    "in.asp": "48\n4000\n650\n1\n2\n4\n" + COLUMN,
    "in.spe": f"$DATA:\n0 47\n{COLUMN}$ENER_FIT:\n1 2\n$MCA_CAL:\n3\n1 2 0 keV\n",
    "amptek.mca": f"<<PMCA SPECTRUM>>\n<<CALIBRATION>>\nLABEL - keV\n1 2\n9 7\n<<DATA>>\n{COLUMN}"
    "<<END>>\n",
    "epics.mca": "ELEMENTS: 2\nCHANNELS: 48\nCAL_SLOPE: 1 2\nDATA:\n" + spelt(Y[:2].T),
    "packed.jdx": f"{JCAMP}##YFACTOR=2\n##XYDATA=(X++(Y..Y))\n1AJT\n3C%jj\n6A\n##END=\n",
    "points.jdx": f"{JCAMP}##XYPOINTS=(XY..XY)\n1,5;2,7;3,1\n4,4;5,?;6,2\n##END=\n",
    "pages.jdx": "##TITLE=t\n##NTUPLES=n\n##SYMBOL=X,R,I\n##VAR_DIM=3,3,3\n##FIRST=1,0,0\n"
    "##LAST=3,0,0\n##PAGE=1\n##DATA TABLE=(X++(R..R)), XYDATA\n1 4 5 6\n##PAGE=2\n"
    "##DATA TABLE=(X++(I..I)), XYDATA\n1 7 8 9\n##END NTUPLES=n\n##END=\n",
}


def damaged(raw, rounds=ROUNDS):
    rng = random.Random(len(raw))
    for _ in range(rounds):
        text = raw
        for _ in range(rng.choice([1, 1, 2, 5])):
            start = int(len(text) * rng.random() ** 2)  # headers hold most of the logic
            stop = start + rng.choice([0, 1, 1, 3, 20, len(text)])
            copied = text[rng.randrange(len(text) + 1) :][:40]
            text = text[:start] + rng.choice([*WORDS, copied, rng.randbytes(1)]) + text[stop:]
        yield text


def assert_no_crash(name, holder, raw):
    """A library may fail as it likes. An error that comes from our own code must be a reason."""
    for text in damaged(raw):
        Path(holder).write_bytes(text)
        try:
            found = ws.read(name)
        except ValueError as error:
            cause = error.__cause__
        else:
            assert found.x is None or found.x.shape[-1] == found.y.shape[found.axis], text
            continue
        assert cause is None, f"{text!r}\n{''.join(traceback.format_exception(cause))}"


@pytest.mark.filterwarnings("ignore:.*(not read as data|left out, as|rows join up|write NaN for)")
@pytest.mark.filterwarnings("ignore:.*(its x is far off|may be cut short|to read those instead)")
@pytest.mark.filterwarnings(
    "ignore:.*(x starts again|x steps back|carry the spectra on|as series|may be one,)"
)
@pytest.mark.filterwarnings("ignore:.*taken for spectra")
@pytest.mark.parametrize("name", TEXTS)
def test_text(tmp_path, name):
    (path := tmp_path / name).write_text(TEXTS[name])
    assert ws.read(path).y.size >= 6
    assert_no_crash(path, path, TEXTS[name].encode())


@pytest.mark.filterwarnings("ignore:.*the header leaves out")
def test_envi_headers(tmp_path):
    need("spectral")
    Y.astype("<f4").tofile(tmp_path / "in.img")
    header = (
        "ENVI\nsamples = 8\nlines = 6\nbands = 4\nheader offset = 0\ndata type = 4\n"
        "interleave = bil\nbyte order = 0\nwavelength = {1, 2,\n 3, 4}\nbbl = {1, 0, 1, 1}\n"
        "data ignore value = -9\nmap info = {UTM, 1, 1, 5e5, 4e6, 30, 30, 33, North, WGS-84}\n"
    )
    (path := tmp_path / "in.hdr").write_text(header)
    assert ws.read(path).y.shape == (6, 8, 4)
    assert_no_crash(path, path, header.encode())


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_DATA"])
def test_netcdf_3_headers(tmp_path, kind):
    with need("netCDF4").Dataset(path := tmp_path / "in.nc", "w", format=f"NETCDF3_{kind}") as file:
        file.createDimension("site", None), file.createDimension("wavelength", 48)
        file.createVariable("v", "f4", ("site", "wavelength"))[:] = Y
        file["v"].units = "V"
    refused = 0
    for raw in damaged(path.read_bytes()):
        path.write_bytes(raw)
        try:
            check_length(path)
        except UnreadableError:
            refused += 1
    assert refused > ROUNDS / 4
