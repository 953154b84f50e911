"""The spectral entropy of the series themselves, as in Bernal-Arencibia et al. (arXiv 2510.01798).

H = -Σ p ln p,    p = |rfft(y)|² / Σ |rfft(y)|²
"""

from __future__ import annotations

from typing import NamedTuple

from ..base.array_types import Array
from ..base.arrays import as_float64, namespace
from ..base.entropy import entropy_of_series
from .recipe import Recipe
from .step import NUMBER, Batch, Step


class Entropies(NamedTuple):
    entropy: Array


def spectral_entropy(recipe: Recipe) -> Step[Entropies]:
    return Step(recipe, _entropy, Entropies, {"entropy": NUMBER}, temporaries=8)


def _entropy(recipe: Recipe, batch: Batch) -> Entropies:
    xp = namespace(batch.y)
    finite = xp.isfinite(batch.y)
    found = entropy_of_series(as_float64(xp.where(finite, batch.y, 0.0)))
    return Entropies(xp.where(xp.all(finite, axis=1), found, xp.nan))
