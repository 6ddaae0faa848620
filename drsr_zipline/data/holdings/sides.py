"""Whether a position is long or short: by its sign, a column, or the title above it."""

from collections.abc import Sequence
from enum import Enum, auto

from drsr_zipline.data.holdings.figures import is_null, read_figure
from drsr_zipline.data.holdings.sections import Row, Section, find_account_name
from drsr_zipline.data.holdings.words import CELLS, TITLES
from drsr_zipline.errors import InputError

# In these columns "short" is a tax term or a name, and never a side.
_ROLES_WITH_NO_SIDE = ("term", "ticker", "description", "account", "account_name")


class Side(Enum):
    """What a table's titles say of a quantity that has no minus."""

    LONG = auto()
    SHORT = auto()
    UNCERTAIN = auto()


def sides_from_titles(sections: Sequence[Section], decimal_mark: str) -> list[Side]:
    """Return the side that each table's titles give it.

    After a table of shorts, one with a title such as "Funds" is uncertain: it may list more shorts, or longs.
    """
    sides = []
    may_continue_shorts = False
    for section in sections:
        if section.is_titled("short") and _has_negative_quantity(section, decimal_mark):
            # This file gives its shorts a minus. That tells them apart further down, and makes a quantity
            # without one suspect here.
            side = Side.UNCERTAIN
            may_continue_shorts = False
        elif section.is_titled("short"):
            side = Side.SHORT
            may_continue_shorts = True
        elif section.is_titled("long"):
            side = Side.LONG
            may_continue_shorts = False
        elif may_continue_shorts or _hints_at_shorts(section.title):
            side = Side.UNCERTAIN
        else:
            side = Side.LONG
        sides.append(side)
    return sides


def _has_negative_quantity(section: Section, decimal_mark: str) -> bool:
    quantities = (read_figure(row["quantity"], decimal_mark) for row in section.rows)
    return any(quantity is not None and quantity < 0 for quantity in quantities)


def _hints_at_shorts(title: str) -> bool:
    """Tell whether a title such as "The short book" has that word, other than in an account's name."""
    return bool(TITLES["perhaps_short"].fullmatch(title)) and not find_account_name([title])


def apply_side(quantity: float, row: Row, header: Sequence[str], titled_side: Side) -> float:
    """Return the quantity, negative for a short position.

    A column of sides counts first, then the quantity's own minus, and then the row's type or the table's
    title. An error's text starts in lower case, since the caller puts the row's number before it.
    """
    if not is_null(row["side"]):
        return _apply_stated_side(quantity, row["side"])
    if quantity <= 0:
        return quantity
    if titled_side is Side.SHORT or _is_typed_short(row, header):
        return -quantity
    if titled_side is Side.UNCERTAIN:
        raise InputError("by the titles above it, it may be short or long. Add a column Side, to say which.")
    return quantity


def _apply_stated_side(quantity: float, side: str) -> float:
    """Return the quantity with the sign that its cell in a column of sides gives it."""
    if CELLS["short"].fullmatch(side):
        return -abs(quantity)
    if not CELLS["long"].fullmatch(side):
        raise InputError(f"the side {side!r} is unknown. Write long or short.")
    if quantity < 0:
        raise InputError("a long position has a negative quantity. Correct one of the two.")
    return quantity


def _is_typed_short(row: Row, header: Sequence[str]) -> bool:
    """Tell whether a column of types calls the position short. Raise if that word may mean something else."""
    columns_with_no_side = {row.columns.get(role) for role in _ROLES_WITH_NO_SIDE}
    for column, cell in enumerate(row.cells):
        if column in columns_with_no_side or not CELLS["short_word"].fullmatch(cell):
            continue
        # Beside a date of purchase, even a type of "Short" may be the tax term.
        if column == row.columns.get("type") and "acquired" not in row.columns:
            return True
        raise InputError(
            f"{cell!r} under {header[column]!r} may be a side or a tax term. Head that column Side or Term."
        )
    return False
