"""The reader of price files.

`sources` turns paths into tables of cells, `layout` finds what each column holds, `extract` parses them into
each ticker's rows, and `bars` makes bars of those.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Literal, TypeAlias

import click
import numpy as np
import pyarrow as pa

from drsr_zipline.console import logger, progress
from drsr_zipline.data.prices import Bars, Compact, Prices, action_table
from drsr_zipline.data.reading.bars import build
from drsr_zipline.data.reading.blocks import blocks
from drsr_zipline.data.reading.checks import refuse_returns, warn_of_twins
from drsr_zipline.data.reading.extract import pieces
from drsr_zipline.data.reading.job import Job, column_flag
from drsr_zipline.data.reading.merge import Piece, by_asset
from drsr_zipline.data.reading.sources import tables
from drsr_zipline.errors import OUT_OF_MEMORY, InputError
from drsr_zipline.typing import FilePath, Labelled, Record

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
    options: Record = dict(locals(), columns=columns or {})
    with suppress(MemoryError), np.errstate(all="ignore"):
        return _read(options.pop("source"), Job(**options))
    raise InputError(OUT_OF_MEMORY)


def _read(source: object, job: Job) -> Prices:
    found = by_asset(_pieces(source, job), job)
    pa.default_memory_pool().release_unused()
    bars, traded, splits, dividends = Bars(), dict[str, Compact](), [], []
    for name in progress(list(found), "Checking prices", "tickers"):
        if asset := build(found.pop(name), job):
            bars[name], dates = asset.bars, asset.bars[0].astype("datetime64[D]")
            traded |= {name: asset.traded} if asset.traded else {}
            splits += [(name, dates[i], asset.ratio[i]) for i in np.flatnonzero(asset.ratio != 1)]
            dividends += [(name, dates[i], asset.cash[i]) for i in np.flatnonzero(asset.cash)]
    if not bars:
        raise InputError(
            " ".join(
                ["No prices were found. Give CSV, TSV, Parquet or xlsx files.", *job.warnings(), *job.notes()]
            )
        )
    warn_of_twins(bars, job)
    context = click.get_current_context(silent=True)
    if not (context and context.meta.get("drsr.prints_account")):
        for warning in job.warnings():
            logger.warning(warning)
    return Prices(
        bars,
        action_table("ratio", splits),
        action_table("amount", dividends),
        job.notes(),
        job.warnings(),
        traded,
    )


def _pieces(source: object, job: Job) -> Iterator[Piece]:
    for piece in (
        piece for table in tables(source, job) for block in blocks(table) for piece in pieces(block, job)
    ):
        refuse_returns(piece, job)
        yield piece
    for field in sorted(set(job.columns) - job.columns_found):
        raise InputError(f"No file has the column {job.columns[field]!r}. Correct {column_flag(field)}.")
