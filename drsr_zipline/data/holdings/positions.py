"""Which of a statement's tables list what is held, and whether their columns leave any doubt of it."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from drsr_zipline.data.holdings.cells import is_figure, is_null
from drsr_zipline.data.holdings.sections import Row, Section, account_named
from drsr_zipline.data.holdings.words import CELLS, HEADERS, has_holdings, is_kind_of_holding
from drsr_zipline.errors import InputError


def position_sections(sections: list[Section], path: Path) -> tuple[list[Section], list[Section]]:
    """Return the tables that list positions, and the others that name tickers and are left out."""
    with_quantities = [section for section in sections if has_holdings(section.columns)]
    histories = _histories(with_quantities)
    candidates = [
        each for each in with_quantities if each not in histories and not each.is_titled("not_held")
    ]
    positions = [each for each in candidates if not each.labelled or each.is_titled("positions")]
    positions = positions or [each for each in candidates if each.is_titled("last_resort")]
    if histories and not positions:
        raise InputError(
            f"{path} is a history of trades or orders, and does not say what is held. Export the account's "
            "positions instead. If it does list positions, keep only its tickers and signed shares."
        )
    if not positions:
        raise InputError(f"{path} has no table of positions. Head its columns ticker and shares.")

    others = [each for each in sections if each not in positions and "ticker" in each.columns and each.rows]
    for section in others:
        if section not in with_quantities and (section.is_titled("long") or section.is_titled("short")):
            raise InputError(f"{path}, line {section.line}: {section.name} has no column headed quantity.")
    for section in positions:
        _check_columns(section, path)
    return _with_titles_as_accounts(positions), others


def _histories(sections: list[Section]) -> list[Section]:
    """Return the tables of trades. Those with one header, such as one for each month, are judged as one."""
    rows: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
    for section in sections:
        rows[tuple(section.header)] += section.rows
    return [
        each
        for each in sections
        if each.is_titled("history") or _lists_trades(each, rows[tuple(each.header)])
    ]


def _lists_trades(section: Section, rows: list[Row]) -> bool:
    if "history" in section.columns:
        # Yahoo lists lots under a trade date and a purchase price.
        has_sales = any(CELLS["sale"].fullmatch(cell) for row in rows for cell in row.cells)
        return has_sales or "lot_price" not in section.columns
    trade_words = defaultdict(set)  # by ticker and column
    for row in rows:
        if any(CELLS["trade"].fullmatch(row[role]) for role in ("side", "type")):
            return True
        if CELLS["trade_description"].fullmatch(row["description"]):
            return True
        if CELLS["order"].fullmatch(row["status"]):
            return True
        for position, cell in enumerate(row.cells):
            if CELLS["trade"].fullmatch(cell):
                trade_words[row["ticker"], position].add(cell.casefold())
    return any(len(words) > 1 for words in trade_words.values())  # both bought and sold


def _check_columns(section: Section, path: Path) -> None:
    """Refuse a column that is not read, and yet may change what is held."""
    quantity = section.header[section.columns["quantity"]]
    if section.header.count(quantity) > 1:
        raise InputError(f"{path}, line {section.line}: two columns are headed {quantity!r}. Give one table.")
    corroborated = {"price", "value"} <= set(section.columns)  # the quantity is then checked against those
    unread = [at for at in range(len(section.header)) if at not in section.columns.values()]
    for row in section.rows:
        if not row.ticker:
            continue
        where = f"{path}, line {row.number}"
        if not (is_null(row["status"]) or CELLS["held"].fullmatch(row["status"])):
            raise InputError(f"{where}: its status is {row['status']!r}. Keep only the rows that you hold.")
        if CELLS["no_longer_held"].fullmatch(row["notes"]):
            raise InputError(f"{where}: its note is {row['notes']!r}. Keep only the rows that you hold.")
        for at in unread:
            header, cell = section.header[at], row.cell(at)
            if is_null(cell) or CELLS["no"].fullmatch(cell):
                continue
            if HEADERS["sold"].fullmatch(header):
                raise InputError(f"{where}: it has {cell!r} under {header!r}. Give only what you still hold.")
            if HEADERS["short"].fullmatch(header):
                raise InputError(
                    f"{where}: it has {cell!r} under {header!r}. Give a short's quantity a minus."
                )
            another_quantity = (
                HEADERS["quantity"].fullmatch(header) and is_figure(cell) and cell != row["quantity"]
            )
            if another_quantity and not corroborated:
                raise InputError(
                    f"{where}: the shares may be under {quantity!r} or {header!r}. Keep the one that you "
                    "hold, and head it Shares."
                )


def _with_titles_as_accounts(sections: list[Section]) -> list[Section]:
    """Take a title for an account's name, unless it is a kind of holding or stands over the only table."""

    def names_account(title: str) -> bool:
        return bool(title) and not (is_kind_of_holding(title) or account_named([title]))

    if not any(names_account(section.title) for section in sections[1:]):
        return sections
    found = []
    account = ""
    for before, section in zip([sections[0], *sections], sections, strict=False):
        if section.account != before.account:
            account = ""
        if names_account(section.title):
            account = section.title
        found.append(replace(section, account=account or section.account))
    return found
