"""Turn one ticker's bars and corporate actions into what zipline stores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsr_zipline.data.bundles.lots import lot_exponents
from drsr_zipline.data.bundles.repairs import Repairs
from drsr_zipline.errors import InputError

_PRICES = ["open", "high", "low", "close"]
_MOST_VOLUME = 2**32 - 2
_RAGGED_END = 3  # sessions by which files saved on different days may differ


@dataclass(frozen=True)
class Listing:
    """An asset as it is stored.

    Attributes
    ----------
    bars
        A row for every session of its life. Zeros are a day without trading.
    splits
        By date, zipline's ratio: old shares for one new.
    dividends
        By ex-date, the `amount` for each share held the day before, and the `ratio` for earlier prices.
    in_lots
        Whether one stored share is ever several real ones.
    """

    bars: pd.DataFrame
    splits: pd.Series
    dividends: pd.DataFrame
    in_lots: bool


def make_listing(
    ticker: str,
    bars: pd.DataFrame,
    splits: pd.Series,
    dividends: pd.Series,
    sessions: pd.DatetimeIndex,
    repairs: Repairs,
) -> Listing:
    """Prepare sorted bars that are all on `sessions`, which end where the bundle does.

    `splits` (new shares for one old) and `dividends` (cash per share) are by sorted date.
    """
    days, prices = bars.index, bars[_PRICES].to_numpy(float)
    if (bad := ~(np.isfinite(prices) & (prices > 0)).all(axis=1)).any():
        raise InputError(
            f"{ticker} has a price that is not a positive number on {days[bad][0]:%Y-%m-%d}. Correct it."
        )
    exponents = lot_exponents(prices)
    lot = 10.0**exponents
    _report_lots(ticker, exponents, repairs)
    stored = pd.DataFrame(np.maximum(prices * lot[:, None], 0.001), days, _PRICES)
    stored["volume"] = _volume(ticker, bars["volume"], lot, repairs)

    splits = _within(ticker, "Splits", splits, days, repairs)
    dividends = _within(ticker, "Dividends", dividends, days, repairs)
    unit = lot / _shares(splits, days)  # the first day's shares in one stored share
    change = pd.Series(unit[1:] / unit[:-1], days[1:])
    # A hair low, because zipline truncates shares / ratio, and 6.999... would lose a share.
    change = change[~np.isclose(change, 1, rtol=1e-12, atol=0)] * (1 - 1e-15)
    payouts = _payouts(ticker, dividends * _shares(splits, dividends.index), unit, stored["close"])
    life = stored.reindex(_life(ticker, days, sessions, repairs), fill_value=0)
    return Listing(life, change, payouts, bool(exponents.max() > 0))


def _shares(splits: pd.Series, days: pd.DatetimeIndex) -> np.ndarray:
    """Return how many shares one share of the first day has become on each day."""
    return np.cumprod(np.r_[1.0, splits.to_numpy(float)])[splits.index.searchsorted(days, side="right")]


def _within(
    ticker: str, kind: str, actions: pd.Series, days: pd.DatetimeIndex, repairs: Repairs
) -> pd.Series:
    """Keep the actions that a holder can meet."""
    if actions.empty:
        return actions
    outside = (actions.index < days[0]) | (actions.index > days[-1])
    repairs.add_days(f"{kind} outside the dates of the prices, left out", ticker, actions.index[outside])
    actions = actions[~outside & (actions.index != days[0])]  # nobody holds a share before its first close
    moved = actions.index[~actions.index.isin(days)]
    repairs.add_days(f"{kind} on a day with no price, moved to the next that has one", ticker, moved)
    return actions


def _payouts(ticker: str, dividends: pd.Series, unit: np.ndarray, close: pd.Series) -> pd.DataFrame:
    """Restate dividends per first-day share for the shares held overnight: zipline pays before it splits."""
    by_row = dividends.groupby(close.index.searchsorted(dividends.index)).sum()
    rows = by_row.index.to_numpy(int)
    amount = by_row.to_numpy(float) * unit[rows - 1]
    ratio = 1 - amount / close.to_numpy()[rows - 1]
    if (ratio <= 0).any():
        raise InputError(
            f"{ticker}'s dividend on {close.index[rows[ratio <= 0][0]]:%Y-%m-%d} is as large as its price. "
            "Give dividends in the currency of the prices, for each share."
        )
    return pd.DataFrame({"amount": amount, "ratio": ratio}, close.index[rows])


def _volume(ticker: str, given: pd.Series, lot: np.ndarray, repairs: Repairs) -> np.ndarray:
    days = given.index
    if not (given > 0).any():
        kind = "No volume" if given.isna().all() else "Volume always zero"
        repairs.add(f"{kind}, so orders fill in full whatever their size", ticker)
        return np.full(len(days), _MOST_VOLUME)
    given = given.where(given >= 0)
    repairs.add_days(
        "Missing volumes, set to the last known (no limit before the first)", ticker, days[given.isna()]
    )
    volume = np.ceil(given.ffill().to_numpy(float) / lot)
    repairs.add_days(f"Volumes cut to zipline's most, {_MOST_VOLUME:,}", ticker, days[volume > _MOST_VOLUME])
    repairs.add_days("Days of zero volume, on which no order fills", ticker, days[volume == 0])
    return np.fmin(volume, _MOST_VOLUME)


def _life(ticker: str, days: pd.DatetimeIndex, sessions: pd.DatetimeIndex, repairs: Repairs) -> pd.Index:
    """Return the sessions on which an asset is listed."""
    first, last = sessions.searchsorted(days[[0, -1]])
    if first:
        repairs.add("Listed late", f"{ticker} {days[0]:%Y-%m-%d}")
    span = sessions[first : last + 1]
    repairs.add_days("Sessions with no price, stored as halts", ticker, span.difference(days))
    if len(sessions) - 1 - last > _RAGGED_END:
        repairs.add("Ended early, so delisted and sold at the last close", f"{ticker} {days[-1]:%Y-%m-%d}")
        return span
    if days[-1] < sessions[-1]:
        repairs.add("Ended just before the rest, so halted and not delisted", f"{ticker} {days[-1]:%Y-%m-%d}")
    return sessions[first:]


def _report_lots(ticker: str, exponents: np.ndarray, repairs: Repairs) -> None:
    if exponents.any():
        steps = exponents[np.r_[True, np.diff(exponents) != 0]]
        repairs.add(
            "Stored in lots, as zipline would round or lose the prices "
            "(returns are the same; a commission per share is charged per lot)",
            f"{ticker} " + " then ".join(f"x{10.0**step:g}" for step in steps),
        )
