"""The text of the section "What did it hold?": a portfolio's last weights, and their worst days."""

from typing import NamedTuple

import pandas as pd

from drsr_zipline.report.results.run_data import Rule

_SMALLEST_WEIGHT = 0.0005  # any less would be shown as 0.0%
_MOST_NAMED_TICKERS = 5  # so that the list is short enough to stand beside the chart


class LastWeights(NamedTuple):
    """The date of a portfolio's last weights, the largest of them by ticker, and how many more there are."""

    date: pd.Timestamp
    largest: pd.Series
    unnamed_count: int


class WorstDays(NamedTuple):
    """The worst days of a window.

    Attributes
    ----------
    by_date
        Each day's probability in the worst case, or else its return. Empty if neither was saved.
    are_probabilities
        Whether those are probabilities.
    """

    by_date: dict[str, float]
    are_probabilities: bool

    @property
    def scale(self) -> float:
        """The size of the value whose bar has the full length. It is never 0, so it can be divided by."""
        largest = max(map(abs, self.by_date.values()), default=0)
        return largest if largest > 0 else 1


def summarise_last_weights(weights: pd.DataFrame) -> LastWeights:
    """Return the largest positions, long or short, in the last row of weights by date."""
    last_row = weights.iloc[-1]
    held = last_row[last_row.abs() >= _SMALLEST_WEIGHT]
    largest_tickers = held.abs().nlargest(_MOST_NAMED_TICKERS).index
    return LastWeights(
        date=weights.index[-1], largest=held[largest_tickers], unnamed_count=len(held) - len(largest_tickers)
    )


def find_worst_days(rule: Rule) -> WorstDays:
    """Return the most up-weighted days of the last window that gave weights, or else its lowest returns."""
    last_rebalance = rule.log.loc[rule.weights.index[-1]]
    if isinstance(last_rebalance["worst_days"], dict):
        return WorstDays(last_rebalance["worst_days"], are_probabilities=True)
    # A set that moves the returns, such as a Kantorovich ball, makes no day likelier.
    if isinstance(last_rebalance["worst_returns"], dict):
        return WorstDays(last_rebalance["worst_returns"], are_probabilities=False)
    return WorstDays({}, are_probabilities=False)
