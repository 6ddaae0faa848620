"""One ticker's rows to complete bars, with the splits and dividends that they do not include."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.data.prices import Compact
from drsr_zipline.data.reading.actions import pending_actions
from drsr_zipline.data.reading.checks import warn_of_jumps
from drsr_zipline.data.reading.factors import add_adjusted
from drsr_zipline.data.reading.job import Job
from drsr_zipline.data.reading.merge import Piece, counted, merge
from drsr_zipline.errors import InputError


class Asset(NamedTuple):
    bars: Compact
    traded: Compact | None  # the closes, if the bars are adjusted and the table had both
    ratio: np.ndarray  # for each bar; 1 for no split
    cash: np.ndarray


def build(parts: list[Piece], job: Job) -> Asset | None:
    """None if the ticker has no price at all."""
    ticker, where = parts[0].ticker, parts[0].origin.rpartition(",")[0]
    days, values = merge(parts, job)
    add_adjusted(ticker, days, values, job)
    close, adjusted = _closes(ticker, days, values, job)
    kept = close > 0
    if not kept.any():
        job.warn("Left out, with no price at all", ticker)
        return None
    listed = np.maximum.accumulate(kept) & np.maximum.accumulate(kept[::-1])[::-1]
    if (missing := np.isnan(close) & (listed | (not parts[0].wide))).any():
        job.note("Days with no close, left out", counted(ticker, days[missing]))
    if (close <= 0).any():
        job.note("Days with a zero or negative close, left out", counted(ticker, days[close <= 0]))
    ratio, cash = _actions(ticker, days, values, kept, where, job)
    if not kept.all():
        days, close, adjusted = days[kept], close[kept], None if adjusted is None else adjusted[kept]
    bars = _complete(ticker, days, close, {field: column[kept] for field, column in values.items()}, job)
    if pending := pending_actions(ticker, days, close, adjusted, ratio, cash, parts[0].yahoo, where, job):
        ratio, cash = pending
    else:
        ratio, cash = np.ones(len(days)), np.zeros(len(days))
        if adjusted is not None and (adjusted != close).any():
            job.note("Open, high, low and close scaled to the adjusted close; volume as given", ticker)
            bars[:, :4] = bars[:, :4] / close[:, None] * adjusted[:, None]
        elif adjusted is None and not {"split", "dividend"} & set(values):
            job.note("No adjusted close, splits or dividends, so the close is taken as adjusted", where)
    warn_of_jumps(ticker, days, ratio[1:] * (bars[1:, 3] + cash[1:]) / bars[:-1, 3], job)
    traded = values["traded_close"][kept] if "traded_close" in values else close
    stored = days, close if set(values) == {"close"} else bars
    return Asset(stored, None if np.array_equal(traded, bars[:, 3]) else (days, traded), ratio, cash)


def _closes(
    ticker: str, days: np.ndarray, values: dict[str, np.ndarray], job: Job
) -> tuple[np.ndarray, np.ndarray | None]:
    """The close and any adjusted close. Either stands in for the other where their ratio is known."""
    close, adjusted = values.get("close"), values.get("adjusted_close")
    if adjusted is None or (close is not None and not (adjusted > 0).any()):
        return values["close"], None
    if close is None or not (close > 0).any():
        if [values.pop(field) for field in ("open", "high", "low") if field in values]:
            job.note("Open, high and low not used: there is no close to scale them by", ticker)
        return adjusted, adjusted
    if not (lone := (close > 0) != (adjusted > 0)).any():
        return close, adjusted
    factor = pd.Series(adjusted / np.where((close > 0) & (adjusted > 0), close, np.nan))
    before, after = factor.ffill().to_numpy(), factor.bfill().to_numpy()
    steady = np.abs(before / after - 1) < 1e-4
    if (lone & steady).any():
        job.note(
            "A missing close or adjusted close worked out from the other",
            counted(ticker, days[lone & steady]),
        )
    if (lone & ~steady).any():
        job.warn(
            "Days with only one of the close and the adjusted close, left out",
            counted(ticker, days[lone & ~steady]),
        )
    close = np.where(lone, np.where(steady, np.where(close > 0, close, adjusted / after), np.nan), close)
    return close, np.where(adjusted > 0, adjusted, close * after)


def _actions(
    ticker: str, days: np.ndarray, values: dict[str, np.ndarray], kept: np.ndarray, where: str, job: Job
) -> tuple[np.ndarray, np.ndarray]:
    """The split and the dividend of each bar. Those of a day with no price go to the next bar."""
    none = np.zeros(len(days))
    split = np.nan_to_num(values.get("split", none))
    paid = np.nan_to_num(values.get("dividend", none)) + np.nan_to_num(values.get("capital_gain", none))
    if (wrong := (split < 0) | (paid < 0)).any():
        raise InputError(
            f"{where}: a split or dividend is negative, {counted(ticker, days[wrong])}. Correct it."
        )
    split[split == 0] = 1
    ratio, cash, bar = np.ones(kept.sum()), np.zeros(kept.sum()), np.cumsum(kept) - kept
    for i in np.flatnonzero((split != 1) | (paid != 0)):
        if not 0 < bar[i] < len(ratio):
            job.note(
                "Splits and dividends on or before the first bar or after the last, left out",
                counted(ticker, days[i : i + 1]),
            )
            continue
        if not kept[i]:
            job.note(
                "Splits and dividends of a day with no close, moved to the next bar",
                counted(ticker, days[i : i + 1]),
            )
        ratio[bar[i]] *= split[i]
        cash[bar[i]] = cash[bar[i]] / split[i] + paid[i]
    frequent = (ratio != 1).sum() > max(5, len(ratio) / 5) or (cash > 0).sum() > max(5, len(cash) / 2)
    if frequent and np.median(np.diff(days)) < 5 and job.close_is is None:
        raise InputError(
            f"{where}: {ticker} has a split or dividend on most days, so the column is probably "
            "a running factor. "
            "Ignore it with --column split= or --column dividend= (in Python, columns={'split': ''}), "
            "or count it with --close-is raw (close_is='raw')."
        )
    return ratio, cash


def _complete(
    ticker: str, days: np.ndarray, close: np.ndarray, values: dict[str, np.ndarray], job: Job
) -> np.ndarray:
    bars = np.column_stack([close, close, close, close, values.get("volume", np.full(len(days), np.nan))])
    filled = np.zeros(len(days), bool)
    for i, field in enumerate(("open", "high", "low")):
        if field in values:
            bars[:, i] = np.where(values[field] > 0, values[field], close)
            filled |= ~(values[field] > 0)
    if filled.any():
        job.note("A missing open, high or low set to the close", counted(ticker, days[filled]))
    high, low = bars[:, :4].max(axis=1), bars[:, :4].min(axis=1)
    outside = ((high > bars[:, 1] * (1 + 1e-6)) | (low < bars[:, 2] * (1 - 1e-6))) & ~filled
    if outside.any() and {"high", "low"} <= set(values):
        job.note("High and low widened to hold the open and close", counted(ticker, days[outside]))
    bars[:, 1], bars[:, 2] = high, low
    if "volume" in values and (unknown := ~(bars[:, 4] >= 0)).any():
        job.note("A missing or negative volume left unknown", counted(ticker, days[unknown]))
        bars[unknown, 4] = np.nan
    return bars
