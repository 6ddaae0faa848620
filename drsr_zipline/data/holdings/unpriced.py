"""Holdings that have no price, which the user must leave out by name."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from drsr_zipline.data.holdings.lines import Line, Role
from drsr_zipline.data.holdings.tickers import Tickers
from drsr_zipline.data.reading.job import flag
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few


def held_and_ignored(
    lines: Sequence[Line], priced: Tickers, ignore: Sequence[str], path: Path
) -> tuple[list[Line], list[Line]]:
    """Return the lines of shares, and those that `ignore` leaves out. Any other holding is an error."""
    held, ignored, unpriced = [], [], []
    for line in lines:
        if line.role not in (Role.SHARES, Role.OTHER) or not line.quantity:
            continue
        tradable = line.role is Role.SHARES and (line.name in priced or not priced.given)
        named = line.name.casefold() in map(str.casefold, ignore)
        if tradable and named and priced.given:
            raise InputError(
                f"{line.name} has a price, so orders that ignored it could buy it again. To leave it alone, "
                "take it out of the prices too."
            )
        if tradable and not named:  # no pattern reaches it
            held.append(line)
        elif any(is_ignored_by(pattern, line) for pattern in ignore):
            ignored.append(line)
        else:
            unpriced.append(line)
    if unpriced:
        listed = first_few(map(_described, unpriced), 20)
        remedy = (
            "Add the prices of any shares. " if any(line.role is Role.SHARES for line in unpriced) else ""
        )
        raise InputError(
            f"{path}: there is no price for {listed}. {remedy}To leave a line out of the account, give its "
            f"name or kind with {flag('ignore', 'NAME')}."
        )
    return held, ignored


def is_ignored_by(pattern: str, line: Line) -> bool:
    """Tell whether a pattern of `ignore` is a line's name or its kind."""
    # Fidelity starts an option with a dash, which a command line would take for a flag.
    pattern = pattern.strip(" -").casefold()
    name = line.name.strip(" -").casefold()
    is_its_kind = bool(line.kind) and pattern.removesuffix("s") == line.kind
    return pattern == name or fnmatchcase(name, pattern) or is_its_kind


def _described(line: Line) -> str:
    kind = f", {line.kind}" if line.kind else ""
    return f"{line.name!r} (line {line.row.number}{kind})"
