"""The search for the first row of data, below any titles, remarks and headers."""

import re

from drsr_zipline.data.reading.cell_table import cell_at, looks_like_number
from drsr_zipline.data.reading.date_spellings import could_be_date, is_date
from drsr_zipline.data.reading.vocabulary import field_of

TOP_ROWS = 200  # the data must begin within these, so that a file with no prices is not searched to its end

_NUMBERED_EQUITY = re.compile(r"(?i)\d \w\w equity$")  # a Bloomberg ticker such as "7203 JP Equity"
_FRACTION = re.compile(r"-?\d+[.,]\d+(e.\d+)?")


def first_data_row(rows: list[list[str]]) -> int | None:
    """Return the index of the row in which the data begins, or None if no row has a date."""
    dated_cell = _first_dated_cell(rows)
    if dated_cell is None:
        return None
    start, date_column = dated_cell

    # A first bar with a faulty date must count as data, to be refused. As a title it would be skipped.
    for i in reversed(range(start)):
        if not any(rows[i]):
            continue
        if not _is_faulty_bar(rows[i], date_column):
            break
        start = i
    return start


def _is_faulty_bar(row: list[str], date_column: int) -> bool:
    """Tell whether a row above the first readable date is a bar too, and no header or title."""
    cell = cell_at(row, date_column)
    if field_of(cell) in ("date", "ticker") or _NUMBERED_EQUITY.search(cell):
        return False
    has_remains_of_date = re.search(r"\d\d", cell) is not None
    fractions = sum(1 for other in row if _FRACTION.fullmatch(other))
    return has_remains_of_date or 2 * fractions >= len(row)


def _first_dated_cell(rows: list[list[str]]) -> tuple[int, int] | None:
    """Return the row and column of the first date of the data, or None.

    The best evidence is a date under a header such as Date or, where there is no such header, a run of dates
    with numbers beside them. Next comes any run of dates, and last a first cell that could be a date.
    """
    headed_columns: list[int] = []  # under a header such as Date, where a mere number can be a date
    first_run = None
    for i, row in enumerate(rows):
        for j in headed_columns:
            if could_be_date(cell_at(row, j)):
                return i, j

        column = next((j for j, cell in enumerate(row) if is_date(cell)), None)
        if column is None:
            date_headers = [j for j, cell in enumerate(row) if field_of(cell) == "date"]
            if date_headers:
                headed_columns = date_headers
        elif _dates_continue(rows, i, column):
            has_number = any(looks_like_number(cell) and not is_date(cell) for cell in row)
            if has_number and not headed_columns:
                return i, column
            if first_run is None and len(row) > 1:
                first_run = (i, column)

    if first_run is not None:
        return first_run
    for i, row in enumerate(rows):
        if len(row) > 1 and could_be_date(row[0]):
            return i, 0
    return None


def _dates_continue(rows: list[list[str]], i: int, column: int) -> bool:
    """Tell whether the next filled row, if any, has a date there too, unlike after "Exported,2024-06-01"."""
    next_row = next((row for row in rows[i + 1 :] if any(row)), None)
    return next_row is None or is_date(cell_at(next_row, column))
