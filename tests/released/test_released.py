"""What a released version wrote or pickled still opens, whole."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import ws_gpu as ws
from conftest import need

FIRST, SECOND = (Path(__file__).with_name(name) for name in ("0.1.0", "c399fc2"))
with np.load(FIRST / "in.npz") as given:
    Y, X = given["cube"], given["wavelength"]
SMOOTH = np.apply_along_axis(reference.smooth, -1, Y, 5.0)


@pytest.fixture(scope="module", params=[FIRST, SECOND], ids=lambda path: path.name)
def folder(request):
    return request.param


@pytest.mark.parametrize(
    "path",
    [
        path
        for each in (FIRST, SECOND)
        for path in sorted(each.glob("out.*"))
        if path.stem == "out" and path.suffix not in (".img", ".json")
    ],
    ids=lambda path: f"{path.parent.name}{path.suffix}",
)
def test_outputs_open_with_their_x(path):
    found = ws.read(path)
    rows = np.moveaxis(found.y, found.axis, -1).reshape(Y.shape)
    assert_allclose(rows, SMOOTH, atol=1e-12)
    if path.suffix != ".npy":
        assert_allclose(found.x, X)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((f"out.lam.{suffix}", {}) for suffix in ("npy", "hdr")),
        *((f"out.{suffix}", {"key": "lam"}) for suffix in ("npz", "fits", "h5", "zarr")),
        ("out.lam.csv", {"y_column": "lam"}),
    ],
)
def test_their_lam_maps_open(folder, name, options):
    assert_array_equal(ws.read(folder / name, **options).y.ravel(), [5] * 6)


def unpickled(folder):
    need("sklearn")
    with pytest.MonkeyPatch.context() as patch:  # scikit-learn warns of any other version
        patch.setattr("warnings.warn", lambda *_, **__: None)
        return pickle.loads((folder / "objects.pickle").read_bytes())


@pytest.fixture(scope="module")
def pickled(folder):
    return unpickled(folder)


def test_pickled_results_load(pickled):
    assert type(pickled["fit"]) is ws.Fit
    assert_allclose(pickled["fit"].smoothed, SMOOTH, atol=1e-12)
    assert pickled["status"] is ws.Status.GRID_EDGE
    assert_array_equal(pickled["spectra"].x, X)


def test_a_pickled_transformer_still_transforms(pickled):
    smoother = pickled["transformer"]
    expected = [reference.smooth(row, smoother.lam_, x=X) for row in Y[1]]
    assert_allclose(smoother.transform(Y[1]), expected, atol=1e-10)


@pytest.mark.parametrize("again", [False, True], ids=["as written", "pickled anew"])
def test_a_pickled_sweep_still_draws_itself(pickled, again):
    pickled = pickle.loads(pickle.dumps(pickled)) if again else pickled
    one, cube = pickled["sweep"], pickled["sweep of a cube"]
    expected = reference.smooth(Y[0, 0], one.lam, 3, X / 400, X)
    assert_allclose(one.plot().axes[0].lines[1].get_xydata().T, [X, expected], atol=1e-10)
    assert_array_equal(cube.plot().axes[0].images[0].get_array(), np.log10(cube.lam))
    need("matplotlib.pyplot").close("all")


def test_what_the_other_verbs_left_still_opens_and_transforms():
    pickled = unpickled(SECOND)
    for name in ("denoiser", "corrector"):
        found = pickled[name].transform(pickled["rows"])
        assert_allclose(found, pickled[f"by the {name}"], atol=1e-6)
    assert_allclose(pickled["baseline"].baseline, ws.baseline(Y, 50).baseline, atol=1e-8)
    assert_allclose(
        ws.read(SECOND / "corrected.h5").y, Y - pickled["baseline"].baseline, atol=1e-12
    )
    assert "corrected.h5" in str(pickled["report"])


@pytest.mark.parametrize("name", ["io.read", "files.smooth_file.smooth_file", "_api.smooth"])
def test_a_pickle_that_holds_a_public_function_finds_it(name):
    module, _, function = name.rpartition(".")
    assert pickle.loads(f"cws_gpu.{module}\n{function}\n.".encode()) is getattr(ws, function)
