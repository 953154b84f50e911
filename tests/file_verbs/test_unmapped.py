"""Windows neither moves nor deletes a file that is open or mapped. Linux can list those."""

import gc
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ws_gpu as ws
from reference import mixtures
from ws_gpu.file_verbs import pipeline
from ws_gpu.formats.registry import WRITTEN

pytestmark = pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="it needs /proc")


@pytest.fixture(autouse=True)
def held(tmp_path, monkeypatch):
    """For each move, and each removal of a hidden folder: its files that were still held."""
    monkeypatch.chdir(tmp_path)
    np.save("cube.npy", mixtures(144, 60)[1].reshape(12, 12, 60))
    found = []

    def watching(function):
        def call(path, *arguments, **options):
            if str(path).endswith(".partial") or Path(path).parent.name.endswith(".partial"):
                names = Path("/proc/self/maps").read_text().split()
                names += map(os.path.realpath, Path("/proc/self/fd").iterdir())
                found.append([name for name in names if name.startswith(str(path))])
            return function(path, *arguments, **options)

        return call

    monkeypatch.setattr(shutil, "rmtree", watching(shutil.rmtree))
    monkeypatch.setattr(Path, "replace", watching(Path.replace))
    gc.disable()  # or a lucky collection would hide a cycle
    yield found
    gc.enable()


@pytest.mark.parametrize("suffix", WRITTEN)
def test_an_output_is_let_go_before_it_moves(held, suffix):
    ws.smooth_file("cube.npy", "out" + suffix, lam=1)
    assert len(held) > 1
    assert not any(held)


@pytest.mark.parametrize("verb", [ws.smooth_file, ws.denoise_file, ws.baseline_file])
def test_so_are_scratch_files_and_what_a_picture_shows(held, verb):
    verb("cube.npy", "out.npy", plot="out.png", workers=2)
    assert len(held) > 1
    assert not any(held)


@pytest.mark.parametrize("kind", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("suffix", [".npy", ".h5", ".csv"])
def test_an_error_in_the_midst_of_the_work_holds_no_file(held, monkeypatch, suffix, workers, kind):
    def failing_batch(*_):
        raise kind("in a batch")

    np.save("cube.npy", np.ones((3000, 200)))
    monkeypatch.setattr("ws_gpu.engine.threads._compute", failing_batch)
    with pytest.raises(kind, match="in a batch") as caught:
        ws.smooth_file("cube.npy", "out" + suffix, lam=1, workers=workers, memory="2MB")
    assert held == [[]]
    assert os.listdir() == ["cube.npy"]
    assert "failing_batch" in str(caught.getrepr(style="native"))


def test_a_library_that_keeps_our_frames_keeps_no_file(held, monkeypatch):
    """As one does that stores the error of an optional import, to raise it later."""
    frames, real = [], pipeline.report.count_statuses
    monkeypatch.setattr(
        pipeline.report, "count_statuses", lambda s: frames.append(sys._getframe(1)) or real(s)
    )
    ws.smooth_file("cube.npy", "out.h5", lam=1)
    assert frames
    assert held == [[], []]
    assert os.getcwd() not in Path("/proc/self/maps").read_text()  # nor the input
    assert_array_equal(ws.read("out.h5").y, ws.smooth(np.load("cube.npy"), 1).smoothed)


def test_the_callers_own_map_of_the_input_stays_open():
    mine = ws.read("cube.npy").y
    ws.smooth_file("cube.npy", "out.npy", lam=1)
    assert_array_equal(mine, np.load("cube.npy"))
