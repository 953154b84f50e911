"""Subtract each spectrum's baseline, with λ chosen for it."""

from __future__ import annotations

import argparse

from .. import baseline_file
from ..api.support import BASELINE_METHODS, SIDES, WRITTEN
from . import route

_EXAMPLES = """examples:
  ws-gpu baseline raman.wdf -o corrected.h5 --robust --plot report.png
  ws-gpu baseline map.hdr -o corrected.hdr --method collaborative
  ws-gpu baseline star.fits -o normalised.fits --side upper --write ratio"""


def configure(parser: argparse.ArgumentParser) -> None:
    add = route.configure(parser, _EXAMPLES, "baseline")
    add("--lam", type=float, help="a fixed λ, as in pybaselines (default: chosen for each series)")
    add(
        "--method",
        choices=BASELINE_METHODS,
        default="arpls",
        help="collaborative suits a map (default: arpls)",
    )
    add("--side", choices=SIDES, default="lower", help="upper fits over dips (default: lower)")
    add("--shared", action="store_true", help="one λ for all series")
    add(
        "--write",
        choices=WRITTEN,
        default="corrected",
        help="y minus its baseline, the baseline, or y over it (default: corrected)",
    )


def run(options: argparse.Namespace) -> int:
    return route.run(baseline_file, options)
