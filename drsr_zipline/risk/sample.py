"""A window of returns as scenarios with probabilities, and the unit of volatility in which it is solved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import values_by_ticker
from drsr_zipline.inputs.dates import label_dates
from drsr_zipline.risk import plausibility
from drsr_zipline.risk.plausibility import CONSTANT_VOLATILITY
from drsr_zipline.risk.returns_table import read_probabilities, read_returns_table
from drsr_zipline.typing import Array, Tickers
from drsr_zipline.warning import warn

# An asset is like cash if the most volatile one moves this many times as much.
_CASH_RATIO = 100
# In that test the highest volatility is capped at this, or one wild asset could make the rest look like cash.
_HIGH_VOLATILITY = 0.05
# The scale of a window in which nothing moves. Any would do, and this is the size of a daily return.
_DEFAULT_SCALE = 0.01
# If every asset earns far more than it varies, the scale grows until the least mean is this many units.
_MOST_SCALED_MEAN = 100


class Origin(NamedTuple):
    """How the scenarios of a sample came from the rows of a window."""

    window: pd.Index  # the labels of the window's rows
    rows: np.ndarray  # the last row of the window in each scenario
    horizon: int = 1  # how many rows a scenario spans
    reuse: int = 1  # how many scenarios a row is in
    steps: tuple[str, ...] = ()  # the repr of each scenario model that was applied
    order: np.ndarray | None = None  # where each row of the window was given, if they had to be sorted


@dataclass(frozen=True, eq=False)
class Sample:
    """Scenarios of simple returns, with their probabilities. `read_sample` makes one from a user's table."""

    returns: Array  # scenarios by assets
    probabilities: Array
    index: pd.Index  # a label for each scenario
    assets: pd.Index
    origin: Origin
    absent: Tickers = ()  # tickers that are known but not in this window, so that naming them is no error
    anchored: bool = False  # whether the last column is a benchmark's returns, which no ball moves
    # For each scenario model so far: what it does to a benchmark's own column, and the sample that it took.
    trail: tuple[tuple[Callable[["Sample"], "Sample"], "Sample"], ...] = ()
    columns: pd.DataFrame | None = None  # data by asset, such as sectors, which constraints may name

    @property
    def known(self) -> Tickers:
        """Every ticker that an argument may name."""
        return [*self.assets, *self.absent]

    @property
    def window(self) -> "Sample":
        """The sample before any scenario model."""
        if not self.trail:
            return self
        _, first_sample = self.trail[0]
        return first_sample

    @property
    def observations(self) -> float:
        """About how many independent, equally likely draws the scenarios are worth."""
        effective_scenarios = 1 / float(np.square(self.probabilities).sum())
        return max(effective_scenarios / self.origin.reuse, 1)

    @cached_property
    def mean(self) -> Array:
        """Each asset's mean return."""
        return self.probabilities @ self.returns

    @cached_property
    def volatility(self) -> Array:
        """Each asset's standard deviation."""
        return np.sqrt(self.probabilities @ np.square(self.returns - self.mean))

    @cached_property
    def scale(self) -> float:
        """The window's volatility: the median over the assets that are not like cash.

        Solves work in this unit, so that their absolute tolerances mean the same on any data.
        """
        if self.anchored:
            return self.tradable().scale

        highest = min(self.volatility.max(), _HIGH_VOLATILITY)
        cash_volatility = max(highest / _CASH_RATIO, CONSTANT_VOLATILITY)
        risky = np.sort(self.volatility[self.volatility > cash_volatility])
        if len(risky) == 0:
            return _DEFAULT_SCALE

        lower_median = float(risky[(len(risky) - 1) // 2])
        least_mean = float(np.abs(self.mean).min())
        return max(lower_median, least_mean / _MOST_SCALED_MEAN)

    @cached_property
    def scaled(self) -> Array:
        """The returns in units of `scale`."""
        return self.returns / self.scale

    def frame(self) -> pd.DataFrame:
        """Return a labelled copy of the returns, which a user's function is free to change."""
        return pd.DataFrame(self.returns, self.index, self.assets, copy=True)

    def column(self, name: str, owner: str) -> pd.Series:
        """Return one of `columns`, in the order of the assets. `owner` is the constraint that names it."""
        if self.columns is None or name not in self.columns:
            raise InputError(
                f"{owner} names the column {name!r}, and there is none. Add it to the Pipeline that the rule "
                "has as `assets`, or pass `columns=` to solve."
            )
        by_ticker = values_by_ticker(self.columns[name], "columns", self.known)
        return pd.Series(by_ticker, dtype=object).reindex(self.assets)

    def tradable(self) -> "Sample":
        """Return the sample without a benchmark's column."""
        if not self.anchored:
            return self
        return replace(self, returns=self.returns[:, :-1], assets=self.assets[:-1], anchored=False)

    def rows(self, keep: np.ndarray | slice) -> "Sample":
        """Return the sample of some rows, with their probabilities scaled to add up to 1."""
        mass = self.probabilities[keep]
        if not mass.any():
            raise InputError("A block of rows has probability 0 in all. Drop those rows from the window.")
        return replace(
            self,
            returns=self.returns[keep],
            probabilities=mass / mass.sum(),
            index=self.index[keep],
            origin=self.origin._replace(rows=self.origin.rows[keep]),
        )

    def oldest_first(self) -> "Sample":
        """Return the window in the order of its dates, if its labels are dates. Warn if that reorders it."""
        dates = label_dates(self.index)
        if dates is None or dates.is_monotonic_increasing:
            return self
        warn("order", "The rows were not oldest first, and have been put in the order of their dates.")
        order = dates.argsort(kind="stable")
        origin = Origin(window=self.index[order], rows=self.origin.rows, order=order)
        return replace(self.rows(order), origin=origin)


def read_sample(
    returns: Any, probabilities: object = None, absent: Tickers = (), *, payoffs: bool = False
) -> Sample:
    """Return a checked sample from a DataFrame, Series or array of simple returns.

    With `payoffs`, the values are gains and losses in any unit, and need only be finite.
    """
    table = read_returns_table(returns)
    sample = Sample(
        returns=table.values,
        probabilities=read_probabilities(probabilities, table.row_labels),
        index=table.row_labels,
        assets=table.assets,
        origin=Origin(window=table.row_labels, rows=np.arange(len(table.values))),
        absent=tuple(absent),
    )
    if payoffs:
        plausibility.check_finite(table)
    else:
        plausibility.check_simple_returns(table)
    plausibility.warn_if_transposed(table)
    return sample
