"""Whose rows they are: the assets of a long table, and the ticker of a table that names none."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from drsr_zipline.data.reading.cell_table import Table, distinct_cells
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.layout.column_roles import Layout
from drsr_zipline.data.reading.remedies import column_flag, flag
from drsr_zipline.data.reading.vocabulary import CURRENCIES, clean
from drsr_zipline.errors import InputError

_COPY_NUMBER = re.compile(r" ?\(\d+\)$")  # a browser saves a second download as "AAPL (1).csv"
_LOWER_CASE_WORD = re.compile("[a-z]{3}")
_CAPITALS_THAT_ARE_NO_TICKER = ("OHLC", "OHLCV", "EOD", "US", "USD", "EUR", "1D")


class RowGroup(NamedTuple):
    """The rows of a table that have the same labels. A label that the table lacks is empty."""

    rows: np.ndarray | slice
    ticker: str = ""
    id: str = ""
    series: str = ""


class _LabelColumn(NamedTuple):
    """A column that tells assets apart, such as that of the tickers, with each distinct cell held once."""

    field: str
    codes: np.ndarray  # for each row, an index into `cells`
    cells: pa.Array  # the distinct ones


def group_rows(table: Table, layout: Layout, context: ReadContext) -> list[RowGroup]:
    """Return the rows of each asset in a long table. Any other table is one group."""
    columns = []
    for j, field in layout.label_columns.items():
        codes, cells = distinct_cells(table.columns[j])
        is_filled = any(map(clean, cells[:2].to_pylist()))  # the cells are distinct, so only one can be ""
        if is_filled:
            columns.append(_LabelColumn(field, codes, cells))
    if not columns:
        return [RowGroup(rows=slice(None))]

    order = np.lexsort([column.codes for column in columns])  # it is stable, so each group keeps its order
    label_changes = np.any([np.diff(column.codes[order]) for column in columns], axis=0)
    group_starts = np.flatnonzero(label_changes) + 1

    groups = []
    for rows in np.split(order, group_starts):
        labels = _labels_of_row(columns, rows[0])
        if labels.get("ticker") == "" and not labels.get("id"):
            problem = "the ticker is empty (pandas reads the tickers NA and NULL as empty)"
            context.refuse_or_skip(table.place_of_row(rows[0]), problem, count=len(rows))
        else:
            groups.append(RowGroup(rows, **labels))
    return groups


def _labels_of_row(columns: list[_LabelColumn], row: int) -> dict[str, str]:
    """Return a row's labels by field. An id in several columns, as Compustat's gvkey and iid, is joined."""
    cells_by_field: dict[str, list[str]] = {}
    for column in columns:
        cell = clean(column.cells[column.codes[row]].as_py())
        cells_by_field.setdefault(column.field, []).append(cell)
    return {field: ".".join(filter(None, cells)) for field, cells in cells_by_field.items()}


def settle_ticker(label: str, ticker_count: int, table: Table, context: ReadContext) -> str:
    """Return in capitals the ticker that the caller gave, or else the table's `label`, or else its file's."""
    if context.ticker:
        if ticker_count > 1:
            raise InputError(
                f"{table.name} holds {ticker_count} tickers, so leave out {flag('ticker', context.ticker)}."
            )
        ticker = clean(str(context.ticker))
    elif label:
        if table.guessed_encoding and not label.isascii():
            raise InputError(
                f"{table.name} is not UTF-8, so the ticker {label!r} may be garbled. "
                f"Name the encoding, as in {flag('encoding', table.guessed_encoding)}."
            )
        ticker = label
    else:
        ticker = _ticker_in_file_name(table.stem)
        if ticker != table.stem:
            context.note("Tickers taken from part of a file's name", f"{ticker.upper()} from {table.name}")

    if not ticker:
        raise InputError(
            f"{table.name} names no ticker. Pass {flag('ticker', 'NAME')} or {column_flag('ticker')}."
        )
    if ticker != ticker.upper():
        context.note("Tickers put in capitals", ticker.upper())
    return ticker.upper()


def _ticker_in_file_name(stem: str) -> str:
    """Return the one word in capitals among others that are not, as in yahoo_AAPL, or else the whole name."""
    stem = _COPY_NUMBER.sub("", clean(stem))
    if not _LOWER_CASE_WORD.search(stem):
        return stem

    first_words = re.split("[_ -]", stem)[:2]
    is_currency_pair = len(first_words) == 2 and set(first_words) <= CURRENCIES  # as in "EUR_USD history"
    if is_currency_pair:
        return "_".join(first_words)

    words = re.split("[_ ]", stem)  # not at a dash, which may be part of a ticker
    capitals = [word for word in words if word.isupper() and word not in _CAPITALS_THAT_ARE_NO_TICKER]
    return capitals[0] if len(capitals) == 1 else stem
