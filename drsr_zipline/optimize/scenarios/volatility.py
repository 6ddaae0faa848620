"""Scenario models that bring the volatilities and correlations up to date."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.scenarios.base import ScenarioModel, TickerBlind
from drsr_zipline.risk.sample import Sample


@dataclass(frozen=True)
class AgeWeights(ScenarioModel):
    """Halve a scenario's probability for every `half_life` rows of its age.

    With `share` below 1, only that share of the probability is spread so, and the rest stays as it was.
    """

    half_life: float = 90
    _: KW_ONLY
    share: float = 1.0

    def __post_init__(self) -> None:
        check_number(self.half_life, "half_life", 0, strict=True)
        check_number(self.share, "share", 0, 1)

    def __repr__(self) -> str:
        return f"AgeWeights(half_life={self.half_life!r}{f', share={self.share!r}' * (self.share != 1)})"

    def apply(self, sample: Sample) -> Sample:
        rows = sample.origin.rows
        age = np.maximum(rows[sample.probabilities > 0].max() - rows, 0)
        mass = sample.probabilities * 0.5 ** (age / self.half_life)
        return replace(
            sample, probabilities=self.share * mass / mass.sum() + (1 - self.share) * sample.probabilities
        )


@dataclass(frozen=True)
class CurrentVolatility(TickerBlind):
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
        check_number(self.half_life, "half_life", 0, strict=True)
        check_number(self.share, "share", 0, 1)
        check_number(self.downside, "downside", 0, strict=True)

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
class ShrinkCorrelations(TickerBlind):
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
            check_number(self.share, "share", 0, 1)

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
