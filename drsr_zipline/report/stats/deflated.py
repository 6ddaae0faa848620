"""The deflated Sharpe ratio: the confidence that the best of many trials owes its Sharpe ratio to skill.

The formulas are those of Bailey and López de Prado (2014). Every Sharpe ratio here is a day's, and not a
year's.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from drsr_zipline.report.stats.significance import ROUNDING_NOISE


class DeflatedSharpe(NamedTuple):
    """The deflated Sharpe ratio of each trial, and the `lucky_sharpe` that they were held against."""

    by_trial: pd.Series
    hurdle: float


def lucky_sharpe(trials: int, variance: float) -> float:
    """Return the best Sharpe ratio to expect of independent trials that have no skill.

    It approximates the mean of the largest of N normal draws::

        sqrt(V) * ((1 - g) * Z(1 - 1 / N) + g * Z(1 - 1 / (N * e)))

    N is the number of `trials`, V the `variance` of their Sharpe ratios, Z the standard normal quantile
    function, and g the Euler-Mascheroni constant.
    """
    if trials < 2:
        return 0.0
    lower_quantile = norm.isf(1 / trials)
    upper_quantile = norm.isf(1 / (trials * math.e))
    expected_maximum = (1 - np.euler_gamma) * lower_quantile + np.euler_gamma * upper_quantile
    return math.sqrt(variance) * float(expected_maximum)


def probability_above(hurdle: float, sharpe: float, *, days: int, skewness: float, kurtosis: float) -> float:
    """Return the confidence that the true Sharpe ratio exceeds `hurdle`, given a measured one.

    It is the probabilistic Sharpe ratio, with Phi the standard normal distribution function::

        Phi((sharpe - hurdle) * sqrt((days - 1) / (1 - skewness * sharpe + (kurtosis - 1) / 4 * sharpe**2)))

    The `kurtosis` of normal returns is 3. The result is NaN if the denominator is not positive.
    """
    variance = 1 - skewness * sharpe + (kurtosis - 1) / 4 * sharpe**2
    if variance > 0:
        z_score = (sharpe - hurdle) * math.sqrt((days - 1) / variance)
        return float(norm.cdf(z_score))
    return math.nan


def deflated_sharpe(returns: pd.DataFrame) -> DeflatedSharpe:
    """Return the deflated Sharpe ratio of each column of daily returns.

    Every column counts as a trial. One that never moves has no Sharpe ratio, and gets NaN.
    """
    moving = returns.loc[:, returns.std() > ROUNDING_NOISE]
    sharpe = moving.mean() / moving.std()
    standardised = (moving - moving.mean()) / moving.std(ddof=0)
    skewness = (standardised**3).mean()
    kurtosis = (standardised**4).mean()

    variance = sharpe.var() if len(sharpe) > 1 else 0.0
    hurdle = lucky_sharpe(trials=returns.shape[1], variance=variance)
    confidences = {
        trial: probability_above(
            hurdle, sharpe[trial], days=len(returns), skewness=skewness[trial], kurtosis=kurtosis[trial]
        )
        for trial in moving.columns
    }
    by_trial = pd.Series(confidences, dtype=float).reindex(returns.columns)
    return DeflatedSharpe(by_trial, hurdle)
