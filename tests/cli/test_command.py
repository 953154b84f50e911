"""The command on real files, and what it leaves behind when things go wrong."""

import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu._cli import main


def command(setup, arguments):
    return [
        sys.executable,
        "-B",
        "-c",
        f"{setup}; import ws_gpu.__main__",
        "smooth",
        "in.npy",
        *arguments.split(),
    ]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", noisy(200, 60))


def run(source, target, *flags):
    return main(["smooth", str(source), "-o", target, *flags])


def files():
    return sorted(os.listdir())


def test_flags_reach_the_smoother(tuned, capsys):
    flags = "--order 3 --method vcurve --no-guard --lams 1:1e6:13"
    flags += " --shared --robust --solver banded --workers 1"
    assert run("in.npy", "out.npy", *flags.split(), "--backend", tuned.options["backend"]) == 0
    expected = ws.smooth(
        np.load("in.npy"),
        order=3,
        method="vcurve",
        guard=False,
        lams=np.logspace(0, 6, 13),
        shared=True,
    )
    assert_allclose(np.load("out.npy"), expected.smoothed, atol=1e-10)
    said = capsys.readouterr()
    assert "60 series of 200 points" in said.out
    assert not said.err  # no progress bar in a pipe


def test_nothing_is_replaced_unasked_and_the_input_never(capsys):
    before = Path("in.npy").read_bytes()
    Path("out.lam.npy").write_text("precious")
    os.link("in.npy", "alias.npy")
    assert (
        run("in.npy", "out.npy")
        == run("in.npy", "in.npy", "--overwrite")
        == run("in.npy", "alias.npy", "--overwrite")
        == 1
    )
    assert "--overwrite" in capsys.readouterr().err
    assert (Path("in.npy").read_bytes(), Path("out.lam.npy").read_text()) == (before, "precious")
    assert run("in.npy", "out.npy", "--overwrite") == 0
    assert files() == ["alias.npy", "in.npy", "out.lam.npy", "out.npy", "out.status.npy"]


def test_an_envi_output_spares_the_inputs_data_file():
    assert run("in.npy", "cube.hdr") == 0
    os.rename("cube.hdr", "cube.img.hdr")
    assert run("cube.img.hdr", "cube.hdr", "--overwrite") == 1


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_an_interrupted_run_leaves_the_old_output(sent):
    np.save("in.npy", noisy(500, 20_000))
    Path("out.npy").write_text("old")
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    listen += "; signal.signal(signal.SIGHUP, signal.SIG_DFL)"
    with subprocess.Popen(
        command(listen, "-o out.npy --overwrite --solver banded"), stderr=subprocess.PIPE
    ) as process:
        while process.poll() is None and not list(Path().glob(".out*/1.scratch")):
            time.sleep(0.01)
        process.send_signal(sent)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert Path("out.npy").read_text() == "old"
    assert [name for name in files() if sent != signal.SIGKILL or name[0] != "."] == [
        "in.npy",
        "out.npy",
    ]


@pytest.mark.parametrize(
    "suffix", [".npy", ".npz", ".hdr", ".fits", ".h5", ".nc", ".zarr", ".tif", ".hspy", ".csv"]
)
def test_no_room_leaves_nothing(suffix):
    ws.smooth(np.load("in.npy"), 1.0)  # the kernels' cache must not need the room
    limit = f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (50_000, 50_000))"
    done = subprocess.run(
        command(limit, f"-o out{suffix} --lam 1"), capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr.count("\n"), files()) == (1, 1, ["in.npy"])
    assert "too large" in done.stderr


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert run("in.npy", "out.npy") == 0
    assert "series/s" in capsys.readouterr().err


def test_the_demo_cuts_the_error_fivefold_and_saves_a_picture(capsys):
    assert main(["demo"]) == 0
    words = capsys.readouterr().out.split()
    assert float(words[words.index("after.") - 1]) < float(words[words.index("before,") - 2]) / 5
    assert Path("ws-gpu-demo.png").read_bytes().startswith(b"\x89PNG")


def test_info_checks_each_back_end_on_several_streams(emulator, capsys):
    with emulator.ledger() as used:
        assert main(["info"]) == 0
    assert capsys.readouterr().out.count("self-check passed") == 3  # the CPU and two cards
    assert len(emulator.named(used, "stream")) > 2


def test_info_reports_a_back_end_that_crashes(cupy, capsys, monkeypatch):
    monkeypatch.delattr("ws_gpu.backends.cuda.link.Link.send")
    assert main(["info"]) == 1
    assert "self-check FAILED (AttributeError" in capsys.readouterr().out


def test_the_cartilage_map_gives_the_same_as_text_and_as_npz(data):
    assert run(data / "cubes" / "chondro_raman.npz", "a.npz", "--plot", "a.png") == 0
    assert run(data / "cubes" / "chondro_renishaw.txt.xz", "b.npz") == 0
    with np.load("a.npz") as one, np.load("b.npz") as other:
        assert_allclose(one["smoothed"], other["smoothed"], rtol=1e-6)
        assert_array_equal(one["lam"], other["lam"])
        assert 1 < one["lam"].min() < one["lam"].max() < 1000


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_real_cubes_give_what_their_arrays_give(data):
    fits, cubes = need("astropy.io.fits"), data / "cubes"
    muse = cubes / "muse_udf_subcub_mosaic.fits"
    corn = np.fromfile(cubes / "corn-kernel-hyperspectral.raw", "<u2").reshape(31, 580, 43)
    with np.load(cubes / "renishaw_streamline.npz") as streamline:
        # The array has the spectra in the order of the scan, which went column by column.
        placed = streamline["cube"].reshape(45, 49, 394).transpose(1, 0, 2)
        expected = {
            "renishaw_streamline.wdf": ws.smooth(placed),
            "indian_pines_corrected.npy": ws.smooth(np.load(cubes / "indian_pines_corrected.npy")),
            "corn-kernel-hyperspectral.hdr": ws.smooth(corn.transpose(0, 2, 1)),
            muse.name: ws.smooth(
                fits.getdata(muse, "DATA"),
                axis=0,
                weights=1 / fits.getdata(muse, "STAT").astype(float),
            ),
        }
    for name, fit in expected.items():
        target = name.replace(".wdf", ".h5")
        assert run(cubes / name, target) == 0
        assert_allclose(ws.read(target).y, fit.smoothed, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", ["spec-0266-51602-0013.fits", "spec-0332-52367-0639.fits"])
def test_an_sdss_table_is_smoothed_with_its_x_and_weights(data, name):
    fits = need("astropy.io.fits")
    table = fits.getdata(data / "sdss" / name, 1)
    assert run(data / "sdss" / name, "out.fits") == 0
    expected = ws.smooth(
        table["flux"], x=10 ** table["loglam"].astype(float), weights=table["ivar"]
    )
    assert_array_equal(fits.getdata("out.fits", "COADD")["flux"], expected.smoothed)
    assert_array_equal(fits.getdata("out.fits", "COADD")["loglam"], table["loglam"])


def test_real_tables_give_what_pandas_reads(data, capsys):
    pd = need("pandas")
    witec = np.load(data / "replicates" / "witec_timeseries.npz")["y"]
    assert_array_equal(ws.read(data / "replicates" / "witec_timeseries.txt").y, witec)
    for name, options in {
        "eurusd_ecb_daily.csv": {"parse_dates": True},
        "gistemp_monthly.csv": {"skiprows": 1, "na_values": "***"},
    }.items():
        table = pd.read_csv(data / "series" / name, index_col=0, **options)
        assert run(data / "series" / name, name) == 0
        expected = ws.smooth(table, axis=0, x=table.index).smoothed
        pd.testing.assert_frame_equal(
            pd.read_csv(name, index_col=0, parse_dates="eur" in name), expected
        )

    ndvi = data / "ndvi" / "mod13a1_10sites.csv"
    assert run(ndvi, "ndvi.csv") == 1
    assert "--group-column site" in capsys.readouterr().err
    assert run(ndvi, "ndvi.csv", "--group-column", "site") == 0
    written = pd.read_csv("ndvi.csv")
    for _, site in pd.read_csv(ndvi, parse_dates=["date"]).groupby("site"):
        assert_allclose(
            written["NDVI"][site.index], ws.smooth(site["NDVI"], x=site["date"]).smoothed
        )


def test_the_summary_says_when_common_signal_was_removed(capsys):
    assert run("in.npy", "plain.npy") == 0
    assert "common" not in capsys.readouterr().out
    ripple = np.random.default_rng(9).normal(0, 0.1, 200)  # as loud as the noise
    np.save("rippled.npy", (np.load("in.npy") + ripple).T)
    assert run("rippled.npy", "out.npy", "--axis", "0") == 0
    said = re.search(
        r"(\d+)% of what was removed is common.*--method risk", capsys.readouterr().out
    )
    assert 40 < int(said[1]) < 60


def test_the_command_leaves_sigterm_as_it_found_it():
    before = signal.getsignal(signal.SIGTERM)
    assert run("in.npy", "out.npy") == 0
    assert signal.getsignal(signal.SIGTERM) == before != signal.default_int_handler


def test_the_command_says_once_that_it_is_compiling(tmp_path):
    np.save("in.npy", noisy(20))
    command = [sys.executable, "-m", "ws_gpu", "smooth", "in.npy", "-o", "out.npy", "--lam", "5"]
    settings = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}, "text": True}
    said = [subprocess.check_output([*command, "--overwrite"], **settings) for _ in range(2)]
    assert [text.count("compiling") for text in said] == [1, 0]
