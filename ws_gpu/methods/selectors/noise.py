"""Learn the noise's power spectrum from a sample of series, on the host.

From a cube: signal is common to the series, and noise is not. In an N × n matrix of white noise no
singular value exceeds σ (√N + √n) (Marchenko and Pastur, 1967). Components above that edge are
removed, and what is left is noise.

From a few series: models S(ω) of signal plus noise are fitted to the periodogram I(ω), by
minimising Σ (ln S + I / S), which is Whittle's likelihood (1953).
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...base.array_types import Floats, Indices

_FREQUENCIES = np.linspace(0, np.pi, 257)  # of the result
RESOLVED = 1e-6  # of the largest singular value
_CUBE = 16  # series from which principal components tell signal from noise
_ROUNDS = 4  # of whitening, at most; from 2 to 6 the regret is level, and 2 has a worse tail
# A channel's level is averaged over 5 neighbours on each side, and taken for the typical one unless
# it differs by a factor of e^0.2. Otherwise leftover signal passes for loud channels, and the
# regret on the airborne cube of benchmarks/shapes.py rises from 1.03 to 1.06.
_CHANNEL_SPAN, _CHANNEL_DOUBT = 5, 0.2
# A component must pass the edge by this factor. From 1.05 to 1.3 the regret moves by 0.005.
_MARGIN = 1.15
# The most low-frequency power, over the mean, that passes for noise. AR(1) at 0.8 has 9.
_REDDEST = 15.0
_BANDS = 128  # of the periodogram, in a likelihood
_MEDIAN_ERROR = 3.0  # the standard error of ln (median size)², times √n


def learn_spectra(y: Floats, weights: Floats | None) -> Floats:
    """Return the power of the noise, and of noise and signal together, from 0 to Nyquist."""
    from scipy.fft import dct  # SciPy would double the time that importing ws_gpu takes

    rows = _usable_rows(y, np.ones_like(y) if weights is None else weights)
    if not len(rows) or rows.shape[1] < 16:
        return np.ones((2, _FREQUENCIES.size))
    coefficients = dct(rows, norm="ortho")[:, 1:]  # each series has its own offset
    noise, is_noise = _from_cube(rows) if len(rows) >= _CUBE else (np.inf, False)
    if not is_noise and len(rows) >= _CUBE:
        warnings.warn(
            'the series have too little in common for method="risk" to learn the noise from them, '
            "so it fitted a model of the noise instead; compare the result with the default method",
            RuntimeWarning,
            stacklevel=1,  # under Dask there is no caller to point at
        )
    if not is_noise:
        noise = np.minimum(noise, _from_model(rows[:_CUBE], coefficients[:_CUBE]))
    return np.array([noise, _resample((coefficients**2).mean(axis=0))])


def _usable_rows(y: Floats, weights: Floats) -> Floats:
    """Drop dead series, bridge gaps, and give every series the same high-frequency power."""
    present = np.isfinite(y) & (weights > 0)
    # Channels that most series lack would pass for perfectly correlated noise.
    common = present.sum(axis=0) >= 0.5 * present.sum(axis=0).max(initial=0)
    y, present = y[:, common], present[:, common]
    counts, points, rows = present.sum(axis=1), np.arange(y.shape[1]), []
    for row in np.flatnonzero(counts >= max(4, 0.5 * counts.max(initial=0))):
        values = y[row, present[row]] / (np.abs(y[row, present[row]]).max() or 1.0)
        if (size := np.diff(values, 2).std()) > 1e-13:
            rows.append(np.interp(points, points[present[row]], values - values.mean()) / size)
    return np.array(rows).reshape(len(rows), y.shape[1])


def running_mean(power: Floats, span: int) -> Floats:
    """Average over `2 span + 1` neighbours."""
    padded = np.pad(power, span, mode="symmetric")
    return np.convolve(padded, np.full(2 * span + 1, 1 / (2 * span + 1)), "valid")


def _resample(power: Floats) -> Floats:
    angle = np.pi * np.arange(1, power.size + 1) / (power.size + 1)
    return np.interp(_FREQUENCIES, angle, running_mean(power, power.size // _FREQUENCIES.size))


def _from_cube(rows: Floats) -> tuple[Floats, bool]:
    """Remove the principal components that stand out from the noise, and see what is left.

    Noise that is coloured, or louder in some channels, has large components of its own. So the
    spectrum and the channels' levels found are used to whiten the rows, and the components are
    counted again. Also say whether what is left looks like noise.
    """
    from scipy.fft import dct, idct

    def to_channels(coefficients: Floats) -> Floats:
        values: Floats = idct(np.pad(coefficients, ((0, 0), (1, 0))), norm="ortho")
        return values

    count, n = rows.shape[0], rows.shape[1] - 1
    span, most = max(1, n // 80), min(count, n) // 3
    power, level = np.ones(n), np.ones(n + 1)
    counts = []
    for _ in range(_ROUNDS):
        # The first coefficient is dropped, as each series has its own offset.
        whitened = dct(rows / np.sqrt(level), norm="ortho")[:, 1:] / np.sqrt(power)
        components = _components(whitened, most)
        residual = (whitened - (whitened @ components.T) @ components) * np.sqrt(power)
        # Whatever the components span has lost its noise along with the signal.
        spare, lost = count - len(components), components * np.sqrt(power)
        found = (to_channels(residual) ** 2).sum(axis=0) / spare
        expected = power.mean() - (to_channels(lost) ** 2).sum(axis=0)
        change = _ratio(found, np.maximum(expected, 0.01 * power.mean()), _CHANNEL_SPAN)
        power = _ratio((residual**2).sum(axis=0) / spare, 1 - (components**2).sum(axis=0), span)
        before, level = level, _shrunk(level * change)
        counts.append(len(components))
        # If whitening has changed nothing, the noise was white.
        is_settled = len(counts) == 2 and counts[0] == counts[1] < most
        if is_settled and np.allclose(level, before, rtol=0.05):
            break
    is_noise = power[: 2 * span].mean() <= _REDDEST * power.mean()
    return _resample(power), bool(is_noise)


def _shrunk(level: Floats) -> Floats:
    """Draw the channels' levels towards their median, and scale them to a mean of 1."""
    excess = np.log(level / np.median(level))
    shrunk: Floats = np.exp(excess - np.clip(excess, -_CHANNEL_DOUBT, _CHANNEL_DOUBT))
    shrunk /= shrunk.mean()
    return shrunk


def _components(whitened: Floats, most: int) -> Floats:
    """Return, as rows, the principal components that noise cannot explain."""
    values, leading = principal_components(whitened)
    edge = max(noise_edge(values, *whitened.shape), RESOLVED * values[0])
    return leading(min(int((values > _MARGIN * edge).sum()), most))


def principal_components(rows: Floats) -> tuple[Floats, Callable[[int], Floats]]:
    """Return the singular values, and a function that gives the leading right vectors as rows.

    The smaller Gram matrix takes a fifth of an SVD's time, and resolves values down to `RESOLVED`.
    """
    is_tall = rows.shape[0] >= rows.shape[1]
    squares, vectors = np.linalg.eigh(rows.T @ rows if is_tall else rows @ rows.T)
    values, vectors = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1].T

    def leading(count: int) -> Floats:
        found: Floats = vectors[:count].copy()
        return found if is_tall else found @ rows / values[:count, None]

    return values, leading


def _ratio(found: Floats, expected: Floats, span: int) -> Floats:
    ratio = running_mean(found, span) / running_mean(expected + 1e-9, span)
    floored: Floats = np.maximum(ratio, 1e-4 * ratio.mean()) + 1e-300
    return floored


def noise_edge(values: Floats, count: int, n: int) -> float:
    """Return the largest singular value of white noise that has the same median one."""
    ratio = min(count, n) / max(count, n)
    median_square = 1 - ratio / 3 - ratio**2 / 70  # of the Marchenko-Pastur law, closely
    return float(np.median(values) * (1 + np.sqrt(ratio)) / np.sqrt(median_square))


def _from_model(rows: Floats, coefficients: Floats) -> Floats:
    """Fit signal plus noise to each periodogram by Whittle's likelihood; average the models."""
    n = coefficients.shape[1]
    starts, inverse, log_size = _likelihood_tables(n)
    level = inverse @ np.add.reduceat(coefficients**2, starts, axis=1).T / n
    cost = (n * np.log(level) + log_size[:, :, None]) / 2  # (noise, signal, series)
    least = cost.min(axis=1, keepdims=True)
    evidence = np.exp(least - cost)
    total = (least[:, 0] - np.log(evidence.sum(axis=1))).sum(axis=1)
    total += _excess_colour(rows)
    belief = np.exp(total.min() - total)
    levels = ((evidence * level).sum(axis=1) / evidence.sum(axis=1)).mean(axis=1)
    spectrum: Floats = (belief * levels) @ _noise_models(_FREQUENCIES) / belief.sum()
    return spectrum


def _excess_colour(rows: Floats) -> Floats:
    """Return a cost for each noise model that is redder than the quiet half of the points.

    In a periodogram narrow peaks look like correlated noise. But noise is everywhere.
    """
    models, sizes, expected = _noise_models(_FREQUENCIES), [], []
    for lag in (1, 2, 4):
        bends = rows[:, 2 * lag :] - 2 * rows[:, lag:-lag] + rows[:, : -2 * lag]
        sizes.append(2 * np.log(np.median(np.abs(bends), axis=1) + 1e-6))
        expected.append(np.log(models @ np.sin(lag * _FREQUENCIES / 2) ** 4))
    excess = np.array(
        [expected[k][:, None] - expected[0][:, None] - sizes[k] + sizes[0] for k in (1, 2)]
    )
    cost: Floats = (
        (np.maximum(excess, 0) ** 2).sum(axis=(0, 2)) * rows.shape[1] / (2 * _MEDIAN_ERROR**2)
    )
    return cost


@lru_cache(maxsize=2)
def _likelihood_tables(n: int) -> tuple[Indices, Floats, Floats]:
    """Return the bands' starts, and for each pair of models 1 / spectrum and Σ ln spectrum."""
    edges = np.unique(np.rint(n * np.linspace(0, 1, _BANDS + 1) ** 2).astype(np.intp))
    angle = np.pi * (edges[1:] + edges[:-1] + 1) / (2 * (n + 1))
    shapes = _noise_models(angle)[:, None] + _signal_models(angle)
    return edges[:-1], 1 / shapes, np.log(shapes) @ np.diff(edges)


def _noise_models(angle: Floats) -> Floats:
    """Return spectra of mean 1: white noise, AR(1), and short moving averages."""
    poles = (0, -0.4, -0.2, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
    spectra = [(1 - a * a) / (1 - 2 * a * np.cos(angle) + a * a) for a in poles]
    for kernel in ([1, 1], [1, 1, 1], [1, 2, 1], [1, 1, 1, 1], [1, 1, 1, 1, 1]):
        response = np.abs(np.polyval(kernel, np.exp(1j * angle))) ** 2 / np.square(kernel).sum()
        spectra += [(1 - floor) * response + floor for floor in (0.003, 0.03, 0.2)]
    return np.array(spectra)


def _signal_models(angle: Floats) -> Floats:
    """Return spectra over the noise's mean: power laws, and peaks on a smooth background."""
    crossings = np.geomspace(angle[0], 2 * np.pi, 48)[:, None]
    spectra = [(crossings / angle) ** power for power in (2, 4, 6, 10)]
    background = (3 * angle[0] / angle) ** 4
    spectra += [
        np.exp(depth * (1 - (angle / crossings) ** shape)) + np.exp(depth) * background
        for depth in (3, 5, 7, 9, 12)
        for shape in (1, 2)  # Lorentzian and Gaussian peaks
    ]
    return np.concatenate(spectra)
