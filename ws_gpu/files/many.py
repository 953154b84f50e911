"""Many files in one process: list them, name their outputs, and go on past those that fail."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from ..base.status import Status
from ..io import formats
from ..io.options import listing
from .console import show
from .pipeline import Errand, carry_out, sorted_out
from .report import Report
from .runs import trial
from .verb import Verb

Named: TypeAlias = str | os.PathLike[str]

FAILURES = (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError)
_NOT_DATA = re.compile(
    r"\.(png|jpe?g|svg|pdf|md|docx?|xml|json|log|ini|db|py|ipynb)", re.IGNORECASE
)
_SIDE_FILES = ("lam", "status")


def carry_out_all(verb: type[Verb], arguments: Mapping[str, Any]) -> Report:
    """Do one file into a file, or any number into a folder, given a function's `locals()`."""
    given, suffix, options = (arguments[name] for name in ("source", "suffix", "options"))
    errand = Errand.of(arguments)
    named = (
        [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given]
    )
    is_one = len(named) == 1 and not _is_folder(named[0])
    folder = errand.target
    is_file = folder.suffix.lower() == ".zarr" or (
        formats.can_write(folder) and not folder.is_dir()
    )
    if is_one and (is_file or (folder.suffix and not folder.is_dir())):
        if suffix is not None:
            raise ValueError(f"--suffix is for a folder of outputs, and {folder} is one file")
        return carry_out(verb, replace(errand, source=named[0]), options)
    if is_file or folder.is_file():
        raise ValueError(f"several inputs need a folder for their outputs, and {folder} is not one")
    if suffix is not None:
        formats.writer_for(Path("output" + (suffix := "." + suffix.lstrip("."))))
    # A wrong option is one error, not one for each file.
    trial(sorted_out(verb, options)[1] | {"lam": None})
    sources, passed_over = listed(named)
    if not sources:
        raise ValueError(f"there are no files to read in {listing(map(str, named)) or 'the list'}")
    folder.mkdir(parents=True, exist_ok=True)
    return _in_turn(verb, _errands(sources, errand, suffix), options, passed_over)


def listed(named: Iterable[Path]) -> tuple[list[Path], list[Path]]:
    """Return the inputs, with folders' files in place of folders, and the entries passed over."""
    sources: dict[Path, Path] = {}
    passed_over = []
    for path in named:
        entries = [path]
        if _is_folder(path):
            entries = [e for e in sorted(path.iterdir()) if not e.name.startswith((".", "~$"))]
            skipped = {
                e
                for e in entries
                if _is_folder(e) or _NOT_DATA.fullmatch(e.suffix) or _is_side_file(e)
            }
            passed_over += sorted(skipped)
            entries = [entry for entry in entries if entry not in skipped]
        for entry in entries:  # an ENVI cube is two files, but one input
            main = formats.main_file(entry) if entry.is_file() else entry
            sources.setdefault(Path(os.path.abspath(main)), main)
    return list(sources.values()), passed_over


def _is_folder(path: Path) -> bool:
    return (
        path.is_dir()
        and path.suffix != ".zarr"
        and not formats.module("arrays.zarr").is_store(path)
    )


def _is_side_file(path: Path) -> bool:
    """Tell `a.lam.csv` beside `a.csv`."""
    names = (path.name.replace(f".{part}.", ".") for part in _SIDE_FILES)
    return any(name != path.name and path.with_name(name).exists() for name in names)


def _errands(sources: list[Path], errand: Errand, suffix: str | None) -> list[Errand]:
    def name_of(source: Path, whole: bool) -> str:
        plain = formats.plain_name(source)
        if suffix is None and formats.can_write(source):
            return source.name
        usual = formats.format_of(source).usual_output if os.access(source, os.R_OK) else ".csv"
        # OPUS numbers the measurements of a sample in the suffix.
        keeps_suffix = whole or plain.suffix[1:].isdigit()
        return (plain.name if keeps_suffix else plain.stem) + (suffix or usual)

    names = [name_of(source, False) for source in sources]
    counts = Counter(name.casefold() for name in names)
    found = []
    for source, name in zip(sources, names, strict=True):
        target = errand.target / (name_of(source, True) if counts[name.casefold()] > 1 else name)
        plot = errand.plot and target.with_name(
            f"{Path(formats.plain_name(target)).stem}.{errand.plot.name}"
        )
        found.append(replace(errand, source=source, target=target, plot=plot))
    return found


def _in_turn(
    verb: type[Verb], errands: list[Errand], options: Mapping[str, Any], passed_over: list[Path]
) -> Report:
    owners = {errand.source.resolve(): "is an input" for errand in errands}
    reports, failures = [], {}
    for errand in errands:
        targets = [
            *formats.writer_for(errand.target).outputs(errand.target),
            *filter(None, [errand.plot]),
        ]
        try:
            for target in targets:
                if owner := owners.get(target.resolve()):
                    raise ValueError(
                        f"its output {target} {owner}; choose another folder or --suffix"
                    )
            reports.append(carry_out(verb, errand, options))
            owners |= {target.resolve(): f"was written for {errand.source}" for target in targets}
        except FAILURES as error:
            reason = " ".join((str(error) or type(error).__name__).split())
            failures[errand.source] = reason.removeprefix(f"{errand.source}: ")
            if errand.verbose:
                show(f"{errand.source} failed: {failures[errand.source]}", sys.stderr)
    closing = [f"passed over: {listing(map(str, passed_over))}"] * bool(passed_over)
    closing.append(f"{len(reports)} of {len(errands)} files done")
    if errands[0].verbose:
        show("\n".join(closing), sys.stdout)
    elif failures:
        failed = listing(map(str, failures), 5)
        warnings.warn(f"{len(failures)} file(s) failed: {failed}", RuntimeWarning, stacklevel=4)
    texts = [*map(str, reports), *(f"{path} failed: {why}" for path, why in failures.items())]
    return Report(
        files=tuple(file for report in reports for file in report.files),
        statuses={code: sum(report.statuses[code] for report in reports) for code in Status},
        text="\n".join(texts + closing),
        failures=failures,
    )
