"""The kernel that `stages.deciding` describes, one series to a SIMD lane."""

from __future__ import annotations

import math
from typing import Any

from ..stages.deciding import NODES, Rule
from ..stages.pointwise import exponential, if_less, larger, root, smaller
from ..stages.recurrence import fma
from .compiling import inlined, kernel
from .logarithm import LN2, log2
from .simd import gather, load, row_pointers, store, total, zeros

LANES = 8
_WIDTH = (0,) * LANES
_RSS, _ROUGHNESS, _RESIDUAL_ENTROPY, _ROUGHNESS_ENTROPY = range(4)


@inlined
def _at_column(rule: Rule, known: Any, statistic: int, column: int) -> Any:
    value = zeros(_WIDTH)
    for k in range(NODES):
        node = load(known, (statistic * known.shape[1] + rule.nodes[column, k]) * LANES, value)
        value = fma(node, rule.shares[column, k], value)
    return value


@inlined
def _log_step(rule: Rule, before: Any, after: Any) -> Any:
    return log2(larger(after, rule.least_entropy) / larger(before, rule.least_entropy)) * LN2


@inlined
def _decide(rule: Rule, known: Any, series: Any, risks: Any) -> Any:
    """Return the fields of a `Decision`. `known` has the sums as logarithms."""
    observed, per_power, spread, rough, smooth, first_rss = series
    zero, pairs = zeros(_WIDTH), rule.shares.shape[0] - 1
    rss, roughness = _at_column(rule, known, _RSS, 0), _at_column(rule, known, _ROUGHNESS, 0)
    across = _at_column(rule, known, _RESIDUAL_ENTROPY, 0)
    up = _at_column(rule, known, _ROUGHNESS_ENTROPY, 0)
    highest, running, bound = across, zero + 1.0, zero + 2.0
    peak, best, mass, moment = zero - 1.0, zero, zero, zero
    tried = 0
    while tried < pairs and total(running) > 0:
        pair, column, tried = tried, tried + 1, tried + 1
        next_rss = _at_column(rule, known, _RSS, column)
        odds = rough * rule.per_lam[column] + smooth * rule.per_root[column]
        stopped = 1.0 / (1.0 + odds)
        growth = exponential((rss + next_rss) * 0.25)  # in two halves, to stay within its range
        risk = first_rss * per_power * growth * growth + 2.0 * (1.0 - stopped)
        risk = if_less(zero, running, risk, math.inf)
        store(risks, pair * LANES, risk)
        bound = smaller(risk + spread * root((1.0 - stopped) * stopped), bound)

        next_roughness = _at_column(rule, known, _ROUGHNESS, column)
        next_across = _at_column(rule, known, _RESIDUAL_ENTROPY, column)
        next_up = _at_column(rule, known, _ROUGHNESS_ENTROPY, column)
        highest = larger(next_across, highest)
        loss = highest - next_across
        running = if_less(zero + rule.max_loss, loss, 0.0, running)
        dx, dy = _log_step(rule, across, next_across), _log_step(rule, up, next_up)
        score = root(dx * dx + dy * dy) / larger(roughness - next_roughness, rule.least_removed)
        score = score * exponential(-(rule.half_wave[column] / observed + loss / rule.discount))
        score = score if pair == 0 else score * running
        peak, best = larger(score, peak), if_less(peak, score, float(pair), best)
        mass, moment = mass + score * score, moment + score * score * (pair + 0.5)
        rss, roughness, across, up = next_rss, next_roughness, next_across, next_up

    centre, last = zero, zero - 1.0
    for pair in range(tried):
        centre = if_less(mass * float(pair), moment, float(pair), centre)
        last = if_less(bound, load(risks, pair * LANES, zero), last, float(pair))
    last = if_less(zero, per_power, last, pairs - 1.0)
    return if_less(zero, best, if_less(best, pairs - 1.0, centre, best), best), last


@kernel
def decide(
    rule: Rule, found: Any, rows: Any, series: Any, known: Any, risks: Any, out: Any
) -> None:
    """Fill `out` (2, rows) with the fields of a `Decision`. `rows` is a multiple of `LANES` long.

    `found` has the four statistics, and `series` (5, rows) the observed points and the `Noise`.
    `known` (4, nodes, LANES) and `risks` (grid, LANES) are scratch.
    """
    zero, size = zeros(_WIDTH), rows.size
    for first in range(0, size, LANES):
        first_rss = zero
        for statistic in range(4):
            source = row_pointers(found[statistic], rows, first, _WIDTH)
            start = larger(gather(source, 0, zero), 1e-300)
            first_rss = start if statistic == _RSS else first_rss
            for node in range(known.shape[1]):
                value = gather(source, node, zero)
                if statistic <= _ROUGHNESS:
                    value = log2(larger(value, 1e-300) / start) * LN2
                store(known, (statistic * known.shape[1] + node) * LANES, value)
        own = (
            load(series, first, zero),
            load(series, size + first, zero),
            load(series, 2 * size + first, zero),
            load(series, 3 * size + first, zero),
            load(series, 4 * size + first, zero),
            first_rss,
        )
        best, last = _decide(rule, known, own, risks)
        store(out, first, best)
        store(out, size + first, last)
