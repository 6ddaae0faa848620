"""What each row of a table of positions is: shares, cash, something else that is held, or a total."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

from drsr_zipline.data.holdings.figures import is_money, is_null, read_figure
from drsr_zipline.data.holdings.nesting import rows_that_count
from drsr_zipline.data.holdings.sections import QUOTED_LENGTH, Row, Section
from drsr_zipline.data.holdings.sides import Side, apply_side
from drsr_zipline.data.holdings.tickers import PricedTickers
from drsr_zipline.data.holdings.words import ACCOUNT_ROLES, CELLS, ROW_TYPES, TICKER, find_kind
from drsr_zipline.data.reading.date_spellings import is_date
from drsr_zipline.errors import InputError

_FUND_TICKER = re.compile(r"[A-Z]{1,5}")  # a bond's own symbol has digits
_STOCK_TICKER = re.compile(r"[A-Z.]{1,6}")


class Category(Enum):
    """What a row of a table of positions stands for."""

    SHARES = auto()
    OTHER_HOLDING = auto()  # held, but not shares: an option, a bond or a future
    CASH = auto()
    SUBTOTAL = auto()  # of one ticker's lots
    TOTAL = auto()
    REMARK = auto()  # words, or a sum that is no holding


@dataclass(frozen=True)
class StatementLine:
    """A row with its meaning and its numbers.

    Attributes
    ----------
    name
        Its ticker, or else its description or first cell.
    price, value
        None where the row gives none.
    quantity
        Negative for a short position, and 0 for cash, a total or a remark.
    kind
        What an `OTHER_HOLDING` is, such as "option".
    """

    category: Category
    name: str
    row: Row
    section: Section
    account: str
    price: float | None
    value: float | None
    quantity: float = 0.0
    kind: str = ""


class SectionReader:
    """Reads one table's rows in order, since an account that is named on one row holds for those below."""

    def __init__(self, section: Section, side: Side, decimal_mark: str, priced: PricedTickers) -> None:
        self._section = section
        self._side = side
        self._decimal_mark = decimal_mark
        self._priced = priced
        self._account = section.account

    def read_lines(self, path: Path) -> Iterator[StatementLine]:
        """Yield a line for each row that counts. An error gets the file and the row's number in front."""
        for row in rows_that_count(self._section):
            self._follow_account(row)
            try:
                line = self._read_line(row)
            except InputError as error:
                raise InputError(f"{path}, line {row.number}: {error}") from None
            # The shorts may have ended with their total, unless each row repeats the table's name.
            if line.category is Category.TOTAL and self._side is Side.SHORT and not self._section.labelled:
                self._side = Side.UNCERTAIN
            yield line

    def _follow_account(self, row: Row) -> None:
        """Move to the account that a row names. A total or a footnote in that column names none."""
        names = [row[role] for role in ACCOUNT_ROLES if not is_null(row[role])]
        has_figures = not is_null(row["quantity"]) or not is_null(row["value"])
        is_total = any(CELLS["total_label"].fullmatch(name) for name in names)
        if names and has_figures and not is_total:
            self._account = " ".join(names)

    def _read_line(self, row: Row) -> StatementLine:
        """Return a row's meaning. Whatever is not surely a total, cash or a remark must be a holding."""
        line = StatementLine(
            category=Category.REMARK,
            name=row.ticker or row["description"] or row.filled_cells[0],
            row=row,
            section=self._section,
            account=self._account,
            price=self._read_figure(row["price"]),
            value=self._read_figure(row["value"]),
        )
        if self._is_total(line):
            return replace(line, category=Category.TOTAL)
        if self._is_cash(line):
            name = line.name.rstrip("*")  # Fidelity marks its core position with stars
            return replace(line, category=Category.CASH, name=name, value=self._read_cash_amount(row))
        if self._is_remark(line):
            return line

        quantity = apply_side(self._read_quantity(line), row, self._section.header, self._side)
        line = replace(line, quantity=quantity)
        kind = self._kind_of_holding(line)
        if kind:
            return replace(line, category=Category.OTHER_HOLDING, name=self._contract_name(line), kind=kind)
        is_subtotal = any(CELLS["total"].fullmatch(cell) for cell in row.cells if cell != row.ticker)
        return replace(line, category=Category.SUBTOTAL if is_subtotal else Category.SHARES)

    def _read_figure(self, cell: str) -> float | None:
        return read_figure(cell, self._decimal_mark)

    def _is_total(self, line: StatementLine) -> bool:
        """Tell whether a row is the total of several holdings."""
        row = line.row
        if self._section.labelled and ROW_TYPES["total"].fullmatch(row.type_label):
            return True
        if row.ticker in self._priced:
            return False
        labels = [row.ticker] if row.ticker else row.filled_cells
        if any(CELLS["total"].fullmatch(label) for label in labels):
            return True
        is_fund = not row.ticker and line.price is not None  # "Total Bond Market Fund" has a price
        return not is_fund and any(CELLS["total_label"].fullmatch(label) for label in labels)

    def _is_cash(self, line: StatementLine) -> bool:
        """Tell whether a row is cash or a money fund."""
        row = line.row
        is_classed_as_cash = bool(CELLS["cash_class"].fullmatch(row["asset_class"]))
        is_currency = line.name == row["currency"] or bool(CELLS["currency"].fullmatch(line.name))
        if is_currency and is_classed_as_cash:  # its price is a rate of exchange
            return True

        # CASH and USD are also tickers. Those have real prices, where a money fund's is 1.
        has_quantity = not is_null(row["quantity"]) and not is_money(row["quantity"])
        has_real_price = line.price not in (None, 1) or line.name in self._priced
        if has_quantity and has_real_price:
            return False

        is_named_as_cash = CELLS["cash"].fullmatch(line.name)
        is_named_as_money_fund = CELLS["money_fund_ticker"].fullmatch(line.name)
        if is_currency or is_named_as_cash or is_named_as_money_fund:
            return True
        if has_quantity and line.price is None and row.ticker:  # a fund of bills may be classed as cash too
            return False
        return is_classed_as_cash or bool(CELLS["money_fund"].fullmatch(row["description"]))

    def _is_remark(self, line: StatementLine) -> bool:
        """Tell whether a row is of words, or of a sum such as the buying power, and not of a holding."""
        row = line.row
        if CELLS["remark"].fullmatch(line.name):
            return True
        if len(row.filled_cells) == 1:
            # Titles have been taken off, so this is a bare subtotal, or a broken position to be refused.
            return self._read_figure(line.name) is not None and not row["quantity"]
        is_ticker = bool(TICKER.fullmatch(row.ticker)) or row.ticker in self._priced
        is_named_sum = is_money(row["quantity"]) and " " in line.name
        return not is_ticker and (is_null(row["quantity"]) or is_named_sum)

    def _read_quantity(self, line: StatementLine) -> float:
        """Return a holding's quantity as it is written. Raise if the row does not surely give one."""
        row = line.row
        cell = row["quantity"]
        if len(row.cells) > len(self._section.header):
            raise InputError("there are more cells than headers. Quote a number that holds a comma.")
        is_named = bool(row.ticker or row["description"])
        if not cell or not is_named or is_date(line.name):
            raise InputError(
                f"{line.name[:QUOTED_LENGTH]!r} lacks a ticker or a number of shares. Give each its own cell."
            )
        quantity = self._read_figure(cell)
        if quantity is None or is_money(cell):
            raise InputError(f"{cell[:QUOTED_LENGTH]!r} is not a number of shares. Correct it.")
        return quantity

    def _read_cash_amount(self, row: Row) -> float | None:
        """Return a sum of cash, which may stand under the value, the quantity, or any other header."""
        money_cells = [cell for cell in row.cells if is_money(cell)]
        for cell in (row["value"], row["quantity"], *money_cells):
            amount = self._read_figure(cell)
            if amount is not None:
                return amount
        return None

    def _kind_of_holding(self, line: StatementLine) -> str:
        """Return what a holding is, such as "option", or an empty text for shares.

        A priced ticker does not prove that it is shares, since an option may stand under that of its stock.
        """
        row = line.row
        if self._read_figure(row["strike"]):
            return "option"
        declared_kind = self._declared_kind(row)
        if declared_kind:
            return declared_kind
        if self._read_figure(row["multiplier"]) not in (None, 1):
            return "contract"

        is_priced = row.ticker in self._priced
        if is_priced and line.price is not None and line.value is not None:
            return ""  # its value is checked, and would not be that of a contract or a bond
        described_kind = find_kind(row["description"], read_as="description")
        if described_kind:
            return described_kind
        if is_priced:
            return ""
        if not row.ticker:
            return "unlisted"
        return find_kind(row.ticker, read_as="symbol")

    def _declared_kind(self, row: Row) -> str:
        """Return the kind that a row's asset class, its type or its table's title gives it, if any does."""
        for text in (row["asset_class"], row["type"], self._section.title):
            kind = find_kind(text, read_as="class")
            if kind == "bond" and (row.ticker in self._priced or _FUND_TICKER.fullmatch(row.ticker)):
                continue  # a fund of bonds may be classed with them, and yet it trades as shares
            if kind:
                return kind
        return ""

    def _contract_name(self, line: StatementLine) -> str:
        """Return a name that no stock has, for a holding that is not shares."""
        row = line.row
        is_spreadsheet_error = line.name.startswith("#")  # a spreadsheet makes #NAME? of -KO270115C70
        if not _STOCK_TICKER.fullmatch(line.name) and not is_spreadsheet_error:
            return line.name
        if row["contract"]:
            return row["contract"]

        terms = " ".join(row[role] for role in ("expiry", "strike", "type") if not is_null(row[role]))
        if row["strike"]:
            details = terms or self._section.title
        else:
            details = row["description"] or row["asset_class"] or terms or self._section.title
        return f"{line.name} {details}"
