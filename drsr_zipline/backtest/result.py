"""What `walk_forward` returns."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from drsr_zipline.inputs.dates import label_dates, row_name
from drsr_zipline.inputs.spacing import TRADING_DAYS, periods_per_year
from drsr_zipline.notebook import card
from drsr_zipline.optimize.calibration import LimitState
from drsr_zipline.optimize.certificate import without_certificate
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Record


@dataclass(frozen=True, eq=False, repr=False)
class WalkForward:
    """What `walk_forward` found. All but `returns` have a row for each decision, under its date.

    Attributes
    ----------
    returns
        The portfolio's, net of costs, from the row after the first scheduled fill.
    weights
        The weights chosen, or those kept if the decision did not trade.
    turnover
        Purchases plus sales at the fill, as a share of wealth. NaN if the order was never filled.
    rebalances
        `risk` (the certificate), `gap`, `radius`, `path`, `status` and `note`.
    limits
        For each limit on risk or volatility, the level in force. NaN if the decision gave no solution.
    """

    returns: pd.Series
    weights: pd.DataFrame
    turnover: pd.Series
    rebalances: pd.DataFrame
    _limits: Sequence[Mapping[str, LimitState]] = ()
    # For a report: the loss and level, a description, and the optimizer's parts at each decision.
    _risk: ShortfallRisk | None = None
    _info: Record | None = None
    _parts: Sequence[list[str]] = ()

    @property
    def limits(self) -> pd.DataFrame:
        levels = []
        for limits in self._limits:
            levels.append({name: limit.in_force for name, limit in without_certificate(limits).items()})
        return pd.DataFrame(levels or None, self.rebalances.index, dtype=float)

    @property
    def counts(self) -> Counter[str]:
        """How many decisions had each status."""
        return Counter(self.rebalances["status"])

    def __repr__(self) -> str:
        return f"WalkForward({len(self.returns)} returns, decisions {dict(self.counts)})"

    def _repr_html_(self) -> str:
        dates = label_dates(self.returns.index)
        rows_a_year = TRADING_DAYS if dates is None else periods_per_year(dates)
        wealth = (1 + self.returns).cumprod()
        peak = wealth.cummax().clip(lower=1)  # the first wealth, of 1, is a peak too
        figures = {
            "Annual return": max(wealth.iloc[-1], 0) ** (rows_a_year / len(wealth)) - 1,
            "Annual volatility": self.returns.std() * rows_a_year**0.5,
            "Max drawdown": (wealth / peak).min() - 1,
            "Annual turnover, one way": self.turnover.sum() / 2 * rows_a_year / len(wealth),
        }
        table = pd.Series(figures).map("{:.2%}".format).to_frame("")

        title = f"Walk-forward, {row_name(wealth.index[0])} to {row_name(wealth.index[-1])}"
        decisions = ", ".join(f"{count:,} {status}" for status, count in self.counts.items())
        return card(title, table, f"Decisions: {decisions}. Rows a year: {rows_a_year}.")
