"""Where batches run: in threads within a memory budget, or as Dask's tasks.

An engine runs any `methods.step.Step`, and knows nothing of what it computes.
"""

from __future__ import annotations

import importlib

from ..base.arrays import is_lazy
from .interface import Engine
from .job import Job
from .threads import ThreadEngine


def engine_for(job: Job) -> Engine:
    if not is_lazy(job.y):
        return ThreadEngine()
    engine: Engine = importlib.import_module(".dask", __name__).DaskEngine()  # Dask is optional
    return engine
