"""The tables of a statement, each with its header, its title and its rows."""

import re
from dataclasses import dataclass, field, replace

from drsr_zipline.data.holdings.cells import is_figure
from drsr_zipline.data.holdings.words import (
    ROWS,
    TICKER,
    TITLES,
    columns_of,
    has_holdings,
    is_kind_of_holding,
)


@dataclass(frozen=True)
class Row:
    """A row of a table. `row["price"]` is the cell of that role, or empty if the table has none."""

    number: int
    cells: list[str]
    columns: dict[str, int]

    def __getitem__(self, role: str) -> str:
        return self.cell(self.columns.get(role, len(self.cells)))

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def ticker(self) -> str:
        """The ticker's cell, unless it only marks that there is none. NA is a ticker, and N/A is not."""
        cell = self["ticker"]
        return cell if re.search(r"[^\W_]", cell) and cell.upper() not in ("N/A", "NULL") else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(eq=False)
class Section:
    """A header and the rows under it. A title among the rows starts a new section, with the same header.

    Attributes
    ----------
    titles
        The lines just above it. In a `labelled` statement, the name that starts each of its rows.
    account
        The last that a line above it has named.
    """

    line: int
    header: list[str]
    columns: dict[str, int]
    titles: list[str] = field(default_factory=list)
    account: str = ""
    labelled: bool = False
    rows: list[Row] = field(default_factory=list)

    @property
    def title(self) -> str:
        return self.titles[-1] if self.titles else ""

    @property
    def name(self) -> str:
        return repr(self.title[:40]) if self.title else f"the table on line {self.line}"

    def is_titled(self, kind: str) -> bool:
        return any(map(TITLES[kind].fullmatch, self.titles))


def split_sections(rows: list[list[str]]) -> tuple[list[Section], list[Row]]:
    """Return a file's tables, and the lines of text that end it."""
    sections: list[Section] = []
    account = ""
    above: list[Row] = []  # the titles since the last row of a table
    after_gap = True
    for number, cells in enumerate(rows, 1):
        last = sections[-1] if sections else None
        row = Row(number, cells, last.columns if last else {})
        account = account_named(row.filled) or account
        titles = [each.filled[0] for each in above]
        labelled = len(cells) > 2 and bool(ROWS["header"].fullmatch(cells[1]))
        is_title = _is_title(row, rows[number] if number < len(rows) else [])

        if labelled:
            sections.append(
                Section(number, cells, columns_of(["", "", *cells[2:]]), [cells[0]], account, True)
            )
        elif last and cells == last.header and not titles and account == last.account:
            pass  # a header that is repeated at the top of each page
        elif not is_title and _is_header(cells, after_gap):
            sections.append(Section(number, cells, columns_of(cells), titles, account))
        elif last and row.filled and not is_title:
            if not last.rows:
                last.titles += titles
                last.account = account
            elif titles or account != last.account:
                sections.append(replace(last, line=number, titles=titles, account=account, rows=[]))
            sections[-1].rows.append(row)

        if is_title:
            above.append(row)
        elif row.filled:
            above = []
        after_gap = is_title or not row.filled
    return (sections, above) if sections else (_without_header(rows), [])


def account_named(filled: list[str]) -> str:
    """Return the account that a row's filled cells introduce, if they do."""
    labelled = len(filled) == 4 and ROWS["data"].fullmatch(filled[1])
    if len(filled) > 2 and not labelled:
        return ""
    found = TITLES["account"].fullmatch(" ".join(filled))
    return next(filter(None, found.groups())) if found else ""


def _is_title(row: Row, below: list[str]) -> bool:
    """Tell whether a row is text about the rows below it, and not a position that lacks its other cells."""
    if not row.filled:
        return False
    text = row.filled[0]
    if len(row.filled) > 1:  # a date or a subtotal may stand beside "Short positions"
        names_side = any(TITLES[kind].fullmatch(text) for kind in ("long", "short", "not_held"))
        return len(row.filled) == 2 and ((names_side and " " in text) or bool(account_named(row.filled)))
    if is_figure(text) or re.match(r"[A-Z][A-Z./-]{0,6}[ ,;|]+[-+(]?[\d.,]+\)?([ ,;|]|$)", text):
        return False  # a bare subtotal, or a ticker and its number that were not split
    heads_a_table = has_holdings(columns_of(below))
    return not TICKER.fullmatch(text) or is_kind_of_holding(text) or heads_a_table


def _is_header(cells: list[str], after_gap: bool) -> bool:
    """Tell a header from a row of data that has no number. After a gap, one known word is enough."""
    if sum(map(bool, cells)) < 2 or any(map(is_figure, cells)):
        return False
    columns = columns_of(cells)
    if has_holdings(columns) or len(columns) >= 3:
        return True
    return after_gap and ("ticker" in columns or "quantity" in columns)


def _without_header(rows: list[list[str]]) -> list[Section]:
    """Return a file of bare tickers and numbers as one table."""
    columns = {"ticker": 0, "quantity": 1}
    found = [Row(number, cells, columns) for number, cells in enumerate(rows, 1) if cells]
    if found and all(len(row.cells) == 2 and re.search(r"\d", row["quantity"]) for row in found):
        return [Section(0, list(columns), columns, rows=found)]
    return []
