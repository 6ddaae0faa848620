"""The tables of a statement, each with its header, its title and its rows.

Most statements put a title on a line above each table. A *labelled* one, as Interactive Brokers writes it,
instead starts every row with its table's name and then the row's type:

    Open Positions,Header,Symbol,Quantity
    Open Positions,Data,KO,100
"""

import re
from dataclasses import dataclass, field, replace

from drsr_zipline.data.holdings.figures import is_figure
from drsr_zipline.data.holdings.words import (
    CELLS,
    ROW_TYPES,
    TICKER,
    TITLES,
    find_columns,
    is_header_of_holdings,
    names_group_of_holdings,
)

QUOTED_LENGTH = 40  # the most characters of a cell that a message repeats

_LABEL_CELLS = 2  # the table's name and the row's type, in a labelled statement
_ROLES_THAT_PROVE_A_HEADER = 3  # a row that names this many roles is a header, whichever they are
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")
_UNSPLIT_POSITION = re.compile(
    r"""
    [A-Z][A-Z./-]{0,6}    # a ticker,
    [ ,;|]+               # a separator that is not the file's,
    [-+(]? [\d.,]+ \)?    # and a quantity
    ( [ ,;|] | $ )
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Row:
    """A row of a table. `row["price"]` is the cell of that role, or empty if the table has none."""

    number: int  # of its line in the file, from 1
    cells: list[str]
    columns: dict[str, int]  # by role

    def __getitem__(self, role: str) -> str:
        if role not in self.columns:
            return ""
        return self.cell(self.columns[role])

    def cell(self, column: int) -> str:
        """Return the cell in a column, which is empty if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def ticker(self) -> str:
        """The ticker's cell, unless it only marks that there is none. NA is a ticker, and N/A is not."""
        cell = self["ticker"]
        is_placeholder = not _LETTER_OR_DIGIT.search(cell) or cell.upper() in ("N/A", "NULL")
        return "" if is_placeholder else cell

    @property
    def filled_cells(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    @property
    def type_label(self) -> str:
        """The row's type, such as "Data" or "Total", if its statement is labelled."""
        return self.cell(1)

    @property
    def is_marked_as_lot(self) -> bool:
        """Whether a column of the file says that this is one tax lot, and not a whole position."""
        return bool(CELLS["lot"].fullmatch(self["level"]))


@dataclass(eq=False)
class Section:
    """A table: a header and the rows under it. A title among the rows starts a new one, with that header.

    Attributes
    ----------
    line_number
        Where it starts in the file.
    columns
        The column of each role that the header names.
    titles
        The lines just above it. In a `labelled` statement, the name that starts each of its rows.
    account
        The last account that a line above it has named.
    """

    line_number: int
    header: list[str]
    columns: dict[str, int]
    titles: list[str] = field(default_factory=list)
    account: str = ""
    labelled: bool = False
    rows: list[Row] = field(default_factory=list)

    @property
    def title(self) -> str:
        """The nearest of its titles, or an empty text."""
        return self.titles[-1] if self.titles else ""

    @property
    def name(self) -> str:
        """What a message calls it."""
        return repr(self.title[:QUOTED_LENGTH]) if self.title else f"the table on line {self.line_number}"

    def is_titled(self, topic: str) -> bool:
        """Tell whether any of its titles fits this entry of the vocabulary, such as "short"."""
        return any(TITLES[topic].fullmatch(title) for title in self.titles)


def split_sections(rows: list[list[str]]) -> tuple[list[Section], list[Row]]:
    """Return a file's tables, and the lines of text that end it."""
    splitter = _SectionSplitter()
    for index, cells in enumerate(rows):
        cells_below = rows[index + 1] if index + 1 < len(rows) else []
        splitter.add_row(index + 1, cells, cells_below)
    if not splitter.sections:
        return _read_headerless(rows), []
    return splitter.sections, splitter.pending_titles


class _SectionSplitter:
    """Sorts a file's rows into tables, from the top down."""

    def __init__(self) -> None:
        self.sections: list[Section] = []
        self.pending_titles: list[Row] = []  # the titles since the last header or row of a table
        self._account = ""
        self._after_gap = True  # whether the row above is blank, a title, or the start of the file

    def add_row(self, number: int, cells: list[str], cells_below: list[str]) -> None:
        """Take the file's next row as a header, a title, a gap or a row of the latest table."""
        columns = self.sections[-1].columns if self.sections else {}
        row = Row(number, cells, columns)
        self._account = find_account_name(row.filled_cells) or self._account
        is_title = _is_title(row, cells_below)
        is_blank = not row.filled_cells

        if len(cells) > _LABEL_CELLS and ROW_TYPES["header"].fullmatch(row.type_label):
            self._start_labelled_section(row)
        elif not is_title and not is_blank:
            self._add_header_or_data(row)

        if is_title:
            self.pending_titles.append(row)
        elif not is_blank:
            self.pending_titles = []
        self._after_gap = is_title or is_blank

    def _start_labelled_section(self, row: Row) -> None:
        """Start a table at a header whose first cells are labels: the table's name, and the row's type."""
        # The labels are blanked, or a table's name could be taken for the header of a role.
        columns = find_columns(["", "", *row.cells[_LABEL_CELLS:]])
        section = Section(
            row.number, row.cells, columns, titles=[row.cells[0]], account=self._account, labelled=True
        )
        self.sections.append(section)

    def _add_header_or_data(self, row: Row) -> None:
        """Start a table with a row that is a header, and add any other to the latest table."""
        titles = [title.filled_cells[0] for title in self.pending_titles]
        latest = self.sections[-1] if self.sections else None
        continues_latest = latest is not None and not titles and self._account == latest.account

        if latest is not None and continues_latest and row.cells == latest.header:
            return  # a header that is repeated at the top of each page
        if _is_header(row.cells, self._after_gap):
            columns = find_columns(row.cells)
            self.sections.append(
                Section(row.number, row.cells, columns, titles=titles, account=self._account)
            )
            return
        if latest is None:
            return  # a preamble, above the first table

        if not latest.rows:
            # Titles between a header and its first row are that table's too.
            latest.titles += titles
            latest.account = self._account
        elif not continues_latest:
            latest = replace(latest, line_number=row.number, titles=titles, account=self._account, rows=[])
            self.sections.append(latest)
        latest.rows.append(row)


def find_account_name(filled_cells: list[str]) -> str:
    """Return the account that a row introduces, or an empty text if it introduces none."""
    # An account is named in one cell, or in a field's name and its value, which may follow the labels.
    is_labelled_field = len(filled_cells) == _LABEL_CELLS + 2 and ROW_TYPES["data"].fullmatch(filled_cells[1])
    if len(filled_cells) > 2 and not is_labelled_field:
        return ""
    match = TITLES["account"].fullmatch(" ".join(filled_cells))
    if match is None:
        return ""
    return next(group for group in match.groups() if group)  # each form of title has a group of its own


def _is_title(row: Row, cells_below: list[str]) -> bool:
    """Tell whether a row is text about the rows below it, and not a position that lacks its other cells."""
    filled_cells = row.filled_cells
    if len(filled_cells) not in (1, 2):
        return False
    text = filled_cells[0]

    if len(filled_cells) == 2:
        # A date or a subtotal may stand beside "Short positions". A single word could be a ticker.
        names_side = any(TITLES[topic].fullmatch(text) for topic in ("long", "short", "not_held"))
        return (names_side and " " in text) or bool(find_account_name(filled_cells))

    if is_figure(text) or _UNSPLIT_POSITION.match(text):  # a lone number is a subtotal
        return False
    if not TICKER.fullmatch(text):
        return True
    # A short word in capitals is a ticker, unless it is one such as SHORT or it stands over a header.
    return names_group_of_holdings(text) or is_header_of_holdings(find_columns(cells_below))


def _is_header(cells: list[str], after_gap: bool) -> bool:
    """Tell a header from a row of data that has no number. After a gap, one known word is enough."""
    filled_cells = [cell for cell in cells if cell]
    if len(filled_cells) < 2 or any(is_figure(cell) for cell in filled_cells):
        return False
    columns = find_columns(cells)
    if is_header_of_holdings(columns) or len(columns) >= _ROLES_THAT_PROVE_A_HEADER:
        return True
    return after_gap and ("ticker" in columns or "quantity" in columns)


def _read_headerless(rows: list[list[str]]) -> list[Section]:
    """Return a file of bare tickers and numbers as one table, and any other file as none."""
    columns = {"ticker": 0, "quantity": 1}
    table_rows = [Row(number, cells, columns) for number, cells in enumerate(rows, start=1) if cells]
    are_pairs = all(len(row.cells) == 2 and re.search(r"\d", row["quantity"]) for row in table_rows)
    if table_rows and are_pairs:
        return [Section(line_number=0, header=list(columns), columns=columns, rows=table_rows)]
    return []
