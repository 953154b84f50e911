"""Kernels that solve (W + λDᵀD) z = W y, one system to a SIMD lane.

`stages.recurrence` derives the steps; this file is the loops around them.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ...base.array_types import AnyArray, Floats, Indices
from ..stages.pointwise import if_less
from ..stages.recurrence import (
    advance,
    advance_spread,
    carry,
    clear,
    factorise,
    fma,
    start,
    start_spread,
)
from .compiling import inlined, kernel
from .simd import (
    constant,
    fetch,
    gather,
    lane_of,
    load,
    registers,
    row_pointers,
    scatter,
    split_exponent,
    store,
    zeros,
)

for _step in (advance, advance_spread, carry, clear, factorise, start, start_spread):
    inlined(_step)


class Systems(NamedTuple):
    """What every kernel here works on. A system is a series with one λ."""

    # Sizes that loops unroll over travel as tuples, because numba compiles anew for each length.
    order: tuple[int, ...]
    width: tuple[int, ...]  # the number of lanes
    y: AnyArray  # (series or 1, n), C-contiguous
    weights: AnyArray  # likewise
    steps: Floats | None  # (n, order), or None for even spacing
    rows: Indices  # the series of each system; a multiple of `width` long
    settings: Floats  # (4, systems): each system's centre, 1 / scale, unit of weight and λ
    profile: AnyArray | None  # like y; see `Stack`
    # The factors. If 2-D, it is scratch, and each lane factorises for itself. If 1-D, it comes from
    # `tabulate` and serves all lanes. Both round alike.
    table: Floats
    aims: Floats  # scratch, (n, width)


class Tile(NamedTuple):
    """The systems that go through the lanes together, as pointers and registers."""

    first: int  # the place of its first system
    values: Any
    weights: Any
    centre: Any
    gain: Any  # 1 / scale
    unit: Any
    lam: Any


class Head(NamedTuple):
    """The recurrence's running state, in registers."""

    lower: Any
    mass: Any
    target: Any  # on the way forward it is the state


@inlined
def load_step(d: int, steps: Any, point: int, step: Any) -> None:
    for k in range(d):
        step[k] = 1.0 if steps is None else steps[point, k]


@inlined
def _load_factor(table: Any, offset: int, count: int, factor: Any, zero: Any) -> None:
    for slot in range(count):
        factor[slot] = fetch(table, offset + slot, zero)


@inlined
def tile_at(systems: Systems, first: int) -> Tile:
    rows, settings, zero = systems.rows, systems.settings, zeros(systems.width)
    return Tile(
        first=first,
        values=row_pointers(systems.y, rows, first, systems.width),
        weights=row_pointers(systems.weights, rows, first, systems.width),
        centre=load(settings, first, zero),
        gain=load(settings, rows.size + first, zero),
        unit=load(settings, 2 * rows.size + first, zero),
        lam=load(settings, 3 * rows.size + first, zero),
    )


@inlined
def observe(tile: Tile, point: int) -> Any:
    """Return a point's value and weight in its series' own units, or zeros if it is missing."""
    value = (gather(tile.values, point, tile.centre) - tile.centre) * tile.gain
    zero_or_nan = value - value
    weight = gather(tile.weights, point, tile.centre) / tile.unit
    return if_less(zero_or_nan, 1.0, value, 0.0), if_less(zero_or_nan, 1.0, weight, 0.0)


@inlined
def _lam_at(d: int, systems: Systems, profile: Any, tile: Tile, point: int) -> Any:
    """Return λ for the difference that starts at `point`."""
    if profile is None:
        return tile.lam
    rows, last = (
        row_pointers(profile, systems.rows, tile.first, systems.width),
        profile.shape[1] - 1,
    )
    left = gather(rows, min(point + d // 2, last), tile.lam)
    return tile.lam * ((left + gather(rows, min(point + (d + 1) // 2, last), tile.lam)) * 0.5)


@inlined
def _eliminate(d: int, systems: Systems, tile: Tile, slots: int, head: Head) -> None:
    """Go backward, factorising. Keep `slots` of each factor, and the first point's `head`."""
    lower, mass, target = head
    table, aims, zero, lanes = systems.table, systems.aims, zeros(systems.width), len(systems.width)
    step, factor = registers(zero), registers(zero)
    clear(d, lower, mass, target, zero)
    for point in range(aims.shape[0] - 1, -1, -1):
        value, weight = observe(tile, point)
        load_step(d, systems.steps, point, step)
        lam = _lam_at(d, systems, systems.profile, tile, point)
        factorise(d, lower, mass, step, weight, lam, factor)
        for slot in range(slots):
            store(table, (point * slots + slot) * lanes, factor[slot])
        store(aims, point * lanes, target[d - 1])
        carry(d, factor, step, value, target)


@inlined
def _descend(d: int, systems: Systems, tile: Tile, table: Floats, head: Head) -> int:
    """Go backward and leave the first state in `head`. Return the table's slots per point.

    The table is an argument of its own, as only then does numba drop the branch that is not taken.
    """
    lower, target, width, aims = head.lower, head.target, systems.width, systems.aims
    if table.ndim == 2:
        slots = d
        _eliminate(d, systems, tile, d, head)
    else:
        slots, zero, n = 4 * d, zeros(width), aims.shape[0]
        step, factor = registers(zero), registers(zero)
        for k in range(d):
            target[k] = zero
        for point in range(n - 1, -1, -1):
            load_step(d, systems.steps, point, step)
            _load_factor(table, point * slots, constant(d, 4, 0), factor, zero)
            store(aims, point * len(width), target[d - 1])
            carry(d, factor, step, observe(tile, point)[0], target)
        for k in range(d):
            for j in range(k):
                lower[k, j] = fetch(table, n * slots + k * d + j, zero)
    start(d, lower, target)
    return slots


@inlined
def new_head(zero: Any) -> Head:
    return Head(registers(zero), registers(zero), registers(zero))


@kernel
def tabulate(systems: Systems) -> None:
    """Factorise one system, in one lane, into a table of 4 · order · n + order² numbers."""
    d, head = constant(systems.order, 1, 0), new_head(zeros(systems.width))
    _eliminate(d, systems, tile_at(systems, 0), constant(d, 4, 0), head)
    for k in range(d):
        for j in range(k):
            store(systems.table, 4 * d * systems.aims.shape[0] + k * d + j, head.lower[k, j])


@kernel
def solve(systems: Systems, out: Any) -> None:
    """Write each z to its row of `out`, which may be y."""
    width, rows, table, aims = systems.width, systems.rows, systems.table, systems.aims
    d, zero = constant(systems.order, 1, 0), zeros(width)
    head, step, factor = new_head(zero), registers(zero), registers(zero)
    state = head.target
    for first in range(0, rows.size, len(width)):
        tile = tile_at(systems, first)
        slots = _descend(d, systems, tile, table, head)
        smooths = row_pointers(out, rows, first, width)
        centre, scale = tile.centre, 1.0 / tile.gain
        for point in range(aims.shape[0]):
            scatter(smooths, point, fma(state[0], scale, centre))
            load_step(d, systems.steps, point, step)
            _load_factor(table, point * slots, d, factor, zero)
            advance(d, factor, step, load(aims, point * len(width), zero), state)


@kernel
def residuals(systems: Systems, begin: int, series: Any, energy: Any, sums: Any) -> None:
    """Solve the systems from `begin` on, as many as `series` holds.

    `series` (tiles, 2, n, width) gets w (y - z) and a multiple of Dz, `energy` (tiles, 2, width)
    their sums of squares, and `sums` (2 or more, systems) the rss and the roughness.
    """
    width, rows, table, aims = systems.width, systems.rows, systems.table, systems.aims
    d, zero, lanes, n = constant(systems.order, 1, 0), zeros(width), len(width), aims.shape[0]
    head, step, factor = new_head(zero), registers(zero), registers(zero)
    state = head.target
    for slot in range(series.shape[0]):
        first = begin + slot * lanes
        tile = tile_at(systems, first)
        slots = _descend(d, systems, tile, table, head)
        for lane in range(lanes):  # Dz falls with λ; this keeps it in the range of float32
            energy[slot, 1, lane] = math.sqrt(1.0 + systems.settings[3, first + lane])
        boost = load(energy, (2 * slot + 1) * lanes, zero)
        rss, roughness, power = zero, zero, zero
        for point in range(n):
            value, weight = observe(tile, point)
            residual = value - state[0]
            weighted = weight * residual
            load_step(d, systems.steps, point, step)
            _load_factor(table, point * slots, d, factor, zero)
            u = advance(d, factor, step, load(aims, point * lanes, zero), state)
            store(series, (2 * slot * n + point) * lanes, weighted)
            store(series, ((2 * slot + 1) * n + point) * lanes, u * boost)
            rss, roughness = fma(weighted, residual, rss), fma(u, u, roughness)
            power = fma(weighted, weighted, power)
        store(sums, first, rss)
        store(sums, rows.size + first, roughness)
        store(energy, 2 * slot * lanes, power)
        store(energy, (2 * slot + 1) * lanes, roughness * boost * boost)


@kernel
def leverages(systems: Systems, sums: Any, variance: Any) -> None:
    """Fill `sums` (5, systems) with rss, roughness, edof, press and log_det.

    Rows of `variance`, unless it is None, get the diagonal of the inverse. `table` is scratch.
    """
    width, rows, table, aims = systems.width, systems.rows, systems.table, systems.aims
    d, zero, lanes = constant(systems.order, 1, 0), zeros(width), len(width)
    head, step, factor = new_head(zero), registers(zero), registers(zero)
    lower, mass, state = head
    column, spread = registers(zero), registers(zero)
    for first in range(0, rows.size, lanes):
        tile = tile_at(systems, first)
        _eliminate(d, systems, tile, constant(d, 1, 1), head)
        start(d, lower, state)
        start_spread(d, lower, mass, column, spread, zero)
        rss, roughness, edof, press, mantissa, exponent = zero, zero, zero, zero, zero + 1.0, zero
        for point in range(aims.shape[0]):
            if variance is not None:
                scatter(row_pointers(variance, rows, first, width), point, spread[0, 0])
            value, weight = observe(tile, point)
            residual, leverage = value - state[0], weight * spread[0, 0]
            left_out = residual / if_less(leverage, 1.0, 1.0 - leverage, 1.0)
            load_step(d, systems.steps, point, step)
            _load_factor(table, point * (d + 1), constant(d, 1, 1), factor, zero)
            u = advance(d, factor, step, load(aims, point * lanes, zero), state)
            advance_spread(d, factor, step, column, spread, zero)
            rss, roughness = fma(weight * residual, residual, rss), fma(u, u, roughness)
            edof, press = edof + leverage, fma(weight * left_out, left_out, press)
            mantissa, shift = split_exponent(mantissa * (factor[d] * tile.lam))
            exponent = exponent + shift
        store(sums, first, rss)
        store(sums, rows.size + first, roughness)
        store(sums, 2 * rows.size + first, edof)
        store(sums, 3 * rows.size + first, press)
        for lane in range(lanes):
            log_det = -math.log(lane_of(mantissa, lane)) - math.log(2) * lane_of(exponent, lane)
            for k in range(d):
                log_det += math.log(lane_of(mass[k], lane))
            sums[4, first + lane] = log_det
