"""List versions, back ends and devices, and check each back end that is there."""

from __future__ import annotations

import argparse
import platform
import sys
from importlib.metadata import version

import numpy as np

from .. import __version__, smooth
from ..api.support import hardware_of
from . import hardware

_TOLERANCE = 1e-9
_COPIES = 128  # 102,400 points, which is work enough for all four of a GPU's streams


def configure(parser: argparse.ArgumentParser) -> None:
    hardware.add_devices(parser.add_argument, "the GPUs to check (default: all)")
    parser.epilog = "The exit status is 1 if a back end that is there fails its check."


def run(options: argparse.Namespace) -> int:
    print(f"ws-gpu {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(
        ", ".join(
            f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "array-api-compat")
        )
    )
    passed = _check("numpy", hardware_of("numpy")[0], None)
    try:
        cards = hardware_of("cupy", options.devices or "all")
    except (ImportError, RuntimeError) as error:
        print(f"cupy: not available: {' '.join(str(error).split())}")
        return int(not passed)
    ids = options.devices if isinstance(options.devices, list) else range(len(cards))
    for device, card in zip(ids, cards, strict=True):
        passed &= _check("cupy", f"CuPy {sys.modules['cupy'].__version__} on {card}", [device])
    return int(not passed)


def _check(backend: str, place: str, devices: list[int] | None) -> bool:
    try:
        difference = _disagreement(backend, devices)
    except Exception as error:  # whatever goes wrong in a back end is this check's finding
        print(f"{backend}: {place}; self-check FAILED ({type(error).__name__}: {error})")
        return False
    verdict = "passed" if difference < _TOLERANCE else "FAILED"
    print(f"{backend}: {place}; self-check {verdict} (differs by {difference:.0e})")
    return difference < _TOLERANCE


def _disagreement(backend: str, devices: list[int] | None) -> float:
    """Compare both routes with the CPU's sparse solver, in a call that takes several threads."""
    y = np.sin(np.arange(200) / 9) + 0.1 * np.random.default_rng(0).normal(size=(4, 200))
    y[0, 50:60] = np.nan
    expected = smooth(y, solver="sparse")
    found = smooth(np.broadcast_to(y, (_COPIES, *y.shape)), backend=backend, devices=devices)
    differences = np.abs(found.smoothed - expected.smoothed), np.abs(found.lam / expected.lam - 1)
    return float(np.max([values.max() for values in differences]))
