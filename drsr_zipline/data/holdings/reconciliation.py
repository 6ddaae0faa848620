"""The comparison of what was read with the file's own values and totals.

A misread quantity shows in its line's value, and a lost line shows in a total.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from drsr_zipline.data.holdings.lines import Category, StatementLine
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_VALUE_TOLERANCE = 0.01  # a price and a value may come from quotes that are moments apart
_TOTAL_TOLERANCE = 0.002  # a total may include accrued interest, or a later quote
_TOTAL_ROUNDING = 1  # in money, so that a small total may be rounded to the dollar
_FACTOR_ROUNDING = 0.005  # a price or a quantity may be shown to two decimals
_VALUE_ROUNDING = 0.5  # a value may be shown to the dollar

# London quotes prices in pence, and values in pounds.
_PENCE_HEADER = re.compile(r"pence|\(p\)|gbx", re.IGNORECASE)
_PENCE_PER_POUND = 100


def reconcile(
    held: Sequence[StatementLine],
    account_lines: Sequence[StatementLine],
    file_lines: Sequence[StatementLine],
    path: Path,
) -> str:
    """Raise if the dates, values or totals disagree. Return what was checked in words, or an empty text.

    `held` are the shares among the `account_lines`. A total may cover other accounts too, so it is compared
    with the `file_lines`.
    """
    _check_single_date(held, path)

    valued = [line for line in held if line.value is not None]
    for line in valued:
        _check_value(line, path)
    priced_count = sum(1 for line in valued if line.price is not None)

    totals = [line for line in account_lines if line.category is Category.TOTAL]
    checkable_totals = [total for total in totals if _can_be_checked(total, file_lines)]
    for total in checkable_totals:
        _check_total(total, file_lines, path)

    if priced_count == 0 and not checkable_totals:
        return ""
    return f"values {priced_count:,}, totals {len(checkable_totals):,}"


def _check_single_date(held: Sequence[StatementLine], path: Path) -> None:
    """Raise if the positions are those of several dates. The time of day does not count."""
    dates = dict.fromkeys(line.row["as_of"].split(" ")[0] for line in held)
    if len(dates.keys() - {""}) > 1:
        raise InputError(
            f"{path} has the positions of several dates: {first_few(dates)}. Keep those of the last."
        )


def _check_value(line: StatementLine, path: Path) -> None:
    """Raise unless a line's quantity times its price is its value."""
    assert line.value is not None
    place = f"{path}, line {line.row.number}"
    if line.value < 0 < line.quantity:
        raise InputError(
            f"{place}: {line.name} has a negative value and a positive quantity. If it is short, make the "
            "quantity negative."
        )
    if line.price is None:
        return

    # Only sizes are compared, since a short position's value may be given with no sign.
    expected = abs(line.quantity * line.price)
    price_header = line.section.header[line.section.columns["price"]]
    if _PENCE_HEADER.search(price_header):
        expected /= _PENCE_PER_POUND
    # Rounding one factor moves the product by that error times the other factor.
    rounding = _FACTOR_ROUNDING * (abs(line.quantity) + abs(line.price)) + _VALUE_ROUNDING
    if abs(expected - abs(line.value)) > _VALUE_TOLERANCE * expected + rounding:
        raise InputError(
            f"{place}: {line.quantity:,.10g} of {line.name} at {line.price:,.10g} come to {expected:,.2f}, "
            f"and its value is given as {line.value:,.2f}. Correct the line. If the value is in another "
            "currency than the price, delete its column."
        )


def _can_be_checked(total: StatementLine, lines: Sequence[StatementLine]) -> bool:
    """Tell whether a total and its nearest addends all have values, in one currency."""
    compared = [total, *_nearest_addends(total, lines)]
    currencies = {line.row["currency"] for line in compared} - {""}
    return len(currencies) <= 1 and all(line.value is not None for line in compared)


def _check_total(total: StatementLine, lines: Sequence[StatementLine], path: Path) -> None:
    """Raise unless the lines above a total add up to it.

    It may be of the rows since the last total, of one asset class, of its section, of its account or of the
    file, and with or without cash.
    """
    assert total.value is not None
    nearest = _nearest_addends(total, lines)
    above = [line for line in lines if line.row.number < total.row.number and _is_addend(line)]
    same_class = [line for line in nearest if line.row["asset_class"] == total.row["asset_class"]]
    same_section = [line for line in above if line.section is total.section]
    same_account = [line for line in above if line.account == total.account]

    for group in (nearest, same_class, same_section, same_account, above):
        without_cash = [line for line in group if line.category is not Category.CASH]
        if _adds_up_to(group, total.value) or _adds_up_to(without_cash, total.value):
            return
    raise InputError(
        f"{path}, line {total.row.number}: the total is {total.value:,.2f}, and the lines above it "
        f"come to {_sum_values(nearest):,.2f}, so one is missing or misread. Export the file again, or if "
        "you have edited it, delete the total."
    )


def _nearest_addends(total: StatementLine, lines: Sequence[StatementLine]) -> list[StatementLine]:
    """Return the addends between a total and the one before. If there are none, return all its section's."""
    above = [line for line in lines if line.row.number < total.row.number and line.section is total.section]
    previous_total = max((line.row.number for line in above if line.category is Category.TOTAL), default=0)
    addends = [line for line in above if _is_addend(line)]
    since_previous_total = [line for line in addends if line.row.number > previous_total]
    return since_previous_total or addends


def _is_addend(line: StatementLine) -> bool:
    """Tell whether a line's value counts towards a total."""
    if line.category is Category.REMARK:
        # A named sum, such as that of futures, counts. A bare number is a subtotal.
        is_bare_number = line.name == line.row["value"]
        return line.value is not None and not is_bare_number
    return line.category is not Category.TOTAL


def _adds_up_to(lines: Sequence[StatementLine], total: float) -> bool:
    return math.isclose(_sum_values(lines), total, rel_tol=_TOTAL_TOLERANCE, abs_tol=_TOTAL_ROUNDING)


def _sum_values(lines: Sequence[StatementLine]) -> float:
    return sum(line.value or 0 for line in lines)
