"""What users would pick in place of adaptive λ or `denoise`. The truth tunes each of them."""

import numpy as np
import pywt
import scipy.linalg
import scipy.signal

from simulated import Case, Floats, error


def _best_for_each_series(options: list[Floats], truth: Floats) -> Floats:
    best = np.argmin([error(option, truth) for option in options], axis=0)
    return np.array(options)[best, np.arange(len(truth))]


def savitzky_golay(case: Case, derivative: int = 0) -> Floats:
    """Fit quadratics, in the best window for each series."""
    windows = np.unique(np.geomspace(1, case.y.shape[1] // 2 - 1, 25).astype(int)) * 2 + 1
    options = [scipy.signal.savgol_filter(case.y, window, 2, derivative) for window in windows]
    return _best_for_each_series(options, case.truth)


def wavelets(case: Case) -> Floats:
    """Threshold the translation-invariant sym4 transform hard, at each series' best threshold."""
    n = case.y.shape[1]
    levels = min(6, int(np.log2(n)) - 3)
    margin = 4 * 2**levels
    padding = (0, 0), (margin, margin + -n % 2**levels)
    padded = np.pad(case.y, padding, "reflect", reflect_type="odd")
    coarse, *details = pywt.swt(padded, "sym4", levels, trim_approx=True)
    noise = (case.y - case.truth).std(axis=1, keepdims=True)
    options = []
    for threshold in (1, 2, 3, 4, 6):
        kept = [detail * (np.abs(detail) > threshold * noise) for detail in details]
        options.append(pywt.iswt([coarse, *kept], "sym4")[:, margin : margin + n])
    return _best_for_each_series(options, case.truth)


def pca(case: Case) -> Floats:
    return _at_best_rank(case, np.eye(case.y.shape[1]))


def mnf(case: Case) -> Floats:
    """Do PCA after whitening by the noise's true level in each channel and its true correlation."""
    noise = case.y - case.truth
    level = noise.std(axis=0)
    neighbours = np.mean((noise / level)[:, 1:] * (noise / level)[:, :-1])
    covariance = scipy.linalg.toeplitz(neighbours ** np.arange(level.size)) * np.outer(level, level)
    return _at_best_rank(case, scipy.linalg.cholesky(covariance))


def _at_best_rank(case: Case, colour: Floats) -> Floats:
    best = fit = np.broadcast_to(case.y.mean(axis=0), case.y.shape)
    left, values, right = np.linalg.svd((case.y - fit) @ np.linalg.inv(colour), full_matrices=False)
    for scores, loading in zip((left * values).T[:60], right[:60] @ colour, strict=True):
        fit = fit + np.outer(scores, loading)
        best = min(best, fit, key=lambda z: error(z, case.truth).mean())
    return best
