"""Which column holds which field of which ticker."""

import re
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.data.reading.headers import (
    EXTRAS,
    VALUES,
    clean,
    is_code,
    key,
    meaning,
    names_of,
    vendor_of,
)
from drsr_zipline.data.reading.heading import header
from drsr_zipline.data.reading.job import Job, column_flag, flag
from drsr_zipline.data.reading.spellings import spelling
from drsr_zipline.data.reading.table import Table, is_date, is_number, sample
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume", "t": "date"}
_ROW_NUMBERS = re.compile(r"(?i)|unnamed: ?\d+.*|index|level_\d|#")
_MANY = 20  # among this many unknown headers, NAV or LOW is a ticker too
_UNUSED = "Columns not used"


@dataclass
class Layout:
    """Column numbers. `assets` is by ticker, which is "" where columns or the file's name give it."""

    names: list[str]
    date: int
    labels: dict[int, str]  # the columns of a ticker, an id or a series
    assets: list[tuple[str, dict[str, int]]]
    wide: bool = False
    time: int | None = None
    midpoints: bool = False


def find_layout(table: Table, job: Job) -> Layout:
    names, tickers = header(table, job)
    vendor = vendor_of(names)
    fields = _fields(names, names_of(vendor), job)
    date = _date_column(names, fields, table, job)
    others = [j for j in range(len(names)) if j != date]
    if tickers:
        groups: dict[str, list[int]] = {}
        for j in others:
            groups.setdefault(tickers[j], []).append(j)
        assets = []
        for label, group in groups.items():
            if label and any(fields[j][0] in VALUES for j in group):
                assets.append((label, _choose(group, names, fields, table, job)))
            elif any(sample(table.columns[j]) for j in group):
                job.note(_UNUSED, f"{label} {names[group[0]]}".strip())
        return Layout(names, date, {}, assets)
    numeric = [j for j in others if not _ROW_NUMBERS.fullmatch(names[j]) and not _is_text(table.columns[j])]
    labels = [j for j in others if fields[j][0] in ("ticker", "id")]
    time = next((j for j in others if key(names[j]) == "time" and j not in labels), None)
    if (vendor and job.layout != "wide") or not _is_wide(names, fields, numeric, labels, table, job):
        keys = {j: fields[j][0] for j in others if fields[j][0] in ("id", "series")}
        keys |= dict.fromkeys(sorted(set(labels) - set(keys), key=lambda j: (fields[j][1], j))[:1], "ticker")
        chosen = _choose([j for j in others if j not in keys], names, fields, table, job, "returns" in vendor)
        return Layout(names, date, keys, [("", chosen)], time=time, midpoints="midpoints" in vendor)
    for j in others:
        if j not in numeric and sample(table.columns[j]):
            job.note(_UNUSED, names[j] or f"column {j + 1} of {table.name}")
    if not numeric:
        raise InputError(f"{table.at_header()}: no column beside the dates holds numbers. Add the closes.")
    job.note("Headers taken as tickers, and their columns as closes", table.name)
    return Layout(names, date, {}, [(names[j], {"close": j}) for j in numeric], wide=True)


def _fields(names: list[str], own: dict[str, tuple[str, int]], job: Job) -> list[tuple[str, int]]:
    """The field of each column and its rank. What the caller named comes first."""
    fields = [own.get(key(name)) or meaning(name) for name in names]
    if set("ohlc") <= set(names) or (set("OHLC") <= set(names) and len(names) <= 6):
        fields = [
            (_LETTERS[n.lower()], 0) if n.lower() in _LETTERS else f
            for n, f in zip(names, fields, strict=True)
        ]
    for field, wanted in job.columns.items():
        matches = [
            j
            for j, name in enumerate(names)
            if wanted != "" and name.casefold() == clean(str(wanted)).casefold()
        ]
        if matches or wanted == "":
            job.columns_found.add(field)
            fields = [
                (field, -1) if j in matches else ("", 0) if f[0] == field else f for j, f in enumerate(fields)
            ]
    return fields


def _date_column(names: list[str], fields: list[tuple[str, int]], table: Table, job: Job) -> int:
    named = sorted((rank, j) for j, (field, rank) in enumerate(fields) if field == "date")
    if named and named[0][0] < 0:
        return named[0][1]
    found = [j for _, j in named if any(map(spelling, sample(table.columns[j])))]
    spelled = [j for j in found if any(map(is_date, sample(table.columns[j])))]
    if len(spelled) > 1 and key(names[spelled[0]]) == key(names[spelled[1]]):
        if all(table.columns[j].equals(table.columns[spelled[0]]) for j in spelled):
            return spelled[0]
        raise InputError(
            f"{table.at_header()}: there are several date columns. Keep one, or give each ticker a file."
        )
    firm = [j for j in found if "date" in key(names[j])]  # DAY may be a ticker whose prices pass for serials
    shaped = (
        [j for j, column in enumerate(table.columns) if any(map(is_date, sample(column)))]
        if not spelled
        else []
    )
    found = spelled or firm or shaped or found
    first = sample(table.columns[0]) or [""]
    if not found and all(map(spelling, first)) and (not names[0] or min(map(len, first)) >= 6):
        found = [0]
    if not found:
        raise InputError(
            f"{table.at_header()}: no dates in the columns {first_few(names, 8)}. Pass {column_flag('date')}."
        )
    return found[0]


def _is_wide(
    names: list[str],
    fields: list[tuple[str, int]],
    numeric: list[int],
    labels: list[int],
    table: Table,
    job: Job,
) -> bool:
    """Whether the headers are tickers, some of which may be spelled like fields."""
    if job.layout or set(job.columns) - {"date"}:
        return job.layout == "wide"
    known = {fields[j][0] for j in range(len(names))} & VALUES
    spelled = [name for name, (field, _) in zip(names, fields, strict=True) if field in VALUES]
    closes = [name for name, (field, _) in zip(names, fields, strict=True) if "close" in field]
    unknown = [names[j] for j in numeric if not fields[j][0]]
    if any(j not in numeric or key(names[j]) in ("ticker", "symbol") or fields[j][0] == "id" for j in labels):
        return False
    if len(unknown) >= _MANY and all(name.isupper() and len(name) <= 5 for name in spelled):
        return True
    if not closes:
        return len(known) < 3 and not any(
            name.istitle() or key(name) in ("high", "volume") for name in spelled
        )
    if "_" in closes[0]:  # beside PX_LAST, PX_BID is a field too: only names shaped like tickers are in doubt
        unknown = list(filter(is_code, unknown))
    alike = sum(name == name.upper() for name in unknown) if closes[0].isupper() or len(known) == 1 else 0
    if not alike or len(known) > max(alike, 2) or (alike == 1 and "close" in key(closes[0])):
        return False
    raise InputError(
        f"{table.at_header()}: {closes[0]!r} may be the close, or a ticker like {first_few(unknown)}. "
        f"Pass {flag('layout', 'fields', 'wide')}."
    )


def _choose(
    group: list[int],
    names: list[str],
    fields: list[tuple[str, int]],
    table: Table,
    job: Job,
    returns: bool = False,
) -> dict[str, int]:
    """The best column for each field."""
    chosen: dict[str, int] = {}
    for j in sorted(group, key=lambda j: fields[j][1]):
        field = fields[j][0]
        if field in VALUES and field in chosen and fields[chosen[field]] == fields[j]:
            if not table.columns[j].equals(table.columns[chosen[field]]):
                raise InputError(
                    f"{table.at_header()}: {names[chosen[field]]!r} and {names[j]!r} may both be "
                    f"the {field}. Remove one, or pass {column_flag(field)}."
                )
        elif field in VALUES | EXTRAS and field not in chosen:
            chosen[field] = j
        elif not _ROW_NUMBERS.fullmatch(names[j]):
            job.note(_UNUSED, names[j])
    if not {"close", "adjusted_close", "return" * (returns or "return" in job.columns)} & set(chosen):
        raise InputError(
            f"{table.at_header()}: no close among the headers {first_few((names[j] for j in group), 10)}. "
            f"Pass {column_flag('close')}, or if they are tickers, {flag('layout', 'wide')}."
        )
    return chosen


def _is_text(column: pa.ChunkedArray) -> bool:
    """Whether a column holds words or dates, and no numbers."""
    cells = sample(column)
    if not cells or any(
        is_number(cell) and not is_date(cell) and not re.match("[A-Za-z]", cell) for cell in cells
    ):
        return False
    return not pc.any(
        pc.match_substring_regex(column, r"^\s*([A-Z]{3}|[^\w\s]*|\w{1,2}\$|zł|kr)\s*\d[\d.,]*\s*$")
    ).as_py()
