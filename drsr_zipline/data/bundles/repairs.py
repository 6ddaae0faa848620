"""The record of what was changed to fit prices into a bundle."""

from collections import defaultdict

import pandas as pd

_NAMED = 5


class Repairs:
    """Gathers each kind of change over all tickers, so that the account has one line for it."""

    def __init__(self) -> None:
        self._cases: dict[str, list[str]] = defaultdict(list)
        self._days: dict[str, int] = defaultdict(int)

    def add(self, what: str, case: str) -> None:
        """Record one case of a change."""
        self._cases[what].append(case)

    def add_days(self, what: str, ticker: str, days: pd.DatetimeIndex) -> None:
        """Record that a change was made to a ticker on these sorted days, if there are any."""
        if len(days):
            self._days[what] += len(days)
            when = f"{len(days):,} from" if len(days) > 1 else "on"
            self.add(what, f"{ticker} {when} {days[0]:%Y-%m-%d}")

    def lines(self, most: int | None = _NAMED) -> list[str]:
        """Return a sentence for each kind of change, naming up to `most` of its cases."""
        lines = []
        for what, cases in self._cases.items():
            shown = cases[:most]
            more = f" and {len(cases) - len(shown):,} more" if len(shown) < len(cases) else ""
            total = f" ({self._days[what]:,} in all)" if what in self._days and len(cases) > 1 else ""
            lines.append(f"{what}{total}: {', '.join(shown)}{more}.")
        return lines
