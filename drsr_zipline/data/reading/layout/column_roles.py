"""Which column holds which field of which ticker."""

from dataclasses import dataclass
from typing import NamedTuple

from drsr_zipline.data.reading.cell_table import Table, first_cells
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import could_be_date
from drsr_zipline.data.reading.layout.header_rows import read_header
from drsr_zipline.data.reading.layout.named_columns import NamedColumn, name_columns
from drsr_zipline.data.reading.layout.wide_or_fields import is_wide
from drsr_zipline.data.reading.remedies import column_flag, flag
from drsr_zipline.data.reading.vocabulary import AUXILIARY_FIELDS, BAR_FIELDS, vendor_of
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_UNUSED_NOTE = "Columns not used"
_LEAST_DIGITS_OF_DATE = 6  # as in 202401. Shorter numbers under an unknown header may well be prices


class TickerColumns(NamedTuple):
    """The position of each of one ticker's fields."""

    ticker: str  # "" if the header does not give it, so that a column or the file's name must
    positions: dict[str, int]


@dataclass
class Layout:
    """What the columns of a table hold. Each is given by its position."""

    names: list[str]  # the header of every column
    date_column: int
    label_columns: dict[int, str]  # those that name each row's asset, with their field: ticker, id or series
    value_columns: list[TickerColumns]
    time_column: int | None = None
    is_wide: bool = False  # the headers are tickers, and their columns closes
    has_midpoints: bool = False  # a minus sign marks the middle of a bid and an ask


def find_layout(table: Table, context: ReadContext) -> Layout:
    """Return a table's layout, which is one of three: columns by field and ticker, by ticker, or by field."""
    names, tickers = read_header(table, context)
    vendor = vendor_of(names)
    columns = name_columns(table, names, vendor, context)
    date = _find_date_column(columns, table)
    others = [column for column in columns if column is not date]

    if tickers:
        value_columns = _group_by_ticker(others, tickers, table, context)
        return Layout(names, date.position, label_columns={}, value_columns=value_columns)

    numeric = [column for column in others if not column.is_row_numbers() and not column.is_text()]
    labels = [column for column in others if column.field in ("ticker", "id")]
    may_be_wide = not vendor or context.layout == "wide"  # a known vendor's headers are fields
    if may_be_wide and is_wide(columns, numeric=numeric, labels=labels, table=table, context=context):
        value_columns = _take_as_closes(numeric, others, table, context)
        return Layout(names, date.position, label_columns={}, value_columns=value_columns, is_wide=True)

    label_columns = _choose_label_columns(others)
    unlabelled = [column for column in others if column.position not in label_columns]
    positions = _choose_fields(unlabelled, table, context, returns_suffice="returns" in vendor)
    time_columns = (column.position for column in others if column.key == "time" and column not in labels)
    return Layout(
        names=names,
        date_column=date.position,
        label_columns=label_columns,
        value_columns=[TickerColumns("", positions)],
        time_column=next(time_columns, None),
        has_midpoints="midpoints" in vendor,
    )


def _find_date_column(columns: list[NamedColumn], table: Table) -> NamedColumn:
    """Return the column of the dates, by the strongest evidence that its header and its cells give."""
    named = sorted((column for column in columns if column.field == "date"), key=lambda column: column.rank)
    if named and named[0].is_callers_choice():
        return named[0]

    named_and_spelled = [column for column in named if column.has_dates()]
    if named_and_spelled:
        _refuse_rival_dates(named_and_spelled, table)
        return named_and_spelled[0]

    # Numbers under a header that says "date" are dates. But DAY may be a ticker whose prices pass for serial
    # days, so such a header yields to any column in which dates are spelled out.
    named_numbers = [column for column in named if column.could_have_dates()]
    for column in named_numbers:
        if "date" in column.key:
            return column
    for column in columns:
        if column.has_dates():
            return column
    if named_numbers:
        return named_numbers[0]

    if _is_index_of_numbered_dates(columns[0]):
        return columns[0]
    headers = first_few((column.name for column in columns), most=8)
    raise InputError(
        f"{table.place_of_header()}: no dates in the columns {headers}. Pass {column_flag('date')}."
    )


def _refuse_rival_dates(candidates: list[NamedColumn], table: Table) -> None:
    """Raise if the two best columns of dates have one header, unless all the candidates are the same."""
    best, *rivals = candidates
    if not rivals or rivals[0].key != best.key:
        return
    if not all(rival.cells.equals(best.cells) for rival in rivals):
        raise InputError(
            f"{table.place_of_header()}: there are several date columns. "
            "Keep one, or give each ticker a file."
        )


def _is_index_of_numbered_dates(column: NamedColumn) -> bool:
    """Tell whether a first column, whose header does not say so, holds dates as numbers."""
    cells = first_cells(column.cells)
    if not cells or not all(map(could_be_date, cells)):
        return False
    return not column.name or min(map(len, cells)) >= _LEAST_DIGITS_OF_DATE


def _group_by_ticker(
    columns: list[NamedColumn], tickers: list[str], table: Table, context: ReadContext
) -> list[TickerColumns]:
    """Return the fields of each ticker, where the header gives both for every column."""
    groups: dict[str, list[NamedColumn]] = {}
    for column in columns:
        groups.setdefault(tickers[column.position], []).append(column)

    value_columns = []
    for ticker, group in groups.items():
        if ticker and any(column.field in BAR_FIELDS for column in group):
            positions = _choose_fields(group, table, context, returns_suffice=False)
            value_columns.append(TickerColumns(ticker, positions))
        elif not all(column.is_empty() for column in group):
            context.note(_UNUSED_NOTE, f"{ticker} {group[0].name}".strip())
    return value_columns


def _take_as_closes(
    numeric: list[NamedColumn], others: list[NamedColumn], table: Table, context: ReadContext
) -> list[TickerColumns]:
    """Return each `numeric` column of a wide table as a ticker's close, and note the rest of the `others`."""
    used = set(numeric)
    for column in others:
        if column not in used and not column.is_empty():
            context.note(_UNUSED_NOTE, column.name or f"column {column.position + 1} of {table.name}")
    if not numeric:
        raise InputError(
            f"{table.place_of_header()}: no column beside the dates holds numbers. Add the closes."
        )
    context.note("Headers taken as tickers, and their columns as closes", table.name)
    return [TickerColumns(column.name, {"close": column.position}) for column in numeric]


def _choose_label_columns(columns: list[NamedColumn]) -> dict[int, str]:
    """Return the columns that tell a long table's assets apart: every id and series, and the best ticker."""
    label_columns = {column.position: column.field for column in columns if column.field in ("id", "series")}
    ticker_columns = [column for column in columns if column.field == "ticker"]
    if ticker_columns:
        best = min(ticker_columns, key=lambda column: column.rank)
        label_columns[best.position] = "ticker"
    return label_columns


def _choose_fields(
    columns: list[NamedColumn], table: Table, context: ReadContext, *, returns_suffice: bool
) -> dict[str, int]:
    """Return the position of the best column for each field of one asset. Raise if none gives its closes."""
    chosen: dict[str, NamedColumn] = {}
    for column in sorted(columns, key=lambda column: column.rank):
        best = chosen.get(column.field)
        if best is None and column.field in BAR_FIELDS | AUXILIARY_FIELDS:
            chosen[column.field] = column
        elif best is not None and column.field in BAR_FIELDS and column.rank == best.rank:
            if not column.cells.equals(best.cells):
                raise InputError(
                    f"{table.place_of_header()}: {best.name!r} and {column.name!r} may both be "
                    f"the {column.field}. Remove one, or pass {column_flag(column.field)}."
                )
        elif not column.is_row_numbers():
            context.note(_UNUSED_NOTE, column.name)

    sources_of_closes = {"close", "adjusted_close"}
    if returns_suffice or "return" in context.columns:
        sources_of_closes.add("return")
    if sources_of_closes.isdisjoint(chosen):
        headers = first_few((column.name for column in columns), most=10)
        raise InputError(
            f"{table.place_of_header()}: no close among the headers {headers}. "
            f"Pass {column_flag('close')}, or if they are tickers, {flag('layout', 'wide')}."
        )
    return {field: column.position for field, column in chosen.items()}
