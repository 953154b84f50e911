"""Kernels on spectra: entropies, and the closed-form sweep that `stages.fourier` derives."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ...base.array_types import AnyArray, Floats
from ..stages.fourier import CANCELLATION, PADDING
from ..stages.recurrence import fma
from .compiling import inlined, kernel
from .logarithm import LN2, log2
from .simd import (
    cast,
    constant,
    lane_of,
    load,
    load_pairs,
    registers,
    store,
    total,
    zeros,
    zeros_as,
)

_WIDTH = (0,) * PADDING
_RUN = 512  # terms that float32 adds up before float64 takes over


class Tables(NamedTuple):
    """A `FourierPlan`, in a form that a kernel takes."""

    order: tuple[int, ...]  # as long as the order
    length: int
    lams: Floats
    turn: Floats
    inverse: Floats
    end_gains: Floats
    wide_table: Floats
    table: AnyArray  # that or its float32 twin, which sets the precision of the sweep


class Scratch(NamedTuple):
    wide: Floats  # (2, bins), zero past the last bin
    work: AnyArray  # (4, bins), in the dtype of `Tables.table`


@inlined
def _entropy(power: float, power_log2: float) -> float:
    """Return the entropy from Σ P and Σ P log2 P."""
    return max(0.0, math.log(power) - LN2 * power_log2 / power) if power > 0 else 0.0


@kernel
def entropies(width: Any, spectra: Any, energy: Any, begin: int, sums: Any) -> None:
    """Reduce complex `spectra`, seen as real (tiles, 2, bins, 2 · width), into `sums[2:4]`."""
    wide, lanes, bins = zeros(width), len(width), spectra.shape[2]
    zero = zeros_as(spectra, wide)
    for block in range(2 * spectra.shape[0]):
        for lane in range(lanes):
            size = energy[block // 2, block % 2, lane]
            energy[block // 2, block % 2, lane] = 1 / math.sqrt(size * bins + 1e-70)
        gain = load(energy, block * lanes, zero)
        power, power_log = wide, wide
        for left in range(0, bins, _RUN):
            part, part_log = zero, zero
            for k in range(left, min(left + _RUN, bins)):
                real, imag = load_pairs(spectra, 2 * (block * bins + k) * lanes, zero)
                real, imag = real * gain, imag * gain
                term = fma(real, real, imag * imag)
                part, part_log = part + term, fma(term, log2(term), part_log)
            power, power_log = power + part, power_log + part_log
        for lane in range(lanes):
            found = _entropy(lane_of(power, lane), lane_of(power_log, lane))
            sums[2 + block % 2, begin + block // 2 * lanes + lane] = found


@kernel
def standardise(y: Any, filling: Any, rows: Any, centre: Any, scale: Any, out: Any) -> None:
    """`filling` stands in where y is missing. It may be y."""
    for index in range(rows.size):
        row = rows[index]
        middle, gain = centre[row], 1 / scale[row]
        for point in range(y.shape[1]):
            value, other = y[row, point], filling[row, point]
            out[index, point] = ((value if value == value else other) - middle) * gain


@inlined
def _add_dots(d: int, work: Any, table: Any, k: int, gain: Any, dots: Any) -> None:
    bins = table.shape[1]
    for j in range(d):
        part = gain * load(work, j % 2 * bins + k, gain)
        dots[j] = fma(part, load(table, (3 + d + j) * bins + k, gain), dots[j])


@inlined
def _coefficients(d: int, inverse: Any, index: int, dots: Any, factor: float, b: Any) -> None:
    for j in range(d):
        coefficient = 0.0
        for other in range(j % 2, d, 2):
            coefficient += inverse[index, j, other] * total(dots[other])
        b[j] = coefficient * factor


@inlined
def _pin(d: int, work: Any, table: Any, lam: float, inverse: Any, index: int, b: Any) -> None:
    """Find the b that zeroes the padding. `work` holds V's imaginary and real parts.

    Its third row gets g² (1 + λ); that factor keeps powers in the range of float32.
    """
    bins, zero = table.shape[1], zeros_as(table, zeros(_WIDTH))
    dots, boost = registers(zero), math.sqrt(1 + lam)
    for j in range(d):
        dots[j] = zero
    for k in range(0, bins, PADDING):
        gain = boost / fma(load(table, k, zero), cast(lam, zero), cast(1.0, zero))
        store(work, 2 * bins + k, gain * gain)
        _add_dots(d, work, table, k, gain, dots)
    _coefficients(d, inverse, index, dots, 1 / boost, b)


@inlined
def _pinned(d: int, work: Any, table: Any, b: Any, k: int, zero: Any) -> Any:
    bins = table.shape[1]
    imag, real = load(work, k, zero), load(work, bins + k, zero)
    for j in range(0, d, 2):
        imag = fma(b[j], load(table, (3 + j) * bins + k, zero), imag)
    for j in range(1, d, 2):
        real = fma(b[j], load(table, (3 + j) * bins + k, zero), real)
    return imag, real


@inlined
def _power(d: int, work: Any, table: Any, b: Any, k: int, zero: Any) -> Any:
    imag, real = _pinned(d, work, table, b, k, zero)
    return fma(real, real, imag * imag) * load(work, 2 * table.shape[1] + k, zero)


@inlined
def _prepare(d: int, spectra: Any, index: int, tables: Tables, wide: Any, work: Any) -> float:
    """Put V, without its trend and with a power of 1, in `work`. Return its true power."""
    turn, table, gains = tables.turn, tables.wide_table, tables.end_gains
    bins, zero, used = table.shape[1], zeros(_WIDTH), spectra.shape[1] // 2
    whole = used - used % PADDING
    for k in range(0, whole, PADDING):
        real, imag = load_pairs(spectra, 2 * (index * used + k), zero)
        cosine, sine = load(turn, k, zero), load(turn, bins + k, zero)
        store(wide, k, real * sine + imag * cosine)
        store(wide, bins + k, real * cosine - imag * sine)
    for k in range(whole, used):
        wide[0, k] = spectra[index, 2 * k] * turn[1, k] + spectra[index, 2 * k + 1] * turn[0, k]
        wide[1, k] = spectra[index, 2 * k] * turn[0, k] - spectra[index, 2 * k + 1] * turn[1, k]
    dots, b, sizes = registers(zero), registers(zero), zero
    for j in range(d):
        dots[j] = zero
    for k in range(0, bins, PADDING):
        _add_dots(d, wide, table, k, load(gains, bins + k, zero), dots)
    _coefficients(d, tables.inverse, tables.lams.size - 1, dots, 1.0, b)
    for k in range(0, bins, PADDING):
        imag, real = _pinned(d, wide, table, b, k, zero)
        damping = load(gains, k, zero)
        sizes = fma(fma(real, real, imag * imag), damping * damping, sizes)
    power: float = total(sizes) + 1e-200
    gain = 1 / math.sqrt(power)
    for k in range(0, bins, PADDING):
        imag, real = _pinned(d, wide, table, b, k, zero)
        store(work, k, imag * gain)
        store(work, bins + k, real * gain)
    return power


@kernel
def sweep(
    tables: Tables,
    spectra: Any,
    rows: Any,
    max_loss: float,
    entropy: bool,
    scratch: Scratch,
    found: Any,
    cancelled: Any,
) -> None:
    """Fill `found` (4, series, grid) with rss, roughness and, if asked, both entropies.

    `spectra` is complex, seen as real. `cancelled` marks the series for which float32 fails.
    """
    lams, inverse, table, work = tables.lams, tables.inverse, tables.table, scratch.work
    d, bins, zero = constant(tables.order, 1, 0), table.shape[1], zeros_as(table, zeros(_WIDTH))
    b = registers(zero)
    for position in range(rows.size):
        row, highest = rows[position], 0.0
        power = _prepare(d, spectra, position, tables, scratch.wide, work)
        for index in range(lams.size):
            if index > 1 and highest - found[2, row, index - 1] > max_loss:
                for statistic in range(4):
                    found[statistic, row, index] = found[statistic, row, index - 1]
                continue
            lam = lams[index]
            _pin(d, work, table, lam, inverse, index, b)
            rough, rough_log, rest, rest_log = zero, zero, zero, zero
            # One loop's chain would outrun the CPU's scheduler, so there are two.
            for k in range(0, bins, PADDING):
                term = _power(d, work, table, b, k, zero)
                store(work, 3 * bins + k, term)
                rough, rest = rough + term, fma(term, load(table, k, zero), rest)
            for k in range(0, bins if entropy else 0, PADDING):
                term = load(work, 3 * bins + k, zero)
                product = term * log2(term)
                rough_log = rough_log + product
                rest_log = fma(
                    fma(term, load(table, bins + k, zero), product), load(table, k, zero), rest_log
                )
            rough_full, rest_full = rough + rough, rest + rest
            for k in range(0, bins, max(PADDING, bins - PADDING)):  # only end bins count once
                term = _power(d, work, table, b, k, zero) * (load(table, 2 * bins + k, zero) - 2.0)
                rough_full, rest_full = (
                    rough_full + term,
                    fma(term, load(table, k, zero), rest_full),
                )
            unit = power / (tables.length * (1 + lam))
            found[0, row, index] = total(rest_full) * unit * lam * lam
            found[1, row, index] = total(rough_full) * unit
            if entropy:
                found[2, row, index] = _entropy(total(rest), total(rest_log))
                found[3, row, index] = _entropy(total(rough), total(rough_log))
            highest = max(highest, found[2, row, index])
            if index == 0:
                cancelled[row] = total(rough) < CANCELLATION * (1 + lam)
