"""The `ws-gpu` command."""

from __future__ import annotations

import argparse
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .. import __version__
from . import demo, info, smooth

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="ws-gpu",
        description="Smooth spectra, with λ chosen for each one.",
        epilog="See ws-gpu smooth --help for examples.",
    )
    parser.add_argument("--version", action="version", version=f"ws-gpu {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in {"smooth": smooth, "demo": demo, "info": info}.items():
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    if hasattr(sys.stdout, "reconfigure"):  # a legacy console has no λ
        sys.stdout.reconfigure(errors="replace")
    options = parser.parse_args(arguments)
    try:
        with _cleaning_up_when_terminated(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(options.run(options))
    except KeyboardInterrupt:
        print("ws-gpu: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError) as error:
        print("ws-gpu: error:", *(str(error) or type(error).__name__).split(), file=sys.stderr)
        return 1


def _show_warning(message: Warning | str, category: type, *_: object, **__: object) -> None:
    if issubclass(category, DeprecationWarning):  # one library's word to another, not to the user
        return
    print(f"ws-gpu: warning: {message}", file=sys.stderr)


@contextmanager
def _cleaning_up_when_terminated() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, but not in a program that goes on after calling `main`."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
