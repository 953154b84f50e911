"""Run a verb on a file's series: in one call, or series by series where each has its own x."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..adapters import Arguments
from ..api import checks
from ..api.call import Call, checked
from ..base.array_types import AnyArray, Floats, Indices
from ..base.blocks import along, with_length
from ..base.optional import require
from ..base.status import Status
from ..engine.cluster import Cluster
from ..formats import Source
from ..formats.disk import copy, map_output
from ..formats.ragged import Ragged
from ..methods.pooling import far_below, learn_shared_lam
from ..methods.smoothing import Smoothed
from ..plots.subject import Curves, Series, Subject
from .positions import days_per_unit
from .precision import Narrowed, fitting
from .scratch import with_scratch
from .verb import Maps, Verb

Index = tuple[int, ...]


class Run(Protocol):
    dtype: str  # of the output

    def into(self, out: AnyArray, folder: Path) -> Maps:
        """Fill `out`. Scratch files may go in `folder`."""

    def summary(self, maps: Maps) -> list[str]: ...

    def subject(self) -> Subject: ...


def trial(arguments: Arguments, dtype: Any = float) -> Call:
    """Check the options before any work, on a stand-in series."""
    return checked(
        replace(arguments, y=np.zeros(3, dtype), axis=0, weights=None, at=None, exclude=None)
    )


def placed_on(
    arguments: Arguments, x: NDArray[Any] | None, source: Source, use_x: bool
) -> Arguments:
    """Give the arguments the file's x. `exclude` goes by it even where the spacing does not."""
    if not use_x or x is None:
        return replace(arguments, labels=None if arguments.exclude is None else x)
    if not arguments.treatment.derivative or (days := days_per_unit(source)) is None:
        return replace(arguments, x=x)
    x, at, exclude = (
        None if each is None else np.asarray(each, float) * days
        for each in (x, arguments.at, arguments.exclude)
    )
    return replace(arguments, x=x, at=at, exclude=exclude)


def _counting(arguments: Arguments) -> Call:
    return replace(checked(arguments), counts_missing=True)


@dataclass
class _Absent:
    """Counts of points. One that is both counts as excluded."""

    missing: int = 0
    excluded: int = 0

    def add(self, call: Call, found: Smoothed) -> None:
        each = 0 if call.excluded is None else int(np.count_nonzero(call.excluded))
        excluded = each * math.prod(call.job.series_shape)
        self.missing += int(np.sum(np.asarray(found.missing))) - excluded
        self.excluded += excluded

    def lines(self) -> list[str]:
        excluded = [f"excluded points: {self.excluded}"] if self.excluded else []
        return [f"missing points: {self.missing}", *excluded]


class Together:
    def __init__(
        self, verb: Verb, arguments: Arguments, dtype: str | None, cluster: Cluster | None
    ) -> None:
        self.verb, self.call, self.cluster = verb, _counting(arguments), cluster
        self.absent = _Absent()
        self.dtype = dtype or self.call.job.dtype

    def into(self, out: AnyArray, folder: Path) -> Maps:
        if (self.call.job.dtype, self.dtype) == ("float64", "float32"):
            out = Narrowed(out, self.call.job.axis)
        if self.cluster is None:
            self.call = replace(self.call, job=with_scratch(self.call.job, folder))
            found = self.verb.run(replace(self.call, job=replace(self.call.job, out=out)))
        else:
            job = replace(self.call.job, out=out)
            found = self.cluster.run(job, lambda lazy: self.verb.run(replace(self.call, job=lazy)))
        self.absent.add(self.call, found)
        return Maps(*(np.asarray(a).squeeze(self.call.job.axis) for a in (found.lam, found.status)))

    def summary(self, maps: Maps) -> list[str]:
        return [*self.absent.lines(), *self.verb.summary(self.call, maps)]

    def subject(self) -> Subject:
        return self.verb.closeups(self.call)


class Apart:
    """Each series gets a call of its own, on its own points. It is also their `Subject`."""

    def __init__(
        self, verb: Verb, arguments: Arguments, dtype: str | None, source: Source, use_x: bool
    ) -> None:
        self.verb, self.arguments, self.source, self.use_x = verb, arguments, source, use_x
        self.lam = arguments.lam
        if self.lam is not None:
            given = checks.lam(self.lam, source.y.shape, source.axis).squeeze(source.axis)
            self.lam = np.broadcast_to(given, source.series_shape)
        call = trial(replace(arguments, lam=None if self.lam is None else 1.0), source.y.data.dtype)
        self.dtype = dtype or call.job.dtype
        self.order, self.method = call.recipe.order, call.recipe.method
        self.width = None if arguments.at is None else np.size(arguments.at)
        self.absent, self.far = _Absent(), far_below(call.recipe)

    def into(self, out: AnyArray, folder: Path) -> Maps:
        y = self.source.y.data
        if isinstance(y, Ragged) and self.width is None:
            result = out if isinstance(out, Ragged) else y.like(np.empty(y.values.size, self.dtype))
        else:  # a store would rewrite a whole chunk for each series
            shape = with_length(y.shape, self.source.axis, self.width)
            result = map_output(folder / "apart.scratch", self.dtype, shape)
        maps = self._each(result, self.lam)
        if self.arguments.treatment.shared and self.lam is None:
            shared = learn_shared_lam(None, *maps, far=self.far)
            lam, status = self._each(result, np.full(maps.lam.shape, shared.shared_lam))
            maps = Maps(lam, np.where(status == Status.OK, np.uint8(shared.shared_status), status))
        if result is not out:
            copy(result, out)
        return maps

    def _each(self, result: AnyArray, lam: Floats | None) -> Maps:
        shape, self.absent = self.source.series_shape, _Absent()
        maps = Maps(np.full(shape, np.nan), np.full(shape, Status.TOO_FEW_POINTS, np.uint8))
        indices: Any = np.ndindex(*shape)
        if self.arguments.means.progress:
            indices = require("tqdm", "all").tqdm(indices, total=maps.lam.size, unit="series")
        for index in indices:
            row = self._row(result, index)
            row[...] = np.nan
            call, placed = self._call(index, None if lam is None else lam[index])
            if call is not None:
                found = self.verb.run(call)
                row[placed if self.width is None else ...] = fitting(found.smoothed, 0, self.dtype)
                maps.lam[index], maps.status[index] = found.lam[0], found.status[0]
                self.absent.add(call, found)
        return maps

    def _row(self, array: AnyArray, index: Index) -> NDArray[Any]:
        if isinstance(array, Ragged):
            return array.row(*index)
        return np.asarray(array[along(index, self.source.axis)])

    def _x(self, index: Index) -> NDArray[Any]:
        assert self.source.x is not None
        return self._row(self.source.x.data, index)

    def _call(self, index: Index, lam: float | None) -> tuple[Call | None, NDArray[np.bool_]]:
        """Return the call for one series, and which of its points have an x."""
        x, weights = self._x(index), self.arguments.weights
        placed = np.isfinite(x)
        if not placed.any():
            return None, placed
        if weights is not None:
            weights = (self._row(weights, index) if weights.ndim > 1 else weights[...])[placed]
        given = self.arguments
        own = replace(
            given,
            y=self._row(self.source.y.data, index)[placed],
            axis=0,
            weights=weights,
            lam=lam,
            lams=given.lams if lam is None else None,
            treatment=replace(given.treatment, shared=False),
            means=replace(given.means, progress=False, workers=1),
        )
        return _counting(placed_on(own, x[placed], self.source, self.use_x)), placed

    def summary(self, maps: Maps) -> list[str]:
        return [*self.absent.lines(), *self.verb.summary(None, maps)]

    def subject(self) -> Subject:
        return self

    def series(self, index: Index, lam: float) -> Series:
        call, placed = self._call(index, None)
        assert call is not None  # pictures show only series that have a λ
        return self.verb.closeups(call).series((), lam)._replace(x=self._x(index)[placed])

    def examples(self) -> Indices:
        return np.argwhere(np.ones(self.source.series_shape, bool))

    def curves(self, index: Index) -> Curves:
        call, _ = self._call(index, None)
        assert call is not None
        return self.verb.closeups(call).curves(())
