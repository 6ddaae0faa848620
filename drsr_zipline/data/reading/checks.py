"""Signs that numbers are not the daily prices they pass for."""

import itertools
import re
from collections.abc import Iterable

import numpy as np

from drsr_zipline.data.reading.headers import is_code
from drsr_zipline.data.reading.job import Job, column_flag, flag
from drsr_zipline.data.reading.merge import Piece, day_text
from drsr_zipline.data.reading.table import Table
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_SPLITS = np.log([1.5, 2, 2.5, 3, 4])
_NEAR = np.array([0.02, 0.07, 0.03, 0.07, 0.07])  # a day's move blurs a split; beyond 4, any jump counts


def refuse_returns(piece: Piece, job: Job) -> None:
    close = piece.values.get("close", piece.values.get("adjusted_close"))
    if job.trust_prices or close is None:
        return
    rows = np.flatnonzero(~np.isnan(close) & ~np.isin(close, (-99, -99.99, -999, -9999)))
    values = close[rows]
    negative = values < 0
    if (
        negative.any()
        and negative.mean() > 0.1
        and (len(set(values[negative])) > 1 or np.abs(values).max() < 1)
    ):
        row, sign = rows[np.argmax(negative)], f"{negative.mean():.0%} of its values are negative"
    elif (
        len(values) >= 20
        and abs(np.median(values) - 1) < 0.01
        and values.std() > 1e-3
        and np.diff(values).std() > 1.15 * values.std()
    ):
        row, sign = rows[0], "its values scatter around 1 with no memory"
    else:
        return
    raise InputError(
        f"{piece.origin} {piece.lines[row]}: {piece.ticker} is {close[row]:g}, and {sign}, so these look "
        f"like returns, not prices. Give prices, or if they are, pass {flag('trust_prices')}."
    )


def refuse_unnamed_fields(table: Table, columns: dict[str, np.ndarray]) -> None:
    """Refuse a table whose "tickers" are one asset's fields, or a long table's, under unknown headers."""
    if not 2 <= len(columns) <= 40:
        return
    values = np.array([column[:500] for column in columns.values()])
    if (values := values[:, (values > 0).all(axis=0)]).shape[1] < 10:
        return
    moves, whole = (
        np.abs(np.diff(np.log(values))),
        (values % 1 == 0).all(axis=1) & (np.median(values, axis=1) > 1000),
    )
    wordy = len(columns) <= 4 and not all(map(is_code, columns))
    odd = np.array([not is_code(name) for name in columns]) | (
        values[:, 0] % 100 != 0
    )  # not a column of cash
    signs = {"a volume": np.median(moves, axis=1) > 0.1, "a code or a count": ~moves.any(axis=1) & odd}
    found = [what for what, where in signs.items() if np.any(whole & where)]
    for high, low in itertools.permutations(values, 2) if len(columns) <= 12 else ():
        # Other assets may lie between two for a while, but these move in step and within a day's range.
        spread, day = np.log(high / low), np.diff(np.log(high)).std()
        between = ((values <= high) & (values >= low)).all(axis=1).sum() >= 3
        if between and 0 < np.median(spread) < min(0.15, 4 * day) and (high[1:] < high[:-1]).any():
            found.append("one asset's high, low and close")
        elif wordy and 0 < np.abs(spread).mean() < min(1.5 * day, 1.2 * np.diff(spread).std() + day):
            found.append("one asset's open and close")
    if found:
        raise InputError(
            f"{table.at_header()}: the headers {first_few(columns, 12)} are unknown, and the columns "
            "look like "
            f"{min(found, key=lambda what: 'high' not in what)}. "
            f"Pass {column_flag('close')}, or if they are tickers, {flag('layout', 'wide')}."
        )


def warn_of_jumps(ticker: str, days: np.ndarray, growth: np.ndarray, job: Job) -> None:
    """`growth` is the total return plus one from each day to the next."""
    size = np.abs(np.log(growth))
    for i in np.flatnonzero(size > 0.35):
        if size[i] > _SPLITS[-1] or (np.abs(size[i] - _SPLITS) < _NEAR).any():
            job.warn(
                "Jumps that look like unadjusted splits, kept as they are",
                f"{ticker} {day_text(days[i + 1])} ({growth[i] - 1:+.0%})",
            )
    if len(days) > 3 and np.median(np.diff(days)) > 4:
        job.warn("Prices are a week or more apart, not daily", ticker)


def warn_of_twins(tickers: Iterable[str], job: Job) -> None:
    seen: dict[str, str] = {}
    for ticker in tickers:
        if (first := seen.setdefault(re.sub(r"[-./_ ]+", ".", ticker).strip("."), ticker)) != ticker:
            job.warn("Tickers that differ only in punctuation, kept apart", f"{first!r} and {ticker!r}")
