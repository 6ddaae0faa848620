"""The tables of a statement, and which of them list positions."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

from drsr_zipline.data.holdings.cells import heads_holdings, is_number
from drsr_zipline.data.holdings.words import CELLS, ROWS, TITLES, columns_of, kind_named
from drsr_zipline.errors import InputError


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
        return cell if re.search(r"[^\W_]", cell) and cell.upper() != "N/A" else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(eq=False)
class Section:
    """A header and the rows under it.

    Attributes
    ----------
    title
        The line above the header. In a `labelled` statement, it is the name that starts each row.
    account
        The last that a line above it has named.
    short
        Whether a title calls its positions short.
    """

    line: int
    header: list[str]
    columns: dict[str, int]
    title: str = ""
    account: str = ""
    labelled: bool = False
    short: bool = False
    rows: list[Row] = field(default_factory=list)

    @property
    def name(self) -> str:
        return repr(self.title[:40]) if self.title else f"the table on line {self.line}"


def position_sections(rows: list[list[str]], path: Path) -> tuple[list[Section], list[Section]]:
    """Return the tables that list positions, and the others that name tickers and are left out."""
    sections = _split(rows) or _without_header(rows)
    counted = [section for section in sections if _has_quantities(section)]
    candidates = [section for section in counted if not _is_history(section)]
    positions = [
        each for each in candidates if not each.labelled or TITLES["positions"].fullmatch(each.title)
    ]
    positions = positions or [each for each in candidates if TITLES["last_resort"].fullmatch(each.title)]
    if not positions and len(candidates) < len(counted):
        raise InputError(
            f"{path} is a history of trades or orders, and does not say what is held. "
            "Export the account's positions instead."
        )
    if not positions:
        raise InputError(f"{path} has no table of positions. Head its columns ticker and shares.")

    others = [each for each in sections if each not in positions and "ticker" in each.columns and each.rows]
    for section in others:
        if section not in counted and any(
            TITLES[kind].fullmatch(section.title) for kind in ("long", "short")
        ):
            raise InputError(f"{path}, line {section.line}: {section.name} has no column headed quantity.")
    return _with_titles_as_accounts(positions), others


def _split(rows: list[list[str]]) -> list[Section]:
    sections: list[Section] = []
    account = ""
    titles: list[str] = []  # the lines of one cell since the last row of a table
    after_gap = True
    for number, cells in enumerate(rows, 1):
        filled = [cell for cell in cells if cell]
        labelled = len(cells) > 2 and bool(ROWS["header"].fullmatch(cells[1]))
        if sections and cells == sections[-1].header and not titles and account == sections[-1].account:
            continue  # a header that is repeated at the top of each page
        if labelled or _is_header(cells, after_gap):
            if titles and sections and sections[-1].rows:
                sections[-1].rows.pop()  # it is this table's title
            sections.append(_section(number, cells, [cells[0]] if labelled else titles, account, labelled))
        elif filled and sections:
            sections[-1].rows.append(Row(number, cells, sections[-1].columns))
        account = account_named(filled) or account
        titles = [*titles, *filled] if len(filled) <= 1 else []
        after_gap = len(filled) <= 1
    return sections


def _section(line: int, header: list[str], titles: list[str], account: str, labelled: bool) -> Section:
    return Section(
        line=line,
        header=header,
        columns=columns_of(["", "", *header[2:]] if labelled else header),
        title=titles[-1] if titles else "",
        account=account,
        labelled=labelled,
        short=any(map(TITLES["short"].fullmatch, titles)),
    )


def account_named(filled: list[str]) -> str:
    """Return the account that a row's filled cells introduce, if they do."""
    labelled = len(filled) == 4 and ROWS["data"].fullmatch(filled[1])
    if len(filled) > 2 and not labelled:
        return ""
    found = TITLES["account"].fullmatch(" ".join(filled))
    return next(filter(None, found.groups())) if found else ""


def _is_header(cells: list[str], after_gap: bool) -> bool:
    """Tell a header from a row of data that has no number. After a gap, one known word is enough."""
    if sum(map(bool, cells)) < 2 or any(map(is_number, cells)):
        return False
    columns = columns_of(cells)
    return (
        heads_holdings(cells)
        or len(columns) >= 3
        or (after_gap and bool({"ticker", "quantity"} & set(columns)))
    )


def _without_header(rows: list[list[str]]) -> list[Section]:
    """Return a file of bare tickers and numbers as one table."""
    columns = {"ticker": 0, "quantity": 1}
    found = [Row(number, cells, columns) for number, cells in enumerate(rows, 1) if cells]
    if found and all(len(row.cells) == 2 and re.search(r"\d", row["quantity"]) for row in found):
        return [Section(0, list(columns), columns, rows=found)]
    return []


def _has_quantities(section: Section) -> bool:
    return "quantity" in section.columns and bool({"ticker", "description"} & set(section.columns))


def _is_history(section: Section) -> bool:
    """Tell whether a table's title, headers or rows are those of trades."""
    if "history" in section.columns or TITLES["history"].fullmatch(section.title):
        return True
    dated = "date" in section.columns
    trade_words = defaultdict(set)  # by ticker and column
    for row in section.rows:
        if CELLS["trade_description"].fullmatch(row["description"]) or CELLS["trade"].fullmatch(row["type"]):
            return True
        if dated and CELLS["trade"].fullmatch(row["side"]):
            return True
        for position, cell in enumerate(row.cells):
            if CELLS["trade"].fullmatch(cell):
                trade_words[row["ticker"], position].add(cell.casefold())
    return any(len(words) > 1 for words in trade_words.values())  # both bought and sold


def _with_titles_as_accounts(sections: list[Section]) -> list[Section]:
    """Tables under different titles may be different accounts, unless the titles are kinds of holding."""

    def is_kind(title: str) -> bool:
        known = any(TITLES[name].fullmatch(title) for name in ("positions", "long", "short", "shares"))
        return known or bool(kind_named(title, "class") or CELLS["cash"].fullmatch(title))

    titles = {each.title for each in sections if each.title and not is_kind(each.title)}
    unnamed = {title for title in titles if not account_named([title])}
    if len(titles) < 2:
        return sections
    account = ""
    found = []
    for section in sections:
        if section.title in titles:
            account = section.title if section.title in unnamed else ""
        found.append(replace(section, account=account or section.account))
    return found
