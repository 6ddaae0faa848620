"""Scenario models: steps that turn a window of past returns into a view of the next period."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import InputError, MissingForecastError
from ..risk.arguments import Array, ByAsset, count, listing, look_up, number
from ..risk.dates import dates_of
from ..risk.sample import Sample
from .policies import row_name
from .snapshots import recall, remember
from .steps import ScenarioModel


@dataclass(frozen=True)
class ShrinkMeans(ScenarioModel):
    """Take this share of its mean off each asset's returns. The default removes the means."""

    share: float = 1.0

    def __post_init__(self) -> None:
        number(self.share, "share", 0, 1)

    @property
    def idle(self) -> bool:
        return self.share == 0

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

    forecasts: "ByAsset | pd.DataFrame | Callable[[pd.DataFrame], ByAsset]"

    def apply(self, sample: Sample) -> Sample:
        means = remember(self, self._means(sample)).to_numpy() * sample.origin.horizon
        sample.check_means(means, "ForecastMeans")
        return replace(sample, returns=sample.returns - sample.mean + means)

    def snapshot(self, sample: Sample) -> ScenarioModel:
        return ForecastMeans(recall(self, lambda: self._means(sample)).reindex(sample.assets, fill_value=0.0))

    def _means(self, sample: Sample) -> pd.Series:
        given: Any = self.forecasts
        if isinstance(given, pd.DataFrame):
            given = _latest(given, sample.index)
        elif callable(given):
            given = given(sample.frame())
        if (
            isinstance(given, pd.Series)
            and (holes := given.index[given.isna()].intersection(sample.assets)).size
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
class AgeWeights(ScenarioModel):
    """Halve a scenario's probability for every `half_life` rows of its age."""

    half_life: float = 90

    def __post_init__(self) -> None:
        number(self.half_life, "half_life", 0, strict=True)

    def apply(self, sample: Sample) -> Sample:
        rows = sample.origin.rows
        age = np.maximum(rows[sample.probabilities > 0].max() - rows, 0)
        mass = sample.probabilities * 0.5 ** (age / self.half_life)
        return replace(sample, probabilities=mass / mass.sum())


@dataclass(frozen=True)
class CurrentVolatility(ScenarioModel):
    """Rescale each return from its asset's volatility on that day to the volatility now. Means are kept.

    Volatility is a mean absolute deviation here, which one wild day sways less than a variance.

    Parameters
    ----------
    half_life
        In rows, of the moving average.
    share
        The weight of that average. The rest goes to the whole window's, to which volatility tends back.
    downside
        How many times as much a fall counts as a rise of the same size: falls foretell more volatility.
    """

    half_life: float = 30
    share: float = 0.6
    downside: float = 2.0
    needs_series: ClassVar[bool] = True

    def __post_init__(self) -> None:
        number(self.half_life, "half_life", 0, strict=True)
        number(self.share, "share", 0, 1)
        number(self.downside, "downside", 0, strict=True)

    @property
    def idle(self) -> bool:
        return self.share == 0

    def apply(self, sample: Sample) -> Sample:
        moves = sample.returns - sample.mean
        sizes = np.maximum(moves, -self.downside * moves)
        usual = sample.probabilities @ sizes
        sizes[sample.probabilities == 0] = np.nan  # a row that is ruled out says nothing of volatility
        recent = (
            pd.DataFrame(np.vstack([usual, sizes]))
            .ewm(halflife=self.half_life, adjust=False, ignore_na=True)
            .mean()
            .to_numpy()[1:]
        )
        level = self.share * recent + (1 - self.share) * usual
        moves *= np.divide(level[-1], level, out=np.ones_like(level), where=level > 0)
        return replace(sample, returns=moves - sample.probabilities @ moves + sample.mean)


@dataclass(frozen=True)
class ShrinkCorrelations(ScenarioModel):
    """Mix the assets' returns so that every correlation moves toward their mean. Means and variances stay.

    With more assets than rows no scenarios have those correlations, and the result only comes near them.

    Parameters
    ----------
    share
        How far they move, from 0 to 1. By default the share of their spread that sampling noise explains,
        which is small where the assets fall into distinct groups.
    """

    share: float | None = None

    def __post_init__(self) -> None:
        if self.share is not None:
            number(self.share, "share", 0, 1)

    @property
    def idle(self) -> bool:
        return self.share == 0

    def apply(self, sample: Sample) -> Sample:
        moving = sample.volatility > 1e-10
        if (size := int(moving.sum())) < 3:
            return sample
        scores = (sample.returns - sample.mean)[:, moving] / sample.volatility[moving]
        weighted = np.sqrt(sample.probabilities)[:, None] * scores
        pairs = (weighted.T @ weighted)[np.triu_indices(size, 1)]
        share, mean = self.share, pairs.mean()
        if share is None:
            share = min(np.mean((1 - pairs**2) ** 2) / sample.observations / (pairs.var() + 1e-12), 1)

        # Whiten, then colour by the target's root. Both act within the span of the data and the ones.
        _, spread, axes = np.linalg.svd(weighted, full_matrices=False)
        spread, axes = spread[spread > 1e-6], axes[spread > 1e-6]
        basis = np.linalg.qr(np.column_stack([axes.T, np.ones(size)]))[0]
        data, ones = weighted @ basis, basis.sum(axis=0)
        constant = mean * np.outer(ones, ones) + (1 - mean) * np.eye(len(ones))
        values, vectors = np.linalg.eigh((1 - share) * data.T @ data + share * constant)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        mixed = scores @ axes.T / spread @ (axes @ basis) @ root @ basis.T

        returns = sample.returns.copy()
        returns[:, moving] = mixed * sample.volatility[moving] / np.sqrt(sample.probabilities @ mixed**2)
        return replace(sample, returns=returns + sample.mean * moving)


@dataclass(frozen=True)
class Aggregate(ScenarioModel):
    """Compound every run of `periods` rows into one scenario, dated at its end. The runs overlap.

    Risks, means, supports and a radius in returns are then those of that span. A scenario's probability is
    in proportion to the geometric mean of its rows'.
    """

    periods: int
    needs_series: ClassVar[bool] = True
    keeps_series: ClassVar[bool] = False

    def __post_init__(self) -> None:
        count(self.periods, "periods")

    @property
    def idle(self) -> bool:
        return self.periods == 1

    def apply(self, sample: Sample) -> Sample:
        if len(sample.returns) < self.periods:
            raise InputError(
                f"{self!r} needs at least {self.periods} rows, in each fold if the radius is "
                f"cross-validated, and has {len(sample.returns)}. Use a longer window or fewer folds."
            )

        def products(values: Array) -> Array:
            return sliding_window_view(values, self.periods, axis=0).prod(axis=-1)

        ends = slice(self.periods - 1, None)
        origin = sample.origin._replace(
            rows=sample.origin.rows[ends], horizon=self.periods, reuse=self.periods
        )
        mass = products(sample.probabilities ** (1 / self.periods))
        returns, index = products(1 + sample.returns) - 1, sample.index[ends]
        runs = replace(sample, returns=returns, probabilities=mass, index=index, origin=origin)
        return runs.rows(slice(None))  # which makes the probabilities add up to 1

    def outcomes(self, sample: Sample) -> Sample:
        return self.apply(sample)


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
    date = rows[-1]
    if rows.dtype == object or forecasts.index.dtype == object:  # text does not sort as its dates do
        ours, theirs = dates_of(rows), dates_of(forecasts.index)
        if ours is not None and theirs is not None:
            forecasts, date = forecasts.set_axis(theirs), ours[-1]
    try:
        known = forecasts.sort_index(kind="stable").loc[lambda frame: frame.index <= date]
    except TypeError:
        raise InputError(
            f"The forecasts' dates cannot be compared with the window's {date!r}. "
            "Index both by dates with no time zone."
        ) from None
    if known.empty:
        raise MissingForecastError(
            f"There is no forecast on or before {row_name(date)}, where the window or a cross-validation "
            "fold's training rows end. Add one, or start later."
        )
    return known.iloc[-1]
