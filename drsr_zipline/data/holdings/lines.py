"""What each row of a table of positions is: shares, cash, something else that is held, or a total."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

from drsr_zipline.data.holdings.cells import is_money, is_null, read_figure
from drsr_zipline.data.holdings.nesting import rows_that_count
from drsr_zipline.data.holdings.sections import Row, Section
from drsr_zipline.data.holdings.sides import Side, signed
from drsr_zipline.data.holdings.tickers import Tickers
from drsr_zipline.data.holdings.words import CELLS, ROWS, TICKER, kind_named
from drsr_zipline.data.reading.table import is_date
from drsr_zipline.errors import InputError


class Role(Enum):
    SHARES = auto()
    OTHER = auto()  # held, but not shares: an option, a bond or a future
    CASH = auto()
    SUBTOTAL = auto()  # of one ticker's lots
    TOTAL = auto()
    REMARK = auto()


@dataclass(frozen=True)
class Line:
    """A row, understood. A short's quantity is negative, and `kind` says what is held if not shares."""

    role: Role
    name: str
    row: Row
    section: Section
    account: str
    price: float | None
    value: float | None
    quantity: float = 0.0
    kind: str = ""


class TableReader:
    """Reads one table's rows in order, since an account that is named on one row holds for those below."""

    def __init__(self, section: Section, side: Side, mark: str, tickers: Tickers) -> None:
        self._section = section
        self._side = side
        self._mark = mark
        self._tickers = tickers
        self._account = section.account

    def lines(self, path: Path) -> Iterator[Line]:
        for row in rows_that_count(self._section):
            self._follow_account(row)
            try:
                line = self._line(row)
            except InputError as error:
                raise InputError(f"{path}, line {row.number}: {error}") from None
            if line.role is Role.TOTAL and self._side is Side.SHORT and not self._section.labelled:
                self._side = Side.IN_DOUBT  # the shorts may have ended with their total
            yield line

    def _follow_account(self, row: Row) -> None:
        names = [row[role] for role in ("account", "account_name", "holder") if not is_null(row[role])]
        has_figures = not (is_null(row["quantity"]) and is_null(row["value"]))
        if names and has_figures and not any(map(CELLS["total_label"].fullmatch, names)):
            self._account = " ".join(names)

    def _line(self, row: Row) -> Line:
        name = row.ticker or row["description"] or row.filled[0]
        price = read_figure(row["price"], self._mark)
        value = read_figure(row["value"], self._mark)
        line = Line(Role.REMARK, name, row, self._section, self._account, price, value)
        if self._is_total(line):
            return replace(line, role=Role.TOTAL)
        if self._is_cash(line):
            return replace(line, role=Role.CASH, name=name.rstrip("*"), value=self._amount(row))
        if self._is_remark(line):
            return line

        line = replace(line, quantity=signed(self._quantity(line), row, self._section.header, self._side))
        kind = self._kind(line)
        if kind:
            return replace(line, role=Role.OTHER, name=self._contract_name(line), kind=kind)
        is_subtotal = any(CELLS["total"].fullmatch(cell) for cell in row.cells if cell != row.ticker)
        return replace(line, role=Role.SUBTOTAL if is_subtotal else Role.SHARES)

    def _is_total(self, line: Line) -> bool:
        row = line.row
        if self._section.labelled and ROWS["total"].fullmatch(row.cell(1)):
            return True
        if row.ticker in self._tickers:
            return False
        texts = [row.ticker] if row.ticker else row.filled
        if any(map(CELLS["total"].fullmatch, texts)):
            return True
        is_fund = not row.ticker and line.price is not None  # "Total Bond Market Fund" has a price
        return not is_fund and any(map(CELLS["total_label"].fullmatch, texts))

    def _is_cash(self, line: Line) -> bool:
        """Tell whether a row is cash or a money fund. CASH and USD are also tickers, with real prices."""
        row = line.row
        classed_as_cash = bool(CELLS["cash_class"].fullmatch(row["asset_class"]))
        is_currency = line.name == row["currency"] or bool(CELLS["currency"].fullmatch(line.name))
        if is_currency and classed_as_cash:  # its price is a rate of exchange
            return True
        has_quantity = not (is_null(row["quantity"]) or is_money(row["quantity"]))
        if has_quantity and (line.price not in (None, 1) or line.name in self._tickers):
            return False
        if (
            is_currency
            or CELLS["cash"].fullmatch(line.name)
            or CELLS["money_fund_ticker"].fullmatch(line.name)
        ):
            return True
        if has_quantity and line.price is None and row.ticker:  # a fund of bills may be classed as cash too
            return False
        return classed_as_cash or bool(CELLS["money_fund"].fullmatch(row["description"]))

    def _is_remark(self, line: Line) -> bool:
        """Tell whether a row is of words, or of a sum such as the buying power, and not of a holding."""
        row = line.row
        if CELLS["remark"].fullmatch(line.name):
            return True
        if len(row.filled) == 1:
            # Any title has been taken off, so it is a bare subtotal or a broken position.
            return read_figure(line.name, self._mark) is not None and not row["quantity"]
        is_ticker = bool(TICKER.fullmatch(row.ticker)) or row.ticker in self._tickers
        is_named_sum = is_money(row["quantity"]) and " " in line.name
        return not is_ticker and (is_null(row["quantity"]) or is_named_sum)

    def _quantity(self, line: Line) -> float:
        row = line.row
        cell = row["quantity"]
        if len(row.cells) > len(self._section.header):
            raise InputError("there are more cells than headers. Quote a number that holds a comma.")
        if not cell or not (row.ticker or row["description"]) or is_date(line.name):
            raise InputError(
                f"{line.name[:40]!r} lacks a ticker or a number of shares. Give each its own cell."
            )
        quantity = None if is_money(cell) else read_figure(cell, self._mark)
        if quantity is None:
            raise InputError(f"{cell[:40]!r} is not a number of shares. Correct it.")
        return quantity

    def _amount(self, row: Row) -> float | None:
        """Return a sum of cash, which may stand under the value, the quantity, or any other header."""
        cells = [row["value"], row["quantity"], *filter(is_money, row.cells)]
        amounts = (read_figure(cell, self._mark) for cell in cells)
        return next((amount for amount in amounts if amount is not None), None)

    def _kind(self, line: Line) -> str:
        """Return what a holding is, or nothing for shares. An option may stand under its stock's ticker."""
        row = line.row
        is_priced = row.ticker in self._tickers
        if read_figure(row["strike"], self._mark):
            return "option"
        for text in (row["asset_class"], row["type"], self._section.title):
            kind = kind_named(text, "class")
            is_bond_fund = kind == "bond" and (is_priced or re.fullmatch("[A-Z]{1,5}", row.ticker))
            if kind and not is_bond_fund:
                return kind
        if read_figure(row["multiplier"], self._mark) not in (None, 1):
            return "contract"
        if is_priced and line.price is not None and line.value is not None:
            return ""  # its value is checked, and would not be that of a contract or a bond
        described = kind_named(row["description"], "description")
        if described or is_priced:
            return described
        return kind_named(row.ticker, "symbol") if row.ticker else "unlisted"

    def _contract_name(self, line: Line) -> str:
        """Return a name that no stock has, for a contract that is listed under the ticker of one."""
        row = line.row
        if not re.fullmatch(r"[A-Z.]{1,6}|#.*", line.name):  # a spreadsheet makes #NAME? of -KO270115C70
            return line.name
        terms = " ".join(row[role] for role in ("expiry", "strike", "type") if not is_null(row[role]))
        details = terms if row["strike"] else row["description"] or row["asset_class"] or terms
        return row["contract"] or f"{line.name} {details or self._section.title}"
