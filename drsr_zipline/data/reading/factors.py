"""An adjusted close from the columns that research databases have in its place: factors and returns."""

import numpy as np
import pandas as pd

from drsr_zipline.data.reading.headers import EXTRAS
from drsr_zipline.data.reading.job import Job
from drsr_zipline.data.reading.merge import counted
from drsr_zipline.errors import InputError

_POWERS = {"multiplier": 1, "divisor": -1, "factor": 0}


def add_adjusted(ticker: str, days: np.ndarray, values: dict[str, np.ndarray], job: Job) -> None:
    """A table that has an adjusted close, splits or dividends of its own keeps those."""
    if not EXTRAS & set(values):
        return
    returns = values.get("return", np.full(len(days), np.nan))
    returns = np.where(np.isin(returns, (-44, -55, -66, -77, -88, -99)), np.nan, returns)  # codes for none
    if np.any(np.nan_to_num(values.get("delisting_return", 0))):
        job.warn("A return on delisting is listed, and not counted", ticker)
    if not {"close", "adjusted_close"} & set(values):
        if (returns < -1).any() or np.median(np.abs(np.nan_to_num(returns))) > 0.25:
            raise InputError(
                f"The returns of {ticker} look like percentages. Divide them by 100, or give prices."
            )
        job.note("No prices, so the returns were compounded from 100", ticker)
        values["traded_close"] = np.full(len(days), np.nan)
        values["adjusted_close"] = 100 * pd.Series(1 + returns).cumprod().to_numpy()
    elif "adjusted_close" in values:
        _by_returns(ticker, days, values["adjusted_close"], returns, True, job)
    elif {"split", "dividend"} & set(values):
        if {"traded_close", "dividend"} <= set(values) and _includes_dividends(values):
            job.note("The close already includes the dividends, as the unadjusted close shows", ticker)
            values["dividend"] = values["split"] = np.zeros(len(days))
    else:
        close, given = values["close"], {name: _filled(values[name]) for name in _POWERS if name in values}
        factor = np.ones(len(days))
        for name, column in given.items():
            factor *= (column / column[-1]) ** (_POWERS[name] or _power(_filled(close), column))
        for name, unit, covered in (("payout", _filled(close), "multiplier"), ("new_shares", 1, "divisor")):
            if name in values and covered not in values:
                growth = np.cumprod(1 + np.where(values[name] > -1, values[name], 0) / unit)
                factor *= growth / growth[-1]
        adjusted = _by_returns(ticker, days, close * factor, returns, bool(given), job)
        if given or not np.array_equal(adjusted, close, equal_nan=True):
            job.note("Closes adjusted by the table's factors or returns", ticker)
            values["adjusted_close"] = adjusted


def _filled(column: np.ndarray) -> np.ndarray:
    return pd.Series(np.where(column > 0, column, np.nan)).ffill().bfill().fillna(1).to_numpy()


def _includes_dividends(values: dict[str, np.ndarray]) -> bool:
    """Whether the close parts from the traded one on the day of most dividends, or on the next."""
    ratio = np.log(_filled(values["close"] / values["traded_close"]))
    steps, paid = np.diff(ratio, prepend=ratio[0]), values["dividend"] / _filled(values["traded_close"])
    return 2 * np.sum((np.maximum(steps, np.roll(steps, -1)) > paid / 2) & (paid > 0)) > np.sum(paid > 0)


def _power(close: np.ndarray, factor: np.ndarray) -> int:
    """Whether a running factor multiplies or divides: it undoes a split, and adds a dividend.

    It does neither if the close has no jump at its splits, and so is adjusted already.
    """
    steps, moves = np.diff(np.log(factor)), np.diff(np.log(close))
    large = np.abs(steps) > 0.18
    if large.any() and (np.abs(moves[large]) < np.abs(steps[large]) / 2).all():
        return 0
    return int(np.sign(-steps[large] @ moves[large] if large.any() else steps.sum())) or 1


def _by_returns(
    ticker: str, days: np.ndarray, prices: np.ndarray, returns: np.ndarray, factored: bool, job: Job
) -> np.ndarray:
    """The prices, with what the returns add to them: dividends and, if there was no factor, splits."""
    rows = np.flatnonzero(prices > 0)
    moves, forms = (
        np.diff(np.log(prices[rows])),
        (np.log1p(np.maximum(returns, -0.9999)), np.log1p(returns / 100), returns),
    )
    if (known := ~np.isnan(returns[rows[1:]])).sum() < 2:
        return prices
    readings = (np.diff(np.nancumsum(growth)[rows]) - moves for growth in forms)
    extra = min(readings, key=lambda each: float(np.median(np.abs(each[known])))) * known
    if (noise := np.median(np.abs(extra[known]))) > np.abs(moves).mean() / 4 + 1e-4:
        job.warn("The returns disagree with the prices, which are used alone", ticker)
        return prices
    extra[np.abs(extra) < 10 * noise + 1e-5] = 0
    if (odd := ((extra < -0.002) | (extra > 0.08)) & (factored | (np.abs(extra) < 0.18))).any():
        job.warn(
            "A return disagrees with the prices, and counts unless there is an adjusted close",
            counted(ticker, days[rows[1:]][odd]),
        )
    adjusted = prices.copy()
    adjusted[rows] *= np.exp(np.append(0, total := extra.cumsum()) - total[-1])
    return adjusted
