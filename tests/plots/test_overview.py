"""A map's report shows a telling band, and what was lost in any band."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from ws_gpu.plots import overview
from ws_gpu.plots.bands import telling_band
from ws_gpu.plots.comparison import Comparison
from ws_gpu.plots.cube import Cube
from ws_gpu.plots.subject import Labels
from ws_gpu.plots.survey import survey

CHANNELS = np.arange(120)


def line(centre, width=2.0):
    return np.exp(-0.5 * ((CHANNELS - centre) / width) ** 2)


def scene(shape):
    """Return a truth with a line at 30 on a sloping background, and the same with noise."""
    rng = np.random.default_rng(0)
    truth = 50 + rng.uniform(0, 0.3, (*shape, 1)) * CHANNELS
    truth = truth + rng.uniform(5, 30, (*shape, 1)) * line(30)
    return truth, truth + rng.normal(size=truth.shape)


def surveyed(before, after, status=None):
    cubes = (Cube(each, each.ndim - 1, Labels(None)) for each in (before, after))
    return survey(Comparison(*cubes, status=status))


def panels(figure):
    return {a.get_title().partition(",")[0]: a.images[0] for a in figure.axes if a.images}


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """Run a verb on an array, and return its report's figure, unrendered."""
    figures = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        need("matplotlib.figure").Figure, "savefig", lambda self, *_, **__: figures.append(self)
    )

    def run(verb, y, target="out.npy", **options):
        np.save("in.npy", y)
        verb("in.npy", target, plot="out.png", workers=1, **options)
        return figures.pop()

    return run


@pytest.fixture
def band(monkeypatch):
    monkeypatch.setattr("ws_gpu.plots.survey.telling_band", lambda rows: np.arange(29, 32))
    return slice(29, 32)


def test_the_band_is_no_cosmic_ray_noisy_channel_or_background():
    rows = scene((300,))[1]
    rows[7, 60:63] += 5000
    rows[:, 88:92] += np.random.default_rng(1).normal(0, 30, (300, 4))
    rows[:, 100:105], rows[:50] = np.nan, 0
    assert {30} <= set(telling_band(rows)) <= set(range(26, 35))


@pytest.mark.parametrize("place", [(10, 12), (35, 35)], ids=["in a tile", "across four"])
def test_a_faint_source_outside_the_band_stands_out_more_than_a_cosmic_ray(place):
    truth, y = scene((70, 70))
    assert surveyed(y, truth).spot is None
    rows, columns = np.ogrid[:70, :70]
    y += (
        1.5
        * np.exp(-((rows - place[0]) ** 2 + (columns - place[1]) ** 2) / 8)[..., None]
        * line(90)
    )
    y[60, 5, 70] += 500
    found = surveyed(y, truth)
    assert 30 in found.band
    assert 90 in found.spot.channels
    assert_allclose(found.spot_index, place, atol=1)
    assert found.overall[place] > found.chance
    assert found.overall[60, 5] > found.chance > found.overall[60, 6]


def test_noise_that_neighbours_share_is_no_source():
    truth, y = scene((41, 40))
    noise = y - truth
    assert surveyed(truth[1:] + noise[1:] + noise[:-1], truth[1:]).spot is None


def test_memory_does_not_grow_with_the_map():
    def peak(side):
        y = np.broadcast_to(scene((side,))[1].astype(np.float32), (side, side, 120))
        tracemalloc.start()
        surveyed(y, y)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(336) < peak(168) + 336**2 * 120  # a quarter of the larger cube


def test_a_large_map_is_pooled_and_keeps_each_doubtful_pixel():
    need("matplotlib")
    y, status = scene((2, 801))[1], np.zeros((2, 801), np.uint8)
    status[1, 800] = ws.Status.DOUBTFUL
    found = surveyed(y, y, status)
    expected = y[..., found.band].reshape(2, 267, -1).mean(axis=-1)
    assert_allclose(found.images.before, expected)
    figure = overview.above(found, {"spikes": status, "flat": 0 * status}).figure
    assert list(panels(figure)) == ["before", "after", "spikes"]  # nothing was removed
    corners = np.concatenate(panels(figure)["after"].axes.collections[0].get_segments())
    assert_array_equal([corners.min(axis=0), corners.max(axis=0)], [[797.5, 0.5], [800.5, 1.5]])


@pytest.mark.parametrize(
    "suffix", [".npy", ".npz", ".h5", ".zarr", ".fits", ".hdr", ".tif", ".csv"]
)
def test_the_images_are_of_the_input_and_of_the_output(reported, band, suffix):
    y = scene((5, 6))[1]
    y[0], y[1, 0] = np.nan, 0
    shown = panels(reported(ws.smooth_file, np.moveaxis(y, 2, 0), "out" + suffix, axis=0, lam=9))
    y[1, 0] = np.nan
    with pytest.warns(RuntimeWarning, match="could not be smoothed"):
        smooth = ws.smooth(y, 9).smoothed
    for title, expected in {"before": y, "after": smooth}.items():
        assert_allclose(shown[title].get_array().filled(np.nan), expected[..., band].mean(axis=-1))
    assert_allclose(shown["removed"].get_array()[3, 3], (y - smooth)[2:5, 2:5, band].mean())


@pytest.mark.parametrize("options", [{"derivative": 1}, {"at": [3.5, 80]}])
def test_a_derivative_or_a_new_grid_shows_the_smooth_behind_it(reported, band, options):
    y = scene((2, 3, 4))[1]
    lam = np.geomspace(1, 1e4, 24).reshape(2, 3, 4)
    shown = panels(reported(ws.smooth_file, np.moveaxis(y, 3, 1), axis=1, lam=lam, **options))
    expected = ws.smooth(y, lam).smoothed[..., band].mean(axis=-1)
    assert_allclose(shown["after"].get_array(), expected.reshape(6, 4))


@pytest.mark.parametrize("write", ["corrected", "baseline", "ratio"])
def test_a_baseline_is_shown_whatever_is_written(reported, band, write):
    y = scene((3, 4))[1]
    under = ws.baseline(y, 1e5).baseline
    shown = panels(reported(ws.baseline_file, y, lam=1e5, write=write))
    title, after = ("ratio", y / under) if write == "ratio" else ("corrected", y - under)
    assert_allclose(shown[title].get_array(), after[..., band].mean(axis=-1))
    assert_allclose(shown["baseline"].get_array(), under.mean(axis=-1))


@pytest.mark.parametrize(("shared", "shape"), [(True, (3, 4)), (False, (3, 4)), (False, (1, 12))])
def test_panels_that_say_nothing_are_dropped(reported, shared, shape):
    titles = [a.get_title() for a in reported(ws.smooth_file, scene(shape)[1], shared=shared).axes]
    assert ("λ of each series" in titles) != shared
    assert ("before" in titles) == (shape[0] > 1)


def test_a_baseline_s_report_shows_the_excluded_band(reported):
    y = scene((4, 5))[1]
    figure = reported(ws.baseline_file, y, lam=1e5, exclude=[(22, 38)])
    drawn = {each.get_label(): each.get_ydata() for axes in figure.axes for each in axes.lines}
    assert_allclose(drawn["before"], y.mean(axis=(0, 1)))
    assert (drawn["data"] == y).all(axis=-1).any()


@pytest.mark.parametrize("shape", [(), (4, 5)])
def test_a_derivative_s_report_shows_it(reported, shape):
    y = np.broadcast_to(CHANNELS**2.0, (*shape, CHANNELS.size))
    figure = reported(ws.smooth_file, y, lam=10, order=3, derivative=1)
    drawn = {each.get_label(): each.get_ydata() for axes in figure.axes for each in axes.lines}
    assert_allclose(drawn["1st derivative"], 2 * CHANNELS, atol=1e-6)
