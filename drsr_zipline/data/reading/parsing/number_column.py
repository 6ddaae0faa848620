"""A column of numbers, with any thousands marks, currency signs, K and M, and null cells.

Each way of parsing is slower than the one before, and is tried only if that fails. They all give NaN for a
null cell, and infinity for a cell that is no number, which `read_numbers` then refuses.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.data.reading.cell_table import QUOTED_LENGTH, Table
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.number_spellings import (
    CURRENCY_CODE_PATTERN,
    OTHER_MARK,
    TYPOGRAPHIC_APOSTROPHE,
    TYPOGRAPHIC_MINUS,
    grouped_digits_pattern,
    thousands_marks,
)
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.data.reading.vocabulary import AUXILIARY_FIELDS, NULLS
from drsr_zipline.errors import InputError

_CELLS_TRIED_FIRST = 50  # a cast that fails is slow, so it is tried on a few cells before the whole column
_NULL_CELLS = pa.array(sorted({*NULLS, *map(str.upper, NULLS), *map(str.title, NULLS), "NaN"}))
_MISSING_TEXT = pa.scalar(None, pa.string())

_CURRENCY_SIGNS = "$€£¥"
# White space, invisible characters, and the apostrophe that makes a spreadsheet keep a cell as text.
_PADDING = " \t\n\0\u200b\u200e\ufeff'"
_VOLUME_SCALES = {"k": 1e3, "m": 1e6, "b": 1e9}
_VOLUME_UNIT = re.compile(
    r"""
    [(\[] (?:in[ ])?
    (?: (?P<thousands>'?000'?s?|k|thousands) | m|mn|mio|millions )
    [)\]]
    """,
    re.IGNORECASE | re.VERBOSE,
)

# These are matched with cells in lower case.
_CURRENCY_CODES = CURRENCY_CODE_PATTERN.lower()
_ANY_CURRENCY_SIGN = r"[a-z]{0,2}\p{Sc}"  # as in $ or hk$
_CURRENCY = f"(?:{_ANY_CURRENCY_SIGN}|{_CURRENCY_CODES}|zł|kr|円|元|원)"
_CURRENCY_AT_EITHER_END = rf"^(-?){_CURRENCY} ?| ?{_CURRENCY}$"
_NEGATIVE_IN_BRACKETS = r"^\(\$?([\d.,]+)\)$"
_EXPONENT_FORM = r"^-?\d\.\d+e[-+]?\d+$"
_SPLIT_IN_EXPONENT_FORM = re.compile(r"\d\.\d+e[-+]\d+")
_SPLIT_AS_RATIO = re.compile(
    r"""
    (?P<new_shares>\d+(?:\.\d+)?)
    [ ]? (?: : | / | -?for-? ) [ ]?
    (?P<old_shares>[1-9]\d*(?:\.\d+)?)
    """,
    re.VERBOSE,
)


def read_numbers(
    table: Table, position: int, *, header: str, field: str, mark: str, context: ReadContext
) -> np.ndarray:
    """Return a column as floats, with NaN for null cells. `mark` is the decimal mark."""
    column = table.columns[position]
    if column.type == pa.string():
        values = _parse_plain(column, mark)
    else:
        values = column.cast(pa.float64(), safe=False).to_numpy()

    if values is None:
        if field in AUXILIARY_FIELDS:
            return _parse_auxiliary(column, field, mark)
        values = _parse_formatted(column, field, mark)
        if sum(_any_cell_has(column, sign) for sign in _CURRENCY_SIGNS) > 1:
            context.warn("Several currencies in one column, not converted", table.name)

    unit = _VOLUME_UNIT.search(header) if field == "volume" else None
    if unit:
        context.note("Volume multiplied by the unit in its header", header)
        values = values * (1e3 if unit["thousands"] else 1e6)

    unreadable = np.flatnonzero(np.isinf(values))
    if unreadable.size:
        place = table.place_of_row(unreadable[0])
        cell = str(column[unreadable[0]].as_py())
        if "close" in field and cell.strip().endswith("%"):
            raise InputError(
                f"{place}: {cell!r} under {header!r} is a percentage, so these are returns, not prices. "
                "Give prices, or remove the column."
            )
        context.refuse_or_skip(place, _describe_unreadable(cell, header, mark), count=unreadable.size)
        values = np.where(np.isinf(values), np.nan, values)
    return values


def _describe_unreadable(cell: str, header: str, mark: str) -> str:
    """Return the problem with a cell that is no number, and a remedy if its decimal mark may be at fault."""
    problem = f"{cell[:QUOTED_LENGTH]!r} under {header!r} is not a number"
    if OTHER_MARK[mark] in cell:
        problem += f" with the decimal mark {mark!r}, which {flag('decimal', OTHER_MARK[mark])} changes"
    return problem


def _any_cell_has(cells: pa.ChunkedArray, text: str) -> bool:
    return bool(pc.any(pc.match_substring(cells, text)).as_py())


def _parse_plain(column: pa.ChunkedArray, mark: str) -> np.ndarray | None:
    """Return the numbers if the cells have nothing but digits, the decimal mark and nulls, or else None."""
    for cells in (column[:_CELLS_TRIED_FIRST], column):
        is_null = pc.is_in(cells, _NULL_CELLS)
        if pc.any(is_null).as_py():
            cells = pc.if_else(is_null, _MISSING_TEXT, cells)
        if mark == ",":
            if _any_cell_has(cells, "."):  # the cast would take this thousands mark for a decimal point
                return None
            cells = pc.replace_substring(cells, ",", ".")
        try:
            values = cells.cast(pa.float64())
        except pa.ArrowInvalid:
            return None
    return values.to_numpy()


def _parse_auxiliary(column: pa.ChunkedArray, field: str, mark: str) -> np.ndarray:
    """Return a column of returns or factors. In these a letter is not an error, but a code for no value."""
    values = _parse_formatted(pc.utf8_rtrim(column, "% "), field, mark)
    values = values / np.where(pc.ends_with(column, "%"), 100, 1)
    return np.where(np.isinf(values), np.nan, values)


def _parse_formatted(column: pa.ChunkedArray, field: str, mark: str) -> np.ndarray:
    """Return the numbers in cells of any format."""
    cells = _normalize(column)
    values = _parse_plain(cells, mark)
    if values is not None:
        return values

    values = _parse_grouped(cells, mark)
    is_unread = np.isinf(values)
    if is_unread.any():
        unread_cells = cells.filter(pa.array(is_unread))
        if field == "split":
            values[is_unread] = [_parse_split(cell) for cell in unread_cells.to_pylist()]
        else:
            values[is_unread] = _parse_with_units(unread_cells, field, mark)
    return values


def _normalize(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return cells in lower case, with plain punctuation, and without padding or the usual currency signs."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")
        cells = pc.replace_substring(cells, TYPOGRAPHIC_MINUS, "-")
        cells = pc.replace_substring(cells, TYPOGRAPHIC_APOSTROPHE, "'")
    return pc.utf8_trim(pc.utf8_lower(cells), _PADDING + _CURRENCY_SIGNS)


def _parse_grouped(cells: pa.ChunkedArray, mark: str) -> np.ndarray:
    """Return the numbers in cells whose thousands may be parted by a mark, a space or an apostrophe."""
    grouped_digits = grouped_digits_pattern(mark)
    unsigned = rf"(\d+|{grouped_digits})([{mark}]\d*)?|[{mark}]\d+"
    is_number = pc.match_substring_regex(cells, rf"^[-+]?({unsigned})(e[-+]?\d+)?$")

    numbers = cells.filter(is_number)
    for thousands_mark in thousands_marks(mark):
        numbers = pc.replace_substring(numbers, thousands_mark, "")
    if mark == ",":
        numbers = pc.replace_substring(numbers, ",", ".")

    values = np.full(len(cells), np.inf)
    values[is_number.to_numpy()] = numbers.cast(pa.float64()).to_numpy()
    values[pc.is_in(cells, _NULL_CELLS).to_numpy()] = np.nan
    return values


def _parse_with_units(cells: pa.ChunkedArray, field: str, mark: str) -> np.ndarray:
    """Return the numbers in cells such as 1.2M for a volume, and CHF 5 or (5.00) for any other field."""
    scale = np.ones(len(cells))
    if field == "volume":
        for letter, size in _VOLUME_SCALES.items():
            scale[pc.ends_with(cells, letter).to_numpy()] = size
        bare = pc.replace_substring_regex(cells, r"(\d) ?[kmb]$", r"\1")
    else:
        bare = pc.replace_substring_regex(cells, _CURRENCY_AT_EITHER_END, r"\1")
        bare = pc.replace_substring_regex(bare, _NEGATIVE_IN_BRACKETS, r"-\1")

    # A workbook's true numbers come with a point and an exponent, whatever mark its text cells use.
    has_exponent = pc.match_substring_regex(cells, _EXPONENT_FORM)
    bare = pc.if_else(has_exponent, pc.replace_substring(cells, ".", mark), bare)
    if bare.equals(cells):
        return np.full(len(cells), np.inf)

    bare = _normalize(bare)
    values = _parse_plain(bare, mark)
    if values is None:
        values = _parse_grouped(bare, mark)
    return values * scale


def _parse_split(cell: str) -> float:
    """Return the ratio of a split that is written as 2:1, 2/1 or 2-for-1, or as a workbook's number."""
    ratio = _SPLIT_AS_RATIO.fullmatch(cell)
    if ratio:
        return float(ratio["new_shares"]) / float(ratio["old_shares"])
    if _SPLIT_IN_EXPONENT_FORM.fullmatch(cell):
        return float(cell)
    return np.inf
