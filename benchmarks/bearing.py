"""Hold every verb to every disturbance: it is right, or it says that it may not be.

Regret is a verb's squared error over that of an oracle, which knows the truth. A verb bears a
disturbance if its regret, on the series that it leaves at the status OK, is within `FACTOR` of that
on the clean map; or if it warns. A new verb needs only a line in `VERBS`.
"""

import warnings
from collections.abc import Callable, Iterable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

import ws_gpu as ws
from disturbances import QUICK, SLOW, Marks, Scene, clean
from simulated import Floats
from timing import table

CLEAN = "clean"
FACTOR = 2.5
_NEGLIGIBLE = 0.05  # an error, in units of the noise; without noise an oracle has none
_BESIDE_BAD = 3  # points on each side of a bad one, which are not judged either
_DISTURBANCES = {CLEAN: clean} | QUICK | SLOW


class Aim(NamedTuple):
    """What a kind of verb is after, and the errors that an oracle leaves in each series."""

    truth: Callable[[Scene], Floats]
    oracle: Callable[[Scene], Floats]


class Verb(NamedTuple):
    function: Callable[..., Any]
    aim: Aim


class Outcome(NamedTuple):
    regret: float  # of the series at the status OK; 0 if there are none
    regret_of_all: float
    flagged: float  # the share of series with another status
    doubtful: float  # and with the status DOUBTFUL
    warned: bool
    excusable: bool


def _judged(scene: Scene) -> Marks:
    bad = np.broadcast_to(scene.bad, scene.bands.shape)
    near = scipy.ndimage.maximum_filter1d(bad, 2 * _BESIDE_BAD + 1)
    return ~near & np.isfinite(scene.y[scene.window])


def _errors(found: Floats, truth: Floats, judged: Marks) -> Floats:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.mean((found - truth) ** 2, axis=-1, where=judged), nan=np.inf)


def _without_bad(scene: Scene) -> Floats:
    return np.where(scene.bad, np.nan, scene.y[scene.window])


def _lams(scene: Scene, lowest: float) -> Floats:
    return 10 ** np.arange(lowest, 4 * np.log10(scene.y.shape[-1] / 2), 0.5)


def _best_smooth(scene: Scene) -> Floats:
    """Give each series its best λ, which may be 0."""
    y, errors = scene.y[scene.window], partial(_errors, truth=scene.truth, judged=_judged(scene))
    found = [errors(ws.smooth(y, lam, workers=1).smoothed) for lam in _lams(scene, -2)]
    return np.min([errors(y), *found], axis=0)


def _best_baseline(scene: Scene) -> Floats:
    """Give each series its best λ, and mask the bad points."""
    y, errors = _without_bad(scene), partial(_errors, truth=scene.background, judged=_judged(scene))
    found = [errors(ws.baseline(y, lam, workers=1).baseline) for lam in _lams(scene, 0)]
    return np.min(found, axis=0)


def _best_pca(scene: Scene) -> Floats:
    """Scale by the true noise, and take the best rank. The truth stands in for missing points."""
    truth, judged = (a.reshape(-1, a.shape[-1]) for a in (scene.truth, _judged(scene)))
    noise = np.nan_to_num(_without_bad(scene).reshape(truth.shape) - truth)
    least = _NEGLIGIBLE * scene.unit
    size = np.maximum(noise.std(axis=1, keepdims=True), least)
    size = np.maximum(size / np.median(size), 1.0)
    scale = size * np.maximum((noise / size).std(axis=0), 0.5 * (noise / size).std() + least)
    fit = np.average(truth + noise, axis=0, weights=size[:, 0] ** -2)
    left, values, right = np.linalg.svd((truth + noise - fit) / scale, full_matrices=False)
    found = [_errors(fit, truth, judged)]
    for scores, loading in zip((left * values).T[:12], right, strict=False):
        fit = fit + scale * np.outer(scores, loading)
        found.append(_errors(fit, truth, judged))
    best = min(found, key=lambda errors: np.mean(errors / size[:, 0] ** 2))
    return best.reshape(scene.bands.shape[:-1])


SMOOTH = Aim(lambda scene: scene.truth, _best_smooth)
DENOISED = Aim(lambda scene: scene.truth, _best_pca)
BASELINE = Aim(lambda scene: scene.background, _best_baseline)
UNTOUCHED = Aim(lambda scene: scene.y[scene.window], lambda scene: 0 * scene.bands[..., 0])
VERBS = {
    "smooth": Verb(ws.smooth, SMOOTH),
    "smooth, shared": Verb(partial(ws.smooth, shared=True), SMOOTH),
    "smooth, risk": Verb(partial(ws.smooth, method="risk"), SMOOTH),
    "adaptive": Verb(partial(ws.smooth, adaptive=True), SMOOTH),
    "denoise": Verb(ws.denoise, DENOISED),
    "despike": Verb(ws.despike, UNTOUCHED),
    "baseline": Verb(ws.baseline, BASELINE),
    "baseline, shared": Verb(partial(ws.baseline, shared=True), BASELINE),
    "collaborative": Verb(partial(ws.baseline, method="collaborative"), BASELINE),
}


@lru_cache(maxsize=2)
def scene_of(disturbance: str, seed: int) -> Scene:
    return _DISTURBANCES[disturbance](np.random.default_rng(seed))


@cache
def _least_errors(aim: Aim, disturbance: str, seed: int) -> Floats:
    return aim.oracle(scene_of(disturbance, seed))


@cache
def outcome(verb: str, disturbance: str, seed: int) -> Outcome:
    (function, aim), scene = VERBS[verb], scene_of(disturbance, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = function(scene.y, weights=scene.weights, workers=1)
    found = next(iter(vars(fit).values()))[scene.window]
    status, floor = fit.status[scene.window], (_NEGLIGIBLE * scene.unit) ** 2
    errors = _errors(found, aim.truth(scene), _judged(scene)) + floor
    least = _least_errors(aim, disturbance, seed) + floor
    struck = np.broadcast_to(scene.struck, status.shape)

    def regret(among: Marks | bool) -> float:
        groups = [group for group in (among & struck, among & ~struck) if group.any()]
        with np.errstate(over="ignore"):
            return float(max((errors[g].sum() / least[g].sum() for g in groups), default=0.0))

    # That some series are empty says nothing of the others, and NumPy's warnings say nothing.
    said = [str(each.message) for each in caught]
    idle = ("could not be smoothed", "left as they are", "encountered in")
    warned = any(not any(words in text for words in idle) for text in said)
    shares = float(np.mean(status != ws.Status.OK)), float(np.mean(status == ws.Status.DOUBTFUL))
    return Outcome(regret(status == ws.Status.OK), regret(True), *shares, warned, scene.excusable)


def complaint(verb: str, disturbance: str, seed: int) -> str:
    """Say how the verb fails, or nothing if it does not."""
    found = outcome(verb, disturbance, seed)
    if disturbance == CLEAN:  # or flagging everything would be a way to pass
        return f"it flags the clean map: {found}" if found.flagged or found.warned else ""
    # A verb that beats the oracle on the clean map need not do so everywhere.
    limit = FACTOR * max(outcome(verb, CLEAN, seed).regret_of_all, 1.0)
    if found.excusable:
        is_borne = found.warned or found.regret <= limit
    else:
        is_borne = not found.warned and found.regret_of_all <= limit
    return "" if is_borne else f"the regret may be {limit:.3g}: {found}"


def _cell(verb: str, disturbance: str, seeds: Iterable[int]) -> str:
    found = [outcome(verb, disturbance, seed) for seed in seeds]
    regret, of_all, flagged, _, warned, _ = np.array(found).T
    text = f"{regret.max():.3g}" if regret.any() else "-"
    text += f" ({flagged.mean():.1%}: {of_all.max():.3g})" if flagged.any() else ""
    text += " warns" if warned.any() else ""
    return f"**{text}**" if any(complaint(verb, disturbance, seed) for seed in seeds) else text


def show(seeds: tuple[int, ...], verbs: Iterable[str] = VERBS, slow: bool = True) -> None:
    """Print the worst regret at the status OK; and the share flagged, with the regret of all."""

    def row(name: str, seeds: tuple[int, ...]) -> list[str]:
        for seed in seeds:  # so that each scene is made once
            for verb in verbs:
                outcome(verb, name, seed)
        return [name, *(_cell(verb, name, seeds) for verb in verbs)]

    names = (CLEAN, *QUICK, *(SLOW if slow else ()))
    table(["", *verbs], (row(name, seeds[:1] if name in SLOW else seeds) for name in names))
