"""The kernel that iterates baselines, one series to a SIMD lane.

`stages.baseline` has the equations. Series need from 5 to 51 rounds, so a lane that is done
takes the next series at once, and does not wait for the others.
"""

from __future__ import annotations

import math
from typing import Any

from ...base.array_types import Floats
from ..stages.baseline import GOING, Residuals, Scheme, outcome, share, slope_and_shift
from ..stages.pointwise import if_less, larger, root, smaller
from ..stages.recurrence import advance, carry, clear, factorise, fma, start
from .banded import Head, Systems, load_step, new_head
from .compiling import inlined, kernel
from .simd import constant, is_single, lane_of, load, registers, store, zeros, zeros_as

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
        table[point, _SHARE, lane], table[point, _BASELINE, lane] = 1.0 if seen else 0.0, 0.0
        size += table[point, _GAIN, lane] * abs(value * gain) if seen else 0.0
    notes[_SYSTEM, lane], notes[_LAM, lane] = system, settings[3, system]
    notes[_TURN, lane], notes[_SIZE, lane] = 0.0, size


@inlined
def _solve(d: int, systems: Systems, table: Floats, lam: Any, head: Head) -> tuple[Residuals, Any]:
    """Return the sums, and the most that the baseline has moved."""
    lower, mass, state = head
    zero, lanes = zeros_as(table, zeros(systems.width)), len(systems.width)
    factors, aims = systems.table, systems.aims
    step, factor = registers(zero), registers(zero)
    clear(d, lower, mass, state, zero)
    for k in range(d if is_single(zero) else 0):  # there TINY is 0, and cannot prevent 0 / 0
        mass[k] = zero + 1e-20
    for point in range(table.shape[0] - 1, -1, -1):
        gain = _get(table, point, _GAIN, zero)
        load_step(d, systems.steps, point, step)
        factorise(d, lower, mass, step, gain * gain * _get(table, point, _SHARE, zero), lam, factor)
        for slot in range(d):
            store(factors, (point * d + slot) * lanes, factor[slot])
        store(aims, point * lanes, state[d - 1])
        carry(d, factor, step, _get(table, point, _VALUE, zero), state)
    start(d, lower, state)
    below = total = squares = largest = motion = zero
    for point in range(table.shape[0]):
        change = state[0] - _get(table, point, _BASELINE, zero)
        motion = larger(larger(change, -change), motion)
        store(table, (point * SLOTS + _BASELINE) * lanes, state[0])
        residual = _get(table, point, _GAIN, zero) * (_get(table, point, _VALUE, zero) - state[0])
        low, largest = smaller(residual, 0.0), larger(larger(residual, -residual), largest)
        below, total = below + if_less(low, 0.0, 1.0, 0.0), total + low
        squares = fma(low, low, squares)
        load_step(d, systems.steps, point, step)
        for slot in range(d):
            factor[slot] = load(factors, (point * d + slot) * lanes, zero)
        advance(d, factor, step, load(aims, point * lanes, zero), state)
    return Residuals(below, total, squares, largest), motion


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
    systems: Systems, scheme: Scheme, table: Floats, notes: Floats, out: Any, ends: Floats
) -> None:
    """Write each baseline to its row of `out`. It works in the table's type.

    `ends` is (2, systems), and takes the outcome and the motion.
    """
    d, lanes = constant(systems.order, 1, 0), len(systems.width)
    zero = zeros_as(table, zeros(systems.width))
    head, taken, done = new_head(zero), 0, 0
    for lane in range(lanes):
        notes[_SYSTEM, lane] = -1.0
    while done < ends.shape[1]:
        for lane in range(lanes):
            if notes[_SYSTEM, lane] < 0 and taken < ends.shape[1]:
                _take_up(systems, taken, lane, table, notes)
                taken += 1
        turn = load(notes, _TURN * lanes, zero) + 1.0
        store(notes, _TURN * lanes, turn)
        sums, motion = _solve(d, systems, table, load(notes, _LAM * lanes, zero), head)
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
                ends[0, system], ends[1, system] = lane_of(states, lane), lane_of(motion, lane)
                notes[_SYSTEM, lane] = -1.0
                done += 1
