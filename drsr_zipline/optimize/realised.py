"""The returns that a portfolio has earned, checked against the window that they are to calibrate."""

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import Times, is_intraday, label_days, label_times, midnights, row_name
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.typing import Returns
from drsr_zipline.warning import ignore_warnings, warn

NOT_RETURNS = "realised takes one series: the portfolio's simple returns, with 1% as 0.01."
NEEDS_DATES = "The window has dates, so realised needs them too. Give a Series of returns by date."

_FEWEST = 3  # rows that show a pattern: one or two may be a crash, or a day that the window dropped
_MOST_UNEARNED = 10  # rows with no return that a lag before the first fill, or blank days, can explain
_SLACK = 0.02  # of a row's return, for costs and for holdings that are not in the window
_WILD = 0.25  # as a portfolio's usual return in a row
_FEWEST_WILD = 5  # rows, before a wild median is put down to the unit and not to a crash
_FAR_BEYOND = 20  # times the promised size of a row's return. In percent it would be about 70.


def row_labels(window: Sample) -> pd.Index:
    """Return the window's dates. Rows that have none are numbered back from its end."""
    days = label_days(window.index)
    return pd.RangeIndex(-len(window.index), 0) if days is None else days


def read_realised(realised: Returns | None, window: Sample) -> pd.Series:
    """Return the realised returns oldest first, labelled as `row_labels` are."""
    if realised is None or not np.size(realised):  # type: ignore[arg-type]
        return pd.Series(dtype=float)
    try:
        with ignore_warnings():
            sample = read_sample(realised, payoffs=True).oldest_first()
    except InputError as error:
        raise InputError(f"realised: {error}") from None
    returns = sample.returns[:, 0]
    is_wild = len(returns) >= _FEWEST_WILD and np.median(np.abs(returns)) > _WILD
    if len(sample.assets) > 1 or is_wild:
        raise InputError(NOT_RETURNS)

    window_rows = row_labels(window)
    if not isinstance(window_rows, pd.DatetimeIndex):
        return pd.Series(returns, np.arange(-len(returns), 0))
    times = label_times(sample.index)
    if times is None:
        raise InputError(NEEDS_DATES)
    dates = _labelled_like(times, label_times(window.index))
    _check_dates(dates, window_rows.max())
    return pd.Series(returns, dates)


def _labelled_like(times: Times, window: Times) -> pd.DatetimeIndex:
    """Return the label that each row would have in the window. Either may be by period, and the other not."""
    if isinstance(window, pd.PeriodIndex):
        periods = times if isinstance(times, pd.PeriodIndex) else times.to_period(window.freq)
        return periods.start_time
    if isinstance(times, pd.DatetimeIndex):
        return times if is_intraday(window) else midnights(times)
    # A period goes by the window's last row within it, or by its own end if it is older than the window.
    last_row_by_period = pd.Series(window).groupby(window.to_period(times.freq)).max()
    period_ends = pd.Series(times.end_time, times)
    dates = last_row_by_period.reindex(times).fillna(period_ends)
    return pd.DatetimeIndex(dates).normalize()


def _check_dates(dates: pd.DatetimeIndex, last_row: pd.Timestamp) -> None:
    if dates.has_duplicates:
        repeated = dates[dates.duplicated()][0]
        raise InputError(f"realised has two returns for {row_name(repeated)}. Keep one.")
    if dates[-1] > last_row:
        raise InputError(
            f"realised runs to {row_name(dates[-1])}, and the window only to {row_name(last_row)}. "
            "Give the returns that were known at its end."
        )


def check_magnitude(realised: pd.Series, window: Sample, leverage: float, promised_size: float) -> None:
    """Refuse returns that the assets could not have earned. Warn of those far beyond the promised size."""
    if realised.empty:
        return
    largest_moves = pd.Series(np.abs(window.returns).max(axis=1), row_labels(window))
    largest_moves = largest_moves.groupby(level=0).max()
    on_realised_rows = largest_moves.reindex(realised.index).fillna(largest_moves.median())
    possible_size = leverage * on_realised_rows.median()

    usual_size = realised.abs().median()
    is_impossible = usual_size > 2 * possible_size + _SLACK
    is_pattern = len(realised) >= _FEWEST
    if is_impossible and is_pattern:
        raise InputError(
            f"{NOT_RETURNS} Its usual row is {usual_size:.3g}, more than any of the assets moved."
        )
    if is_impossible or (is_pattern and usual_size > _FAR_BEYOND * promised_size):
        warn(
            "realised",
            f"The usual realised return is {usual_size:.1%} a row, which tightens a calibrated limit for "
            "long. If realised is in percent, divide it by 100.",
        )


def check_complete(realised: pd.Series, window: Sample, through: pd.Timestamp | None) -> None:
    """Warn if most of the window's rows after the last counted one, on `through`, have no realised return."""
    rows = row_labels(window)
    if through is None or not isinstance(rows, pd.DatetimeIndex):
        return
    due_rows = rows[rows > through].unique()
    missing = len(due_rows.difference(realised.index))
    if missing > max(_MOST_UNEARNED, len(due_rows) / 2):
        warn(
            "realised missing",
            f"Calibration has no realised return for {missing:,} of the {len(due_rows):,} rows since "
            f"{row_name(through)}, and cannot learn from those. Pass the portfolio's returns as realised.",
        )


def check_spacing(realised: pd.Series, window: Sample) -> None:
    """Refuse rows of another length than the window's: a limit steps by the window's rows in a year."""
    window_rows = row_labels(window).unique().sort_values()
    within_window = [label for label in realised.index if label >= window_rows[0]]
    rows_apart = np.diff(window_rows.searchsorted(within_window))
    if len(rows_apart) < _FEWEST - 1:
        return
    usual_step = np.median(rows_apart)
    if not 0.5 <= usual_step <= 1.5:
        length = "longer" if usual_step > 1 else "shorter"
        raise InputError(
            f"The rows of realised are {length} than the window's. Give a return for each of those."
        )
