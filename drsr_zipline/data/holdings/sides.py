"""Whether a position is long or short: by its sign, a column, or the title above it."""

from collections.abc import Sequence
from enum import Enum, auto

from drsr_zipline.data.holdings.cells import is_null, read_figure
from drsr_zipline.data.holdings.sections import Row, Section, account_named
from drsr_zipline.data.holdings.words import CELLS, TITLES
from drsr_zipline.errors import InputError

_NO_SIDES = ("term", "ticker", "description", "account", "account_name")  # columns where "short" is not one


class Side(Enum):
    """What a table's titles say of a quantity that has no minus."""

    LONG = auto()
    SHORT = auto()
    IN_DOUBT = auto()


def titled_sides(sections: Sequence[Section], mark: str) -> list[Side]:
    """Return each table's side. After one of shorts, "Funds" may be more of those, or long again."""
    sides: list[Side] = []
    among_shorts = False
    for section in sections:
        has_minus = any((read_figure(row["quantity"], mark) or 0) < 0 for row in section.rows)
        hinted = TITLES["perhaps_short"].fullmatch(section.title) and not account_named([section.title])
        if section.is_titled("short"):
            among_shorts = not has_minus  # where shorts have a minus, that tells them apart further down
            sides.append(Side.IN_DOUBT if has_minus else Side.SHORT)
        elif section.is_titled("long"):
            among_shorts = False
            sides.append(Side.LONG)
        else:
            sides.append(Side.IN_DOUBT if among_shorts or hinted else Side.LONG)
    return sides


def signed(quantity: float, row: Row, header: Sequence[str], titled: Side) -> float:
    """Return the quantity, negative for a short position. An error's text is to follow the row's number."""
    side = "" if is_null(row["side"]) else row["side"]
    if CELLS["short"].fullmatch(side):
        return -abs(quantity)
    if side and not CELLS["long"].fullmatch(side):
        raise InputError(f"the side {side!r} is unknown. Write long or short.")
    if side and quantity < 0:
        raise InputError("a long position has a negative quantity. Correct one of the two.")
    if side or quantity <= 0:
        return quantity
    if titled is Side.SHORT or _is_typed_short(row, header):
        return -quantity
    if titled is Side.IN_DOUBT:
        raise InputError("by the titles above it, it may be short or long. Add a column Side, to say which.")
    return quantity


def _is_typed_short(row: Row, header: Sequence[str]) -> bool:
    """Tell whether a column of types calls the position short. In an unknown column, that is in doubt."""
    harmless = {row.columns.get(role) for role in _NO_SIDES}
    for position, cell in enumerate(row.cells):
        if position in harmless or not CELLS["short_word"].fullmatch(cell):
            continue
        if position == row.columns.get("type") and "acquired" not in row.columns:
            return True
        raise InputError(
            f"{cell!r} under {header[position]!r} may be a side or a tax term. Head that column Side or Term."
        )
    return False
