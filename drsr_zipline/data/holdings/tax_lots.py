"""Several rows of one ticker, which are added up only if they are surely its tax lots.

A tax lot is the shares of one purchase. Rows that look like lots may instead be trades, snapshots of several
dates, or lots beside their own total, and adding those up would give a wrong holding.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drsr_zipline.data.holdings.figures import is_figure, is_null
from drsr_zipline.data.holdings.lines import Category, StatementLine
from drsr_zipline.data.holdings.words import ACCOUNT_ROLES
from drsr_zipline.errors import InputError

_REMEDY = "Keep only the rows that add up to what you hold."
_SUBTOTAL_TOLERANCE = 0.01  # in shares, as fractions may be rounded for display

_LOT_LABEL_ROLES = ("acquired", "lot", "description")  # the columns that may tell one lot from another
_ROLES_THAT_MAY_DIFFER = (*_LOT_LABEL_ROLES, *ACCOUNT_ROLES, "ticker", "term", "type", "side", "notes")


def resolve_subtotals(lines: Sequence[StatementLine], path: Path) -> list[StatementLine]:
    """Return the lines with each ticker's own total resolved: a remark if it has lots, else the position."""
    return [
        _resolve_subtotal(line, lines, path) if line.category is Category.SUBTOTAL else line for line in lines
    ]


def _resolve_subtotal(subtotal: StatementLine, lines: Sequence[StatementLine], path: Path) -> StatementLine:
    """Return what a ticker's own total stands for. Raise if it has lots that do not add up to it."""
    same_holding = [line for line in lines if line.account == subtotal.account and line.name == subtotal.name]
    lots = [line for line in same_holding if line.category is Category.SHARES]
    if not lots:
        return replace(subtotal, category=Category.SHARES)

    shares_in_lots = sum(lot.quantity for lot in lots)
    if not math.isclose(shares_in_lots, subtotal.quantity, abs_tol=_SUBTOTAL_TOLERANCE):
        raise InputError(
            f"{path}, line {subtotal.row.number}: the total of {subtotal.name} is {subtotal.quantity:,.10g}, "
            f"and its other rows come to {shares_in_lots:,.10g}. {_REMEDY}"
        )
    # Its value is dropped, or the file's total would be checked against these shares twice.
    return replace(subtotal, category=Category.REMARK, name=f"the total of {subtotal.name}", value=None)


def check_lots(lots: Sequence[StatementLine], path: Path) -> None:
    """Raise if several rows of one ticker may be trades, or the same shares told twice."""
    subject = f"{path}, lines {lots[0].row.number} to {lots[-1].row.number}: the rows of {lots[0].name}"

    # An account may rightly have a ticker in one table of longs and in one of shorts.
    tables = {(lot.account, lot.section) for lot in lots}
    sides = {(lot.account, lot.quantity > 0) for lot in lots}
    if len(tables) > len(sides):
        raise InputError(f"{subject} are in two tables, and one may repeat the other. {_REMEDY}")
    currencies = {lot.row["currency"] for lot in lots} - {""}
    if len(currencies) > 1:
        raise InputError(f"{subject} are in two currencies, and may be two companies. {_REMEDY}")
    if all(lot.row.is_marked_as_lot for lot in lots):
        return

    for section in dict.fromkeys(lot.section for lot in lots):
        header = _suspicious_header([lot for lot in lots if lot.section is section])
        if header:
            raise InputError(
                f"{subject} differ under {header!r}, so they may not be lots. {_REMEDY} If they all do, "
                "delete that column."
            )
    if _may_include_their_total(lots):
        raise InputError(
            f"{subject} include one that is the sum of the others, and may be a total. {_REMEDY}"
        )


def _suspicious_header(lots: Sequence[StatementLine]) -> str:
    """Return the header of a column in which one table's rows differ as trades or snapshots would, if any.

    Lots differ in their numbers as a matter of course, so only words and dates count.
    """
    section = lots[0].section
    for column in _columns_that_must_agree(lots):
        cells = {lot.row.cell(column) for lot in lots}
        if len(cells) == 1:
            continue
        is_date_column = column == section.columns.get("date")  # a date may look like a number
        if is_date_column or any(_is_text(cell) for cell in cells):
            return section.header[column]
    return ""


def _columns_that_must_agree(lots: Sequence[StatementLine]) -> list[int]:
    """Return the columns in which the lots of one table have no reason to differ."""
    section = lots[0].section
    prices = {lot.price for lot in lots}
    has_one_price = len(prices) == 1 and None not in prices
    if has_one_price and "value" in section.columns:
        # Only what is held today is valued at one price, so nothing but a date could still tell against it.
        return [section.columns["date"]] if "date" in section.columns else []
    may_differ = {section.columns.get(role) for role in _ROLES_THAT_MAY_DIFFER}
    return [column for column in range(len(section.header)) if column not in may_differ]


def _is_text(cell: str) -> bool:
    """Tell whether a cell is filled, but not with a number or a percentage."""
    return not is_null(cell) and not is_figure(cell.rstrip("%"))


def _may_include_their_total(lots: Sequence[StatementLine]) -> bool:
    """Tell whether the first or last row is the sum of the others, and nothing shows that it is a lot too."""
    for role in _LOT_LABEL_ROLES:
        labels = [lot.row[role] for lot in lots]
        labels_differ = len(set(labels)) > 1
        if labels_differ and all(re.search(r"\d", label) for label in labels):
            return False  # each has a date or a number, where a total would have a blank or "Various"
    if len({(lot.account, lot.row["type"]) for lot in lots}) == len(lots):
        return False  # each is in an account of its own, or in its own part of one, such as cash or margin
    if len(lots) == 2 and len(lots[0].row.filled_cells) == len(lots[1].row.filled_cells):
        return False  # two purchases of one size

    # A row that is the sum of the others is half the sum of all.
    sum_of_all = sum(lot.quantity for lot in lots)
    return any(math.isclose(2 * lot.quantity, sum_of_all) for lot in (lots[0], lots[-1]))
