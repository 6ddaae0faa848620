"""A window of returns, checked and put in units of its own volatility."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError, WindowError
from drsr_zipline.inputs.by_ticker import by_name, by_row
from drsr_zipline.inputs.dates import dates_of
from drsr_zipline.inputs.numbers import check_floats
from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.typing import Array, Tickers
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing

MAX_ASSETS = 5_000
MAX_VALUES = 20_000_000
ACROSS = "Each column is taken for an asset, but their labels are dates. If so, pass returns.T."


class Origin(NamedTuple):
    """How scenarios came from a window."""

    window: pd.Index
    rows: np.ndarray  # the last row of the window in each scenario
    horizon: int = 1  # how many rows a scenario spans
    reuse: int = 1  # how many scenarios a row is in
    steps: tuple[str, ...] = ()
    order: np.ndarray | None = None  # where each row of the window was given, if they had to be sorted


@dataclass(frozen=True, eq=False)
class Sample:
    """Scenarios of simple returns (rows by assets) with their probabilities.

    `absent` holds tickers that are known but not in this window, so that naming them is no error.
    """

    returns: Array
    probabilities: Array
    index: pd.Index
    assets: pd.Index
    origin: Origin
    absent: Tickers = ()
    anchored: bool = False  # whether the last column is a benchmark's returns, which no ball moves
    # For each step so far, what it does to a benchmark's own column, and its input.
    trail: tuple[tuple[Callable[["Sample"], "Sample"], "Sample"], ...] = ()
    columns: pd.DataFrame | None = None  # what constraints may name, by asset

    @property
    def known(self) -> Tickers:
        return [*self.assets, *self.absent]

    def column(self, name: str, owner: str) -> pd.Series:
        """One of `columns`, for each asset."""
        if self.columns is None or name not in self.columns:
            raise InputError(
                f"{owner} names the column {name!r}, and there is none. Add it to the Pipeline that the rule "
                "has as `assets`, or pass `columns=` to solve."
            )
        return pd.Series(by_name(self.columns[name], "columns", self.known), dtype=object).reindex(
            self.assets
        )

    @property
    def window(self) -> "Sample":
        """The sample before any scenario model."""
        return self.trail[0][1] if self.trail else self

    def tradable(self) -> "Sample":
        """Without a benchmark's column."""
        if not self.anchored:
            return self
        return replace(self, returns=self.returns[:, :-1], assets=self.assets[:-1], anchored=False)

    def too_large_for_means(self, means: Array) -> bool:
        """Tell whether these figures, one for each asset, are beyond belief as the means of a scenario."""
        size = (np.abs(means) - 2 * np.abs(self.mean)) / np.maximum(self.volatility, self.scale)
        return bool(self.volatility.any() and (np.median(size) > 0.75 or size.max() > 1.25))

    def check_means(self, means: Array, name: str) -> None:
        """Warn of means that are too large for a scenario."""
        if self.too_large_for_means(means):
            warn(
                name,
                f"{name} has a mean of {means[np.abs(means).argmax()]:.3g} a row, where the volatility is "
                f"about {self.scale:.2g}. If these are annual figures, divide them by the rows in a year.",
            )

    @property
    def observations(self) -> float:
        """About how many independent, equally likely draws the scenarios are worth."""
        return max(1 / float(np.square(self.probabilities).sum()) / self.origin.reuse, 1)

    @cached_property
    def mean(self) -> Array:
        return self.probabilities @ self.returns

    @cached_property
    def volatility(self) -> Array:
        return np.sqrt(self.probabilities @ np.square(self.returns - self.mean))

    @cached_property
    def scale(self) -> float:
        """The window's volatility: the median over the assets that are not like cash. Solves work in it."""
        if self.anchored:
            return self.tradable().scale
        moving = np.sort(
            self.volatility[self.volatility > max(min(self.volatility.max(), 0.05) / 100, 1e-10)]
        )
        if not len(moving):
            return 0.01
        return max(float(moving[(len(moving) - 1) // 2]), float(np.abs(self.mean).min()) / 100)

    @cached_property
    def scaled(self) -> Array:
        return self.returns / self.scale

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.returns, self.index, self.assets, copy=True)

    def rows(self, keep: np.ndarray | slice) -> "Sample":
        """The sample conditional on some rows."""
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
        """The window in the order of its dates, if its labels are dates."""
        dates = dates_of(self.index)
        if dates is None or dates.is_monotonic_increasing:
            return self
        warn("order", "The rows were not oldest first, and have been put in the order of their dates.")
        order = dates.argsort(kind="stable")
        return replace(self.rows(order), origin=Origin(self.index[order], self.origin.rows, order=order))


def read_sample(
    returns: Any, probabilities: object = None, absent: Tickers = (), *, payoffs: bool = False
) -> Sample:
    """Check a DataFrame or array of simple returns. With `payoffs`, values of any size are accepted."""
    if isinstance(returns, pd.Series):
        returns = returns.to_frame()
    labelled = isinstance(returns, pd.DataFrame)
    if labelled and len(returns) * returns.shape[1] > MAX_VALUES:
        raise _too_large(returns.shape)
    try:
        if labelled and returns.values.dtype.kind not in "fiu":
            returns = returns.astype(float)  # refuses dates, which to_numpy would turn into numbers
        values = returns.to_numpy(dtype=float) if labelled else np.asarray(returns, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The returns must be numbers ({error}). Keep dates in the index and one column for each asset."
        ) from None
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2:
        raise InputError(f"The returns must be a table of dates by assets, not of shape {values.shape}.")
    rows, columns = values.shape
    if not values.size:
        raise InputError(f"The window is empty ({rows} rows, {columns} assets). Check its dates and tickers.")
    if columns > MAX_ASSETS or values.size > MAX_VALUES:
        raise _too_large(values.shape)
    index = returns.index if labelled else pd.RangeIndex(rows)
    assets = returns.columns if labelled else pd.RangeIndex(columns)
    if not assets.is_unique:
        twice = listing(assets[assets.duplicated()].tolist())
        raise InputError(f"The returns have two columns named {twice}. Give each asset its own name.")
    # A copy, since a solution reads its window later and the caller may have changed the original.
    values, origin = np.array(values, order="C"), Origin(index, np.arange(rows))
    sample = Sample(values, _probabilities(probabilities, index), index, assets, origin, tuple(absent))
    _check_values(sample, payoffs)
    if columns > 2 and dates_of(assets) is not None and dates_of(index) is None:
        warn("across", ACROSS)
    return sample


def check_size(rows: int, columns: int, what: str) -> None:
    """Refuse a table of scenarios by `what` that would not fit in memory."""
    if rows * columns > MAX_VALUES:
        raise InputError(
            f"{rows:,} rows by {columns:,} {what} is beyond the limit of {MAX_VALUES:,}. Use fewer of either."
        )


def _too_large(shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"A window of {shape[0]:,} rows by {shape[1]:,} assets is beyond the limit of {MAX_ASSETS:,} assets "
        f"and {MAX_VALUES:,} values. Use fewer, and check that rows are dates and columns are assets."
    )


def _probabilities(given: object, index: pd.Index) -> Array:
    if given is None:
        return np.full(len(index), 1 / len(index))
    if isinstance(given, pd.Series):
        given = by_row(given, index)
    mass = check_floats(given, "probabilities")
    if mass.shape != (len(index),):
        raise InputError(f"probabilities has shape {mass.shape}. Give one for each of the {len(index)} rows.")
    if mass.min() < 0 or abs(mass.sum() - 1) > 1e-6:
        raise InputError(
            f"probabilities must be at least 0 and sum to 1; the least is {mass.min():g} and the sum is "
            f"{mass.sum():g}. Divide counts or weights by their sum."
        )
    return mass / mass.sum()


def _check_values(sample: Sample, payoffs: bool) -> None:
    values = sample.returns
    low, high = values.min(), values.max()

    def first(wrong: np.ndarray) -> str:
        row, column = np.argwhere(wrong)[0]
        label = str(sample.index[row]).removesuffix(" 00:00:00")
        return f"{values[row, column]:g} for {sample.assets.tolist()[column]!r} at row {label}"

    if not np.isfinite([low, high]).all():
        raise InputError(
            f"The returns hold NaN or infinite values, the first being {first(~np.isfinite(values))}. "
            "Drop those rows or assets; after pct_change(), drop the first row."
        )
    if payoffs or (-0.5 < low <= 0 and high < 0.5):
        return
    if (levels := values.min(axis=0) > 0).any():
        levels &= np.median(values, axis=0) > 0.75
    dates = dates_of(sample.index)
    pennies = low > 0.005 and len(values) >= 20 and values.std(axis=0).min() > 1e-10
    if pennies:  # or the returns of money funds, which would earn less than this in a year
        pennies = np.median(values) * (12 if dates is None else periods_per_year(dates.sort_values())) > 0.6
        if dates is None:
            warn("pennies", "No return is below 0.5%. If these are prices, pass their pct_change().")
    if levels.all() or (levels.any() and len(values) >= 5) or pennies:
        example = first((values > 0) & (levels | pennies))
        # Real prices can rise on every day of one window, but not by most of their value.
        error = InputError if levels.any() else WindowError
        raise error(
            f"These look like prices or gross returns, not simple returns: {example}, "
            "and that asset never falls. Pass prices.pct_change().iloc[1:]."
        )
    if low < -1:
        raise InputError(
            f"A simple return cannot be below -1, but there is {first(values < -1)}. "
            "If these are percentages, divide by 100; if log returns, apply numpy.expm1."
        )
    if (
        dates is not None
        and len(values) >= 20
        and 2 * np.count_nonzero(np.abs(values) > 0.25) > values.size
        and np.ptp(dates).days < 8 * len(values)
    ):
        wild = "The typical return here is over 25% a day. If these are percentages, divide by 100."
        if isinstance(sample.index, pd.DatetimeIndex):
            raise WindowError(wild)
        warn("percent", wild)
