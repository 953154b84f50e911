"""`ws-gpu denoise` writes what `denoise` gives, and reports what it learnt."""

import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ws_gpu as ws
from conftest import need
from reference import mixtures
from ws_gpu._cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_command_writes_the_result_and_reports_the_noise_and_the_components(capsys):
    need("matplotlib")
    cube = 3 * mixtures()[1].reshape(20, 20, 200)
    cube[0, 0], cube[1, 1, 5] = 0, np.nan
    cube[4, 4, 90:93] += 60
    np.save("in.npy", cube)
    assert main(["denoise", "in.npy", "-o", "out.npz", "--plot", "out.png"]) == 0
    with np.load("out.npz") as found:
        assert_allclose(found["smoothed"], ws.denoise(cube).smoothed, rtol=1e-12)
        assert json.loads(str(found["settings"]))["verb"] == "denoise"
    said = capsys.readouterr().out
    assert float(re.search(r"noise: ([\d.]+)", said)[1]) == pytest.approx(3, rel=0.03)
    assert float(re.search(r"removed: ([\d.]+)", said)[1]) == pytest.approx(1, rel=0.03)
    assert "components: 2," in said
    assert "1 series had something of their own" in said
    assert Path("out.png").stat().st_size > 20_000


@pytest.mark.parametrize(("shift", "reason"), [(0, "3 series vary"), (0.3, "its own x")])
def test_a_file_with_nothing_to_learn_from_gets_the_adaptive_smooth(shift, reason):
    need("matplotlib")
    y = mixtures(3)[1]
    x = np.arange(200.0) + shift * np.arange(3)[:, None]
    rows = (
        f"{name},{a},{b}\n"
        for name, *row in zip("abc", x, y, strict=True)
        for a, b in zip(*row, strict=True)
    )
    Path("in.csv").write_text("sample,wavelength,signal\n" + "".join(rows))
    with pytest.warns(RuntimeWarning, match=reason):
        report = ws.denoise_file("in.csv", "out.csv", group_column="sample", plot="out.png")
    assert reason in str(report)
    found = np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=2).reshape(3, 200)
    assert_allclose(found, ws.smooth(y, adaptive=True).smoothed, rtol=1e-6)


def test_a_large_file_takes_the_budget_and_a_bounded_sample():
    np.save("large.npy", np.tile(mixtures(5000, 100)[1], (20, 1)))  # 80 MB
    ws.denoise(mixtures(100)[1])  # compiling takes memory of its own
    tracemalloc.start()
    ws.denoise_file("large.npy", "out.npy", memory="8MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * 4096 * 100 * 8
