"""Blocks side by side, each with its own dates, as a spreadsheet add-in leaves them."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from drsr_zipline.data.reading.headers import VALUES, WORDS, is_code, key, meaning
from drsr_zipline.data.reading.table import Table, is_date, sample
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_DATE = re.compile(r"(date|dates|timestamp|datum)\d*")


def blocks(table: Table) -> list[Table]:
    """A table for each block, or the table itself."""
    last, width = [*(table.head or [[]])[-1], *[""] * len(table.columns)], len(table.columns)
    starts = [
        j
        for j, column in enumerate(table.columns)
        if _DATE.fullmatch(key(last[j])) or _dated(column[:8].to_pylist())
    ]
    if (
        len(starts) < 2
        or (sizes := np.diff([*starts, width])).min() < 2
        or any(map(sample, table.columns[: starts[0]]))
    ):
        return [table]
    if np.ptp(sizes) > 1 and len({re.sub(r"\d", "", key(last[j])) for j in starts}) > 1:
        return [table]
    found = [_block(table, *span) for span in itertools.pairwise([*starts, width])]
    if any(
        not part.ticker and (_is_field(part.head[0][1]) or meaning(part.head[0][1])[0] == "ticker")
        for part in found
    ):
        return [table]
    if len(set(tickers := [part.ticker for part in found if part.ticker])) < len(tickers):
        raise InputError(
            f"{table.name} has blocks with one title: {first_few(tickers)}. Put a ticker above each block."
        )
    return found


def _dated(cells: list[object]) -> bool:
    """Whether a column starts with a date, or with serial days, which no prices are as steady as."""
    texts = [str(cell or "") for cell in cells]
    if len(texts) > 4 and all(re.fullmatch(r"[2-6]\d{4}", text) for text in texts):
        steps = np.diff(list(map(int, texts)))
        return abs(np.median(steps)) == 1 and bool((steps * steps[0] > 0).all())
    return any(map(is_date, texts[:1]))


def _is_field(cell: str) -> bool:
    return meaning(cell)[0] in VALUES and (len(cell) > 4 or not cell.isupper())  # LOW is a ticker


def _block(table: Table, start: int, end: int) -> Table:
    rows = [[*row, *[""] * end][start:end] for row in table.head if not any(map(is_date, row))] or [
        [""] * end
    ]
    used = [0, *(j for j in range(1, end - start) if rows[-1][j] or sample(table.columns[start + j]))]
    names = next((row for row in rows if any(map(_is_field, row[1:]))), None)
    if not names and len(used) == 2 and not (rows[-1][used[1]] and len(rows) == 1):
        names = ["close"] * end
    labels = ("date", "ticker")  # as in "Security", to the left of its name
    titles = [
        cell for row in rows if row is not names for cell in row if cell and meaning(cell)[0] not in labels
    ]
    titles = [cell for cell in titles if is_code(cell) and cell not in WORDS["currencies"].split()][
        -1:
    ] or titles[-1:]
    columns, lines = [table.columns[start + j] for j in used], table.lines
    if short := [(line, [*row, *[""] * end]) for line, row in table.ragged if len(row) < len(table.columns)]:
        more = ([row[start + j] for _, row in short] for j in used)  # a row ends with its last block
        columns = [
            pa.chunked_array([*old.chunks, new], pa.string()) for old, new in zip(columns, more, strict=True)
        ]
        lines = np.append(lines, [line for line, _ in short])
    head = [["date", *((names or rows[-1])[j] for j in used[1:]), ""]]
    long = [(line, row) for line, row in table.ragged if len(row) > len(table.columns)]
    return replace(
        table,
        head=head,
        columns=columns,
        lines=lines,
        ragged=long,
        ticker=titles[0] if names and titles else "",
    )
