"""Whether two series of daily returns differ by more than luck."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from drsr_zipline.inputs.spacing import TRADING_DAYS
from drsr_zipline.risk.shortfall import ShortfallRisk

FEWEST_DAYS = 60
_MOST_GROUPS = 8

# A statistic of one series, and each day's first-order influence on it.
Statistic = Callable[[np.ndarray], tuple[float, np.ndarray]]


def paired(
    returns: pd.Series,
    baseline: pd.Series,
    risk: ShortfallRisk,
    *,
    confidence: float = 0.95,
    year: int = TRADING_DAYS,
    risk_free: pd.Series | float = 0.0,
) -> pd.DataFrame:
    """The differences in Sharpe ratio and realised shortfall risk, strategy minus baseline, with intervals.

    The days are cut into a few consecutive groups, and the interval is Student's t on the groups' differences
    (Ibragimov and Mueller, 2010), each to first order. Volatility clusters for months, so a group for the
    risk is about a year long where there can be three of those. `year` is the rows in a year.

    Returns
    -------
    DataFrame
        Rows `sharpe` and `risk`; columns `difference`, `low` and `high`. The last two are NaN with fewer than
        `FEWEST_DAYS` shared days, or if the statistic is undefined.
    """
    shared = pd.concat([returns, baseline], axis=1).dropna()
    pair, excess = shared.to_numpy(float).T, shared.sub(risk_free, axis=0).loc[shared.index].to_numpy(float).T
    with np.errstate(all="ignore"):
        sharpe = [math.sqrt(year) * value for value in _interval(_sharpe, excess, _MOST_GROUPS, confidence)]
        found = [sharpe, _interval(_shortfall(risk), pair, _yearly(pair), confidence)]
    return pd.DataFrame(found, ["sharpe", "risk"], ["difference", "low", "high"])


def level(returns: pd.Series, risk: ShortfallRisk | None) -> list[float]:
    """A row's realised risk over cash, or with no `risk` its volatility, and the ends of its 95% interval."""
    pair = np.array([returns, 0 * returns], dtype=float)
    return _interval(_shortfall(risk) if risk else _volatility, pair, _yearly(pair), 0.95)


def _yearly(pair: np.ndarray) -> int:
    return min(max(pair.shape[1] // 250 + 1, 3), _MOST_GROUPS)


def _shortfall(risk: ShortfallRisk) -> Statistic:
    curve = risk.loss.curve(risk.level, 1.0)

    def statistic(days: np.ndarray) -> tuple[float, np.ndarray]:
        value = curve.root(-days, np.full(len(days), 1 / len(days)))
        return value, curve.value(-days - value) / curve.slope(-days - value).mean()

    return statistic


def _volatility(days: np.ndarray) -> tuple[float, np.ndarray]:
    squares = (days - days.mean()) ** 2
    deviation = math.sqrt(squares.sum() / max(len(days) - 1, 1))
    return deviation, squares / (2 * deviation or 1)


def _sharpe(days: np.ndarray) -> tuple[float, np.ndarray]:
    centred = days - days.mean()
    deviation = np.sqrt(centred @ centred / (len(days) - 1))
    z, ratio = centred / deviation, days.mean() / deviation if deviation > 1e-12 else math.nan
    return ratio, z - ratio * (z * z - 1) / 2


def _interval(statistic: Statistic, pair: np.ndarray, groups: int, confidence: float) -> list[float]:
    if not (days := pair.shape[1]):
        return [math.nan] * 3
    (ours, our_influence), (theirs, their_influence) = statistic(pair[0]), statistic(pair[1])
    difference = ours - theirs
    if days < FEWEST_DAYS or not math.isfinite(difference):
        return [difference, math.nan, math.nan]
    means = [group.mean() for group in np.array_split(our_influence - their_influence, groups)]
    if (error := float(np.std(means, ddof=1)) / math.sqrt(groups)) < 1e-12:  # the series move as one
        return [0.0 if abs(difference) < 1e-12 else difference] * 3
    reach = error * float(stdtrit(groups - 1, (1 + confidence) / 2))
    return [difference, difference - reach, difference + reach]
