"""Rows that belong to the row above them: a position's lots, or its name and its options."""

from dataclasses import replace

from drsr_zipline.data.holdings.figures import is_null
from drsr_zipline.data.holdings.sections import Row, Section
from drsr_zipline.data.holdings.words import ROW_TYPES, TICKER, find_kind
from drsr_zipline.data.reading.date_spellings import is_date


def rows_that_count(section: Section) -> list[Row]:
    """Return a table's rows, without the lots whose whole position has a row too."""
    rows = section.rows
    if section.labelled:
        rows = [row for row in rows if _is_data_or_total(row)]
    if "nested" in section.columns:
        rows = _join_nested_rows(rows)

    whole_positions = {(row["account"], row["ticker"]) for row in rows if not row.is_marked_as_lot}
    kept: list[Row] = []
    for row in rows:
        if row.is_marked_as_lot and (row["account"], row["ticker"]) in whole_positions:
            continue
        if kept and _is_lot_under(row, position=kept[-1]):
            continue
        kept.append(row)
    return kept


def _is_data_or_total(row: Row) -> bool:
    """Tell whether a row of a labelled statement has figures, and is not, say, a note."""
    return any(ROW_TYPES[row_type].fullmatch(row.type_label) for row_type in ("data", "total"))


def _is_lot_under(row: Row, position: Row) -> bool:
    """Tell whether a row is a lot of that position: it has a date, or a dash, in place of the ticker."""
    if is_null(position["quantity"]) or not position.ticker or is_null(row["quantity"]):
        return False
    if is_date(row["ticker"]) and not row["ticker"].isdigit():  # plain digits may be a ticker
        return True

    # A holding with no ticker may have a dash too, but it has a description and a price of its own.
    has_dash = set(row["ticker"]) == {"-"}
    has_same_price = row["price"] != "" and row["price"] == position["price"]
    return has_dash and has_same_price and not row["description"]


def _join_nested_rows(rows: list[Row]) -> list[Row]:
    """Return one row for each holding of a table that nests them, as thinkorswim's position statement does.

    There a ticker has a row as a heading. The next has the company's name in the ticker's column, and the
    shares. Its options follow, with only their terms in that column.
    """
    joined: list[Row] = []
    ticker = ""
    awaits_name = False
    for row in rows:
        label = row["ticker"]
        if find_kind(label, read_as="symbol") == "option":
            joined.append(_with_ticker(row, f"{ticker} {label}"))
            awaits_name = False
        elif awaits_name and row["price"] and not _is_next_ticker(row, above=joined[-1]):
            joined[-1] = _with_ticker(row, ticker)  # the row of shares takes the place of its heading
            awaits_name = False
        else:
            joined.append(row)
            ticker = label
            awaits_name = bool(TICKER.fullmatch(label))
    return joined


def _is_next_ticker(row: Row, above: Row) -> bool:
    """Tell whether a row is the next ticker's, where the names were folded away before the export."""
    has_other_price = above["price"] != "" and row["price"] != above["price"]
    return has_other_price and bool(TICKER.fullmatch(row["ticker"]))


def _with_ticker(row: Row, ticker: str) -> Row:
    """Return a copy of a row with this in the ticker's cell."""
    cells = list(row.cells)
    cells[row.columns["ticker"]] = ticker
    return replace(row, cells=cells)
