"""What each row of a table of positions is: shares, cash, something else that is held, or a total."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

from drsr_zipline.data.holdings.cells import is_money, is_null, number
from drsr_zipline.data.holdings.sections import Row, Section, account_named
from drsr_zipline.data.holdings.tickers import Tickers
from drsr_zipline.data.holdings.words import CELLS, ROWS, TITLES, kind_named
from drsr_zipline.data.reading.headers import WORDS
from drsr_zipline.data.reading.table import is_date
from drsr_zipline.errors import InputError

_TICKER = re.compile(r"[A-Z\d.^/-]{1,7}|[A-Z\d]+[./-][A-Z\d./-]+")  # a longer word in capitals is a heading
_UNSPLIT = re.compile(r"[A-Z][A-Z./-]{0,6}[ ,;|]+[-+(]?\d")  # a ticker and a number
_CURRENCIES = WORDS["currencies"].split()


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
    account: str = ""
    quantity: float | None = None
    price: float | None = None
    value: float | None = None
    kind: str = ""


class TableReader:
    """Reads one table's rows in order: an account, or a heading of shorts, holds for the rows below it."""

    def __init__(self, section: Section, mark: str, tickers: Tickers, path: Path) -> None:
        self._section = section
        self._mark = mark
        self._tickers = tickers
        self._path = path
        self._account = section.account
        self._heading = section.title  # or a later one, within the table
        self._short = section.short

    def lines(self) -> Iterator[Line]:
        for row in self._rows():
            self._follow_headings(row)
            line = self._line(row)
            if line.role in (Role.SHARES, Role.OTHER, Role.SUBTOTAL):
                line = replace(line, quantity=self._signed_quantity(row))
            yield line

    def _rows(self) -> list[Row]:
        """Return the rows that count: a lot does not, where its whole position has a row too."""
        rows = self._section.rows
        if self._section.labelled:
            rows = [
                row
                for row in rows
                if ROWS["data"].fullmatch(row.cell(1)) or ROWS["total"].fullmatch(row.cell(1))
            ]
        if "nested" in self._section.columns:
            rows = _unnested(rows)
        whole = {(row["account"], row["ticker"]) for row in rows if not CELLS["lot"].fullmatch(row["level"])}
        counted: list[Row] = []
        for row in rows:
            marked_lot = CELLS["lot"].fullmatch(row["level"]) and (row["account"], row["ticker"]) in whole
            if not (marked_lot or (counted and _is_lot_of(row, counted[-1]))):
                counted.append(row)
        return counted

    def _follow_headings(self, row: Row) -> None:
        has_numbers = not (is_null(row["quantity"]) and is_null(row["value"]))
        if has_numbers and len(row.filled) > 1:
            names = [row[role] for role in ("account", "account_name") if not is_null(row[role])]
            if names and not any(CELLS["total_label"].fullmatch(name) for name in names):
                self._account = " ".join(names)
        elif account_named(row.filled):
            self._account = account_named(row.filled)
        elif len(row.filled) == 1 and _is_heading(row.filled[0]):
            self._heading = row.filled[0]
            if TITLES["short"].fullmatch(self._heading) or TITLES["long"].fullmatch(self._heading):
                self._short = bool(TITLES["short"].fullmatch(self._heading))
        elif len(row.filled) == 1 and TITLES["perhaps_short"].fullmatch(row.filled[0]):
            self._heading = row.filled[0]

    def _line(self, row: Row) -> Line:
        ticker = row.ticker
        name = ticker or row["description"] or row.filled[0]
        line = Line(
            role=Role.REMARK,
            name=name,
            row=row,
            section=self._section,
            account=self._account,
            price=number(row["price"], self._mark),
            value=number(row["value"], self._mark),
        )
        counted = not (
            is_null(row["quantity"]) or (is_money(row["quantity"]) and ticker not in self._tickers)
        )
        if self._is_total(row, ticker, line.price):
            return replace(line, role=Role.TOTAL)
        if self._is_cash(line, counted):
            return replace(line, role=Role.CASH, name=name.rstrip("*"), value=self._amount(line))
        if CELLS["remark"].fullmatch(name) or (len(row.filled) == 1 and _is_heading(name)):
            return line
        if not counted and _UNSPLIT.match(name):
            raise self._fault(row, f"{name[:40]!r} is one cell. Part its cells as those of the header are")
        if not counted and not (_TICKER.fullmatch(ticker) or ticker in self._tickers):
            return line
        if len(row.cells) > len(self._section.header):
            raise self._fault(row, "there are more cells than headers. Quote a number that holds a comma")
        if not counted or not (ticker or row["description"]) or is_date(name):
            raise self._fault(row, "it lacks a ticker or a number of shares. Give both, or delete it")

        kind = self._kind(row, ticker)
        if kind:
            return replace(line, role=Role.OTHER, name=self._contract_name(row, name), kind=kind)
        subtotal = any(CELLS["total"].fullmatch(cell) for cell in row.cells if cell != ticker)
        return replace(line, role=Role.SUBTOTAL if subtotal else Role.SHARES)

    def _is_total(self, row: Row, ticker: str, price: float | None) -> bool:
        if self._section.labelled and ROWS["total"].fullmatch(row.cell(1)):
            return True
        if ticker:
            return ticker not in self._tickers and bool(
                CELLS["total"].fullmatch(ticker) or CELLS["total_label"].fullmatch(ticker)
            )
        # "Total Bond Market Fund" has a price, and a total has none.
        pattern = CELLS["total_label"] if price is None else CELLS["total"]
        return any(map(pattern.fullmatch, row.filled))

    def _is_cash(self, line: Line, counted: bool) -> bool:
        """Tell whether a row is cash or a money fund. CASH and USD are also tickers, with real prices."""
        row = line.row
        if counted and line.price not in (None, 1) and line.name not in _CURRENCIES:
            return False
        if CELLS["cash_class"].fullmatch(row["asset_class"]):
            return True
        if counted and (line.name in self._tickers or line.price not in (None, 1)):
            return False
        by_name = CELLS["cash"].fullmatch(line.name) or CELLS["money_fund_ticker"].fullmatch(line.name)
        by_description = (
            CELLS["money_fund"].fullmatch(row["description"]) or row["description"].lower() == "cash"
        )
        return len(row.filled) > 1 and bool(by_name or by_description or line.name in _CURRENCIES)

    def _amount(self, line: Line) -> float | None:
        """Return a sum of cash, which may stand under the value, the quantity, or any other header."""
        row = line.row
        cells = [row["value"], row["quantity"], *filter(is_money, row.cells)]
        amounts = (number(cell, self._mark) for cell in cells)
        return next((amount for amount in amounts if amount is not None), None)

    def _kind(self, row: Row, ticker: str) -> str:
        """Return what a holding is, or nothing for shares. An option may stand under its stock's ticker."""
        if number(row["strike"], self._mark):
            return "option"
        for text in (row["asset_class"], row["type"], self._heading):
            kind = kind_named(text, "class")
            if kind and not (kind == "bond" and self._is_fund(ticker)):
                return kind
        if number(row["multiplier"], self._mark) not in (None, 1):
            return "contract"
        if ticker in self._tickers:
            return ""
        return kind_named(ticker, "symbol") if ticker else "unlisted"

    def _is_fund(self, ticker: str) -> bool:
        """Tell a bond fund, which is shares, from a bond: both are classed as fixed income."""
        return ticker in self._tickers or bool(re.fullmatch("[A-Z]{1,5}", ticker))

    def _contract_name(self, row: Row, name: str) -> str:
        """Return a name that no stock has, for a contract that is listed under the ticker of one."""
        if not (re.fullmatch(r"[A-Z.]{1,6}", name) or name.startswith("#")):
            return name
        terms = [row[role] for role in ("expiry", "strike", "type") if not is_null(row[role])]
        return row["contract"] or " ".join(
            [name, *(terms or [row["description"] or row["asset_class"] or self._heading])]
        )

    def _signed_quantity(self, row: Row) -> float:
        quantity = number(row["quantity"], self._mark)
        if quantity is None:
            raise self._fault(row, f"{row['quantity'][:40]!r} is not a number of shares. Correct it")
        side = "" if is_null(row["side"]) else row["side"]
        if side and not (CELLS["long"].fullmatch(side) or CELLS["short"].fullmatch(side)):
            raise self._fault(row, f"the side {side!r} is unknown. Write long or short")
        if quantity < 0 and CELLS["long"].fullmatch(side):
            raise self._fault(row, "a long position has a negative quantity. Correct one of the two")
        if quantity <= 0 or side:
            return -abs(quantity) if CELLS["short"].fullmatch(side) else quantity
        if self._short or self._is_typed_short(row):
            return -quantity
        if TITLES["perhaps_short"].fullmatch(self._heading) and not account_named([self._heading]):
            raise self._fault(
                row, f"under {self._heading[:40]!r} it may be short. Add a column Side, to say so"
            )
        return quantity

    def _is_typed_short(self, row: Row) -> bool:
        """Tell whether the word "short" in another column than a side's means a short position."""
        columns = self._section.columns
        harmless = {
            columns.get(role) for role in ("term", "ticker", "description", "account", "account_name")
        }
        for position, cell in enumerate(row.cells):
            if cell.lower() != "short" or position in harmless:
                continue
            if position == columns.get("type") and "acquired" not in columns:
                return True
            raise self._fault(
                row,
                f"{cell!r} under {self._section.header[position]!r} may be a side or a tax term. "
                "Head that column Side or Term",
            )
        return False

    def _fault(self, row: Row, text: str) -> InputError:
        return InputError(f"{self._path}, line {row.number}: {text}.")


def _is_heading(text: str) -> bool:
    """Tell whether a cell names the side or the kind of the rows below it."""
    return any(TITLES[name].fullmatch(text) for name in ("long", "short", "shares")) or bool(
        kind_named(text, "class")
    )


def _is_lot_of(row: Row, position: Row) -> bool:
    """Tell whether a row is a lot under that position: it has a date, or a dash, in place of the ticker."""
    if is_null(position["quantity"]) or not position.ticker or is_null(row["quantity"]):
        return False
    if row["ticker"]:
        dashed = set(row["ticker"]) == {"-"} and row["price"] == position["price"] and not row["description"]
        return dashed or (is_date(row["ticker"]) and not row["ticker"].isdigit())
    return bool(row["acquired"]) and row["description"] in ("", position["description"])


def _unnested(rows: list[Row]) -> list[Row]:
    """Join each ticker's row to the next, which has the company's name and the shares. Name its options."""
    joined: list[Row] = []
    ticker = ""
    awaits_name = False
    for row in rows:
        label = row["ticker"]
        if kind_named(label, "symbol") == "option":
            joined.append(_relabelled(row, f"{ticker} {label}"))
            awaits_name = False
        elif awaits_name and row["price"] and not _is_next_ticker(row, joined[-1]):
            joined[-1] = _relabelled(row, ticker)
            awaits_name = False
        else:
            joined.append(row)
            ticker = label
            awaits_name = bool(_TICKER.fullmatch(label))
    return joined


def _is_next_ticker(row: Row, above: Row) -> bool:
    """Tell whether a row is the next ticker's, where the names were folded away before the export."""
    return bool(_TICKER.fullmatch(row["ticker"]) and above["price"] and row["price"] != above["price"])


def _relabelled(row: Row, ticker: str) -> Row:
    cells = list(row.cells)
    cells[row.columns["ticker"]] = ticker
    return replace(row, cells=cells)
