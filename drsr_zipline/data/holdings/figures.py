"""The numbers in a broker's cells, with their currency signs, brackets, and decimal or thousands marks."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from drsr_zipline.data.reading.number_spellings import (
    CURRENCY_CODE_PATTERN,
    OTHER_MARK,
    TYPOGRAPHIC_APOSTROPHE,
    TYPOGRAPHIC_MINUS,
    grouped_digits_pattern,
)
from drsr_zipline.data.reading.vocabulary import NULLS
from drsr_zipline.errors import InputError

_CURRENCY_SIGN = r"[A-Z]{0,2}[$€£¥₹]"  # as in $ or HK$
_CURRENCY = re.compile(rf"{_CURRENCY_SIGN}|\b({CURRENCY_CODE_PATTERN})\b")

_ACCOUNTING_NEGATIVE = re.compile(r"^\( ?(.*?) ?\)$|^(.*)-$")  # (30) or 30-
_SCIENTIFIC = re.compile(r"[-+]?\d(\.\d+)?e[-+]?\d\d?", re.IGNORECASE)


def _number_pattern(decimal_mark: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark. Its sign, digits and fraction are optional."""
    whole_part = rf"\d+|{grouped_digits_pattern(decimal_mark)}"
    fraction = rf"[{decimal_mark}]\d*"
    return re.compile(rf"[-+]?({whole_part})?({fraction})?")


_NUMBER_BY_DECIMAL_MARK = {mark: _number_pattern(mark) for mark in OTHER_MARK}


def is_null(cell: str) -> bool:
    """Tell whether a cell is empty or only marks that it has no value, with or without a currency."""
    return _CURRENCY.sub("", cell).strip().lower() in NULLS


def is_money(cell: str) -> bool:
    """Tell whether a cell is a number with a currency."""
    return bool(_CURRENCY.search(cell)) and is_figure(cell)


def is_figure(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(read_figure(cell, decimal_mark) is not None for decimal_mark in _NUMBER_BY_DECIMAL_MARK)


def read_figure(cell: str, decimal_mark: str) -> float | None:
    """Return a cell's number under this decimal mark, or None if it is no such number."""
    text = _CURRENCY.sub("", cell)
    text = text.replace(TYPOGRAPHIC_MINUS, "-").replace(TYPOGRAPHIC_APOSTROPHE, "'")
    text = text.strip().lstrip("'")  # a leading apostrophe tells a spreadsheet to keep a cell as text
    text = _ACCOUNTING_NEGATIVE.sub(r"-\1\2", text)
    text = re.sub(r"^([-+]) ", r"\1", text)  # a currency may have left a space, as in "-USD 30"

    if _SCIENTIFIC.fullmatch(text):  # a workbook's numbers can come so, whatever its marks
        return float(text)
    # Each part of the pattern is optional, so it also matches a bare sign or mark.
    is_number = _NUMBER_BY_DECIMAL_MARK[decimal_mark].fullmatch(text) and re.search(r"\d", text)
    if not is_number:
        return None
    ungrouped = re.sub(rf"[^-\d{decimal_mark}]", "", text)
    return float(ungrouped.replace(",", "."))


def choose_decimal_mark(
    *, quantities: Sequence[str], amounts: Sequence[str], all_cells: Sequence[str], separator: str, path: Path
) -> tuple[str, str]:
    """Return a file's decimal mark, and any assumption made about a quantity, such as "1,200 as 1200".

    The `quantities` and the `amounts`, which are prices and values, are the best evidence. The other cells
    count only if those leave the mark open. `separator` is the character between the file's cells.
    """
    proven_mark = _proven_mark([*quantities, *amounts]) or _proven_mark(all_cells)
    if proven_mark:
        return proven_mark, ""
    ambiguous = [cell for cell in quantities if read_figure(cell, ".") != read_figure(cell, ",")]
    if not ambiguous:
        return ".", ""

    # Where the comma is the decimal mark, cells are seldom parted by commas and usually by semicolons.
    commas_part_thousands = separator != ";" and all("," in cell for cell in ambiguous)
    example = ambiguous[0]
    if separator == "," or commas_part_thousands:
        assumed_number = read_figure(example, ".") or 0
        return ".", f"{example} as {assumed_number:.10g}"
    raise InputError(
        f"{path}: the mark in {example!r} may be a decimal or a thousands mark. Write thousands with no "
        "mark, and a fraction with four decimals."
    )


def _proven_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that more of the cells need, or None if they leave it open."""
    need_point = 0
    need_comma = 0
    for cell in cells:
        reads_with_point = read_figure(cell, ".") is not None
        reads_with_comma = read_figure(cell, ",") is not None
        if reads_with_point and not reads_with_comma:
            need_point += 1
        elif reads_with_comma and not reads_with_point:
            need_comma += 1
    if need_point == need_comma:
        return None
    return "." if need_point > need_comma else ","
