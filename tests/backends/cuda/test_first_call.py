"""The first GPU call of a process, when CuPy has loaded and compiled nothing yet."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need

CUBE = """
    import numpy as np
    import ws_gpu as ws
    y = np.random.default_rng(0).normal(size=(512, 256)).cumsum(axis=1).astype(np.float32)
"""


@pytest.mark.parametrize(
    "call",
    [
        'ws.smooth(y, backend="cupy").smoothed',
        'ws.smooth(y[:64], 9, backend="cupy", solver="sparse", workers=4).smoothed',
        'ws.smooth(from_array(y, (64, -1)), backend="cupy").smoothed.compute(num_workers=4)',
    ],
    ids=["threads", "sparse", "dask"],
)
def test_threads_may_make_the_first_call(fresh_process, call):
    on_cpu = call.replace('"cupy"', '"numpy"')
    done = fresh_process(f"""{CUBE}
    {"from dask.array import from_array" * ("from_array" in call)}
    y = np.tile(y, {8 if "sparse" in call else 1})
    np.testing.assert_allclose({call}, {on_cpu}, atol=1e-4)
    """)
    assert (done.returncode, done.stderr) == (0, "")


def test_four_streams_compile_few_kernels_and_each_once(emulator, fresh_process):
    done = fresh_process(f"""{CUBE}
    import json, cuda_on_cpu
    with cuda_on_cpu.ledger() as used:
        ws.smooth(y, backend="cupy")
    streams = len(cuda_on_cpu.named(used, "stream"))
    print(json.dumps([streams, list(map(str, cuda_on_cpu.compilations))]))
    """)
    streams, compiled = json.loads(done.stdout)
    assert streams > 1
    assert 3 <= len(compiled) == len(set(compiled)) <= 30


@pytest.mark.parametrize("name", ["chondro_raman.npz", "muse_udf_subcub_mosaic.fits"])
def test_the_command_gives_the_cpus_result_on_real_cubes(fresh_process, data, tmp_path, name):
    path = data / "cubes" / name
    done = fresh_process("ws_gpu", "smooth", path, "-o", "out.npz", "--backend", "cupy")
    assert (done.returncode, done.stderr) == (0, "")
    spectra = ws.read(path)
    expected = ws.smooth(spectra.y, axis=spectra.axis, weights=spectra.weights)
    with np.load(tmp_path / "out.npz") as found:
        assert_array_equal(found["status"], expected.status)
        assert_allclose(found["lam"], expected.lam, rtol=1e-12)
        assert_allclose(found["smoothed"], expected.smoothed, rtol=2e-7, atol=1e-9)


def test_the_command_spreads_a_real_cube_over_both_cards(emulator, fresh_process, data, tmp_path):
    path = data / "cubes" / "muse_udf_subcub_mosaic.fits"
    command = ["smooth", str(path), "-o", "out.fits", "--backend", "cupy", "--devices", "all"]
    done = fresh_process(f"""
    import cuda_on_cpu
    from ws_gpu._cli import main
    with cuda_on_cpu.ledger() as used:
        assert main({command}) == 0
    assert sorted(cuda_on_cpu.named(used, "device")) == ["0", "1"]
    """)
    assert (done.returncode, done.stderr) == (0, "")
    assert "GPU: device 0, emulated GPU (8 GiB); device 1, emulated GPU (8 GiB)" in done.stdout
    ws.smooth_file(path, tmp_path / "cpu.fits")
    fits = need("astropy.io.fits")
    with fits.open(tmp_path / "out.fits") as found, fits.open(tmp_path / "cpu.fits") as expected:
        assert_array_equal(found["status"].data, expected["status"].data)
        assert_allclose(found["lam"].data, expected["lam"].data, rtol=1e-12)
    found, expected = (ws.read(tmp_path / name).y for name in ("out.fits", "cpu.fits"))
    assert_allclose(found, expected, rtol=2e-7, atol=1e-9)
