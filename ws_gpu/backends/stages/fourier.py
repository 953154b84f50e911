"""Tables for the closed-form sweep, which serves equal weights on an even axis.

Let u be Dz padded with d zeros, θ = 2πk/n, s = 2 sin(θ/2), μ = s²ᵈ and g = 1 / (1 + λμ).
Up to a phase, which no power spectrum sees,

    rfft(u) = g · (V + Σⱼ bⱼ Qⱼ),    V = sᵈ · exp(-iθ/2) · rfft(y),

where Qⱼ = sᵈ⁻¹⁻ʲ is imaginary for even j, and Qⱼ = sᵈ⁻¹⁻ʲ cos(θ/2) is real for odd j.
The d numbers b make the padding zero: Σₗ ⟨Qⱼ, g Qₗ⟩ bₗ = -⟨Qⱼ, g V⟩ over the full spectrum.
Real and imaginary parts do not mix, which halves the work. The residual's power spectrum is
λ²μ times that of u.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Floats
from ...base.arrays import aligned_empty

PADDING = 8  # tables end in zeros up to a multiple of this, so that SIMD loops need no tail
# float32 serves while the sums are short, μ and λ stay in range, and Q is well conditioned.
_SINGLE_LENGTH, _SINGLE_ORDER, _SINGLE_MU, _SINGLE_LAM = 1 << 17, 4, 1e-20, 1e22
# A series needs float64 if, at the first λ, adding ΣbQ leaves less than this share of V's power.
CANCELLATION = 1e-6
_CACHED_LENGTH = 1 << 17
_BINS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class FourierPlan:
    """Everything about the closed form that does not depend on the data."""

    length: int
    lams: Floats  # (grid,)
    turn: Floats  # (2, bins): the real and imaginary parts of V / rfft(y)
    # (3 + 2d, bins): μ; log2 μ; how often the bin is in the full spectrum; Q; Q times that count
    table: Floats
    table32: NDArray[np.float32] | None  # None where float32 does not serve
    inverse: Floats  # (grid, d, d): takes ⟨Q, g V⟩ to b
    end_gains: Floats  # (2, bins): g at the first λ and at the last

    @property
    def order(self) -> int:
        return int(self.inverse.shape[1])


def fourier_plan(length: int, order: int, lams: Floats) -> FourierPlan:
    build = _cached_plan if length <= _CACHED_LENGTH else _build_plan
    return build(length, order, tuple(lams.tolist()))


def plan_bytes(length: int, order: int) -> int:
    """Return the peak size of a plan while it is built."""
    return 8 * (length // 2 + PADDING) * (14 + 5 * order)


def _build_plan(length: int, order: int, grid: tuple[float, ...]) -> FourierPlan:
    lams = np.array(grid)
    bins = length // 2 + 1
    half_angle = np.pi / length * np.arange(bins)
    sine, cosine = 2 * np.sin(half_angle), np.cos(half_angle)
    turn = np.zeros((2, -(-bins // PADDING) * PADDING))
    turn[0, :bins], turn[1, :bins] = sine**order * cosine, sine ** (order + 1) / -2

    table = np.zeros((3 + 2 * order, turn.shape[1]))
    mu, log_mu, count = table[:3, :bins]
    mu[:] = sine ** (2 * order)
    log_mu[1:] = np.log2(mu[1:])
    count[:] = 1
    count[1 : (length + 1) // 2] = 2
    for j in range(order):
        table[3 + j, :bins] = sine ** (order - 1 - j) * (cosine if j % 2 else 1)
    np.multiply(table[3 : 3 + order], table[2], out=table[3 + order :])

    single = (
        length <= _SINGLE_LENGTH
        and order <= _SINGLE_ORDER
        and mu[1] >= _SINGLE_MU
        and lams[-1] <= _SINGLE_LAM
    )
    table32 = aligned_empty(table.shape, np.float32) if single else None
    if table32 is not None:
        table32[...] = table
    inverse, end_gains = _invert_grams(table, order, lams), 1 / (1 + lams[[0, -1], None] * table[0])
    return FourierPlan(length, lams, turn, table, table32, inverse, end_gains)


def _invert_grams(table: Floats, order: int, lams: Floats) -> Any:
    grams = np.zeros((lams.size, order, order))
    for start in range(0, table.shape[1], _BINS_AT_ONCE):
        part = table[:, start : start + _BINS_AT_ONCE]
        for gram, lam in zip(grams, lams, strict=True):
            weighted = part[3 + order :] / (1 + lam * part[0])
            gram += np.einsum("jk,lk->jl", weighted, part[3 : 3 + order])
    index = np.arange(order)
    grams *= (index[:, None] + index) % 2 == 0
    size = np.sqrt(grams[:, index, index])
    balance = size[:, :, None] * size[:, None, :]
    return -np.linalg.inv(grams / balance) / balance


_cached_plan = lru_cache(maxsize=8)(_build_plan)
