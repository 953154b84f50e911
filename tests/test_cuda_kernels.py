"""The shipped CUDA source: NVRTC builds it, and sanitizers find only planted faults."""

import re
import subprocess

import numpy as np
import pytest

import ws_gpu as ws
from gpu_stand_in import compiler
from reference import noisy
from ws_gpu.backends.cuda import runtime

FILES = ["banded.cu", "fourier.cu", "rows.cu"]


def nvrtc_log(file, target, *variant):
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(runtime.source(file), file, [], [])
    flags = [*runtime.options(*variant), "-ftz=true", f"-arch=sm_{target}", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(program, flags)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    assert nvrtc.getCUBIN(program)
    return nvrtc.getProgramLog(program)


@pytest.mark.parametrize("target", [75, 80, 86, 89, 90, 100, 120])
@pytest.mark.parametrize("file", FILES)
def test_nvrtc_builds_orders_1_to_3_without_spills(cupy, file, target):
    from cupy_backends.cuda.libs import nvrtc

    if target not in nvrtc.getSupportedArchs():
        pytest.skip(f"this NVRTC does not know sm_{target}")
    for variant in [
        (1, "float64", "float32"),
        (2, "float32", "float32"),
        (3, "float64", "float64"),
    ]:
        spills = re.findall(r"(\d+) bytes (?:stack frame|spill)", nvrtc_log(file, target, *variant))
        assert set(spills) == {"0"}


@pytest.mark.parametrize("order", range(4, 9))
def test_nvrtc_builds_high_orders(cupy, order):
    for file in FILES[:2]:
        assert "registers" in nvrtc_log(file, 89, order, "float32", "float64")


@pytest.fixture
def launches(stand_in):
    """One recorded launch of each kernel in each variant, at sizes that fill no block."""
    ledger = stand_in.new_ledger(recordings=[])
    y = noisy(37, 35)
    ws.smooth(y[:3], backend="cupy")
    y[:, 4] = np.nan
    ws.smooth(y, lams=[1, 10], backend="cupy")
    ws.standard_error(y[:3], 1.0, x=np.arange(37) ** 1.5, backend="cupy")
    return {(module, name): record for module, name, record in ledger.recordings}


def replay(launches, sanitizer, folder, fault=("", "")):
    reports = []
    for module in {module for module, _ in launches if fault[0] in module.code}:
        command = [compiler.build(module.code.replace(*fault), module.options, sanitizer)]
        for (owner, name), record in launches.items():
            if owner is module:
                (folder / name).write_bytes(record)
                command += [name, folder / name]
        settings = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}
        done = subprocess.run(command, capture_output=True, text=True, env=settings, check=False)
        reports.append(done.stderr or ("failed" if done.returncode else ""))
        if reports[-1]:
            break
    assert reports
    return "".join(reports)


@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_sanitizers_find_nothing(launches, sanitizer, tmp_path):
    shipped = re.findall(r"__global__ void (\w+)", "".join(map(runtime.source, FILES)))
    assert {name for _, name in launches} == set(shipped)
    assert not replay(launches, sanitizer, tmp_path)


def test_a_dropped_bounds_check_is_caught(launches, tmp_path):
    fault = ("index >= systems || ", "")
    assert "heap-buffer-overflow" in replay(launches, "address", tmp_path, fault)


def test_a_missing_barrier_is_caught(launches, tmp_path):
    fault = ("left + lane];\n    __syncthreads();", "left + lane];")
    assert "data race" in replay(launches, "thread", tmp_path, fault)


def test_a_wrong_argument_type_is_caught(stand_in, monkeypatch):
    launch = runtime.Kernels.per_block
    monkeypatch.setattr(runtime.Kernels, "per_block", lambda *a: launch(*a[:-1], np.int32(a[-1])))
    with pytest.raises(TypeError, match="survey takes"):
        ws.smooth(noisy(20), backend="cupy")
