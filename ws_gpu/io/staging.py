"""Make outputs appear whole or not at all, and never over the input."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .zarr import MARKERS


def check_targets(targets: list[Path], inputs: Iterable[Path], overwrite: bool) -> None:
    for target in targets:
        if not target.parent.is_dir():
            raise FileNotFoundError(f"the folder {target.parent} does not exist; create it first")
        for source in inputs:
            here, there = target.resolve(), source.resolve()
            nested = here.is_relative_to(there) or there.is_relative_to(here)
            if nested or (target.exists() and target.samefile(source)):
                raise ValueError(f"writing {target} would change the input; choose another name")
        if target.is_dir() and not any((target / marker).exists() for marker in MARKERS):
            raise IsADirectoryError(f"{target} is a folder, and no Zarr store; choose another name")
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{target} exists; pass --overwrite to replace it")


@contextmanager
def staged(targets: list[Path], overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder to write the targets in, then move them into place.

    The last target is the one that users open. It leaves first and arrives last, so it is never
    seen beside another run's files.
    """
    main = targets[-1]
    folder = Path(
        tempfile.mkdtemp(prefix=f".{main.name[:100]}.", suffix=".partial", dir=main.parent)
    )
    try:
        yield folder
        for target in targets:
            _synchronise(folder / target.name)
        check_targets(targets, (), overwrite)
        _publish(folder, targets)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _synchronise(path: Path) -> None:
    for file in filter(Path.is_file, (path, *path.rglob("*"))):
        with file.open("r+b") as opened:
            os.fsync(opened.fileno())


def _publish(folder: Path, targets: list[Path]) -> None:
    moves = [(folder / target.name, target) for target in targets]
    if len(targets) > 1 or targets[0].is_dir():  # one file replaces another in a single step
        old = [target for target in reversed(targets) if os.path.lexists(target)]
        moves = [(target, folder / f"{target.name}.replaced") for target in old] + moves
    done = []
    try:
        for source, destination in moves:
            done.append((destination, source))
            source.replace(destination)
    except BaseException:
        for destination, source in reversed(done if len(moves) > 1 else []):
            if not os.path.lexists(source):
                destination.replace(source)
        raise
