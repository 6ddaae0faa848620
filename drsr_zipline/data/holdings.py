"""A file of positions, as a broker or a person saves it."""

import csv
import io
import re
from pathlib import Path

import pandas as pd

from drsr_zipline.data.reading.headers import NULLS, VOCABULARY, clean, key
from drsr_zipline.data.reading.job import Job
from drsr_zipline.data.reading.text import utf8
from drsr_zipline.data.reading.workbooks import read_sheets
from drsr_zipline.errors import InputError

_WORDS = {name: words.split() for name, words in VOCABULARY["positions"].items()}
_CASH = re.compile(r"(?i).*\bcash\b.*|usd|eur|gbp|pending activity|\w+\*\*")
_TOTAL = re.compile(r"(?i)\W*((account|grand|sub|portfolio|positions?) ?)?totals?\b.*")
_NUMBER = {
    mark: re.compile(rf"[-+]?(\d+|[1-9]\d{{0,2}}([{group} ']\d{{2,3}})*[{group} ']\d{{3}})?([{mark}]\d*)?")
    for mark, group in ((".", ","), (",", "."))
}


def read_holdings(path: Path, priced: list[str]) -> tuple[pd.Series, list[str]]:
    """Shares by ticker, and notes on rows that were added up or left out. A `priced` ticker is never cash."""
    rows, separator = _rows(path)
    start, columns = _header(rows, path)
    header = rows[start - 1] if start else ["", ""]
    found, notes = dict[str, list[tuple[int, str, bool]]](), []
    kinds: dict[str, list[str]] = {}
    for line, row in enumerate(rows[start:], start + 1):
        ticker, text, side = (row[j] if 0 <= j < len(row) else "" for j in columns)
        counted, known = text.lower() not in NULLS, ticker.upper() in priced
        if not any(row) or row == header:
            continue
        if _columns(row):
            notes.append(f"another table begins on line {line}, and is left out.")
            break
        if _CASH.fullmatch(ticker) and not known:
            notes.append(f"line {line} is cash, which only --cash gives: {ticker}.")
        elif not known and (
            _TOTAL.fullmatch(ticker or row[0]) or not (counted or re.fullmatch(r"[A-Z\d.^/-]{1,12}", ticker))
        ):
            notes.append(f"line {line} is no position: {next(filter(None, row))[:40]}.")
        elif any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line} has more cells than headers. Quote a number that holds a comma."
            )
        elif not (ticker and counted):
            raise InputError(
                f"{path}, line {line} lacks a ticker or a number of shares. Give both, or delete it."
            )
        elif key(side) not in ("", *_WORDS["long"], *_WORDS["short"]):
            raise InputError(f"{path}, line {line}: the side {side!r} is unknown. Write long or short.")
        else:
            kind = [cell for name, cell in zip(header, row, strict=False) if key(name) in _WORDS["kinds"]]
            if kinds.setdefault(ticker.upper(), kind) != kind:
                raise InputError(
                    f"{path}, line {line}: the rows of {ticker} differ in kind or date, so they may not be "
                    "lots. "
                    "Keep one row, with the shares that you hold."
                )
            short = key(side) in _WORDS["short"] or any(key(cell) == "short" for cell in row)
            found.setdefault(ticker.upper(), []).append((line, text, short))
    texts = [text for lots in found.values() for _, text, _ in lots]
    comma = any(
        re.search(r",(\d{1,2}|\d{4,})\)?$", cell)
        for row in rows[start:]
        for cell in row
        if not re.search("[A-Za-z]", cell)
    )
    if (
        separator == ";"
        and not comma
        and (unsure := [text for text in texts if re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", text)])
    ):
        raise InputError(
            f"{path}: the mark in {unsure[0]!r} may be a decimal or a thousands mark. Write it without one."
        )
    if several := [ticker for ticker, lots in found.items() if len(lots) > 1]:
        notes.append(f"the several rows of {', '.join(several)} were added up.")
    shares = {
        ticker: sum(_shares(*lot, "," if comma else ".", path) for lot in lots)
        for ticker, lots in found.items()
    }
    return pd.Series(shares, dtype=float), notes


def _rows(path: Path) -> tuple[list[list[str]], str]:
    try:
        data = path.read_bytes()
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            sheets, _ = read_sheets(data, str(path), Job())
            found = [[list(map(clean, row)) for row in sheet] for sheet in sheets.values() if sheet]
            if len(headed := [rows for rows in found if any(map(_columns, rows))]) > 1:
                raise InputError(f"{path} has positions on several sheets. Put them on one.")
            return next(iter(headed or found), []), ""
        text = utf8(data, str(path), Job())[0].decode()
        readers = {
            mark: csv.reader(io.StringIO(text, None), delimiter=mark, skipinitialspace=True)
            for mark in "\t;|, "
        }
        tables = {mark: [list(map(clean, row)) for row in reader] for mark, reader in readers.items()}
    except (OSError, csv.Error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', error)}. Give a CSV file or a workbook."
        ) from None
    mark = max(
        tables, key=lambda mark: (any(map(_columns, tables[mark])), any(len(row) > 1 for row in tables[mark]))
    )
    return tables[mark], mark


def _columns(row: list[str]) -> list[int] | None:
    """Of a header: the ticker, the shares and the side, which is -1 if there is none."""
    keys = list(map(key, row))
    found = [
        next((keys.index(name) for name in names.split() if name in keys), -1)
        for names in VOCABULARY["holdings"].values()
    ]
    return found if min(found[:2]) >= 0 else None


def _header(rows: list[list[str]], path: Path) -> tuple[int, list[int]]:
    """The first row of positions, and `_columns`."""
    for start, row in enumerate(rows, 1):
        if columns := _columns(row):
            return start, columns
    if any(map(any, rows)) and all(len(row) == 2 and re.search(r"\d", row[1]) for row in rows if any(row)):
        return 0, [0, 1, -1]
    raise InputError(f"{path} has no columns of tickers and shares. Head them ticker and shares.")


def _shares(line: int, text: str, short: bool, mark: str, path: Path) -> float:
    plain = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text.replace("\u2212", "-"))
    if re.fullmatch(r"-?\d(\.\d+)?e[-+]?\d\d?", plain, re.IGNORECASE):
        value = float(plain)
    elif _NUMBER[mark].fullmatch(plain) and re.search(r"\d", plain):
        value = float(re.sub(rf"[^-\d{mark}]", "", plain).replace(",", "."))
    else:
        raise InputError(f"{path}, line {line}: {text[:40]!r} is not a number of shares. Correct it.")
    return -abs(value) if short else value
