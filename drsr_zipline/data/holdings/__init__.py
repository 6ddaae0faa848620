"""The reader of a broker's positions. A wrong holding costs money, so it accepts only what it is sure of.

`cells` turns a file into rows, `sections` groups those into tables, `positions` picks the tables of what is
held, `lines` says what each of their rows is, and `checks` holds that against the file's values and totals.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import click
import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.data.holdings import notes
from drsr_zipline.data.holdings.accounts import choose_accounts
from drsr_zipline.data.holdings.cells import decimal_mark, read_grid
from drsr_zipline.data.holdings.checks import check_figures
from drsr_zipline.data.holdings.lines import Line, Role, TableReader
from drsr_zipline.data.holdings.lots import check_lots, without_subtotals
from drsr_zipline.data.holdings.positions import position_sections
from drsr_zipline.data.holdings.sections import split_sections
from drsr_zipline.data.holdings.sides import titled_sides
from drsr_zipline.data.holdings.tickers import Tickers
from drsr_zipline.data.holdings.unpriced import held_and_ignored
from drsr_zipline.errors import InputError
from drsr_zipline.typing import FilePath
from drsr_zipline.wording import first_few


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
        The name or number of one of the file's accounts, or a part of it. Several, or "*" for all, are
        added up.
    ignore
        Lines with no price to leave out: their names, in which * is any text, or "option", "bond" or
        "future" for all of a kind. Only its full name leaves out a line that may be shares you can trade.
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
    patterns = _as_list(ignore)
    every_line, reading_notes = _read_lines(path, priced)
    accounts = choose_accounts(every_line, [str(name) for name in _as_list(account)], path)
    lines = [line for line in every_line if line.account in accounts]
    held, ignored = held_and_ignored(lines, priced, patterns, path)
    lots = _lots_by_ticker(held, priced, path)
    checked = check_figures(held, lines, every_line, path)

    # Sums of fractions leave dust, and 99.99999999999999 shares would be sold as 99.
    shares = {ticker: round(sum(lot.quantity for lot in found), 9) for ticker, found in lots.items()}
    _refuse_weights(list(shares.values()), checked, path)
    prices = {ticker: found[0].price for ticker, found in lots.items() if found[0].price}
    cash = _cash(lines)
    said = [
        *notes.on_shares(shares, accounts, path),
        *notes.on_ignored(ignored, patterns),
        *notes.on_lots(lots),
        *notes.note("Checked against the file's own figures", checked),
        *notes.on_cash(cash),
        *reading_notes,
    ]
    if not quiet:
        click.echo("\n  ".join(map(printable, said)), err=True)
    holdings = pd.Series(shares, pd.Index(list(shares), dtype=object, name="ticker"), float, "shares")
    holdings.attrs = {"cash": cash, "prices": prices, "notes": said}
    return holdings


def _as_list(given: str | Iterable[str] | None) -> list[str]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _read_lines(path: Path, priced: Tickers) -> tuple[list[Line], list[str]]:
    """Return the lines of the file's tables of positions, and notes on all that is not among them."""
    grid = read_grid(path)
    every_section, footer = split_sections(grid.rows)
    sections, other_sections = position_sections(every_section, path)
    rows = [row for section in sections for row in section.rows]
    mark, assumed = decimal_mark(
        quantities=[row["quantity"] for row in rows],
        figures=[row[role] for row in rows for role in ("price", "value")],
        others=[cell for row in rows for cell in row.cells],
        separator=grid.separator,
        path=path,
    )

    lines: list[Line] = []
    for section, side in zip(sections, titled_sides(sections, mark), strict=True):
        lines += TableReader(section, side, mark, priced).lines(path)
    lines = without_subtotals(lines, path)

    remarks = [f"{line.row.number} ({line.name[:30]})" for line in lines if line.role is Role.REMARK]
    remarks += [f"{row.number} ({row.filled[0][:30]})" for row in footer]
    if remarks and all(line.role is Role.REMARK for line in lines):
        raise InputError(
            f"{path}: no line under the header is a position, from line {remarks[0]} on. Give each a ticker "
            "and a number of shares."
        )
    left_out = dict.fromkeys(section.name for section in other_sections)
    return lines, [
        *notes.note("Read by the usual marks", assumed),
        *notes.note("Lines that are no position", first_few(remarks)),
        *notes.note("Other tables left out", first_few(left_out)),
    ]


def _lots_by_ticker(held: Sequence[Line], priced: Tickers, path: Path) -> dict[str, list[Line]]:
    """Return the lines of each ticker, which is spelt as the prices have it."""
    lots = defaultdict(list)
    for line in held:
        lots[priced.match(line.name)].append(line)
    for found in lots.values():
        if len(found) > 1:
            check_lots(found, path)
    return lots


def _refuse_weights(quantities: list[float], checked: str, path: Path) -> None:
    """Refuse fractions that add up to 1, unless the file's own figures have shown that they are shares."""
    fractions = all(0 < quantity < 1 for quantity in quantities)
    if fractions and math.isclose(sum(quantities), 1, abs_tol=1e-3) and not checked:
        raise InputError(
            f"{path}: the quantities add up to 1, as weights do. Give numbers of shares, or if these are "
            "shares, add their prices and values."
        )


def _cash(lines: Sequence[Line]) -> dict[str, float]:
    """Return the cash and money funds by name. One whose amount the file does not give is NaN."""
    cash: defaultdict[str, float] = defaultdict(float)
    for line in lines:
        if line.role is Role.CASH:
            cash[line.name] += math.nan if line.value is None else line.value
    return dict(cash)
