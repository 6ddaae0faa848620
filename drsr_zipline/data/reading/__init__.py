"""The reader of price files.

It works in four stages, each in a folder whose own docstring lists its steps:

1. `sources` opens paths, archives, workbooks and DataFrames, and gives a `Table` of cells for each.
2. `layout` reads a table's header, and says in a `Layout` which column holds which field of which ticker.
3. `parsing` turns the cells into days and numbers, and gives the `TickerRows` of each ticker in the table.
4. `assembly` joins the rows of one asset from all tables, and makes `TickerBars` of them.

The files beside those folders serve every stage:

- `context` holds the caller's options, and collects the notes and warnings.
- `cell_table` has the `Table`, and the ways to look into its columns.
- `vocabulary` knows what headers mean.
- `date_spellings` and `number_spellings` know how dates and numbers are written.
- `remedies` words the advice with which a refusal ends.
- `capacity` limits the size of the input.

A *field* is what a column holds, such as the close. A *wide* table has a column of closes for each ticker,
and a *long* one has a column that gives each row's ticker. A *place* is the text by which a message points
into the data, such as "prices.csv, line 7".

A misreading must never be silent. So each repair or assumption gets a note, what may be wrong gets a warning,
and what is ambiguous is refused, with its place and the option that settles it.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Literal, TypeAlias

import click
import numpy as np
import pyarrow as pa

from drsr_zipline.console import logger, progress
from drsr_zipline.data.prices import Bars, CompactBars, Prices, action_table
from drsr_zipline.data.reading.assembly.bars import build_bars
from drsr_zipline.data.reading.assembly.identity import group_by_asset, warn_of_similar_tickers
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.layout.column_roles import find_layout
from drsr_zipline.data.reading.layout.side_by_side import split_into_blocks
from drsr_zipline.data.reading.parsing.impostors import refuse_returns
from drsr_zipline.data.reading.parsing.table_parser import parse_table
from drsr_zipline.data.reading.parsing.ticker_rows import TickerRows
from drsr_zipline.data.reading.remedies import column_flag
from drsr_zipline.data.reading.sources.opening import read_tables
from drsr_zipline.errors import OUT_OF_MEMORY, InputError
from drsr_zipline.typing import FilePath, Labelled

Source: TypeAlias = FilePath | Iterable[FilePath] | Labelled


def read_prices(
    source: Source,
    *,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    duplicates: Literal["first", "last"] | None = None,
    columns: Mapping[str, str] | None = None,
    layout: Literal["wide", "fields"] | None = None,
    ticker: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    close_is: Literal["raw", "split-adjusted", "adjusted"] | None = None,
    skip_bad_rows: bool = False,
    trust_prices: bool = False,
) -> Prices:
    """Read daily prices from files, folders or a DataFrame.

    The keywords are for what a file leaves open, and an `InputError` names the one that is needed.

    Parameters
    ----------
    source
        CSV, TSV, Parquet or Excel, plain or compressed: a file for each ticker, a wide table of closes, a
        long table, or columns by field and ticker.
    date_order : {"dmy", "mdy", "ymd"}
        How to read 01/02/2024.
    timezone
        The exchange's zone, in which time stamps get their dates.
    decimal : {".", ","}
    duplicates : {"first", "last"}
        Which of two differing rows of a day to keep.
    columns
        Headers by field, as in ``{"close": "Settle"}``. An empty header ignores the field.
    layout : {"wide", "fields"}
        Whether the columns are tickers or fields.
    ticker
        The name of a file's only asset.
    sheet
        A workbook's sheet, or "*" for all.
    encoding, separator
        Of text files.
    close_is : {"raw", "split-adjusted", "adjusted"}
        What the close already includes, where splits or dividends are listed.
    skip_bad_rows
        Leave out and list unreadable rows and cells.
    trust_prices
        Accept values that look like returns.
    """
    # The error is raised after the block, so that it holds no traceback, and with it the data read so far.
    # Prices may be zero or missing, so numpy's warnings of division by zero and the like are no news.
    with suppress(MemoryError), np.errstate(all="ignore"):
        context = ReadContext(
            date_order=date_order,
            timezone=timezone,
            decimal=decimal,
            duplicates=duplicates,
            columns=columns or {},
            layout=layout,
            ticker=ticker,
            sheet=sheet,
            encoding=encoding,
            separator=separator,
            close_is=close_is,
            skip_bad_rows=skip_bad_rows,
            trust_prices=trust_prices,
        )
        return _read(source, context)
    raise InputError(OUT_OF_MEMORY)


def _read(source: Source, context: ReadContext) -> Prices:
    """Run the four stages, and log their warnings."""
    parts_by_ticker = group_by_asset(_parse_source(source, context), context)
    pa.default_memory_pool().release_unused()  # pyarrow keeps the memory of the parsed text until asked
    prices = _assemble_prices(parts_by_ticker, context)
    if not _command_prints_warnings():
        for warning in prices.warnings:
            logger.warning(warning)
    return prices


def _parse_source(source: Source, context: ReadContext) -> Iterator[TickerRows]:
    """Yield the rows of each ticker in each table: the first three stages, one table at a time."""
    for table in read_tables(source, context):
        for block in split_into_blocks(table):
            layout = find_layout(block, context)
            for rows in parse_table(block, layout, context):
                refuse_returns(rows, context)
                yield rows

    # A header that the caller named need not be in every file, but one that is in none is a mistake.
    unmatched_fields = set(context.columns) - context.matched_fields
    if unmatched_fields:
        field = min(unmatched_fields)
        raise InputError(f"No file has the column {context.columns[field]!r}. Correct {column_flag(field)}.")


def _assemble_prices(parts_by_ticker: dict[str, list[TickerRows]], context: ReadContext) -> Prices:
    """Return the bars and actions of all tickers. The dict is emptied on the way, to free its rows."""
    bars = Bars()
    traded_closes: dict[str, CompactBars] = {}
    splits = []
    dividends = []
    for ticker in progress(list(parts_by_ticker), "Checking prices", "tickers"):
        built = build_bars(parts_by_ticker.pop(ticker), context)
        if built is None:
            continue
        bars[ticker] = (built.days, built.prices)
        if built.traded_close is not None:
            traded_closes[ticker] = (built.days, built.traded_close)
        dates = built.days.astype("datetime64[D]")
        split_ratio, dividend = built.actions
        splits += [(ticker, dates[i], split_ratio[i]) for i in np.flatnonzero(split_ratio != 1)]
        dividends += [(ticker, dates[i], dividend[i]) for i in np.flatnonzero(dividend)]

    if not bars:
        problem = "No prices were found. Give CSV, TSV, Parquet or xlsx files."
        raise InputError(" ".join([problem, *context.warning_lines(), *context.note_lines()]))
    warn_of_similar_tickers(bars, context)
    return Prices(
        bars=bars,
        splits=action_table("ratio", splits),
        dividends=action_table("amount", dividends),
        notes=context.note_lines(),
        warnings=context.warning_lines(),
        _traded=traded_closes,
    )


def _command_prints_warnings() -> bool:
    """Tell whether a running command will print `Prices.account()`, which has the warnings in it."""
    command = click.get_current_context(silent=True)
    return command is not None and bool(command.meta.get("drsr.prints_account"))
