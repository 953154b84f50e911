"""Denoise a cube by what its spectra have in common. There is nothing to tune."""

from __future__ import annotations

import argparse

from .. import denoise_file
from . import route

_EXAMPLES = """examples:
  ws-gpu denoise map.hdr -o clean.hdr --plot report.png
  ws-gpu denoise raman.wdf -o clean.h5 --robust"""


def configure(parser: argparse.ArgumentParser) -> None:
    route.configure(parser, _EXAMPLES, "denoising")(
        "--spatial",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="on a map, use the neighbouring pixels as far as they help",
    )


def run(options: argparse.Namespace) -> int:
    return route.run(denoise_file, options)
