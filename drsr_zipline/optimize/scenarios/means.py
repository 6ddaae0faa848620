"""Scenario models that set the means, or remove the skew around them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError, MissingForecastError
from drsr_zipline.inputs.by_ticker import pick_asset_values
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.inputs.dates import last_known_rows, row_name
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.scenarios.base import ScenarioModel, TickerBlind
from drsr_zipline.optimize.snapshots import recall, remember
from drsr_zipline.risk.annual_means import warn_if_annual
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import ByAsset
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing


@dataclass(frozen=True)
class ShrinkMeans(TickerBlind):
    """Take a share of its mean off each asset's returns::

        new r[t] = r[t] - share * mean(r)

    The default removes the means.
    """

    share: float = 1.0

    def __post_init__(self) -> None:
        check_number(self.share, "share", least=0, most=1)

    def erases(self, earlier: ScenarioModel) -> bool:
        return self.share == 1 and isinstance(earlier, ForecastMeans)

    def apply(self, sample: Sample) -> Sample:
        return replace(sample, returns=sample.returns - self.share * sample.mean)


@dataclass(frozen=True)
class ForecastMeans(ScenarioModel):
    """Shift each asset's returns so that their mean is your forecast for one row of the window::

        new r[t] = r[t] - mean(r) + forecast * (rows that a scenario spans)

    Parameters
    ----------
    forecasts
        A value for each asset; a function of the window that returns those; or a DataFrame of dates by
        ticker, of which the last row on or before the window's last date is used. Tickers that are not in
        the window are ignored. In a backtest, a date with no row yet or with NaN falls under `on_failure`.
    """

    forecasts: ByAsset | Callable[[pd.DataFrame], ByAsset]

    def apply(self, sample: Sample) -> Sample:
        forecasts = self._read_forecasts(sample)
        remember(self, forecasts)  # for `snapshot`, which should not call the user's function again
        means = forecasts.to_numpy() * sample.origin.horizon
        warn_if_annual(means, sample, "ForecastMeans")
        return replace(sample, returns=sample.returns - sample.mean + means)

    def apply_to_benchmark(self, series: Sample) -> Sample:
        warn(
            "benchmark model",
            "ForecastMeans has no forecast for the benchmark, which got that of the portfolio that tracks it "
            "best. To give it its own, make it a column of the returns.",
        )
        # This decides only the part of the benchmark that the assets do not track, which gets a mean of 0.
        return ShrinkMeans().apply(series)

    def snapshot(self, sample: Sample) -> ScenarioModel:
        forecasts = recall(self, lambda: self._read_forecasts(sample))
        return ForecastMeans(forecasts.reindex(sample.assets, fill_value=0.0))

    def __repr__(self) -> str:
        name = getattr(self.forecasts, "__name__", type(self.forecasts).__name__)
        return f"ForecastMeans({name})"

    def _read_forecasts(self, sample: Sample) -> pd.Series:
        """Return the forecast for each asset, as it is known at the end of the window."""
        forecasts = self.forecasts
        if isinstance(forecasts, pd.DataFrame):
            forecasts = _last_known_row(forecasts, sample.index)
        elif callable(forecasts):
            forecasts = call_user_function(forecasts, "The function of ForecastMeans", window=sample.frame())
        if isinstance(forecasts, pd.Series):
            _check_none_missing(forecasts, sample)

        means = pick_asset_values(forecasts, sample.assets, "ForecastMeans")
        largest = np.abs(means).max()
        if largest >= 1:  # a mean of 100% a row
            raise InputError(
                f"A forecast of {largest:g} is no mean return of one row. Give fractions, not percentages, "
                "or pass scores as Optimizer(maximize=...)."
            )
        return pd.Series(means, sample.assets, copy=True)


def _last_known_row(forecasts: pd.DataFrame, window_rows: pd.Index) -> pd.Series:
    """Return the last row of a table of forecasts that is known at the end of the window."""
    if not forecasts.empty:
        position = last_known_rows(forecasts.index, window_rows, "The table of forecasts")[-1]
        if position >= 0:
            return forecasts.iloc[position]
    raise MissingForecastError(
        f"There is no forecast on or before {row_name(window_rows[-1])}, where the window or a "
        "cross-validation fold's training rows end. Add one, or start later."
    )


def _check_none_missing(forecasts: pd.Series, sample: Sample) -> None:
    """Raise if an asset's forecast is NaN. Other dates may be fine, so a backtest can go on from this."""
    missing = forecasts[forecasts.isna()].index.intersection(sample.assets)
    if missing.size:
        raise MissingForecastError(
            f"The forecast of {listing(missing.tolist())} for {row_name(sample.index[-1])} is NaN. "
            "Fill it, with 0 or an earlier forecast, or leave the asset out."
        )


@dataclass(frozen=True)
class Mirror(ScenarioModel):
    """Follow each scenario by its reflection in the mean, and share its probability between the two::

        reflection of r[t] = 2 * mean(r) - r[t]

    The means and the covariance stay, and the sample skew goes.
    """

    keeps_series: ClassVar[bool] = False
    copies: ClassVar[int] = 2

    def apply(self, sample: Sample) -> Sample:
        each_row_twice = np.arange(len(sample.returns)).repeat(2)
        pairs = sample.rows(each_row_twice)

        reflections = 2 * sample.mean - sample.returns
        # Setting the tables side by side and cutting each row in two puts each reflection after its row.
        returns = np.hstack([sample.returns, reflections]).reshape(pairs.returns.shape)

        # A reflection is no new observation, and a radius that depends on their number must know that.
        origin = pairs.origin._replace(reuse=2 * sample.origin.reuse)
        return replace(pairs, returns=returns, origin=origin)
