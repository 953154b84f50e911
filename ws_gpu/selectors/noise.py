"""Learn the noise's power spectrum from a sample of series, on the host."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._arrays import Floats, Indices

_FREQUENCIES = np.linspace(0, np.pi, 257)  # of the result
_CUBE = 16  # series from which principal components tell signal from noise
_ROUNDS = 4  # of whitening
_MARGIN = 1.15  # by which a component must pass the largest that noise would give
_REDDEST = 15.0  # low-frequency over mean power; AR(1) at 0.8 has 9. More is left-over signal
_BANDS = 128  # of the periodogram, in a likelihood
_MEDIAN_ERROR = 3.0  # the standard error of ln (median size)², times √n


def learn_spectra(y: Floats, weights: Floats | None) -> Floats:
    """Return the power of the noise, and of noise and signal together, from 0 to Nyquist."""
    from scipy.fft import dct  # SciPy would double the time that importing ws_gpu takes

    rows = _usable_rows(y, np.ones_like(y) if weights is None else weights)
    if not len(rows) or rows.shape[1] < 16:
        return np.ones((2, _FREQUENCIES.size))
    coefficients = dct(rows, norm="ortho")[:, 1:]  # each series has its own offset
    noise = _from_cube(coefficients) if len(rows) >= _CUBE else None
    noise = _from_model(rows[:_CUBE], coefficients[:_CUBE]) if noise is None else noise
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


def _pooled(power: Floats, span: int) -> Floats:
    """Average over `2 span + 1` neighbouring frequencies."""
    padded = np.pad(power, span, mode="symmetric")
    return np.convolve(padded, np.full(2 * span + 1, 1 / (2 * span + 1)), "valid")


def _resample(power: Floats) -> Floats:
    angle = np.pi * np.arange(1, power.size + 1) / (power.size + 1)
    return np.interp(_FREQUENCIES, angle, _pooled(power, power.size // _FREQUENCIES.size))


def _from_cube(coefficients: Floats) -> Floats | None:
    """Remove the principal components that stand out from the noise, and see what is left.

    Coloured noise has large components of its own, so the spectrum found is used to whiten
    the rows, and the components are counted again.
    """
    count, n = coefficients.shape
    span, power, rank, most = max(1, n // 80), np.ones(n), 0, min(count, n) // 3
    for _ in range(_ROUNDS):
        whitened = coefficients / np.sqrt(power)
        left, values, right = np.linalg.svd(whitened, full_matrices=False)
        rank = min(int((values > _MARGIN * _noise_edge(values, count, n)).sum()), most)
        residual = whitened - (left[:, :rank] * values[:rank]) @ right[:rank]
        # Whatever the components span has lost its noise along with the signal.
        kept = (1 - (right[:rank] ** 2).sum(axis=0)) * (count - rank)
        power = _pooled((residual**2).sum(axis=0) * power, span) / _pooled(kept + 1e-9, span)
        power = np.maximum(power, 1e-4 * power.mean()) + 1e-300
    if rank == most or power[: 2 * span].mean() > _REDDEST * power.mean():
        return None  # the series have too little in common
    return _resample(power)


def _noise_edge(values: Floats, count: int, n: int) -> float:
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
