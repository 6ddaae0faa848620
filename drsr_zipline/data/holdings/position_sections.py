"""The choice of a statement's tables that list what is held, and the check that their columns are clear."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from drsr_zipline.data.holdings.figures import is_figure, is_null
from drsr_zipline.data.holdings.sections import Row, Section, find_account_name
from drsr_zipline.data.holdings.words import (
    CELLS,
    UNREAD_HEADERS,
    is_header_of_holdings,
    names_group_of_holdings,
)
from drsr_zipline.errors import InputError


def choose_position_sections(sections: list[Section], path: Path) -> tuple[list[Section], list[Section]]:
    """Return the tables that list positions, and the others that name tickers and are left out."""
    positions = _find_positions(sections, path)
    left_out = [
        section
        for section in sections
        if section not in positions and "ticker" in section.columns and section.rows
    ]
    for section in left_out:
        # Such a title says that these are held, so leaving them out would lose positions.
        is_titled_as_held = section.is_titled("long") or section.is_titled("short")
        if is_titled_as_held and not is_header_of_holdings(section.columns):
            raise InputError(
                f"{path}, line {section.line_number}: {section.name} has no column headed quantity."
            )
    for section in positions:
        _check_columns(section, path)
    return _with_titles_as_accounts(positions), left_out


def _find_positions(sections: list[Section], path: Path) -> list[Section]:
    """Return the tables that list positions. Raise if there is none."""
    with_quantities = [section for section in sections if is_header_of_holdings(section.columns)]
    histories = _find_histories(with_quantities)
    candidates = [
        section
        for section in with_quantities
        if section not in histories and not section.is_titled("not_held")
    ]
    # A labelled statement has many tables of tickers and quantities, so there the title must say it.
    positions = [section for section in candidates if not section.labelled or section.is_titled("positions")]
    if not positions:
        positions = [section for section in candidates if section.is_titled("last_resort")]
    if positions:
        return positions

    if histories:
        raise InputError(
            f"{path} is a history of trades or orders, and does not say what is held. Export the account's "
            "positions instead. If it does list positions, keep only its tickers and signed shares."
        )
    raise InputError(f"{path} has no table of positions. Head its columns ticker and shares.")


def _find_histories(sections: list[Section]) -> list[Section]:
    """Return the tables of trades. Those with one header, such as one for each month, are judged as one."""
    rows_by_header: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
    for section in sections:
        rows_by_header[tuple(section.header)] += section.rows
    return [
        section
        for section in sections
        if section.is_titled("history") or _lists_trades(section, rows_by_header[tuple(section.header)])
    ]


def _lists_trades(section: Section, rows: list[Row]) -> bool:
    """Tell whether the rows under a section's header are trades or orders."""
    if "history" in section.columns:
        # Yahoo lists lots under a trade date and a purchase price. They are held if none is a sale.
        has_sales = any(CELLS["sale"].fullmatch(cell) for row in rows for cell in row.cells)
        return has_sales or "lot_price" not in section.columns
    return any(_is_trade(row) for row in rows) or _has_opposite_trades(rows)


def _is_trade(row: Row) -> bool:
    """Tell whether a row's side, type, description or status is that of a trade or an order."""
    return bool(
        CELLS["trade"].fullmatch(row["side"])
        or CELLS["trade"].fullmatch(row["type"])
        or CELLS["trade_description"].fullmatch(row["description"])
        or CELLS["order"].fullmatch(row["status"])
    )


def _has_opposite_trades(rows: list[Row]) -> bool:
    """Tell whether some column gives one ticker two words of trading, such as "Bought" and "Sold".

    One such word in an unknown column proves nothing, as it may be an analyst's rating.
    """
    words_by_ticker_and_column = defaultdict(set)
    for row in rows:
        for column, cell in enumerate(row.cells):
            if CELLS["trade"].fullmatch(cell):
                words_by_ticker_and_column[row["ticker"], column].add(cell.casefold())
    return any(len(words) > 1 for words in words_by_ticker_and_column.values())


def _check_columns(section: Section, path: Path) -> None:
    """Raise if a column other than the quantity may change what is held."""
    quantity_header = section.header[section.columns["quantity"]]
    if section.header.count(quantity_header) > 1:
        raise InputError(
            f"{path}, line {section.line_number}: two columns are headed {quantity_header!r}. Give one table."
        )
    unread_columns = [
        column for column in range(len(section.header)) if column not in section.columns.values()
    ]
    for row in section.rows:
        if not row.ticker:
            continue
        place = f"{path}, line {row.number}"
        _check_still_held(row, place)
        for column in unread_columns:
            _check_unread_cell(section, row, column, place)


def _check_still_held(row: Row, place: str) -> None:
    """Raise if a row's status or note says that it may no longer be held."""
    if not is_null(row["status"]) and not CELLS["held"].fullmatch(row["status"]):
        raise InputError(f"{place}: its status is {row['status']!r}. Keep only the rows that you hold.")
    if CELLS["no_longer_held"].fullmatch(row["notes"]):
        raise InputError(f"{place}: its note is {row['notes']!r}. Keep only the rows that you hold.")


def _check_unread_cell(section: Section, row: Row, column: int, place: str) -> None:
    """Raise if a cell in a column of no role tells of a sale, a short position or another quantity."""
    header = section.header[column]
    cell = row.cell(column)
    if is_null(cell) or CELLS["no"].fullmatch(cell):
        return
    if UNREAD_HEADERS["sold"].fullmatch(header):
        raise InputError(f"{place}: it has {cell!r} under {header!r}. Give only what you still hold.")
    if UNREAD_HEADERS["short"].fullmatch(header):
        raise InputError(f"{place}: it has {cell!r} under {header!r}. Give a short's quantity a minus.")

    if "price" in section.columns and "value" in section.columns:
        return  # the quantity will be checked against those, which shows whether its column is the right one
    if UNREAD_HEADERS["quantity"].fullmatch(header) and is_figure(cell) and cell != row["quantity"]:
        quantity_header = section.header[section.columns["quantity"]]
        raise InputError(
            f"{place}: the shares may be under {quantity_header!r} or {header!r}. Keep the one that you "
            "hold, and head it Shares."
        )


def _with_titles_as_accounts(sections: list[Section]) -> list[Section]:
    """Return the tables with each unknown title, such as "Pension", as the account of those below it."""
    # A title over only the first table may be that of the whole file, and tells no accounts apart.
    if not any(_may_name_account(section.title) for section in sections[1:]):
        return sections

    renamed = []
    titled_account = ""
    stated_account = sections[0].account
    for section in sections:
        if section.account != stated_account:  # a title holds only until the file states another account
            stated_account = section.account
            titled_account = ""
        if _may_name_account(section.title):
            titled_account = section.title
        renamed.append(replace(section, account=titled_account or stated_account))
    return renamed


def _may_name_account(title: str) -> bool:
    """Tell whether a title is neither a group of holdings nor one that has already given an account."""
    return bool(title) and not names_group_of_holdings(title) and not find_account_name([title])
