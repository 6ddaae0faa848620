"""Refusals of what only passes for daily prices: intraday bars, returns, and fields taken for tickers.

The thresholds here are judgements, each between refusing true prices and misreading something else. A user
can overrule the last two refusals, but would not notice a misreading.
"""

import itertools

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from drsr_zipline.data.reading.cell_table import Table
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import parse_date
from drsr_zipline.data.reading.layout.column_roles import Layout
from drsr_zipline.data.reading.parsing.ticker_rows import TickerRows
from drsr_zipline.data.reading.remedies import column_flag, flag
from drsr_zipline.data.reading.vocabulary import looks_like_ticker
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

# Intraday bars
_LARGE_TABLE_ROWS = 10_000  # up to this many, all stamps are soon parsed, and no early look is needed
_ROWS_OF_EARLY_LOOK = 2000

# Returns
_MISSING_CODES = (-99, -99.99, -999, -9999)  # research files write these for no value
_MOST_NEGATIVE_SHARE = 0.1  # about half of all returns are negative, and of prices only a few faulty ones
_LEAST_GROSS_RETURNS = 20  # with fewer, it does not show whether each value depends on the last
_NEAR_ONE = 0.01  # how far from 1 the median of gross returns may be
_PEGGED_DEVIATION = 1e-3  # below this, values around 1 may be the price of something pegged
# The steps between independent draws deviate 1.41 times as much as the draws, and those of a price far less.
_STEP_DEVIATION_WITH_NO_MEMORY = 1.15

# Fields taken for tickers
_MOST_FIELDS = 40  # a table with more columns is taken to be of tickers
_MOST_COLUMNS_PAIRED = 12  # the work grows with the square of their number, and so does a match by chance
_MOST_ROWS_COMPARED = 500
_LEAST_ROWS_COMPARED = 10
_LARGE_WHOLE_NUMBER = 1000  # volumes and codes are mostly above this
_MOVE_OF_VOLUME = 0.1  # a usual day's change in the logarithm; that of a price is far smaller
_MOST_DAILY_RANGE = 0.15  # from a usual day's low to its high, in logarithms
_MOST_RANGE_IN_MOVES = 4  # the same, in standard deviations of a day's move
_MOST_GAP_IN_MOVES = 1.5  # from a usual day's open to its close, in those standard deviations
_MOST_GAP_IN_ITS_STEPS = 1.2  # that gap is new each day. One that lasts is large beside its daily steps
_MOST_NAMES_OF_OPEN_AND_CLOSE = 4  # this is the weakest sign, and more columns would show it by chance


def refuse_intraday(times: np.ndarray, days: np.ndarray, place: str) -> None:
    """Raise if most of one asset's days have several times. A few such days are only duplicates."""
    distinct_stamps = pd.DataFrame({"day": days, "time": times}).drop_duplicates()
    times_per_day = distinct_stamps["day"].value_counts()
    if (times_per_day > 1).mean() > 0.5:
        raise InputError(
            f"{place}: these are intraday bars, such as hourly ones, with up to {times_per_day.max()} in a "
            "day. Export daily bars instead."
        )


def refuse_large_intraday_table(table: Table, layout: Layout) -> None:
    """Raise if the first ticker's first rows are intraday, before a million stamps are parsed."""
    if len(table.lines) <= _LARGE_TABLE_ROWS:
        return
    cells = table.columns[layout.date_column][:_ROWS_OF_EARLY_LOOK]
    if layout.label_columns:
        labels = table.columns[list(layout.label_columns)[-1]]  # the ticker is last, if there is one
        cells = cells.filter(pc.equal(labels[:_ROWS_OF_EARLY_LOOK], labels[0]))

    parsed = (parse_date(str(cell)) for cell in cells.to_pylist())
    spellings = [spelling for spelling in parsed if spelling]
    if spellings:
        times = np.array([spelling.seconds for spelling in spellings])
        days = np.array([str(spelling.parts) for spelling in spellings])  # their order is not yet known
        refuse_intraday(times, days, table.place_of_row(0))


def refuse_returns(rows: TickerRows, context: ReadContext) -> None:
    """Raise if a ticker's closes look like returns, either net (around 0) or gross (around 1)."""
    close = rows.values.get("close", rows.values.get("adjusted_close"))
    if context.trust_prices or close is None:
        return
    filled_rows = np.flatnonzero(~np.isnan(close) & ~np.isin(close, _MISSING_CODES))
    values = close[filled_rows]
    is_negative = values < 0

    if _are_net_returns(values, is_negative):
        example_row = filled_rows[np.argmax(is_negative)]
        evidence = f"{is_negative.mean():.0%} of its values are negative"
    elif _are_gross_returns(values):
        example_row = filled_rows[0]
        evidence = "its values scatter around 1 with no memory"
    else:
        return
    raise InputError(
        f"{rows.place_of_line(rows.lines[example_row])}: {rows.ticker} is {close[example_row]:g}, and "
        f"{evidence}, so these look like returns, not prices. "
        f"Give prices, or if they are, pass {flag('trust_prices')}."
    )


def _are_net_returns(values: np.ndarray, is_negative: np.ndarray) -> bool:
    """Tell whether too many of the values are negative for them to be prices."""
    if not is_negative.any() or is_negative.mean() <= _MOST_NEGATIVE_SHARE:
        return False
    # Among prices, a single negative value, however often it comes, is one more code for no value.
    negatives_vary = len(set(values[is_negative])) > 1
    return negatives_vary or np.abs(values).max() < 1


def _are_gross_returns(values: np.ndarray) -> bool:
    """Tell whether the values scatter around 1 independently of each other, as prices do not."""
    if len(values) < _LEAST_GROSS_RETURNS:
        return False
    is_near_one = abs(np.median(values) - 1) < _NEAR_ONE
    if not is_near_one:
        return False
    deviation = values.std()
    step_deviation = np.diff(values).std()
    return deviation > _PEGGED_DEVIATION and step_deviation > _STEP_DEVIATION_WITH_NO_MEMORY * deviation


def refuse_fields_as_tickers(table: Table, columns: dict[str, np.ndarray]) -> None:
    """Raise if a wide table's "tickers" are one asset's fields, or a long table's, under unknown names."""
    if not 2 <= len(columns) <= _MOST_FIELDS:
        return
    names = list(columns)
    values = np.array([column[:_MOST_ROWS_COMPARED] for column in columns.values()])  # columns by days
    values = values[:, (values > 0).all(axis=0)]
    if values.shape[1] < _LEAST_ROWS_COMPARED:
        return

    likeness = _likeness_to_fields(values, names)
    if likeness:
        raise InputError(
            f"{table.place_of_header()}: the headers {first_few(names, most=12)} are unknown, and the "
            f"columns look like {likeness}. "
            f"Pass {column_flag('close')}, or if they are tickers, {flag('layout', 'wide')}."
        )


def _likeness_to_fields(values: np.ndarray, names: list[str]) -> str | None:
    """Return in words the clearest sign that some of the columns are fields, or None."""
    pairs = list(itertools.permutations(values, 2)) if len(names) <= _MOST_COLUMNS_PAIRED else []
    if any(_are_high_and_low(high, low, values) for high, low in pairs):
        return "one asset's high, low and close"

    moves = np.abs(np.diff(np.log(values)))
    is_large_and_whole = (values % 1 == 0).all(axis=1) & (np.median(values, axis=1) > _LARGE_WHOLE_NUMBER)
    is_erratic = np.median(moves, axis=1) > _MOVE_OF_VOLUME
    if np.any(is_large_and_whole & is_erratic):
        return "a volume"

    has_ticker_name = np.array([looks_like_ticker(name) for name in names])
    is_constant = ~moves.any(axis=1)
    could_be_cash = has_ticker_name & (values[:, 0] % 100 == 0)  # a round amount under a name such as CASH
    if np.any(is_large_and_whole & is_constant & ~could_be_cash):
        return "a code or a count"

    # Two share classes move together as closely, so this sign counts only among a few names that are words.
    has_few_words = len(names) <= _MOST_NAMES_OF_OPEN_AND_CLOSE and not has_ticker_name.all()
    if has_few_words and any(_are_open_and_close(first, second) for first, second in pairs):
        return "one asset's open and close"
    return None


def _are_high_and_low(high: np.ndarray, low: np.ndarray, values: np.ndarray) -> bool:
    """Tell whether a third column always lies between these two, and they are only a day's range apart.

    Other assets may lie between two for a while, but not this closely.
    """
    columns_within = ((values <= high) & (values >= low)).all(axis=1).sum()  # these two are among them
    if columns_within < 3:
        return False
    usual_range = np.median(np.log(high / low))
    daily_move = np.diff(np.log(high)).std()
    ever_falls = (high[1:] < high[:-1]).any()  # unlike funds that only earn interest, and so stay close
    widest_range = min(_MOST_DAILY_RANGE, _MOST_RANGE_IN_MOVES * daily_move)
    return bool(ever_falls and 0 < usual_range < widest_range)


def _are_open_and_close(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two columns stay about a day's move apart, and do not drift as two assets would."""
    gap = np.log(first / second)
    daily_move = np.diff(np.log(first)).std()
    bound_by_move = _MOST_GAP_IN_MOVES * daily_move
    bound_by_drift = _MOST_GAP_IN_ITS_STEPS * np.diff(gap).std() + daily_move
    return 0 < np.abs(gap).mean() < min(bound_by_move, bound_by_drift)
