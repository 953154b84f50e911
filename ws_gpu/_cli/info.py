"""List versions, back ends and devices, and check each back end that is there."""

from __future__ import annotations

import argparse
import platform
from importlib.metadata import version

import numpy as np

from .. import __version__
from .._api import smooth
from ..backends import BACKENDS, open_backend

_TOLERANCE = 1e-9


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
            devices = open_backend(name, "auto", np.empty(0)).describe()
        except (ImportError, RuntimeError) as error:
            print(f"{name}: not available: {' '.join(str(error).split())}")
            continue
        difference = _disagreement(name)
        failed |= not difference < _TOLERANCE
        verdict = "passed" if difference < _TOLERANCE else "FAILED"
        print(f"{name}: {devices}; self-check {verdict} (differs by {difference:.0e})")
    return int(failed)


def _disagreement(backend: str) -> float:
    """Compare both routes with the sparse solver on the CPU."""
    y = np.sin(np.arange(200) / 9) + 0.1 * np.random.default_rng(0).normal(size=(4, 200))
    y[0, 50:60] = np.nan
    found, expected = smooth(y, backend=backend), smooth(y, solver="sparse")
    return float(
        np.max(
            [
                np.abs(found.smoothed - expected.smoothed).max(),
                np.abs(found.lam / expected.lam - 1).max(),
            ]
        )
    )
