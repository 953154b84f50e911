"""What a back end is given, and what it must return.

A back end works in a series' own units: weights are divided by `Survey.unit` and so is λ.
In a sweep, values also have `Survey.centre` taken off and are divided by `Survey.scale`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ..base.abscissa import Penalty
from ..base.array_types import AnyArray, Array
from ..base.arrays import namespace
from ..base.blocks import as_rows
from .portion import Portion
from .stages.baseline import Iterated, Scheme
from .stages.deciding import Decision, Noise, Rule
from .stages.evening import Evened, Levels
from .stages.fourier import FourierPlan
from .stages.jitter import Jitter
from .stages.misfit import Gauge, Misfit, Pooled, Straying, Upsampling
from .stages.peaks import Peaks
from .stages.residuals import Residuals

LEAST_SCALE = 1e-300  # its reciprocal is finite


class Survey(NamedTuple):
    """One float64 value per series, taken over its observed points."""

    observed: Array  # how many there are
    unit: Array  # their mean weight, or 1 if there are none
    uniform: Array  # 1 if every point is observed and all weights are equal, else 0
    centre: Array  # the middle of their range
    scale: Array  # half their range, or 1 if that is zero


@dataclass(frozen=True, eq=False)
class Stack:
    """A batch of series that share a penalty."""

    y: Array  # (series, n), float32 or float64; not finite where missing
    weights: Array | None  # (series or 1, n), float64
    penalty: Penalty
    survey: Survey
    # (series, n), float64: the factor on λ at each point. A difference takes that of its middle
    # point, or the mean of its middle two. It serves one λ per series, and rules out `log_det`.
    profile: Array | None = None
    filling: Array | None = None  # like y: what the closed form takes where y is missing
    has_one_lam: bool = False  # a hint: most series will be solved at the same λ

    @property
    def solvable(self) -> Array:
        """Mark the series that have enough observed points for the order."""
        return self.survey.observed >= self.penalty.order

    def rows(self, chosen: slice | Array) -> Stack:
        """Return the series in a slice, or at an array of ascending indices."""
        if not isinstance(chosen, slice) and chosen.shape[0] == self.y.shape[0]:
            return self

        def select(array: Array) -> Array:
            if isinstance(chosen, slice):
                return array[chosen, ...]
            return namespace(array).take(array, chosen, axis=0)

        weights = self.weights
        if weights is not None and weights.shape[0] > 1:
            weights = select(weights)
        profile = None if self.profile is None else select(self.profile)
        filling = None if self.filling is None else select(self.filling)
        survey = Survey(*map(select, self.survey))
        return Stack(select(self.y), weights, self.penalty, survey, profile, filling)


@dataclass(frozen=True)
class Request:
    """Which statistics a sweep must return, beyond `rss` and `roughness`."""

    entropy: bool = False  # `residual_entropy` and `roughness_entropy`
    leverage: bool = False  # `edof` and `log_det`
    press: bool = False  # `press`; implies `leverage` and rules out the closed form
    precise: bool = False  # float32 sums will not do
    # A series' sweep may stop once its residual entropy is this far below its maximum so far.
    # The statistics that it skips repeat the last ones computed.
    max_loss: float = math.inf


# Each is (series, grid), float64:
#   rss                Σ w (y - z)²
#   roughness          ‖Dz‖²
#   residual_entropy   H(w (y - z))
#   roughness_entropy  H(Dz padded with zeros)
#   edof               the trace of the hat matrix
#   log_det            ln det(W + λDᵀD) - (n - d) ln λ, up to a constant
#   press              Σ w ((y - z) / (1 - leverage))²
Statistics: TypeAlias = dict[str, Array]
SUMS = ("rss", "roughness")
SPECTRAL = (*SUMS, "residual_entropy", "roughness_entropy")
LEVERAGE = (*SUMS, "edof", "press", "log_det")


class Rows(NamedTuple):
    """A batch's arrays, as (series or 1, width)."""

    y: Array
    weights: Array | None
    lam: Array | None
    target: Array | None  # host memory that a smooth may be written into
    extra: Array | None = None


Task: TypeAlias = Callable[[Rows], list[Array]]
# Takes a block for each result, or None for one that is in its place. They last until it returns.
Keep: TypeAlias = Callable[[list[Array | None]], None]


class Backend(ABC):
    """The arithmetic. A series with too few observed points may give any numbers, but no error."""

    batch_points: int  # the values of y in a batch that suits it
    cached_points = 1 << 25  # the same for a long chain of array operations
    batch_share = 0.5  # of a thread's budget, for the batch itself; the rest is scratch
    may_be_left = False  # any thread can work for it, and go on after Ctrl-C has ended the call

    def __init__(self, y: AnyArray) -> None:
        """Get ready for one call on `y`, or raise if this back end cannot run."""
        self.scratch = 0  # the bytes that one thread may use; set before the first batch
        self.most_series = self.batch_points  # in one batch; `make_room` lowers it

    def describe(self) -> str:
        """Name the hardware."""
        return f"{self.workers(None, banded=False)} thread(s)"

    def workers(self, asked: int | None, banded: bool) -> int:
        """Return the most threads to use. `banded` says that a sweep needs a solve for each λ."""
        return asked or 1

    def memory(self, asked: int | None) -> int:
        """Return the budget in bytes."""
        return asked or 1 << 30

    def hold(self, shape: tuple[int, ...], dtype: str, asked: int | None) -> Array | None:
        """Return an array in its own memory for an interim field, or None to have it beside y."""
        return None

    def make_room(self, series: int, error: MemoryError) -> None:
        """Ask for less, after a batch of this many series ran out of memory; or raise."""
        raise error

    def positions(self, marks: Array) -> Array:
        """Return the indices of the true marks. This is the one place that waits for a device."""
        return namespace(marks).nonzero(marks)[0]

    def decide(
        self, rule: Rule, found: Statistics, observed: Array, noise: Noise
    ) -> Decision | None:
        """Return what `deciding` describes, or None if there is no kernel for it."""
        return None

    def row_bytes(self, penalty: Penalty, sweeping: bool) -> int:
        """Return the bytes that it needs for each series of a batch, beyond `scratch`."""
        return 0

    def run(self, task: Task, batch: Rows) -> list[Array]:
        """Return `task(batch)`, moving arrays to and from the place where it computes."""
        return task(batch)

    def process(self, task: Task, portion: Portion, keep: Keep) -> None:
        """Turn a portion into rows, run the task on them, and hand the results over as blocks."""
        y = as_rows(portion.y, portion.axis, portion.dtype, math.nan)
        weights = portion.rows_beside_y(portion.weights, portion.length)
        lam, target = portion.rows_beside_y(portion.lam, 1), portion.direct_target(y)
        batch = Rows(y, weights, lam, target, portion.extra_rows())
        found = self.run(task, batch)
        keep([None if rows is batch.target else portion.as_block(rows) for rows in found])

    def in_use(self) -> AbstractContextManager[object]:
        """Return a context for all of a call's batches. Its end gives their memory back."""
        return nullcontext()

    @abstractmethod
    def least_scratch(self, penalty: Penalty, sweeping: bool) -> int:
        """Return the bytes without which it cannot work on one series."""

    @abstractmethod
    def survey(self, y: Array, weights: Array | None) -> Survey: ...

    @abstractmethod
    def jitter(self, stack: Stack) -> Jitter: ...

    @abstractmethod
    def levels(self, stack: Stack) -> Levels: ...

    @abstractmethod
    def even(self, stack: Stack, z: Array, level: Array) -> Evened:
        """`z` is a smooth, and `level` a weight for each series; `evening` defines the rest."""

    @abstractmethod
    def residuals(self, stack: Stack, z: Array) -> Residuals:
        """`z` is a smooth like y, of three points or more; `residuals` defines the rest."""

    @abstractmethod
    def spikes(self, y: Array, weights: Array | None) -> Array:
        """Return a mask of the spikes; `spikes` defines it."""

    @abstractmethod
    def solve(self, stack: Stack, lam: Array, target: Array | None) -> Array:
        """Return the smooth for one λ per series, in y's dtype. It may write it into `target`."""

    @abstractmethod
    def variance(self, stack: Stack, lam: Array) -> Statistics:
        """Return `rss`, `edof` and `variance`, the diagonal of (W + λDᵀD)⁻¹, for one λ each."""

    @abstractmethod
    def adapt(self, stack: Stack, lam: Array) -> Array:
        """Return a `Stack.profile` for one λ per series; `stages.adaptive` defines it."""

    @abstractmethod
    def baseline(self, stack: Stack, lam: Array, scheme: Scheme, precise: bool) -> Iterated:
        """Iterate to the baseline for one λ per series; `stages.baseline` defines it.

        Unless it must be `precise`, it may work in float32.
        """

    @abstractmethod
    def peaks(self, stack: Stack) -> Peaks: ...

    @abstractmethod
    def misfit(
        self, stack: Stack, gauge: Gauge, z: Array, way: Upsampling, before: Array
    ) -> Misfit:
        """`z` is at the nodes of `way`. The last residual, `before`, may be overwritten."""

    @abstractmethod
    def straying(self, stack: Stack, gauge: Gauge, z: Array) -> Straying: ...

    @abstractmethod
    def pooled(self, stack: Stack, z: Array, size: int) -> Pooled: ...

    @abstractmethod
    def sweep_banded(self, stack: Stack, lams: Array, request: Request) -> Statistics:
        """Solve each series for each λ of `lams`, which is (series or 1, grid)."""

    @abstractmethod
    def sweep_fourier(self, stack: Stack, plan: FourierPlan, request: Request) -> Statistics:
        """Sweep in closed form, with no leverages. Only uniform series need come out right."""
