"""The `ws-gpu` command."""

from __future__ import annotations

import argparse
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .. import __version__
from ..file_verbs.inspection import FAILURES, SPELLING
from . import baseline, demo, denoise, despike, info, inspect, positions, smooth, view

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="ws-gpu",
        description="Smooth spectra, with λ chosen for each one.",
        epilog="See ws-gpu smooth --help for examples, side files and exit codes.",
    )
    parser.add_argument("--version", action="version", version=f"ws-gpu {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (smooth, denoise, despike, baseline, view, inspect, demo, info):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.__doc__,
            description=module.__doc__,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console has no λ
            stream.reconfigure(errors=SPELLING)
    options = parser.parse_args(
        positions.attached(sys.argv[1:] if arguments is None else arguments)
    )
    try:
        with _cleaning_up_when_terminated(), _explaining_waits(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(options.run(options))
    except KeyboardInterrupt:
        print("ws-gpu: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except FAILURES as error:
        print("ws-gpu: error:", *(str(error) or type(error).__name__).split(), file=sys.stderr)
        return 1


def _show_warning(message: Warning | str, category: type, *_: object, **__: object) -> None:
    if issubclass(category, DeprecationWarning):  # one library's word to another, not to the user
        return
    print(f"ws-gpu: warning: {message}", file=sys.stderr)


class _FirstCompilation(logging.Handler):
    has_spoken = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.has_spoken:
            print("ws-gpu: compiling kernels; this takes some seconds, once", flush=True)
        self.has_spoken = True


@contextmanager
def _explaining_waits() -> Iterator[None]:
    logger, handler = logging.getLogger("ws_gpu"), _FirstCompilation()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _cleaning_up_when_terminated() -> Iterator[None]:
    """Treat SIGTERM and SIGHUP as Ctrl-C, but not in a program that goes on after `main`."""
    is_main = threading.current_thread() is threading.main_thread()
    sent = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # nohup asks for SIGHUP to be ignored.
    caught = [number for number in sent if is_main and signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, signal.default_int_handler) for number in caught}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
