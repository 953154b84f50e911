"""A clean map whose truth is known, and what instruments and pipelines do to it.

Each disturbance changes one thing. `bearing` holds every verb to all of them.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.ndimage
import scipy.signal
from numpy.typing import NDArray

import ws_gpu as ws
from simulated import Floats, Random

Marks = NDArray[np.bool_]
SIDE, LENGTH = 16, 300


@dataclass(frozen=True)
class Scene:
    """y is (rows, columns, n). All else describes `y[window]`, which is what is judged."""

    y: Floats
    background: Floats
    bands: Floats
    window: tuple[slice, ...] = ()
    weights: Floats | None = None  # like y
    bad: Marks | bool = False  # the points whose values say nothing of the truth
    struck: Marks | bool = False  # a few series that are judged apart, or the many would hide them
    unit: float = 1.0  # the size of the noise, or of what noise there would be
    excusable: bool = True  # a status or a warning may stand in for a right answer

    @property
    def truth(self) -> Floats:
        return self.background + self.bands

    @property
    def noise(self) -> Floats:
        return self.y - self.truth


def _line(n: int, centre: float, width: float) -> Floats:
    """Return a Gaussian. Its centre is a share of the length, and its width is in points."""
    return np.exp(-0.5 * ((np.arange(n) - centre * n) / width) ** 2)


def _background_and_bands(rng: Random, side: int, n: int) -> tuple[Floats, Floats]:
    """Mix three substances under two kinds of fluorescence."""
    t, centres = np.linspace(0, 1, n), np.linspace(0.12, 0.88, 6) + rng.uniform(-0.03, 0.03, 6)
    lines = np.array([_line(n, c, max(1.0, n * rng.uniform(0.008, 0.014))) for c in centres])
    substances = lines[:3] + 0.6 * lines[:2:-1]
    glows = np.array([np.exp(-(((t - rng.uniform(0.3, 0.6)) / 0.45) ** 2)), 1 - 0.6 * t])
    amounts = rng.uniform(0.3, 1, (side, side, 5))
    return 60 * amounts[..., :2] @ glows, 40 * amounts[..., 2:] @ substances


def _observed(rng: Random, background: Floats, bands: Floats) -> Scene:
    return Scene(background + bands + rng.normal(size=bands.shape), background, bands)


def clean(rng: Random, side: int = SIDE, n: int = LENGTH) -> Scene:
    return _observed(rng, *_background_and_bands(rng, side, n))


def _adding(scene: Scene, background: Floats | float = 0.0, bands: Floats | float = 0.0) -> Scene:
    parts = {"background": scene.background + background, "bands": scene.bands + bands}
    return replace(scene, y=scene.y + background + bands, **parts)


def _some(rng: Random, side: int, count: int) -> Marks:
    return rng.permutation(side * side).reshape(side, side) < count


def _amounts(rng: Random) -> Floats:
    return rng.uniform(0.5, 1, (SIDE, SIDE, 1))


def tall_line(rng: Random) -> Scene:
    return _adding(clean(rng), bands=1e5 * _amounts(rng) * _line(LENGTH, 0.5, 2.5))


def wild_value(rng: Random, value: float) -> Scene:
    scene, struck = clean(rng), _some(rng, SIDE, 3)
    bad = struck[..., None] & (np.arange(LENGTH) == rng.integers(20, LENGTH - 20, (SIDE, SIDE, 1)))
    return replace(scene, y=np.where(bad, value, scene.y), bad=bad, struck=struck)


def zeros_at_an_end(rng: Random) -> Scene:
    scene, bad = clean(rng), np.arange(LENGTH) >= LENGTH - 8
    return replace(scene, y=np.where(bad, 0.0, scene.y), bad=bad)


def step(rng: Random) -> Scene:
    return _adding(clean(rng), 30 * _amounts(rng) * (np.arange(LENGTH) >= LENGTH // 2))


def steep_start(rng: Random) -> Scene:
    return _adding(clean(rng), 3000 * _amounts(rng) * np.exp(-np.linspace(0, 12, LENGTH)))


def many_periods(rng: Random) -> Scene:
    """Join eight spectra, each the mirror image of the one before."""
    parts = _background_and_bands(rng, SIDE // 2, LENGTH)
    return _observed(rng, *(np.tile(np.dstack([part, part[..., ::-1]]), 4) for part in parts))


def jumping_noise(rng: Random) -> Scene:
    scene, level = clean(rng), 10 ** rng.uniform(-0.5, 0.5, LENGTH)
    return replace(scene, y=scene.truth + level * scene.noise)


def points(rng: Random, n: int) -> Scene:
    return clean(rng, SIDE if n < LENGTH else 5, n)


def framed(rng: Random, fill: float, weight: float = 1.0) -> Scene:
    scene, window = clean(rng, 6), np.s_[40:46, 71:77]
    y, weights = np.full((110, 110, LENGTH), fill), None
    if weight != 1:  # what has no weight may hold anything
        y, weights = y + 50 * rng.normal(size=y.shape), np.full((110, 110, 1), weight)
        weights[window] = 1.0
    y[window] = scene.y
    return replace(scene, y=y, weights=weights, window=window, excusable=False)


def lacking_channels(rng: Random, share: float) -> Scene:
    """The gap hides a band. Those who have it are judged apart."""
    scene, lack = clean(rng, 20), _some(rng, 20, round(share * 400))
    gap = np.abs(np.arange(LENGTH) - scene.bands[0, 0].argmax()) < 15
    return replace(scene, y=np.where(lack[..., None] & gap, np.nan, scene.y), struck=~lack)


def bright_pixels(rng: Random) -> Scene:
    """Their noise is shot noise, and so ten times the others'."""
    scene, struck = clean(rng), _some(rng, SIDE, SIDE**2 // 10)
    gain = np.where(struck, 100.0, 1.0)[..., None]
    y = gain * scene.truth + np.sqrt(gain) * scene.noise
    return Scene(y, gain * scene.background, gain * scene.bands, struck=struck)


def rare_class(rng: Random) -> Scene:
    scene, struck = clean(rng, 45), _some(rng, 45, 2)
    own = 80 * (_line(LENGTH, 0.35, 3) + _line(LENGTH, 0.65, 4))
    return replace(_adding(scene, bands=struck[..., None] * own), struck=struck)


def faint_line(rng: Random) -> Scene:
    struck = np.zeros((SIDE, SIDE), bool)
    struck[3:8, 6:11] = True
    scene = _adding(clean(rng), bands=struck[..., None] * 2 * _line(LENGTH, 0.5, 3))
    return replace(scene, struck=struck)


def few_series(rng: Random) -> Scene:
    return _observed(rng, *(part[:4] for part in _background_and_bands(rng, 5, LENGTH)))


def many_series(rng: Random, tiles: int) -> Scene:
    """Repeat a map of 20 × 20 with fresh noise, and judge one copy. One band saves memory."""
    scene = _all_through(clean(rng, 20), lambda values: values[..., :60])
    y = np.tile(scene.truth, (tiles, tiles, 1))
    for row in y:
        row += rng.normal(size=row.shape)
    return replace(scene, y=y, window=np.s_[-20:, -20:])


def _all_through(scene: Scene, change: Callable[[Floats], Floats]) -> Scene:
    return Scene(*map(change, (scene.y, scene.background, scene.bands)))


def zero_filled(rng: Random, times: int) -> Scene:
    noise = scipy.signal.resample(rng.normal(size=(SIDE, SIDE, 150)), 150 * times, axis=-1)
    scene = clean(rng, SIDE, 150 * times)
    return replace(scene, y=scene.truth + noise)


def regridded(rng: Random, times: int) -> Scene:
    zoom = partial(scipy.ndimage.zoom, zoom=(1, 1, times), order=1)
    return _all_through(clean(rng, SIDE, 150), zoom)


def resampled_map(rng: Random, order: int) -> Scene:
    zoom = partial(scipy.ndimage.zoom, zoom=(3, 3, 1), order=order, mode="nearest", grid_mode=True)
    return _all_through(clean(rng, 8), zoom)


def after(rng: Random, verb: Callable[[Floats], ws.Fit]) -> Scene:
    scene = clean(rng)
    with warnings.catch_warnings(action="ignore"):
        return replace(scene, y=verb(scene.y).smoothed)


def after_baseline(rng: Random) -> Scene:
    scene = clean(rng)
    return _adding(scene, -ws.baseline(scene.y, shared=True, workers=1).baseline)


def rounded(rng: Random) -> Scene:
    scene = _all_through(clean(rng), lambda values: values / 3)
    return replace(scene, y=np.rint(scene.y), unit=1 / 3)


def clipped(rng: Random) -> Scene:
    scene = clean(rng)
    scene = _adding(scene, -scene.background)
    return replace(scene, y=np.maximum(scene.y, 0.0))


def counts(rng: Random, total: float) -> Scene:
    scene = clean(rng)
    gain = total / scene.truth.sum(axis=-1).mean()
    scene = _all_through(scene, lambda values: gain * values)
    return replace(scene, y=rng.poisson(scene.truth).astype(float), unit=(total / LENGTH) ** 0.5)


def no_noise(rng: Random) -> Scene:
    scene = clean(rng)
    return replace(scene, y=scene.truth)


Disturbance = Callable[[Random], Scene]
QUICK: dict[str, Disturbance] = {
    "a line 1e5 times the noise": tall_line,
    **{f"a wild value of {v:g}": partial(wild_value, value=v) for v in (65535, -3e38, 1e300)},
    "zeros at an end": zeros_at_an_end,
    "a step between detectors": step,
    "a steep start": steep_start,
    "many periods": many_periods,
    "noise that jumps between channels": jumping_noise,
    **{f"{n:,} points": partial(points, n=n) for n in (30, 10_000)},
    **{f"a frame of {fill:g}": partial(framed, fill=fill) for fill in (np.nan, 0.0, -9999.0)},
    "a frame without weight": partial(framed, fill=0.0, weight=0.0),
    **{f"channels that {s:.0%} lack": partial(lacking_channels, share=s) for s in (0.3, 0.6, 0.9)},
    "a tenth 100 times as bright": bright_pixels,
    "a class of 0.1%": rare_class,
    "a faint line in a patch": faint_line,
    "20 series": few_series,
    "10,000 series": partial(many_series, tiles=5),
    **{f"zero filling, {k} times": partial(zero_filled, times=k) for k in (2, 4)},
    **{f"regridding, {k} times": partial(regridded, times=k) for k in (2, 4)},
    "pixels repeated": partial(resampled_map, order=0),
    "pixels interpolated": partial(resampled_map, order=1),
    "after smooth": partial(after, verb=partial(ws.smooth, workers=1)),
    "after adaptive": partial(after, verb=partial(ws.smooth, adaptive=True, workers=1)),
    "after denoise": partial(after, verb=partial(ws.denoise, workers=1)),
    "after baseline": after_baseline,
    "rounding to integers": rounded,
    "clipping at zero": clipped,
    **{f"{total:,} counts": partial(counts, total=total) for total in (3, 100, 10_000)},
    "no noise": no_noise,
}
SLOW: dict[str, Disturbance] = {
    "300,000 points": partial(points, n=300_000),
    "a million series": partial(many_series, tiles=50),
}
