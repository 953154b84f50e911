"""Under a locale or on a console that lacks most characters, as with Windows' code pages."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ws_gpu as ws
from reference import noisy
from ws_gpu._cli import main

LEGACY = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_an_envi_header_keeps_its_text():
    noisy(40, 4).astype("<f4").tofile("in.img")
    texts = ["λ = 532 nm, 试样 at 5%41", "wavelength units = µm", "größe = {Ω, é}"]
    Path("in.hdr").write_text(
        "ENVI\nsamples = 2\nlines = 2\nbands = 40\ndata type = 4\ninterleave = bip\n"
        "byte order = 0\ndescription = {{{}}}\n{}\n{}\n".format(*texts),
        encoding="utf-8",
    )
    command = [sys.executable, "-m", "ws_gpu", "smooth", "in.hdr", "-o", "out.hdr", "--lam", "1"]
    subprocess.run(command, env=os.environ | LEGACY, check=True, capture_output=True)
    written = Path("out.hdr").read_text(encoding="utf-8").replace("{\n ", "{")
    assert [text for text in texts if text not in written] == []


def console(monkeypatch, name, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, name, stream)
    return lambda: (stream.flush(), stream.buffer.getvalue().decode(encoding))[1]


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp1252"])
def test_the_command_spells_what_a_console_lacks(monkeypatch, encoding):
    said, errors = (console(monkeypatch, name, encoding) for name in ("stdout", "stderr"))
    with pytest.raises(SystemExit, match="0"):
        main(["smooth", "--help"])
    assert "for the lambda and the status" in said()
    assert main(["smooth", "λ.npy", "-o", "out.npy"]) == 1
    assert "lambda.npy does not exist" in errors()


def test_so_does_a_verbose_call(monkeypatch):
    said, errors = (console(monkeypatch, name, "cp1252") for name in ("stdout", "stderr"))
    np.save("试é.npy", noisy(40))
    report = ws.smooth_file(["试é.npy", "样.npy"], "out", lam=2, verbose=True)
    assert list(report.failures) == [Path("样.npy")]
    assert "lambda: 2\n" in said()
    assert "\\u8bd5é.npy: NumPy" in said()
    assert "\\u6837.npy failed" in errors()
