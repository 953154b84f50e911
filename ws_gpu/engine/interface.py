"""The three operations from which every verb is put together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ..base.array_types import Array, Indices
from ..methods.step import Learnt, Record, Sample, Step
from .job import Job

Value = TypeVar("Value")


class Later(ABC, Generic[Value]):
    """A small value on the host, which a lazy engine has not computed yet.

    Hand it to `map` or `reduce` of the same engine, and the work stays lazy.
    """

    @abstractmethod
    def get(self) -> Value:
        """Compute it now."""


class Engine(ABC):
    @abstractmethod
    def map(self, job: Job, step: Step[Record], learnt: Later[Learnt] | None = None) -> Record:
        """Run a step on every series. Its fields come back shaped like y, but for `job.axis`."""

    @abstractmethod
    def sample(self, job: Job, positions: Indices) -> Later[Sample]:
        """Fetch the series at `positions`. To learn from a cube, use `api.sampling.drawn`."""

    @abstractmethod
    def reduce(
        self, function: Callable[..., Value], *inputs: Later[Any] | Array | None
    ) -> Later[Value]:
        """Call a function once, on the host. Arrays from `map` arrive whole, as NumPy's."""
