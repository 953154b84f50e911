"""Replace cosmic rays, and leave every other value as it was."""

from __future__ import annotations

import argparse

from .. import despike_file
from . import route

_EXAMPLES = """examples:
  ws-gpu despike raman.wdf -o despiked.h5 --plot report.png
  ws-gpu despike map.hdr -o despiked.hdr --exclude :60"""


def configure(parser: argparse.ArgumentParser) -> None:
    route.configure(parser, _EXAMPLES, "despiking", robust=False)


def run(options: argparse.Namespace) -> int:
    return route.run(despike_file, options)
