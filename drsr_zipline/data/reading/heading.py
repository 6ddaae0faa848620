"""The header among the rows above the data. It may take one row, or a row of fields and a row of tickers."""

import re
from contextlib import suppress

import numpy as np

from drsr_zipline.data.reading.headers import (
    VALUES,
    VENDORS,
    WORDS,
    is_code,
    key,
    meaning,
    names_of,
    vendor_of,
)
from drsr_zipline.data.reading.job import Job, column_flag, flag
from drsr_zipline.data.reading.spellings import spelling
from drsr_zipline.data.reading.table import Table, is_date, is_number, sample
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_SUFFIXES = {name: field for row in VENDORS if "suffixes" in row for name, field in names_of(row).items()}


def header(table: Table, job: Job) -> tuple[list[str], list[str] | None]:
    """The name of each column, and its ticker if the header gives both."""
    width = len(table.columns)
    rows = [row for row in table.head if not any(map(is_date, row))]
    for row in [row for row in rows[1:] if key(row[0]) in WORDS["remarks"].split()]:
        rows.remove(row)
        if len(currencies := {cell for cell in row[1:] if cell}) > 1 and key(row[0]).startswith("c"):
            job.warn("Several currencies, not converted", first_few(sorted(currencies)))
    if not rows:
        return _unnamed(table, job), None
    named = [i for i, row in enumerate(rows) if 2 * len(row) > width and _date_cell(row, job) is not None]
    named = [i for i in named if vendor_of(rows[i])] or named
    codes = [
        (-meaning(row[0])[1], i)
        for i, row in enumerate(rows)
        if meaning(row[0])[0] == "ticker" and all(row[:2]) and len(row) == width
    ]
    at = named[-1] if named else max(codes or [(sum(map(bool, row)), i) for i, row in enumerate(rows)])[1]
    rows[at] = _fitted(rows[at], bool(named), table)
    rows = [(row + [""] * width)[:width] for row in rows]
    names, date, used = rows[at], _date_cell(rows[at], job) or 0, 1
    below = rows[at + 1 : at + 2]
    bare = (
        at > 0
        and sum(bool(a) and not b for a, b in zip(rows[at - 1], names, strict=True))
        >= sum(map(bool, names)) / 2
    )
    if (
        bare := bare and 2 * (sum(map(bool, names)) - 1) < width - 1
    ):  # pandas gives the index's name its own row
        at, used, below = at - 1, 2, []
        names = [above if above and j != date else names[j] for j, above in enumerate(rows[at])]
    found = None
    above = [
        row
        for row in rows[:at]
        if not all(meaning(cell)[0] in VALUES for cell in row if cell) or _field_score(names, job) < 1
    ]
    for other in above[-1:] + below:
        found = found or _two_rows(names, other, date, bare or not table.head_line, job)
    if not found and above and _field_score(names, job) < 1:
        names = _ticker_row(names, above[-1], date, table, job)
    if len(table.head) > used + bool(found):
        job.note("Skipped rows above the data that are no header", table.name)
    return found or _suffixed(names, date) or _joined(names, date) or (names, None)


def _ticker_row(names: list[str], above: list[str], date: int, table: Table, job: Job) -> list[str]:
    """Return the header, or the row above if that has the tickers and the header only describes them."""
    if not _are_tickers(above, date):
        return names
    if meaning(above[date])[0] == "ticker" or not _are_tickers(names, date):
        return [names[date] if j == date else cell for j, cell in enumerate(above)]
    if meaning(names[date])[0] != "ticker":
        taken, skipped = (
            first_few(cell for j, cell in enumerate(row) if j != date) for row in (names, above)
        )
        job.warn(
            "Two header rows look like tickers, so delete one", f"{table.name} ({taken}, and not {skipped})"
        )
    return names


def _are_tickers(row: list[str], date: int) -> bool:
    """Tell whether a row has a code of its own for every column, and not its exchange or currency."""
    cells = [cell for j, cell in enumerate(row) if j != date]
    descriptions = {*WORDS["venues"].split(), *WORDS["currencies"].split()}
    distinct = len(set(cells)) == len(cells)
    return distinct and all(map(is_code, cells)) and not set(cells) <= descriptions


def _unnamed(table: Table, job: Job) -> list[str]:
    """Headers for a table that has none: bars are told by their high and low. Other columns get numbers."""
    names, cells = (
        [str(j + 1) for j in range(len(table.columns))],
        [sample(each) or [""] for each in table.columns],
    )
    date = next((j for test in (is_date, spelling) for j, each in enumerate(cells) if test(each[0])), 0)
    numeric = [
        j
        for j in range(date + 1, len(names))
        if is_number(cells[j][0]) and not re.fullmatch("0{4,6}|[A-Z].*", cells[j][0])
    ]
    roles = ["close"] if len(numeric) == 1 else []
    with suppress(ValueError):
        _, high, low, _ = bars = np.array(
            [[float(cell.replace(",", ".")) for cell in cells[j]] for j in numeric[:4]]
        )
        if (
            np.mean((high == bars.max(axis=0)) & (low == bars.min(axis=0))) > 0.8
            and np.median(high / low) < 1.2
        ):
            roles = ["open", "high", "low", "close", "volume"]
    if job.columns or job.layout:
        roles = []
    elif not roles:
        raise InputError(
            f"{table.name} has no header above its first date. Add one, such as date,close, or give a "
            "column's "
            f"number with {column_flag('close')}."
        )
    words = {
        j: "time" if ":" in each[0] else "ticker"
        for j, each in enumerate(cells)
        if re.fullmatch(r"\d\d?:\d\d.*|[A-Z].+", each[0])
    }
    for j, role in (words | dict(zip(numeric, roles, strict=False)) | {date: "date"}).items():
        names[j] = names[j] if names[j] in job.columns.values() else role
    job.note(f"No header, so the columns were taken as {first_few(names, 8)}", table.name)
    return names


def _suffixed(names: list[str], date: int) -> tuple[list[str], list[str]] | None:
    """Fields and tickers from names such as VOD(RI) and VOD(P)~U$, if an asset may have several."""
    parts = {
        j: found
        for j, name in enumerate(names)
        if (found := re.fullmatch(r"(.+)\(([A-Z]+)(#\w?)?\)(~.*)?", name))
    }
    fields = {j: _SUFFIXES.get(found[2].lower(), (found[2], 0))[0] for j, found in parts.items()}
    if not any("close" in field for field in fields.values()) or len(set(fields.values())) < 2:
        return None
    tickers = [
        parts[j][1] if j in parts else name * (j != date and name[:1] != "#") for j, name in enumerate(names)
    ]
    return [fields.get(j, "date" if j == date else "close") for j in range(len(names))], tickers


def _date_cell(row: list[str], job: Job) -> int | None:
    ranks = [
        (-1 if cell == job.columns.get("date") else meaning(cell)[1], j)
        for j, cell in enumerate(row)
        if meaning(cell)[0] == "date" or cell == job.columns.get("date")
    ]
    return min(ranks)[1] if ranks else None


def _fitted(row: list[str], names_date: bool, table: Table) -> list[str]:
    """A header with a cell for each column that has values."""
    width = len(table.columns)
    if not any(row[width:]) and not any(sample(column) for column in table.columns[len(row) :]):
        return row
    if len(row) == width - 1 and (not names_date or not any(map(is_date, sample(table.columns[0])))):
        return ["", *row]  # R writes no header over its row names
    raise InputError(
        f"{table.at(0)}: there are {width} cells under {len(row)} headers. Quote numbers that hold the "
        f"separator, or pass {flag('separator', 'CHARACTER')}."
    )


def _two_rows(
    names: list[str], other: list[str], date: int, paired: bool, job: Job
) -> tuple[list[str], list[str]] | None:
    """Fields and tickers, if one of the rows holds each. `paired` says that neither can be a title."""
    paired = paired or meaning(other[date])[0] == "ticker"
    label = names[date]
    rows = [["" if j == date else cell for j, cell in enumerate(row)] for row in (names, other)]
    fields, tickers = sorted(rows, key=lambda row: -_field_score(row, job))
    keys = [key(cell) for cell in fields if cell]
    if _field_score(fields, job) < 1 or not any(tickers) or not (paired or len(set(keys)) < len(keys)):
        return None
    for j in range(1, len(fields)):
        if fields[j] or tickers[j]:  # a merged cell has its text on the left
            fields[j], tickers[j] = fields[j] or fields[j - 1], tickers[j] or tickers[j - 1]
    fields[date] = label if meaning(label)[0] == "date" or label == job.columns.get("date") else "date"
    return fields, tickers


def _field_score(row: list[str], job: Job) -> float:
    """How much a row looks like fields. OPEN and LOW are tickers too, so only a close counts in full."""
    found = [meaning(cell)[0] if not cell or cell not in job.columns.values() else "close" for cell in row]
    return sum(1 if "close" in field else 1e-6 for field in found if field in VALUES)


def _joined(names: list[str], date: int) -> tuple[list[str], list[str]] | None:
    """Fields and tickers from names such as AAPL.Close, Close_AAPL or ('Close', 'AAPL')."""
    core = [j for j, name in enumerate(names) if name and j != date]
    if any(meaning(names[j])[0] for j in core):
        return None
    for side in (0, 1):
        fields, tickers = list(names), [""] * len(names)
        for j in core:
            name = re.sub("[()']", "", names[j])
            cuts = [(name[: gap.start()], name[gap.end() :]) for gap in re.finditer(r"[._ ,|:]+", name)]
            pairs = [
                (cut[side], cut[1 - side]) for cut in cuts if all(cut) and meaning(cut[side])[0] in VALUES
            ]
            if not pairs:
                break
            fields[j], tickers[j] = max(pairs, key=lambda pair: len(pair[0]))
        else:
            if any("close" in key(field) or "adj" in key(field) for field in fields):
                return fields, tickers
    return None
