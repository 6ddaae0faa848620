"""A file's own figures, held against what was read from it."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from drsr_zipline.data.holdings.lines import Line, Role
from drsr_zipline.errors import InputError

_QUOTE_DRIFT = 0.01  # a price and a value may come from quotes that are moments apart
_TOTAL_DRIFT = 0.002
_HALF_CENT = 0.005  # a price may be shown to the cent, and a value to the dollar


def check_value(line: Line, path: Path) -> bool:
    """Refuse shares whose quantity times price is not their value. Tell whether the line has all three."""
    if line.quantity is None or line.value is None:
        return False
    where = f"{path}, line {line.row.number}"
    if line.value < 0 < line.quantity:
        raise InputError(
            f"{where}: {line.name} has a negative value and a positive quantity. If it is short, make the "
            "quantity negative."
        )
    if line.price is None:
        return False
    in_pence = re.search(r"(?i)pence|\(p\)|gbx", line.section.header[line.section.columns["price"]])
    expected = abs(line.quantity * line.price) / (100 if in_pence else 1)
    rounding = _HALF_CENT * (abs(line.quantity) + abs(line.price)) + 0.5
    if abs(expected - abs(line.value)) > _QUOTE_DRIFT * expected + rounding:
        raise InputError(
            f"{where}: {line.quantity:,.10g} of {line.name} at {line.price:,.10g} come to {expected:,.2f}, "
            f"and its value is given as {line.value:,.2f}. Correct the line. If the value is in another "
            "currency than the price, delete its column."
        )
    return True


def check_total(total: Line, lines: Sequence[Line], path: Path) -> bool:
    """Refuse a total that the `lines` above it do not add up to. Tell whether it could be checked.

    It may be of the rows since the last total, of one asset class, of its table, of its account or of the
    file, and with or without cash.
    """
    above = [line for line in lines if line.row.number < total.row.number]
    last_total = max((line.row.number for line in above if line.role is Role.TOTAL), default=0)
    valued = [line for line in above if _has_worth(line)]
    table = [line for line in valued if line.section is total.section]
    nearest = [line for line in table if line.row.number > last_total] or table
    currencies = {line.row["currency"] for line in nearest} | {total.row["currency"]}
    if total.value is None or len(currencies - {""}) > 1 or any(line.value is None for line in nearest):
        return False

    groups = [
        nearest,
        [line for line in nearest if line.row["asset_class"] == total.row["asset_class"]],
        table,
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
    return True


def check_lots(lots: Sequence[Line], path: Path) -> None:
    """Refuse several rows of one ticker that may not be lots, and so must not be added up."""
    first, last = lots[0], lots[-1]
    where = f"{path}, lines {first.row.number} to {last.row.number}: the rows of {first.name}"
    remedy = "Keep only the rows that add up to what you hold."
    for role, what in (("date", "date"), ("currency", "currency"), ("level", "detail")):
        if len({lot.row[role] for lot in lots}) > 1:
            raise InputError(f"{where} differ in {what}, so they may not be lots. {remedy}")
    sides = {(lot.account, (lot.quantity or 0) > 0) for lot in lots}
    if len({(lot.account, lot.section) for lot in lots}) > len(sides):
        raise InputError(f"{where} are in two tables, and one may repeat the other. {remedy}")
    for suspect in (first, last) if len(lots) > 2 else ():
        others = [lot for lot in lots if lot is not suspect]
        is_their_sum = math.isclose(suspect.quantity or 0, sum(lot.quantity or 0 for lot in others))
        if is_their_sum and len(suspect.row.filled) != len(others[0].row.filled):
            raise InputError(
                f"{where} include one that is the sum of the others, so it may be a total. {remedy}"
            )


def _has_worth(line: Line) -> bool:
    if line.role is Role.REMARK:  # a named sum, such as that of futures, counts. A bare one is a subtotal.
        return line.value is not None and line.name != line.row["value"]
    return line.role is not Role.TOTAL
