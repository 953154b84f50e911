"""`dtype` changes how a result is stored, and nothing else."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import mixtures, noisy
from ws_gpu._cli import main

COUNTS = (1000 * mixtures(144, 60)[1]).astype(np.int16).reshape(12, 12, 60)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", COUNTS)


@pytest.mark.parametrize(
    "suffix", [".npy", ".npz", ".hdr", ".fits", ".h5", ".nc", ".zarr", ".tif", ".hspy"]
)
def test_every_binary_format_holds_the_rounded_result(suffix):
    assert main(["smooth", "in.npy", "-o", "out" + suffix, "--lam=9", "--dtype=float32"]) == 0
    found = ws.read("out" + suffix)
    assert found.y.dtype.name == "float32"
    expected = ws.smooth(COUNTS, 9).smoothed.astype(np.float32)
    assert_array_equal(np.moveaxis(found.y, found.axis, -1), expected)


@pytest.mark.parametrize("verb", [ws.smooth_file, ws.denoise_file, ws.baseline_file])
def test_every_verb_works_in_float64_all_the_same(verb):
    np.save("in.npy", np.moveaxis(COUNTS, -1, 0).copy())
    verb("in.npy", "wide.npy", axis=0)
    verb("in.npy", "narrow.npy", axis=0, dtype=np.float32)
    assert np.load("wide.npy").dtype == np.float64
    assert_array_equal(np.load("narrow.npy"), np.load("wide.npy").astype(np.float32), strict=True)
    assert_array_equal(np.load("narrow.lam.npy"), np.load("wide.lam.npy"), strict=True)


def test_the_gpu_and_a_cluster_round_likewise(cupy):
    need("zarr").save_array("in.zarr", COUNTS)
    ws.smooth_file("in.zarr", "gpu.npy", lam=9, backend="cupy", dtype="float32")
    settings = {"n_workers": 1, "processes": False, "dashboard_address": None}
    with need("distributed").LocalCluster(host="127.0.0.1", protocol="tcp", **settings) as cluster:
        address = cluster.scheduler_address
        ws.smooth_file("in.zarr", "far.zarr", lam=9, scheduler=address, dtype="float32")
    for name in ("gpu.npy", "far.zarr"):
        assert ws.read(name).y.dtype == np.float32
        assert_allclose(ws.read(name).y, ws.smooth(COUNTS, 9).smoothed, rtol=2**-24, atol=1e-9)


def test_float32_can_be_stored_as_float64():
    np.save("in.npy", y := COUNTS.astype(np.float32))
    ws.smooth_file("in.npy", "out.npy", lam=9, dtype="float64")
    assert_array_equal(np.load("out.npy"), ws.smooth(y, 9).smoothed.astype(float), strict=True)


def write_series_with_their_own_x(scale):
    series = {"a": (np.arange(30.0), noisy(30)), "b": (np.arange(40.0) ** 1.1, scale * noisy(40))}
    rows = (f"{k},{x},{y}\n" for k, both in series.items() for x, y in zip(*both, strict=True))
    Path("in.csv").write_text("site,day,value\n" + "".join(rows))
    return series


@pytest.mark.parametrize("name", ["out.csv", "out.h5"])
def test_series_with_their_own_x_are_rounded(name):
    x, y = write_series_with_their_own_x(1)["b"]
    ws.smooth_file("in.csv", name, lam=9, group_column="site", dtype="float32")
    found = ws.read(name, **({"group_column": "site"} if name == "out.csv" else {})).y[1]
    exact = ws.smooth(y, 9, x=x).smoothed
    assert_array_equal(found.astype(np.float32), exact.astype(np.float32))
    assert (found != exact).any()


@pytest.mark.parametrize("scale", [1e45, -1e45, 1e-50])
def test_what_float32_cannot_hold_is_refused(scale):
    y = COUNTS.astype(float)
    y[3, 4] *= scale
    np.save("in.npy", y)
    write_series_with_their_own_x(scale)
    for name, options in {"in.npy": {}, "in.csv": {"group_column": "site"}}.items():
        with pytest.raises(ValueError, match=r"float32 holds .* leave out --dtype"):
            ws.smooth_file(name, "out.h5", lam=9, dtype="float32", **options)
    assert sorted(os.listdir()) == ["in.csv", "in.npy"]


def test_zeros_and_missing_series_fit():
    np.save("in.npy", y := np.array([[0.0] * 30, [np.nan] * 30]))
    ws.smooth_file("in.npy", "out.npy", lam=9, dtype="float32")
    assert_array_equal(np.load("out.npy"), y)


@pytest.mark.parametrize("dtype", ["int16", "float16", "single precision", 32])
def test_another_dtype_is_one_error_for_all_files(dtype):
    with pytest.raises(ValueError, match="dtype must be float32 or float64"):
        ws.smooth_file(["in.npy", "other.npy"], "out", dtype=dtype)
