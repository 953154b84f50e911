"""netCDF, Zarr, HDF5, NeXus and MATLAB: written, and opened again, by their own libraries."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata", "ignore:numpy.ndarray size changed"
)

X = np.linspace(400, 900, 40)
CUBE = noisy(40, 30).reshape(5, 6, 40)


@pytest.fixture(autouse=True)
def xr(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return need("xarray")


def saved(data, kind):
    if kind == "zarr":
        data.to_zarr("in.zarr")
    else:
        data.to_netcdf(
            f"in.{kind}", engine={"nc": "netcdf4", "cdf": "scipy", "h5": "h5netcdf"}[kind]
        )
    return f"in.{kind}"


def reopened(xr, name, **options):
    options |= {"consolidated": False} if name.endswith("zarr") else {}
    return xr.load_dataset(name, **options)


KINDS = ["nc", "cdf", "h5", "zarr"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("dims", "coords", "axis"),
    [
        (("band", "y", "x"), {"wavelength": "band"}, 0),
        (("y", "k", "x"), {"wavenumber": "k", "redshift": "x"}, 1),
        (("time", "lat", "lon"), {"time": "time", "lon": "lon"}, 0),
        (("time", "site", "member"), {"time": "time"}, 0),
        (("time", "wavelength", "x"), {"wavelength": "wavelength", "time": "time"}, 1),
        (("band", "y", "x"), {}, 0),
        (("a", "b", "c"), {}, 2),
    ],
)
def test_the_axis_and_x_come_from_the_dimensions(xr, kind, dims, coords, axis):
    values = np.random.default_rng(0).normal(size=(9, 9, 9))  # lengths and values tell nothing
    coords = {name: (dim, np.arange(9.0) + k) for k, (name, dim) in enumerate(coords.items())}
    data = xr.Dataset(
        {"v": (dims, values), "wavelength_bnds": ((dims[axis], "two"), np.ones((9, 2)))}, coords
    )
    found = ws.read(saved(data, kind))
    assert found.axis == axis
    assert_array_equal(found.y, values)
    assert_array_equal(found.x, np.arange(9.0) if coords else None)


def test_unnamed_dimensions_go_by_length_and_then_by_smoothness():
    square = noisy(40, 40).T
    np.savez("a.npz", flux=square, wavelength=X, redshift=X / 1000)
    assert (ws.read("a.npz").axis, ws.read("a.npz").x[0]) == (0, 400)
    np.savez("b.npz", flux=np.random.default_rng(0).normal(size=(40, 40)), wavelength=X)
    with pytest.raises(ValueError, match="axis 0 or 1; pass --axis"):
        ws.read("b.npz")
    np.save("c.npy", CUBE[0, 0, :, None])
    assert ws.read("c.npy").axis == 0


@pytest.mark.parametrize("output", ["out.zarr", "out.h5", "out.nc"])
def test_a_recorded_axis_follows_its_dimension(xr, output):
    np.savez("in.npz", y=CUBE, wavelength=X)
    ws.smooth_file("in.npz", output)
    result = reopened(xr, output)[["smoothed"]].drop_encoding()
    result.transpose().to_netcdf("turned.nc")
    result.isel(dim_0=1).to_netcdf("cut.nc")
    for name, axis in {"turned.nc": 0, "cut.nc": 1}.items():
        assert ws.read(name).axis == axis
        assert_array_equal(ws.read(name).x, X)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("dtype", "fill", "about"),
    [
        ("f4", None, {}),
        ("i2", None, {"scale_factor": 0.5}),
        ("i2", -1, {"_Unsigned": "true"}),
        ("f8", 5.0, {"missing_value": [7.0, 9.0]}),
        ("i4", None, {"valid_range": np.array([-5, 12], "i4"), "add_offset": 3.0}),
        ("f4", None, {"valid_min": np.float32(0)}),
    ],
)
def test_missing_values_are_those_that_netcdf4_masks(form, dtype, fill, about):
    netcdf = need("netCDF4")
    with netcdf.Dataset("in.nc", "w", format=form) as file:
        file.createDimension("n", 40)
        variable = file.createVariable("v", dtype, ("n",), fill_value=fill)
        variable[:30] = np.arange(-10, 20)
        variable.setncatts(about)
    with netcdf.Dataset("in.nc") as file:
        expected = file["v"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    assert_array_equal(ws.read("in.nc").y, expected)


def test_an_energy_outranks_a_distance_in_nanometres(xr):
    coords = {"E": ("E", X, {"units": "eV"}), "along": ("along", np.arange(6.0), {"units": "nm"})}
    assert ws.read(saved(xr.Dataset({"v": (("E", "along"), CUBE[0].T)}, coords), "nc")).axis == 0


def test_a_sparse_matlab_array_is_read():
    scipy.io.savemat("in.mat", {"counts": scipy.sparse.csc_array(CUBE[0].round())})
    assert_array_equal(ws.read("in.mat").y, CUBE[0].round())


def test_a_truncated_netcdf3_file_is_not_read_as_zeros(xr):
    path = Path(saved(xr.Dataset({"v": (("a", "b", "c"), CUBE)}), "cdf"))
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="truncated"):
        ws.read(path)


@pytest.mark.parametrize(
    ("name", "power"), [("variance", -1), ("flux_err", -2), ("ivar", 1), ("u", -2)]
)
def test_uncertainties_are_converted_by_their_kind(xr, name, power):
    dims, errors = ("a", "b", "c"), 1 + CUBE**2
    about = {"standard_name": "flux standard_error"} if name == "u" else {}
    data = {"flux": (dims, CUBE, {"ancillary_variables": "u"}), name: (dims, errors, about)}
    for options in ({}, {"weights_column": name}):
        assert_allclose(ws.read(saved(xr.Dataset(data), "nc"), **options).weights, errors**power)


def scene(xr):
    need("rioxarray")
    dims, cube = ("wavelength", "y", "x"), CUBE.transpose(2, 0, 1)
    coords = {
        "wavelength": ("wavelength", X, {"units": "nm", "long_name": "Band centre"}),
        "y": 4e6 - 30.0 * np.arange(5),
        "x": 5e5 + 30.0 * np.arange(6),
        "time": ((), 54750.0, {"units": "days since 1850-01-01", "calendar": "noleap"}),
        "field": ("x", np.array(list("abcdeé"), object)),
    }
    variables = {
        "reflectance": (dims, cube, {"units": "1", "comment": "at the ground"}),
        "quality": (dims, np.where(cube > 1, np.nan, 3), {"flag_values": [1, 3]}),
        "status": (dims[1:], cube[0] > 0),
    }
    data = xr.Dataset(variables, coords, {"title": "scene"}).rio.write_crs(32633)
    data["quality"].encoding |= {"dtype": "i1", "_FillValue": -1}
    return data


@pytest.mark.parametrize("held_whole", [1 << 24, 500])
@pytest.mark.parametrize("output", ["out.nc", "out.h5", "out.zarr"])
@pytest.mark.parametrize("kind", ["nc", "zarr"])
def test_all_that_was_not_smoothed_comes_back(xr, monkeypatch, kind, output, held_whole):
    monkeypatch.setattr("ws_gpu.formats.arrays.layout._HELD_WHOLE", held_whole)
    report = ws.smooth_file(saved(scene(xr), kind), output, lam=5)
    assert "not in" not in str(report)
    before, after = (reopened(xr, name, decode_coords="all") for name in (f"in.{kind}", output))
    assert_allclose(after["smoothed"], ws.smooth(before["reflectance"].values, 5, axis=0).smoothed)
    assert before["reflectance"].attrs.items() <= after["smoothed"].attrs.items()
    assert after.attrs["title"] == "scene"
    moved = {"status": "input_status"} | ({} if output == "out.nc" else {"x": "spatial_x"})
    for name in ("wavelength", "x", "y", "time", "field", "quality", "status"):
        assert_array_equal(after[moved.get(name, name)], before[name])
    assert after["wavelength"].attrs == before["wavelength"].attrs
    assert after["quality"].encoding["dtype"] == "i1"
    if output != "out.nc":
        assert_array_equal(after["smoothed"]["x"], X)
    for name in ("smoothed", "lam"):
        assert (after[name].rio.crs, after[name].rio.bounds()) == (
            before.rio.crs,
            before.rio.bounds(),
        )
    ws.smooth_file(output, f"again{Path(output).suffix}", lam=1)
    assert set(reopened(xr, f"again{Path(output).suffix}", decode_coords="all").variables) == set(
        after.variables
    )


@pytest.mark.parametrize("output", ["out.nc", "out.h5", "out.zarr"])
def test_a_calendar_and_groups_come_back(xr, output):
    time = (
        "time",
        54750 + 8.0 * np.arange(40),
        {"units": "days since 1850-01-01", "calendar": "360_day"},
    )
    groups = {"/": xr.Dataset({"lai": (("site", "time"), CUBE[0])}, {"time": time})}
    groups["/sites"] = xr.Dataset({"height": ("tower", [3.0, 5])}, attrs={"by": "hand"})
    xr.DataTree.from_dict(groups).to_netcdf("in.nc")
    ws.smooth_file("in.nc", output)
    smoothed = reopened(xr, output)["smoothed"]
    assert_array_equal(smoothed[smoothed.dims[1]], reopened(xr, "in.nc")["time"])
    xr.testing.assert_identical(reopened(xr, output, group="sites"), groups["/sites"])


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
@pytest.mark.parametrize("arrays", [{"y": CUBE, "wavelength": X}, {"y": CUBE}, {"y": CUBE[0, 0]}])
def test_xarray_opens_an_hdf5_output(xr, engine, arrays):
    np.savez("in.npz", **arrays)
    ws.smooth_file("in.npz", "out.h5")
    found = xr.load_dataset("out.h5", engine=engine)
    assert found["lam"].dims == found["smoothed"].dims[:-1]
    assert_array_equal(found["smoothed"], ws.smooth(arrays["y"]).smoothed)
    with need("h5py").File("out.h5") as file:
        assert ("x" in file) == ("wavelength" in arrays)
        assert file["smoothed"].attrs["spectral_axis"].shape == ()


def nexus():
    h5py = need("h5py")
    with h5py.File("frames.h5", "w") as file:
        file["data"] = CUBE[0].T
    with h5py.File("in.nxs", "w") as file:
        data = file.create_group("entry/data")
        data.attrs.update(NX_class="NXdata", signal="counts", axes=["q", "sample_x"])
        data["counts"] = h5py.ExternalLink("frames.h5", "data")
        data["q"], data["sample_x"], data["errors"] = X, np.arange(6.0), np.full((40, 6), 0.5)
        file["entry/camera"], file["entry/title"] = CUBE, "a scan"
        file["entry/log"] = np.array([(1, 2.5)], [("step", "i4"), ("value", "f8")])
        file["entry/detector/data"] = h5py.SoftLink("/entry/data/counts")
    return h5py


def test_nexus_attributes_and_links_are_followed(xr):
    h5py = nexus()
    found = ws.read("in.nxs")
    assert (found.axis, found.weights[0, 0]) == (0, 4)
    assert_array_equal(found.x, X)
    assert_array_equal(ws.read("in.nxs", key="entry/detector/data", axis=0).y, CUBE[0].T)
    ws.smooth_file("in.nxs", "out.h5")
    with h5py.File("out.h5") as file:
        assert file["entry/data"].attrs["signal"] == "counts"
        assert_array_equal(file["entry/data/counts"], file["smoothed"])
        assert_array_equal(file["entry/camera"], CUBE)
        assert (file["entry/title"][()], file["entry/log"][0]["value"]) == (b"a scan", 2.5)
    for engine in ("netcdf4", "h5netcdf"):
        assert_array_equal(xr.load_dataset("out.h5", engine=engine)["smoothed"]["x"], X)
    assert "not in out.zarr: entry/log" in str(ws.smooth_file("in.nxs", "out.zarr"))


@pytest.mark.parametrize("how", ["link", "virtual", "external"])
def test_a_file_that_the_input_depends_on_is_never_replaced_nor_missed(how):
    h5py = nexus()
    if how != "link":
        layout = h5py.VirtualLayout((40, 6), "f8")
        layout[:] = h5py.VirtualSource("frames.h5", "data", (40, 6))
        with h5py.File("in.nxs", "w") as file:
            if how == "virtual":
                file.create_virtual_dataset("data", layout)
            else:
                file.create_dataset("data", (40, 6), "f8", external=[("frames.h5", 0, 1920)])
    with pytest.raises(ValueError, match="would change the input"):
        ws.smooth_file("in.nxs", "frames.h5", overwrite=True, axis=0)
    Path("frames.h5").unlink()
    with pytest.raises(ValueError, match="missing"):
        ws.read("in.nxs")


def test_a_plugin_filter_is_loaded():
    with need("h5py").File("in.h5", "w") as file:
        file.create_dataset("y", data=CUBE, **need("hdf5plugin").Bitshuffle())
    subprocess.run([sys.executable, "-m", "ws_gpu", "smooth", "in.h5", "-o", "out.npy"], check=True)
    assert_array_equal(np.load("out.npy"), ws.smooth(CUBE).smoothed)


def test_a_file_is_closed_after_reading(xr):
    for kind in ("nc", "h5"):
        for scale in (1, 2):
            found = ws.read(saved(xr.Dataset({"v": ("n", scale * X)}), kind))
            assert_array_equal(found.y, scale * X)


def test_matlabs_empty_arrays_and_settings_are_no_datasets():
    contents = {"spectrum": CUBE[0, 0], "unused": np.zeros((0, 0)), "range": np.array([1.0, 2])}
    with warnings.catch_warnings(action="ignore"):
        need("hdf5storage").savemat("new.mat", contents, format="7.3", store_python_metadata=False)
    scipy.io.savemat("old.mat", contents)
    for name in ("new.mat", "old.mat"):
        assert_array_equal(ws.read(name).y, CUBE[0, 0])


def test_matlabs_limit_counts_unpacked_bytes(monkeypatch):
    monkeypatch.setattr("ws_gpu.formats.disk.check_whole.__defaults__", (1_500_000,))
    scipy.io.savemat("fits.mat", {"counts": np.zeros((1000, 1000), "u1")}, do_compression=True)
    scipy.io.savemat("large.mat", {"scan": {"counts": np.zeros((1000, 1000))}}, do_compression=True)
    assert ws.read("fits.mat").y.shape == (1000, 1000)
    with pytest.raises(ValueError, match="read whole"):
        ws.read("large.mat")
