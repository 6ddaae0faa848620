"""Blocks side by side, each with its own dates, as a spreadsheet add-in leaves them."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from drsr_zipline.data.reading.headers import VALUES, key, meaning
from drsr_zipline.data.reading.table import Table, is_date, sample

_DATE = re.compile(r"(date|dates|timestamp|datum)\d*")


def blocks(table: Table) -> list[Table]:
    """A table for each block, or the table itself."""
    last, width = [*(table.head or [[]])[-1], *[""] * len(table.columns)], len(table.columns)
    firsts = (str(column[0].as_py() or "") if len(column) else "" for column in table.columns)
    starts = [j for j, cell in enumerate(firsts) if is_date(cell) or _DATE.fullmatch(key(last[j]))]
    if (
        len(starts) < 2
        or (sizes := np.diff([*starts, width])).min() < 2
        or any(map(sample, table.columns[: starts[0]]))
    ):
        return [table]
    alike = len({re.sub(r"\d", "", key(last[j])) for j in starts}) == 1
    if not (alike or (np.ptp(sizes) <= 1 and not meaning(last[starts[0]])[0])):
        return [table]
    found = [_block(table, *span) for span in itertools.pairwise([*starts, width])]
    return found if all(part.ticker or not _is_field(part.head[0][1]) for part in found) else [table]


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
    titles = [
        cell for row in rows if row is not names for cell in row if cell and not _DATE.fullmatch(key(cell))
    ]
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
