"""A cache that CuPy cannot make, write or read costs only time."""

import os
import subprocess
import sys


def test_cupy_loads_where_its_folder_cannot_be_made(cupy, tmp_path):
    (tmp_path / "file").touch()
    code = "from ws_gpu.backends.cuda.cache import import_cupy; print(import_cupy().__version__)"
    settings = {"CUPY_CACHE_DIR": str(tmp_path / "file" / "cache"), "TMPDIR": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", code], env=os.environ | settings)
    assert said.decode().strip() == cupy.__version__
    assert os.listdir(tmp_path) == ["file"]


def test_kernels_run_where_it_can_be_neither_read_nor_written(fresh_process):
    done = fresh_process("""
    import os
    import numpy as np
    import ws_gpu as ws
    from cupy.cuda import compiler

    tried = set()

    def failing(name):
        def fail(*_):
            tried.add(name)
            raise OSError(28, "No space left on device")
        return fail

    for name in ("load", "save"):
        setattr(compiler._kernel_cache_backend, name, failing(name))
    os.environ["CUPY_CACHE_IN_MEMORY"] = "0"
    y = np.random.default_rng(0).normal(size=(4, 50))
    np.testing.assert_allclose(ws.smooth(y, 9, backend="cupy").smoothed, ws.smooth(y, 9).smoothed)
    print(*sorted(tried))
    """)
    assert (done.stdout, done.stderr) == ("load save\n", "")
