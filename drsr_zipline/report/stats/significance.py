"""Confidence intervals, to tell whether two series of daily returns differ by more than luck.

Days are not independent, since volatility clusters. So the intervals follow Ibragimov and Mueller (2010).
The days are cut into q consecutive groups, long enough to be nearly independent of each other, and the
interval is Student's on the q groups' estimates::

    estimate +- t(q - 1) * std(estimates of the groups) / sqrt(q)

A group's estimate is taken to first order, as the mean influence of its days. A day's influence is the
derivative of the statistic with respect to that day's probability. Only the spread of the groups' means is
used, so a constant added to every influence changes nothing.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from drsr_zipline.inputs.spacing import TRADING_DAYS
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Array

CONFIDENCE = 0.95
# With fewer days than this, about three months, a group would be hardly over a week long: no interval.
FEWEST_DAYS = 60
# A spread or a difference of daily returns below this is an error of floating point, and counts as 0.
ROUNDING_NOISE = 1e-12

# More groups give a smaller t quantile, but shorter groups depend more on each other.
_MOST_GROUPS = 8
_FEWEST_GROUPS = 3
# Volatility clusters for months, so a group for a risk should be about a year long.
_DAYS_IN_A_RISK_GROUP = 250


class Interval(NamedTuple):
    """An estimate, and the ends of its confidence interval. The ends are NaN if no test was possible."""

    estimate: float
    low: float
    high: float


class _Linearised(NamedTuple):
    """A statistic of one series, and each day's influence on it."""

    value: float
    influence: Array


_Statistic = Callable[[Array], _Linearised]


def paired(
    returns: pd.Series,
    baseline: pd.Series,
    risk: ShortfallRisk,
    *,
    confidence: float = CONFIDENCE,
    year: int = TRADING_DAYS,
    risk_free: pd.Series | float = 0.0,
) -> pd.DataFrame:
    """Return the differences in Sharpe ratio and realised shortfall risk, strategy minus baseline.

    Only the days that both series have are used. `year` is the number of rows in a year, and `risk_free` is
    the return on cash over each row.

    Returns
    -------
    DataFrame
        Rows `sharpe` and `risk`; columns `difference`, `low` and `high`. The last two are NaN with fewer than
        `FEWEST_DAYS` shared days, or if the statistic is undefined.
    """
    shared = pd.concat([returns, baseline], axis=1).dropna()
    pair = shared.to_numpy(float).T
    excess_pair = shared.sub(risk_free, axis=0).loc[shared.index].to_numpy(float).T

    # Cash, or a single day, has no deviation to divide by. The NaN that results means "not tested".
    with np.errstate(all="ignore"):
        daily_sharpe = _difference(_sharpe_ratio, excess_pair, groups=_MOST_GROUPS, confidence=confidence)
        annual_sharpe = [math.sqrt(year) * value for value in daily_sharpe]
        shortfall = _difference(
            _shortfall_statistic(risk), pair, groups=_groups_for_risk(len(shared)), confidence=confidence
        )
    return pd.DataFrame(
        [annual_sharpe, list(shortfall)], index=["sharpe", "risk"], columns=["difference", "low", "high"]
    )


def realised_risk(returns: pd.Series, risk: ShortfallRisk | None) -> Interval:
    """Return the realised risk of one row over cash, or with no `risk` its volatility, with an interval."""
    statistic = _shortfall_statistic(risk) if risk else _volatility
    cash = 0 * returns
    pair = np.array([returns, cash], dtype=float)
    return _difference(statistic, pair, groups=_groups_for_risk(len(returns)), confidence=CONFIDENCE)


def _difference(statistic: _Statistic, pair: Array, *, groups: int, confidence: float) -> Interval:
    """Return the statistic of the first row of `pair` minus that of the second, with its interval."""
    days = pair.shape[1]
    if days == 0:
        return Interval(math.nan, math.nan, math.nan)
    first = statistic(pair[0])
    second = statistic(pair[1])
    difference = first.value - second.value
    if days < FEWEST_DAYS or not math.isfinite(difference):
        return Interval(difference, math.nan, math.nan)

    influence = first.influence - second.influence
    group_means = [group.mean() for group in np.array_split(influence, groups)]
    standard_error = float(np.std(group_means, ddof=1)) / math.sqrt(groups)
    if standard_error < ROUNDING_NOISE:
        # The series move as one, so the interval is a point. Rounding must not make one of them the winner.
        if abs(difference) < ROUNDING_NOISE:
            difference = 0.0
        return Interval(difference, difference, difference)

    t_quantile = float(stdtrit(groups - 1, (1 + confidence) / 2))
    half_width = standard_error * t_quantile
    return Interval(difference, difference - half_width, difference + half_width)


def _groups_for_risk(days: int) -> int:
    """Return one more group than there are whole years, within the limits on their number."""
    groups = days // _DAYS_IN_A_RISK_GROUP + 1
    return min(max(groups, _FEWEST_GROUPS), _MOST_GROUPS)


def _shortfall_statistic(risk: ShortfallRisk) -> _Statistic:
    return partial(_shortfall_risk, risk.loss.curve(risk.level, 1.0))


def _shortfall_risk(curve: Curve, returns: Array) -> _Linearised:
    """Return the risk over cash, the t with mean(f(-r - t)) = 0, where f is the `curve` of the loss.

    By the implicit function theorem, the influence of a day is f(-r - t) / mean(f'(-r - t)).
    """
    losses = -returns
    probabilities = np.full(len(returns), 1 / len(returns))
    risk = curve.root(losses, probabilities)
    shortfalls = losses - risk
    influence = curve.value(shortfalls) / curve.slope(shortfalls).mean()
    return _Linearised(risk, influence)


def _volatility(returns: Array) -> _Linearised:
    """Return the sample's standard deviation s. The influence of a day is (r - mean)**2 / (2 * s)."""
    squares = (returns - returns.mean()) ** 2
    degrees_of_freedom = max(len(returns) - 1, 1)
    deviation = math.sqrt(squares.sum() / degrees_of_freedom)
    if deviation == 0:
        return _Linearised(deviation, np.zeros(len(returns)))
    return _Linearised(deviation, squares / (2 * deviation))


def _sharpe_ratio(excess_returns: Array) -> _Linearised:
    """Return the Sharpe ratio S of one row, the mean over the standard deviation.

    By the delta method, the influence of a day with the standard score z is z - S * (z**2 - 1) / 2.
    """
    mean = excess_returns.mean()
    centred = excess_returns - mean
    deviation = np.sqrt(centred @ centred / (len(excess_returns) - 1))
    sharpe = mean / deviation if deviation > ROUNDING_NOISE else math.nan
    z = centred / deviation
    return _Linearised(sharpe, z - sharpe * (z * z - 1) / 2)
