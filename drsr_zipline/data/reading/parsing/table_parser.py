"""The steps that turn a table into the rows of each of its tickers."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from drsr_zipline.console import progress
from drsr_zipline.data.reading.cell_table import Table
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import SECONDS_PER_DAY
from drsr_zipline.data.reading.layout.column_roles import Layout
from drsr_zipline.data.reading.parsing.date_column import Stamps, read_stamps
from drsr_zipline.data.reading.parsing.decimal_mark import find_decimal_mark
from drsr_zipline.data.reading.parsing.impostors import (
    refuse_fields_as_tickers,
    refuse_intraday,
    refuse_large_intraday_table,
)
from drsr_zipline.data.reading.parsing.number_column import read_numbers
from drsr_zipline.data.reading.parsing.row_labels import group_rows, settle_ticker
from drsr_zipline.data.reading.parsing.ticker_rows import TickerRows
from drsr_zipline.data.reading.parsing.time_zones import trading_days
from drsr_zipline.data.reading.parsing.undated_rows import drop_undated_rows
from drsr_zipline.data.reading.vocabulary import AUXILIARY_FIELDS, lookup_key


def parse_table(table: Table, layout: Layout, context: ReadContext) -> Iterator[TickerRows]:
    """Yield the rows of each ticker. This uses the table up: a column's text is freed once it is parsed."""
    refuse_large_intraday_table(table, layout)
    stamps = read_stamps(table, layout.date_column, context)
    drop_undated_rows(table, layout, stamps, context)
    groups = group_rows(table, layout, context)
    numbers = _read_value_columns(table, layout, context)
    if layout.is_wide and not context.layout:
        refuse_fields_as_tickers(table, {layout.names[j]: values for j, values in numbers.items()})

    is_from_yfinance = any(lookup_key(name) == "stocksplits" for name in layout.names)
    # A long table has many groups of rows and one set of columns, and a wide table the reverse.
    ticker_count = len(groups) * len(layout.value_columns)
    days_by_stamps: dict[bytes, np.ndarray] = {}
    for group in groups:
        lines = table.lines[group.rows]
        days = _days_of_rows(group.rows, stamps, cache=days_by_stamps, table=table, context=context)
        if layout.time_column is not None:
            _refuse_intraday_times(group.rows, stamps, table, layout.time_column)
        for header_ticker, positions in layout.value_columns:
            label = header_ticker or group.ticker or group.id or table.title_ticker
            yield TickerRows(
                ticker=settle_ticker(label, ticker_count, table, context),
                table_name=table.name,
                unit=table.unit,
                lines=lines,
                days=days,
                values={field: numbers[j][group.rows] for field, j in positions.items()},
                is_from_yfinance=is_from_yfinance,
                is_from_wide_table=layout.is_wide,
                id=group.id,
                series=group.series,
            )


def _read_value_columns(table: Table, layout: Layout, context: ReadContext) -> dict[int, np.ndarray]:
    """Return by position the numbers in each column that the layout uses."""
    fields = {j: field for _, positions in layout.value_columns for field, j in positions.items()}
    volume_columns = [j for j, field in fields.items() if field == "volume"]
    price_columns = [j for j, field in fields.items() if field != "volume" and field not in AUXILIARY_FIELDS]
    if not price_columns:  # the table has returns in their place
        price_columns = list(fields)
    mark = find_decimal_mark(table, price_columns, volume_columns, context)
    if mark == ",":
        context.note("Numbers read with a decimal comma", table.name)

    numbers = {}
    for j, field in progress(fields.items(), "Reading numbers", "columns"):
        values = read_numbers(table, j, header=layout.names[j], field=field, mark=mark, context=context)
        table.columns[j] = pa.chunked_array([], pa.string())  # frees the text
        if layout.has_midpoints and field in ("open", "high", "low", "close") and (values < 0).any():
            context.note("A minus sign taken to mark the middle of a bid and an ask", table.name)
            values = np.abs(values)
        numbers[j] = values
    return numbers


def _days_of_rows(
    rows: np.ndarray | slice,
    stamps: Stamps,
    *,
    cache: dict[bytes, np.ndarray],
    table: Table,
    context: ReadContext,
) -> np.ndarray:
    """Return the trading days of one asset's rows.

    Each asset may have a time zone of its own. But most have the same stamps, and share an array in `cache`.
    """
    codes = stamps.codes[rows]
    signature = codes.tobytes()
    if signature not in cache:
        days = trading_days(
            stamps.clock[codes],
            stamps.utc_offset[codes],
            table_name=table.name,
            place=table.place_of_line(table.lines[rows][0]),
            context=context,
        )
        cache[signature] = days.astype(np.int32)
    return cache[signature]


def _refuse_intraday_times(rows: np.ndarray | slice, stamps: Stamps, table: Table, time_column: int) -> None:
    """Raise if a column of times, apart from the dates, shows one asset's rows to be intraday bars."""
    row_numbers = np.arange(len(table.lines))[rows]
    times = table.columns[time_column].take(row_numbers).to_numpy()
    days = stamps.clock[stamps.codes[rows]] // SECONDS_PER_DAY
    refuse_intraday(times, days, table.place_of_row(row_numbers[0]))
