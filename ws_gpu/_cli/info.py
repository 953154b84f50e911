"""List versions, back ends and devices, and check each back end that is there."""

from __future__ import annotations

import argparse
import platform
from importlib.metadata import version

import numpy as np

from .. import __version__, smooth
from ..api.support import BACKENDS, hardware_of

_TOLERANCE = 1e-9
_COPIES = 128  # 102,400 points, which is work enough for all four of a GPU's streams


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if a back end that is there fails its check."


def run(options: argparse.Namespace) -> int:
    print(f"ws-gpu {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(
        ", ".join(
            f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "array-api-compat")
        )
    )
    failed = False
    for name in BACKENDS:
        try:
            devices = hardware_of(name)
        except (ImportError, RuntimeError) as error:
            print(f"{name}: not available: {' '.join(str(error).split())}")
            continue
        try:
            difference = _disagreement(name)
        except Exception as error:  # whatever goes wrong in a back end is this check's finding
            print(f"{name}: {devices}; self-check FAILED ({type(error).__name__}: {error})")
            failed = True
            continue
        failed |= not difference < _TOLERANCE
        verdict = "passed" if difference < _TOLERANCE else "FAILED"
        print(f"{name}: {devices}; self-check {verdict} (differs by {difference:.0e})")
    return int(failed)


def _disagreement(backend: str) -> float:
    """Compare both routes with the CPU's sparse solver, in a call that takes several threads."""
    y = np.sin(np.arange(200) / 9) + 0.1 * np.random.default_rng(0).normal(size=(4, 200))
    y[0, 50:60] = np.nan
    expected = smooth(y, solver="sparse")
    found = smooth(np.broadcast_to(y, (_COPIES, *y.shape)), backend=backend)
    differences = np.abs(found.smoothed - expected.smoothed), np.abs(found.lam / expected.lam - 1)
    return float(np.max([values.max() for values in differences]))
