"""The base class of scenario models, and how a chain of them is checked and applied to a window."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.snapshots import snapshot
from drsr_zipline.risk.returns_table import check_table_size
from drsr_zipline.risk.sample import Sample
from drsr_zipline.warning import warn

# Taking the means off leaves rounding error below this share of the window's volatility.
_NO_MEAN = 1e-12


class ScenarioModel(ABC):
    """One step in a chain that turns a window into scenarios. A subclass writes `apply`.

    Each step gets the scenarios of the step before it, oldest first.
    """

    needs_series: ClassVar[bool] = False
    """Whether it reads the rows as a time series, with one period after another."""
    keeps_series: ClassVar[bool] = True
    """Whether the rows that it makes are still a time series."""
    copies: ClassVar[int] = 1
    """How many scenarios it makes of each one that it gets."""

    @property
    def idle(self) -> bool:
        """Whether its settings make it change nothing. By default, whether it has a `share` of 0."""
        return getattr(self, "share", None) == 0

    @abstractmethod
    def apply(self, sample: Sample) -> Sample:
        """Return the new scenarios, as `dataclasses.replace(sample, returns=...)` makes them."""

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
        """Return what really happened, in the form that this step's scenarios predict.

        Cross-validation scores a portfolio on these. Only a step that changes a row's span needs its own.
        """
        return sample

    def erases(self, earlier: "ScenarioModel") -> bool:
        """Tell whether it leaves nothing of what an earlier step did. Such a chain is refused."""
        return False

    def snapshot(self, sample: Sample) -> "ScenarioModel":
        """Return a copy for these scenarios, which nothing that the user changes later can reach."""
        return snapshot(self)


class TickerBlind(ScenarioModel):
    """A step that needs nothing of an asset but its returns, and so can take a benchmark's too."""

    def apply_to_benchmark(self, series: Sample) -> Sample:
        return self.apply(series)


def read_steps(steps: ScenarioModel | Iterable[ScenarioModel]) -> tuple[ScenarioModel, ...]:
    """Return one step or several as a tuple, and raise unless they are steps in an order that makes sense."""
    chain = tuple(steps) if isinstance(steps, Iterable) and not isinstance(steps, str) else (steps,)
    for position, step in enumerate(chain):
        if not isinstance(step, ScenarioModel):
            raise InputError(
                f"scenarios takes steps such as [ShrinkMeans(), AgeWeights(90)], not {step!r}. "
                "The returns go to solve()."
            )
        _check_can_follow(step, chain[:position])
    return chain


def _check_can_follow(step: ScenarioModel, earlier_steps: Sequence[ScenarioModel]) -> None:
    """Raise if a step needs what an earlier one has destroyed, or would undo an earlier one."""
    for earlier in earlier_steps:
        if step.needs_series and not earlier.keeps_series:
            raise InputError(
                f"{step!r} needs one row for each period, which {earlier!r} does not leave. Put it first."
            )
    for earlier in earlier_steps:
        if step.erases(earlier):
            raise InputError(f"{step!r} would erase {earlier!r}. Leave it out, or put it first.")


def apply_scenario_models(steps: Sequence[ScenarioModel], sample: Sample) -> Sample:
    """Return the scenarios that `steps` make of a window.

    Their `trail` records each step with its input, so that a benchmark can be put through the same steps.
    """
    if not steps:
        return sample

    is_dated = isinstance(sample.index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and not sample.index.is_monotonic_increasing:
        raise InputError("Scenario models need the rows oldest first. Use returns.sort_index().")
    final_rows = len(sample.returns) * math.prod(step.copies for step in steps)
    check_table_size(final_rows, len(sample.assets), "assets, with the rows that the scenario models add,")
    sample = sample.oldest_first()  # for dates that are written as text or numbers

    for step in steps:
        scenarios = step.apply(sample)
        # A benchmark must have the same rows as the assets, so it cannot skip a step that changes them.
        keeps_rows = len(scenarios.returns) == len(sample.returns)
        benchmark_step = step.apply_to_benchmark if keeps_rows else step.apply
        sample = replace(scenarios, trail=(*sample.trail, (benchmark_step, sample)))

    step_names = tuple(repr(step) for step in steps)
    return replace(sample, origin=sample.origin._replace(steps=step_names))


def realised_outcomes(steps: Sequence[ScenarioModel], sample: Sample) -> Sample:
    """Return the rows as they happened, over the span of the scenarios that `steps` make."""
    for step in steps:
        trail = (*sample.trail, (step.outcomes, sample))
        sample = replace(step.outcomes(sample), trail=trail)
    return sample


def require_means(sample: Sample, needed_by: str) -> None:
    """Raise if the scenario models have removed the means, so that there is no mean return to seek."""
    if sample.origin.steps and np.abs(sample.mean).max() < _NO_MEAN * sample.scale:
        raise InputError(
            f"{needed_by} needs mean returns, and the scenario models leave none. "
            "Use ForecastMeans(...), or ShrinkMeans with a share below 1."
        )
