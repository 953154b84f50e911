"""Show how files would be read, and what else they hold."""

from __future__ import annotations

import argparse
import sys

from ..file_verbs.inspection import FAILURES, describe, listed
from . import reading


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit code is 1 if a file cannot be read."
    reading.configure(parser)


def run(options: argparse.Namespace) -> int:
    flags = {name: value for name, value in vars(options).items() if name not in ("run", "input")}
    (sources, passed_over), status = listed(options.input), 0
    for source in sources:
        try:
            print(describe(source, **flags))
        except FAILURES as error:
            print("ws-gpu: error:", *str(error).split(), file=sys.stderr)
            status = 1
    for path in passed_over:
        print(f"{path}: passed over")
    return status
