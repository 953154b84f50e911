"""Kernels are reused, but not after their source has changed. A bad cache costs only time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ws_gpu as ws

SCRIPT = """
import ws_gpu as ws
from ws_gpu.backends.cpu.banded import solve
print(ws.smooth([0.0, 3, 0, 3], 1, order=1).smoothed[-1], len(solve.compiled.stats.cache_hits))
"""
CHANGES = {
    "stages/recurrence.py": ("u = factor[last] * misfit", "u = factor[last] * misfit * 0.0"),
    "cpu/simd.py": ('fcmp_ordered("<", left, right)', 'fcmp_ordered(">", left, right)'),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_to_an_inlined_file_recompiles_the_kernels(tmp_path, name):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(ws.__file__).parent, tmp_path / "ws_gpu", ignore=ignored)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-W", "ignore", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    first, _ = run()
    assert run() == [first, "1"]
    file = tmp_path / "ws_gpu" / "backends" / name
    file.write_text(file.read_text().replace(*CHANGES[name]))
    changed, hits = run()
    assert (changed != first, hits) == (True, "0")


SMALL = """
import numpy as np
from ws_gpu.backends.cpu.compiling import kernel

@kernel
def mark(values):
    values[0] += 0x1234567

arrays = [np.zeros(1, kind) for kind in ("i8", "f8")]
for array in arrays:
    mark(array)
print(*(int(array[0]) for array in arrays), len(mark.compiled.stats.cache_hits))
"""


def hits_of_a_small_kernel(folder, before=""):
    """Run it for two signatures in a new process, and check both results."""
    if not (script := folder / "small.py").exists():
        script.write_text(SMALL)
    code = f"{before}\nimport sys; sys.path.append({str(folder)!r}); import small"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    said = subprocess.check_output([sys.executable, "-B", "-c", code], env=environment, text=True)
    *results, hits = map(int, said.split())
    assert results == [0x1234567] * 2
    return hits


def _other_constant(content):
    return content.replace((0x1234567).to_bytes(4, "little"), (0x7654321).to_bytes(4, "little"))


DAMAGE = {
    "a list cut short": ("*.nbi", lambda content, _: content[:60]),
    "an empty entry": ("*.nbc", lambda *_: b""),
    "changed machine code": ("*.1.nbc", lambda content, _: _other_constant(content)),
    "another signature's entry": ("*.nbc", lambda _, other: other),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_cache_is_passed_over_and_mended(tmp_path, kind):
    assert hits_of_a_small_kernel(tmp_path) == 0
    pattern, damaged = DAMAGE[kind]
    contents = {file: file.read_bytes() for file in tmp_path.rglob(pattern)}
    for (file, content), other in zip(contents.items(), reversed(contents.values()), strict=True):
        file.write_bytes(damaged(content, other))
    assert hits_of_a_small_kernel(tmp_path) < 2
    assert hits_of_a_small_kernel(tmp_path) == 2


@pytest.mark.parametrize("room", [0, 3000])
def test_a_full_cache_costs_only_time(tmp_path, room):
    pytest.importorskip("resource")
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    assert [hits_of_a_small_kernel(tmp_path, limit) for _ in range(2)] == [0, 0]


def test_so_does_having_no_folder_for_it(tmp_path):
    for name in ("cache", "__pycache__", "home"):  # not even root can write below a file
        (tmp_path / name).touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    assert hits_of_a_small_kernel(tmp_path, f"import os; os.environ.update({homes})") == 0
    assert not list(tmp_path.rglob("*.nbi"))
