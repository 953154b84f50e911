"""Many files in one process: list them, name their outputs, and go on past those that fail."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, TypeVar

from ..base.status import Status
from ..formats import registry
from ..formats.options import listing
from .choices import Choices
from .console import show
from .pipeline import Errand, carry_out
from .report import Report
from .runs import trial
from .verb import Verb

Named: TypeAlias = str | os.PathLike[str]
Answer = TypeVar("Answer")

FAILURES = (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError)
_NOT_DATA = re.compile(
    r"\.(png|jpe?g|svg|pdf|md|docx?|xml|json|log|ini|db|py|ipynb)", re.IGNORECASE
)
_SIDE_FILES = ("lam", "spikes", "status")


def errand_of(
    target: Named,
    plot: Named | None,
    overwrite: bool,
    use_x: bool | None,
    use_weights: bool,
    scheduler: str | None,
    verbose: bool,
    suffix: str | None,
) -> Errand:
    picture = None if plot is None else Path(plot)
    return Errand(Path(target), picture, overwrite, use_x, use_weights, scheduler, verbose, suffix)


def carry_out_all(
    verb: type[Verb], given: Named | Sequence[Named], errand: Errand, choices: Choices
) -> Report:
    """Do one file into a file, or any number into a folder."""
    suffix = errand.suffix
    named = (
        [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given]
    )
    is_one = len(named) == 1 and not _is_folder(named[0])
    folder = errand.target
    is_file = folder.suffix.lower() == ".zarr" or (
        registry.can_write(folder) and not folder.is_dir()
    )
    if is_one and (is_file or (folder.suffix and not folder.is_dir())):
        if suffix is not None:
            raise ValueError(f"--suffix is for a folder of outputs, and {folder} is one file")
        return carry_out(verb, replace(errand, source=named[0]), choices)
    if is_file or folder.is_file():
        raise ValueError(f"several inputs need a folder for their outputs, and {folder} is not one")
    if suffix is not None:
        registry.writer_for(Path("output" + (suffix := "." + suffix.lstrip("."))))
    # A wrong option is one error, not one for each file.
    trial(replace(choices.arguments, lam=None))
    sources, passed_over = listed(named)
    if not sources:
        raise ValueError(f"there are no files to read in {listing(map(str, named)) or 'the list'}")
    folder.mkdir(parents=True, exist_ok=True)
    return _in_turn(verb, _errands(sources, errand, suffix), choices, passed_over)


def listed(named: Iterable[Path]) -> tuple[list[Path], list[Path]]:
    """Return the inputs, with folders' files in place of folders, and the entries passed over."""
    sources: dict[Path, Path] = {}
    passed_over = []
    for path in named:
        entries = [path]
        if _asking(_is_folder, path, False):
            entries = [e for e in sorted(path.iterdir()) if not e.name.startswith((".", "~$"))]
            skipped = {
                e
                for e in entries
                if _NOT_DATA.fullmatch(e.suffix) or _asking(_is_no_input, e, False)
            }
            passed_over += sorted(skipped)
            entries = [entry for entry in entries if entry not in skipped]
        for entry in entries:  # an ENVI cube is two files, but one input
            main = _asking(lambda e: registry.main_file(e) if e.is_file() else e, entry, entry)
            sources.setdefault(Path(os.path.abspath(main)), main)
    return list(sources.values()), passed_over


def _asking(question: Callable[[Path], Answer], path: Path, default: Answer) -> Answer:
    """Look at a file before its turn. If that fails, so will its turn, and for it alone."""
    try:
        return question(path)
    except Exception:
        return default


def _is_no_input(path: Path) -> bool:
    is_special = path.exists() and not (path.is_file() or path.is_dir())  # a pipe would never open
    return is_special or _is_folder(path) or _is_side_file(path)


def _is_folder(path: Path) -> bool:
    return (
        path.is_dir()
        and path.suffix != ".zarr"
        and not registry.module("arrays.zarr").is_store(path)
    )


def _is_side_file(path: Path) -> bool:
    """Tell `a.lam.csv` beside `a.csv`."""
    names = (path.name.replace(f".{part}.", ".") for part in _SIDE_FILES)
    return any(name != path.name and path.with_name(name).exists() for name in names)


def _errands(sources: list[Path], errand: Errand, suffix: str | None) -> list[Errand]:
    def name_of(source: Path, whole: bool) -> str:
        plain = registry.plain_name(source)
        if suffix is None and registry.can_write(source):
            return source.name
        usual = _asking(registry.format_of, source, registry.TEXT).usual_output
        # OPUS numbers the measurements of a sample in the suffix.
        keeps_suffix = whole or plain.suffix[1:].isdigit()
        return (plain.name if keeps_suffix else plain.stem) + (suffix or usual)

    names = _distinct([(name_of(source, False), name_of(source, True)) for source in sources])
    stems = _distinct([(registry.plain_name(Path(name)).stem, name) for name in names])
    return [
        replace(
            errand,
            source=source,
            target=errand.target / name,
            plot=errand.plot and errand.target / f"{stem}.{errand.plot.name}",
        )
        for source, name, stem in zip(sources, names, stems, strict=True)
    ]


def _distinct(choices: list[tuple[str, str]]) -> list[str]:
    """Take the short name of each pair, or the long one where the short is another's name too."""
    counts = Counter(name for pair in choices for name in set(map(str.casefold, pair)))
    return [long if counts[short.casefold()] > 1 else short for short, long in choices]


def _in_turn(
    verb: type[Verb], errands: list[Errand], choices: Choices, passed_over: list[Path]
) -> Report:
    owners = {
        _asking(Path.resolve, errand.source, errand.source): "is an input" for errand in errands
    }
    reports, failures = [], {}
    for errand in errands:
        try:
            targets = [
                *registry.writer_for(errand.target).outputs(errand.target, verb.measure),
                *filter(None, [errand.plot]),
            ]
            for target in targets:
                if owner := owners.get(target.resolve()):
                    raise ValueError(
                        f"its output {target} {owner}; choose another folder or --suffix"
                    )
            reports.append(carry_out(verb, errand, choices))
            owners |= {target.resolve(): f"was written for {errand.source}" for target in targets}
        except Exception as error:  # each library fails in its own way
            is_plain = isinstance(error, FAILURES) and str(error)
            reason = " ".join((str(error) if is_plain else repr(error)).split())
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
