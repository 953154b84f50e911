"""Dense and high-precision references. They share no code with the library."""

import math

import mpmath
import numpy as np


def noisy(n, count=None, seed=0, noise=0.1):
    t = np.linspace(0, 1, n)
    signal = np.sin(9 * t) + 1 / (1 + ((t - 0.4) / 0.03) ** 2)
    return signal + noise * np.random.default_rng(seed).normal(
        size=n if count is None else (count, n)
    )


def differences(n, order, x=None):
    matrix = np.eye(n)
    for k in range(1, order + 1):
        matrix = np.diff(matrix, axis=0)
        if x is not None:
            matrix *= (k * np.median(np.diff(x)) / (x[k:] - x[:-k]))[:, None]
    return matrix


def _observed(y, w):
    w = np.where(np.isfinite(y), np.ones(len(y)) if w is None else w, 0.0)
    return np.where(w > 0, y, 0.0), w


def smooth(y, lam, order=2, w=None, x=None):
    y, w = _observed(np.asarray(y, float), w)
    penalty = math.sqrt(lam) * differences(len(y), order, x)
    q, r = np.linalg.qr(np.vstack([np.diag(np.sqrt(w)), penalty]))
    return np.linalg.solve(r, q[: len(y)].T @ (np.sqrt(w) * y))


def on_differences(profile, order):
    """Give each difference the λ of its middle point, or the mean of its middle two."""
    return np.interp(np.arange(len(profile) - order) + order / 2, np.arange(len(profile)), profile)


def varying(y, profile, order, w=None, x=None):
    """Return the smooth for a λ at each point, and the diagonal of the inverse."""
    y, w = _observed(y, w)
    penalty = np.sqrt(on_differences(profile, order))[:, None] * differences(len(y), order, x)
    q, r = np.linalg.qr(np.vstack([np.diag(np.sqrt(w)), penalty]))
    inverse = np.linalg.inv(r)
    return inverse @ (q[: len(y)].T @ (np.sqrt(w) * y)), (inverse**2).sum(axis=1)


def entropy(values):
    power = np.abs(np.fft.rfft(values)) ** 2
    share = power[power > 0] / power.sum()
    return -(share * np.log(share)).sum()


def statistics(y, lams, order=2, w=None, x=None):
    """Return each statistic over the grid."""
    y, w = _observed(y, w)
    d, rows = differences(len(y), order, x), []
    for lam in lams:
        q, r = np.linalg.qr(np.vstack([np.diag(np.sqrt(w)), math.sqrt(lam) * d]))
        u = q[len(y) :] @ (q[: len(y)].T @ (np.sqrt(w) * y)) / math.sqrt(lam)  # D @ z would cancel
        z, variance = smooth(y, lam, order, w, x), (np.linalg.inv(r) ** 2).sum(axis=1)
        rows.append(
            {
                "rss": w @ (y - z) ** 2,
                "roughness": u @ u,
                "residual_entropy": entropy(w * (y - z)),
                "roughness_entropy": entropy(np.pad(u, (0, order))),
                "edof": w @ variance,
                "variance": variance,
                "log_det": 2 * np.log(np.abs(np.diag(r))).sum(),
            }
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def scurve(found, lams, order, observed, guard):
    """Return the score of each pair, and the chosen λ."""
    hr, hd = found["residual_entropy"], found["roughness_entropy"]
    score = np.hypot(np.diff(np.log(hr)), np.diff(np.log(hd)))
    middles = np.sqrt(lams[1:] * lams[:-1])
    if not guard:
        return score, middles[score.argmax()]
    running = True
    for i, middle in enumerate(middles):
        loss = hr[: i + 2].max() - hr[i + 1]
        running &= loss <= 0.9
        score[i] /= math.log(found["roughness"][i] / found["roughness"][i + 1])
        score[i] *= math.exp(-loss / 0.6 - math.pi * middle ** (0.5 / order) / observed)
        score[i] *= running or i == 0
    if score.argmax() in (0, len(score) - 1):
        return score, middles[score.argmax()]
    centre = np.average(np.log(middles), weights=score**2)
    return score, middles[np.abs(np.log(middles) - centre).argmin()]


def exact_smooth(y, lam, order):
    """Eliminate in the banded normal equations, with 100 digits. λ may be one per difference."""
    y, w = _observed(y, None)
    n, row = len(y), [(-1) ** k * math.comb(order, k) for k in range(order + 1)]
    band = [[0] * (order + 1) for _ in range(n)]
    with mpmath.workdps(100):
        for i, local in enumerate(np.broadcast_to(lam, n - order).tolist()):
            for a in range(order + 1):
                for b in range(a, order + 1):
                    band[i + a][b - a] += mpmath.mpf(local) * (row[a] * row[b])
        z = [mpmath.mpf(value) for value in y]
        for i in range(n):
            band[i][0] += w[i]
            for a in range(1, min(order, n - 1 - i) + 1):
                ratio = band[i][a] / band[i][0]
                z[i + a] -= ratio * z[i]
                for b in range(a, order + 1):
                    band[i + a][b - a] -= ratio * band[i][b]
        for i in reversed(range(n)):
            known = sum(band[i][a] * z[i + a] for a in range(1, min(order, n - 1 - i) + 1))
            z[i] = (z[i] - known) / band[i][0]
        return np.array([float(value) for value in z])


def relative_error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def jitter(y, lag, w=None, x=None):
    """Return the clipped mean square of the third differences, and their number, point by point."""
    y, w = _observed(y, w)
    y = y / (np.ptp(y[w > 0]) / 2)
    w = w / w[w > 0].mean()
    x = np.arange(len(y), dtype=float) if x is None else x
    squares = np.full(len(y) - 3 * lag, np.nan)
    for i in range(len(squares)):
        at = i + lag * np.arange(4)
        if (w[at] > 0).all():
            c = np.linalg.svd(np.vander(x[at] - x[i], 3).T)[2][-1]  # it annihilates parabolas
            squares[i] = 20 * (c @ y[at]) ** 2 * (c**2 @ w[at])
    width = max(64, 8 * math.ceil(len(y) / 128))
    middle, places = max(0, len(squares) // width - 1) // 2, np.arange(len(squares))
    from_left, from_right = (np.minimum(k // width, middle) for k in (places, places[::-1]))
    segment = from_left + middle - from_right

    def level(part):
        moving = part > 2.0**-32 * np.nansum(squares) / len(squares)
        return np.log2(np.where(moving, part, part[moving].min())[np.isfinite(part)]).mean()

    levels = [level(squares[segment == k]) for k in range(segment[-1] + 1)]
    local = np.array([min(levels[max(0, k - 1) : k + 2]) for k in segment])
    kept = np.maximum(0, 1 - squares / (32 * 2 ** np.maximum(local, level(squares))))
    return np.nansum(kept * squares) / np.nansum(kept), np.isfinite(squares).sum()


def mixtures(count=400, n=200, seed=0):
    """Return mixtures of three spectra with sharp lines, and the same in noise of size 1."""
    rng = np.random.default_rng(seed)
    offsets = np.arange(n) - np.random.default_rng(9).uniform(0, n, (3, 6, 1))
    truth = 50 + rng.dirichlet(np.ones(3), count) @ (30 / (1 + (offsets / 2) ** 2)).sum(axis=1)
    return truth, truth + rng.normal(size=truth.shape)
