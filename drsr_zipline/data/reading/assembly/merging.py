"""One asset's rows, from any number of tables, joined into one row for each day."""

from dataclasses import dataclass, replace

import numpy as np

from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.parsing.ticker_rows import TickerRows
from drsr_zipline.data.reading.remedies import column_flag, flag
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_ADJUSTMENT_FIELDS = frozenset({"adjusted_close", "split", "dividend"})
_SAME_VALUE_TOLERANCE = 1e-12  # relative: it allows for the last digits of a float that was written as text


@dataclass
class DailyValues:
    """One asset's fields on sorted, distinct days."""

    ticker: str
    days: np.ndarray  # from 1970
    values: dict[str, np.ndarray]  # by field
    # These describe the first table that the asset is in, as in `TickerRows`.
    table_name: str
    is_from_yfinance: bool
    is_from_wide_table: bool

    def place_of(self, rows: np.ndarray | list[int]) -> str:
        """Return where some rows are, as in "AAPL 2020-01-02 (+3)". They are given by index, or as a mask."""
        return _place_of_days(self.ticker, self.days[rows])

    def field_or_nan(self, field: str) -> np.ndarray:
        """Return a field's values, which are all NaN if the asset has no such field."""
        if field in self.values:
            return self.values[field]
        return np.full(len(self.days), np.nan)

    def select_days(self, is_kept: np.ndarray) -> "DailyValues":
        """Return a copy that has only some of the days."""
        # To save memory, assets go on sharing one array of days if they can.
        days = self.days if is_kept.all() else self.days[is_kept]
        values = {field: column[is_kept] for field, column in self.values.items()}
        return replace(self, days=days, values=values)


def merge_rows(parts: list[TickerRows], context: ReadContext) -> DailyValues:
    """Return one asset's rows sorted by day, with no repeats. Raise if two rows of a day differ."""
    first = parts[0]
    is_in_order = len(parts) == 1 and (np.diff(first.days) > 0).all()
    if is_in_order:
        days = first.days
        values = dict(first.values)
    else:
        days, values = _sort_and_drop_repeats(parts, context)
    return DailyValues(
        ticker=first.ticker,
        days=days,
        values=values,
        table_name=first.table_name,
        is_from_yfinance=first.is_from_yfinance,
        is_from_wide_table=first.is_from_wide_table,
    )


class _StackedRows:
    """The rows of all parts, end to end."""

    def __init__(self, parts: list[TickerRows]) -> None:
        self.parts = parts
        self.fields = list(dict.fromkeys(field for part in parts for field in part.values))
        self.values = np.hstack([self._values_of(part) for part in parts])  # fields by rows
        self.days = np.concatenate([part.days for part in parts])
        self.lines = np.concatenate([part.lines for part in parts])

    def _values_of(self, part: TickerRows) -> list[np.ndarray]:
        """Return a part's values for each of the fields, with NaN for a field that it lacks."""
        absent = np.full(len(part.days), np.nan)
        return [part.values.get(field, absent) for field in self.fields]

    def place_of_row(self, row: int) -> str:
        """Return the table and the line that a row came from."""
        part_ends = np.cumsum([len(part.days) for part in self.parts])
        part = self.parts[np.searchsorted(part_ends, row, side="right")]
        return part.place_of_line(self.lines[row])


def _sort_and_drop_repeats(
    parts: list[TickerRows], context: ReadContext
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the sorted, distinct days of the parts, and each field on those days."""
    is_from_several_tables = len({(part.table_name, part.unit) for part in parts}) > 1
    if is_from_several_tables:
        context.note("Joined from several files", parts[0].ticker)
        _refuse_unlike_adjustments(parts)

    # Rows of one day stay in the order in which the user gave them, which `duplicates` refers to.
    rows = _StackedRows(parts)
    if is_from_several_tables:
        order = np.argsort(rows.days, kind="stable")
    else:
        order = np.lexsort((rows.lines, rows.days))

    if (np.diff(rows.days[order]) == 0).any():
        order = _drop_null_repeats(rows, order)
        order = _drop_repeats(rows, order, context)
    return rows.days[order], dict(zip(rows.fields, rows.values[:, order], strict=True))


def _refuse_unlike_adjustments(parts: list[TickerRows]) -> None:
    """Raise unless all parts say the same kinds of thing about splits and dividends."""
    adjustments = {_ADJUSTMENT_FIELDS.intersection(part.values) for part in parts}
    if len(adjustments) > 1:
        raise InputError(
            f"{parts[0].ticker} is in {first_few(part.table_name for part in parts)}, which cannot be "
            "joined: they differ in their adjusted close, split and dividend columns. Give one of them."
        )


def _drop_null_repeats(rows: _StackedRows, order: np.ndarray) -> np.ndarray:
    """Return `order` without the rows that are all null, on days that have a filled row too."""
    is_null = np.isnan(rows.values[:, order]).all(axis=0)
    day_has_filled_row = np.isin(rows.days[order], rows.days[order[~is_null]])
    return order[~(is_null & day_has_filled_row)]


def _drop_repeats(rows: _StackedRows, order: np.ndarray, context: ReadContext) -> np.ndarray:
    """Return `order` with one row for each day. Raise if two differ, unless the caller said which to keep."""
    repeats = np.flatnonzero(np.diff(rows.days[order]) == 0)
    if not repeats.size:
        return order
    ticker = rows.parts[0].ticker
    earlier = order[repeats]
    later = order[repeats + 1]
    is_same = np.isclose(
        rows.values[:, earlier], rows.values[:, later], rtol=_SAME_VALUE_TOLERANCE, atol=0, equal_nan=True
    ).all(axis=0)

    if not is_same.all():
        differing_days = rows.days[later[~is_same]]
        if not context.duplicates:
            first = np.argmin(is_same)
            raise InputError(
                f"{rows.place_of_row(later[first])}: {ticker} on {_day_text(differing_days[0])} differs from "
                f"{rows.place_of_row(earlier[first])}. Keep one with {flag('duplicates', 'first', 'last')}. "
                f"If they are different assets, pass {column_flag('ticker')}."
            )
        context.note(
            f"Kept the {context.duplicates} of differing rows of a day",
            _place_of_days(ticker, differing_days),
        )
    if is_same.any():
        context.note("Dropped exact repeats", _place_of_days(ticker, rows.days[later[is_same]]))

    dropped = repeats if context.duplicates == "last" else repeats + 1
    return np.delete(order, dropped)


def _place_of_days(ticker: str, days: np.ndarray) -> str:
    """Return a ticker with the first of some days, and how many more there are."""
    place = f"{ticker} {_day_text(days[0])}"
    if len(days) > 1:
        place += f" (+{len(days) - 1:,})"
    return place


def _day_text(day: int) -> str:
    return str(np.datetime64(int(day), "D"))
