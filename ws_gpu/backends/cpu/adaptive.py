"""The kernel that finds a profile of λ, one series to a SIMD lane.

`stages.adaptive` has the equations. All rounds stay in the cache, in a table with a row for
each point: the 4 · order numbers of its factor, and then the slots named below.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ...base.array_types import Floats
from ..stages.adaptive import (
    Moments,
    Tuning,
    decay,
    excess,
    noise_power,
    step,
    still_correlated,
    tolerance_in,
)
from ..stages.pointwise import if_less, larger, root, smaller
from ..stages.recurrence import (
    TINY,
    advance,
    advance_spread,
    carry,
    clear,
    factorise,
    fma,
    freedom,
    start,
    start_spread,
)
from .banded import Head, Systems, load_step, new_head, observe, tile_at
from .compiling import inlined, kernel
from .simd import constant, load, registers, row_pointers, scatter, store, zeros

for _equation in (decay, excess, freedom, noise_power, step, still_correlated, tolerance_in):
    inlined(_equation)

SLOTS = 9
# Once the second solve is done, the aims and the residuals make way for the two pools.
_VALUE, _WEIGHT, _GAIN, _LAM, _FREEDOM, _RESIDUAL, _AIM, _EXCESS, _KEPT = range(SLOTS)
_POOLED_FREEDOM, _POOLED_EXCESS = _AIM, _RESIDUAL
# Before the first round, the same slots serve the level.
_SIZE, _SPARE, _TOTAL, _LEVEL, _LEFT = _RESIDUAL, _FREEDOM, _KEPT, _EXCESS, _AIM


class Table(NamedTuple):
    factors: Floats  # (n, 4 · order, lanes)
    slots: Floats  # (SLOTS, n, lanes)
    zero: Any
    lanes: int
    n: int


@inlined
def _get(table: Table, slot: int, point: int) -> Any:
    return load(table.slots, (slot * table.n + point) * table.lanes, table.zero)


@inlined
def _put(table: Table, slot: int, point: int, value: Any) -> None:
    store(table.slots, (slot * table.n + point) * table.lanes, value)


@inlined
def _load_factor(d: int, table: Table, point: int, begin: int, end: int, factor: Any) -> None:
    for slot in range(begin, end):
        factor[slot] = load(table.factors, (point * 4 * d + slot) * table.lanes, table.zero)


@inlined
def _lam_at(d: int, table: Table, point: int) -> Any:
    """Return λ for the difference that starts at `point`."""
    left = _get(table, _LAM, min(point + d // 2, table.n - 1))
    return (left + _get(table, _LAM, min(point + (d + 1) // 2, table.n - 1))) * 0.5


@inlined
def _fit(d: int, steps: Any, table: Table, head: Head, rule: Tuning, probing: bool) -> Moments:
    """Solve with the present λ. Keep the factors, the residuals and the freedom.

    The level goes by the leverages, so `probing` keeps those in place of the freedom.
    """
    lower, mass, state = head
    zero, last = table.zero, table.n - 1
    gap, factor, column, spread = registers(zero), registers(zero), registers(zero), registers(zero)
    clear(d, lower, mass, state, zero)
    for point in range(last, -1, -1):
        lam = _lam_at(d, table, point)
        load_step(d, steps, point, gap)
        factorise(d, lower, mass, gap, _get(table, _WEIGHT, point), lam, factor)
        for slot in range(constant(d, 4, 0)):
            store(table.factors, (point * 4 * d + slot) * table.lanes, factor[slot])
        _put(table, _AIM, point, state[d - 1])
        carry(d, factor, gap, _get(table, _VALUE, point), state)
    start(d, lower, state)
    start_spread(d, lower, mass, column, spread, zero)
    square = first = second = edof = first_edof = second_edof = previous = before = zero
    recent = registers(zero)  # the freedom of the last few differences
    for k in range(d):
        recent[k] = zero
    for point in range(table.n):
        weight = _get(table, _WEIGHT, point)
        residual = if_less(zero, weight, _get(table, _VALUE, point) - state[0], 0.0)
        x = residual * _get(table, _GAIN, point)
        load_step(d, steps, point, gap)
        _load_factor(d, table, point, 0, constant(d, 1, 1), factor)
        for k in range(d, 0, -1):
            recent[k] = recent[k - 1]
        lam = _lam_at(d, table, point)
        recent[0] = larger(freedom(d, factor, gap, lam, column, spread, zero), 0.0)
        spent = (recent[d // 2] + recent[(d + 1) // 2]) * 0.5
        _put(table, _RESIDUAL, point, residual)
        _put(table, _FREEDOM, point, weight * spread[0, 0] if probing else spent)
        square, edof = fma(x, x, square), edof + spent
        first_edof = first_edof + still_correlated(rule, spent, 1.0)
        second_edof = second_edof + still_correlated(rule, spent, 2.0)
        first, second = fma(x, previous, first), fma(x, before, second)
        before = if_less(zero, weight, previous, before)
        previous = if_less(zero, weight, x, previous)
        advance(d, factor, gap, _get(table, _AIM, point), state)
        advance_spread(d, factor, gap, column, spread, zero)
    return Moments(square, first, second, edof, first_edof, second_edof)


@inlined
def _measure_level(rule: Tuning, table: Table) -> None:
    """Divide the gains, which are √w, by the level of the residuals."""
    zero, kept = table.zero, 2 * rule.level_window / (1 + 2 * rule.level_window)
    for point in range(table.n):
        residual, gain = _get(table, _RESIDUAL, point), _get(table, _GAIN, point)
        spare = larger(1.0 - _get(table, _FREEDOM, point), 0.0)
        _put(table, _SIZE, point, larger(residual, -residual) * gain)
        _put(table, _SPARE, point, if_less(zero, gain, spare, 0.0))
        _put(table, _LEVEL, point, zero + 1 / TINY)
    for turn in range(-1, rule.level_passes):  # the turn before the first pools the spare shares
        running = zero
        for point in range(table.n):
            value = _get(table, _SPARE, point)
            if turn >= 0:
                clip = rule.level_clip * _get(table, _LEVEL, point) * value
                value = smaller(_get(table, _SIZE, point), clip)
            _put(table, _LEVEL if turn >= 0 else _TOTAL, point, value)
            _put(table, _LEFT, point, running)
            running = (running + value) * (kept * kept)
        running = zero
        for point in range(table.n - 1, -1, -1):
            running = running + _get(table, _LEVEL if turn >= 0 else _TOTAL, point)
            pooled = running + _get(table, _LEFT, point)
            pooled = pooled / _get(table, _TOTAL, point) if turn >= 0 else pooled + TINY
            _put(table, _LEVEL if turn >= 0 else _TOTAL, point, pooled)
            running = running * (kept * kept)
    for point in range(table.n):
        level = larger(_get(table, _LEVEL, point), rule.least_level)
        _put(table, _GAIN, point, _get(table, _GAIN, point) / level)


@inlined
def _measure_bias(
    d: int, steps: Any, rule: Tuning, table: Table, head: Head, roll_off: Any
) -> None:
    """Smooth the residuals, and begin to pool from the left."""
    zero, state = table.zero, head.target
    gap, factor = registers(zero), registers(zero)
    for k in range(d):
        state[k] = zero
    for point in range(table.n - 1, -1, -1):
        load_step(d, steps, point, gap)
        _load_factor(d, table, point, constant(d, 1, 1), constant(d, 4, 0), factor)
        _put(table, _AIM, point, state[d - 1])
        carry(d, factor, gap, _get(table, _RESIDUAL, point), state)
    start(d, head.lower, state)
    freedoms = excesses = zero
    for point in range(table.n):
        spent = _get(table, _FREEDOM, point)
        found = excess(state[0] * _get(table, _GAIN, point), spent, roll_off)
        kept = decay(rule, spent)
        load_step(d, steps, point, gap)
        _load_factor(d, table, point, 0, d, factor)
        advance(d, factor, gap, _get(table, _AIM, point), state)
        freedoms, excesses = fma(freedoms, kept, spent), fma(excesses, kept, found)
        _put(table, _EXCESS, point, found)
        _put(table, _KEPT, point, kept)
        _put(table, _POOLED_FREEDOM, point, freedoms)
        _put(table, _POOLED_EXCESS, point, excesses)
        freedoms, excesses = freedoms * kept, excesses * kept


@inlined
def _pool_from_right(table: Table, slot: int, pooled: int) -> None:
    """Finish the first pool, into `slot`, and leave the right side of the second in `pooled`."""
    once = twice = table.zero
    for point in range(table.n - 1, -1, -1):
        kept = _get(table, _KEPT, point)
        once, twice = once * kept, twice * kept
        whole = _get(table, pooled, point) + once
        once = (once + _get(table, slot, point)) * kept
        _put(table, slot, point, whole)
        _put(table, pooled, point, twice)
        twice = (twice + whole) * kept


@inlined
def _move(rule: Tuning, table: Table, tolerated: Any, highest: Any) -> None:
    """Finish the second pool, and move λ."""
    freedoms = excesses = table.zero
    for point in range(table.n):
        kept = _get(table, _KEPT, point)
        freedoms = fma(freedoms, kept, _get(table, _FREEDOM, point))
        excesses = fma(excesses, kept, _get(table, _EXCESS, point))
        allowed = tolerated * (freedoms + _get(table, _POOLED_FREEDOM, point))
        ratio = allowed / (excesses + _get(table, _POOLED_EXCESS, point) + TINY)
        _put(table, _LAM, point, smaller(_get(table, _LAM, point) * step(rule, ratio), highest))
        freedoms, excesses = freedoms * kept, excesses * kept


@kernel
def adapt(systems: Systems, rule: Tuning, stiffest: float, slots: Floats, out: Floats) -> None:
    """Write each series' profile to its row of `out`. `systems.table` takes the factors."""
    width, rows, steps = systems.width, systems.rows, systems.steps
    d, zero = constant(systems.order, 1, 0), zeros(width)
    table, head = Table(systems.table, slots, zero, len(width), out.shape[1]), new_head(zero)
    for first in range(0, rows.size, len(width)):
        tile, count, first_power = tile_at(systems, first), zero, zero
        for point in range(table.n):
            value, weight = observe(tile, point)
            count = count + if_less(zero, weight, 1.0, 0.0)
            _put(table, _VALUE, point, value)
            _put(table, _WEIGHT, point, weight)
            _put(table, _GAIN, point, root(weight))
            _put(table, _LAM, point, zero + rule.probe)
        for turn in range(-1, rule.rounds):  # one call of `_fit` halves the time to compile
            sums = _fit(d, steps, table, head, rule, turn < 0)
            if turn < 0:
                _measure_level(rule, table)
                for point in range(table.n):
                    _put(table, _LAM, point, tile.lam)
                continue
            power, roll_off = noise_power(rule, sums, count)
            first_power = power if turn == 0 else first_power
            power = smaller(power, first_power)
            _measure_bias(d, steps, rule, table, head, roll_off)
            _pool_from_right(table, _FREEDOM, _POOLED_FREEDOM)
            _pool_from_right(table, _EXCESS, _POOLED_EXCESS)
            _move(rule, table, tolerance_in(rule, turn) * power, larger(tile.lam, stiffest))
        profiles = row_pointers(out, rows, first, width)
        for point in range(table.n):
            scatter(profiles, point, _get(table, _LAM, point) / tile.lam)
