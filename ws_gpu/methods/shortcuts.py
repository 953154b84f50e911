"""The coarse sweep, which makes the guarded S- and V-curve quick on the default grid.

The statistics are smooth in ln λ, so only every second or third λ is swept, and the others are
interpolated. That bears on the choice of λ alone: the smooth is solved exactly.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..backends.protocol import SPECTRAL, SUMS, Statistics
from ..backends.stages.deciding import NODES, Rule
from ..base.array_types import Array, Floats, Indices
from ..base.arrays import at_least, beside, namespace
from ..base.stencils import lagrange
from .recipe import Recipe
from .selectors import scurve

# By order, for steps of up to 0.4 decades. On seeds 1 to 3 of benchmarks/quality.py that keeps 95%
# of the choices and the regret; 0.6 decades keep 80%, and add 0.006 to it.
_STRIDES = {1: 3, 2: 2}


class Thinning(NamedTuple):
    """Column k of the grid is Σⱼ shares[k, j] · swept[nodes[k, j]]."""

    columns: Indices  # those of the grid that are swept
    nodes: Indices
    shares: Floats


def apply_to(recipe: Recipe) -> bool:
    return recipe.guard and recipe.lams is None and recipe.selector.pairs


def thinning_of(recipe: Recipe) -> Thinning:
    return thinning(recipe.grid.size, _STRIDES.get(recipe.order, 1))


@lru_cache(maxsize=64)
def thinning(size: int, stride: int) -> Thinning:
    """A column goes by the cubic through the next node and the three before it.

    So it never depends on what lies past an early stop, which differs from back end to back end.
    """
    columns = np.unique(
        np.minimum([0, 1, 2, *range(min(4, 2 + stride), size + stride, stride)], size - 1)
    )
    nodes = np.searchsorted(columns, np.arange(size))[:, None] + np.arange(1 - NODES, 1)
    shares = np.zeros(nodes.shape)
    shares[columns, -1] = 1.0
    between = np.setdiff1d(np.arange(size), columns)
    shares[between] = lagrange((columns[nodes[between].T] - between).astype(float), 0).T
    return Thinning(columns, np.maximum(nodes, 0), shares)


def spread(found: Statistics, thinned: Thinning) -> Statistics:
    """Interpolate the statistics over the whole grid, the two sums in logarithms.

    A matrix product would wake the BLAS's own threads, which then spin beside ours.
    """
    xp, whole = namespace(found["rss"]), {}
    nodes = [beside(column, found["rss"]) for column in thinned.nodes.T]
    shares = [beside(column, found["rss"]) for column in thinned.shares.T]
    for name in SPECTRAL:
        known = xp.log(at_least(found[name], 1e-300)) if name in SUMS else found[name]
        value: Array = xp.take(known, nodes[0], axis=1) * shares[0]
        for k in range(1, NODES):
            value = value + xp.take(known, nodes[k], axis=1) * shares[k]
        whole[name] = xp.exp(value) if name in SUMS else value
    return whole


def kernel_rule(recipe: Recipe) -> Rule | None:
    """Return the tables with which a back end may decide in one kernel, for the S-curve."""
    if recipe.selector is not scurve.SELECTOR:
        return None
    return _kernel_rule(recipe.grid.tobytes(), recipe.order)


@lru_cache(maxsize=8)
def _kernel_rule(grid_bytes: bytes, order: int) -> Rule:
    grid = np.frombuffer(grid_bytes)
    _, nodes, shares = thinning(grid.size, _STRIDES.get(order, 1))
    return scurve.rule_for(grid, order, nodes, shares)
