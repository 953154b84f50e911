"""Other libraries' containers come back as they came, with the same numbers."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu import _engine
from ws_gpu._arrays import to_host
from ws_gpu._cli import main

CUBE = noisy(60, 30).reshape(5, 6, 60)
CUBE[0, 0, 9] = np.nan


@pytest.mark.parametrize("backing", ["numpy", "cupy", "dask"])
def test_xarray(request, backing):
    xr, dates = need("xarray"), np.datetime64("2020-01-01") + np.cumsum(np.arange(60) % 3 + 1)
    convert = np.asarray if backing == "numpy" else need("dask.array").from_array
    convert = request.getfixturevalue("cupy").asarray if backing == "cupy" else convert
    weights = np.random.default_rng(0).uniform(1, 2, (60, 6))
    y = xr.DataArray(
        convert(CUBE.transpose(2, 0, 1)),
        {"t": dates, "b": np.arange(6)},
        ("t", "a", "b"),
        "v",
        {"units": "K"},
    )
    options = {"axis": "t", "x": "t", "weights": xr.DataArray(weights.T, dims=("b", "t"))}
    fit, expected = ws.smooth(y, **options), ws.smooth(CUBE, x=dates, weights=weights.T)
    assert (fit.smoothed.dims, fit.smoothed.attrs, fit.smoothed.name) == (y.dims, y.attrs, "v")
    assert (fit.lam.dims, list(fit.status.coords)) == (("a", "b"), ["b"])
    assert type(fit.smoothed.data) is type(fit.lam.data) is type(y.data)
    assert_allclose(to_host(fit.smoothed.data), expected.smoothed.transpose(2, 0, 1), atol=1e-12)
    again = ws.smooth(y, fit.lam.transpose(), **options)
    assert_array_equal(to_host(again.smoothed.data), to_host(fit.smoothed.data))
    found = ws.sweep(y, **options)
    assert found.score.dims == ("a", "b", "candidates")
    assert_array_equal(to_host(found.lam.data), to_host(fit.lam.data))
    with pytest.raises(ValueError, match="axis is 'z', which y lacks"):
        ws.smooth(y, axis="z")


def test_dask_is_lazy_and_sweeps_each_block_once(monkeypatch):
    calls, run = [], _engine.run
    monkeypatch.setattr(_engine, "run", lambda job, step: (calls.append(job), run(job, step))[1])
    fit = ws.smooth(need("dask.array").from_array(CUBE, (2, 3, -1)))
    assert not calls
    smoothed, lam, _ = need("dask").compute(fit.smoothed, fit.lam, fit.status)
    assert [job.workers for job in calls] == [1] * 6
    assert_array_equal(smoothed, ws.smooth(CUBE).smoothed)
    assert_array_equal(lam, ws.smooth(CUBE).lam)


@pytest.mark.parametrize(
    "options", [{"shared": True}, {"method": "risk"}, {"method": "risk", "shared": True}]
)
def test_dask_pools_over_the_whole_array(options):
    cube = noisy(40, 700).reshape(20, 35, 40).transpose(0, 2, 1)
    weights = np.linspace(1, 2, 35 * 40).reshape(40, 35)
    lazy = need("dask.array").from_array(cube, (7, 40, 9))
    for each in ({}, {"weights": weights}):
        fit, expected = (ws.smooth(y, axis=1, **options, **each) for y in (lazy, cube))
        assert_array_equal(fit.lam.compute(), expected.lam)
        assert_array_equal(fit.smoothed.compute(), expected.smoothed)


def test_dask_rechunks_the_smoothed_axis():
    lazy = need("dask.array").from_array(CUBE, (2, 3, 7))
    assert_array_equal(ws.standard_error(lazy, 4.0).compute(), ws.standard_error(CUBE, 4.0))


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_survives_the_death_of_a_worker(tmp_path):
    distributed, zarr = need("distributed"), need("zarr")
    cube = noisy(400, 64_000).reshape(160, 400, 400)
    zarr.create_array(tmp_path / "in.zarr", data=cube, chunks=(4, 100, 400), compressors=None)
    expected, killed = ws.smooth(cube), []
    settings = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        finished = threading.Event()

        def kill_one_once_chunks_appear():
            while not finished.wait(0.005):
                if any(tmp_path.glob(".out*/out.zarr/smoothed/c")):
                    killed.append(cluster.workers[0].pid)
                    os.kill(killed[0], signal.SIGKILL)
                    return

        threading.Thread(target=kill_one_once_chunks_appear).start()
        paths = [str(tmp_path / "in.zarr"), "-o", str(tmp_path / "out.zarr")]
        status = main(["smooth", *paths, "--scheduler", cluster.scheduler_address])
        finished.set()
        time.sleep(1)  # closing while the nanny restarts its worker is noisy
    assert (status, len(killed)) == (0, 1)
    written = zarr.open(tmp_path / "out.zarr", mode="r")
    assert_array_equal(written["smoothed"][...], expected.smoothed)
    assert_array_equal(written["lam"][...], expected.lam)


def test_pandas():
    pd = need("pandas")
    frame = pd.DataFrame(
        CUBE[0].T, pd.date_range("2020", periods=60, tz="UTC"), list("abcdef")
    ).astype("Float64")
    fit, expected = ws.smooth(frame, axis="index", x=frame.index), ws.smooth(CUBE[0])
    pd.testing.assert_frame_equal(
        fit.smoothed, pd.DataFrame(expected.smoothed.T, frame.index, frame.columns)
    )
    pd.testing.assert_frame_equal(ws.smooth(frame, fit.lam[::-1], axis=0).smoothed, fit.smoothed)
    pd.testing.assert_series_equal(ws.smooth(frame["c"]).smoothed, fit.smoothed["c"])
    with pytest.raises(TypeError, match="'site' is"):
        ws.smooth(frame.assign(site="x"))


@pytest.mark.parametrize("backend", [None, "numpy"])
def test_torch(backend, monkeypatch):
    torch, expected = need("torch"), ws.smooth(CUBE[0])
    y = torch.tensor(CUBE[0], requires_grad=True)
    for name in ("numpy", "__array__", *(["__dlpack__"] if backend is None else [])):
        monkeypatch.setattr(torch.Tensor, name, None)
    fit = ws.smooth(y, backend=backend)
    assert (fit.smoothed.dtype, fit.lam.dtype) == (torch.float64, torch.float64)
    assert_allclose(fit.smoothed.tolist(), expected.smoothed, atol=1e-12)


def test_torch_and_jax_are_lent_without_a_copy(monkeypatch):
    seen, run = [], _engine.run
    monkeypatch.setattr(_engine, "run", lambda job, step: (seen.append(job.y), run(job, step))[1])
    tensor, array = need("torch").tensor(CUBE), need("jax.numpy").asarray(CUBE)
    ws.smooth(tensor, backend="numpy")
    fit = ws.smooth(array)
    assert [y.ctypes.data for y in seen] == [tensor.data_ptr(), array.unsafe_buffer_pointer()]
    assert (type(fit.smoothed), fit.smoothed.dtype, fit.lam.dtype) == (
        type(array),
        np.float32,
        np.float64,
    )
    assert_array_equal(fit.smoothed, ws.smooth(CUBE.astype(np.float32)).smoothed)
    assert_array_equal(ws.smooth(array, fit.lam).smoothed, fit.smoothed)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("shared", [True, False])
def test_sklearn(shared):
    pd = need("pandas")
    from sklearn.utils.estimator_checks import check_estimator

    from ws_gpu.sklearn import WhittakerSmoother

    check_estimator(WhittakerSmoother(shared=shared))
    train, test = (pd.DataFrame(rows).add_prefix("band") for rows in CUBE[:2])
    smoother = WhittakerSmoother(shared=shared).set_output(transform="pandas").fit(train)
    lam = ws.smooth(CUBE[0], shared=True).lam[0] if shared else None
    assert smoother.lam_ == lam
    assert list(smoother.transform(test).columns) == list(test.columns)
    assert_array_equal(smoother.transform(test), ws.smooth(CUBE[1], lam).smoothed)


@pytest.mark.parametrize("backend", [None, "numpy"])
@pytest.mark.parametrize("kind", ["negated view", "needs a gradient", "bfloat16"])
def test_every_tensor_argument_gives_its_values(kind, backend):
    torch = need("torch")
    given = {"y": np.round(CUBE[1] * 8), "lam": np.arange(1.0, 7), "weights": np.arange(60.0) % 3}
    given["x"] = np.cumsum(np.arange(60.0) % 2 + 1)
    convert = {
        "negated view": lambda values: torch.complex(values, -values).conj().imag,
        "needs a gradient": lambda values: 1 * values.requires_grad_(),
        "bfloat16": lambda values: values.bfloat16(),
    }[kind]
    tensors = {name: convert(torch.tensor(values)) for name, values in given.items()}
    expected = ws.smooth(**given).smoothed
    assert_allclose(ws.smooth(**tensors, backend=backend).smoothed, expected, atol=1e-10)
    assert_allclose(ws.smooth(**tensors | {"y": given["y"]}).smoothed, expected, atol=1e-10)


@pytest.mark.parametrize("transform", ["jit", "grad", "vmap"])
@pytest.mark.parametrize("name", ["y", "weights"])
def test_tracing_by_jax_is_explained(transform, name):
    traced = getattr(need("jax"), transform)(lambda v: ws.smooth(**{"y": CUBE[1], name: v}).lam)
    with pytest.raises(TypeError, match=f"{name} is being traced by JAX"):
        traced(np.ones((6, 60), np.float32))
