"""A logarithm for SIMD lanes, which LLVM would otherwise compute one lane at a time."""

from __future__ import annotations

import math
from typing import Any

from ..stages.recurrence import fma
from .compiling import inlined
from .simd import cast, is_single, split_exponent

LN2 = math.log(2)

# log2(1 + f) / f for 1 + f in [√½, √2), highest power first: a minimax fit, good to 3e-7.
_SINGLE = (
    0.170634435,
    -0.27269802,
    0.297262639,
    -0.358961841,
    0.480465029,
    -0.721375872,
    1.44269973,
)
_DOUBLE = tuple(2 / LN2 / power for power in range(19, 0, -2))  # the series of artanh


@inlined
def log2(value: Any) -> Any:
    mantissa, exponent = split_exponent(value)
    argument = mantissa - 1.0
    if is_single(value):
        series, square = cast(_SINGLE[0], value), argument * argument
        for term in range(1, len(_SINGLE), 2):  # in pairs, which shortens the chain of waits
            pair = fma(argument, cast(_SINGLE[term], value), cast(_SINGLE[term + 1], value))
            series = fma(series, square, pair)
    else:
        argument = argument / (mantissa + 1.0)
        series = cast(_DOUBLE[0], value)
        for term in range(1, len(_DOUBLE)):
            series = fma(series, argument * argument, cast(_DOUBLE[term], value))
    return fma(series, argument, exponent)
