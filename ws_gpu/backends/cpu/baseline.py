"""The kernel that iterates baselines, one series to a SIMD lane.

`backends.reweighting` has the equations. Series need from 5 to 51 rounds, so a lane that is done
takes the next series at once, and does not wait for the others.
"""

from __future__ import annotations

import math
from typing import Any

from ...base.array_types import Floats
from ..pointwise import if_less, larger, root, smaller
from ..recurrence import advance, carry, clear, factorise, fma, start
from ..reweighting import GOING, Residuals, Scheme, outcome, share, slope_and_shift
from .banded import Head, Systems, load_step, new_head
from .simd import constant, inlined, kernel, lane_of, load, registers, store, zeros

for _equation in (outcome, share, slope_and_shift):
    inlined(_equation)

# The table is (n, SLOTS, lanes). The gain is √w, and the share is v.
SLOTS = NOTES = 4
_VALUE, _GAIN, _SHARE, _BASELINE = range(SLOTS)
# The notes are (NOTES, lanes). An idle lane's system is -1.
_SYSTEM, _LAM, _TURN, _SIZE = range(NOTES)


@inlined
def _get(table: Floats, point: int, slot: int, zero: Any) -> Any:
    return load(table, (point * SLOTS + slot) * table.shape[2], zero)


@inlined
def _take_up(systems: Systems, system: int, lane: int, table: Floats, notes: Floats) -> None:
    settings, row, size = systems.settings, systems.rows[system], 0.0
    centre, gain, per_unit = settings[0, system], settings[1, system], 1.0 / settings[2, system]
    weight_row = min(row, systems.weights.shape[0] - 1)
    for point in range(table.shape[0]):
        value, weight = systems.y[row, point], systems.weights[weight_row, point] * per_unit
        seen = math.isfinite(value) and weight > 0
        table[point, _VALUE, lane] = (value - centre) * gain if seen else 0.0
        table[point, _GAIN, lane] = math.sqrt(weight) if seen else 0.0
        table[point, _SHARE, lane] = 1.0 if seen else 0.0
        size += table[point, _GAIN, lane] * abs(value * gain) if seen else 0.0
    notes[_SYSTEM, lane], notes[_LAM, lane] = system, settings[3, system]
    notes[_TURN, lane], notes[_SIZE, lane] = 0.0, size


@inlined
def _solve(d: int, systems: Systems, table: Floats, lam: Any, head: Head) -> Residuals:
    lower, mass, state = head
    zero, lanes, factors, aims = (
        zeros(systems.width),
        len(systems.width),
        systems.table,
        systems.aims,
    )
    step, factor = registers(zero), registers(zero)
    clear(d, lower, mass, state, zero)
    for point in range(table.shape[0] - 1, -1, -1):
        gain = _get(table, point, _GAIN, zero)
        load_step(d, systems.steps, point, step)
        factorise(d, lower, mass, step, gain * gain * _get(table, point, _SHARE, zero), lam, factor)
        for slot in range(d):
            store(factors, (point * d + slot) * lanes, factor[slot])
        store(aims, point * lanes, state[d - 1])
        carry(d, factor, step, _get(table, point, _VALUE, zero), state)
    start(d, lower, state)
    below = total = squares = largest = zero
    for point in range(table.shape[0]):
        store(table, (point * SLOTS + _BASELINE) * lanes, state[0])
        residual = _get(table, point, _GAIN, zero) * (_get(table, point, _VALUE, zero) - state[0])
        low, largest = smaller(residual, 0.0), larger(larger(residual, -residual), largest)
        below, total = below + if_less(low, 0.0, 1.0, 0.0), total + low
        squares = fma(low, low, squares)
        load_step(d, systems.steps, point, step)
        for slot in range(d):
            factor[slot] = load(factors, (point * d + slot) * lanes, zero)
        advance(d, factor, step, load(aims, point * lanes, zero), state)
    return Residuals(below, total, squares, largest)


@inlined
def _reweight(scheme: Scheme, table: Floats, slope: Any, shift: Any, zero: Any) -> Any:
    """Set the shares, and return their relative change."""
    moved = before = zero
    for point in range(table.shape[0]):
        gain, old = _get(table, point, _GAIN, zero), _get(table, point, _SHARE, zero)
        residual = gain * (_get(table, point, _VALUE, zero) - _get(table, point, _BASELINE, zero))
        new = if_less(zero, gain, share(scheme, residual, slope, shift), 0.0)
        store(table, (point * SLOTS + _SHARE) * table.shape[2], new)
        moved, before = fma(new - old, new - old, moved), fma(old, old, before)
    return root(moved / before)


@kernel
def iterate(
    systems: Systems, scheme: Scheme, table: Floats, notes: Floats, out: Any, outcomes: Floats
) -> None:
    """Write each baseline to its row of `out`. There is a system for each of `outcomes`."""
    d, zero, lanes = constant(systems.order, 1, 0), zeros(systems.width), len(systems.width)
    head, taken, done = new_head(zero), 0, 0
    for lane in range(lanes):
        notes[_SYSTEM, lane] = -1.0
    while done < outcomes.size:
        for lane in range(lanes):
            if notes[_SYSTEM, lane] < 0 and taken < outcomes.size:
                _take_up(systems, taken, lane, table, notes)
                taken += 1
        turn = load(notes, _TURN * lanes, zero) + 1.0
        store(notes, _TURN * lanes, turn)
        sums = _solve(d, systems, table, load(notes, _LAM * lanes, zero), head)
        slope, shift = slope_and_shift(scheme, sums, turn)
        change = _reweight(scheme, table, slope, shift, zero)
        states = outcome(scheme, sums, turn, change, load(notes, _SIZE * lanes, zero))
        for lane in range(lanes):
            system = int(notes[_SYSTEM, lane])
            if system >= 0 and lane_of(states, lane) != GOING:
                row, centre = systems.rows[system], systems.settings[0, system]
                scale = 1.0 / systems.settings[1, system]
                for point in range(table.shape[0]):
                    out[row, point] = table[point, _BASELINE, lane] * scale + centre
                outcomes[system], notes[_SYSTEM, lane] = lane_of(states, lane), -1.0
                done += 1
