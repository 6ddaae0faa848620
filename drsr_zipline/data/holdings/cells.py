"""A file of holdings as rows of text, and the numbers in them."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from drsr_zipline.data.holdings.words import columns_of
from drsr_zipline.data.reading.headers import NULLS, WORDS, clean
from drsr_zipline.data.reading.job import Job
from drsr_zipline.data.reading.text import utf8
from drsr_zipline.data.reading.workbooks import read_sheets
from drsr_zipline.errors import InputError

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MONEY = re.compile(rf"[A-Z]{{0,2}}[$€£¥₹]|\b({'|'.join(WORDS['currencies'].split())})\b")
_EXPONENT = re.compile(r"(?i)[-+]?\d(\.\d+)?e[-+]?\d\d?")  # a workbook's numbers come so, whatever its marks
_THOUSANDS = {".": ",", ",": "."}
_NUMBERS = {
    mark: re.compile(rf"[-+]?(\d+|[1-9]\d{{0,2}}([{group} ']\d{{2,3}})*[{group} ']\d{{3}})?([{mark}]\d*)?")
    for mark, group in _THOUSANDS.items()
}


class Grid(NamedTuple):
    """A file's rows, without the empty cells at their ends. A workbook has no `separator`."""

    rows: list[list[str]]
    separator: str


def read_grid(path: Path) -> Grid:
    """Return the rows of a text file, or of a workbook's one sheet of positions."""
    try:
        data = path.read_bytes()
        if data.startswith(_WORKBOOK_STARTS):
            return _from_workbook(data, path)
        return _from_text(utf8(data, str(path), Job())[0].decode())
    except (OSError, csv.Error) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Give a CSV file or a workbook.") from None


def heads_holdings(row: list[str]) -> bool:
    """Tell whether a row names a column of quantities, and one of what they are of."""
    columns = columns_of(row)
    return "quantity" in columns and ("ticker" in columns or "description" in columns)


def is_null(cell: str) -> bool:
    return _MONEY.sub("", cell).strip().lower() in NULLS


def is_money(cell: str) -> bool:
    return bool(_MONEY.search(cell)) and is_number(cell)


def is_number(cell: str) -> bool:
    return any(number(cell, mark) is not None for mark in _NUMBERS)


def number(cell: str, mark: str) -> float | None:
    """Return a cell's number under this decimal mark, or None. In brackets it is negative."""
    text = _MONEY.sub("", cell).replace("\u2212", "-").replace("\u2019", "'").strip().lstrip("'")
    text = re.sub(r"^\( ?(.*?) ?\)$|^(.*)-$", r"-\1\2", text)
    text = re.sub(r"^([-+]) ", r"\1", text)
    if _EXPONENT.fullmatch(text):
        return float(text)
    if not (_NUMBERS[mark].fullmatch(text) and re.search(r"\d", text)):
        return None
    return float(re.sub(rf"[^-\d{mark}]", "", text).replace(",", "."))


def proven_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that more of the cells need, or None if they leave it open."""
    votes = dict.fromkeys(_NUMBERS, 0)
    for cell in cells:
        fitting = [mark for mark in _NUMBERS if number(cell, mark) is not None]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def _from_workbook(data: bytes, path: Path) -> Grid:
    sheets, _ = read_sheets(data, str(path), Job())
    grids = [_tidy(sheet) for sheet in sheets.values() if sheet]
    headed = [rows for rows in grids if any(map(heads_holdings, rows))]
    positions = [
        rows
        for rows in headed
        if any(heads_holdings(row) and "history" not in columns_of(row) for row in rows)
    ]
    if len(positions) > 1:
        raise InputError(f"{path} has positions on several sheets. Save the one that you mean as a file.")
    rows = next(iter(positions or headed or grids), [])
    return _unwrapped(Grid(rows, ""))


def _from_text(text: str) -> Grid:
    def fit(grid: Grid) -> tuple[bool, bool]:
        return any(map(heads_holdings, grid.rows)), any(len(row) > 1 for row in grid.rows)

    grids = [Grid(_split(text, separator), separator) for separator in "\t;|"]
    grids.append(_with_commas(text))
    return max([*grids, _unwrapped(grids[1]), Grid(_split(text, " "), " ")], key=fit)


def _with_commas(text: str) -> Grid:
    """Split at commas. A line that a spreadsheet has quoted whole, with its own quotes, is split again."""
    rows = []
    for row in _split(text, ","):
        quoted_whole = len(row) == 1 and re.search(r'^"|,"', row[0])
        rows.append(_split(row[0], ",")[0] if quoted_whole else row)
    return Grid(rows, ",")


def _unwrapped(grid: Grid) -> Grid:
    """Split at commas too, if a spreadsheet that expected semicolons has put each line in one cell."""
    if any(map(heads_holdings, grid.rows)):
        return grid
    unwrapped = _with_commas("\n".join(";".join(row) for row in grid.rows))
    return unwrapped if any(map(heads_holdings, unwrapped.rows)) else grid


def _split(text: str, separator: str) -> list[list[str]]:
    return _tidy(csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True))


def _tidy(rows: Iterable[list[str]]) -> list[list[str]]:
    tidy = []
    for row in rows:
        cells = [re.sub(r'^="(.*)"$', r"\1", clean(cell)) for cell in row]  # ="0005" keeps its zeros in Excel
        while cells and not cells[-1]:
            cells.pop()
        tidy.append(cells)
    return tidy
