"""A broker's spelling of a ticker, matched to the one that the prices have."""

import re
from collections import defaultdict
from collections.abc import Iterable

from drsr_zipline.data.holdings.words import CELLS
from drsr_zipline.errors import InputError


class Tickers:
    """The tickers that have prices, if any were given. A name is `in` them however its class is spelt."""

    def __init__(self, priced: Iterable[str] | None) -> None:
        self.given = priced is not None
        self._by_spelling: defaultdict[str, list[str]] = defaultdict(list)
        for ticker in () if priced is None else priced:
            for spelling in _spellings(str(ticker)):
                self._by_spelling[spelling].append(ticker)

    def __contains__(self, name: str) -> bool:
        return bool(self._candidates(name))

    def match(self, name: str) -> str:
        """Return the priced ticker that a broker calls `name`, or else that name in capitals."""
        candidates = self._candidates(name)
        if len(candidates) > 1:
            raise InputError(
                f"The holding {name} may be {' or '.join(candidates)}. Spell it as the prices do."
            )
        return candidates[0] if candidates else name.upper()

    def _candidates(self, name: str) -> list[str]:
        found = (self._by_spelling.get(spelling) for spelling in _spellings(name))
        return next(filter(None, found), [])


def _spellings(ticker: str) -> list[str]:
    """Return a ticker in ever looser forms. Two that share one are the same security."""
    capitals = ticker.upper()
    bare = CELLS["us_listing"].sub("", capitals)  # NASDAQ:AAPL, or AAPL NASDAQ.NMS
    dotted = re.sub(r"[\s./_'-]+", ".", bare)
    dotted = re.sub(r"\.PR?\.?([A-Z])$", r".P\1", dotted)  # a preferred share: BAC-PL, BAC PRL or BAC.PR.L
    # Fidelity writes BRKB. Only a class is joined: BP.L is in London, and BPL is another company.
    joined = re.sub(r"\.([ABC])$", r"\1", dotted).lstrip("0")  # a spreadsheet drops the zeros of 0005
    return [f"exact {ticker}", f"capitals {capitals}", f"dotted {dotted}", f"joined {joined}"]
