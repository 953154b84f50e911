"""Other libraries' containers come back as they came, with the same numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy
from ws_gpu.base.arrays import to_host
from ws_gpu.engine.threads import ThreadEngine

CUBE = noisy(60, 30).reshape(5, 6, 60)
CUBE[0, 0, 9] = np.nan


@pytest.mark.parametrize("backing", ["numpy", "cupy", "dask"])
def test_xarray_keeps_its_labels_and_its_kind_of_array(request, backing):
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


def test_pandas_keeps_its_index_and_columns():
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
def test_a_tensor_comes_back_as_a_tensor_without_passing_through_numpy(backend, monkeypatch):
    torch, expected = need("torch"), ws.smooth(CUBE[0])
    y = torch.tensor(CUBE[0], requires_grad=True)
    for name in ("numpy", "__array__"):
        monkeypatch.setattr(torch.Tensor, name, None)
    fit = ws.smooth(y, backend=backend)
    assert (fit.smoothed.dtype, fit.lam.dtype) == (torch.float64, torch.float64)
    assert_allclose(fit.smoothed.tolist(), expected.smoothed, atol=1e-12)


def test_torch_and_jax_are_lent_without_a_copy(monkeypatch):
    seen, run = [], ThreadEngine.map
    monkeypatch.setattr(ThreadEngine, "map", lambda *a: (seen.append(a[1].y), run(*a))[1])
    tensor, array = need("torch").tensor(CUBE), need("jax.numpy").asarray(CUBE)
    ws.smooth(tensor, backend="numpy")
    fit = ws.smooth(array)
    whole = [y.ctypes.data for y in seen if y.shape == CUBE.shape]  # the others are samples
    assert whole == [tensor.data_ptr(), array.unsafe_buffer_pointer()]
    assert (type(fit.smoothed), fit.smoothed.dtype, fit.lam.dtype) == (
        type(array),
        np.float32,
        np.float64,
    )
    assert_array_equal(fit.smoothed, ws.smooth(CUBE.astype(np.float32)).smoothed)
    assert_array_equal(ws.smooth(array, fit.lam).smoothed, fit.smoothed)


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


def test_a_tensor_takes_the_tuned_back_end_by_default(monkeypatch):
    torch, y = need("torch"), noisy(60, 4)
    monkeypatch.delattr("ws_gpu.backends.portable.backend.PortableBackend")
    fit = ws.smooth(torch.from_numpy(y), weights=torch.ones(60))
    assert type(fit.smoothed) is type(fit.lam) is torch.Tensor
    assert_array_equal(fit.smoothed, ws.smooth(y).smoothed)
