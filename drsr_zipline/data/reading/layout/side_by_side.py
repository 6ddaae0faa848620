"""Blocks side by side, each with its own dates, as a spreadsheet add-in leaves them.

    AAPL,,,MSFT,
    Dates,PX_LAST,,Dates,PX_LAST
    2024-01-02,185.64,,2024-01-02,370.87

Each block becomes a table of its own, with a header of one row.
"""

import itertools
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from drsr_zipline.data.reading.cell_table import Table, cell_at, first_cells, fit_row
from drsr_zipline.data.reading.date_spellings import is_date
from drsr_zipline.data.reading.vocabulary import (
    BAR_FIELDS,
    CURRENCIES,
    field_of,
    looks_like_ticker,
    lookup_key,
)
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_DATE_KEY = re.compile(r"(date|dates|timestamp|datum)\d*")  # pandas numbers repeated headers, as in Date.1
_SERIAL_DAY = re.compile(r"[2-6]\d{4}")  # a spreadsheet's day from 1954 to 2091
# Serial days are told from prices by the steps among this many cells. With too few, prices could match them.
_MOST_CELLS_COMPARED = 8
_LEAST_CELLS_COMPARED = 5


def split_into_blocks(table: Table) -> list[Table]:
    """Return a table for each block, or the table itself if it is not made of blocks."""
    starts = _find_block_starts(table)
    if not starts:
        return [table]
    bounds = [*starts, len(table.columns)]
    blocks = [_cut_block(table, start, end) for start, end in itertools.pairwise(bounds)]
    if not all(map(_names_its_ticker, blocks)):
        return [table]

    titles = [block.title_ticker for block in blocks if block.title_ticker]
    if len(set(titles)) < len(titles):
        raise InputError(
            f"{table.name} has blocks with one title: {first_few(titles)}. Put a ticker above each block."
        )
    return blocks


def _find_block_starts(table: Table) -> list[int]:
    """Return the columns of dates, if they cut the whole table into blocks, and otherwise none."""
    width = len(table.columns)
    headers = fit_row(table.head_rows[-1] if table.head_rows else [], width)
    starts = [
        j
        for j, column in enumerate(table.columns)
        if _DATE_KEY.fullmatch(lookup_key(headers[j])) or _starts_with_dates(column)
    ]
    if len(starts) < 2:
        return []

    block_widths = np.diff([*starts, width])
    if block_widths.min() < 2:  # a block has dates and at least one column of values
        return []
    if any(map(first_cells, table.columns[: starts[0]])):  # these values would be in no block
        return []

    # Blocks are alike in width, but for an empty column between them, or else in the header of their dates.
    # If neither holds, this is one table with a second kind of date, such as that of a dividend.
    date_headers = {re.sub(r"\d", "", lookup_key(headers[j])) for j in starts}
    if np.ptp(block_widths) > 1 and len(date_headers) > 1:
        return []
    return starts


def _starts_with_dates(column: pa.ChunkedArray) -> bool:
    """Tell whether a column starts with a date, or with a spreadsheet's serial days.

    Serial days run one way, and mostly in steps of 1. Prices of the same size are not so steady.
    """
    cells = [str(cell or "") for cell in column[:_MOST_CELLS_COMPARED].to_pylist()]
    if len(cells) >= _LEAST_CELLS_COMPARED and all(map(_SERIAL_DAY.fullmatch, cells)):
        steps = np.diff([int(cell) for cell in cells])
        runs_one_way = bool((steps * steps[0] > 0).all())
        return runs_one_way and abs(np.median(steps)) == 1
    return bool(cells) and is_date(cells[0])


def _names_its_ticker(block: Table) -> bool:
    """Tell whether a block has a title, or a first header after the date that could be a ticker."""
    if block.title_ticker:
        return True
    first_header = cell_at(block.head_rows[0], 1)
    return not _is_field_name(first_header) and field_of(first_header) != "ticker"


def _is_field_name(cell: str) -> bool:
    """Tell whether a cell names a field of a bar, and is not short and in capitals, as the ticker LOW is."""
    could_be_ticker = len(cell) <= 4 and cell.isupper()
    return field_of(cell) in BAR_FIELDS and not could_be_ticker


def _cut_block(table: Table, start: int, end: int) -> Table:
    """Return the columns from `start`, which has the dates, up to `end` as a table."""
    width = end - start
    head_rows = [fit_row(row[start:], width) for row in table.head_rows if not any(map(is_date, row))]
    if not head_rows:
        head_rows = [fit_row([], width)]
    last_row = head_rows[-1]
    # This leaves out the empty columns that stand between blocks.
    value_columns = [j for j in range(1, width) if last_row[j] or first_cells(table.columns[start + j])]

    field_row = next((row for row in head_rows if any(map(_is_field_name, row[1:]))), None)
    if field_row is None and len(value_columns) == 1:
        # One column with no field holds closes. If its header is all there is, as in "Date,AAPL", that stays.
        is_headed_by_ticker = len(head_rows) == 1 and bool(last_row[value_columns[0]])
        if not is_headed_by_ticker:
            field_row = ["close"] * width

    if field_row is None:  # the block is a wide table, whose headers are its tickers
        headers = last_row
        title_ticker = ""
    else:
        headers = field_row
        title_ticker = _find_title([row for row in head_rows if row is not field_row])

    columns, lines = _take_columns(table, [start + j for j in (0, *value_columns)])
    return replace(
        table,
        head_rows=[["date", *(headers[j] for j in value_columns), ""]],
        columns=columns,
        lines=lines,
        ragged_rows=[row for row in table.ragged_rows if len(row.cells) > len(table.columns)],
        title_ticker=title_ticker,
    )


def _find_title(rows: list[list[str]]) -> str:
    """Return the last cell that is spelled like a ticker, or else the last with any text, if there is one."""
    label_fields = ("date", "ticker")  # a cell such as "Security" only labels the one to its right
    titles = [cell for row in rows for cell in row if cell and field_of(cell) not in label_fields]
    tickers = [title for title in titles if looks_like_ticker(title) and title not in CURRENCIES]
    if tickers:
        return tickers[-1]
    return titles[-1] if titles else ""


def _take_columns(table: Table, positions: list[int]) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """Return some columns of a table and their line numbers, with the rows that are too short added.

    Blocks differ in length, and a line may end with the last block that reaches down to it.
    """
    short_rows = [row for row in table.ragged_rows if len(row.cells) < len(table.columns)]
    if not short_rows:
        return [table.columns[j] for j in positions], table.lines

    columns = []
    for j in positions:
        added_cells = [cell_at(row.cells, j) for row in short_rows]
        columns.append(pa.chunked_array([*table.columns[j].chunks, added_cells], pa.string()))
    lines = np.append(table.lines, [row.line for row in short_rows])
    return columns, lines
