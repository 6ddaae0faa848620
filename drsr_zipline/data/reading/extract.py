"""A table to the rows of each of its tickers."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.console import progress
from drsr_zipline.data.reading.checks import refuse_unnamed_fields
from drsr_zipline.data.reading.dates import DAY, distinct, read_stamps
from drsr_zipline.data.reading.headers import EXTRAS, clean, key, ticker_of
from drsr_zipline.data.reading.job import Job, column_flag, flag
from drsr_zipline.data.reading.layout import Layout, find_layout
from drsr_zipline.data.reading.merge import Piece
from drsr_zipline.data.reading.numbers import decimal_mark, read_numbers
from drsr_zipline.data.reading.spellings import spelling
from drsr_zipline.data.reading.table import Table
from drsr_zipline.data.reading.undated import drop_undated
from drsr_zipline.data.reading.zones import refuse_intraday, trading_days
from drsr_zipline.errors import InputError


def pieces(table: Table, job: Job) -> Iterator[Piece]:
    layout = find_layout(table, job)
    if len(table.lines) > 10_000:
        _refuse_intraday_early(table, layout)
    stamps = read_stamps(table, layout.date, job)
    drop_undated(table, layout, stamps, job)
    groups = _groups(table, layout, job)
    used = {j: field for _, columns in layout.assets for field, j in columns.items()}
    volumes = [j for j in used if used[j] == "volume"]
    mark = decimal_mark(
        table, [j for j in used if used[j] not in EXTRAS | {"volume"}] or list(used), volumes, job
    )
    if mark == ",":
        job.note("Numbers read with a decimal comma", table.name)
    numbers = {}
    for j, field in progress(used.items(), "Reading numbers", "columns"):
        numbers[j] = read_numbers(table, j, layout.names[j], field, mark, job)
        table.columns[j] = pa.chunked_array([], pa.string())  # free the text
        if layout.midpoints and field in ("open", "high", "low", "close") and (numbers[j] < 0).any():
            job.note("A minus sign taken to mark the middle of a bid and an ask", table.name)
            numbers[j] = np.abs(numbers[j])
    if layout.wide and not job.layout:
        refuse_unnamed_fields(table, {layout.names[j]: values for j, values in numbers.items()})
    yahoo = any(key(name) == "stocksplits" for name in layout.names)
    known: dict[bytes, np.ndarray] = {}  # tickers mostly share their stamps
    for label, rows in groups:
        codes, lines = stamps.codes[rows], table.lines[rows]
        where = f"{table.name}, {table.unit} {lines[0]}"
        if (days := known.get(signature := codes.tobytes())) is None:
            days = known[signature] = trading_days(
                stamps.wall[codes], stamps.offset[codes], table.name, where, job
            ).astype(np.int32)
        if layout.time is not None:
            refuse_intraday(
                table.columns[layout.time].take(np.arange(len(table.lines))[rows]).to_numpy(),
                stamps.wall[codes] // DAY,
                where,
            )
        for header, columns in layout.assets:
            name = header or label.get("ticker") or label.get("id") or table.ticker
            ticker = _ticker(name, len(groups) * len(layout.assets), table, job)
            values = {field: numbers[j][rows] for field, j in columns.items()}
            yield Piece(
                ticker,
                f"{table.name}, {table.unit}",
                lines,
                days,
                values,
                yahoo,
                layout.wide,
                label.get("id", ""),
                label.get("series", ""),
            )


def _refuse_intraday_early(table: Table, layout: Layout) -> None:
    """Look at the first ticker's first rows, rather than parse a million stamps and then refuse them."""
    cells = table.columns[layout.date][:2000]
    for j in list(layout.labels)[-1:]:
        cells = cells.filter(pc.equal(table.columns[j][:2000], table.columns[j][0]))
    if found := [stamp for cell in cells.to_pylist() if (stamp := spelling(str(cell)))]:
        refuse_intraday(
            np.array([s.seconds for s in found]), np.array([str(s.parts) for s in found]), table.at(0)
        )


def _groups(table: Table, layout: Layout, job: Job) -> list[tuple[dict[str, str], np.ndarray | slice]]:
    """The rows of each asset of a long table, with its ticker, id and series."""
    columns = [(field, *distinct(table.columns[j])) for j, field in layout.labels.items()]
    if not (columns := [column for column in columns if any(map(clean, column[2][:2].to_pylist()))]):
        return [({}, slice(None))]
    order = np.lexsort([codes for _, codes, _ in columns])
    changes = np.flatnonzero(np.any([np.diff(codes[order]) for _, codes, _ in columns], axis=0)) + 1
    groups: list[tuple[dict[str, str], np.ndarray | slice]] = []
    for rows in np.split(order, changes):
        label: dict[str, str] = {}
        for field, codes, cells in columns:
            label[field] = ".".join(filter(None, [label.get(field), clean(cells[codes[rows[0]]].as_py())]))
        if label.get("id") or label.get("ticker") != "":
            groups.append((label, rows))
        else:
            problem = "the ticker is empty (pandas reads the tickers NA and NULL as empty)"
            job.bad(table.at(rows[0]), problem, len(rows))
    return groups


def _ticker(label: str, count: int, table: Table, job: Job) -> str:
    if job.ticker:
        if count > 1:
            raise InputError(
                f"{table.name} holds {count} tickers, so leave out {flag('ticker', job.ticker)}."
            )
        label = clean(str(job.ticker))
    elif label and table.guessed_encoding and not label.isascii():
        raise InputError(
            f"{table.name} is not UTF-8, so the ticker {label!r} may be garbled. "
            f"Name the encoding, as in {flag('encoding', table.guessed_encoding)}."
        )
    elif not label and (label := ticker_of(table.stem)) != table.stem:
        job.note("Tickers taken from part of a file's name", f"{label.upper()} from {table.name}")
    if not label:
        raise InputError(
            f"{table.name} names no ticker. Pass {flag('ticker', 'NAME')} or {column_flag('ticker')}."
        )
    if label != label.upper():
        job.note("Tickers put in capitals", label.upper())
    return label.upper()
