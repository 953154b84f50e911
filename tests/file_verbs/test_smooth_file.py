"""Python gets from file to file as the command does."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from reference import noisy
from ws_gpu._cli import main

Y, X = noisy(50, 6).reshape(2, 3, 50), np.geomspace(400, 900, 50)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("in.npz", cube=Y, wavelength=X)


def test_it_takes_the_options_of_read_and_of_smooth(tuned, capsys):
    np.savez("two.npz", first=0 * Y, second=Y, wavelength=X)
    options = {"key": "second", "lam": np.float32(5), "order": np.int64(3), "use_x": True}
    ws.smooth_file("two.npz", Path("out.npz"), **options, **tuned.options)
    with np.load("out.npz") as found:
        expected = np.apply_along_axis(reference.smooth, -1, Y, 5, 3, None, X)
        assert_allclose(found["smoothed"], expected, atol=1e-10)
        assert json.loads(str(found["settings"]))["order"] == 3
    assert capsys.readouterr() == ("", "")


def test_a_lam_map_or_a_grid_may_be_an_array():
    lam, lams = np.arange(1.0, 7).reshape(2, 3), np.logspace(0, 4, 9)
    for name, options in {"map.npy": {"lam": lam}, "grid.npy": {"lams": lams}}.items():
        ws.smooth_file("in.npz", name, **options)
        assert_array_equal(np.load(name), ws.smooth(Y, **options).smoothed)


def test_it_writes_and_says_what_the_command_does(capsys):
    assert main(["smooth", "in.npz", "-o", "out.csv", "--shared"]) == 0
    said, written = capsys.readouterr().out, Path("out.lam.csv").read_bytes()
    report = ws.smooth_file("in.npz", "out.csv", shared=True, overwrite=True)
    assert Path("out.lam.csv").read_bytes() == written
    assert str(report).rpartition(" in ")[0] == said.rpartition(" in ")[0]


def test_the_report_lists_the_files_and_counts_the_statuses():
    np.save("gaps.npy", np.vstack([Y[0], np.full(50, np.nan), np.ones(50)]))
    report = ws.smooth_file("gaps.npy", "out.h5", plot="out.png")
    assert report.files == (Path("out.h5"), Path("out.png"))
    assert all(path.exists() for path in report.files)
    assert report.statuses == dict(zip(ws.Status, (3, 1, 1, 0, 0, 0), strict=True))


def test_a_file_larger_than_the_budget_streams():
    np.save("large.npy", noisy(500, 20_000))  # 80 MB
    ws.smooth_file("in.npz", "warm.npy")  # compiling takes memory of its own
    tracemalloc.start()
    ws.smooth_file("large.npy", "out.npy", memory="4MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda": 5}, "lambda is no option for a file"),
        ({"out": np.zeros(3)}, "out is no option for a file"),
        ({"overwrite": "no"}, "overwrite must be True or False"),
        ({"order": 0}, "order must be an integer"),
    ],
)
def test_a_wrong_option_is_named_and_nothing_is_written(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ws.smooth_file("in.npz", "out.npy", **options)
    assert list(Path().iterdir()) == [Path("in.npz")]


@pytest.mark.parametrize("follows", [True, False])
def test_variances_that_lower_the_mean_are_named(tmp_path, follows):
    counts = np.random.default_rng(0).poisson(5.0, (40, 300)).astype(float)
    variance = np.maximum(counts if follows else counts[::-1], 1)
    np.savez(tmp_path / "in.npz", data=counts, variance=variance)
    report = ws.smooth_file(tmp_path / "in.npz", tmp_path / "out.npy", lam=1e4)
    assert (np.load(tmp_path / "out.npy").mean() < 4.5) == follows
    assert ("the weights lower the mean" in report.text) == follows
