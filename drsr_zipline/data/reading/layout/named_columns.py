"""A table's columns, each with its header and the field that the header names."""

import re
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.data.reading.cell_table import Table, first_cells, looks_like_number
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import could_be_date, is_date
from drsr_zipline.data.reading.vocabulary import (
    NO_MEANING,
    Meaning,
    clean,
    lookup_key,
    meaning_of,
    meanings_in,
)
from drsr_zipline.typing import Record

_RANK_OF_CALLERS_CHOICE = -1  # ahead of every name in the vocabulary
_FIELD_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume", "t": "date"}

# pandas leaves a column of row numbers with no header, which the empty first choice matches, or one of these.
_ROW_NUMBERS_HEADER = re.compile(r"(?i)|unnamed: ?\d+.*|index|level_\d|#")
_CURRENCY = r"[A-Z]{3}|[^\w\s]*|\w{1,2}\$|zł|kr"  # a code, any signs or none, the likes of HK$, or a word
_AMOUNT = rf"^\s*({_CURRENCY})\s*\d[\d.,]*\s*$"


@dataclass(eq=False)
class NamedColumn:
    """One column of a table."""

    position: int
    name: str
    field: str  # "" if the name is unknown
    rank: int  # among the names of that field; the lowest is the best
    cells: pa.ChunkedArray

    @property
    def key(self) -> str:
        """The name in the form by which the vocabulary is searched."""
        return lookup_key(self.name)

    def is_callers_choice(self) -> bool:
        """Tell whether the caller named this column for its field."""
        return self.rank == _RANK_OF_CALLERS_CHOICE

    def is_row_numbers(self) -> bool:
        """Tell whether the header is that of a column which only counts the rows."""
        return _ROW_NUMBERS_HEADER.fullmatch(self.name) is not None

    def is_empty(self) -> bool:
        """Tell whether no cell is filled."""
        return not first_cells(self.cells)

    def has_dates(self) -> bool:
        """Tell whether any of the first cells is spelled as a date."""
        return any(map(is_date, first_cells(self.cells)))

    def could_have_dates(self) -> bool:
        """Tell whether any of the first cells is a date, or a number that could be one."""
        return any(map(could_be_date, first_cells(self.cells)))

    def is_text(self) -> bool:
        """Tell whether the column holds words or dates, and no number at all."""
        if self.cells.type != pa.string():
            return False
        sample = first_cells(self.cells)
        if not sample or any(map(_is_surely_number, sample)):
            return False
        # The prices of an asset that was listed late may follow any number of cells such as "n/a".
        has_amount = pc.any(pc.match_substring_regex(self.cells, _AMOUNT)).as_py()
        return not has_amount


def _is_surely_number(cell: str) -> bool:
    """Tell whether a cell is a number, and neither a date nor a code such as N2."""
    return looks_like_number(cell) and not is_date(cell) and not re.match("[A-Za-z]", cell)


def name_columns(table: Table, names: list[str], vendor: Record, context: ReadContext) -> list[NamedColumn]:
    """Return a table's columns with their fields. The caller's names come first, and then the vendor's."""
    vendor_meanings = meanings_in(vendor)
    meanings = [vendor_meanings.get(lookup_key(name)) or meaning_of(name) for name in names]
    if _are_fields_in_letters(names):
        for j, name in enumerate(names):
            if name.lower() in _FIELD_LETTERS:
                meanings[j] = Meaning(_FIELD_LETTERS[name.lower()], rank=0)
    _apply_callers_names(meanings, names, context)
    return [
        NamedColumn(position=j, name=names[j], field=field, rank=rank, cells=table.columns[j])
        for j, (field, rank) in enumerate(meanings)
    ]


def _are_fields_in_letters(names: list[str]) -> bool:
    """Tell whether o, h, l and c head the columns. Among many columns, capitals may be tickers."""
    if set("ohlc") <= set(names):
        return True
    return set("OHLC") <= set(names) and len(names) <= len(_FIELD_LETTERS)


def _apply_callers_names(meanings: list[Meaning], names: list[str], context: ReadContext) -> None:
    """Give each field to the column that the caller named for it, and take it from any other."""
    for field, header in context.columns.items():
        if header == "":  # the field is to be ignored
            matches = []
        else:
            wanted = clean(str(header)).casefold()
            matches = [j for j, name in enumerate(names) if name.casefold() == wanted]
            if not matches:  # the header may be meant for another file
                continue
        context.matched_fields.add(field)
        for j, meaning in enumerate(meanings):
            if j in matches:
                meanings[j] = Meaning(field, _RANK_OF_CALLERS_CHOICE)
            elif meaning.field == field:
                meanings[j] = NO_MEANING
