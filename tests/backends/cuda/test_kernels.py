"""The shipped CUDA source: NVRTC builds it, and sanitizers find only planted faults."""

import re

import numpy as np
import pytest

import ws_gpu as ws
from cuda_on_cpu import build, sanitizers
from reference import noisy
from ws_gpu.backends.cuda import shifts
from ws_gpu.backends.cuda.kernels import Kernels, Variant, kernels, source

FILES = ["adaptive.cu", "banded.cu", "baseline.cu", "fourier.cu", "rows.cu", "spikes.cu"]
FILES += ["layouts.cu", "misfit.cu"]


def nvrtc_log(file, target, *variant):
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source(file), file, [], [])
    flags = [*Variant(*variant).options(), "-ftz=true", f"-arch=sm_{target}", "--ptxas-options=-v"]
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
    variants = [
        (2, "float32", "float32"),
        (1, "float64", "float32"),
        (3, "float64", "float64", False),
    ]
    for variant in variants if target in (75, 120) else variants[:1]:
        spills = re.findall(r"(\d+) bytes (?:stack frame|spill)", nvrtc_log(file, target, *variant))
        assert set(spills) == {"0"}


@pytest.mark.parametrize("order", [4, 5, 8])
def test_nvrtc_builds_high_orders(cupy, order):
    for file in FILES[:4]:
        assert "registers" in nvrtc_log(file, 89, order, "float32", "float64")


@pytest.fixture
def launches(emulator, monkeypatch):
    """One recorded launch of each kernel in each variant, at sizes that fill no block."""
    recorded, launch = {}, Kernels.per_block

    def recording(self, name, blocks, /, **arguments):
        recorded[self, name] = sanitizers.record(self, name, blocks, arguments)
        launch(self, name, blocks, **arguments)

    monkeypatch.setattr(Kernels, "per_block", recording)
    y = noisy(37, 35)
    ws.smooth(y[:3], backend="cupy")
    ws.smooth((100 * y).astype(np.int16).T.copy(), 9, axis=0, backend="cupy")
    y[:, 4] = np.nan
    ws.smooth(y[:3], backend="cupy")
    ws.smooth(y, lams=[1, 10], backend="cupy")
    uneven = {"x": np.arange(37) ** 1.5, "weights": np.abs(noisy(37, 3))}
    ws.standard_error(y[:3], 1.0, adaptive=True, backend="cupy", **uneven)
    y[1, 20] = 50
    monkeypatch.setattr(shifts, "THREAD_STEPS", 50)  # so that threads resume
    ws.baseline(y[:3], 10.0, robust=True, backend="cupy", **uneven)
    ws.baseline(y[:3], backend="cupy")
    ws.baseline(y, method="collaborative", backend="cupy")
    return recorded


def replay(launches, sanitizer, folder, fault=("", "")):
    reports = []
    for module in {module for module, _ in launches if fault[0] in module.code}:
        files = [(name, folder / name) for owner, name in launches if owner is module]
        for name, path in files:
            path.write_bytes(launches[module, name])
        code, options = module.code.replace(*fault), module.variant.options()
        reports.append(sanitizers.replay(code, options, sanitizer, files))
    assert reports
    return "".join(reports)


@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_sanitizers_find_nothing(launches, sanitizer, tmp_path):
    assert {name for _, name in launches} == set(build.kernel_names("".join(map(source, FILES))))
    assert not replay(launches, sanitizer, tmp_path)


def test_a_dropped_bounds_check_is_caught(launches, tmp_path):
    fault = ("if (thread_index() >= run.size) return;", "")
    assert "heap-buffer-overflow" in replay(launches, "address", tmp_path, fault)


def test_a_missing_barrier_is_caught(launches, tmp_path):
    fault = ("left + lane];\n    __syncthreads();", "left + lane];")
    assert "data race" in replay(launches, "thread", tmp_path, fault)


@pytest.mark.parametrize("file", FILES)
def test_launches_read_the_declarations_as_the_compiler_does(emulator, file):
    module = kernels(file, Variant(2, "float32", "float64"))
    types = {"float32": "float", "float64": "double", "int64": "long long"}
    claims = """
        template <class T> struct Plain { using type = T; };
        template <class T> struct Plain<const T*> { using type = T*; };
        template <class... T> auto plain(void (*)(T...)) -> void (*)(typename Plain<T>::type...);
    """

    def spelt(parameter):
        return types.get(parameter.kind, parameter.kind) + "*" * parameter.is_pointer

    for name in build.kernel_names(module.code):
        wanted = f"void (*)({', '.join(map(spelt, module.parameters(name)))})"
        claims += f"static_assert(std::is_same_v<decltype(plain({name})), {wanted}>);\n"
        for _, struct, _ in (p for p in module.parameters(name) if p.kind[0].isupper()):
            fields = module.parameters(struct)
            claims += f"static_assert(sizeof({struct}) == {8 * len(fields)});\n"
            for position, field in enumerate(fields):
                found = f"Plain<decltype({struct}::{field.name})>::type"
                claims += f"static_assert(std::is_same_v<{found}, {spelt(field)}>);\n"
                claims += f"static_assert(offsetof({struct}, {field.name}) == {8 * position});\n"
    assert build.module(module.code + claims, module.variant.options()).exists()


def test_a_wrong_argument_is_caught(cupy):
    matrix, module = cupy.zeros((4, 6)), kernels("rows.cu", Variant())
    right = {"matrix": matrix, "out": matrix.copy(), "height": 4, "width": 6}
    module.per_block("transpose", 1, **right)
    for wrong in (
        {"width": 6.0},
        {"matrix": matrix.T},
        {"matrix": matrix.get()},
        {"out": cupy.zeros((6, 4), np.float32)},
        {"depth": 1},
    ):
        with pytest.raises(TypeError, match="transpose takes"):
            module.per_block("transpose", 1, **right | wrong)
