"""The route from a file through a verb to a file."""

from __future__ import annotations

import inspect
import json
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, fields
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..adapters.times import as_numpy_times
from ..api.support import hardware_of
from ..base.options import flag
from ..base.status import Status
from ..base.version import __version__
from ..engine.cluster import Cluster
from ..io import Options, Source, derived, opened
from ..io.arrays.zarr import metadata_files
from ..io.formats import ZARR, writer_for
from ..io.mapped import closing_maps, unmapping
from ..io.staging import check_targets, staged
from ..plots import pictures
from ..plots.survey import Survey
from . import report
from .console import show
from .precision import checked_dtype
from .runs import Apart, Run, Together
from .surveying import labels_of, surveyed
from .verb import Maps, Verb

_FROM_THE_FILE = {"y", "x", "weights", "out"}
# The output shows its dtype, and the others change no result.
_NOT_RECORDED = {"dtype", "devices", "workers", "memory", "progress"}


@dataclass(frozen=True)
class Errand:
    """The arguments that `smooth_file` and its siblings share."""

    source: Path
    target: Path
    plot: Path | None
    overwrite: bool
    use_x: bool | None
    use_weights: bool
    scheduler: str | None
    verbose: bool

    def __post_init__(self) -> None:
        for name in ("overwrite", "use_weights", "verbose"):
            flag(name, getattr(self, name))

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Errand:
        """Take a function's `locals()`. The source is left for later, as there may be several."""
        paths: dict[str, Any] = {"source": Path(), "target": Path(arguments["target"])}
        paths |= {} if arguments["plot"] is None else {"plot": Path(arguments["plot"])}
        return cls(**{field.name: arguments[field.name] for field in fields(cls)} | paths)


class _Outcome(NamedTuple):
    counts: dict[Status, int]
    summary: list[str]
    left_out: tuple[str, ...]
    picture: bytes


def carry_out(kind: type[Verb], errand: Errand, options: Mapping[str, Any]) -> report.Report:
    started, writer = time.perf_counter(), writer_for(errand.target)
    reading, chosen = sorted_out(kind, options)
    targets, plots = writer.outputs(errand.target), [errand.plot] if errand.plot else []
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
        needs_x = chosen.get("at") is not None or bool(chosen.get("derivative"))
        use_x = uses_x(errand.source, source, reading, errand.use_x, needs_x)
        use_weights = errand.use_weights and source.weights is not None
        cluster = stack.enter_context(_cluster(errand, source)) if errand.scheduler else None
        used = {"axis": source.axis, "use_x": use_x, "use_weights": use_weights}

        def fill(folder: Path) -> _Outcome:
            """All that may hold a map of a file in the folder is made here, and ends here."""
            verb = kind(apart=_goes_apart(source, use_x))
            run = _run(verb, chosen, source, use_x, use_weights, cluster)
            settings, result = _settings(errand, chosen, used), _result_of(source, chosen, use_x)
            say(report.understood(errand.source, source, use_x, use_weights))
            if cluster:  # its GPUs are not known here
                cluster.check_disks(metadata_files(errand.source)[0], folder)
            elif chosen["backend"] == "cupy":
                cards = hardware_of("cupy", chosen["devices"])
                say(report.computing_on(cards[:1] if verb.apart else cards))  # a series takes one
            with writer.create(folder / errand.target.name, result, run.dtype, settings) as sink:
                maps = run.into(sink.smoothed, folder)
                # An output can be read back only until it is finished.
                survey = surveyed(run, source, sink.smoothed, maps, chosen) if errand.plot else None
                sink.finish(*maps)
            counts = report.count_statuses(maps.status)
            summary = [*run.summary(maps), *report.outcomes(counts, verb.doubt)]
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


def sorted_out(verb: type[Verb], options: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """Return the options for reading, and all those of the verb with their defaults."""
    parameters = inspect.signature(verb.function).parameters
    reading = {field.name: options.get(field.name) for field in fields(Options)}
    chosen = {
        name: options.get(name, parameter.default)
        for name, parameter in parameters.items()
        if name not in _FROM_THE_FILE and name not in reading
    }
    chosen |= {name: options.get(name, default) for name, default in verb.more.items()}
    chosen["dtype"] = checked_dtype(options.get("dtype"))
    if unknown := options.keys() - reading.keys() - chosen.keys():
        known = ", ".join([*reading, *chosen])
        raise TypeError(f"{min(unknown)} is no option for a file; the options are {known}")
    return Options(**reading), chosen | dict(verb.fixed)


def _result_of(source: Source, chosen: Mapping[str, Any], use_x: bool) -> Source:
    if derivative := chosen.get("derivative"):
        source = derived.differentiated(source, derivative, use_x)
    if chosen.get("write") == "ratio":
        source = derived.divided(source)
    if (at := chosen.get("at")) is not None:
        source = derived.regridded(source, np.asarray(as_numpy_times(at)), use_x)
    return source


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
    chosen: Mapping[str, Any],
    source: Source,
    use_x: bool,
    use_weights: bool,
    cluster: Cluster | None,
) -> Run:
    arguments = {**chosen, "weights": source.weights if use_weights else None}
    if verb.apart:
        return Apart(verb, arguments, source, use_x)
    arguments |= {"y": source.y.data, "axis": source.axis, "x": source.common_x if use_x else None}
    return Together(verb, arguments, cluster)


def _goes_apart(source: Source, use_x: bool) -> bool:
    """A table's series may also differ in length."""
    return source.has_own_x and (use_x or source.is_table)


def _settings(errand: Errand, chosen: Mapping[str, Any], used: dict[str, Any]) -> dict[str, Any]:
    """Return what is recorded with the result, in the types of JSON."""
    settings = {"version": __version__, "input": errand.source.name}
    recorded = {name: value for name, value in chosen.items() if name not in _NOT_RECORDED}
    if np.ndim(recorded.get("lam", 0)):  # the λ map holds these
        recorded["lam"] = "per series"
    if (at := recorded.get("at")) is not None:  # the output's x holds these
        recorded["at"] = f"{len(at)} positions"
    whole = settings | recorded | used
    return dict(json.loads(json.dumps(whole, default=lambda value: np.asarray(value).tolist())))
