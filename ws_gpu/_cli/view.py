"""Explore a file in a window, and perhaps a result beside it."""

from __future__ import annotations

import argparse
from dataclasses import fields
from pathlib import Path

from ..file_verbs.view import Options, view_files
from . import reading

_EXAMPLES = """examples:
  ws-gpu view map.hdr
  ws-gpu view raman.wdf clean.h5

Click a pixel to see its spectrum. Drag over the spectrum to see that band's image."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    parser.add_argument("input", type=Path, metavar="INPUT", help="a cube, a table or a spectrum")
    parser.add_argument(
        "result", type=Path, nargs="?", metavar="RESULT", help="what a command made of it"
    )
    reading.add_options(parser)


def run(options: argparse.Namespace) -> int:
    flags = {field.name: getattr(options, field.name) for field in fields(Options)}
    view_files(options.input, options.result, Options(**flags))
    return 0
