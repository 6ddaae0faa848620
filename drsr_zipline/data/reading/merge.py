"""Which pieces are one asset, and its one row a day."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from drsr_zipline.data.reading.headers import WORDS
from drsr_zipline.data.reading.job import Job, column_flag, flag
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few


@dataclass
class Piece:
    """One ticker's rows from one table, in the table's order."""

    ticker: str
    origin: str  # as in "prices.csv, line"
    lines: np.ndarray
    days: np.ndarray
    values: dict[str, np.ndarray]
    yahoo: bool  # its close is always split-adjusted
    wide: bool
    id: str = ""
    series: str = ""


def by_asset(pieces: Iterable[Piece], job: Job) -> dict[str, list[Piece]]:
    """An id keeps its latest ticker. Where ids or series share a ticker, all but one add theirs to it."""
    owners: dict[tuple[str, str], list[Piece]] = {}
    for piece in pieces:
        series = "" if piece.series.upper() in WORDS["main_series"].split() else piece.series
        owners.setdefault((piece.id or piece.ticker, series), []).append(piece)
    sharing: dict[str, list[tuple[str, list[Piece]]]] = {}
    for (_, series), parts in owners.items():
        latest = max(parts, key=lambda part: (part.ticker != part.id.upper(), part.days.max()))
        sharing.setdefault(latest.ticker, []).append((series, parts))
    found: dict[str, list[Piece]] = {}
    for ticker, rivals in sharing.items():
        rivals.sort(key=lambda rival: (bool(rival[0]), -max(part.days.max() for part in rival[1])))
        for series, parts in rivals:
            name, earlier, days = ticker, found.get(ticker), np.concatenate([part.days for part in parts])
            if earlier and (
                earlier[0].id != parts[0].id or any(np.isin(days, part.days).any() for part in earlier)
            ):
                name = ".".join(filter(None, [ticker, parts[0].id, series])).upper()
                job.note("Kept apart from another asset with the same ticker", name)
            if len({part.ticker for part in parts}) > 1:
                job.note("Joined by a permanent identifier, under the latest ticker", name)
            found.setdefault(name, []).extend(replace(part, ticker=name) for part in parts)
    return found


def day_text(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def counted(ticker: str, days: np.ndarray) -> str:
    """Where a repair was made, as in "AAPL 2020-01-02 (+3)"."""
    return f"{ticker} {day_text(days[0])}" + f" (+{len(days) - 1:,})" * (len(days) > 1)


def merge(parts: list[Piece], job: Job) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Sorted distinct days, and the fields on them."""
    ticker = parts[0].ticker
    if len(parts) == 1 and (np.diff(parts[0].days) > 0).all():
        return parts[0].days, dict(parts[0].values)
    if len({part.origin for part in parts}) > 1:
        job.note("Joined from several files", ticker)
        if len({frozenset(part.values) & {"adjusted_close", "split", "dividend"} for part in parts}) > 1:
            raise InputError(
                f"{ticker} is in {first_few(part.origin.rpartition(',')[0] for part in parts)}, which "
                "cannot be "
                "joined: they differ in their adjusted close, split and dividend columns. Give one of them."
            )
    fields = list(dict.fromkeys(field for part in parts for field in part.values))
    values = np.hstack([[p.values.get(f, np.full(len(p.days), np.nan)) for f in fields] for p in parts])
    days = np.concatenate([part.days for part in parts])
    lines = np.concatenate([part.lines for part in parts])
    owners = np.repeat(np.arange(len(parts)), [len(part.days) for part in parts])
    order = (
        np.lexsort((lines, days))
        if len({part.origin for part in parts}) == 1
        else np.argsort(days, kind="stable")
    )
    if (np.diff(days[order]) == 0).any():
        empty = np.isnan(values[:, order]).all(axis=0)  # a null row yields to a full one
        order = order[~(empty & np.isin(days[order], days[order[~empty]]))]
    repeats = np.flatnonzero(np.diff(days[order]) == 0)
    if repeats.size:
        earlier, later = order[repeats], order[repeats + 1]
        differ = ~np.isclose(values[:, earlier], values[:, later], rtol=1e-12, atol=0, equal_nan=True).all(
            axis=0
        )
        if differ.any() and not job.duplicates:
            a, b = (f"{parts[owners[i]].origin} {lines[i]}" for i in (earlier[differ][0], later[differ][0]))
            raise InputError(
                f"{b}: {ticker} on {day_text(days[later[differ][0]])} differs from {a}. Keep one with "
                f"{flag('duplicates', 'first', 'last')}. "
                f"If they are different assets, pass {column_flag('ticker')}."
            )
        if differ.any():
            job.note(
                f"Kept the {job.duplicates} of differing rows of a day", counted(ticker, days[later[differ]])
            )
        if not differ.all():
            job.note("Dropped exact repeats", counted(ticker, days[later[~differ]]))
        order = np.delete(order, repeats if job.duplicates == "last" else repeats + 1)
    return days[order], dict(zip(fields, values[:, order], strict=True))
