"""The rows among the data that are not bars: empty rows, repeated headers, footers and faulty rows."""

import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.data.reading.cell_table import QUOTED_LENGTH, Table, cell_at, looks_like_number
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import is_date
from drsr_zipline.data.reading.layout.column_roles import Layout
from drsr_zipline.data.reading.parsing.date_column import Stamps
from drsr_zipline.data.reading.remedies import column_flag
from drsr_zipline.data.reading.vocabulary import NULLS, clean, lookup_key
from drsr_zipline.errors import InputError

_SUMMARY_LABEL = re.compile(r"(?i)\W*(grand |sub)?(total|sum|average|mean|count|min|max|gesamt|summe)")
_EMPTY_NOTE = "Skipped empty rows"


def drop_undated_rows(table: Table, layout: Layout, stamps: Stamps, context: ReadContext) -> None:
    """Drop the rows with no date from a table and its stamps. Note or refuse those, and any ragged row."""
    is_dated = ~np.isnan(stamps.clock)[stamps.codes]
    last_dated_line = table.lines[is_dated].max(initial=0)
    undated = np.flatnonzero(~is_dated)
    is_filled = _have_any_text(table, undated)
    if not is_filled.all():
        context.note(_EMPTY_NOTE, table.name)

    filled_rows = ((table.lines[i], _cells_of_row(table, i)) for i in undated[is_filled])
    for line, cells in itertools.chain(filled_rows, table.ragged_rows):
        _note_or_refuse_row(
            cells, line, is_below_data=line > last_dated_line, table=table, layout=layout, context=context
        )

    if not is_dated.any():
        raise InputError(f"{table.name} has no readable date. Pass {column_flag('date')}.")
    table.keep_rows(is_dated)
    stamps.codes = stamps.codes[is_dated]


def _have_any_text(table: Table, rows: np.ndarray) -> np.ndarray:
    """Tell for each of these rows whether any cell is filled. They may be many, so it works by column."""
    is_filled = np.zeros(len(rows), bool)
    if not rows.size:
        return is_filled
    for column in table.columns:
        cells = pc.fill_null(column.take(rows).cast(pa.string()), "")
        is_filled |= pc.not_equal(pc.utf8_trim_whitespace(cells), "").to_numpy()
    return is_filled


def _cells_of_row(table: Table, row: int) -> list[str]:
    return [clean(str(column[row].as_py() or "")) for column in table.columns]


def _note_or_refuse_row(
    cells: list[str], line: int, *, is_below_data: bool, table: Table, layout: Layout, context: ReadContext
) -> None:
    """Note a row that is empty, a repeated header or a footer. Refuse any other, as a faulty bar."""
    place = table.place_of_line(line)
    date_cell = cell_at(cells, layout.date_column)
    is_ragged = len(cells) != len(table.columns)

    if all(map(_is_blank, cells)):
        context.note(_EMPTY_NOTE, table.name)
    elif cells in table.head_rows:
        context.note("Skipped repeated headers", place)
    elif date_cell and date_cell == layout.names[layout.date_column]:
        if list(map(lookup_key, cells)) != list(map(lookup_key, layout.names)):
            raise InputError(f"{place}: a second table begins, with other headers. Give each table a file.")
        context.note("Skipped repeated headers", place)
    elif is_below_data and _is_footer(cells, date_cell, is_ragged=is_ragged):
        context.note("Skipped footer rows", place)
    elif is_ragged:
        problem = f"the row has {len(cells)} cells where the others have {len(table.columns)}"
        context.refuse_or_skip(place, problem)
    else:
        context.refuse_or_skip(place, f"{date_cell[:QUOTED_LENGTH]!r} is not a date")


def _is_blank(cell: str) -> bool:
    """Tell whether a cell is a null, or has only punctuation, as a ruled line has."""
    return cell.lower() in NULLS or not any(map(str.isalnum, cell))


def _is_footer(cells: list[str], date_cell: str, *, is_ragged: bool) -> bool:
    """Tell whether a row below the last date is a total or a remark, and not a bar with a faulty date."""
    if date_cell[:1].isdigit() or is_date(date_cell):
        return False
    if any(map(_SUMMARY_LABEL.match, cells)):
        return True
    # A remark may have one number, such as a year. But a row of the table's width with a number is a bar.
    most_numbers = 1 if is_ragged else 0
    return sum(map(looks_like_number, cells)) <= most_numbers
