"""Values and derivatives of a smooth at any positions, as weighted sums of its nearby points.

A smooth of order d is close to a spline of degree 2d - 1. So between two points it is taken for the
polynomial through the 2d points around them, and on a point for that through the 2d + 1 centred
there. Near an end the points shift inwards. The coefficients are Lagrange's, differentiated.

A derivative's points stay centred instead, and get fewer: so high a degree, seen from one side,
makes a spike of what noise is left. At the end they are the d whose polynomial the smooth
itself runs on as, or as many as an error of the second order in the step takes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .abscissa import MERGE_DISTANCE, Abscissa
from .array_types import Array, Floats, Indices
from .arrays import beside, namespace

_MOST_REACH = 4  # points on each side; a higher degree would swing near the ends
_ON_POINT = 1e-6  # of the step


@dataclass(frozen=True, eq=False)
class Stencils:
    """Result j is Σₖ coefficients[k, j] · z[points[k, j]], where z is at the distinct points."""

    points: Indices
    coefficients: Floats  # NaN outside the data
    flanks: Indices  # (2, results): the points on either side, or twice the one that it is on

    def __len__(self) -> int:
        return int(self.points.shape[1])


def stencils(x: Floats, abscissa: Abscissa, at: Floats | None, derivative: int) -> Stencils:
    """`x` has the user's points, in any order. Without `at` there is a result for each."""
    group, n = abscissa.group, abscissa.penalty.length
    nodes = x if group is None else np.bincount(group, x) / np.bincount(group)
    if abscissa.penalty.steps is None:  # x's rounding would show in a derivative
        nodes = np.linspace(nodes[0], nodes[-1], n)
    slack = MERGE_DISTANCE * np.ptp(x) / max(n - 1, 1)
    targets = (nodes if group is None else nodes[group]) if at is None else at
    outside = (targets < x.min() - slack) | (targets > x.max() + slack)
    sign = 1.0 if nodes[0] <= nodes[-1] else -1.0
    nodes, targets = sign * nodes, sign * np.where(outside, nodes[0], targets)

    place = np.interp(targets, nodes, np.arange(n))
    if at is not None:  # one of the user's own points, but for the rounding undone above
        own = np.interp(
            targets, np.sort(sign * x), np.arange(n) if group is None else np.sort(group)
        )
        place = np.where(own == np.round(own), own, place)
    flanks = np.array([np.floor(place + _ON_POINT), np.ceil(place - _ON_POINT)], np.intp)
    reach = min(abscissa.penalty.order, _MOST_REACH)
    points = np.zeros((min(2 * reach + 1, n), targets.size), np.intp)
    coefficients = np.zeros(points.shape)
    is_on_point = flanks[0] == flanks[1]
    widths = np.minimum(2 * reach + is_on_point, n)
    if derivative:
        centred = 2 * np.minimum(flanks[1], n - 1 - flanks[0]) + is_on_point
        widths = np.minimum(
            widths, np.maximum(centred, max(abscissa.penalty.order, derivative + 2))
        )
    for width in np.unique(widths):
        chosen = widths == width
        first = np.clip(flanks[1, chosen] - width // 2, 0, n - width)
        points[:width, chosen] = around = first + np.arange(width)[:, None]
        coefficients[:width, chosen] = lagrange(nodes[around] - targets[chosen], derivative)
    coefficients[:, outside] = np.nan
    return Stencils(points, coefficients * sign**derivative, flanks)


def lagrange(offsets: Floats, derivative: int) -> Floats:
    """Return the derivative at 0 of each node's polynomial, for nodes (width, results)."""
    found = np.empty_like(offsets)
    for own, node in enumerate(offsets):
        powers = np.zeros((derivative + 1, offsets.shape[1]))  # its coefficients, up to that one
        powers[0] = 1.0
        for other in np.delete(offsets, own, axis=0):
            powers = (np.pad(powers[:-1], ((1, 0), (0, 0))) - other * powers) / (node - other)
        found[own] = math.factorial(derivative) * powers[-1]
    return found


def columns_of(rows: Array, columns: Array) -> Array:
    return namespace(rows).take(rows, beside(columns, rows), axis=1)


def applied(stencils: Stencils, z: Array, derivative: int) -> Array:
    """Sum differences from the nearest point, so that a constant comes out exactly."""
    nearest = columns_of(z, stencils.flanks[0])
    found = namespace(z).zeros_like(nearest) if derivative else nearest
    for points, coefficients in zip(stencils.points, stencils.coefficients, strict=True):
        found = found + (columns_of(z, points) - nearest) * beside(coefficients, z)
    return found
