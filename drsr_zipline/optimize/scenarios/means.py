"""Scenario models that set the means, or remove the skew around them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError, MissingForecastError
from drsr_zipline.inputs.by_ticker import look_up
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.inputs.dates import last_rows, row_name
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.scenarios.base import ScenarioModel, TickerBlind
from drsr_zipline.optimize.snapshots import recall, remember
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import ByAsset
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing


@dataclass(frozen=True)
class ShrinkMeans(TickerBlind):
    """Take this share of its mean off each asset's returns. The default removes the means."""

    share: float = 1.0

    def __post_init__(self) -> None:
        check_number(self.share, "share", 0, 1)

    def erases(self, earlier: ScenarioModel) -> bool:
        return self.share == 1 and isinstance(earlier, ForecastMeans)

    def apply(self, sample: Sample) -> Sample:
        return replace(sample, returns=sample.returns - self.share * sample.mean)


@dataclass(frozen=True)
class ForecastMeans(ScenarioModel):
    """Shift each asset's returns so that their mean is your forecast for one row of the window.

    Parameters
    ----------
    forecasts
        A value for each asset; a function of the window that returns those; or a DataFrame of dates by
        ticker, of which the last row on or before the window's last date is used. Tickers that are not in
        the window are ignored. In a backtest, a date with no row yet or with NaN falls under `on_failure`.
    """

    forecasts: ByAsset | Callable[[pd.DataFrame], ByAsset]

    def apply(self, sample: Sample) -> Sample:
        means = remember(self, self._means(sample)).to_numpy() * sample.origin.horizon
        sample.check_means(means, "ForecastMeans")
        return replace(sample, returns=sample.returns - sample.mean + means)

    def apply_to_benchmark(self, series: Sample) -> Sample:
        warn(
            "benchmark model",
            "ForecastMeans has no forecast for the benchmark, which got that of the portfolio that tracks it "
            "best. To give it its own, make it a column of the returns.",
        )
        return ShrinkMeans().apply(series)

    def snapshot(self, sample: Sample) -> ScenarioModel:
        return ForecastMeans(recall(self, lambda: self._means(sample)).reindex(sample.assets, fill_value=0.0))

    def _means(self, sample: Sample) -> pd.Series:
        given = self.forecasts
        if isinstance(given, pd.DataFrame):
            given = _latest(given, sample.index)
        elif callable(given):
            given = call_user_function(given, "The function of ForecastMeans", window=sample.frame())
        if (
            isinstance(given, pd.Series)
            and (holes := given[given.isna()].index.intersection(sample.assets)).size
        ):
            raise MissingForecastError(
                f"The forecast of {listing(holes.tolist())} for {row_name(sample.index[-1])} is NaN. "
                "Fill it, with 0 or an earlier forecast, or leave the asset out."
            )
        means = look_up(given, sample.assets, "ForecastMeans")
        if (size := np.abs(means).max()) >= 1:
            raise InputError(
                f"A forecast of {size:g} is no mean return of one row. Give fractions, not percentages, "
                "or pass scores as Optimizer(maximize=...)."
            )
        return pd.Series(means, sample.assets, copy=True)

    def __repr__(self) -> str:
        return f"ForecastMeans({getattr(self.forecasts, '__name__', type(self.forecasts).__name__)})"


@dataclass(frozen=True)
class Mirror(ScenarioModel):
    """Follow each scenario by its reflection in the mean. The covariance stays, and the sample skew goes."""

    keeps_series: ClassVar[bool] = False
    copies: ClassVar[int] = 2

    def apply(self, sample: Sample) -> Sample:
        pairs = sample.rows(np.arange(len(sample.returns)).repeat(2))
        returns = np.hstack([sample.returns, 2 * sample.mean - sample.returns]).reshape(pairs.returns.shape)
        return replace(pairs, returns=returns, origin=pairs.origin._replace(reuse=2 * sample.origin.reuse))


def _latest(forecasts: pd.DataFrame, rows: pd.Index) -> pd.Series:
    if forecasts.empty or (last := last_rows(forecasts.index, rows, "The table of forecasts")[-1]) < 0:
        raise MissingForecastError(
            f"There is no forecast on or before {row_name(rows[-1])}, where the window or a cross-validation "
            "fold's training rows end. Add one, or start later."
        )
    return forecasts.iloc[last]
