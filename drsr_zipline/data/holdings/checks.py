"""A file's own figures, held against what was read from it."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from drsr_zipline.data.holdings.lines import Line, Role
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_QUOTE_DRIFT = 0.01  # a price and a value may come from quotes that are moments apart
_TOTAL_DRIFT = 0.002  # a total may include accrued interest, or a later quote
_HALF_CENT = 0.005  # a price may be shown to the cent, and a value to the dollar


def check_figures(held: Sequence[Line], lines: Sequence[Line], every_line: Sequence[Line], path: Path) -> str:
    """Refuse an account's `lines` if their dates, values or totals disagree. Return what was checked."""
    dates = dict.fromkeys(line.row["as_of"].split(" ")[0] for line in held)
    if len(dates.keys() - {""}) > 1:
        raise InputError(
            f"{path} has the positions of several dates: {first_few(dates)}. Keep those of the last."
        )
    valued = [line for line in held if line.value is not None]
    for line in valued:
        _check_value(line, path)
    totals = [line for line in lines if line.role is Role.TOTAL and _can_be_checked(line, every_line)]
    for total in totals:
        _check_total(total, every_line, path)
    values = sum(line.price is not None for line in valued)
    return f"values {values:,}, totals {len(totals):,}" if values or totals else ""


def _check_value(line: Line, path: Path) -> None:
    """Refuse shares whose quantity times price is not their value."""
    assert line.value is not None
    where = f"{path}, line {line.row.number}"
    if line.value < 0 < line.quantity:
        raise InputError(
            f"{where}: {line.name} has a negative value and a positive quantity. If it is short, make the "
            "quantity negative."
        )
    if line.price is None:
        return
    in_pence = re.search(r"(?i)pence|\(p\)|gbx", line.section.header[line.section.columns["price"]])
    expected = abs(line.quantity * line.price) / (100 if in_pence else 1)
    rounding = _HALF_CENT * (abs(line.quantity) + abs(line.price)) + 0.5
    if abs(expected - abs(line.value)) > _QUOTE_DRIFT * expected + rounding:
        raise InputError(
            f"{where}: {line.quantity:,.10g} of {line.name} at {line.price:,.10g} come to {expected:,.2f}, "
            f"and its value is given as {line.value:,.2f}. Correct the line. If the value is in another "
            "currency than the price, delete its column."
        )


def _nearest(total: Line, lines: Sequence[Line]) -> list[Line]:
    """Return the lines of worth between a total and the one before, or else all those of its table."""
    above = [line for line in lines if line.row.number < total.row.number and line.section is total.section]
    last_total = max((line.row.number for line in above if line.role is Role.TOTAL), default=0)
    table = [line for line in above if _has_worth(line)]
    return [line for line in table if line.row.number > last_total] or table


def _can_be_checked(total: Line, lines: Sequence[Line]) -> bool:
    """Tell whether a total and its lines all have values, in one currency."""
    together = [total, *_nearest(total, lines)]
    currencies = {line.row["currency"] for line in together} - {""}
    return len(currencies) <= 1 and all(line.value is not None for line in together)


def _check_total(total: Line, lines: Sequence[Line], path: Path) -> None:
    """Refuse a total that the lines above it do not add up to.

    It may be of the rows since the last total, of one asset class, of its section, of its account or of the
    file, and with or without cash.
    """
    assert total.value is not None
    nearest = _nearest(total, lines)
    valued = [line for line in lines if line.row.number < total.row.number and _has_worth(line)]
    groups = [
        nearest,
        [line for line in nearest if line.row["asset_class"] == total.row["asset_class"]],
        [line for line in valued if line.section is total.section],
        [line for line in valued if line.account == total.account],
        valued,
    ]
    groups += [[line for line in group if line.role is not Role.CASH] for group in groups]
    sums = [sum(line.value or 0 for line in group) for group in groups]
    if not any(math.isclose(each, total.value, rel_tol=_TOTAL_DRIFT, abs_tol=1) for each in sums):
        raise InputError(
            f"{path}, line {total.row.number}: the total is {total.value:,.2f}, and the lines above it "
            f"come to {sums[0]:,.2f}, so one is missing or misread. Export the file again, or if you have "
            "edited it, delete the total."
        )


def _has_worth(line: Line) -> bool:
    if line.role is Role.REMARK:  # a named sum, such as that of futures, counts. A bare one is a subtotal.
        return line.value is not None and line.name != line.row["value"]
    return line.role is not Role.TOTAL
