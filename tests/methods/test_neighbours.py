"""On a map, `denoise` uses the neighbouring pixels where they help, and does no harm elsewhere."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import ws_gpu as ws
from conftest import need
from ws_gpu._cli import main
from ws_gpu.methods.denoising.neighbours import frame


def bell(n, centre, width):
    return np.exp(-(((np.arange(n) - centre) / width) ** 2) / 2)


def scene(height=40, width=44, n=80, seed=0):
    """Return three bands whose heights vary smoothly over a map, and that with noise of 1."""
    rng = np.random.default_rng(seed)
    heights = gaussian_filter(rng.normal(size=(height, width, 3)), (3, 3, 0))
    bands = np.array([bell(n, share * n, 3) for share in (0.2, 0.45, 0.7)])
    truth = 9 + heights / heights.std() * (3, 1.5, 0.7) @ bands
    return truth, truth + rng.normal(size=truth.shape)


def gain(y, truth, where=..., **options):
    """Return the squared error over that of `spatial=False`."""
    alone, together = (ws.denoise(y, spatial=each, **options).smoothed for each in (False, True))
    return np.mean((together - truth)[where] ** 2) / np.mean((alone - truth)[where] ** 2)


def test_the_frame_is_tight_and_its_variances_are_those_of_noise():
    image = np.random.default_rng(0).normal(size=(200, 190))
    bands = frame.analysed(image, 0)
    assert_allclose(frame._synthesised(bands), image, atol=1e-12)
    variances = frame.band_variances(np.ones_like(image))
    ratios = [np.mean(band**2 / each) for band, each in zip(bands, variances, strict=True)]
    assert_allclose(ratios, 1, rtol=0.15)


def test_a_smooth_map_has_under_half_the_error():
    truth, y = scene()
    assert gain(y, truth) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_pixels_are_left_as_they_would_be_alone(seed):
    truth, y = scene(seed=seed)
    order = np.random.default_rng(seed).permutation(40 * 44)
    truth, y = (each.reshape(-1, 80)[order].reshape(each.shape) for each in (truth, y))
    assert gain(y, truth) == pytest.approx(1, abs=0.02)


def test_without_spatial_a_map_is_its_rows():
    y = scene()[1]
    rows = ws.denoise(y.reshape(-1, 80)).smoothed
    assert_allclose(ws.denoise(y, spatial=False).smoothed, rows.reshape(y.shape), atol=1e-9)


def test_a_sharp_border_keeps_its_step():
    band = bell(80, 70, 2)
    y = scene(80, 44)[1]
    y[:, 22:] += 5 * band / np.linalg.norm(band)
    score = ws.denoise(y).smoothed @ band / np.linalg.norm(band) - y[:, :22].mean((0, 1)) @ band
    assert np.mean(score[:, 22] - score[:, 21]) > 0.95 * 5


def test_a_lone_pixel_of_five_standard_deviations_stays():
    truth, y = scene(80, 80)
    shape = bell(80, 16, 3) / np.linalg.norm(bell(80, 16, 3))
    y[4::8, 4::8] += 5 * shape
    assert np.mean((ws.denoise(y).smoothed - truth)[4::8, 4::8] @ shape) > 0.9 * 5


def test_a_line_that_no_single_pixel_shows_is_kept():
    truth, y = scene(60, 60, 300)
    source = 2.2 * bell(60, 20, 1.5)[:, None, None] * bell(60, 33, 1.5)[:, None] * bell(300, 260, 2)
    box = np.s_[18:23, 31:36, 256:265]
    kept = [
        (ws.denoise(y + source, spatial=each).smoothed - truth)[box].sum() for each in (False, True)
    ]
    given = (y + source - truth)[box].sum()
    assert kept[0] < 0.5 * given
    assert kept[1] == pytest.approx(given, rel=0.2)


def test_a_component_too_weak_for_one_pixel_is_found():
    truth, y = scene(48, 48, 400)
    weak = 0.2 * np.sign(np.arange(48) - 20.5)[:, None, None] * bell(400, 370, 4)
    assert gain(y + weak, truth + weak, np.s_[..., 366:375]) < 0.6


@pytest.mark.parametrize("counts", [10, 1000])
def test_the_totals_of_counts_are_kept(counts):
    truth = np.maximum(scene(64, 64)[0] - 8.5, 0.05)
    y = np.random.default_rng(0).poisson(truth * counts / truth.sum(axis=2).mean())
    found = ws.denoise(y).smoothed
    for band in (np.s_[:], np.s_[6:26], np.s_[26:46]):
        assert found[..., band].sum() == pytest.approx(y[..., band].sum(), rel=0.01)


@pytest.mark.parametrize("fill", [np.nan, 0.0, -9999.0])
def test_masked_and_dead_pixels_lend_nothing(fill):
    truth, y = scene()
    is_dead = np.random.default_rng(1).random((40, 44)) < 0.1
    is_dead[10:22, :15] = True
    y[is_dead] = fill
    with pytest.warns(RuntimeWarning) if np.isnan(fill) else np.errstate():
        assert gain(y, truth, ~is_dead) < 0.6
        assert_array_equal(ws.denoise(y).smoothed[is_dead], fill)


def test_a_small_scene_in_a_dead_frame_is_still_helped():
    (truth, y), framed = scene(30, 30, 40), np.zeros((2, 260, 300, 40))
    framed[:, 150:180, 200:230] = truth, y
    assert gain(framed[1], framed[0]) < 0.6


def test_cosmic_rays_and_loud_pixels_do_not_spread():
    truth, y = scene()
    is_hit = np.zeros((40, 44), bool)
    is_hit[3::9, 4::9] = True
    y[3::18, 4::9, 30] += 40
    y[12::18, 4::9] += np.random.default_rng(0).normal(0, 30, y[12::18, 4::9].shape)
    y[3, 4, 50] = 1e300
    assert gain(y, truth, ~is_hit) < 0.55


def test_noise_that_neighbours_share_does_no_harm():
    truth, y = scene(60, 60)
    assert gain(truth + gaussian_filter(y - truth, (0.8, 0.8, 0)) * 2.5, truth) < 1


def test_gaps_weights_and_unsorted_points_are_handled():
    truth, y = scene()
    rng = np.random.default_rng(2)
    weights, order = rng.uniform(0.5, 2, y.shape), rng.permutation(80)
    y = np.where(rng.random(y.shape) < 0.05, np.nan, truth + (y - truth) / np.sqrt(weights))
    assert gain(y[..., order], truth[..., order], x=order, weights=weights[..., order]) < 0.6


def with_everything(height, width):
    """Return a map that takes every path: a faint line, a pixel's own line, a gap, a dead pixel."""
    y = scene(height, width, 40)[1]
    y[8:13, 9:14] += 2 * bell(40, 35, 1.5)
    y[3, 3, 4:7] += 12
    y[5, 7, 10:14], y[15, 2] = np.nan, 0.0
    return y


def test_the_result_does_not_depend_on_the_tiles_the_axis_or_out():
    y = with_everything(170, 180)
    whole = ws.denoise(y, workers=1)
    tiled = ws.denoise(y, memory="2MB", workers=2)
    assert_allclose(tiled.smoothed, whole.smoothed, atol=1e-5)
    assert_array_equal(tiled.lam, whole.lam)
    turned = np.moveaxis(y, 2, 1).copy()
    ws.denoise(turned, axis=1, out=turned, memory="4MB")
    assert_allclose(np.moveaxis(turned, 1, 2), whole.smoothed, atol=1e-5)


@pytest.mark.parametrize("chunks", [(45, 50, 40), (3, 130, 16)])
def test_dask_gives_the_same(chunks):
    y = np.ma.masked_invalid(with_everything(120, 130))
    y.data[y.mask] = 7e7
    weights = np.linspace(1, 2, 130)[None, :, None]
    lazy = ws.denoise(need("dask.array").from_array(y, chunks), weights=weights)
    assert_allclose(lazy.smoothed.compute(), ws.denoise(y, weights=weights).smoothed, atol=1e-5)


def test_every_back_end_gives_the_same(every):
    y = with_everything(20, 22)
    found, expected = every.denoise(y), ws.denoise(y)
    assert np.abs(expected.smoothed - ws.denoise(y, spatial=False).smoothed)[10, 11, 35] > 0.5
    assert_allclose(found.smoothed, expected.smoothed, atol=1e-3)
    assert_array_equal(found.status, expected.status)


def test_a_map_on_disk_is_streamed_with_its_notes_on_disk(tmp_path, monkeypatch):
    y = np.tile(scene(100, 100, 32)[1].astype("f4"), (5, 4, 1))
    y += np.random.default_rng(0).normal(size=y.shape).astype("f4")
    expected = ws.denoise(y).smoothed
    source, out = (np.lib.format.open_memmap(tmp_path / n, "w+", "f4", y.shape) for n in "ab")
    source[:] = y
    monkeypatch.setattr("ws_gpu.engine.results._MOST_IN_MEMORY", 1 << 20)
    monkeypatch.setattr("ws_gpu.api.denoise.run", measured(ws.api.denoise.run, peaks := []))
    ws.denoise(source, out=out, memory="32MB", workers=1)
    assert_allclose(out, expected, atol=1e-4)
    assert peaks[0] < 32e6


def measured(function, peaks):
    def call(*arguments):
        tracemalloc.start()
        try:
            return function(*arguments)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    return call


@pytest.mark.parametrize("devices", [None, [1]])
def test_only_the_result_comes_back_from_a_card(emulator, devices):
    y = with_everything(20, 22)
    with emulator.ledger() as used:
        found = ws.denoise(y, backend="cupy", devices=devices).smoothed
    assert y.nbytes <= used["bytes_to_host"] < 1.05 * y.nbytes
    assert_allclose(found, ws.denoise(y).smoothed, atol=1e-3)


@pytest.mark.parametrize("options", [{"devices": "all"}, {"memory": "100KB"}])
def test_notes_that_cannot_stay_on_one_card_go_by_the_host(emulator, options):
    y = with_everything(34, 32)
    found = ws.denoise(y, backend="cupy", **options).smoothed
    assert_allclose(found, ws.denoise(y).smoothed, atol=1e-3)


def test_the_command_uses_neighbours_unless_told_not_to(tmp_path, capsys):
    np.save(tmp_path / "map.npy", y := scene()[1])
    for name, flags in (("on", []), ("off", ["--no-spatial"])):
        out = tmp_path / f"{name}.npy"
        assert main(["denoise", str(tmp_path / "map.npy"), "-o", str(out), *flags]) == 0
        assert_allclose(np.load(out), ws.denoise(y, spatial=not flags).smoothed, atol=1e-9)
        assert ("as images: 3," in capsys.readouterr().out) == (not flags)


@pytest.mark.parametrize(("rate", "seed"), [(0.02, 4), (0.05, 5), (0.15, 4)])
def test_a_phase_of_a_map_with_about_one_count_a_pixel_keeps_its_line(rate, seed):
    is_disc = np.hypot(*(np.indices((60, 60)) - 30)) < 14
    truth = rate * (np.where(is_disc[..., None], bell(300, 60, 4), bell(300, 160, 4)) + 0.02)
    y = np.random.default_rng(seed).poisson(truth)
    found = ws.denoise(y).smoothed
    assert found.sum() == pytest.approx(y.sum(), rel=0.01)
    assert found[is_disc, 50:70].sum() > 0.8 * y[is_disc, 50:70].sum()


def test_two_rays_that_cross_three_pixels_at_one_channel_are_no_line():
    truth, y = scene()
    y[5, 7:10, 66:68] += 150
    y[20, 30:33, 66:68] += 90
    assert np.abs(ws.denoise(y, robust=True).smoothed - truth).max() < 3


def test_a_particle_of_counts_is_not_given_the_line_of_its_matrix():
    is_particle = np.hypot(*(np.indices((100, 100)) - 40)) <= 3
    truth = 0.1 + 3 * np.where(is_particle[..., None], bell(250, 200, 3), bell(250, 40, 2.5))
    found = ws.denoise(np.random.default_rng(0).poisson(truth)).smoothed[..., 34:47].sum(axis=2)
    assert found[is_particle].mean() < 0.3 * found[~is_particle].mean()


def test_ions_of_one_channel_keep_their_totals():
    rng, truth = np.random.default_rng(0), np.full((50, 50, 250), 0.02)
    regions = gaussian_filter(rng.normal(size=(5, 50, 50)), (0, 3, 3)) > 0.05
    for channel in rng.choice(250, 60, replace=False):
        truth[..., channel] += rng.choice(regions) * 10 ** rng.uniform(-0.5, 2.5)
    y = rng.poisson(truth * rng.lognormal(0, 0.4, (50, 50, 1)))
    given, found = (each.sum(axis=(0, 1)) for each in (y, ws.denoise(y).smoothed))
    assert np.all(np.abs(found - given) < 4 * np.sqrt(given) + 0.01 * given)


def test_single_counts_are_no_cosmic_rays():
    y = np.random.default_rng(0).poisson(0.01 + 0.8 * bell(250, 40, 2.5), (30, 30, 250))
    assert ws.denoise(y, robust=True).smoothed.sum() == pytest.approx(y.sum(), rel=0.01)


@pytest.mark.parametrize("kind", ["numpy", "dask", "hdf5", "file"])
def test_axes_of_length_one_do_not_hide_the_picture(kind, tmp_path):
    y = with_everything(20, 22)
    expected, y = ws.denoise(y).smoothed[None, :, None], y[None, :, None]
    weights = np.ones(y.shape)
    if kind == "numpy":
        found = ws.denoise(y, weights=weights, out=y).smoothed
    elif kind == "dask":
        found = ws.denoise(need("dask.array").from_array(y, 20), weights=weights).smoothed.compute()
    elif kind == "hdf5":
        with need("h5py").File(tmp_path / "y.h5", "w") as file:
            store = file.create_dataset("y", data=y, chunks=(1, 5, 1, 5, 40))
            found = ws.denoise(store, weights=weights, out=store).smoothed[...]
    else:
        np.save(tmp_path / "y.npy", y)
        assert main(["denoise", str(tmp_path / "y.npy"), "-o", str(tmp_path / "z.npy")]) == 0
        found = np.load(tmp_path / "z.npy")
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(40, 1, 120), (1, 44, 120)])
def test_stripes_are_not_taken_for_a_scene(shape):
    truth, y = scene(n=120)
    assert gain(y + np.random.default_rng(1).normal(0, 0.7, shape), truth) < 1.1


@pytest.mark.parametrize(("slope", "most"), [(0, 0.2), (0.6, 0.35)])
def test_a_faint_boundary_comes_back_unbroken(slope, most):
    (truth, y), (row, column), line = scene(60, 60, 300), np.indices((60, 60)), bell(300, 260, 2)
    is_on = column == (10 + slope * row).astype(int)
    found = ws.denoise(y + 2.5 * is_on[..., None] * line).smoothed - truth
    heights = found @ line / (2.5 * line @ line)
    assert heights[is_on].min() > 0.2
    assert np.sum((heights - is_on) ** 2) < most * is_on.sum()
