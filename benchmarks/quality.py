"""Regret of each selector and of the peers, robustness to spikes, and the band's coverage.

The constants were tuned on seeds 1 to 5, on the real replicates and on the files that `shapes` does
not list as unseen. This uses other seeds. Name parts, such as `adaptive`, to run only those.
"""

from timing import one_thread, table

one_thread()

import itertools
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.interpolate

import bearing
import contenders
import doubts
import rivals
import shapes
import simulated
import uneven
import ws_gpu as ws
from simulated import Case, Floats, error, least_error, summary

SEED = 101
RULES: dict[str, dict[str, Any]] = {
    "`scurve` (default)": {},
    "`scurve`, as published": {"guard": False},
    "`vcurve`": {"method": "vcurve"},
    "`vcurve`, as published": {"method": "vcurve", "guard": False},
    **{
        f"`{method}`": {"method": method}
        for method in ("lcurve", "cv", "gcv", "aic", "bic", "reml", "risk")
    },
}
PEERS = {
    "vam.whittaker": contenders.vam_vcurve,
    "whittaker-eilers": contenders.eilers_cv,
    "whittaker-eilers, plain CV": partial(contenders.eilers_cv, break_serial_correlation=False),
}


def one_by_one(y: Floats, **options: Any) -> Floats:
    if options.get("method") == "risk":  # it would pool the series
        return np.array([ws.smooth(row, **options).smoothed for row in y])
    return ws.smooth(y, **options).smoothed


def regrets(
    cases: Iterable[Case], smoothers: dict[str, Callable[[Floats], Floats]], order: int = 2
) -> dict[Any, list[float]]:
    """Return regrets by name, and by name and signal or noise."""
    found = defaultdict(list)
    for case in cases:
        least = least_error(case.y, case.truth, order)
        for name, smoother in smoothers.items():
            z = smoother(case.y)
            for key in (name, (name, case.noise), (name, case.signal)):
                found[key].extend(error(z, case.truth[: len(z)]) / least[: len(z)])
    return found


def rules(order: int = 2) -> dict[str, Callable[[Floats], Floats]]:
    return {name: partial(one_by_one, order=order, **options) for name, options in RULES.items()}


def peers() -> dict[str, Callable[[Floats], Floats]]:
    return {
        name: lambda y, peer=peer: peer(y[: 4 if peer is contenders.vam_vcurve else 1], None)
        for name, peer in PEERS.items()
    }


def real_shapes() -> None:
    """Score each rule on real spectra and on lines, one series at a time."""
    columns = {}
    if simulated.DATA.exists():
        smoothers = {"no smoothing": lambda y: y} | rules() | peers()
        for title, files in {"Real shapes": shapes.TUNED, "Unseen files": shapes.UNSEEN}.items():
            found = regrets(shapes.series_cases(SEED, files), smoothers)
            columns[title] = {name: summary(found[name]) for name in smoothers}
    worst = defaultdict(float)
    for case in shapes.line_cases(SEED):
        least = np.minimum(least_error(case.y, case.truth, 2), error(case.y, case.truth))
        for name, smoother in rules().items():
            worst[name] = max(worst[name], np.max(error(smoother(case.y), case.truth) / least))
    columns["Lines, the worst"] = {name: f"{value:,.1f}" for name, value in worst.items()}
    names = next(iter(columns.values()))
    table(
        ["Rule", *columns], ([name, *(c.get(name, "") for c in columns.values())] for name in names)
    )


def with_gaps(case: Case) -> Case:
    y, rng = case.y.copy(), np.random.default_rng(SEED)
    y[:, 1:-1][rng.random(y[:, 1:-1].shape) < 0.05] = np.nan
    y[:, 100:105] = np.nan
    return case._replace(y=y)


def selectors() -> None:
    cases = list(simulated.series_cases(SEED))
    main = regrets(cases, rules() | peers())
    others = [regrets(cases, rules(order), order) for order in (1, 3)]
    others += [
        regrets(map(with_gaps, cases), rules()),
        regrets(simulated.series_cases(SEED, 4, (50,)), rules()),
    ]
    table(
        ["One series", "Order 2", "Order 1", "Order 3", "5% gaps", "n = 50"],
        (
            [name, *(summary(found[name]) if name in found else "" for found in (main, *others))]
            for name in (*RULES, *PEERS)
        ),
    )
    shown = ["`scurve` (default)", "`vcurve`", "`cv`", "`reml`", "`risk`"]
    table(
        ["Noise", *shown],
        ([noise, *(summary(main[name, noise]) for name in shown)] for noise in simulated.NOISES),
    )


def cubes() -> None:
    settings = {
        "`scurve`": {},
        "`scurve`, `shared`": {"shared": True},
        "`cv`": {"method": "cv"},
        "`risk`": {"method": "risk"},
    }
    smoothers = {
        name: lambda y, options=options: ws.smooth(y, **options).smoothed
        for name, options in settings.items()
    }
    found = regrets(simulated.cube_cases(SEED), smoothers)
    rows = [["simulated cubes", *(summary(found[name]) for name in settings)]]
    real = {"real shapes": shapes.USUAL_NOISES, "the same, noise by channel": ("by channel",)}
    for title, noises in real.items() if simulated.DATA.exists() else ():
        found = regrets(shapes.cube_cases(SEED, noises), smoothers)
        rows.append([title, *(summary(found[name]) for name in settings)])
    for case in simulated.replicate_cases() if simulated.DATA.exists() else ():
        found = regrets([case], smoothers)
        rows.append([case.signal, *(summary(found[name]) for name in settings)])
    table(["Data", *settings], rows)


def weighted() -> None:
    """Score the default against the sweep over stacked systems, which it replaces."""
    if not simulated.DATA.exists():
        return
    sets = {
        "Real data": uneven.cases(SEED),
        "Unseen files": uneven.shape_cases(SEED, shapes.UNSEEN),
        "Simulated": uneven.simulated_cases(SEED),
    }
    found = defaultdict(list)
    for title, cases in sets.items():
        for case in cases:
            least = case.least_errors()
            for solver in ("auto", "banded"):
                errors = case.errors(case.smooth(solver=solver))
                found[case.kind, title, solver].extend(errors / least)
    columns = list(itertools.product(sets, ("auto", "banded")))
    table(
        ["", *(title if solver == "auto" else "swept" for title, solver in columns)],
        (
            [kind, *(summary(found[kind, *c]) if found[kind, *c] else "" for c in columns)]
            for kind in dict.fromkeys(key[0] for key in found)
        ),
    )


def jumps() -> Iterator[list[object]]:
    for path in (
        *simulated.DATA.glob("cubes/muse*"),
        *simulated.DATA.glob("cubes/*streamline.wdf"),
    ):
        spectra, row = ws.read(path), [path.name]
        for options in ({}, {"method": "risk"}):
            decades = np.log10(ws.smooth(spectra.y, axis=spectra.axis, **options).lam)
            steps = np.concatenate([np.diff(decades, axis=axis).ravel() for axis in (0, 1)])
            row.append(f"{np.mean(np.abs(steps) > 2.001):.1%}")
        yield row


def spikes_and_coverage() -> Iterator[list[object]]:
    rng, ratios, covered = np.random.default_rng(SEED), defaultdict(list), defaultdict(list)
    for case in simulated.series_cases(SEED, 40):
        if case.noise == "white":
            fit, key = ws.smooth(case.y), (case.signal, case.y.shape[1])
            robust = ws.smooth(simulated.spiked(case, rng), robust=True).smoothed
            ratios[key].append(
                error(robust, case.truth).mean() / error(fit.smoothed, case.truth).mean()
            )
            covered[key].append(
                np.abs(fit.smoothed - case.truth) < 1.96 * ws.standard_error(case.y, fit.lam)
            )
    for key, values in ratios.items():
        yield [
            f"{key[0]}, n = {key[1]:,}",
            ", ".join(f"{value:.2f}" for value in values),
            f"{np.mean(covered[key]):.1%}",
        ]


def own(function: Callable[..., ws.Fit], **options: Any) -> Callable[[Case], Floats]:
    return lambda case: function(case.y, **options).smoothed


def compare(sets: dict[str, Iterable[Case]], methods: dict[str, Callable[[Case], Floats]]) -> None:
    """Print regrets against the best single λ at order 2."""
    found = defaultdict(list)
    for title, cases in sets.items():
        for case in cases:
            least = least_error(case.y, case.truth, 2)
            for name, method in methods.items():
                found[name, title].extend(error(method(case), case.truth) / least)
    table(
        ["", *sets], ([name, *(summary(found[name, title]) for title in sets)] for name in methods)
    )


def adaptive() -> None:
    sets = {"Simulated": simulated.series_cases(SEED), "Lines": shapes.line_cases(SEED)}
    if simulated.DATA.exists():
        sets["Real shapes"] = shapes.series_cases(SEED)
        sets["Unseen files"] = shapes.series_cases(SEED, shapes.UNSEEN)
    methods = {"the default": own(ws.smooth)}
    methods |= {f"adaptive, order {d}": own(ws.smooth, adaptive=True, order=d) for d in (2, 3, 4)}
    compare(sets, methods | {"Savitzky-Golay": rivals.savitzky_golay, "wavelets": rivals.wavelets})

    ratios = defaultdict(list)
    for case, order in itertools.product(simulated.series_cases(SEED, 12), (2, 3, 4)):
        if case.signal in ("sine", "beat", "tones"):
            fits = (own(ws.smooth, order=order, adaptive=a)(case) for a in (True, False))
            ratios[order, case.signal].extend(np.divide(*(error(z, case.truth) for z in fits)))
    table(
        ["Evenly smooth signal", "Order", "Adaptive over plain"],
        ([signal, order, summary(found)] for (order, signal), found in sorted(ratios.items())),
    )


def denoising() -> None:
    sets = {"Simulated": simulated.cube_cases(SEED)}
    if simulated.DATA.exists():
        sets["Real shapes"] = shapes.cube_cases(SEED)
        sets["Noise by channel"] = shapes.cube_cases(SEED, ("by channel",))
        sets["Other cubes"] = shapes.cube_cases(SEED, files=shapes.OTHER_CUBES)
    worst, by_risk = defaultdict(float), own(ws.smooth, method="risk")

    def denoised(case: Case) -> Floats:
        z = ws.denoise(case.y).smoothed
        ratio = error(z, case.truth).mean() / error(by_risk(case), case.truth).mean()
        worst[case.signal] = max(worst[case.signal], ratio)
        return z

    methods = {"`denoise`": denoised, "`risk`": by_risk, "adaptive": own(ws.smooth, adaptive=True)}
    compare(sets, methods | {"PCA": rivals.pca, "MNF": rivals.mnf})
    table(["Cube", "`denoise` over `risk`, at worst"], worst.items())


def derivatives() -> None:
    """Compare first derivatives. The truth's comes from a spline through its dense points."""
    ratios = defaultdict(list)
    harder = {case.noise: case for case in simulated.tall_band_cases(SEED)}
    for case in (*simulated.series_cases(SEED, lengths=(1000,)), *harder.values()):
        points = np.arange(case.y.shape[1])
        slopes = scipy.interpolate.make_interp_spline(points, case.truth, 5, axis=1)(points, 1)
        least = error(rivals.savitzky_golay(case._replace(truth=slopes), derivative=1), slopes)
        for name, options in {"plain": {}, "adaptive": {"adaptive": True}}.items():
            found = ws.smooth(case.y, order=3, derivative=1, **options).smoothed
            for key in (case.noise,) if case.noise in harder else (case.signal, case.noise, "all"):
                ratios[key, name].extend(error(found, slopes) / least)
    table(
        ["Error over Savitzky-Golay's", "Order 3", "The same, adaptive"],
        (
            [key, summary(ratios[key, "plain"]), summary(ratios[key, "adaptive"])]
            for key in (*simulated.SIGNALS, *simulated.NOISES, "all", *harder)
        ),
    )


def steadiness() -> None:
    table(["Neighbours over two decades apart", "`scurve`", "`risk`"], jumps())
    table(
        [
            "Signal",
            "Error with spikes over clean, at 2%, 10%, 40% noise",
            "Coverage of the 95% band",
        ],
        spikes_and_coverage(),
    )


def disturbances() -> None:
    bearing.show((SEED, SEED + 1, SEED + 2))


def false_alarms() -> None:
    doubts.show(SEED)


if __name__ == "__main__":
    parts = real_shapes, selectors, weighted, cubes, adaptive, denoising, derivatives, steadiness
    for part in (*parts, disturbances, false_alarms):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
