"""Whether a ticker's splits and dividends are still to be counted, so that none counts twice."""

import numpy as np

from drsr_zipline.data.reading.job import Job, flag
from drsr_zipline.data.reading.merge import counted
from drsr_zipline.errors import InputError

_CLEAR = np.log(1.2)  # a smaller split can hide in a day's move


def pending_actions(
    ticker: str,
    days: np.ndarray,
    close: np.ndarray,
    adjusted: np.ndarray | None,
    ratio: np.ndarray,
    cash: np.ndarray,
    yahoo: bool,
    where: str,
    job: Job,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The splits and dividends that the close does not include, or None to use adjusted prices."""
    splits, paid = np.flatnonzero(ratio != 1), np.flatnonzero(cash)
    if not splits.size and not paid.size:
        return None
    if job.close_is:
        job.note(f"Took the close to be {job.close_is}, as asked", ticker)
        if job.close_is == "adjusted":
            return None
        return (ratio if job.close_is == "raw" else np.ones_like(ratio)), cash
    remedy = flag("close_is", "raw", "split-adjusted", "adjusted")
    size, drop = np.log(ratio[splits]), np.log(close[splits - 1] / close[splits])
    clear = np.abs(size) > _CLEAR
    if adjusted is not None:
        drop += np.log(adjusted[splits] / adjusted[splits - 1]) * ~clear
    applied = np.abs(drop) < np.abs(drop - size)
    inverted = clear & (np.abs(drop + size) < np.abs(size) / 4)
    if inverted.any() and adjusted is None:
        raise InputError(
            f"{where}: the price moves against the split of {counted(ticker, days[splits[inverted]])}, which "
            "seems to give old shares for one new. Write a 2-for-1 as 2."
        )
    if adjusted is not None:
        if applied.any():
            job.note(
                "The close already includes the listed splits, so the adjusted close is used alone", ticker
            )
        elif (off := _disagreements(close, adjusted, ratio, cash)).size:
            if (np.abs(np.log(adjusted[splits] / adjusted[splits - 1]) + size) < np.abs(size) / 4)[
                clear
            ].any():
                job.warn(
                    "The adjusted close misses a listed split, so the splits and dividends are used", ticker
                )
                return ratio, cash
            job.warn(
                "The adjusted close disagrees with the splits and dividends, and is used alone; to use them "
                f"instead, pass {flag('close_is', 'raw')}",
                counted(ticker, days[off]),
            )
        else:
            return ratio, cash
        return None
    if yahoo and applied[clear].all():
        job.note("The close is taken to include the listed splits and dividends, as yfinance's does", ticker)
        return None
    if not applied[clear].any():
        job.note(
            "The close is taken to be as traded, and the listed splits and dividends are counted", ticker
        )
        return ratio, cash
    if paid.size or not applied[clear].all():
        raise InputError(
            f"{where}: the close already includes the split of "
            f"{counted(ticker, days[splits[applied & clear]])}, and may include the other splits and "
            f"dividends too. Say which with {remedy}."
        )
    job.note("The close already includes the listed splits, which are not counted again", ticker)
    return None


def _disagreements(
    close: np.ndarray, adjusted: np.ndarray, ratio: np.ndarray, cash: np.ndarray
) -> np.ndarray:
    """The rows on which the adjusted close does not move as the actions say."""
    implied = np.diff(np.log(adjusted / close)) - np.log(ratio[1:])
    listed = np.log1p(cash / close)[1:]
    rounding = 0.01 / adjusted[1:] if np.allclose(adjusted, adjusted.round(2), rtol=0, atol=1e-9) else 0
    off = np.abs(implied - listed) > 1e-3 + 0.2 * listed + rounding
    if implied[listed > 0].sum() < listed.sum() / 2:  # dividends too small to show one by one
        off |= listed > 0
    return np.flatnonzero(off) + 1
