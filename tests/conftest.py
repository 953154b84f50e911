"""One fixture runs a test on every back end; without a GPU, CuPy runs on an emulator."""

import importlib
import importlib.util
import os
import subprocess
import sys
import textwrap
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import cuda_on_cpu
import ws_gpu as ws
from ws_gpu.base.arrays import to_host

ROOT = Path(__file__).resolve().parents[1]
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run on a real GPU; fail if there is none")
    parser.addoption("--quick", action="store_true", help="skip what needs a missing extra")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if item.config.getoption("--quick") and "pip install" in str(error):
            pytest.skip(str(error))
        raise


def pytest_configure(config):
    if config.getoption("--gpu"):
        from ws_gpu.backends.cuda.runtime import load_cupy

        try:
            load_cupy()
        except (ImportError, RuntimeError) as error:
            raise pytest.UsageError(f"--gpu: {error}") from error
    elif not cuda_on_cpu.problem():
        cuda_on_cpu.install()


def _unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need(module):
    if not importlib.util.find_spec(module.partition(".")[0]):
        _unavailable(f"{module} is not installed")
    return importlib.import_module(module)


@pytest.fixture
def cupy(request):
    if not request.config.getoption("--gpu") and (problem := cuda_on_cpu.problem()):
        _unavailable(problem)
    return importlib.import_module("cupy")


@pytest.fixture
def emulator(request, cupy):
    if request.config.getoption("--gpu"):
        pytest.skip("this test needs the emulator's ledger or its two devices")
    return cuda_on_cpu


@pytest.fixture
def fresh_process(request, cupy, tmp_path):
    """Run `python -m MODULE ...` with a GPU or the emulator; or a script, given as its text."""
    prefix = [] if request.config.getoption("--gpu") else ["cuda_on_cpu"]
    here = Path(__file__).resolve().parent
    paths = os.pathsep.join(map(str, (tmp_path, here, here.parent)))

    def run(module, *arguments):
        if "\n" in module:
            (tmp_path / "script.py").write_text(textwrap.dedent(module))
            module = "script"
        command = [sys.executable, "-m", *prefix, module, *map(str, arguments)]
        settings = {"env": os.environ | {"PYTHONPATH": paths}, "cwd": tmp_path, "text": True}
        return subprocess.run(command, capture_output=True, check=False, **settings)

    return run


@pytest.fixture(scope="session")
def data():
    named = os.environ.get("WS_GPU_DATA")
    folder = ROOT / (named or "../shared/data")
    if not folder.is_dir():
        leave = pytest.fail if named else pytest.skip
        leave(f"no public data in {folder}; set WS_GPU_DATA, as docs/manual/data.md says")
    return folder.resolve()


@dataclass
class Route:
    """Calls the library on one back end, with NumPy arrays in and out."""

    convert: object
    options: dict

    def __getattr__(self, name):
        def call(y, *arguments, **options):
            y = self.convert(np.asarray(y))
            extra = {} if name == "spectral_entropy" else self.options
            result = getattr(ws, name)(y, *arguments, **options, **extra)
            if not isinstance(result, ws.Fit | ws.Sweep | ws.Baseline | ws.Despiked):
                return _back(result, y)
            arrays = [f.name for f in fields(result) if f.name not in ("method", "_draw")]
            return replace(result, **{field: _back(getattr(result, field), y) for field in arrays})

        return call


def _back(result, y):
    if not isinstance(result, np.generic):
        assert type(result) is type(y)
        assert result.device == y.device
    return to_host(result)


def _route(request):
    if request.param == "strict":
        xp = need("array_api_strict")
        return Route(lambda y: xp.asarray(y, device=xp.Device("device1")), {})
    if (
        request.param == "torch"
    ):  # kept on the portable back end, which tensors do not take by default
        request.getfixturevalue("monkeypatch").setattr("ws_gpu.adapters._is_lent", lambda *_: False)
        return Route(lambda y: need("torch").from_numpy(y.copy()), {})
    if request.param == "device":
        return Route(request.getfixturevalue("cupy").asarray, {})
    if request.param == "cupy":
        request.getfixturevalue("cupy")
    return Route(np.asarray, {"backend": request.param})


every = pytest.fixture(_route, name="every", params=["numpy", "cupy", "device", "torch", "strict"])
# The portable back end loops over the points in Python, so long series go to these alone.
tuned = pytest.fixture(_route, name="tuned", params=["numpy", "cupy"])
