"""The peers and a SciPy baseline, each as a function from spectra and weights to smooths."""

import importlib
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg

import ws_gpu as ws
from simulated import Floats

LAM = 100.0
Smoother = Callable[[Floats, Floats | None], Floats]


def _module(name: str) -> Any:
    return importlib.import_module(name)


def _each(smooth: Callable[[Floats, Floats], Any]) -> Smoother:
    def looped(y: Floats, weights: Floats | None) -> Floats:
        ones = np.ones(y.shape[1])
        rows = np.ascontiguousarray(y, float)
        return np.array(
            [smooth(row, ones if weights is None else weights[k]) for k, row in enumerate(rows)]
        )

    return looped


def _solve(y: Floats, w: Floats, lam: float) -> Floats:
    band = np.empty((3, len(w)))
    band[:] = [[6], [-4], [1]]
    band[0, [0, 1, -2, -1]], band[1, [0, -2]] = (1, 5, 5, 1), -2
    band *= lam
    band[0] += w
    return scipy.linalg.solveh_banded(
        band, y.T, lower=True, overwrite_ab=True, check_finite=False
    ).T


def scipy_fixed(y: Floats, weights: Floats | None) -> Floats:
    if weights is None:
        return _solve(y, np.ones(y.shape[1]), LAM)
    return _each(lambda row, w: _solve(w * row, w, LAM))(y, weights)


def _entropy(values: Floats, n: int) -> Floats:
    spectrum = scipy.fft.rfft(values, n)
    power = spectrum.real**2 + spectrum.imag**2
    total = power.sum(axis=-1)
    return np.log(total) - np.einsum("ij,ij->i", power, np.log(power + 1e-300)) / total


def _scurve(y: Floats, w: Floats) -> Floats:
    """The published S-curve for series that share weights: a solve and two FFTs for each λ."""
    n, weighted = y.shape[1], w * y
    lams = 10 ** (-2 + 0.2 * np.arange(round((4 * np.log10((n - 1) / np.pi) + 2) / 0.2) + 1))
    columns = []
    for lam in lams * w.mean():
        z = _solve(weighted, w, lam)
        columns.append([_entropy(w * (y - z), n), _entropy(np.diff(z, 2), n)])
    best = np.hypot(*np.diff(np.log(np.transpose(columns, (1, 2, 0))))).argmax(axis=1)
    middles, z = np.sqrt(lams[1:] * lams[:-1]), np.empty(y.shape)
    for index in np.unique(best):
        z[best == index] = _solve(weighted[best == index], w, middles[index] * w.mean())
    return z


def scipy_scurve(y: Floats, weights: Floats | None) -> Floats:
    if weights is None:
        return _scurve(y, np.ones(y.shape[1]))
    return _each(lambda row, w: _scurve(row[None], w)[0])(y, weights)


def vam_vcurve(y: Floats, weights: Floats | None) -> Floats:
    optimise = _module("vam.whittaker").ws2doptv
    exponents = array(
        "d", -2 + 0.2 * np.arange(round((4 * np.log10((y.shape[1] - 1) / np.pi) + 2) / 0.2) + 1)
    )
    return _each(lambda row, w: optimise(row, w, exponents)[0])(y, weights)


def vam_fixed(y: Floats, weights: Floats | None) -> Floats:
    solve = _module("vam.whittaker").ws2d
    return _each(lambda row, w: solve(row, LAM, w))(y, weights)


def eilers_cv(y: Floats, weights: Floats | None, **options: bool) -> Floats:
    smoother = _module("whittaker_eilers").WhittakerSmoother

    def smooth(row: Floats, w: Floats) -> Any:
        tried = smoother(1.0, 2, row.size, None, w.tolist()).smooth_optimal(row.tolist(), **options)
        return tried.get_optimal().get_smoothed()

    return _each(smooth)(y, weights)


def eilers_fixed(y: Floats, weights: Floats | None) -> Floats:
    smoother = _module("whittaker_eilers").WhittakerSmoother
    if weights is None:
        return np.array(list(map(smoother(LAM, 2, y.shape[1]).smooth, y.tolist())))
    return _each(lambda row, w: smoother(LAM, 2, row.size, None, w.tolist()).smooth(row.tolist()))(
        y, weights
    )


def whitsmooth_fixed(y: Floats, weights: Floats | None) -> Floats:
    solve, x = _module("whitsmooth_rust").whittaker_solve_f64, np.arange(float(y.shape[1]))
    # Its divided differences are half of ours at order 2.
    return solve(x, np.ascontiguousarray(y, float), weights, 4 * LAM, 2, 0.0, None, parallel=False)


def pybaselines_fixed(y: Floats, weights: Floats | None) -> Floats:
    smooth = _module("pybaselines.utils").whittaker_smooth
    return _each(lambda row, w: smooth(row, LAM, 2, w, check_finite=False))(y, weights)


def chemotools_fixed(y: Floats, weights: Floats | None) -> Floats:
    smoother = _module("chemotools.smooth").WhittakerSmooth
    if weights is None:
        return smoother(LAM).fit_transform(y)
    return _each(lambda row, w: smoother(LAM, w).fit_transform(row[None])[0])(y, weights)


def ours(**options: Any) -> Smoother:
    return lambda y, weights: ws.smooth(y, weights=weights, **{"workers": 1} | options).smoothed


# Each peer, with the options that make ws-gpu give the same answer, if any do.
AUTOMATIC = {
    "SciPy, S-curve": (scipy_scurve, {"guard": False}),
    "vam.whittaker, V-curve": (vam_vcurve, {"method": "vcurve", "guard": False}),
    "whittaker-eilers, CV": (eilers_cv, None),
}
FIXED = {
    name: (smoother, {"lam": LAM})
    for name, smoother in {
        "SciPy": scipy_fixed,
        "vam.whittaker": vam_fixed,
        "whitsmooth-rust": whitsmooth_fixed,
        "whittaker-eilers": eilers_fixed,
        "pybaselines": pybaselines_fixed,
        "chemotools": chemotools_fixed,
    }.items()
}
