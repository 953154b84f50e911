"""imzML, Agilent's FTIR images, WITec's projects and Velox's maps, beside their own libraries."""

import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from cutting import assert_cuts_are_refused
from reference import noisy

CUBE = noisy(50, 12).reshape(3, 4, 50).astype("f4")
MZ = np.linspace(100, 200, 50)
OUTPUTS = ("npy", "npz", "hdr", "fits", "h5", "nc", "zarr", "tif", "hspy", "csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imzml(pixels, name="in.imzML", **settings):
    """Write (x, y), m/z and intensities."""
    settings = {"spec_type": "profile"} | settings
    with need("pyimzml.ImzMLWriter").ImzMLWriter(name, **settings) as writer:
        for place, mz, y in pixels:
            writer.addSpectrum(mz, y, place)
    return name


def grid(cube=CUBE):
    return [((x + 5, y + 1), MZ, cube[y, x]) for y, x in np.ndindex(cube.shape[:2])]


@pytest.mark.parametrize("mode", ["continuous", "processed"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int32])
def test_imzml_is_an_image_with_gaps_where_it_has_no_pixel(mode, dtype):
    expected = (1000 * CUBE).astype(dtype).astype(float)
    imzml(grid(expected.astype(dtype))[:0:-1], mode=mode, intensity_dtype=dtype)
    expected[0, 0] = np.nan
    for name in ("in.imzML", "in.ibd"):
        found = ws.read(name)
        assert_array_equal(found.y, expected)
        assert (list(found.x), found.x_label) == (list(MZ), "m/z")
    ws.smooth_file("in.imzML", "out.nc", lam=3, memory="1MB")
    result = need("xarray").load_dataset("out.nc", engine="h5netcdf")["smoothed"]
    assert_allclose(result.sel(x=7, y=2), ws.smooth(expected[1, 2], 3).smoothed, atol=1e-3)


def test_scattered_imzml_pixels_are_a_list():
    found = ws.read(imzml([((1, 1), MZ, CUBE[0, 0]), ((900, 900), MZ, CUBE[0, 1])]))
    assert_array_equal(found.y, CUBE[0, :2])


@pytest.mark.parametrize("suffix", OUTPUTS)
def test_imzml_pixels_may_each_have_their_own_masses(suffix):
    pixels = [(p, np.delete(mz, range(9, 9 + k)), y[k:]) for k, (p, mz, y) in enumerate(grid())]
    assert_array_equal(ws.read(imzml(pixels[:-1])).x[0, 3, :47], pixels[3][1])
    ws.smooth_file("in.imzML", f"out.{suffix}", lam=3)
    found = ws.read(f"out.{suffix}")
    expected = ws.smooth(pixels[3][2], 3, x=pixels[3][1]).smoothed
    fourth = found.y.reshape(-1, found.y.shape[-1])[3]
    assert_allclose(fourth[np.isfinite(fourth)], expected, atol=1e-5)


def test_imzml_is_streamed():
    y = np.random.default_rng(0).random(5000, "f4")
    imzml(((k % 40 + 1, k // 40 + 1), np.arange(5000.0), y) for k in range(2000))
    ws.smooth_file("in.imzML", "warm.npy", lam=3, memory="8MB", workers=1)  # compiling takes memory
    tracemalloc.start()
    ws.smooth_file("in.imzML", "out.npy", lam=3, memory="8MB", workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * y.nbytes / 2
    assert_allclose(np.load("out.npy")[49, 39], ws.smooth(y, 3).smoothed, atol=1e-6)


def test_imzml_that_would_be_read_as_noise_is_refused():
    peaks = [(place, mz + place[0], y) for place, mz, y in grid()]
    with pytest.raises(ValueError, match="centroided"):
        ws.read(imzml(peaks, spec_type="centroid"))
    with pytest.raises(ValueError, match="zlib compression"):
        ws.read(imzml(grid(), intensity_compression=need("pyimzml.compression").ZlibCompression()))
    imzml(grid()), imzml(grid(), "other.imzML")
    Path("other.ibd").replace("in.ibd")
    with pytest.raises(ValueError, match="not its own"):
        ws.read("in.imzML")
    with pytest.raises(ValueError, match=r"other\.ibd, are not beside it"):
        ws.read("other.imzML")


@pytest.mark.parametrize("holder", ["in.imzML", "in.ibd"])
def test_imzml_cut_short(holder):
    assert_cuts_are_refused(imzml(grid()), holder)


def agilent(name, parts):
    """Write a header with the fields that agilent-format looks for, and tiles of 4 × 4."""
    header = bytes(2216) + struct.pack("<d4xi4xi", 2.0, 450, 50)
    for field in (b"Visible Pixel Size", b"FPA Pixel Size"):
        header += field + b"1.00" + bytes(12) + struct.pack("<d", 5.5)
    Path(name).write_bytes(header + b"Rapid Stingray\0\x20Time Stamp\0noon\0a\0Data\0")
    for k, part in enumerate(parts):
        planes = noisy(50, 16, seed=k).T.astype("<f4")
        Path(part).write_bytes(bytes(1020) + planes.tobytes())
    return name


def tiles(stem):
    return [f"{stem}_{x:04}_{y:04}.dmd" for x, y in np.ndindex(3, 2)]


@pytest.mark.parametrize("name", ["a.bsp", "A.dat"])
def test_an_agilent_image(name):
    need("agilent_format")
    agilent("a.bsp", ["A.dat"])
    found = ws.read(name)
    assert_array_equal(found.y, noisy(50, 16).reshape(4, 4, 50).astype("f4"))
    assert_array_equal(found.x, 900 + 2 * np.arange(50))
    assert_cuts_are_refused(name, "A.dat")


@pytest.mark.parametrize("stem", ["Scan", "Scan 1.5um [b]"])
def test_an_agilent_mosaic_is_laid_out_as_its_library_does(stem):
    expected = need("agilent_format").agilentMosaic(agilent("plain.dmt", tiles("plain"))).data
    name = agilent(f"{stem.lower()}.dmt", tiles(stem))
    assert_array_equal(ws.read(name).y, expected)
    ws.smooth_file(tiles(stem)[1], "out.npy", lam=3, memory="1MB")
    assert_allclose(np.load("out.npy"), ws.smooth(expected, 3).smoothed, atol=1e-6)
    assert_cuts_are_refused(name, tiles(stem)[3])
    Path(tiles(stem)[2]).unlink()
    expected[4:, 4:8] = np.nan
    with pytest.warns(RuntimeWarning, match="no tile: 0001_0000"):
        assert_array_equal(ws.read(name).y, expected)


def test_a_format_of_several_files_is_one_input_of_a_folder():
    need("agilent_format")
    Path("in").mkdir()
    imzml(grid(), "in/a.imzML")
    agilent("in/b.dmt", [*tiles("in/B"), "in/B.dms", "in/B_0000_0000.drd"])
    agilent("in/c.bsp", ["in/c.dat", "in/c.seq"])
    assert not ws.smooth_file("in", "out", lam=3).failures
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.h5", "b.h5", "c.h5"]
    with pytest.raises(ValueError, match="would change the input"):
        ws.smooth_file("in/c.bsp", "in/c.dat", overwrite=True)


def witec(graphs, by_rows=False):
    """Write a project of cubes (y, x, points), which share a calibration and a stage."""
    tag = need("witio.tag")

    def tree(name, fields):
        if isinstance(fields, dict):
            return tag.WitTag(name, 0, children=[tree(*item) for item in fields.items()])
        if isinstance(fields, str):
            return tag.WitTag(name, 9, fields)
        values = np.ravel(fields)
        return tag.WitTag(name, {"f": 2, "i": 5, "u": 7, "b": 8}[values.dtype.kind], values)

    stage = {"ModelOrigin": np.zeros(3), "WorldOrigin": [7.0, 9, 0], "Rotation": np.eye(3)}
    entries = [
        ("TDSpectralTransformation", "", {"SpectralTransformationType": 0, "Polynom": [540, 0.5]}),
        ("TDSpectralInterpretation", "", {"ExcitationWaveLength": 532.0}),
        ("TDSpaceTransformation", "", {"ViewPort3D": stage | {"Scale": 2 * np.eye(3)}}),
    ]
    for caption, cube in graphs.items():
        stored = np.ascontiguousarray(cube if by_rows else cube.transpose(1, 0, 2)).view("u1")
        fields = dict(zip(("SizeY", "SizeX", "SizeGraph"), cube.shape, strict=True))
        fields |= {"XTransformationID": 1, "XInterpretationID": 2, "SpaceTransformationID": 3}
        fields |= {"DataFieldInverted": by_rows, "GraphData": {"DataType": 9, "Data": stored}}
        entries.append(("TDGraph", caption, fields | {"LineValid": ~np.isnan(cube[:, 0, 0])}))
    data = {}
    for k, (kind, caption, fields) in enumerate(entries):
        data[f"DataClassName {k}"] = kind
        data[f"Data {k}"] = {"TData": {"ID": k + 1, "Caption": caption}, kind: fields}
    data["Data 1"]["TDInterpretation"] = {"UnitIndex": 3}
    root = tree("WITec Project", {"Version": 7, "Data": data})
    Path("in.wip").write_bytes(tag.write_bytes(b"WIT_PR06", root))
    return "in.wip"


@pytest.mark.parametrize("by_rows", [False, True])
def test_a_witec_map_outranks_its_single_spectra(by_rows):
    found = ws.read(witec({"mean": CUBE[:1, :1], "scan": CUBE}, by_rows))
    assert_array_equal(found.y, CUBE)
    assert_allclose(found.x, 1e7 / 532 - 1e7 / (540 + 0.5 * np.arange(50)))
    assert found.x_label == "Raman shift (rel. 1/cm)"
    assert_array_equal(ws.read("in.wip", key="mean").y, CUBE[0, 0])
    assert "mean (--key 0)" in str(ws.smooth_file("in.wip", "out.nc", lam=3))
    result = need("xarray").load_dataset("out.nc", engine="h5netcdf")
    assert (result["map_x"][1, 3], result["map_y"][1, 3]) == (13, 11)
    assert_cuts_are_refused("in.wip")


def test_several_witec_maps_need_a_key():
    with pytest.raises(ValueError, match=r"--key from 0: 'line', 1: 'scan'"):
        ws.read(witec({"line": CUBE[:1], "scan": CUBE}))
    assert_array_equal(ws.read("in.wip", key="line").y, CUBE[0])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_large_velox_map_is_unpacked_in_parts(data, monkeypatch):
    path = data / "formats" / "eds_velox_si.emd"
    cube = next(s["data"] for s in need("rsciio.emd").file_reader(path) if s["data"].ndim == 3)
    monkeypatch.setattr("ws_gpu.formats.instruments.velox._SMALL", 0)
    assert_array_equal(ws.read(path).y, cube)
    ws.smooth_file(path, "out.npy", lam=3, memory="16MB")
    assert_allclose(np.load("out.npy"), ws.smooth(cube, 3).smoothed, atol=1e-12)
