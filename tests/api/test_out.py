"""`out` is written, or refused with nothing changed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy

Y = noisy(40, 3)
SMOOTH = ws.smooth(Y, 5.0).smoothed


@pytest.mark.parametrize("handle", ["the same", "another", "through a link"])
def test_a_sharded_zarr_array_is_smoothed_in_place(tmp_path, handle):
    zarr, cube = need("zarr"), noisy(200, 1200)
    y = zarr.create_array(
        tmp_path / "a", shape=cube.shape, dtype="f8", chunks=(6, 200), shards=cube.shape
    )
    y[...] = cube
    if handle == "through a link":
        (tmp_path / "b").symlink_to(tmp_path / "a")
    out = y if handle == "the same" else zarr.open(max(tmp_path.iterdir()), mode="r+")
    ws.smooth(y, out=out, workers=2, memory="4MB")
    assert_array_equal(y[...], ws.smooth(cube).smoothed)


def test_a_store_that_also_holds_the_weights_is_refused(tmp_path):
    zarr, h5py = need("zarr"), need("h5py")
    weights = zarr.create_array(tmp_path / "w", data=np.ones_like(Y))
    with pytest.raises(ValueError, match="out overlaps weights"):
        ws.smooth(Y, weights=weights, out=zarr.open(tmp_path / "w", mode="r+"))
    with h5py.File(tmp_path / "w.h5", "w") as file:
        file["w"] = np.ones_like(Y)
        with pytest.raises(ValueError, match="out overlaps weights"):
            ws.smooth(Y, weights=file["w"], out=file["w"])


@pytest.mark.parametrize("cache", [True, False])
def test_a_dataarray_from_a_file_is_written_or_refused(tmp_path, cache):
    xr = need("xarray")
    xr.DataArray(Y, name="v").to_zarr(tmp_path, consolidated=False)
    y = xr.open_dataset(tmp_path, engine="zarr", cache=cache, consolidated=False).v
    if not cache:
        with pytest.raises(ValueError, match="out is loaded lazily"):
            ws.smooth(y, 5.0, out=y)
        y.load()
    ws.smooth(y, 5.0, out=y)
    assert_array_equal(y, SMOOTH)


def test_a_labelled_out_must_be_in_ys_order():
    y = need("xarray").DataArray(Y, {"t": np.arange(40)}, ("row", "t"))
    out = y.T.copy()
    ws.smooth(y, 5.0, out=out)
    assert_array_equal(out.T, SMOOTH)
    with pytest.raises(ValueError, match="out has 't' in another order"):
        ws.smooth(y, 5.0, out=out[::-1])


def test_a_hard_mask_is_refused():
    with pytest.raises(ValueError, match="hard mask"):
        ws.smooth(Y, out=np.ma.array(Y.copy(), mask=Y > 0, hard_mask=True))


def test_a_broadcast_device_array_is_refused(cupy):
    with pytest.raises(ValueError, match="broadcast"):
        ws.smooth(cupy.asarray(Y), out=cupy.broadcast_to(cupy.zeros(40), Y.shape))


@pytest.mark.parametrize("backend", [None, "numpy"])
def test_tensors_are_written_or_refused(backend):
    torch = need("torch")
    y = torch.tensor(Y, requires_grad=True)
    with pytest.raises(ValueError, match="broadcast"):
        ws.smooth(y, out=torch.zeros(40).double().expand(3, 40), backend=backend)
    with pytest.raises(ValueError, match="negated view"):
        ws.smooth(y, out=torch.complex(y, y).conj().imag, backend=backend)
    assert ws.smooth(y, 5.0, out=y, backend=backend).smoothed is y
    assert_allclose(y.detach(), SMOOTH, atol=1e-12)


def test_out_may_be_strided_or_y_itself(tuned):
    y = noisy(50, 40)
    expected, out = tuned.smooth(y).smoothed, np.empty((50, 40)).T
    assert ws.smooth(y, out=out, **tuned.options).smoothed is out
    ws.smooth(y, out=y, **tuned.options)
    assert_array_equal(out, expected)
    assert_array_equal(y, expected)


def test_overlapping_out_is_refused(tmp_path):
    both = noisy(50, 5)
    np.save(tmp_path / "y.npy", both)
    first, second = (np.load(tmp_path / "y.npy", "r+") for _ in range(2))
    for y, out in ((both[1:], both[:-1]), (both, both[:, ::-1]), (first[1:], second[:-1])):
        with pytest.raises(ValueError, match="out overlaps y"):
            ws.smooth(y, out=out)
    with pytest.raises(ValueError, match="out overlaps weights"):
        ws.smooth(first, weights=np.abs(both, out=both)[0], out=both)
