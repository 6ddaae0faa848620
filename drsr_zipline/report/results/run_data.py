"""What a report keeps of saved results: a `Run` for each account, and a `Rule` for each Rebalancer in it."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Record


@dataclass(eq=False)
class Rule:
    """What one Rebalancer recorded.

    Attributes
    ----------
    label
        What the report calls it.
    info, log, weights, parts
        The results of `read_info`, `rebalances`, `weights` and `parts` in `records`.
    risk
        Its loss and level, with no ambiguity. None if its loss cannot be rebuilt.
    fill_delay
        The sessions from a decision to its fills.
    returns
        Its own daily returns, apart from the account's, if it recorded them.
    saa_certificates
        By day, the risk that its stored SAA certified, if it recorded that.
    """

    label: str
    info: Record
    log: pd.DataFrame
    weights: pd.DataFrame
    parts: set[str]
    risk: ShortfallRisk | None
    fill_delay: int
    returns: pd.Series | None = None
    saa_certificates: pd.Series | None = None

    def as_saa(self) -> "Rule":
        """Return the rule as its stored SAA ran it: on the same days and limits, with SAA's certificates."""
        certificates = math.nan if self.saa_certificates is None else self.saa_certificates
        return replace(self, log=self.log.assign(risk=certificates), returns=None)

    def benchmark_returns(self, promise_name: str, days: pd.DatetimeIndex) -> pd.Series | None:
        """Return by day the benchmark's returns that one of its `limits` recorded, or None if it has none."""
        states = [limits.get(promise_name, {}) for limits in self.log["limits"].dropna()]
        # Each decision recorded the benchmark's returns since the one before it.
        cells = [state["benchmark"] for state in states if state.get("benchmark") is not None]
        if not cells:
            return None
        by_date = {date: earned for cell in cells for date, earned in cell.items()}
        return pd.Series(days.strftime("%Y-%m-%d").map(by_date), days, dtype=float)

    def decision_held_on(self, days: pd.Index, decision_days: pd.Index) -> np.ndarray:
        """Return, for each of `days`, the position of the decision whose weights earned it, or -1 for none.

        A decision's weights earn from the day after its orders fill.
        """
        rows_after_decisions = days.searchsorted(decision_days, side="right")
        # A walk-forward's days start after its first fill, so the rows of that wait are not among them.
        lag = self.info["settings"].get("lag", 0)
        omitted_rows = np.where(decision_days < days[0], lag, 0)
        first_rows = rows_after_decisions + self.fill_delay - omitted_rows
        return first_rows.searchsorted(np.arange(len(days)), side="right") - 1


@dataclass(eq=False)
class Run:
    """One account: a backtest, a sleeve of one, or a baseline that is stored inside one.

    Attributes
    ----------
    label
        What the report calls it.
    daily
        Its returns, turnover, costs, leverage and benchmark returns by date, after the warm-up.
    source
        Where it came from, such as a file's name.
    baseline_key
        If the run is itself a baseline, its key in `records`. None for a strategy.
    rules
        The Rebalancers that traded it. A stored baseline has those of the run that stored it.
    stored_baselines, omitted_baselines
        By key, the `daily` frame of each baseline that it stored, and why each other could not be replayed.
    nominal_returns
        Its returns with no ambiguity and all else kept, if it stored them.
    rows_per_year
        The sessions in a year of its calendar, if its results tell.
    positions
        The weights that it held at each month's end, for an algorithm with no rule.
    warmup_days, capital
        The sessions before `daily` starts, and the cash that it started with.
    is_mixed
        Whether the account holds anything besides the portfolio of one rule.
    is_sum_of_sleeves
        Whether the account holds only sleeves, which are then judged in its place.
    is_from_zipline
        False for a walk-forward or a Series of returns.
    notes
        What a reader should know of it.
    """

    label: str
    daily: pd.DataFrame
    source: str = ""
    baseline_key: str | None = None
    rules: list[Rule] = field(default_factory=list)
    stored_baselines: dict[str, pd.DataFrame] = field(default_factory=dict)
    omitted_baselines: dict[str, str] = field(default_factory=dict)
    nominal_returns: pd.Series | None = None
    rows_per_year: int | None = None
    positions: pd.DataFrame | None = None
    warmup_days: int = 0
    capital: float = math.nan
    is_mixed: bool = False
    is_sum_of_sleeves: bool = False
    is_from_zipline: bool = True
    notes: list[str] = field(default_factory=list)

    @property
    def is_baseline(self) -> bool:
        """Whether the run is a baseline, and not a strategy."""
        return self.baseline_key is not None

    def returns_of(self, rule: Rule) -> pd.Series:
        """Return one rule's daily returns. They are the account's, unless that held more and it has its own.

        A promise binds the rule's own portfolio, and not whatever else the account held.
        """
        if self.is_mixed and rule.returns is not None:
            return rule.returns.reindex(self.daily.index)
        return self.daily["returns"]


class ReportedPortfolio(NamedTuple):
    """A portfolio whose holdings are shown: one rule of a run, or a whole zipline run with no rule."""

    label: str
    run: Run
    rule: Rule | None

    @property
    def weights(self) -> pd.DataFrame | None:
        """The weights that the rule chose or, with no rule, those that the account held, if it saved them."""
        return self.rule.weights if self.rule else self.run.positions
