"""Scenario models that bring the volatilities and correlations up to date."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.scenarios.base import ScenarioModel, TickerBlind
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array

_NO_VOLATILITY = 1e-10  # below this an asset's returns are constant but for rounding, and have no correlation
_NO_SINGULAR_VALUE = 1e-6  # the returns hardly vary along such an axis, and whitening would magnify rounding
_FEWEST_ASSETS = 3  # two assets have one correlation, which is its own mean


@dataclass(frozen=True)
class AgeWeights(ScenarioModel):
    """Halve a scenario's probability for every `half_life` rows of its age::

        aged[t] = p[t] * 0.5 ** (age[t] / half_life)
        new p[t] = share * aged[t] / sum(aged) + (1 - share) * p[t]

    With `share` below 1, only that share of the probability is spread so, and the rest stays as it was.
    """

    half_life: float = 90
    _: KW_ONLY
    share: float = 1.0

    def __post_init__(self) -> None:
        check_number(self.half_life, "half_life", least=0, strict=True)
        check_number(self.share, "share", least=0, most=1)

    def __repr__(self) -> str:
        share = f", share={self.share!r}" if self.share != 1 else ""
        return f"AgeWeights(half_life={self.half_life!r}{share})"

    def apply(self, sample: Sample) -> Sample:
        # Age is in rows of the window, whatever earlier steps made of them. It counts from the newest row
        # that has any probability, so that a short half-life cannot round all of the mass to 0.
        window_rows = sample.origin.rows
        newest_row = window_rows[sample.probabilities > 0].max()
        age = np.maximum(newest_row - window_rows, 0)

        aged = sample.probabilities * 0.5 ** (age / self.half_life)
        probabilities = self.share * aged / aged.sum() + (1 - self.share) * sample.probabilities
        return replace(sample, probabilities=probabilities)


@dataclass(frozen=True)
class CurrentVolatility(TickerBlind):
    """Rescale each return from its asset's volatility on that day to the volatility now. Means are kept::

        move[t] = r[t] - mean(r)
        size[t] = max(move[t], -downside * move[t])
        volatility[t] = share * (moving average of size, up to t) + (1 - share) * mean(size)
        new move[t] = move[t] * volatility[last] / volatility[t]

    Volatility is a mean absolute deviation here, which one wild day sways less than a variance.

    Parameters
    ----------
    half_life
        In rows, of the exponential moving average.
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
        check_number(self.half_life, "half_life", least=0, strict=True)
        check_number(self.share, "share", least=0, most=1)
        check_number(self.downside, "downside", least=0, strict=True)

    def apply(self, sample: Sample) -> Sample:
        moves = sample.returns - sample.mean
        volatility = self._volatility_by_row(moves, sample.probabilities)
        # An asset that never moves has no volatility to divide by, and is left as it is.
        moves *= np.divide(volatility[-1], volatility, out=np.ones_like(volatility), where=volatility > 0)

        # Each row has had its own factor, so the moves no longer have a mean of 0.
        centred_moves = moves - sample.probabilities @ moves
        return replace(sample, returns=centred_moves + sample.mean)

    def _volatility_by_row(self, moves: Array, probabilities: Array) -> Array:
        """Return each asset's volatility at each row, counting that row's own move."""
        sizes = np.maximum(moves, -self.downside * moves)
        usual_size = probabilities @ sizes
        sizes[probabilities == 0] = np.nan  # a row that is ruled out says nothing of volatility

        # The moving average starts from the usual size, which is put in as a first row and then dropped.
        history = pd.DataFrame(np.vstack([usual_size, sizes]))
        moving_average = history.ewm(halflife=self.half_life, adjust=False, ignore_na=True).mean()
        recent_size = moving_average.to_numpy()[1:]
        return self.share * recent_size + (1 - self.share) * usual_size


@dataclass(frozen=True)
class ShrinkCorrelations(TickerBlind):
    """Mix the assets' returns so that every correlation moves toward their mean. Means and variances stay::

        new correlation[i, j] = (1 - share) * correlation[i, j] + share * (mean over all pairs)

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
            check_number(self.share, "share", least=0, most=1)

    def apply(self, sample: Sample) -> Sample:
        is_moving = sample.volatility > _NO_VOLATILITY
        asset_count = int(is_moving.sum())
        if asset_count < _FEWEST_ASSETS:
            return sample

        volatility = sample.volatility[is_moving]
        scores = (sample.returns - sample.mean)[:, is_moving] / volatility
        weighted_scores = np.sqrt(sample.probabilities)[:, None] * scores
        correlation_matrix = weighted_scores.T @ weighted_scores
        correlations = correlation_matrix[np.triu_indices(asset_count, k=1)]  # each pair once

        share = _share_of_noise(correlations, sample.observations) if self.share is None else self.share
        mixed = _mix_scores(scores, weighted_scores, share, mean_correlation=correlations.mean())

        # The mixed scores have a variance of exactly 1 only if there are enough rows, so measure it.
        mixed_volatility = np.sqrt(sample.probabilities @ mixed**2)
        returns = sample.returns.copy()
        returns[:, is_moving] = mixed * volatility / mixed_volatility + sample.mean[is_moving]
        return replace(sample, returns=returns)


def _share_of_noise(correlations: Array, observations: float) -> float:
    """Return the share of the variance among the correlations that sampling noise explains, at most 1.

    From N normal draws, a sample correlation c has a variance of about (1 - c^2)^2 / N.
    """
    noise_variance = np.mean((1 - correlations**2) ** 2) / observations
    total_variance = correlations.var() + 1e-12  # not 0, even if the correlations are all the same
    return min(noise_variance / total_variance, 1)


def _mix_scores(scores: Array, weighted_scores: Array, share: float, mean_correlation: float) -> Array:
    """Return linear mixtures of the standardised returns Z whose correlations are the shrunk ones.

    `weighted_scores` is W = sqrt(p) Z, so that Z has the correlations W'W. With c their mean, we want

        C = (1 - share) W'W + share K,    where K = c 11' + (1 - c) I.

    If W = U S V', then Z V S^-1 V' is Z with its correlations taken out ("whitened"), and the answer is that
    times the root of C. C maps the span of V and the vector of ones to itself, so its root is taken in an
    orthonormal basis B of that span. With many assets and few rows, B'CB is far smaller than C.
    """
    _, singular_values, axes = np.linalg.svd(weighted_scores, full_matrices=False)
    is_kept = singular_values > _NO_SINGULAR_VALUE
    singular_values = singular_values[is_kept]  # S
    axes = axes[is_kept]  # V'
    basis, _ = np.linalg.qr(np.column_stack([axes.T, np.ones(scores.shape[1])]))  # B

    data = weighted_scores @ basis  # W B
    ones = basis.sum(axis=0)  # B'1
    constant = mean_correlation * np.outer(ones, ones) + (1 - mean_correlation) * np.eye(len(ones))  # B'KB
    shrunk = (1 - share) * data.T @ data + share * constant  # B'CB

    whitened = (scores @ axes.T / singular_values) @ (axes @ basis)  # Z V S^-1 V'B
    return whitened @ _matrix_root(shrunk) @ basis.T


def _matrix_root(matrix: Array) -> Array:
    """Return the symmetric square root of a positive semidefinite matrix."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    roots = np.sqrt(eigenvalues.clip(min=0))  # rounding can leave an eigenvalue just below 0
    return (eigenvectors * roots) @ eigenvectors.T
