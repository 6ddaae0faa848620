"""The reader of a broker's positions. A wrong holding costs money, so it accepts only what it is sure of.

A file passes through these modules in turn:

1. `cell_grid` turns it into rows of text, in which `figures` reads the numbers.
2. `sections` groups the rows into tables, and `position_sections` picks those that list what is held.
3. `lines` says what each of their rows is, with the help of `nesting` and `sides`.
4. `accounts` keeps the chosen account, and `unpriced` sets aside what the user leaves out.
5. `tax_lots` checks that the rows of one ticker may be added up.
6. `reconciliation` compares the result with the file's own values and totals.
7. `notes` puts into words what was taken and what was left out.

What brokers call things is in `vocabulary.toml`, which `words` loads. `tickers` matches their spellings.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import click
import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.data.holdings import notes
from drsr_zipline.data.holdings.accounts import choose_accounts
from drsr_zipline.data.holdings.cell_grid import read_grid
from drsr_zipline.data.holdings.figures import choose_decimal_mark
from drsr_zipline.data.holdings.lines import Category, SectionReader, StatementLine
from drsr_zipline.data.holdings.position_sections import choose_position_sections
from drsr_zipline.data.holdings.reconciliation import reconcile
from drsr_zipline.data.holdings.sections import Row, split_sections
from drsr_zipline.data.holdings.sides import sides_from_titles
from drsr_zipline.data.holdings.tax_lots import check_lots, resolve_subtotals
from drsr_zipline.data.holdings.tickers import PricedTickers
from drsr_zipline.data.holdings.unpriced import split_held_and_ignored
from drsr_zipline.errors import InputError
from drsr_zipline.typing import FilePath
from drsr_zipline.wording import first_few

_SHARE_DECIMALS = 9  # sums of fractions leave dust, and 99.99999999999999 shares would be sold as 99
_WEIGHTS_TOLERANCE = 1e-3  # weights that were rounded for display add up to 1 only roughly
_REMARK_LENGTH = 30  # characters: enough to recognise a line by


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
    priced = PricedTickers(None if tickers is None else _as_list(tickers))
    wanted_accounts = [str(name) for name in _as_list(account)]
    ignore_patterns = _as_list(ignore)

    file_lines, reading_notes = _read_lines(path, priced)
    accounts = choose_accounts(file_lines, wanted_accounts, path)
    account_lines = [line for line in file_lines if line.account in accounts]
    held, ignored = split_held_and_ignored(account_lines, priced, ignore_patterns, path)
    lots_by_ticker = _group_into_lots(held, priced, path)
    checks_made = reconcile(held, account_lines, file_lines, path)

    shares = {
        ticker: round(sum(lot.quantity for lot in lots), _SHARE_DECIMALS)
        for ticker, lots in lots_by_ticker.items()
    }
    if not checks_made:  # or else the file's own figures have shown that these are shares
        _check_not_weights(shares.values(), path)
    prices = {ticker: lots[0].price for ticker, lots in lots_by_ticker.items() if lots[0].price}
    cash = _cash_by_name(account_lines)

    all_notes = [
        *notes.describe_shares(shares, accounts, path),
        *notes.describe_ignored(ignored, ignore_patterns),
        *notes.describe_lots(lots_by_ticker),
        *notes.note_if_any("Checked against the file's own figures", checks_made),
        *notes.describe_cash(cash),
        *reading_notes,
    ]
    if not quiet:
        click.echo("\n  ".join(map(printable, all_notes)), err=True)
    index = pd.Index(list(shares), dtype=object, name="ticker")
    holdings = pd.Series(shares, index=index, dtype=float, name="shares")
    holdings.attrs = {"cash": cash, "prices": prices, "notes": all_notes}
    return holdings


def _as_list(names: str | Iterable[str] | None) -> list[str]:
    """Return none, one or several names as a list. An account's number may come as an integer."""
    if names is None:
        return []
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [names]
    return list(names)


def _read_lines(path: Path, priced: PricedTickers) -> tuple[list[StatementLine], list[str]]:
    """Return the lines of the file's tables of positions, and notes on all that is not among them."""
    grid = read_grid(path)
    all_sections, footer = split_sections(grid.rows)
    sections, other_sections = choose_position_sections(all_sections, path)
    rows = [row for section in sections for row in section.rows]
    decimal_mark, assumption = choose_decimal_mark(
        quantities=[row["quantity"] for row in rows],
        amounts=[row[role] for row in rows for role in ("price", "value")],
        all_cells=[cell for row in rows for cell in row.cells],
        separator=grid.separator,
        path=path,
    )

    lines: list[StatementLine] = []
    for section, side in zip(sections, sides_from_titles(sections, decimal_mark), strict=True):
        lines += SectionReader(section, side, decimal_mark, priced).read_lines(path)
    lines = resolve_subtotals(lines, path)

    remarks = _list_remarks(lines, footer)
    if remarks and all(line.category is Category.REMARK for line in lines):
        raise InputError(
            f"{path}: no line under the header is a position, from line {remarks[0]} on. Give each a ticker "
            "and a number of shares."
        )
    other_names = dict.fromkeys(section.name for section in other_sections)
    reading_notes = [
        *notes.note_if_any("Read by the usual marks", assumption),
        *notes.note_if_any("Lines that are no position", first_few(remarks)),
        *notes.note_if_any("Other tables left out", first_few(other_names)),
    ]
    return lines, reading_notes


def _list_remarks(lines: Sequence[StatementLine], footer: Sequence[Row]) -> list[str]:
    """Return the number and the first words of each line that is no position."""
    remarks = [(line.row.number, line.name) for line in lines if line.category is Category.REMARK]
    remarks += [(row.number, row.filled_cells[0]) for row in footer]
    return [f"{number} ({text[:_REMARK_LENGTH]})" for number, text in remarks]


def _group_into_lots(
    held: Sequence[StatementLine], priced: PricedTickers, path: Path
) -> dict[str, list[StatementLine]]:
    """Return the lines of each ticker, spelt as the prices have it. Raise if they may not be its lots."""
    lots_by_ticker = defaultdict(list)
    for line in held:
        lots_by_ticker[priced.match(line.name)].append(line)
    for lots in lots_by_ticker.values():
        if len(lots) > 1:
            check_lots(lots, path)
    return lots_by_ticker


def _check_not_weights(quantities: Collection[float], path: Path) -> None:
    """Raise if the quantities are fractions that add up to 1."""
    are_fractions = all(0 < quantity < 1 for quantity in quantities)
    if are_fractions and math.isclose(sum(quantities), 1, abs_tol=_WEIGHTS_TOLERANCE):
        raise InputError(
            f"{path}: the quantities add up to 1, as weights do. Give numbers of shares, or if these are "
            "shares, add their prices and values."
        )


def _cash_by_name(lines: Sequence[StatementLine]) -> dict[str, float]:
    """Return the cash and money funds by name. One whose amount the file does not give is NaN."""
    cash: defaultdict[str, float] = defaultdict(float)
    for line in lines:
        if line.category is Category.CASH:
            cash[line.name] += math.nan if line.value is None else line.value
    return dict(cash)
