"""Make outputs appear whole or not at all, and never over the input."""

from __future__ import annotations

import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .registry import module

# On Windows, a file keeps the rights of a private folder when it is moved out of it.
_HIDDEN_MODE = 0o777 if os.name == "nt" else 0o700


def check_targets(targets: list[Path], inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse a target that would harm an input, or anything else that is not an output."""
    sources = [(source, source.resolve()) for source in inputs]
    if len({target.resolve() for target in targets}) < len(targets):
        raise ValueError(f"two outputs of {targets[-1]} would be one file; choose other names")
    for target in targets:
        here = target.resolve()
        if not here.parent.is_dir():
            folder = here.parent if target.is_symlink() else target.parent
            raise FileNotFoundError(f"the folder {folder} does not exist; create it first")
        for source, there in sources:
            nested = here.is_relative_to(there) or there.is_relative_to(here)
            if nested or (target.exists() and source.exists() and target.samefile(source)):
                raise ValueError(f"writing {target} would change the input; choose another name")
        if target.exists():
            _check_kind(target)
        if target.exists() and not overwrite:
            raise FileExistsError(f"{target} exists; pass --overwrite to replace it")
    module("envi.pairs").check_new(targets)


def _check_kind(target: Path) -> None:
    if target.suffix.lower() == ".zarr":
        if not (target.is_dir() and module("arrays.zarr").is_ours(target)):
            raise FileExistsError(
                f"{target} is not just a result of ws-gpu, so it is never replaced; "
                "remove it yourself, or choose another name"
            )
    elif target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; choose another name")
    elif not target.is_file():
        raise FileExistsError(f"{target} is no ordinary file; choose another name")


@contextmanager
def staged(targets: list[Path], overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder to write the targets in, then move them to where their names lead.

    The last target is the one that users open. It leaves first and arrives last, so it is never
    seen beside another run's files.
    """
    places = [target.resolve() for target in targets]
    with ExitStack() as cleanup:

        def hidden_in(parent: Path) -> Path:
            made = parent / f".{targets[-1].name[:100]}.{os.urandom(6).hex()}.partial"
            made.mkdir(_HIDDEN_MODE)
            cleanup.callback(_remove, made)
            return made

        # Links may lead to several disks, and only within one is a move instant.
        folders = {parent: hidden_in(parent) for parent in {place.parent for place in places}}
        folder = folders[places[-1].parent]
        yield folder
        ready = [folders[p.parent] / target.name for p, target in zip(places, targets, strict=True)]
        for file, place in zip(ready, places, strict=True):
            if file.parent != folder:
                shutil.move(folder / file.name, file)
            _synchronise(file)
            if place.exists():
                shutil.copymode(place, file)
        check_targets(targets, (), overwrite)
        _publish(list(zip(ready, places, strict=True)))


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():  # Windows deletes no file that is read-only, as a replaced one may be
        with suppress(OSError):
            for entry in (entry for entry in folder.rglob("*") if not entry.is_symlink()):
                entry.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def _synchronise(path: Path) -> None:
    for file in filter(Path.is_file, (path, *path.rglob("*"))):
        with file.open("r+b") as opened:
            os.fsync(opened.fileno())


def _publish(moves: list[tuple[Path, Path]]) -> None:
    if len(moves) > 1 or moves[0][1].is_dir():  # one file replaces another in a single step
        old = [(place, Path(f"{file}.replaced")) for file, place in moves if place.exists()]
        moves = old[::-1] + moves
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
