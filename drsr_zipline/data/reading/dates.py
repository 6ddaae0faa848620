"""A column of dates: the order of day and month, and rows that have no date."""

import contextlib
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.data.reading.job import Job, flag
from drsr_zipline.data.reading.spellings import spelling
from drsr_zipline.data.reading.table import Table
from drsr_zipline.errors import InputError

DAY = 86400
_ORDERS = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_FIRST, _LAST = np.array(["1800-01-01", "2100-12-31"], "datetime64[D]").astype(int)


@dataclass
class Stamps:
    """The distinct cells of a date column, and which of them each row has."""

    codes: np.ndarray
    wall: np.ndarray  # seconds from 1970 as written; NaN for no date
    offset: np.ndarray  # seconds east of UTC; NaN for no zone


def distinct(column: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """The code of each row, and the distinct cells as text."""
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    cells = encoded.dictionary
    if pa.types.is_floating(cells.type):
        cells = pa.array([None if x is None else f"{x:.17g}" for x in cells.to_pylist()], pa.string())
    return encoded.indices.to_numpy(), pc.fill_null(cells.cast(pa.string()), "")


def read_stamps(table: Table, column: int, job: Job) -> Stamps:
    codes, cells = distinct(table.columns[column])
    with contextlib.suppress(pa.ArrowInvalid):
        days = cells.cast(pa.date32()).cast(pa.int32()).to_numpy()
        return Stamps(
            codes,
            np.where((days >= _FIRST) & (days <= _LAST), days * float(DAY), np.nan),
            np.full(len(days), np.nan),
        )
    texts = cells.to_pylist()
    found = [spelling(text) for text in texts]
    if not all(s.month for s in found if s):  # among days, a month is a date that was cut short
        found = [None if s and s.month else s for s in found]
    kinds = np.array([s.kind if s else "" for s in found])
    parts = np.array([s.parts if s else (0, 0, 0) for s in found])
    days = _days(parts)
    short = [at for at, each in enumerate(found) if each and each.short_year]
    if len(short) > 1 and np.median(np.abs(np.diff(days[short]))) > 100:  # further apart than quarters
        raise InputError(
            f"{table.name}: {texts[short[0]]!r} may be a month and a year, or a day with no year. "
            "Write the year in four digits."
        )
    if (unsure := np.flatnonzero(kinds == "open")).size:

        def place(i: int) -> str:
            return f"{table.at(int(np.argmax(codes == unsure[i])))}: {texts[unsure[i]]!r}"

        readings = {order: _days(parts[unsure][:, columns]) for order, columns in _ORDERS.items()}
        sure = parts[(kinds != "open") & (kinds != ""), 2]
        if len(sure) > 1 and sure.max() <= 12 and (parts[unsure, :2].max(axis=1) > 12).all():
            raise InputError(
                f"{place(0)} is text, among dates that all fall on days 1 to 12. A spreadsheet has probably "
                "swapped their day and month. Use the original file."
            )
        order = job.date_order or _order(
            readings, [place(0)] + [place(int(np.argmax(np.isnan(readings[o])))) for o in ("dmy", "mdy")]
        )
        days[unsure] = readings[order]
        job.note(f"Dates read {_WORDS[order]}", table.name)
    if (serial := kinds == "serial").any():
        days[serial] += 1462 * (table.epoch == 1904)
        job.note(f"Numbers read as spreadsheet dates, counted from {table.epoch}", table.name)
    seconds = np.array([s.seconds if s else 0 for s in found])
    return Stamps(codes, days * DAY + seconds, np.array([s.offset if s else None for s in found], float))


def _days(parts: np.ndarray) -> np.ndarray:
    """Days from 1970 for rows of year, month and day. NaN where there is no such day."""
    year, month, day = parts.T
    year = np.where(year < 100, year + np.where(year <= date.today().year % 100 + 1, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    real = (
        (month >= 1)
        & (month <= 12)
        & (days.astype("datetime64[M]") == months)
        & (year >= 1800)
        & (year <= 2100)
    )
    return np.where(real, days.astype(float), np.nan)


def _order(readings: dict[str, np.ndarray], places: list[str]) -> str:
    """The one order that makes days of the cells.

    `places` are the first cell, the first that is not dmy, and the first that is not mdy.
    """
    real = {order: ~np.isnan(days) for order, days in readings.items()}
    possible = real["dmy"] | real["mdy"] | real["ymd"]
    fitting = [order for order in readings if real[order][possible].all()]
    if not possible.any():
        return "dmy"  # each is refused as no date
    if not fitting:
        raise InputError(
            f"{places[1]} cannot be day first, and {places[2]} cannot be month first. "
            "Spell all dates one way."
        )
    spans = {order: np.ptp(readings[order][possible]) for order in fitting}
    if (
        "ymd" in fitting and len(fitting) > 1 and possible.sum() > 4
    ):  # a day taken for a year scatters the dates
        others = min(spans[order] for order in fitting[:-1])
        fitting = (
            fitting[:-1] if 2 * others < spans["ymd"] else ["ymd"] if 2 * spans["ymd"] < others else fitting
        )
    if any(not np.array_equal(readings[order], readings[fitting[0]], equal_nan=True) for order in fitting):
        remedy = f"Pass {flag('date_order', *fitting)}"
        raise InputError(f"{places[0]} may be {' or '.join(_WORDS[order] for order in fitting)}. {remedy}.")
    return fitting[0]
