"""What only Windows can show. `.ci/windows` runs these under Wine, without `conftest.py`."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from ws_gpu._cli import main
from ws_gpu.formats.registry import WRITTEN

pytestmark = pytest.mark.skipif(os.name != "nt", reason="these need Windows, or .ci/windows")

LENGTH = 60
BAND = 100 * np.exp(-(((np.arange(LENGTH) - 30) / 6) ** 2))
CLEAN = np.linspace(0.5, 2, 144).reshape(12, 12, 1) * BAND
CUBE = CLEAN + np.random.default_rng(0).normal(0, 3, CLEAN.shape)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test leaves no hidden folder, and holds none of its files."""
    monkeypatch.chdir(tmp_path)
    np.save("cube.npy", CUBE)
    yield
    assert not list(tmp_path.rglob("*.partial"))
    for file in filter(Path.is_file, list(tmp_path.rglob("*"))):
        file.replace(f"{file}.moved")


def solved(y, lam):
    second = np.diff(np.eye(LENGTH), 2, axis=0)
    return y @ np.linalg.inv(np.eye(LENGTH) + lam * second.T @ second)


def stored(name):
    found = ws.read(name)
    return np.moveaxis(np.array(found.y), found.axis, -1).reshape(CUBE.shape)


def test_this_system_holds_on_to_a_mapped_file():
    """Otherwise the rest would show nothing."""
    mapped = np.load("cube.npy", mmap_mode="r+")
    with pytest.raises(PermissionError):
        os.replace("cube.npy", "moved.npy")
    del mapped


@pytest.mark.parametrize("suffix", [*WRITTEN, ".csv.gz"])
def test_every_format_is_written_replaced_and_read(suffix):
    name = "out" + suffix
    assert main(["smooth", "cube.npy", "-o", name, "--lam", "1"]) == 0
    assert main(["smooth", "cube.npy", "-o", name, "--lam", "9"]) == 1
    assert_allclose(stored(name), solved(CUBE, 1), atol=1e-9)
    assert main(["smooth", "cube.npy", "-o", name, "--lam", "9", "--overwrite"]) == 0
    assert_allclose(stored(name), solved(CUBE, 9), atol=1e-9)
    assert main(["smooth", name, "-o", "again" + suffix, "--lam", "9", "--dtype", "float32"]) == 0
    assert_allclose(stored("again" + suffix), solved(solved(CUBE, 9), 9), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", ["out.npy", "out.h5"])
def test_denoise_clears_its_scratch_files(name):
    assert main(["denoise", "cube.npy", "-o", name, "--plot", "out.png"]) == 0
    assert np.std(stored(name) - CLEAN) < 1
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_many_files_go_on_past_a_bad_one():
    Path("bad.npy").write_bytes(Path("cube.npy").read_bytes()[:5000])
    np.savez("cube.npz", y=2 * CUBE)
    assert main(["smooth", ".", "-o", "out", "--lam", "9", "--plot", "fit.png"]) == 1
    assert_allclose(stored("out/cube.npz"), 2 * stored("out/cube.npy"))
    pictures = sorted(file.name for file in Path("out").glob("*.png"))
    assert pictures == ["cube.npy.fit.png", "cube.npz.fit.png"]


@pytest.mark.parametrize("name", ["out.npy", "out.fits", "out.csv"])
def test_a_failure_midway_leaves_nothing(name):
    np.save("cube.npy", 1e45 * CUBE)
    with pytest.raises(ValueError, match="float32 holds"):
        ws.smooth_file("cube.npy", name, lam=9, dtype="float32", workers=2)
    assert os.listdir() == ["cube.npy"]


def test_an_output_that_is_open_elsewhere_stays_whole():
    ws.smooth_file("cube.npy", "out.npy", lam=1)
    with open("out.lam.npy", "rb"), pytest.raises(PermissionError, match=r"out\.lam\.npy"):
        ws.smooth_file("cube.npy", "out.npy", lam=9, overwrite=True)
    assert_allclose(stored("out.npy"), solved(CUBE, 1), atol=1e-9)
    assert_array_equal(np.load("out.lam.npy"), 1)


def test_a_read_only_output_leaves_no_folder_when_it_is_replaced():
    ws.smooth_file("cube.npy", "out.npy", lam=1)
    os.chmod("out.npy", stat.S_IREAD)
    ws.smooth_file("cube.npy", "out.npy", lam=9, overwrite=True)
    assert_allclose(stored("out.npy"), solved(CUBE, 9), atol=1e-9)


def test_an_envi_header_keeps_what_the_code_page_lacks():
    ws.smooth_file("cube.npy", "in.hdr", lam=1)
    with open("in.hdr", "a", encoding="utf-8") as header:
        header.write("description = {λ = 532 nm, 试样}\n")
    ws.smooth_file("in.hdr", "out.hdr", lam=1)
    assert "λ = 532 nm, 试样" in Path("out.hdr").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        ("smooth --help", 0, "for the lambda and the status"),
        ("smooth cube.npy -o out.npy --lam 9", 0, "lambda: 9"),
        ("smooth λ.npy -o out.npy", 1, "lambda.npy does not exist"),
    ],
    ids=["help", "report", "error"],
)
def test_the_commands_text_suits_a_legacy_code_page(arguments, status, text):
    done = subprocess.run(
        [sys.executable, "-m", "ws_gpu", *arguments.split()],
        env=os.environ | {"PYTHONIOENCODING": "cp437"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="cp437",
        check=False,
    )
    assert done.returncode == status
    assert text in done.stdout + done.stderr
