"""One ticker's bars and corporate actions, restated as zipline will store them.

Three kinds of share appear here:

- a *real share* is what traded on a given day, and what the source's prices and dividends are for;
- an *original share* is a real share of the ticker's first day, which splits then multiply;
- a *stored share* is what zipline trades: a lot of 10^k real shares (see `lot_sizes`), and usually one.

A real split and a change of lot size both change the number of original shares in a stored share. zipline is
told of each such change as a split.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsr_zipline.data.bundles.writing.lot_sizes import TICK, lot_exponents, record_lots
from drsr_zipline.data.bundles.writing.repairs import Repairs
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.spacing import RAGGED_END_SESSIONS

_PRICE_COLUMNS = ["open", "high", "low", "close"]
_MOST_VOLUME = 2**32 - 2  # the largest that zipline's writer accepts
_RATIO_TOLERANCE = 1e-12  # a split ratio this near 1 is floating-point error, and no split

# zipline truncates shares / ratio, so 6.999... would lose a share. A ratio that is a hair low prevents that.
_RATIO_SHRINKAGE = 1 - 1e-15


@dataclass(frozen=True)
class StoredAsset:
    """An asset in stored shares.

    Attributes
    ----------
    bars
        A row for every session on which it is listed. A row of zeros is a day without trading.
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


def restate_asset(
    ticker: str,
    bars: pd.DataFrame,
    *,
    splits: pd.Series,
    dividends: pd.Series,
    sessions: pd.DatetimeIndex,
    repairs: Repairs,
) -> StoredAsset:
    """Return a ticker's bars, splits and dividends in stored shares.

    Parameters
    ----------
    bars
        Sorted rows, each on one of the `sessions`.
    splits, dividends
        By sorted date: new shares for one old, and cash for each real share.
    sessions
        Those of the whole bundle.
    """
    days = bars.index
    prices = bars[_PRICE_COLUMNS].to_numpy(float)
    _check_prices(ticker, prices, days)

    exponents = lot_exponents(prices)
    record_lots(ticker, exponents, repairs)
    lot_sizes = 10.0**exponents
    lot_prices = np.maximum(prices * lot_sizes[:, None], TICK)  # zipline takes a zero for no price
    stored_bars = pd.DataFrame(lot_prices, index=days, columns=_PRICE_COLUMNS)
    stored_bars["volume"] = _stored_volumes(ticker, bars["volume"], lot_sizes, repairs)

    splits = _actions_while_held(ticker, splits, kind="Splits", days=days, repairs=repairs)
    dividends = _actions_while_held(ticker, dividends, kind="Dividends", days=days, repairs=repairs)
    originals_per_stored = lot_sizes / _real_shares_per_original(splits, days)
    cash_per_original = dividends * _real_shares_per_original(splits, dividends.index)
    stored_splits = _stored_splits(originals_per_stored, days)
    stored_dividends = _stored_dividends(
        ticker, cash_per_original, originals_per_stored, stored_bars["close"]
    )

    listed_sessions = _listed_sessions(ticker, days, sessions, repairs)
    return StoredAsset(
        bars=stored_bars.reindex(listed_sessions, fill_value=0),
        splits=stored_splits,
        dividends=stored_dividends,
        in_lots=bool(exponents.max() > 0),
    )


def _check_prices(ticker: str, prices: np.ndarray, days: pd.DatetimeIndex) -> None:
    """Raise unless every price is a positive number."""
    is_valid = (np.isfinite(prices) & (prices > 0)).all(axis=1)
    if not is_valid.all():
        first_invalid = days[~is_valid][0]
        raise InputError(
            f"{ticker} has a price that is not a positive number on {first_invalid:%Y-%m-%d}. Correct it."
        )


def _stored_volumes(ticker: str, volumes: pd.Series, lot_sizes: np.ndarray, repairs: Repairs) -> np.ndarray:
    """Return each day's volume in stored shares.

    zipline would store a missing or overflowing volume as zero, and it fills no order on a day of zero
    volume. So an unknown volume becomes the last known one, or else the largest that can be stored.
    """
    days = volumes.index
    if not (volumes > 0).any():
        problem = "No volume" if volumes.isna().all() else "Volume always zero"
        repairs.add(f"{problem}, so orders fill in full whatever their size", ticker)
        return np.full(len(days), _MOST_VOLUME)

    volumes = volumes.where(volumes >= 0)  # a negative volume counts as missing
    repairs.add_days(
        "Missing volumes, set to the last known (no limit before the first)", ticker, days[volumes.isna()]
    )
    # Round up, so that a day on which less than a lot traded does not become one of zero volume.
    lots_traded = np.ceil(volumes.ffill().to_numpy(float) / lot_sizes)
    overflows = lots_traded > _MOST_VOLUME
    repairs.add_days(f"Volumes cut to zipline's most, {_MOST_VOLUME:,}", ticker, days[overflows])
    repairs.add_days("Days of zero volume, on which no order fills", ticker, days[lots_traded == 0])
    return np.fmin(lots_traded, _MOST_VOLUME)  # fmin also replaces the NaNs before the first known volume


def _actions_while_held(
    ticker: str, actions: pd.Series, *, kind: str, days: pd.DatetimeIndex, repairs: Repairs
) -> pd.Series:
    """Return the splits or dividends that can reach a holder. `kind` names them in the repairs."""
    if actions.empty:
        return actions
    is_outside = (actions.index < days[0]) | (actions.index > days[-1])
    repairs.add_days(f"{kind} outside the dates of the prices, left out", ticker, actions.index[is_outside])
    is_on_first_day = actions.index == days[0]  # nobody holds a share before its first close
    actions = actions[~is_outside & ~is_on_first_day]

    # These keep their dates here. The searches by date that follow put them on the next day with a price.
    unpriced_days = actions.index[~actions.index.isin(days)]
    repairs.add_days(f"{kind} on a day with no price, moved to the next that has one", ticker, unpriced_days)
    return actions


def _real_shares_per_original(splits: pd.Series, days: pd.DatetimeIndex) -> np.ndarray:
    """Return how many real shares one original share has become on each day."""
    shares_after_n_splits = np.cumprod(np.r_[1.0, splits.to_numpy(float)])
    splits_so_far = splits.index.searchsorted(days, side="right")
    return shares_after_n_splits[splits_so_far]


def _stored_splits(originals_per_stored: np.ndarray, days: pd.DatetimeIndex) -> pd.Series:
    """Return zipline's split ratio for each day on which a stored share changes in size."""
    ratios = pd.Series(originals_per_stored[1:] / originals_per_stored[:-1], index=days[1:])
    is_unchanged = np.isclose(ratios, 1, rtol=_RATIO_TOLERANCE, atol=0)
    return ratios[~is_unchanged] * _RATIO_SHRINKAGE


def _stored_dividends(
    ticker: str, cash_per_original: pd.Series, originals_per_stored: np.ndarray, closes: pd.Series
) -> pd.DataFrame:
    """Return by ex-date the `amount` for each stored share, and the `ratio` that adjusts earlier prices.

    `originals_per_stored` and the stored `closes` have a value for each day with a price.
    """
    # Several dividends may fall on one row, as when they are paid during a halt.
    cash_by_row = cash_per_original.groupby(closes.index.searchsorted(cash_per_original.index)).sum()
    ex_rows = cash_by_row.index.to_numpy(int)
    ex_dates = closes.index[ex_rows]

    # zipline pays a dividend before it applies that day's split, so it is for the shares of the day before.
    amounts = cash_by_row.to_numpy(float) * originals_per_stored[ex_rows - 1]
    ratios = 1 - amounts / closes.to_numpy()[ex_rows - 1]
    is_too_large = ratios <= 0
    if is_too_large.any():
        raise InputError(
            f"{ticker}'s dividend on {ex_dates[is_too_large][0]:%Y-%m-%d} is as large as its price. "
            "Give dividends in the currency of the prices, for each share."
        )
    return pd.DataFrame({"amount": amounts, "ratio": ratios}, index=ex_dates)


def _listed_sessions(
    ticker: str, days: pd.DatetimeIndex, sessions: pd.DatetimeIndex, repairs: Repairs
) -> pd.DatetimeIndex:
    """Return the sessions on which an asset is listed, given the `days` on which it has a price."""
    first, last = sessions.searchsorted(days[[0, -1]])
    if first > 0:
        repairs.add("Listed late", f"{ticker} {days[0]:%Y-%m-%d}")
    priced_span = sessions[first : last + 1]
    repairs.add_days("Sessions with no price, stored as halts", ticker, priced_span.difference(days))

    sessions_after_last_price = len(sessions) - 1 - last
    ending = f"{ticker} {days[-1]:%Y-%m-%d}"
    if sessions_after_last_price > RAGGED_END_SESSIONS:
        repairs.add("Ended early, so delisted and sold at the last close", ending)
        return priced_span
    if sessions_after_last_price > 0:
        repairs.add("Ended just before the rest, so halted and not delisted", ending)
    return sessions[first:]
