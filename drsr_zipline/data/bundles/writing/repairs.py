"""The record of what was changed to fit prices into a bundle."""

from collections import defaultdict

import pandas as pd

from drsr_zipline.wording import first_few

_CASES_SHOWN = 5  # keeps a printed line short. The manifest has every case.


class Repairs:
    """The changes made to the data, grouped over all tickers so that each kind is reported in one line."""

    def __init__(self) -> None:
        self._cases: dict[str, list[str]] = defaultdict(list)
        self._day_counts: dict[str, int] = defaultdict(int)

    def add(self, change: str, case: str) -> None:
        """Record one case of a change. `change` starts the line, and `case` is usually a ticker."""
        self._cases[change].append(case)

    def add_days(self, change: str, ticker: str, days: pd.DatetimeIndex) -> None:
        """Record that a change was made to a ticker on these sorted days, if there are any."""
        if len(days) == 0:
            return
        self._day_counts[change] += len(days)
        if len(days) == 1:
            self.add(change, f"{ticker} on {days[0]:%Y-%m-%d}")
        else:
            self.add(change, f"{ticker} {len(days):,} from {days[0]:%Y-%m-%d}")

    def describe(self, most: int | None = _CASES_SHOWN) -> list[str]:
        """Return a sentence for each kind of change, naming up to `most` of its cases, or all for None."""
        lines = []
        for change, cases in self._cases.items():
            heading = change
            if change in self._day_counts and len(cases) > 1:
                heading += f" ({self._day_counts[change]:,} in all)"
            cases_shown = len(cases) if most is None else most
            lines.append(f"{heading}: {first_few(cases, cases_shown)}.")
        return lines
