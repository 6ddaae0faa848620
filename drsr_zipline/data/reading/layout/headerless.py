"""Names for the columns of a table that has no header, guessed from its first cells."""

import re

import numpy as np

from drsr_zipline.data.reading.cell_table import Table, first_cells, looks_like_number
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import could_be_date, is_date
from drsr_zipline.data.reading.remedies import column_flag
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_USUAL_ORDER = ["open", "high", "low", "close", "volume"]
# Four columns are taken for bars if the second is the highest and the third the lowest on this share of rows,
# which leaves room for a few faulty ones, and if those two are as close as a day's high and low usually are.
_LEAST_SHARE_IN_ORDER = 0.8
_MOST_HIGH_TO_LOW = 1.2

_NOT_A_PRICE = re.compile("0{4,6}|[A-Z].*")  # midnight as 000000, or a ticker that has digits in it
_TIME_OR_TICKER = re.compile(r"\d\d?:\d\d.*|[A-Z].+")


def guess_column_names(table: Table, context: ReadContext) -> list[str]:
    """Return a name for each column: its field where the cells show that, and otherwise its number from 1."""
    samples = [first_cells(column) or [""] for column in table.columns]
    first_row = [sample[0] for sample in samples]
    date_column = _guess_date_column(first_row)

    fields = {}
    for j, cell in enumerate(first_row):
        if _TIME_OR_TICKER.fullmatch(cell):
            fields[j] = "time" if ":" in cell else "ticker"

    caller_names_values = bool(context.columns or context.layout)
    if not caller_names_values:
        value_columns = [j for j in range(date_column + 1, len(first_row)) if _could_be_price(first_row[j])]
        value_fields = _guess_value_fields([samples[j] for j in value_columns], table.name)
        fields.update(zip(value_columns, value_fields, strict=False))
    fields[date_column] = "date"

    names = [str(j + 1) for j in range(len(table.columns))]
    for j, field in fields.items():
        if names[j] not in context.columns.values():  # a number that the caller gave must stay, to be matched
            names[j] = field
    context.note(f"No header, so the columns were taken as {first_few(names, most=8)}", table.name)
    return names


def _guess_date_column(first_row: list[str]) -> int:
    """Return the first column with a date, or else the first with a number that could be one, or else 0."""
    for passes_for_date in (is_date, could_be_date):
        for j, cell in enumerate(first_row):
            if passes_for_date(cell):
                return j
    return 0


def _could_be_price(cell: str) -> bool:
    return looks_like_number(cell) and not _NOT_A_PRICE.fullmatch(cell)


def _guess_value_fields(samples: list[list[str]], table_name: str) -> list[str]:
    """Return the fields of the columns of numbers: the close if there is one column, or else a bar's."""
    if len(samples) == 1:
        return ["close"]
    if _are_bars(samples[:4]):
        return _USUAL_ORDER
    raise InputError(
        f"{table_name} has no header above its first date. Add one, such as date,close, or give a "
        f"column's number with {column_flag('close')}."
    )


def _are_bars(samples: list[list[str]]) -> bool:
    """Tell whether the first cells of some columns are opens, highs, lows and closes, in that order."""
    if len(samples) != 4:
        return False
    try:
        prices = np.array([[float(cell.replace(",", ".")) for cell in sample] for sample in samples])
    except ValueError:  # a cell is no plain number, or the columns have unequal numbers of filled cells
        return False
    _, high, low, _ = prices
    is_in_order = (high == prices.max(axis=0)) & (low == prices.min(axis=0))
    is_mostly_in_order = np.mean(is_in_order) > _LEAST_SHARE_IN_ORDER
    return bool(is_mostly_in_order and np.median(high / low) < _MOST_HIGH_TO_LOW)
