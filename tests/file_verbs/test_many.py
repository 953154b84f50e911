"""Many inputs into a folder, `inspect`, and what an output may replace."""

import os
import stat
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu._cli import main
from ws_gpu.formats import registry

Y, X = noisy(50, 6), np.arange(400.0, 450)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for k, name in enumerate(["a.csv", "b.txt", "c.xy"]):
        np.savetxt(f"in/{name}", np.c_[X, Y[k]], delimiter=",")
    np.save("cube.npy", Y)


def names(folder):
    return sorted(
        name for name in os.listdir(folder) if ".lam." not in name and ".status." not in name
    )


def test_a_folder_is_done_whole_despite_a_bad_file(capsys):
    ws.smooth_file("cube.npy", "in/d.hdr")
    Path("in/aa.csv").write_text("no numbers")
    Path("in/notes.md").write_text("# 1 2 3")
    assert main(["smooth", "in", "-o", "out/today", "--plot", "fit.png"]) == 1
    said = capsys.readouterr()
    assert "in/aa.csv failed: found no table" in said.err
    assert "4 of 5 files done" in said.out
    assert "notes.md" in said.out
    pictures = [f"{stem}.fit.png" for stem in "abcd"]
    assert names("out/today") == sorted(["a.csv", "b.txt", "c.csv", "d.hdr", "d.img", *pictures])
    assert_allclose(ws.read("out/today/c.csv").y, ws.smooth(Y[2]).smoothed)


def test_python_is_told_of_failures():
    with pytest.warns(RuntimeWarning, match="1 file"):
        report = ws.smooth_file(["in/a.csv", "absent.csv", "cube.npy"], "out", suffix="nc")
    assert list(report.failures) == [Path("absent.csv")]
    assert report.files == (Path("out/a.nc"), Path("out/cube.nc"))
    assert report.statuses[ws.Status.OK] == 7


def test_outputs_replace_neither_each_other_nor_an_input():
    Path("more").mkdir()
    for name in ("more/a.csv", "in/a.xy", "in/s.0", "in/s.1"):
        np.savetxt(name, np.c_[X, Y[5]])
    with pytest.warns(RuntimeWarning, match="more/a.csv"):
        report = ws.smooth_file(["in", "more"], "out", overwrite=True)
    assert "was written for in/a.csv" in report.failures[Path("more/a.csv")]
    assert names("out") == ["a.csv", "a.xy.csv", "b.txt", "c.csv", "s.0.csv", "s.1.csv"]
    before = Path("more/a.csv").read_bytes()
    with pytest.warns(RuntimeWarning, match="2 file"):
        ws.smooth_file(["in/a.csv", "more/a.csv"], "more", overwrite=True)
    assert Path("more/a.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("out.csv", {}, "need a folder"),
        ("out", {"order": 0}, "order must"),
        ("out", {"suffix": ".doc"}, "cannot write"),
    ],
)
def test_a_wrong_option_is_one_error(target, options, message):
    with pytest.raises(ValueError, match=message):
        ws.smooth_file("in", target, **options)
    assert not Path(target).exists()


def test_inspect_shows_each_dataset_and_writes_nothing(capsys):
    np.savez("two.npz", raw=Y, dark=0 * Y, wavelength=X)
    assert main(["inspect", "two.npz", "in/a.csv"]) == 0
    said = capsys.readouterr().out
    assert "--key dark: NumPy archive, shape (6, 50)" in said
    assert "x: 400 to 449; used" in said
    assert main(["inspect", "absent", "two.npz", "--key", "raw"]) == 1
    assert "also in the file: dark (6, 50)" in capsys.readouterr().out
    assert names(".") == ["cube.npy", "in", "two.npz"]


def test_help_names_the_side_files_and_the_exit_codes(capsys):
    with pytest.raises(SystemExit):
        main(["smooth", "--help"])
    assert {"out.lam.*", "out.status.*;", "130"} <= set(capsys.readouterr().out.split())


def test_overwriting_follows_a_link_and_keeps_permissions():
    Path("in/kept.npy").write_text("old")
    os.chmod("in/kept.npy", 0o600)
    os.symlink("in/kept.npy", "out.npy")
    ws.smooth_file("cube.npy", "out.npy", overwrite=True)
    assert Path("out.npy").is_symlink()
    assert np.load("in/kept.npy").shape == Y.shape
    assert stat.S_IMODE(os.stat("in/kept.npy").st_mode) == 0o600
    assert np.load("out.lam.npy").shape == (6,)


def test_overwriting_replaces_only_our_kind_of_thing():
    need("zarr").open_group("theirs.zarr")["raw"] = Y
    for _ in range(2):
        ws.smooth_file("cube.npy", "ours.zarr", overwrite=True)
    Path("ours.zarr/NOTES").write_text("mine")
    os.mkfifo("pipe.npz")
    for target in ("theirs.zarr", "ours.zarr", "pipe.npz"):
        with pytest.raises(FileExistsError, match="choose another name"):
            ws.smooth_file("cube.npy", target, overwrite=True)
    assert Path("ours.zarr/NOTES").exists()


@pytest.mark.parametrize("codec", ["GzipCodec", "ZstdCodec", "BloscCodec"])
def test_damage_that_shows_midway_is_blamed_on_its_file(codec, capsys):
    zarr = need("zarr")
    settings = {"chunks": (3, 50), "compressors": getattr(zarr.codecs, codec)()}
    zarr.create_array("in/a.zarr", shape=Y.shape, dtype="f8", **settings)[:] = Y
    Path("in/a.zarr/c/1/0").write_bytes(Path("in/a.zarr/c/1/0").read_bytes()[:10])
    assert main(["smooth", "in/a.zarr", "-o", "out.npy", "--axis", "1"]) == 1
    assert "a.zarr could not be read as Zarr" in capsys.readouterr().err
    assert main(["smooth", "in/a.zarr", "cube.npy", "-o", "out", "--axis", "1"]) == 1
    assert names("out") == ["cube.npy"]


@pytest.mark.parametrize("stage", ["format_of", "main_file"])
def test_a_failure_of_any_kind_and_at_any_stage_stops_one_file_only(monkeypatch, stage):
    real = getattr(registry, stage)

    def failing(path):
        return {}["odd"] if path.name == "aa.raw" else real(path)

    Path("in/aa.raw").write_text("1")
    monkeypatch.setattr(registry, stage, failing)
    monkeypatch.setattr("ws_gpu.formats.format_of", registry.format_of)
    with pytest.warns(RuntimeWarning, match="1 file"):
        report = ws.smooth_file("in", "out", lam=1)
    assert report.failures == {Path("in/aa.raw"): "KeyError('odd')"}
    assert names("out") == ["a.csv", "b.txt", "c.csv"]


def test_odd_entries_of_a_folder_stop_nothing():
    os.mkfifo("in/pipe")
    os.symlink("loop.csv", "in/loop.csv")
    os.symlink("nowhere", "in/broken.csv")
    with pytest.warns(RuntimeWarning, match="2 file"):
        report = ws.smooth_file("in", "out", lam=1)
    assert "passed over: in/pipe" in report.text
    assert names("out") == ["a.csv", "b.txt", "c.csv"]


def test_each_file_gets_its_own_picture():
    np.savez("Cube.npz", y=Y)
    for name in ("cube.npy.csv", "other.csv"):
        np.savetxt(name, np.c_[X, Y[0]])
    sources = ["cube.npy", "Cube.npz", "cube.npy.csv", "other.csv"]
    ws.smooth_file(sources, "out", plot="fit.png", lam=1)
    stems = ["cube.npy", "Cube.npz", "cube.npy.csv", "other"]
    assert names("out") == sorted([*sources, *(f"{stem}.fit.png" for stem in stems)])
