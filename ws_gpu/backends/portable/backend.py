"""The back end for any array namespace, and the plain statement of what the others compute.

It loops over the points in Python and is vectorised over series and λ, so it pays off on
large batches only.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ...base.abscissa import Penalty, observed
from ...base.array_types import Array
from ...base.arrays import as_float64, beside, namespace, rfft
from ...base.entropy import entropy_of_power, entropy_of_series
from ..protocol import LEAST_SCALE, Backend, Request, Stack, Statistics, Survey
from ..stages import adaptive, banded, baseline, evening, jitter, misfit, peaks, residuals
from ..stages.baseline import Iterated, Scheme
from ..stages.fourier import FourierPlan, plan_bytes
from ..stages.misfit import Gauge, Misfit, Pooled, Straying, Upsampling
from ..stages.peaks import Peaks
from ..stages.spikes import find_spikes

_SPIKE_COPIES = 30  # the float64 that the search for spikes holds for each point
_ARRAY_OVERHEAD = 400  # bytes of the Python object behind each small array; an upper estimate


class PortableBackend(Backend):
    batch_points = 1 << 23

    def row_bytes(self, penalty: Penalty, sweeping: bool) -> int:
        return (120 if sweeping else 40) * penalty.length

    def least_scratch(self, penalty: Penalty, sweeping: bool) -> int:
        tables = plan_bytes(penalty.length, penalty.order) if sweeping else 0
        return tables + _system_bytes(penalty) + _overhead_bytes(penalty)

    def survey(self, y: Array, weights: Array | None) -> Survey:
        xp = namespace(y)
        y, weights = observed(y, weights)
        present = weights > 0
        count = xp.sum(as_float64(present), axis=1)
        heaviest = xp.max(weights, axis=1)
        uniform = (xp.min(weights, axis=1) == heaviest) & (count > 0)
        mean = xp.sum(weights, axis=1) / xp.where(count > 0, count, 1.0)
        unit = xp.where(uniform, heaviest, xp.where(count > 0, mean, 1.0))
        low = xp.where(count > 0, xp.min(xp.where(present, y, xp.inf), axis=1), 0.0) / 2
        high = xp.where(count > 0, xp.max(xp.where(present, y, -xp.inf), axis=1), 0.0) / 2
        scale = xp.where(high > low, xp.clip(high - low, LEAST_SCALE, None), 1.0)
        return Survey(count, unit, as_float64(uniform), low + high, scale)

    def jitter(self, stack: Stack) -> jitter.Jitter:
        y, weights = (values[:, 0, :] for values in normalise(stack))
        least = jitter.least_square(stack.survey.centre, stack.survey.scale)
        return jitter.measure(y, weights, least, stack.penalty)

    def levels(self, stack: Stack) -> evening.Levels:
        return evening.levels(normalise(stack)[1][:, 0, :])

    def even(self, stack: Stack, z: Array, level: Array) -> evening.Evened:
        weights = observed(stack.y, stack.weights)[1] / (level * stack.survey.unit)[:, None]
        return evening.even(stack.y, weights, z, stack.survey.scale)

    def residuals(self, stack: Stack, z: Array) -> residuals.Residuals:
        (y, weights), survey = observed(stack.y, stack.weights), stack.survey
        removed = (y - as_float64(z)) / survey.scale[:, None]
        return residuals.measure(removed, weights / survey.unit[:, None])

    def spikes(self, y: Array, weights: Array | None) -> Array:
        step, found = max(1, self.scratch // (8 * _SPIKE_COPIES * y.shape[1])), []
        for top in range(0, y.shape[0], step):
            rows = slice(top, min(top + step, y.shape[0]))
            own = weights if weights is None or weights.shape[0] == 1 else weights[rows, :]
            found.append(find_spikes(y[rows, :], own))
        return namespace(y).concat(found, axis=0)

    def solve(self, stack: Stack, lam: Array, target: Array | None) -> Array:
        def smooth(part: Stack, lams: Array) -> Statistics:
            y, weights = normalise(part)
            z, _ = banded.substitute(_factors(part, weights, lams), y)
            return {"z": restore(part, z)}

        return self.in_parts(smooth, stack, lam[:, None])["z"]

    def variance(self, stack: Stack, lam: Array) -> Statistics:
        def diagonal(part: Stack, lams: Array) -> Statistics:
            y, weights = normalise(part)
            factors = _factors(part, weights, lams)
            variance = banded.variance(factors)
            found = summarise(y, weights, *banded.substitute(factors, y), entropy=False)
            edof = namespace(y).sum(weights * variance, axis=-1)
            return found | {"edof": edof, "variance": variance[:, 0, :]}

        return self.in_parts(diagonal, stack, lam[:, None])

    def adapt(self, stack: Stack, lam: Array) -> Array:
        def profile(part: Stack, lams: Array) -> Statistics:
            return {"profile": adaptive.adapt(*normalise(part), lams, part.penalty)[:, 0, :]}

        return self.in_parts(profile, stack, lam[:, None], copies=3)["profile"]

    def baseline(self, stack: Stack, lam: Array, scheme: Scheme, precise: bool) -> Iterated:
        def iterate(part: Stack, lams: Array) -> Statistics:
            zero = (-part.survey.centre / part.survey.scale)[:, None, None]
            z, outcome, motion = baseline.iterate(
                scheme, *normalise(part), zero, lams, part.penalty
            )
            return {"z": restore(part, z), "outcome": outcome[:, 0, :], "motion": motion[:, 0, :]}

        found = self.in_parts(iterate, stack, lam[:, None], copies=2)
        return Iterated(found["z"], found["outcome"][:, 0], found["motion"][:, 0])

    def peaks(self, stack: Stack) -> Peaks:
        return peaks.measure(*(values[:, 0, :] for values in normalise(stack)))

    def misfit(
        self, stack: Stack, gauge: Gauge, z: Array, way: Upsampling, before: Array
    ) -> Misfit:
        return misfit.misfit(*_with_gains(stack, gauge.gain), gauge, z, way, before)

    def straying(self, stack: Stack, gauge: Gauge, z: Array) -> Straying:
        return misfit.straying(*_with_gains(stack, gauge.gain), gauge.step, z)

    def pooled(self, stack: Stack, z: Array, size: int) -> Pooled:
        return misfit.pooled(*observed(stack.y, stack.weights), z, size)

    def sweep_banded(self, stack: Stack, lams: Array, request: Request) -> Statistics:
        def sweep(part: Stack, lams: Array) -> Statistics:
            y, weights = normalise(part)
            factors = _factors(part, weights, lams)
            z, u = banded.substitute(factors, y)
            found = summarise(y, weights, z, u, request.entropy)
            return found | _leverages(y - z, weights, factors) if request.leverage else found

        return self.in_parts(sweep, stack, lams)

    def sweep_fourier(self, stack: Stack, plan: FourierPlan, request: Request) -> Statistics:
        xp, order = namespace(stack.y), plan.order
        bins = plan.length // 2 + 1
        table, turn = beside(plan.table[:, :bins], stack.y), beside(plan.turn[:, :bins], stack.y)
        inverses = beside(plan.inverse, stack.y)
        mu, count = table[0, :], table[2, :]

        def sweep(part: Stack, _: Array) -> Statistics:
            if part.filling is not None:
                part = replace(part, y=xp.where(xp.isfinite(part.y), part.y, part.filling))
            spectrum = rfft(normalise(part)[0][:, 0, :])
            real, imag = xp.real(spectrum), xp.imag(spectrum)
            halves = [real * turn[1, :] + imag * turn[0, :], real * turn[0, :] - imag * turn[1, :]]

            def pinned(halves: list[Array], index: int) -> list[Array]:
                gain = 1.0 / (1.0 + float(plan.lams[index]) * mu)
                dots = [
                    xp.sum(halves[j % 2] * (gain * table[3 + order + j, :]), axis=1, keepdims=True)
                    for j in range(order)
                ]
                halves = list(halves)
                for j in range(order):
                    b = sum(inverses[index, j, k] * dots[k] for k in range(j % 2, order, 2))
                    halves[j % 2] = halves[j % 2] + b * table[3 + j, :]
                return halves

            halves = pinned(halves, plan.lams.size - 1)  # removes the trend, so less cancels
            columns = []
            for index, lam in enumerate(plan.lams.tolist()):
                imag, real = pinned(halves, index)
                rough = (real**2 + imag**2) / (1.0 + lam * mu) ** 2
                residual = lam**2 * mu * rough
                column = {
                    "rss": xp.sum(count * residual, axis=1) / plan.length,
                    "roughness": xp.sum(count * rough, axis=1) / plan.length,
                }
                if request.entropy:
                    column["residual_entropy"] = entropy_of_power(residual)
                    column["roughness_entropy"] = entropy_of_power(rough)
                columns.append(column)
            return {name: xp.stack([c[name] for c in columns], axis=1) for name in columns[0]}

        return self.in_parts(sweep, stack, stack.survey.unit[:, None])

    def in_parts(
        self,
        compute: Callable[[Stack, Array], Statistics],
        stack: Stack,
        lams: Array,
        copies: int = 1,
    ) -> Statistics:
        """`copies` is the memory that `compute` takes, in plain solves."""
        spare = self.scratch - self.least_scratch(stack.penalty, sweeping=True)
        systems = 1 + max(0, spare) // (copies * _system_bytes(stack.penalty))
        return in_parts(compute, stack, lams, systems)


def in_parts(
    compute: Callable[[Stack, Array], Statistics], stack: Stack, lams: Array, systems: int
) -> Statistics:
    """Apply `compute` to at most `systems` pairs of series and λ at a time; join the results."""
    xp = namespace(stack.y)
    count, width = stack.y.shape[0], lams.shape[1]
    lams = xp.broadcast_to(lams, (count, width))
    height = max(1, systems // width)

    def join(parts: list[Statistics], axis: int) -> Statistics:
        if len(parts) == 1:
            return parts[0]
        return {name: xp.concat([part[name] for part in parts], axis=axis) for name in parts[0]}

    bands = []
    for top in range(0, count, height):
        rows = slice(top, min(top + height, count))
        part = stack.rows(rows)
        edges = [slice(left, min(left + systems, width)) for left in range(0, width, systems)]
        bands.append(join([compute(part, lams[rows, columns]) for columns in edges], axis=1))
    return join(bands, axis=0)


def normalise(stack: Stack) -> tuple[Array, Array]:
    """Return values and weights in each series' own units, as (series, 1, n).

    A series with too few points gets weights of 1, so that its system can be solved.
    """
    xp, survey = namespace(stack.y), stack.survey
    y, weights = observed(stack.y, stack.weights)
    y = xp.where(weights > 0, y - survey.centre[:, None], 0.0) / survey.scale[:, None]
    weights = xp.where(stack.solvable[:, None], weights / survey.unit[:, None], 1.0)
    return y[:, None, :], weights[:, None, :]


def _with_gains(stack: Stack, gain: Array) -> tuple[Array, Array]:
    y, weights = observed(stack.y, stack.weights)
    return y, namespace(y).sqrt(weights / stack.survey.unit[:, None]) * gain[:, None]


def restore(stack: Stack, z: Array) -> Array:
    """Undo `normalise` for smooths (series, 1, n): return rows in y's units and dtype."""
    rows = z[:, 0, :] * stack.survey.scale[:, None] + stack.survey.centre[:, None]
    return namespace(z).astype(rows, stack.y.dtype, copy=False)


def summarise(y: Array, weights: Array, z: Array, u: Array, entropy: bool) -> Statistics:
    """Reduce smooths z and their differences u, both (series, grid, n), to statistics."""
    xp = namespace(y)
    residual = xp.where(weights > 0, y - z, 0.0)
    found = {"rss": xp.sum(weights * residual**2, axis=-1), "roughness": xp.sum(u**2, axis=-1)}
    if entropy:
        found["residual_entropy"] = entropy_of_series(weights * residual)
        found["roughness_entropy"] = entropy_of_series(u)
    return found


def _factors(stack: Stack, weights: Array, lams: Array) -> banded.Factors:
    profile = None if stack.profile is None else stack.profile[:, None, :]
    return banded.factorise(weights, lams, stack.penalty, profile)


def _leverages(residual: Array, weights: Array, factors: banded.Factors) -> Statistics:
    xp = namespace(residual)
    leverage = weights * banded.variance(factors)
    left_out = residual / xp.where(leverage < 1, 1.0 - leverage, 1.0)
    press = xp.sum(weights * left_out**2, axis=-1)
    return {"edof": xp.sum(leverage, axis=-1), "log_det": banded.log_det(factors), "press": press}


def _system_bytes(penalty: Penalty) -> int:
    return 8 * penalty.length * (4 * penalty.order + 18)


def _overhead_bytes(penalty: Penalty) -> int:
    return _ARRAY_OVERHEAD * penalty.length * (4 * penalty.order + 4)
