"""The route from a file through a verb to a file."""

from __future__ import annotations

import inspect
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..api.call import Call, checked
from ..api.closeups import Closeups
from ..base.options import flag
from ..base.version import __version__
from ..engine.cluster import run_on_cluster
from ..io import Options, Spectra, open_spectra, writer_for
from ..io.staging import check_targets, staged
from ..methods.smoothing import Smoothed
from ..plots import pictures
from ..plots.subject import Labels
from . import report
from .scratch import with_scratch

_FROM_THE_FILE = {"y", "x", "weights", "out"}
_NOT_RECORDED = {"workers", "memory", "progress"}  # they change no result


class Verb(NamedTuple):
    function: Callable[..., object]  # the public one, whose signature lists the options
    run: Callable[[Call], Smoothed]


@dataclass(frozen=True)
class Errand:
    """The arguments of `smooth_file` that are its own."""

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


def carry_out(verb: Verb, errand: Errand, options: Mapping[str, Any]) -> report.Report:
    started, writer = time.perf_counter(), writer_for(errand.target)
    reading, chosen = _sorted_out(verb, options)
    targets, plots = writer.outputs(errand.target), [errand.plot] if errand.plot else []
    check_targets(targets + plots, [errand.source], errand.overwrite)
    if errand.plot:
        pictures.check_format(errand.plot)
    spectra = open_spectra(errand.source, reading)
    check_targets(targets + plots, spectra._origin.files, errand.overwrite)
    if errand.scheduler and (spectra._origin.format, errand.target.suffix) != ("zarr", ".zarr"):
        raise ValueError("--scheduler needs a Zarr input and output, which all workers can reach")
    call = checked(chosen | _from_the_file(errand, reading, spectra))
    settings, lines = _settings(errand, chosen, call), []

    def say(text: str) -> None:
        lines.append(text)
        if errand.verbose:
            print(text, flush=True)

    say(report.understood(errand.source, spectra, settings))
    with staged(targets, errand.overwrite) as folder:
        with writer.create(folder / errand.target.name, spectra, call.job.dtype, settings) as sink:
            if not errand.scheduler:
                call = replace(call, job=with_scratch(call.job, folder))
            found = _run(verb, call, sink.smoothed, errand.scheduler)
            lam, status = (np.asarray(a).squeeze(call.job.axis) for a in (found.lam, found.status))
            sink.finish(lam, status)
        counts = report.count_statuses(status)
        outcome = report.outcome(call, lam, status, counts)
        if errand.plot:
            labels = Labels(spectra.x, spectra.x_label, spectra.y_label)
            figure = pictures.draw(Closeups(call), lam, status, labels)
    if errand.plot:
        with staged(plots, errand.overwrite) as folder:
            figure.savefig(folder / errand.plot.name)
    written = (*reversed(targets), *plots)
    say(outcome)
    say(f"wrote {', '.join(map(str, written))} in {time.perf_counter() - started:.1f} s")
    return report.Report(written, counts, "\n".join(lines))


def _sorted_out(verb: Verb, options: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """Return the options for reading, and all those of the verb with their defaults."""
    parameters = inspect.signature(verb.function).parameters
    reading = {field.name: options.get(field.name) for field in fields(Options)}
    chosen = {
        name: options.get(name, parameter.default)
        for name, parameter in parameters.items()
        if name not in _FROM_THE_FILE and name not in reading
    }
    if unknown := options.keys() - reading.keys() - chosen.keys():
        known = ", ".join([*reading, *chosen])
        raise TypeError(f"{min(unknown)} is no option for a file; the options are {known}")
    return Options(**reading), chosen


def _from_the_file(errand: Errand, reading: Options, spectra: Spectra) -> dict[str, Any]:
    if errand.use_x and spectra.x is None:
        raise ValueError(f"--use-x was given, but {errand.source} has no x; see --x-column")
    by_default = spectra._origin.is_table or spectra.y.ndim == 1 or reading.x_column is not None
    use_x = by_default if errand.use_x is None else flag("use_x", errand.use_x)
    return {
        "y": spectra.y,
        "axis": spectra.axis,
        "x": spectra.x if use_x else None,
        "weights": spectra.weights if errand.use_weights else None,
    }


def _settings(errand: Errand, chosen: Mapping[str, Any], call: Call) -> dict[str, Any]:
    """Return what is recorded with the result, in the types of JSON."""
    settings = {"version": __version__, "input": errand.source.name}
    recorded = {name: value for name, value in chosen.items() if name not in _NOT_RECORDED}
    if np.ndim(recorded.get("lam", 0)):  # the λ map holds these
        recorded["lam"] = "per series"
    used = {"use_x": call.x is not None, "use_weights": call.job.weights is not None}
    whole = settings | recorded | {"axis": call.job.axis} | used
    return dict(json.loads(json.dumps(whole, default=lambda value: np.asarray(value).tolist())))


def _run(verb: Verb, call: Call, out: Any, scheduler: str | None) -> Smoothed:
    job = replace(call.job, out=out)
    if scheduler:
        return run_on_cluster(scheduler, job, lambda lazy: verb.run(replace(call, job=lazy)))
    return verb.run(replace(call, job=job))
