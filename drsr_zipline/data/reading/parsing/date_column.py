"""A column of dates, with what no single cell can settle, such as the order of day and month.

A cell is *unordered* if, like 03/04/2024, it does not say which of its numbers is the day. A *serial* is a
spreadsheet's count of days, such as 45322.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from drsr_zipline.data.reading.cell_table import Table, distinct_cells
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import (
    FIRST_YEAR,
    LAST_YEAR,
    SECONDS_PER_DAY,
    DateSpelling,
    latest_short_year,
    parse_date,
)
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.errors import InputError

# Where the year, the month and the day are among the three numbers of a date.
_POSITIONS_BY_ORDER = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
_ORDER_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_FIRST_DAY = np.datetime64(f"{FIRST_YEAR}-01-01").astype(int)
_LAST_DAY = np.datetime64(f"{LAST_YEAR}-12-31").astype(int)
_DAYS_BETWEEN_EPOCHS = 1462  # from a spreadsheet's usual day 0 to that of one which counts from 1904
_LONGEST_STEP_IN_DAYS = 100  # a little over a quarter
_LEAST_DATES_FOR_SPAN = 5  # fewer may lie close together in a wrong order by chance


@dataclass
class Stamps:
    """The distinct cells of a date column, and which of them each row has.

    A long table repeats its dates for every ticker, and this way each is parsed once.
    """

    codes: np.ndarray  # for each row, an index into the other two
    clock: np.ndarray  # the date and time as written, in seconds from 1970; NaN for a cell that is no date
    utc_offset: np.ndarray  # in seconds east of UTC; NaN for a cell with no zone


def read_stamps(table: Table, column: int, context: ReadContext) -> Stamps:
    """Return the dates and times in a column. Raise if they can be read in more than one way."""
    codes, cells = distinct_cells(table.columns[column])
    iso_clock = _read_iso_dates(cells)
    if iso_clock is not None:
        return Stamps(codes, iso_clock, utc_offset=np.full(len(cells), np.nan))

    texts = cells.to_pylist()
    spellings = _parse_cells(texts)
    kinds = np.array([spelling.kind if spelling else "" for spelling in spellings])
    parts = np.array([spelling.parts if spelling else (0, 0, 0) for spelling in spellings])
    days = _to_days(parts)
    _refuse_days_with_no_year(spellings, days, texts, table.name)

    unordered = np.flatnonzero(kinds == "unordered")
    if unordered.size:

        def describe_cell(i: int) -> str:
            """Return the place and the text of the i-th unordered cell."""
            first_row = int(np.argmax(codes == unordered[i]))
            return f"{table.place_of_row(first_row)}: {texts[unordered[i]]!r}"

        ordered_parts = parts[(kinds != "unordered") & (kinds != "")]
        _refuse_swapped_dates(ordered_parts, parts[unordered], describe_cell)
        readings = {
            order: _to_days(parts[unordered][:, positions])
            for order, positions in _POSITIONS_BY_ORDER.items()
        }
        order = context.date_order or _find_order(readings, describe_cell)
        days[unordered] = readings[order]
        context.note(f"Dates read {_ORDER_IN_WORDS[order]}", table.name)

    is_serial = kinds == "serial"
    if is_serial.any():
        if table.epoch == 1904:
            days[is_serial] += _DAYS_BETWEEN_EPOCHS
        context.note(f"Numbers read as spreadsheet dates, counted from {table.epoch}", table.name)

    seconds = np.array([spelling.seconds if spelling else 0 for spelling in spellings])
    utc_offset = np.array([spelling.utc_offset if spelling else None for spelling in spellings], float)
    return Stamps(codes, days * SECONDS_PER_DAY + seconds, utc_offset)


def _read_iso_dates(cells: pa.Array) -> np.ndarray | None:
    """Return seconds from 1970 if every cell is like 2024-01-31, or else None. This is the fast path."""
    try:
        days = cells.cast(pa.date32()).cast(pa.int32()).to_numpy()
    except pa.ArrowInvalid:
        return None
    is_in_range = (days >= _FIRST_DAY) & (days <= _LAST_DAY)
    return np.where(is_in_range, days * float(SECONDS_PER_DAY), np.nan)


def _parse_cells(texts: list[str]) -> list[DateSpelling | None]:
    """Return each cell's date, or None.

    A month, such as 2024-01, counts only if all the dates are months. Among days, it is a day cut short.
    """
    spellings = [parse_date(text) for text in texts]
    if all(spelling.is_month for spelling in spellings if spelling):
        return spellings
    return [None if spelling and spelling.is_month else spelling for spelling in spellings]


def _to_days(parts: np.ndarray) -> np.ndarray:
    """Return the days from 1970 for rows of year, month and day, with NaN where there is no such day."""
    year, month, day = parts.T
    century = np.where(year <= latest_short_year(), 2000, 1900)
    year = np.where(year < 100, century + year, year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)

    is_in_its_month = days.astype("datetime64[M]") == months  # 30 February has run on into March
    is_real_month = (month >= 1) & (month <= 12)
    is_year_in_range = (year >= FIRST_YEAR) & (year <= LAST_YEAR)
    is_real = is_in_its_month & is_real_month & is_year_in_range
    return np.where(is_real, days.astype(float), np.nan)


def _refuse_days_with_no_year(
    spellings: list[DateSpelling | None], days: np.ndarray, texts: list[str], table_name: str
) -> None:
    """Raise for the likes of Jan-02, Jan-03 and Jan-06, which as months would lie years apart."""
    suspects = [i for i, spelling in enumerate(spellings) if spelling and spelling.may_lack_year]
    if len(suspects) < 2:
        return
    usual_step = np.median(np.abs(np.diff(days[suspects])))
    if usual_step > _LONGEST_STEP_IN_DAYS:
        raise InputError(
            f"{table_name}: {texts[suspects[0]]!r} may be a month and a year, or a day with no year. "
            "Write the year in four digits."
        )


def _refuse_swapped_dates(
    ordered_parts: np.ndarray, unordered_parts: np.ndarray, describe_cell: Callable[[int], str]
) -> None:
    """Raise if a spreadsheet has opened the dates in the wrong order.

    It then converts those whose day can be a month, with the two swapped, and leaves the others as text.
    """
    days_of_month = ordered_parts[:, 2]
    converted_are_all_early = len(days_of_month) > 1 and days_of_month.max() <= 12
    texts_are_all_late = (unordered_parts[:, :2].max(axis=1) > 12).all()
    if converted_are_all_early and texts_are_all_late:
        raise InputError(
            f"{describe_cell(0)} is text, among dates that all fall on days 1 to 12. A spreadsheet has "
            "probably swapped their day and month. Use the original file."
        )


def _find_order(readings: dict[str, np.ndarray], describe_cell: Callable[[int], str]) -> str:
    """Return the one order that makes real days of the cells. `readings` has their days in each order."""
    is_real = {order: ~np.isnan(days) for order, days in readings.items()}
    is_readable = is_real["dmy"] | is_real["mdy"] | is_real["ymd"]
    if not is_readable.any():
        return "dmy"  # any will do: each cell is later refused as no date

    orders = [order for order in readings if is_real[order][is_readable].all()]
    if not orders:
        not_day_first = describe_cell(int(np.argmin(is_real["dmy"])))
        not_month_first = describe_cell(int(np.argmin(is_real["mdy"])))
        raise InputError(
            f"{not_day_first} cannot be day first, and {not_month_first} cannot be month first. "
            "Spell all dates one way."
        )
    if "ymd" in orders and len(orders) > 1 and is_readable.sum() >= _LEAST_DATES_FOR_SPAN:
        orders = _narrow_orders_by_span({order: np.ptp(readings[order][is_readable]) for order in orders})

    first_reading = readings[orders[0]]
    if not all(np.array_equal(readings[order], first_reading, equal_nan=True) for order in orders):
        choices = " or ".join(_ORDER_IN_WORDS[order] for order in orders)
        raise InputError(f"{describe_cell(0)} may be {choices}. Pass {flag('date_order', *orders)}.")
    return orders[0]


def _narrow_orders_by_span(spans: dict[str, float]) -> list[str]:
    """Return the orders that remain, given how many days the dates span in each.

    A day that is taken for a year scatters the dates over decades. So the year is first, or last, if the
    dates then span less than half as long as otherwise.
    """
    year_last_orders = [order for order in spans if order != "ymd"]
    year_last_span = min(spans[order] for order in year_last_orders)
    if 2 * year_last_span < spans["ymd"]:
        return year_last_orders
    if 2 * spans["ymd"] < year_last_span:
        return ["ymd"]
    return list(spans)
