"""A file of holdings as rows of text, and the numbers in them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from drsr_zipline.data.holdings.words import columns_of, has_holdings
from drsr_zipline.data.reading.headers import NULLS, WORDS, clean
from drsr_zipline.data.reading.job import Job
from drsr_zipline.data.reading.text import utf8
from drsr_zipline.data.reading.workbooks import read_sheets
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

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


def is_null(cell: str) -> bool:
    return _MONEY.sub("", cell).strip().lower() in NULLS


def is_money(cell: str) -> bool:
    return bool(_MONEY.search(cell)) and is_figure(cell)


def is_figure(cell: str) -> bool:
    return any(read_figure(cell, mark) is not None for mark in _NUMBERS)


def read_figure(cell: str, mark: str) -> float | None:
    """Return a cell's number under this decimal mark, or None. In brackets it is negative."""
    text = _MONEY.sub("", cell).replace("\u2212", "-").replace("\u2019", "'").strip().lstrip("'")
    text = re.sub(r"^\( ?(.*?) ?\)$|^(.*)-$", r"-\1\2", text)
    text = re.sub(r"^([-+]) ", r"\1", text)
    if _EXPONENT.fullmatch(text):
        return float(text)
    if not (_NUMBERS[mark].fullmatch(text) and re.search(r"\d", text)):
        return None
    return float(re.sub(rf"[^-\d{mark}]", "", text).replace(",", "."))


def decimal_mark(
    *, quantities: Sequence[str], figures: Sequence[str], others: Sequence[str], separator: str, path: Path
) -> tuple[str, str]:
    """Return a file's decimal mark, and in words a quantity that rests on an assumption, if any does."""
    mark = _proven_mark([*quantities, *figures]) or _proven_mark(others)
    unsure = [cell for cell in quantities if read_figure(cell, ".") != read_figure(cell, ",")]
    if mark or not unsure:
        return mark or ".", ""
    # Where the comma is the decimal mark, cells are seldom parted by commas and usually by semicolons.
    if separator == "," or (separator != ";" and all("," in cell for cell in unsure)):
        return ".", f"{unsure[0]} as {read_figure(unsure[0], '.') or 0:.10g}"
    raise InputError(
        f"{path}: the mark in {unsure[0]!r} may be a decimal or a thousands mark. Write thousands with no "
        "mark, and a fraction with four decimals."
    )


def _proven_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that more of the cells need, or None if they leave it open."""
    votes = dict.fromkeys(_NUMBERS, 0)
    for cell in cells:
        fitting = [mark for mark in _NUMBERS if read_figure(cell, mark) is not None]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def _from_workbook(data: bytes, path: Path) -> Grid:
    sheets, _ = read_sheets(data, str(path), Job())
    grids = {name: _tidy(sheet) for name, sheet in sheets.items() if sheet}
    headed = {name: rows for name, rows in grids.items() if _has_table(rows)}
    positions = {name: rows for name, rows in headed.items() if _has_table(rows, but_no="history")}
    if len(positions) > 1:
        raise InputError(
            f"{path} has positions on the sheets {first_few(positions)}. Save one of them as a file."
        )
    rows = next(iter((positions or headed or grids).values()), [])
    return _unwrapped(Grid(rows, ""))


def _has_table(rows: list[list[str]], but_no: str = "") -> bool:
    """Tell whether some row heads tickers and quantities, and no column of the role `but_no`."""
    return any(has_holdings(columns) and but_no not in columns for columns in map(columns_of, rows))


def _from_text(text: str) -> Grid:
    def fit(grid: Grid) -> tuple[bool, bool]:
        return _has_table(grid.rows), any(len(row) > 1 for row in grid.rows)

    tabs, semicolons, bars, spaces = (Grid(_split(text, separator), separator) for separator in "\t;| ")
    # Of those that fit alike, the first wins.
    return max([tabs, semicolons, bars, _with_commas(text), _unwrapped(semicolons), spaces], key=fit)


def _with_commas(text: str) -> Grid:
    """Split at commas. A line that a spreadsheet has quoted whole, with its own quotes, is split again."""
    rows = []
    for row in _split(text, ","):
        quoted_whole = len(row) == 1 and re.search(r'^"|,"', row[0])
        rows.append(_split(row[0], ",")[0] if quoted_whole else row)
    return Grid(rows, ",")


def _unwrapped(grid: Grid) -> Grid:
    """Split at commas too, if a spreadsheet that expected semicolons has put each line in one cell."""
    if _has_table(grid.rows):
        return grid
    unwrapped = _with_commas("\n".join(";".join(row) for row in grid.rows))
    return unwrapped if _has_table(unwrapped.rows) else grid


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
