"""The header among the rows above the data. It may take one row, or a row of fields and a row of tickers."""

from typing import NamedTuple

from drsr_zipline.data.reading.cell_table import Table, first_cells, fit_row
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import is_date
from drsr_zipline.data.reading.layout.field_by_ticker import (
    ColumnHeaders,
    has_close,
    split_joined_names,
    split_suffixed_names,
    split_two_rows,
)
from drsr_zipline.data.reading.layout.headerless import guess_column_names
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.data.reading.vocabulary import (
    BAR_FIELDS,
    CURRENCIES,
    WORDS,
    field_of,
    looks_like_ticker,
    lookup_key,
    meaning_of,
    vendor_of,
)
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_VENUES_AND_CURRENCIES = CURRENCIES | set(WORDS["venues"].split())


class _MainRow(NamedTuple):
    """The row that names the columns, and the rows next to it, which may be part of the header too."""

    names: list[str]
    date_column: int
    above: list[str] | None
    below: list[str] | None
    has_index_row: bool  # the date's name came from a further row, which held nothing else


def read_header(table: Table, context: ReadContext) -> ColumnHeaders:
    """Return the name of each column, and its ticker if the header gives both."""
    rows = [row for row in table.head_rows if not any(map(is_date, row))]  # a row with a date is a title
    _remove_remarks(rows, context)
    if not rows:
        return ColumnHeaders(guess_column_names(table, context))

    main = _find_main_row(rows, table, context)
    two_row_header = _pair_with_neighbour(main, table, context)
    names = main.names
    if two_row_header is None and main.above is not None and not has_close(names, context):
        names = _choose_ticker_row(
            names, main.above, main.date_column, table_name=table.name, context=context
        )

    rows_used = 1
    if main.has_index_row:
        rows_used += 1
    if two_row_header is not None:
        rows_used += 1
    if len(table.head_rows) > rows_used:
        context.note("Skipped rows above the data that are no header", table.name)

    return (
        two_row_header
        or split_suffixed_names(names, main.date_column)
        or split_joined_names(names, main.date_column)
        or ColumnHeaders(names)
    )


def _remove_remarks(rows: list[list[str]], context: ReadContext) -> None:
    """Remove the rows, below the first, that give each column's currency, unit or the like."""
    for row in rows[1:]:
        label = lookup_key(row[0])
        if label not in WORDS["remarks"].split():
            continue
        rows.remove(row)
        is_currency_row = label.startswith("c")  # no other remark in the vocabulary starts with "c"
        currencies = {cell for cell in row[1:] if cell}
        if is_currency_row and len(currencies) > 1:
            context.warn("Several currencies, not converted", first_few(sorted(currencies)))


def _find_main_row(rows: list[list[str]], table: Table, context: ReadContext) -> _MainRow:
    """Return the row that names the columns and its neighbours, each with a cell for every column."""
    width = len(table.columns)
    position = _last_row_naming_date(rows, width, context)
    names_the_date = position is not None
    if position is None:
        position = _likeliest_ticker_row(rows, width)

    names = _align_with_columns(rows[position], table, names_the_date=names_the_date)
    date_column = _find_date_header(names, context) or 0
    rows_above = [fit_row(row, width) for row in rows[:position]]
    below = fit_row(rows[position + 1], width) if position + 1 < len(rows) else None

    has_index_row = bool(rows_above) and _is_index_row(names, rows_above[-1])
    if has_index_row:
        upper_names = rows_above.pop()
        # The row above has the names, except for the date's and any that it leaves empty.
        names = [name if name and j != date_column else names[j] for j, name in enumerate(upper_names)]
        below = None

    if has_close(names, context):
        # A second row of fields, such as "Last Price" over PX_LAST, only describes the first.
        rows_above = [row for row in rows_above if not _has_only_fields(row)]
    above = rows_above[-1] if rows_above else None
    return _MainRow(
        names=names, date_column=date_column, above=above, below=below, has_index_row=has_index_row
    )


def _last_row_naming_date(rows: list[list[str]], width: int, context: ReadContext) -> int | None:
    """Return the index of the last row that has a header for the date and spans over half the table."""
    naming_date = []
    for i, row in enumerate(rows):
        spans_over_half = 2 * len(row) > width
        if spans_over_half and _find_date_header(row, context) is not None:
            naming_date.append(i)
    # A vendor's own names come before their translation in the row below, as in CSMAR's files.
    from_vendor = [i for i in naming_date if vendor_of(rows[i])]
    return max(from_vendor or naming_date, default=None)


def _likeliest_ticker_row(rows: list[list[str]], width: int) -> int:
    """Return the index of the last row that is labelled as tickers, or else of the last of the fullest."""
    labelled = []
    for i, row in enumerate(rows):
        has_ticker_label = field_of(row[0]) == "ticker"
        if has_ticker_label and all(row[:2]) and len(row) == width:
            labelled.append(i)
    if labelled:
        return max(labelled, key=lambda i: (-meaning_of(rows[i][0]).rank, i))  # "Code" comes before "Name"
    return max(range(len(rows)), key=lambda i: (_count_filled(rows[i]), i))


def _find_date_header(row: list[str], context: ReadContext) -> int | None:
    """Return the column that the caller named as the date, or else the best named one, or None."""
    wanted = context.columns.get("date")
    if wanted in row:
        return row.index(wanted)
    date_columns = [j for j, cell in enumerate(row) if field_of(cell) == "date"]
    return min(date_columns, key=lambda j: meaning_of(row[j]).rank, default=None)


def _align_with_columns(row: list[str], table: Table, *, names_the_date: bool) -> list[str]:
    """Return a header row with one cell for each column. Raise if it does not match the filled ones."""
    width = len(table.columns)
    has_spare_names = any(row[width:])
    has_unnamed_values = any(map(first_cells, table.columns[len(row) :]))
    if not has_spare_names and not has_unnamed_values:
        return fit_row(row, width)

    # R writes no header over its row names, so the names belong one column further right. That cannot be so
    # if the row has a name for the date and the dates are in the first column.
    if len(row) == width - 1:
        starts_with_dates = any(map(is_date, first_cells(table.columns[0])))
        if not (names_the_date and starts_with_dates):
            return ["", *row]
    raise InputError(
        f"{table.place_of_row(0)}: there are {width} cells under {len(row)} headers. "
        f"Quote numbers that hold the separator, or pass {flag('separator', 'CHARACTER')}."
    )


def _is_index_row(row: list[str], above: list[str]) -> bool:
    """Tell whether a row has little but the date's name, and the row above has the names that it lacks.

    Under two levels of labels, pandas gives the name of the index such a row: "Date,,,,,".
    """
    filled = _count_filled(row)
    filled_only_above = sum(1 for cell, upper in zip(row, above, strict=True) if upper and not cell)
    is_mostly_empty = 2 * (filled - 1) < len(row) - 1  # leaving the date's column aside
    return is_mostly_empty and filled_only_above >= filled / 2


def _count_filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell)


def _has_only_fields(row: list[str]) -> bool:
    return all(field_of(cell) in BAR_FIELDS for cell in row if cell)


def _pair_with_neighbour(main: _MainRow, table: Table, context: ReadContext) -> ColumnHeaders | None:
    """Return the fields and tickers, if the main row has one of those and a row next to it the other."""
    # The row next to the main one may be a mere title. It cannot be in a DataFrame with two levels of labels,
    # whose header is on no line, or in the CSV file of one, which has an index row.
    both_are_headers = main.has_index_row or not table.header_line
    for neighbour in (main.above, main.below):
        if neighbour is None:
            continue
        headers = split_two_rows(
            main.names,
            neighbour,
            date_column=main.date_column,
            both_are_headers=both_are_headers,
            context=context,
        )
        if headers is not None:
            return headers
    return None


def _choose_ticker_row(
    names: list[str], above: list[str], date_column: int, *, table_name: str, context: ReadContext
) -> list[str]:
    """Return a wide table's header, or the row above if that has the tickers which the header describes."""
    cells = [cell for j, cell in enumerate(names) if j != date_column]
    cells_above = [cell for j, cell in enumerate(above) if j != date_column]
    if not _are_tickers(cells_above):
        return names
    if field_of(above[date_column]) == "ticker" or not _are_tickers(cells):
        return [names[date_column] if j == date_column else cell for j, cell in enumerate(above)]
    if field_of(names[date_column]) != "ticker":
        context.warn(
            "Two header rows look like tickers, so delete one",
            f"{table_name} ({first_few(cells)}, and not {first_few(cells_above)})",
        )
    return names


def _are_tickers(cells: list[str]) -> bool:
    """Tell whether each cell is a ticker of its own, and they are not all exchanges or currencies."""
    are_distinct = len(set(cells)) == len(cells)
    return are_distinct and all(map(looks_like_ticker, cells)) and not set(cells) <= _VENUES_AND_CURRENCIES
