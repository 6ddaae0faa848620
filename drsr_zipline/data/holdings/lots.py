"""Several rows of one ticker, which are added up only if they are surely its lots."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drsr_zipline.data.holdings.cells import is_figure, is_null
from drsr_zipline.data.holdings.lines import Line, Role
from drsr_zipline.data.holdings.words import CELLS
from drsr_zipline.errors import InputError

_REMEDY = "Keep only the rows that add up to what you hold."
_LOT_LABELS = ("acquired", "lot", "description")  # the columns that may tell one lot from another
_MAY_DIFFER = (*_LOT_LABELS, "ticker", "term", "type", "side", "notes", "account", "account_name", "holder")


def without_subtotals(lines: Sequence[Line], path: Path) -> list[Line]:
    """Make a remark of a ticker's own total, if its lots add up to it. With no lots, it is the position."""
    found = []
    for line in lines:
        if line.role is Role.SUBTOTAL:
            same = [each for each in lines if (each.account, each.name) == (line.account, line.name)]
            lots = [each.quantity for each in same if each.role is Role.SHARES]
            if lots and not math.isclose(sum(lots), line.quantity, abs_tol=0.01):
                raise InputError(
                    f"{path}, line {line.row.number}: the total of {line.name} is {line.quantity:,.10g}, and "
                    f"its other rows come to {sum(lots):,.10g}. {_REMEDY}"
                )
            if lots:
                line = replace(line, role=Role.REMARK, name=f"the total of {line.name}", value=None)
            else:
                line = replace(line, role=Role.SHARES)
        found.append(line)
    return found


def check_lots(lots: Sequence[Line], path: Path) -> None:
    """Refuse several rows of one ticker that may be trades, or the same shares told twice."""
    where = f"{path}, lines {lots[0].row.number} to {lots[-1].row.number}: the rows of {lots[0].name}"
    sides = {(lot.account, lot.quantity > 0) for lot in lots}
    if len({(lot.account, lot.section) for lot in lots}) > len(sides):
        raise InputError(f"{where} are in two tables, and one may repeat the other. {_REMEDY}")
    if len({lot.row["currency"] for lot in lots} - {""}) > 1:
        raise InputError(f"{where} are in two currencies, and may be two companies. {_REMEDY}")
    if all(CELLS["lot"].fullmatch(lot.row["level"]) for lot in lots):
        return
    for section in dict.fromkeys(lot.section for lot in lots):
        header = _telling_difference([lot for lot in lots if lot.section is section])
        if header:
            raise InputError(
                f"{where} differ under {header!r}, so they may not be lots. {_REMEDY} If they all do, delete "
                "that column."
            )
    if _may_hold_their_total(lots):
        raise InputError(f"{where} include one that is the sum of the others, and may be a total. {_REMEDY}")


def _telling_difference(lots: Sequence[Line]) -> str:
    """Return the header of a column of words or dates in which the rows differ, as trades or snapshots do."""
    section = lots[0].section
    at_one_price = len({lot.price for lot in lots}) == 1 and lots[0].price is not None
    if at_one_price and "value" in section.columns:  # as only what is held today would be
        telling = [section.columns["date"]] if "date" in section.columns else []
    else:
        harmless = {section.columns.get(role) for role in _MAY_DIFFER}
        telling = [at for at in range(len(section.header)) if at not in harmless]
    for at in telling:
        cells = {lot.row.cell(at) for lot in lots}
        is_date_column = at == section.columns.get("date")
        words = {
            cell for cell in cells if is_date_column or not (is_null(cell) or is_figure(cell.rstrip("%")))
        }
        if len(cells) > 1 and words:
            return section.header[at]
    return ""


def _may_hold_their_total(lots: Sequence[Line]) -> bool:
    """Tell whether the first or last row is the sum of the others, and nothing shows that it is a lot too."""
    for role in _LOT_LABELS:
        labels = [lot.row[role] for lot in lots]
        if len(set(labels)) > 1 and all(re.search(r"\d", label) for label in labels):
            return False
    if len({(lot.account, lot.row["type"]) for lot in lots}) == len(lots):
        return False
    if len(lots) == 2 and len(lots[0].row.filled) == len(lots[1].row.filled):
        return False  # two purchases of one size
    whole = sum(lot.quantity for lot in lots)
    return any(math.isclose(2 * lot.quantity, whole) for lot in (lots[0], lots[-1]))
