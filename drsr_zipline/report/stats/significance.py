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

    def scaled(self, factor: float) -> "Interval":
        """Return the same in other units."""
        return Interval(*(factor * value for value in self))

    def untested(self) -> "Interval":
        """Return the estimate alone."""
        return _untested(self.estimate)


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
        shortfall = _difference(_shortfall_statistic(risk), pair, confidence=confidence)
    return pd.DataFrame(
        [annual_sharpe, list(shortfall)], index=["sharpe", "risk"], columns=["difference", "low", "high"]
    )


def realised_risk(returns: pd.Series, risk: ShortfallRisk | None) -> Interval:
    """Return the realised risk of one row over cash, or with no `risk` its volatility, with an interval."""
    statistic = _shortfall_statistic(risk) if risk else _volatility
    cash = 0 * returns
    pair = np.array([returns, cash], dtype=float)
    return _difference(statistic, pair)


def volatility_ratio(returns: pd.Series, baseline: pd.Series) -> Interval:
    """Return the volatility of `returns` over that of `baseline`, on the days that both have."""
    return _ratio(_volatility, _shared_days(returns, baseline))


def turnover_ratio(turnover: pd.Series, baseline: pd.Series) -> Interval:
    """Return the mean of one daily turnover over that of another, on the days that both have.

    There is no interval unless each group of days has a trade. A first purchase alone shows no habit.
    """
    pair = _shared_days(turnover, baseline)
    ratio = _ratio(_mean, pair)
    groups = np.array_split(pair, _groups_for_risk(pair.shape[1]), axis=1)
    if all(group.any() for group in groups):
        return ratio
    return ratio.untested()


def _shared_days(first: pd.Series, second: pd.Series) -> Array:
    """Return two series as two rows, on the days that both have."""
    return pd.concat([first, second], axis=1).dropna().to_numpy(float).T


def _difference(
    statistic: _Statistic, pair: Array, *, groups: int | None = None, confidence: float = CONFIDENCE
) -> Interval:
    """Return the statistic of the first row of `pair` minus that of the second, with its interval."""
    if pair.size == 0:
        return _untested(math.nan)
    first = statistic(pair[0])
    second = statistic(pair[1])
    difference = _Linearised(first.value - second.value, first.influence - second.influence)
    return _interval(difference, no_effect=0.0, groups=groups, confidence=confidence)


def _ratio(statistic: _Statistic, pair: Array) -> Interval:
    """Return the statistic of the first row of `pair` over that of the second, with its interval."""
    if pair.size == 0:
        return _untested(math.nan)
    first = statistic(pair[0])
    second = statistic(pair[1])
    if second.value < ROUNDING_NOISE:
        return _untested(math.nan)
    ratio = first.value / second.value
    influence = (first.influence - ratio * second.influence) / second.value  # by the quotient rule
    return _interval(_Linearised(ratio, influence), no_effect=1.0)


def _interval(
    statistic: _Linearised, *, no_effect: float, groups: int | None = None, confidence: float = CONFIDENCE
) -> Interval:
    """Return a statistic with Student's interval on its groups of days: by default, those for a risk.

    `no_effect` is its value when the two things that it compares are the same.
    """
    estimate, influence = statistic
    days = len(influence)
    if days < FEWEST_DAYS or not math.isfinite(estimate):
        return _untested(estimate)

    groups = groups or _groups_for_risk(days)
    group_means = [group.mean() for group in np.array_split(influence, groups)]
    standard_error = float(np.std(group_means, ddof=1)) / math.sqrt(groups)
    if standard_error < ROUNDING_NOISE:
        # The series move as one, so the interval is a point. Rounding must not make one of them the winner.
        if abs(estimate - no_effect) < ROUNDING_NOISE:
            estimate = no_effect
        return Interval(estimate, estimate, estimate)

    t_quantile = float(stdtrit(groups - 1, (1 + confidence) / 2))
    half_width = standard_error * t_quantile
    return Interval(estimate, estimate - half_width, estimate + half_width)


def _untested(estimate: float) -> Interval:
    return Interval(estimate, math.nan, math.nan)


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


def _mean(values: Array) -> _Linearised:
    """Return the mean. The influence of a day is its own value."""
    return _Linearised(float(values.mean()), values)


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
