"""A scale on which noise that grows with the value is even, as a root makes that of counts.

The noise's standard deviation is taken to go as (1 + u)^(1 - power), with u = (y - low) / knee.
Outside the range of the sample the scale runs straight on, so that it keeps any value.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, beside, clamp, namespace
from ...base.fusion import elementwise


@dataclass(frozen=True, eq=False)
class Scale:
    """Transformers are pickled with this record."""

    low: float
    high: float
    knee: float
    power: float  # not 0
    # The mean of the scaled values is not the scaled mean. So this much is added on the way back,
    # at these ascending values, and in proportion between them.
    values: Floats = field(default_factory=lambda: np.arange(2.0))
    biases: Floats = field(default_factory=lambda: np.zeros(2))

    def forward(self, y: Array) -> Array:
        scaled = _forward(as_float64(y), self.low, self.high, self.knee, self.power)
        return namespace(y).astype(scaled, y.dtype, copy=False)

    def back(self, z: Array) -> Array:
        """Return the denoised values in y's units, as float64."""
        xp, top = namespace(z), float(self.forward(np.array([self.high]))[0])
        y = _back(as_float64(z), self.low, top, self.knee, self.power)
        inside = xp.reshape(clamp(y, float(self.values[0]), float(self.values[-1])), (-1,))
        slopes = np.diff(self.biases) / np.diff(self.values)
        piece = xp.searchsorted(beside(self.values[1:-1], y), inside)
        start, slope = (
            xp.take(beside(each, y), piece, axis=0)
            for each in (self.biases[:-1] - slopes * self.values[:-1], slopes)
        )
        return y + xp.reshape(start + slope * inside, y.shape)

    def noise_at(self, y: Floats) -> Floats:
        """Return the noise's size at these values, for a size of 1 on the scale."""
        rise = (np.clip(y, self.low, self.high) - self.low) / self.knee
        return np.asarray(self.knee * (1 + rise) ** (1 - self.power))


@elementwise
def _forward(y: Array, low: float, high: float, knee: float, power: float) -> Array:
    xp, inside = namespace(y), clamp(y, low, high)
    rise = xp.log1p((inside - low) / knee)
    return (xp.exp(power * rise) - 1) / power + (y - inside) / knee * xp.exp((power - 1) * rise)


@elementwise
def _back(z: Array, low: float, top: float, knee: float, power: float) -> Array:
    xp, inside = namespace(z), clamp(z, 0.0, top)
    rise = xp.log1p(power * inside) / power
    return low + knee * (xp.exp(rise) - 1 + (z - inside) * xp.exp((1 - power) * rise))
