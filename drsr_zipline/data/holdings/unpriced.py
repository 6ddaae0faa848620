"""Holdings that have no price, which the user must leave out by name."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from drsr_zipline.data.holdings.lines import Category, StatementLine
from drsr_zipline.data.holdings.tickers import PricedTickers
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_LINES_SHOWN = 20  # more than most messages list, since the user has to deal with each


def split_held_and_ignored(
    lines: Sequence[StatementLine], priced: PricedTickers, ignore: Sequence[str], path: Path
) -> tuple[list[StatementLine], list[StatementLine]]:
    """Return the lines of shares, and those that `ignore` leaves out. Raise for any other holding."""
    ignored_names = {pattern.casefold() for pattern in ignore}
    held = []
    ignored = []
    unpriced = []
    for line in lines:
        if line.category not in (Category.SHARES, Category.OTHER_HOLDING) or line.quantity == 0:
            continue
        may_have_price = line.name in priced or not priced.are_known
        is_tradable = line.category is Category.SHARES and may_have_price
        is_ignored_by_name = line.name.casefold() in ignored_names
        if is_tradable and is_ignored_by_name and priced.are_known:
            raise InputError(
                f"{line.name} has a price, so orders that ignored it could buy it again. To leave it alone, "
                "take it out of the prices too."
            )

        # Only its full name leaves out a tradable line, so that "*" cannot drop shares unnoticed.
        if is_tradable and not is_ignored_by_name:
            held.append(line)
        elif any(pattern_fits_line(pattern, line) for pattern in ignore):
            ignored.append(line)
        else:
            unpriced.append(line)
    if unpriced:
        raise InputError(_explain_unpriced(unpriced, path))
    return held, ignored


def pattern_fits_line(pattern: str, line: StatementLine) -> bool:
    """Tell whether a pattern of `ignore` fits a line's name or its kind."""
    # Fidelity starts an option with a dash, which a command line would take for a flag.
    pattern = pattern.strip(" -").casefold()
    name = line.name.strip(" -").casefold()
    is_its_kind = bool(line.kind) and pattern.removesuffix("s") == line.kind
    # A name may have square brackets, and then does not match itself as a pattern.
    return pattern == name or fnmatchcase(name, pattern) or is_its_kind


def _explain_unpriced(unpriced: Sequence[StatementLine], path: Path) -> str:
    """Return the message that lists the holdings with no price, and what to do about them."""
    listed = first_few(map(_identify_line, unpriced), most=_LINES_SHOWN)
    sentences = [f"{path}: there is no price for {listed}."]
    if any(line.category is Category.SHARES for line in unpriced):
        sentences.append("Add the prices of any shares.")
    sentences.append(
        f"To leave a line out of the account, give its name or kind with {flag('ignore', 'NAME')}."
    )
    return " ".join(sentences)


def _identify_line(line: StatementLine) -> str:
    """Return a text such as "'XYZ' (line 7, option)", by which the user can find the line."""
    kind = f", {line.kind}" if line.kind else ""
    return f"{line.name!r} (line {line.row.number}{kind})"
