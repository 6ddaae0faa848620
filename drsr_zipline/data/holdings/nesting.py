"""Rows that belong to the row above them: a position's lots, or its name and its options."""

from dataclasses import replace

from drsr_zipline.data.holdings.cells import is_null
from drsr_zipline.data.holdings.sections import Row, Section
from drsr_zipline.data.holdings.words import CELLS, ROWS, TICKER, kind_named
from drsr_zipline.data.reading.table import is_date


def rows_that_count(section: Section) -> list[Row]:
    """Return a table's rows, without the lots whose whole position has a row too."""
    rows = section.rows
    if section.labelled:
        rows = [
            row for row in rows if ROWS["data"].fullmatch(row.cell(1)) or ROWS["total"].fullmatch(row.cell(1))
        ]
    if "nested" in section.columns:
        rows = _joined_to_their_tickers(rows)
    whole = {(row["account"], row["ticker"]) for row in rows if not CELLS["lot"].fullmatch(row["level"])}
    kept: list[Row] = []
    for row in rows:
        marked_lot = CELLS["lot"].fullmatch(row["level"]) and (row["account"], row["ticker"]) in whole
        if not (marked_lot or (kept and _is_lot_of(row, kept[-1]))):
            kept.append(row)
    return kept


def _is_lot_of(row: Row, position: Row) -> bool:
    """Tell whether a row is a lot under that position: it has a date, or a dash, in place of the ticker."""
    if is_null(position["quantity"]) or not position.ticker or is_null(row["quantity"]):
        return False
    dashed = set(row["ticker"]) == {"-"} and row["price"] and row["price"] == position["price"]
    dated = is_date(row["ticker"]) and not row["ticker"].isdigit()
    return bool(dated or (dashed and not row["description"]))


def _joined_to_their_tickers(rows: list[Row]) -> list[Row]:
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
            awaits_name = bool(TICKER.fullmatch(label))
    return joined


def _is_next_ticker(row: Row, above: Row) -> bool:
    """Tell whether a row is the next ticker's, where the names were folded away before the export."""
    return bool(TICKER.fullmatch(row["ticker"]) and above["price"] and row["price"] != above["price"])


def _relabelled(row: Row, ticker: str) -> Row:
    cells = list(row.cells)
    cells[row.columns["ticker"]] = ticker
    return replace(row, cells=cells)
