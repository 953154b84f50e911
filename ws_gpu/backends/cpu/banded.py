"""Kernels that solve (W + λDᵀD) z = W y, one system to a SIMD lane.

Common arguments:

    order, width   tuples as long as the order and the number of lanes
    y, weights     (series or 1, n), C-contiguous
    steps          (n, order), or None for even spacing
    rows           the series of each system; a multiple of `width` long
    settings       (4, systems): each system's centre, 1 / scale, unit of weight and λ
    table          the factors. If 2-D, it is scratch, and each lane factorises for itself.
                   If 1-D, it comes from `tabulate` and serves all lanes. Both round alike.
    aims           scratch, (n, width)
"""

from __future__ import annotations

import math
from typing import Any

from ..recurrence import (
    advance,
    advance_spread,
    carry,
    clear,
    factorise,
    fma,
    start,
    start_spread,
)
from .simd import (
    constant,
    fetch,
    gather,
    if_less,
    inlined,
    kernel,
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


@inlined
def _load_step(d: int, steps: Any, point: int, step: Any) -> None:
    for k in range(d):
        step[k] = 1.0 if steps is None else steps[point, k]


@inlined
def _load_factor(table: Any, offset: int, count: int, factor: Any, zero: Any) -> None:
    for slot in range(count):
        factor[slot] = fetch(table, offset + slot, zero)


@inlined
def _systems(width: Any, y: Any, weights: Any, rows: Any, settings: Any, first: int) -> Any:
    zero, count = zeros(width), rows.size
    return (
        row_pointers(y, rows, first, width),
        row_pointers(weights, rows, first, width),
        load(settings, first, zero),
        load(settings, count + first, zero),
        load(settings, 2 * count + first, zero),
        load(settings, 3 * count + first, zero),
    )


@inlined
def _observe(systems: Any, point: int) -> Any:
    """Return a point's value and weight in its series' own units, or zeros if it is missing."""
    values, weights, centre, gain, unit, _ = systems
    value = (gather(values, point, centre) - centre) * gain
    zero_or_nan = value - value
    weight = gather(weights, point, centre) / unit
    return if_less(zero_or_nan, 1.0, value, 0.0), if_less(zero_or_nan, 1.0, weight, 0.0)


@inlined
def _eliminate(
    d: int, width: Any, systems: Any, steps: Any, table: Any, slots: int, aims: Any, head: Any
) -> None:
    """Go backward, factorising. Keep `slots` of each factor, and the first point's `head`."""
    lower, mass, target = head
    zero, lanes = zeros(width), len(width)
    step, factor = registers(zero), registers(zero)
    clear(d, lower, mass, target, zero)
    for point in range(aims.shape[0] - 1, -1, -1):
        value, weight = _observe(systems, point)
        _load_step(d, steps, point, step)
        factorise(d, lower, mass, step, weight, systems[5], factor)
        for slot in range(slots):
            store(table, (point * slots + slot) * lanes, factor[slot])
        store(aims, point * lanes, target[d - 1])
        carry(d, factor, step, value, target)


@inlined
def _descend(d: int, width: Any, systems: Any, steps: Any, table: Any, aims: Any, head: Any) -> int:
    """Go backward and leave the first state in `head`. Return the table's slots per point."""
    lower, _, target = head
    if table.ndim == 2:
        slots = d
        _eliminate(d, width, systems, steps, table, d, aims, head)
    else:
        slots, zero, n = 4 * d, zeros(width), aims.shape[0]
        step, factor = registers(zero), registers(zero)
        for k in range(d):
            target[k] = zero
        for point in range(n - 1, -1, -1):
            _load_step(d, steps, point, step)
            _load_factor(table, point * slots, constant(d, 4, 0), factor, zero)
            store(aims, point * len(width), target[d - 1])
            carry(d, factor, step, _observe(systems, point)[0], target)
        for k in range(d):
            for j in range(k):
                lower[k, j] = fetch(table, n * slots + k * d + j, zero)
    start(d, lower, target)
    return slots


@inlined
def _head(zero: Any) -> Any:
    return registers(zero), registers(zero), registers(zero)


@kernel
def tabulate(
    order: Any, weights: Any, steps: Any, rows: Any, settings: Any, table: Any, aims: Any
) -> None:
    """Factorise one system into `table`, which holds 4 · order · n + order² numbers."""
    d, width = constant(order, 1, 0), (0,)
    head = _head(zeros(width))
    systems = _systems(width, weights, weights, rows, settings, 0)
    _eliminate(d, width, systems, steps, table, constant(d, 4, 0), aims, head)
    for k in range(d):
        for j in range(k):
            store(table, 4 * d * aims.shape[0] + k * d + j, head[0][k, j])


@kernel
def solve(
    order: Any, width: Any, y: Any, weights: Any, steps: Any, rows: Any, settings: Any,
    table: Any, aims: Any, out: Any,
) -> None:  # fmt: skip
    """Write each z to its row of `out`, which may be y."""
    d, zero = constant(order, 1, 0), zeros(width)
    head, step, factor = _head(zero), registers(zero), registers(zero)
    state = head[2]
    for first in range(0, rows.size, len(width)):
        systems = _systems(width, y, weights, rows, settings, first)
        slots = _descend(d, width, systems, steps, table, aims, head)
        smooths = row_pointers(out, rows, first, width)
        centre, scale = systems[2], 1.0 / systems[3]
        for point in range(aims.shape[0]):
            scatter(smooths, point, fma(state[0], scale, centre))
            _load_step(d, steps, point, step)
            _load_factor(table, point * slots, d, factor, zero)
            advance(d, factor, step, load(aims, point * len(width), zero), state)


@kernel
def residuals(
    order: Any, width: Any, y: Any, weights: Any, steps: Any, rows: Any, settings: Any,
    table: Any, aims: Any, begin: int, series: Any, energy: Any, sums: Any,
) -> None:  # fmt: skip
    """Solve the systems from `begin` on, as many as `series` holds.

    `series` (tiles, 2, n, width) gets w (y - z) and a multiple of Dz, `energy` (tiles, 2, width)
    their sums of squares, and `sums` (2 or more, systems) the rss and the roughness.
    """
    d, zero, lanes, n = constant(order, 1, 0), zeros(width), len(width), aims.shape[0]
    head, step, factor = _head(zero), registers(zero), registers(zero)
    state = head[2]
    for tile in range(series.shape[0]):
        first = begin + tile * lanes
        systems = _systems(width, y, weights, rows, settings, first)
        slots = _descend(d, width, systems, steps, table, aims, head)
        for lane in range(lanes):  # Dz falls with λ; this keeps it in the range of float32
            energy[tile, 1, lane] = math.sqrt(1.0 + settings[3, first + lane])
        boost = load(energy, (2 * tile + 1) * lanes, zero)
        rss, roughness, power = zero, zero, zero
        for point in range(n):
            value, weight = _observe(systems, point)
            residual = value - state[0]
            weighted = weight * residual
            _load_step(d, steps, point, step)
            _load_factor(table, point * slots, d, factor, zero)
            u = advance(d, factor, step, load(aims, point * lanes, zero), state)
            store(series, (2 * tile * n + point) * lanes, weighted)
            store(series, ((2 * tile + 1) * n + point) * lanes, u * boost)
            rss, roughness = fma(weighted, residual, rss), fma(u, u, roughness)
            power = fma(weighted, weighted, power)
        store(sums, first, rss)
        store(sums, rows.size + first, roughness)
        store(energy, 2 * tile * lanes, power)
        store(energy, (2 * tile + 1) * lanes, roughness * boost * boost)


@kernel
def leverages(
    order: Any, width: Any, y: Any, weights: Any, steps: Any, rows: Any, settings: Any,
    table: Any, aims: Any, sums: Any, variance: Any,
) -> None:  # fmt: skip
    """Fill `sums` (5, systems) with rss, roughness, edof, press and log_det.

    Rows of `variance`, unless it is None, get the diagonal of the inverse. `table` is scratch.
    """
    d, zero, lanes = constant(order, 1, 0), zeros(width), len(width)
    head, step, factor = _head(zero), registers(zero), registers(zero)
    lower, mass, state = head
    column, spread = registers(zero), registers(zero)
    for first in range(0, rows.size, lanes):
        systems = _systems(width, y, weights, rows, settings, first)
        _eliminate(d, width, systems, steps, table, constant(d, 1, 1), aims, head)
        start(d, lower, state)
        start_spread(d, lower, mass, column, spread, zero)
        rss, roughness, edof, press, mantissa, exponent = zero, zero, zero, zero, zero + 1.0, zero
        for point in range(aims.shape[0]):
            if variance is not None:
                scatter(row_pointers(variance, rows, first, width), point, spread[0, 0])
            value, weight = _observe(systems, point)
            residual, leverage = value - state[0], weight * spread[0, 0]
            left_out = residual / if_less(leverage, 1.0, 1.0 - leverage, 1.0)
            _load_step(d, steps, point, step)
            _load_factor(table, point * (d + 1), constant(d, 1, 1), factor, zero)
            u = advance(d, factor, step, load(aims, point * lanes, zero), state)
            advance_spread(d, factor, step, column, spread, zero)
            rss, roughness = fma(weight * residual, residual, rss), fma(u, u, roughness)
            edof, press = edof + leverage, fma(weight * left_out, left_out, press)
            mantissa, shift = split_exponent(mantissa * (factor[d] * systems[5]))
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
