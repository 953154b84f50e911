"""A small scene in a frame of no data is sampled as if it stood alone."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import mixtures
from ws_gpu.adapters import Arguments
from ws_gpu.api.call import checked
from ws_gpu.api.closeups import Closeups
from ws_gpu.api.sampling import drawn
from ws_gpu.engine.job import Means
from ws_gpu.engine.threads import ThreadEngine
from ws_gpu.plots import pictures
from ws_gpu.plots.subject import Labels

SCENE, WINDOW = mixtures(30, 40)[1].reshape(5, 6, 40), np.s_[50:55, 70:76]


def framed(fill):
    cube = np.full((100, 100, 40), fill)
    cube[WINDOW] = SCENE
    return cube


def sample_of(y, most, **options):
    return drawn(checked(Arguments(y, **options)), most).get()


@pytest.mark.parametrize("most", [7, 64])
@pytest.mark.parametrize("frame", [np.nan, 0.0, -9999.0, "masked", "weightless"])
def test_the_frame_changes_nothing(frame, most):
    cube, options = framed(0.0 if isinstance(frame, str) else frame), {}
    if isinstance(frame, str):
        outside, cube = cube == 0, np.where(cube == 0, np.arange(40.0), cube)
        cube = np.ma.masked_array(cube, outside) if frame == "masked" else cube
        options = {"weights": 1.0 * ~outside[..., :1]} if frame == "weightless" else {}
    found, alone = sample_of(cube, most, **options), sample_of(SCENE, most)
    assert_array_equal(found.sample.y, alone.sample.y)
    assert_array_equal(found.positions, alone.positions + np.array([50, 70, 0]))
    assert found.among == 30


def test_on_a_device_and_in_any_layout(cupy):
    found = sample_of(cupy.asarray(np.moveaxis(framed(0.0), 2, 0).copy()), 64, axis=0)
    assert_array_equal(found.sample.y, SCENE.reshape(30, 40))


@pytest.mark.parametrize("lazy", [False, True])
def test_only_a_mostly_dead_cube_is_searched(monkeypatch, lazy):
    passes, run = [], ThreadEngine.map
    monkeypatch.setattr(ThreadEngine, "map", lambda *a: (passes.append(1), run(*a))[1])
    ordinary = mixtures(1000, 40)[1]
    ordinary[::20] = np.nan
    for cube, is_searched in ((ordinary, False), (framed(np.nan), True)):
        sample_of(need("dask.array").from_array(cube, 50) if lazy else cube, 64)
        assert bool(passes) == is_searched


def test_dask_stays_lazy_and_learns_from_the_scene():
    read = []
    lazy = need("dask.array").from_array(framed(0.0), (50, 50, -1))
    lazy = lazy.map_blocks(lambda block: (read.append(1), block)[1], meta=lazy._meta)
    fit = ws.denoise(lazy)
    assert not read
    assert_allclose(fit.smoothed[WINDOW].compute(), ws.denoise(SCENE).smoothed, rtol=1e-10)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_of_one_thread_can_search_from_within_a_task():
    lazy = need("dask.array").from_array(framed(0.0), (50, 50, -1))
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with need("distributed").Client(n_workers=1, threads_per_worker=1, **settings):
        assert_array_equal(sample_of(lazy, 64).sample.y, SCENE.reshape(30, 40))


def test_the_search_keeps_to_the_budget():
    cube = framed(np.nan)
    tracemalloc.start()
    sample_of(cube, 64, means=Means(memory=500_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000


def test_the_summary_looks_at_the_scene(tmp_path):
    np.save(tmp_path / "in.npy", framed(0.0))
    text = ws.smooth_file(tmp_path / "in.npy", tmp_path / "out.npy", lam=1e4, axis=2).text
    assert "common to all series" in text


def test_a_picture_at_one_lam_shows_the_scene():
    need("matplotlib")
    lam, status = np.ones((100, 100)), np.zeros((100, 100), np.uint8)
    figure = pictures.draw(Closeups(checked(Arguments(framed(0.0)))), lam, status, Labels(None))
    shown = [axes.lines[0].get_ydata() for axes in figure.axes if ", at [" in axes.get_title()]
    assert_array_equal(shown, SCENE.reshape(30, 40)[[0, 15, 29]])
