"""Compiled kernels are reused, but never after a file that they draw on has changed."""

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
    "recurrence.py": ("u = factor[last] * misfit", "u = factor[last] * misfit * 0.0"),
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
