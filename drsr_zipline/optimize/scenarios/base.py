"""What a scenario model is, and how a chain of them is applied to a window."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.snapshots import snapshot
from drsr_zipline.risk.sample import Sample, check_size
from drsr_zipline.warning import warn


class ScenarioModel(ABC):
    """One step. It gets the scenarios of the step before it, oldest first."""

    needs_series: ClassVar[bool] = False
    """Whether it reads the rows as one period after another."""
    keeps_series: ClassVar[bool] = True
    """Whether its own rows can still be read so."""
    copies: ClassVar[int] = 1
    """How many scenarios it makes of each."""

    @property
    def idle(self) -> bool:
        """Whether its settings make it change nothing."""
        return getattr(self, "share", None) == 0

    @abstractmethod
    def apply(self, sample: Sample) -> Sample: ...

    def apply_to_benchmark(self, series: Sample) -> Sample:
        """Apply the step to a benchmark's returns, which are the one column of `series`.

        That column has no ticker, so by default it is left as it is, with a warning.
        """
        warn(
            "benchmark model",
            f"{self!r} changes the benchmark only as far as the assets track it. "
            "To model all of it, make it a column of the returns.",
        )
        return series

    def outcomes(self, sample: Sample) -> Sample:
        """What really happened, in the form that this step's scenarios predict."""
        return sample

    def erases(self, earlier: "ScenarioModel") -> bool:
        """Whether it leaves nothing of what an earlier step did."""
        return False

    def snapshot(self, sample: Sample) -> "ScenarioModel":
        """The step as it is now, for these scenarios: nothing that the user changes later can reach it."""
        return snapshot(self)


class TickerBlind(ScenarioModel):
    """A step that needs nothing of an asset but its returns, and so can take a benchmark's too."""

    def apply_to_benchmark(self, series: Sample) -> Sample:
        return self.apply(series)


def read_steps(given: ScenarioModel | Iterable[ScenarioModel]) -> tuple[ScenarioModel, ...]:
    """One step or several, in an order that makes sense."""
    steps = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for at, step in enumerate(steps):
        if not isinstance(step, ScenarioModel):
            raise InputError(
                f"scenarios takes steps such as [ShrinkMeans(), AgeWeights(90)], not {step!r}. "
                "The returns go to solve()."
            )
        if step.needs_series and (before := [other for other in steps[:at] if not other.keeps_series]):
            raise InputError(
                f"{step!r} needs one row for each period, which {before[0]!r} does not leave. Put it first."
            )
        if lost := next(filter(step.erases, steps[:at]), None):
            raise InputError(f"{step!r} would erase {lost!r}. Leave it out, or put it first.")
    return steps


def model(steps: Sequence[ScenarioModel], sample: Sample) -> Sample:
    """The scenarios that `steps` make of a window."""
    if not steps:
        return sample
    dated = isinstance(sample.index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and not sample.index.is_monotonic_increasing:
        raise InputError("Scenario models need the rows oldest first. Use returns.sort_index().")
    rows = len(sample.returns) * math.prod(step.copies for step in steps)
    check_size(rows, len(sample.assets), "assets, with the rows that the scenario models add,")
    sample = sample.oldest_first()
    for step in steps:
        scenarios = step.apply(sample)
        same_rows = len(scenarios.returns) == len(sample.returns)
        for_benchmark = step.apply_to_benchmark if same_rows else step.apply
        sample = replace(scenarios, trail=(*sample.trail, (for_benchmark, sample)))
    return replace(sample, origin=sample.origin._replace(steps=tuple(map(repr, steps))))


def outcomes(steps: Sequence[ScenarioModel], sample: Sample) -> Sample:
    """The rows as they happened, over the span of the scenarios that `steps` make."""
    for step in steps:
        sample = replace(step.outcomes(sample), trail=(*sample.trail, (step.outcomes, sample)))
    return sample


def require_means(sample: Sample, what: str) -> None:
    """Refuse to seek a mean return where the steps have removed the means."""
    if sample.origin.steps and np.abs(sample.mean).max() < 1e-12 * sample.scale:
        raise InputError(
            f"{what} needs mean returns, and the scenario models leave none. "
            "Use ForecastMeans(...), or ShrinkMeans with a share below 1."
        )
