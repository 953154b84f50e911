"""The records that the public functions return."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..base.array_types import AnyArray
from .summaries import Summarised


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """The result of `smooth` and of `denoise`.

    Attributes
    ----------
    smoothed : array
        Shaped like y, but as long as `at` if that was given. float32 for float32 input, otherwise
        float64.
    lam : array
        The λ of each series, in float64; shaped like y without `axis`.
    status : array
        A `Status` code for each series, in uint8.
    """

    smoothed: AnyArray
    lam: AnyArray
    status: AnyArray
    # Where the points lie, if `at` moved them. It is for `view`, as a bare array has no labels.
    _at: ClassVar[Any] = None


@dataclass(frozen=True, eq=False, repr=False)
class Baseline(Summarised):
    """The result of `baseline`.

    Attributes
    ----------
    baseline : array
        Shaped like y. float32 for float32 input, otherwise float64.
    lam, status : array
        As in `Fit`.
    """

    baseline: AnyArray
    lam: AnyArray
    status: AnyArray


@dataclass(frozen=True, eq=False, repr=False)
class Despiked(Summarised):
    """The result of `despike`.

    Attributes
    ----------
    cleaned : array
        Shaped like y. float32 for float32 input, otherwise float64.
    spikes : array
        The number of points replaced in each series, in int64; shaped like y without `axis`.
    status : array
        As in `Fit`.
    """

    cleaned: AnyArray
    spikes: AnyArray
    status: AnyArray


@dataclass(frozen=True, eq=False)
class Sweep:
    """The curves behind the choice of λ. Each has the grid as its last axis.

    Attributes
    ----------
    lams : array
        The grid. It is 1-D, unless weights are given and the default grid follows each series'.
    candidates : array
        The λ that each score belongs to. The S- and V-curve score the middle of each pair of
        neighbours, so they have one candidate fewer than `lams`.
    score : array
        The method's criterion. `"scurve"` and `"lcurve"` seek its maximum, the others its minimum;
        the guarded S-curve takes the centre of its square.
        It is infinite where the guard rules a candidate out, or 0 for the S-curve.
        With the guard, `lam` is lower than the score suggests where a narrow line would be lost.
    lam, status : array
        As in `Fit`.
    residual_entropy, roughness_entropy : array
        The spectral entropies of w·(y - z) and of Dz, at each of `lams`.
    method : str
        The selector's name.
    """

    lams: AnyArray
    candidates: AnyArray
    score: AnyArray
    lam: AnyArray
    status: AnyArray
    residual_entropy: AnyArray
    roughness_entropy: AnyArray
    method: str
    _draw: Callable[[], Any] = field(repr=False)

    def plot(self) -> Any:
        """Return a Matplotlib figure of the result.

        One series shows its data, smooth, residual and score. A cube shows its λ map and
        histogram, and its typical and extreme series.
        """
        return self._draw()
