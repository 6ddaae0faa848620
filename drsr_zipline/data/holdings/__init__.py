"""The reader of a broker's positions. A wrong holding costs money, so it accepts only what it is sure of.

`cells` turns a file into rows, `sections` finds the tables of positions among them, `lines` says what each of
their rows is, and `checks` holds that against the file's own values and totals.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import click
import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.data.holdings.accounts import choose_accounts
from drsr_zipline.data.holdings.cells import Grid, number, proven_mark, read_grid
from drsr_zipline.data.holdings.checks import check_lots, check_total, check_value
from drsr_zipline.data.holdings.lines import Line, Role, TableReader
from drsr_zipline.data.holdings.sections import Section, position_sections
from drsr_zipline.data.holdings.tickers import Tickers
from drsr_zipline.data.reading.job import flag, some
from drsr_zipline.errors import InputError
from drsr_zipline.typing import FilePath


def read_holdings(
    path: FilePath,
    *,
    tickers: Iterable[str] | None = None,
    account: str | Iterable[str] | None = None,
    ignore: str | Iterable[str] = (),
    quiet: bool = False,
) -> pd.Series:
    """Read the shares that are held from a broker's export, or from a table of tickers and shares.

    It says on standard error what it took to be held, and what it left out.

    Parameters
    ----------
    path
        A CSV file or a workbook.
    tickers
        Those that you have prices for. Each holding is then spelt as they are, so that BRK/B finds BRK-B, and
        one that is not among them is an error.
    account
        The name or number of one of the file's accounts, or a part of it. Several are added up.
    ignore
        Lines with no price to leave out: their names, in which * is any text, or "option", "bond" or
        "future" for all of a kind.
    quiet
        Print nothing.

    Returns
    -------
    Series
        Shares by ticker, negative for a short position. `attrs["cash"]` has the cash and money funds that
        were left out, by name, `attrs["prices"]` the file's own prices, and `attrs["notes"]` what is printed.

    Raises
    ------
    InputError
        If the file is a history of trades, its figures do not add up, or anything in it is in doubt.
    """
    path = Path(path).expanduser()
    priced = Tickers(None if tickers is None else _as_list(tickers))
    grid = read_grid(path)
    sections, other_sections = position_sections(grid.rows, path)
    notes: list[str] = []
    mark = _decimal_mark(grid, sections, path, notes)
    every_line = [line for section in sections for line in TableReader(section, mark, priced, path).lines()]
    every_line = _without_subtotals(every_line, path, notes)

    if every_line and all(line.role is Role.REMARK for line in every_line):
        first = every_line[0]
        raise InputError(
            f"{path}: no line under the header is a position, from {first.name[:40]!r} on line "
            f"{first.row.number} on. Give each a ticker and a number of shares."
        )
    accounts = choose_accounts(every_line, [str(name) for name in _as_list(account)], path)
    lines = [line for line in every_line if line.account in accounts]
    _check_one_date(lines, path)
    held = _without_unpriced(lines, priced, _as_list(ignore), path, notes)
    shares, prices = _add_up(held, priced, path, notes)

    checked = sum(check_value(line, path) for line in held)
    totals = sum(check_total(line, every_line, path) for line in lines if line.role is Role.TOTAL)
    if checked or totals:
        notes.append(f"Checked against the file's own figures: values {checked:,}, totals {totals:,}.")
    cash = _cash(lines, notes)
    remarks = [f"{line.row.number} ({line.name[:30]})" for line in lines if line.role is Role.REMARK]
    _note(notes, "Lines that are no position", some(remarks))
    _note(notes, "Other tables left out", some(dict.fromkeys(section.name for section in other_sections)))

    holdings = pd.Series(shares, pd.Index(list(shares), dtype=object, name="ticker"), float, "shares")
    holdings.attrs = {"cash": cash, "prices": prices, "notes": [_headline(shares, accounts, path), *notes]}
    if not quiet:
        click.echo("\n  ".join(map(printable, holdings.attrs["notes"])), err=True)
    return holdings


def _as_list(given: str | Iterable[str] | None) -> list[str]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _note(notes: list[str], what: str, items: str) -> None:
    if items:
        notes.append(f"{what}: {items}.")


def _headline(shares: dict[str, float], accounts: Sequence[str], path: Path) -> str:
    named = " and ".join(filter(None, accounts))
    source = f"{path}, account {named}" if named else str(path)
    held = "; ".join(f"{ticker} {count:,.10g}" for ticker, count in shares.items())
    return f"Taken to be held, from {source}: {held or 'nothing'}."


def _decimal_mark(grid: Grid, sections: Sequence[Section], path: Path, notes: list[str]) -> str:
    """Return the file's decimal mark. Its quantities, prices and values come first, and then other cells."""
    rows = [row for section in sections for row in section.rows]
    figures = (row[role] for row in rows for role in ("quantity", "price", "value"))
    mark = proven_mark(figures) or proven_mark(cell for row in rows for cell in row.cells)
    quantities = (row["quantity"] for row in rows)
    unsure = [cell for cell in quantities if number(cell, ".") != number(cell, ",")]
    if mark or not unsure:
        return mark or "."
    # Where the comma is the decimal mark, cells are seldom parted by commas and usually by semicolons.
    if grid.separator == "," or (grid.separator != ";" and all("," in cell for cell in unsure)):
        notes.append(f"The quantity {unsure[0]} was read as {number(unsure[0], '.') or 0:.10g}.")
        return "."
    raise InputError(
        f"{path}: the mark in {unsure[0]!r} may be a decimal or a thousands mark. Write thousands with no "
        "mark, and a fraction with four decimals."
    )


def _without_subtotals(lines: Sequence[Line], path: Path, notes: list[str]) -> list[Line]:
    """Drop each ticker's own total, once its lots add up to it. With no lots, it is the position."""
    kept: list[Line] = []
    for line in lines:
        if line.role is not Role.SUBTOTAL:
            kept.append(line)
            continue
        same = (line.account, line.name)
        lots = [
            each.quantity or 0
            for each in lines
            if each.role is Role.SHARES and (each.account, each.name) == same
        ]
        if not lots:
            kept.append(replace(line, role=Role.SHARES))
        elif math.isclose(sum(lots), line.quantity or 0, abs_tol=0.01):
            notes.append(f"Line {line.row.number} is the total of {line.name}, and was not counted again.")
        else:
            raise InputError(
                f"{path}, line {line.row.number}: the total of {line.name} is {line.quantity:,.10g}, and its "
                f"other rows come to {sum(lots):,.10g}. Keep only the rows that add up to what you hold."
            )
    return kept


def _check_one_date(lines: Sequence[Line], path: Path) -> None:
    dates = dict.fromkeys(line.row["as_of"].split(" ")[0] for line in lines if line.role is Role.SHARES)
    if len(dates.keys() - {""}) > 1:
        raise InputError(f"{path} has the positions of several dates: {some(dates)}. Keep those of the last.")


def _without_unpriced(
    lines: Sequence[Line], priced: Tickers, ignore: Sequence[str], path: Path, notes: list[str]
) -> list[Line]:
    """Return the lines of shares. Whatever else is held is an error, unless the user has left it out."""
    held, ignored, unpriced = [], [], []
    for line in lines:
        if line.role not in (Role.SHARES, Role.OTHER) or not line.quantity:
            continue
        tradable = line.role is Role.SHARES and (line.name in priced or not priced.given)
        if tradable and line.name in priced and line.name.upper() in map(str.upper, ignore):
            raise InputError(
                f"{line.name} has a price, so orders that ignored it could buy it again. To leave it alone, "
                "take it out of the prices too."
            )
        if tradable and line.name in priced:
            held.append(line)
        elif any(_names(pattern, line) for pattern in ignore):
            ignored.append(line)
        elif tradable:
            held.append(line)
        else:
            unpriced.append(line)
    if unpriced:
        listed = some((f"{line.name!r} (line {line.row.number}{_kind(line)})" for line in unpriced), 20)
        raise InputError(
            f"{path}: there is no price for {listed}. Add the prices of any shares. Leave a line out of the "
            f"account with {flag('ignore', 'NAME')}, or all of these with --ignore '*'."
        )
    _note(notes, "Left out as you asked, and not counted in the account", "; ".join(map(_described, ignored)))
    unused = [pattern for pattern in ignore if not any(_names(pattern, line) for line in ignored)]
    _note(notes, "Nothing to ignore under", ", ".join(unused))
    return held


def _names(pattern: str, line: Line) -> bool:
    """Tell whether a pattern of `ignore` is a line's name or its kind."""
    # Fidelity starts an option with a dash, which a command line would take for a flag.
    pattern = pattern.strip(" -").casefold()
    name = line.name.strip(" -").casefold()
    return (
        pattern == name
        or fnmatchcase(name, pattern)
        or (bool(line.kind) and pattern.rstrip("s") == line.kind)
    )


def _kind(line: Line) -> str:
    return f", {line.kind}" if line.kind else ""


def _described(line: Line) -> str:
    worth = "" if line.value is None else f", worth {line.value:,.2f}"
    return f"{line.quantity:,.10g} of {line.name}{worth}"


def _add_up(
    held: Sequence[Line], priced: Tickers, path: Path, notes: list[str]
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the shares and the file's price of each ticker, spelt as the prices have it."""
    lots = defaultdict(list)
    for line in held:
        lots[priced.match(line.name)].append(line)
    several = [ticker for ticker, lines in lots.items() if len(lines) > 1]
    for ticker in several:
        check_lots(lots[ticker], path)
    _note(notes, "Several rows were added up for", ", ".join(map(str, several)))
    respelt = [
        f"{lines[0].name} as {ticker}"
        for ticker, lines in lots.items()
        if lines[0].name.upper() != str(ticker).upper()
    ]
    _note(notes, "Spelt as in the prices", ", ".join(respelt))
    currencies = {line.row["currency"] for line in held} - {""}
    if len(currencies) > 1:
        notes.append(
            f"Warning: the positions are in {some(sorted(currencies))}. Give all prices in one currency."
        )

    # Sums of fractions leave dust, and 99.99999999999999 shares would be sold as 99.
    shares = {ticker: round(sum(line.quantity or 0 for line in lines), 9) for ticker, lines in lots.items()}
    prices = {ticker: lines[0].price for ticker, lines in lots.items() if lines[0].price}
    return shares, prices


def _cash(lines: Sequence[Line], notes: list[str]) -> dict[str, float]:
    """Return the cash and money funds by name. One whose amount the file does not give is NaN."""
    cash: defaultdict[str, float] = defaultdict(float)
    for line in lines:
        if line.role is Role.CASH:
            cash[line.name] += math.nan if line.value is None else line.value
    amounts = [name if math.isnan(amount) else f"{name} {amount:,.2f}" for name, amount in cash.items()]
    _note(notes, "Left out as cash, for you to count in --cash", "; ".join(amounts))
    return dict(cash)
