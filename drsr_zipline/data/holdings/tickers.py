"""A broker's spelling of a ticker, matched to the one that the prices have."""

import re
from collections import defaultdict
from collections.abc import Sequence

from drsr_zipline.data.holdings.words import CELLS
from drsr_zipline.errors import InputError

_PUNCTUATION = re.compile(r"[\s./_'-]+")
_PREFERRED_SERIES = re.compile(r"\.PR?\.?([A-Z])$")  # BAC-PL, BAC PRL or BAC.PR.L, once they are dotted
_SHARE_CLASS = re.compile(r"\.([ABC])$")


class PricedTickers:
    """The tickers that have prices. A name is `in` them however its class is spelt.

    If the user gave none, `are_known` is false and no name is in them.
    """

    def __init__(self, tickers: Sequence[str] | None) -> None:
        self.are_known = tickers is not None
        self._by_spelling: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        for ticker in tickers or ():
            for spelling in _spellings(str(ticker)):
                self._by_spelling[spelling].append(ticker)

    def __contains__(self, name: str) -> bool:
        return bool(self._closest_matches(name))

    def match(self, name: str) -> str:
        """Return the priced ticker that a broker calls `name`, or else that name in capitals."""
        matches = self._closest_matches(name)
        if len(matches) > 1:
            raise InputError(f"The holding {name} may be {' or '.join(matches)}. Spell it as the prices do.")
        return matches[0] if matches else name.upper()

    def _closest_matches(self, name: str) -> list[str]:
        """Return the tickers that match in the strictest form, so that HEIA and HEI.A stay two companies."""
        for spelling in _spellings(name):
            if spelling in self._by_spelling:
                return self._by_spelling[spelling]
        return []


def _spellings(ticker: str) -> list[tuple[str, str]]:
    """Return a ticker in ever looser forms, each with the form's name. Two that share one are a match."""
    capitals = ticker.upper()
    without_exchange = CELLS["us_listing"].sub("", capitals)  # NASDAQ:AAPL, or AAPL NASDAQ.NMS
    dotted = _PUNCTUATION.sub(".", without_exchange)
    dotted = _PREFERRED_SERIES.sub(r".P\1", dotted)
    # Fidelity writes BRKB. Only a class is joined: BP.L is in London, and BPL is another company.
    joined = _SHARE_CLASS.sub(r"\1", dotted)
    joined = joined.lstrip("0")  # a spreadsheet drops the zeros of 0005
    return [("exact", ticker), ("capitals", capitals), ("dotted", dotted), ("joined", joined)]
