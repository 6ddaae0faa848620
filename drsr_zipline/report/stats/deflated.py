"""The deflated Sharpe ratio of Bailey and López de Prado (2014), for the best of many trials."""

import math

import numpy as np
import pandas as pd
from scipy.stats import norm


def lucky_sharpe(trials: int, variance: float) -> float:
    """The best Sharpe ratio to expect of independent trials with no skill, given their ratios' variance."""
    if trials < 2:
        return 0.0
    low, high = norm.isf(1 / trials), norm.isf(1 / (trials * math.e))
    return math.sqrt(variance) * float((1 - np.euler_gamma) * low + np.euler_gamma * high)


def probability_above(hurdle: float, sharpe: float, days: int, skewness: float, kurtosis: float) -> float:
    """The confidence that the true Sharpe ratio exceeds `hurdle`. Ratios are daily; normal kurtosis is 3."""
    spread = 1 - skewness * sharpe + (kurtosis - 1) / 4 * sharpe**2
    return float(norm.cdf((sharpe - hurdle) * math.sqrt((days - 1) / spread))) if spread > 0 else math.nan


def deflated_sharpe(returns: pd.DataFrame) -> tuple[pd.Series, float]:
    """The deflated Sharpe ratio of each column of daily returns, and the daily ratio that luck would give.

    Every column counts as a trial. One that never moves has no Sharpe ratio, and gets NaN.
    """
    moving = returns.loc[:, returns.std() > 1e-12]
    sharpe = moving.mean() / moving.std()
    z = (moving - moving.mean()) / moving.std(ddof=0)
    skewness, kurtosis = (z**3).mean(), (z**4).mean()
    hurdle = lucky_sharpe(returns.shape[1], sharpe.var() if len(sharpe) > 1 else 0.0)
    found = {
        trial: probability_above(hurdle, sharpe[trial], len(returns), skewness[trial], kurtosis[trial])
        for trial in moving
    }
    return pd.Series(found, dtype=float).reindex(returns.columns), hurdle
