"""Where a file names no spectral axis, the reading is checked against the values."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

import ws_gpu as ws
from conftest import need
from reference import noisy


@pytest.fixture(params=[".npy", ".npz", ".h5", ".zarr", ".mat", ".fits"])
def saved(request, tmp_path):
    def save(values):
        path = tmp_path / f"bare{request.param}"
        if path.suffix == ".h5":
            with need("h5py").File(path, "w") as file:
                file.create_dataset("counts", data=values, chunks=True)
        elif path.suffix == ".zarr":
            need("zarr").create_array(path, data=values, overwrite=True)
        elif path.suffix == ".mat":
            scipy.io.savemat(path, {"AB": values})
        elif path.suffix == ".fits":
            need("astropy.io.fits").writeto(path, values, overwrite=True)
        else:
            (np.save if path.suffix == ".npy" else np.savez)(path, values)
        return path

    return save


def smooth_map(rows, columns):
    field = gaussian_filter(np.random.default_rng(0).normal(size=(rows, columns)), 2)
    return 3 + field / field.std()


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("sides", [(7, 5), (40, 40), (3, 2)])
def test_a_bare_cube_is_read_along_its_spectra(saved, sides, axis):
    peak = 1 + 40 * np.exp(-0.5 * ((np.arange(90) - 40) / 6) ** 2)
    counts = np.random.default_rng(0).poisson(np.abs(smooth_map(*sides))[..., None] * peak)
    cube = np.moveaxis(counts, -1, axis).astype(float)
    found = ws.read(saved(cube))
    assert found.axis == axis
    assert_array_equal(found.y, cube)


def test_few_rough_bands_in_a_smooth_map_stay_the_spectra(tmp_path):
    cube = smooth_map(60, 60)[..., None] * np.random.default_rng(1).uniform(1, 2, 12)
    np.save(tmp_path / "last.npy", cube)
    assert ws.read(tmp_path / "last.npy").axis == 2
    np.save(tmp_path / "first.npy", cube.T)
    with pytest.raises(ValueError, match="--axis 0 for series of 12 points, or --axis 2"):
        ws.read(tmp_path / "first.npy")


def test_a_small_map_of_faint_spectra_is_not_smoothed_across_its_pixels(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=(400, 20, 20)))
    with pytest.raises(ValueError, match="--axis 0 for series of 400"):
        ws.read(tmp_path / "a.npy")


@pytest.mark.parametrize("shape", [(50, 30), (30, 50), (20, 20, 30), (30, 30, 30), (2, 3)])
def test_noise_keeps_the_last_axis(tmp_path, shape):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=shape))
    assert ws.read(tmp_path / "a.npy").axis == len(shape) - 1


def test_a_matrix_with_curves_the_other_way_needs_the_axis(saved):
    path = saved(noisy(200, 30).T)
    with pytest.raises(ValueError, match="--axis 0 for series of 200 points, or --axis 1"):
        ws.read(path)
    assert [ws.read(path, axis=axis).axis for axis in (0, 1)] == [0, 1]


def test_series_of_a_handful_of_points_are_read_the_other_way(saved):
    assert ws.read(saved(noisy(200, 3).T)).axis == 0


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("count", [1, 6])
def test_a_first_line_that_is_spaced_like_x_is_x(saved, tmp_path, count, turned):
    x, y = np.linspace(4000, 600, 300), noisy(300, count)
    path = saved(np.vstack([x, y]).T if turned else np.vstack([x, y]))
    found = ws.read(path)
    assert_array_equal(found.x, x)
    assert_array_equal(np.moveaxis(found.y, found.axis, -1), y.squeeze())
    ws.smooth_file(path, target := tmp_path / f"out{path.suffix.replace('mat', 'h5')}", lam=9)
    assert ws.read(target).y.shape == found.y.shape
    assert ws.read(path, axis=int(not turned)).y.size == 300 * (count + 1)


def test_a_straight_series_among_many_is_no_x(tmp_path):
    np.save(tmp_path / "a.npy", y := np.vstack([np.linspace(0, 0.5, 80), noisy(80, 9)]))
    with pytest.warns(RuntimeWarning, match="series 0 lacks the noise"):
        assert_array_equal(ws.read(tmp_path / "a.npy").y, y)


def test_our_own_array_is_read_along_the_axis_that_was_smoothed(tmp_path):
    np.save(tmp_path / "a.npy", noisy(40, 60))
    ws.smooth_file(tmp_path / "a.npy", tmp_path / "out.npy", axis=0, lam=1e12)
    found = ws.read(tmp_path / "out.npy")
    assert (found.y.shape, found.axis, found.x) == ((60, 40), 0, None)


def test_our_own_table_of_a_bare_matrix_reads_back(tmp_path):
    np.savetxt(tmp_path / "a.txt", noisy(80, 40).T * (1 + 0.01 * np.sin(np.arange(40) / 3)))
    ws.smooth_file(tmp_path / "a.txt", tmp_path / "out.txt")
    assert ws.read(tmp_path / "out.txt").y.shape == (40, 80)


@pytest.mark.parametrize("shape", [(1, 100), (100, 1)])
@pytest.mark.parametrize("named", [None, "Spectroscopic_Values"])
def test_an_x_that_is_stored_as_a_matrix_of_one_line_is_found(tmp_path, shape, named):
    x = np.linspace(900, 1800, 100)
    with need("h5py").File(tmp_path / "a.h5", "w") as file:
        file["Channel/Raw_Data"], file["Spectroscopic_Values"] = noisy(100, 6), x.reshape(shape)
    assert_array_equal(ws.read(tmp_path / "a.h5", x_column=named).x, x)
