"""The route from a file through a verb to a file."""

from __future__ import annotations

import json
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..adapters import Arguments
from ..api.support import hardware_of
from ..base.options import flag
from ..base.status import Status
from ..base.version import __version__
from ..engine.cluster import Cluster
from ..formats import Options, Source, derived, opened
from ..formats.arrays.zarr import metadata_files
from ..formats.mapped import closing_maps, unmapping
from ..formats.registry import ZARR, writer_for
from ..formats.staging import check_targets, staged
from ..methods.baseline.recipe import BaselineTreatment
from ..plots import pictures
from ..plots.survey import Survey
from . import positions, report
from .choices import Choices
from .console import show
from .runs import Apart, Run, Together, placed_on
from .surveying import labels_of, surveyed
from .verb import Maps, Verb


@dataclass(frozen=True)
class Errand:
    """The arguments that `smooth_file` and its siblings share."""

    target: Path
    plot: Path | None
    overwrite: bool
    use_x: bool | None
    use_weights: bool
    scheduler: str | None
    verbose: bool
    suffix: str | None
    source: Path = Path()  # it is filled in last, as there may be several

    def __post_init__(self) -> None:
        for name in ("overwrite", "use_weights", "verbose"):
            flag(name, getattr(self, name))


class _Outcome(NamedTuple):
    counts: dict[Status, int]
    summary: list[str]
    left_out: tuple[str, ...]
    picture: bytes


def carry_out(kind: type[Verb], errand: Errand, choices: Choices) -> report.Report:
    started, writer = time.perf_counter(), writer_for(errand.target)
    reading, given = choices.reading, choices.arguments
    targets, plots = (
        writer.outputs(errand.target, kind.measure),
        [errand.plot] if errand.plot else [],
    )
    check_targets(targets + plots, [errand.source], errand.overwrite)
    if errand.plot:
        pictures.check_format(errand.plot)
    lines = []

    def say(text: str) -> None:
        lines.append(text)
        if errand.verbose:
            show(text, sys.stdout)

    with closing_maps(), opened(errand.source, reading) as source, ExitStack() as stack:
        check_targets(targets + plots, source.files, errand.overwrite)
        needs_x = given.at is not None or bool(given.treatment.derivative)
        use_x = uses_x(errand.source, source, reading, errand.use_x, needs_x)
        use_weights = errand.use_weights and source.weights is not None
        cluster = stack.enter_context(_cluster(errand, source)) if errand.scheduler else None
        used = {"axis": source.axis, "use_x": use_x, "use_weights": use_weights}

        def fill(folder: Path) -> _Outcome:
            """All that may hold a map of a file in the folder is made here, and ends here."""
            verb = kind(apart=_goes_apart(source, use_x))
            chosen = _on_x_of(source, given, use_x)
            run = _run(verb, chosen, choices.dtype, source, use_x, use_weights, cluster)
            settings = _settings(errand, choices.recorded | dict(verb.fixed), chosen, used)
            result = replace(_result_of(source, chosen, use_x), measure=kind.measure)
            say(report.understood(errand.source, source, use_x, use_weights))
            if cluster:  # its GPUs are not known here
                cluster.check_disks(metadata_files(errand.source)[0], folder)
            elif given.means.backend == "cupy":
                cards = hardware_of("cupy", given.means.devices)
                say(report.computing_on(cards[:1] if verb.apart else cards))  # a series takes one
            with writer.create(folder / errand.target.name, result, run.dtype, settings) as sink:
                maps = run.into(sink.smoothed, folder)
                # An output can be read back only until it is finished.
                survey = surveyed(run, source, sink.smoothed, maps, chosen) if errand.plot else None
                sink.finish(*maps)
            counts = report.count_statuses(maps.status)
            summary = [*run.summary(maps), *report.outcomes(counts, verb.doubt, verb.too_few)]
            picture = _picture(verb, run, maps, source, survey, errand.plot) if errand.plot else b""
            return _Outcome(counts, summary, sink.left_out, picture)

        with staged(targets, errand.overwrite) as folder:
            outcome = unmapping(partial(fill, folder))
    if errand.plot:
        with staged(plots, errand.overwrite) as folder:
            (folder / errand.plot.name).write_bytes(outcome.picture)
    written = (*reversed(targets), *plots)
    say("\n".join(f"  {line}" for line in outcome.summary))
    if outcome.left_out:
        say(report.left_out(errand.target, outcome.left_out))
    say(f"wrote {', '.join(map(str, written))} in {time.perf_counter() - started:.1f} s")
    return report.Report(written, outcome.counts, "\n".join(lines))


def _picture(
    verb: Verb, run: Run, maps: Maps, source: Source, survey: Survey | None, path: Path
) -> bytes:
    figure = verb.draw(run.subject(), maps, labels_of(run, source), survey)
    with BytesIO() as file:
        figure.savefig(file, format=path.suffix.lower()[1:])
        return file.getvalue()


def _on_x_of(source: Source, given: Arguments, use_x: bool) -> Arguments:
    at = None if given.at is None else positions.at_on(source, given.at, use_x)
    exclude = None if given.exclude is None else positions.exclude_on(source, given.exclude)
    return replace(given, at=at, exclude=exclude)


def _result_of(source: Source, chosen: Arguments, use_x: bool) -> Source:
    treatment = chosen.treatment
    if treatment.derivative:
        is_per_day = positions.days_per_unit(source) is not None
        source = derived.differentiated(source, treatment.derivative, use_x, is_per_day)
    if isinstance(treatment, BaselineTreatment) and treatment.write == "ratio":
        source = derived.divided(source)
    return source if chosen.at is None else derived.regridded(source, chosen.at, use_x)


def uses_x(
    path: Path, source: Source, reading: Options, asked: bool | None, needed: bool = False
) -> bool:
    """`needed` says that the result is measured by x, and not only smoothed by it."""
    if asked and source.x is None:
        raise ValueError(f"--use-x was given, but {path} has no x; see --x-column")
    by_default = source.is_table or len(source.y.shape) == 1 or reading.x_column is not None
    by_default |= needed
    return source.x is not None and (by_default if asked is None else flag("use_x", asked))


def _cluster(errand: Errand, source: Source) -> Cluster:
    if (source.format, errand.target.suffix) != (ZARR.name, ".zarr") or source.has_own_x:
        raise ValueError(
            "--scheduler needs a Zarr input and output, which all workers can reach, "
            "and one x for all series"
        )
    return Cluster(str(errand.scheduler))


def _run(
    verb: Verb,
    chosen: Arguments,
    dtype: str | None,
    source: Source,
    use_x: bool,
    use_weights: bool,
    cluster: Cluster | None,
) -> Run:
    chosen = replace(chosen, weights=source.weights if use_weights else None)
    if verb.apart:
        return Apart(verb, chosen, dtype, source, use_x)
    chosen = placed_on(
        replace(chosen, y=source.y.data, axis=source.axis), source.common_x, source, use_x
    )
    return Together(verb, chosen, dtype, cluster)


def _goes_apart(source: Source, use_x: bool) -> bool:
    """A table's series may also differ in length."""
    return source.has_own_x and (use_x or source.is_table)


def _settings(
    errand: Errand, recorded: dict[str, Any], chosen: Arguments, used: dict[str, Any]
) -> dict[str, Any]:
    """Return what is recorded with the result, in the types of JSON."""
    settings = {"version": __version__, "input": errand.source.name}
    if (ranges := chosen.exclude) is not None:
        recorded["exclude"] = [f"{low}:{high}" for low, high in ranges]
    if np.ndim(recorded.get("lam", 0)):  # the λ map holds these
        recorded["lam"] = "per series"
    if (at := chosen.at) is not None:  # the output's x holds these
        recorded["at"] = f"{len(at)} positions"
    whole = settings | recorded | used
    return dict(json.loads(json.dumps(whole, default=lambda value: np.asarray(value).tolist())))
