"""What a back end needs in order to take the default rule's decision in one kernel.

From a coarse sweep, that kernel does what `methods.shortcuts` and the guarded S-curve and the cap
of `methods.selectors` do in some fifty array operations. They are the definition, and supply the
constants. A back end need not have such a kernel.
"""

from __future__ import annotations

from typing import NamedTuple

from ...base.array_types import Array, Floats, Indices

NODES = 4  # of the coarse sweep, from which a column of the grid is interpolated


class Rule(NamedTuple):
    """The tables go by the grid's columns; a pair of neighbours goes by its upper one."""

    nodes: Indices  # (grid, NODES)
    shares: Floats  # (grid, NODES): they sum to 1
    half_wave: Floats  # the shortest that a pair's λ passes, in points
    per_lam: Floats  # 1 / λ
    per_root: Floats  # λ^(-1 / 2d)
    least_entropy: float
    least_removed: float  # of ln roughness, in a step
    discount: float
    max_loss: float


class Noise(NamedTuple):
    """What the cap knows of each series, as columns (series, 1).

    A smooth lets noise through at odds of `rough` / λ + `smooth` / λ^(1/2d).
    """

    per_power: Array  # 1 / (m σ²), or 0 if there are too few points to tell
    spread: Array  # √(g / m), for the sampling error of the risk
    rough: Array
    smooth: Array


class Decision(NamedTuple):
    """Indices of candidates, one per series."""

    best: Array  # the selector's
    last: Array  # the last that the cap allows, or -1
