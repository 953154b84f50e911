"""Dask's engine stays lazy, and gives what the thread engine gives."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu._cli import main
from ws_gpu.engine.threads import ThreadEngine

CUBE = noisy(60, 30).reshape(5, 6, 60)
CUBE[0, 0, 9] = np.nan


def test_dask_is_lazy_and_sweeps_each_block_once(monkeypatch):
    calls, run = [], ThreadEngine.map
    monkeypatch.setattr(ThreadEngine, "map", lambda *a: (calls.append(a[1]), run(*a))[1])
    fit = ws.smooth(need("dask.array").from_array(CUBE, (2, 3, -1)))
    assert not calls
    smoothed, lam, _ = need("dask").compute(fit.smoothed, fit.lam, fit.status)
    assert [job.means.workers for job in calls] == [1] * 6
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
def test_a_cluster_must_share_both_disks_and_uses_the_files_variance(tmp_path):
    distributed, group = need("distributed"), need("zarr").open_group(tmp_path / "in.zarr")
    group["flux"], group["variance"] = (cube := noisy(50, 6)), 1 + cube**2
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    paths = tmp_path / "in.zarr", tmp_path / "out.zarr"

    def hide(part):
        """Stand in for a machine on which a path does not exist."""
        import ws_gpu.engine.cluster as module

        seen = vars(module).setdefault("real_stamp", module._stamp)
        module._stamp = lambda path: None if part in str(path) else seen(path)

    with (
        distributed.LocalCluster(n_workers=1, silence_logs=50, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        for part, role in {"in.zarr": "input", ".partial": "output"}.items():
            client.run(hide, part)
            with pytest.raises(OSError, match=f"does not share the disk of the {role}"):
                ws.smooth_file(*paths, scheduler=cluster.scheduler_address)
            assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]
        client.run(hide, "nothing")
        ws.smooth_file(*paths, scheduler=cluster.scheduler_address)
    assert_array_equal(ws.read(paths[1]).y, ws.smooth(cube, weights=(1 + cube**2) ** -1).smoothed)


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
