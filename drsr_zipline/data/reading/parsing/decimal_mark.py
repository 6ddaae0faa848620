"""Whether a table's decimal mark is the point or the comma. The other is then its thousands mark."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.data.reading.cell_table import Table
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.number_spellings import OTHER_MARK
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.errors import InputError

_ROWS_TRIED_FIRST = 50  # these usually settle it, and spare a search of the whole table
_EITHER_MARK = r"\d[.,]\d{3}([^\deE]|$)"  # 1,234 may be over a thousand, or a little over one
_HIGH_HUNDREDS = r"^\D*[5-9]\d\d\D*$"  # 500 to 999
_ONE_AND_THREE_DIGITS = r"^\D*1[.,]\d{3}\D*$"


def _proof_pattern(mark: str) -> str:
    """Return a pattern for the cells that make sense only under this decimal mark."""
    decimal = f"[{mark}]"
    thousands = f"[{OTHER_MARK[mark]}]"
    end = r"([^\deE.,]|$)"
    no_group_of_thousands = r"(\d{4}|(^|[^\d.,])0?)"  # four digits, a lone zero, or no digit
    # Only a thousands mark can repeat, and the last one has exactly three digits after it. The examples are
    # those that prove the point to be the decimal mark.
    proofs = [
        rf"\d{decimal}(\d{{1,2}}|\d{{4,}}){end}",  # 1.23 or 1.2345
        rf"{no_group_of_thousands}{decimal}\d{{3}}{end}",  # 1234.567, 0.567 or .567
        rf"\d{thousands}\d{{3}}{decimal}\d",  # 1,234.5
        rf"\d{thousands}\d{{2,3}}{thousands}\d{{3}}",  # 1,234,567 or India's 12,34,567
    ]
    return "|".join(proofs)


_PROOF_PATTERNS = {mark: _proof_pattern(mark) for mark in OTHER_MARK}


def find_decimal_mark(
    table: Table, price_columns: list[int], volume_columns: list[int], context: ReadContext
) -> str:
    """Return the decimal mark of these columns. Raise if it matters and nothing shows which it is."""
    if context.decimal:
        return context.decimal
    positions = price_columns + volume_columns
    text_columns = {j: table.columns[j] for j in positions if table.columns[j].type == pa.string()}
    if not text_columns:
        return "."

    columns = list(text_columns.values())
    first_rows = [column[:_ROWS_TRIED_FIRST] for column in columns]
    proven_mark = _proven_mark(first_rows) or _proven_mark(columns)
    if proven_mark:
        return proven_mark

    for j, column in text_columns.items():
        row = pc.index(pc.match_substring_regex(column, _EITHER_MARK), value=True).as_py()
        if row >= 0:
            return _infer_mark(table, column, row, is_volume=j in volume_columns)
    return "."  # no cell depends on it


def _proven_mark(columns: list[pa.ChunkedArray]) -> str | None:
    """Return the mark that more cells prove, or the point in a tie, or None if no cell proves either."""
    cells = pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.string())
    votes = {
        mark: pc.sum(pc.match_substring_regex(cells, pattern)).as_py() or 0
        for mark, pattern in _PROOF_PATTERNS.items()
    }
    if not any(votes.values()):
        return None
    return max(votes, key=lambda mark: votes[mark])


def _infer_mark(table: Table, column: pa.ChunkedArray, row: int, *, is_volume: bool) -> str:
    """Return the decimal mark from what surrounds a cell such as 1,234, which proves neither."""
    cell = column[row].as_py()
    mark_in_cell = "." if "." in cell else ","

    # Beside a price of 998, the cell 1,002 is over a thousand, and not a little over one. And a volume is a
    # whole number, unless it is scaled as in 1.234M.
    crosses_a_thousand = _has_match(column, _HIGH_HUNDREDS) and _has_match(column, _ONE_AND_THREE_DIGITS)
    counts_shares = is_volume and not re.search("(?i)[kmb]", cell)
    if crosses_a_thousand or counts_shares:
        return OTHER_MARK[mark_in_cell]

    # Where the comma is the decimal mark, it is seldom also the separator of the cells.
    if mark_in_cell == "." and table.separator == ",":
        return "."
    raise InputError(
        f"{table.place_of_row(row)}: the mark in {cell!r} may be a decimal or a thousands mark. "
        f"Give the decimal mark with {flag('decimal', '.', ',')}."
    )


def _has_match(column: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(column, pattern)).as_py())
