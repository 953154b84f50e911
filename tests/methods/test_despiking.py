"""`despike` replaces rays, and nothing else."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rays import SHAPES, scored, struck

import ws_gpu as ws
from conftest import need

N = 200


def line(centre, width):
    return 0.5 ** ((2 * (np.arange(N) - centre) / width) ** 2)


def scene(seed=0, sides=(12, 14)):
    """Broad bands and a line 1.5 points wide, in varying amounts, with a noise of 1."""
    rng = np.random.default_rng(seed)
    parts = np.array([line(40, 12), line(90, 30), line(150.3, 1.5)])
    return 20 + rng.uniform(40, 120, (*sides, 3)) @ parts + rng.normal(size=(*sides, N))


ONE = 80 * line(60, 9) + np.random.default_rng(0).normal(size=N)


@pytest.mark.parametrize("name", SHAPES)
def test_each_kind_of_ray_goes_and_all_else_stays_to_the_bit(name):
    y, ray = ONE.copy(), slice(120, 120 + len(SHAPES[name]))
    y[ray] += 300 * np.array(SHAPES[name])
    found = ws.despike(y)
    assert np.flatnonzero(found.cleaned != y).tolist() == [*range(N)][ray]
    assert found.spikes == len(SHAPES[name])
    assert np.abs(found.cleaned[ray]).max() < 5


def test_all_back_ends_agree(every):
    y = scene(sides=(4, 5))[..., 130:170].copy()
    y[1, 2, 8:11] += [40, 100, 35]
    y[3, 0, 30] = np.nan
    found, wanted = every.despike(y), ws.despike(y)
    assert np.argwhere(wanted.spikes).tolist() == [[1, 2]]
    assert_allclose(found.cleaned, wanted.cleaned, rtol=1e-9)
    assert_array_equal(found.spikes, wanted.spikes, strict=True)


def test_a_map_loses_95_of_100_rays_and_under_1_in_10000_other_points():
    y, rng = scene(sides=(30, 30)), np.random.default_rng(5)
    rays, kinds = struck(y, np.ones_like(y), rng)
    *_, gone, touched = scored(y, rays, np.ones_like(y), kinds, ws.despike(y + rays).cleaned)
    assert float(gone.rstrip("%")) >= 95
    assert float(touched) < 1


@pytest.mark.parametrize("sides", [(2,), (3,), (10,), (12, 14)])
def test_a_narrow_line_that_the_other_series_have_is_kept(sides):
    y = scene(sides=sides)
    y.reshape(-1, N)[1, 120] += 60
    changed = ws.despike(y).cleaned != y
    assert np.argwhere(changed.reshape(-1, N)).tolist() == [[1, 120]]


def test_alone_such_a_line_is_replaced_but_not_in_silence():
    found = ws.despike(ONE + 100 * line(150, 2))
    assert found.spikes > 0
    assert found.status == ws.Status.DOUBTFUL


def test_a_patch_keeps_its_own_narrow_line_and_a_pixel_its_wider_one():
    y = scene(sides=(80, 80))
    y[5:7, 9:11] += 30 * line(120, 1.2)
    y[50, 3] += 30 * line(180, 5)
    assert not ws.despike(y).spikes.any()


def test_few_counts_are_no_rays():
    y = np.random.default_rng(0).poisson(0.3 + 3 * line(90, 20), (20, 20, N))
    for each in (y, *y[0]):
        assert_array_equal(ws.despike(each).cleaned, each)


def test_missing_and_excluded_points_stay():
    y = ONE.astype(np.float32)
    y[[10, 11, 12, 100, 150]] = np.nan, np.inf, -0.0, 500, 500
    found = ws.despike(y, exclude=[(148, 152)])
    assert np.flatnonzero(found.cleaned.view("u4") != y.view("u4")).tolist() == [100]


def test_x_says_which_points_are_neighbours():
    y, order = ONE + 90 * (np.arange(N) == 120), np.random.default_rng(0).permutation(N)
    assert_array_equal(ws.despike(y[order], x=order).cleaned, ws.despike(y).cleaned[order])


def test_a_short_series_comes_back_with_a_warning():
    with pytest.warns(RuntimeWarning, match="1 of 1 series were left as they are"):
        found = ws.despike([1.0, 2, 90, 3])
    assert (found.cleaned.tolist(), found.status) == ([1, 2, 90, 3], ws.Status.TOO_FEW_POINTS)


def test_the_result_depends_on_no_layout_budget_or_chunks():
    y = scene()
    y += struck(y, np.ones_like(y), np.random.default_rng(1))[0]
    wanted, moved = ws.despike(y), np.moveaxis(y, 2, 0).copy()
    lazy = ws.despike(need("dask.array").from_array(y, (5, 6, 70)))
    assert_allclose(lazy.cleaned.compute(), wanted.cleaned, rtol=1e-9)
    assert ws.despike(moved, axis=0, out=moved, memory="1MB").cleaned is moved
    assert_allclose(np.moveaxis(moved, 0, 2), wanted.cleaned, rtol=1e-9)


def test_it_keeps_to_the_budget():
    y = np.random.default_rng(0).normal(size=(15, 20_000))
    y[:, 100::500] += 50
    ws.despike(y[0], memory="4.1MB", workers=1)
    tracemalloc.start()
    ws.despike(y[0], memory="4.1MB", workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4.1e6


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".nc", ".zarr", ".fits", ".hdr", ".tif"])
def test_a_file_gets_its_counts_and_can_go_on_to_the_next_verb(tmp_path, suffix):
    y, target = scene(), tmp_path / f"out{suffix}"
    y[3, 4, 120:122] += 70
    np.save(tmp_path / "in.npy", y)
    report = ws.despike_file(tmp_path / "in.npy", target)
    assert "replaced: 2 points in 1 series" in report.text
    side = [file for file in report.files if ".spikes." in file.name]
    assert bool(side) == (suffix in (".npy", ".hdr", ".tif"))
    ws.smooth_file(target, tmp_path / "next.h5", lam=0)
    found = ws.read(tmp_path / "next.h5")
    assert_allclose(np.moveaxis(found.y, found.axis, -1), ws.despike(y).cleaned)
    if suffix == ".npz":
        assert np.argwhere(np.load(target)["spikes"] == 2).tolist() == [[3, 4]]


@pytest.mark.parametrize("length", [2, 4, 7])
def test_a_track_along_a_row_goes(length):
    y = scene()
    y[5, 3 : 3 + length, 120] += np.linspace(100, 400, length)
    changed = np.argwhere(ws.despike(y).cleaned != y)
    assert changed.tolist() == [[5, 3 + k, 120] for k in range(length)]


def test_what_only_some_replicates_share_is_kept_and_doubted():
    y = ONE + np.random.default_rng(1).normal(size=(3, N))
    y[:2, 120] += 300
    found = ws.despike(y)
    assert (found.spikes.tolist(), found.status.tolist()) == ([0, 0, 0], [5, 5, 0])


def test_among_sharp_lines_a_ragged_one_is_kept_and_doubted():
    y = ONE + 500 * (line(20, 3.2) + line(100, 3.2))
    y[150:154] += [300, 480, 420, 250]
    found = ws.despike(y)
    assert (found.spikes, found.status) == (0, ws.Status.DOUBTFUL)


@pytest.mark.parametrize(("width", "shift"), [(3, 4), (4, 6), (5, 6)])
def test_a_line_that_has_moved_in_one_pixel_is_kept(width, shift):
    centres = np.full((20, 20, 1), 100.0)
    centres[[3, 9, 15], [4, 12, 7], 0] += [shift, -shift, shift + 0.5]
    truth = 200 + 3000 / (1 + (2 * (np.arange(N) - centres) / width) ** 2)
    assert not ws.despike(np.random.default_rng(0).poisson(truth)).spikes.any()


def test_a_ray_on_a_sharp_band_that_shifts_is_replaced_or_doubted():
    rng = np.random.default_rng(0)
    offsets = np.arange(N) - rng.normal(100, 1, (20, 20, 1))
    clean = rng.poisson(200 + 20_000 / (1 + (offsets / 2.5) ** 2)).astype(float)
    y = clean.copy()
    for row, start in zip((2, 7, 12, 17), (97, 99, 100, 102), strict=True):
        y[row, row, start : start + 2] += [6000, 4000]
    found = ws.despike(y)
    is_ok = found.status == ws.Status.OK
    assert np.abs(found.cleaned - clean)[is_ok].max() < 2000
    assert is_ok.mean() > 0.97


@pytest.mark.parametrize("start", [0, 58, 71, N - 2])
def test_on_a_map_a_ray_that_touches_an_end_or_an_excluded_range_goes(start):
    y = scene()
    y[5, 3, start : start + 2] += [200, 100] if start in (0, 71) else [100, 200]
    found = ws.despike(y, exclude=[(60, 70)])
    assert np.argwhere(found.cleaned != y).tolist() == [[5, 3, start], [5, 3, start + 1]]
    assert np.abs(found.cleaned - scene()).max() < 8


def test_a_ray_too_wide_to_go_whole_is_doubted():
    y, clean = scene(), scene()
    for row, fall in enumerate((0.6, 0.7, 0.75, 0.8)):
        y[2 * row, 3, 100 + 7 * row :][:8] += 300 * fall ** np.arange(8)
    found = ws.despike(y)
    has_stump = (found.spikes > 0) & ((found.cleaned - clean).max(axis=-1) > 20)
    assert has_stump.any()
    assert (found.status[has_stump] == ws.Status.DOUBTFUL).all()


@pytest.mark.parametrize("shape", [[0.5, 0.9, 1, 0.8, 0.9, 0.5], [1] * 12, [1, 0.7, 0.9] * 3])
def test_a_wide_ray_that_no_other_pixel_has_goes_or_is_doubted(shape):
    y, hit = scene(), np.zeros((12, 14), bool)
    for row, start in enumerate((10, 60, 115, 170)):
        y[3 * row, 2 * row, start : start + len(shape)] += 200 * np.array(shape)
        hit[3 * row, 2 * row] = True
    y[1, 9] += 200 * line(125, 8)  # a particle's band
    found = ws.despike(y)
    stays = hit & ((found.cleaned - scene()).max(axis=-1) > 20)
    assert (found.status[stays] == ws.Status.DOUBTFUL).all()
    assert not found.status[~hit].any()


@pytest.mark.parametrize("sides", [(14, 16), (60,)])
@pytest.mark.parametrize("width", [1.5, 2.5])
def test_a_narrow_line_that_moves_is_kept_and_rays_on_its_path_go(sides, width):
    places = np.indices(sides)
    centres = 15 + 2.1 * places[-1] + 0.1 * places[0]
    y = scene(sides=sides) + 150 * line(centres[..., None], width)
    # On a map, a whole column has the line at one channel, and only a far taller ray goes there.
    hit, height = y.copy(), 150 if len(sides) == 1 else 900
    hit.reshape(-1, N)[[2, 12], [40, 20]] += height
    found = ws.despike(hit)
    assert np.flatnonzero(found.spikes).tolist() == [2, 12]
    assert np.abs(found.cleaned - y).max() < height / 10  # as `scored` has it


def test_a_slanting_track_is_no_moving_line():
    y = scene()
    y[5, 3 + np.arange(5), 115 + 2 * np.arange(5)] += 200
    assert np.abs(ws.despike(y).cleaned - scene()).max() < 8


def test_the_noise_of_a_bright_pixel_is_no_wide_ray():
    y = scene()
    y[4, 4] += np.random.default_rng(3).normal(0, 6, N)
    assert not ws.despike(y).status.any()


def test_a_wide_ray_that_loses_only_a_corner_is_doubted():
    rng = np.random.default_rng(0)
    clean = rng.poisson(200 + rng.uniform(300, 500, (12, 14, 1)) * line(40, 14)).astype(float)
    y = clean.copy()
    for row in range(10):
        y[row, row, 70 + 12 * row :][:6] += 3000 * np.array([0.5, 0.9, 1, 0.8, 0.9, 0.5])
    found = ws.despike(y)
    assert np.abs(found.cleaned - clean)[found.status == ws.Status.OK].max() < 300


def test_a_line_of_a_few_counts_raises_no_doubt():
    y = np.random.default_rng(0).poisson(0.005 + 6 * line(100, 3), (16, 16, N))
    found = ws.despike(y)
    assert not found.spikes.any()
    assert np.mean(found.status == ws.Status.DOUBTFUL) < 0.02


def test_dense_rays_that_meet_by_chance_are_no_patch():
    y, rng = scene(sides=(30, 30)), np.random.default_rng(0)
    rays = rng.uniform(100, 1000, y.shape) * (rng.random(y.shape) < 0.008)
    assert np.mean(np.abs(ws.despike(y + rays).cleaned - y)[rays > 0] < 20) > 0.95


def test_the_stump_of_a_real_ray_is_doubted(data):
    y = ws.read(data / "formats" / "horiba_series.txt").y
    assert ws.despike(y).status[37] == ws.Status.DOUBTFUL
