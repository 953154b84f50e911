"""Time and memory of reading text, over pandas' time and the file's size."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ws_gpu as ws
from simulated import mixtures
from timing import best_times, machine, table

ROWS = 400_000


def layouts() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], dict[str, Any]]]:
    """Yield a name, a table, how pandas spells it, and the options of `read`."""
    rng, spectra = np.random.default_rng(0), mixtures(1000, 1000).round(5)
    x = 400 + 0.25 * np.arange(ROWS)
    two = pd.DataFrame({"wavelength": x, "counts": rng.normal(size=ROWS).round(5)})
    yield "x and y", two, {}, {}
    yield "x and y, all digits", two.assign(counts=rng.normal(size=ROWS)), {}, {}
    yield "x and y, by spaces", two, {"sep": " "}, {}
    yield "x and y, decimal commas", two, {"sep": ";", "decimal": ","}, {}
    when = pd.date_range("2001-01-01", periods=ROWS, freq="min")
    yield "dates and y", pd.DataFrame({"time": when, "y": two.counts}), {}, {}
    rows = pd.DataFrame(spectra, columns=x[:1000])
    rows.insert(0, "name", [f"sample {k}" for k in range(1000)])
    yield "a row per spectrum", rows, {}, {}
    yield "a row per spectrum, 2% missing", rows.mask(rng.random(rows.shape) < 0.02), {}, {}
    columns = pd.DataFrame(spectra.T).add_prefix("s")
    columns.insert(0, "wavelength", x[:1000])
    yield "a column per spectrum", columns, {"sep": "\t"}, {}
    stage_y, stage_x, shift = np.meshgrid(2.5 * np.arange(20), 2.5 * np.arange(20), x[:1000])
    long = {"Y": stage_x, "X": stage_y, "shift": shift, "counts": spectra[:400]}
    yield "a map in long form", pd.DataFrame({k: v.ravel() for k, v in long.items()}), {}, {}
    sites = np.repeat([f"site {k}" for k in range(ROWS // 100)], 100)
    own = np.sort(rng.uniform(0, 1000, (ROWS // 100, 100))).round(4).ravel()
    stacked = pd.DataFrame({"site": sites, "t": own, "y": two.counts})
    yield "stacked series, own x", stacked, {}, {"group_column": "site"}


def measured(path: Path) -> Iterator[list[object]]:
    for name, frame, spelling, options in layouts():
        frame.to_csv(path, index=False, **spelling)
        ours, size = partial(ws.read, path, **options), path.stat().st_size
        times = best_times(
            {"own": (ours, 1), "peer": (partial(pd.read_csv, path, **spelling), 1)}, 5
        )
        tracemalloc.start()
        ours()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [name, size / 1e6, times["own"] / times["peer"], peak / size]


if __name__ == "__main__":
    print(f"{machine()}, pandas {pd.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        header = ["Layout", "MB", "Time over pandas'", "Peak memory over the file's size"]
        table(header, measured(Path(folder, "table.csv")))
