"""Which rows are one asset, and what it is called. A ticker may change, or pass to another company."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.parsing.ticker_rows import TickerRows
from drsr_zipline.data.reading.vocabulary import WORDS

_MAIN_SERIES = frozenset(WORDS["main_series"].split())


class _Security(NamedTuple):
    """The rows, from any tables, that have one series and one id, or with no id one ticker."""

    series: str  # "" for the main one
    parts: list[TickerRows]

    def latest_ticker(self) -> str:
        """Return the ticker of the last day. An id that stood in for a missing ticker is the last resort."""
        latest = max(self.parts, key=lambda part: (part.ticker != part.id.upper(), part.days.max()))
        return latest.ticker

    def sort_key_for_ticker(self) -> tuple[bool, int]:
        """Return a key that sorts the main series first, and among those the one that traded last."""
        last_day = max(part.days.max() for part in self.parts)
        return bool(self.series), -last_day

    def conflicts_with(self, parts: list[TickerRows]) -> bool:
        """Tell whether some other rows cannot be of this asset, as they have another id or the same days."""
        if parts[0].id != self.parts[0].id:
            return True
        days = np.concatenate([part.days for part in self.parts])
        return any(np.isin(days, part.days).any() for part in parts)


def group_by_asset(all_parts: Iterable[TickerRows], context: ReadContext) -> dict[str, list[TickerRows]]:
    """Return each asset's rows under its latest ticker.

    Where several ids or series share a ticker, all but one add theirs to it, as in AAA.10001 or AAA.N1.
    """
    rivals_by_ticker: dict[str, list[_Security]] = {}
    for security in _group_by_security(all_parts):
        rivals_by_ticker.setdefault(security.latest_ticker(), []).append(security)

    assets: dict[str, list[TickerRows]] = {}
    for ticker, rivals in rivals_by_ticker.items():
        for security in sorted(rivals, key=_Security.sort_key_for_ticker):
            name = ticker
            if ticker in assets and security.conflicts_with(assets[ticker]):
                name = ".".join(filter(None, [ticker, security.parts[0].id, security.series])).upper()
                context.note("Kept apart from another asset with the same ticker", name)
            if len({part.ticker for part in security.parts}) > 1:
                context.note("Joined by a permanent identifier, under the latest ticker", name)
            assets.setdefault(name, []).extend(replace(part, ticker=name) for part in security.parts)
    return assets


def _group_by_security(all_parts: Iterable[TickerRows]) -> list[_Security]:
    """Return the parts grouped by their series and their id, or their ticker if they have no id."""
    groups: dict[tuple[str, str], list[TickerRows]] = {}
    for part in all_parts:
        # A stock moves among the main series, and is in one at a time, so they all count as one.
        series = "" if part.series.upper() in _MAIN_SERIES else part.series
        groups.setdefault((part.id or part.ticker, series), []).append(part)
    return [_Security(series, parts) for (_, series), parts in groups.items()]


def warn_of_similar_tickers(tickers: Iterable[str], context: ReadContext) -> None:
    """Warn of tickers such as BRK.B and BRK-B, which may be two vendors' names for one asset."""
    first_spellings: dict[str, str] = {}
    for ticker in tickers:
        common_form = re.sub(r"[-./_ ]+", ".", ticker).strip(".")
        first = first_spellings.setdefault(common_form, ticker)
        if first != ticker:
            context.warn("Tickers that differ only in punctuation, kept apart", f"{first!r} and {ticker!r}")
