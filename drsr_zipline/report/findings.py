"""What a report finds, as tables and words."""

from collections.abc import Mapping
from functools import cached_property

import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.errors import InputError
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.results.runs import Results, open_runs
from drsr_zipline.report.sections import audit, certificate, verdict
from drsr_zipline.report.sections.promises import COLUMNS as LIMIT_COLUMNS, Track, tracks
from drsr_zipline.report.stats import metrics
from drsr_zipline.report.stats.risk_free import RiskFree
from drsr_zipline.typing import Labelled, RateUnit


class Findings:
    """The numbers and words of a `Report`, which adds the ways to show them."""

    def __init__(
        self,
        results: Results,
        *,
        failures: Mapping[str, str] | None = None,
        risk_free: float | Labelled = 0.0,
        risk_free_unit: RateUnit | None = None,
    ) -> None:
        cash = RiskFree(risk_free, risk_free_unit)
        runs, unopened = open_runs(results)
        self.failures = {str(label): str(reason) for label, reason in (failures or {}).items()} | unopened
        if not runs:
            reasons = [f"{label}: {reason}" for label, reason in self.failures.items()]
            lines = ["There are no results to report.", *(reasons or ["Give at least one backtest's."])]
            raise InputError("\n".join(map(printable, lines)))
        self._lineup = Lineup(runs, cash)
        self._rules = [(run, rule) for run in self._lineup.runs if run in runs for rule in run.rules]
        self.notes = self._lineup.notes

    @cached_property
    def returns(self) -> pd.DataFrame:
        """The daily returns that count, dates by runs."""
        return pd.DataFrame({label: daily["returns"] for label, daily in self._lineup.days.items()})

    @cached_property
    def performance(self) -> pd.DataFrame:
        """Statistics by runs. One that is undefined, such as the Sharpe ratio of cash, is NaN."""
        lineup = self._lineup
        return metrics.full_table(lineup.days, lineup.risk, lineup.years).rename_axis("statistic")

    @cached_property
    def yearly(self) -> pd.DataFrame:
        """Returns, calendar years by runs."""
        return metrics.yearly(self.returns)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each strategy minus each of its baselines, in Sharpe ratio and risk, with 95% intervals."""
        return verdict.differences(self._lineup)

    @cached_property
    def attribution(self) -> pd.DataFrame:
        """For a strategy with both, what its scenario models and then its ambiguity set added to SAA."""
        return verdict.attribution(self._lineup)

    @cached_property
    def verdict(self) -> str:
        """Whether robustness paid, in words."""
        return verdict.headline(self._lineup, self.differences, self.attribution)

    @cached_property
    def periods(self) -> pd.DataFrame:
        """Promised and realised risk in each holding period, in basis points over cash."""
        return _stacked(
            {rule.label: certificate.periods(run, rule) for run, rule in self._rules}, certificate.COLUMNS
        )

    @cached_property
    def certificates(self) -> pd.DataFrame:
        """By strategy, how often the promise held, and its overrun on all days with a 95% interval."""
        found = dict(list(self.periods.groupby("strategy")))
        rows = {
            rule.label: certificate.summary(run, rule, found[rule.label])
            for run, rule in self._rules
            if rule.label in found
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")

    @cached_property
    def limits(self) -> pd.DataFrame:
        """Each limit on risk or volatility, as promised and as the strategy and its baselines realised it."""
        rows = {label: pd.concat([track.rows() for track in found]) for label, found in self._tracks.items()}
        return _stacked(rows, LIMIT_COLUMNS)

    @cached_property
    def _tracks(self) -> dict[str, list[Track]]:
        return {rule.label: found for run, rule in self._rules if (found := list(tracks(run, rule)))}

    @cached_property
    def solves(self) -> pd.DataFrame:
        """By strategy, its rebalances, how many were solved or fell back, and the largest gap."""
        return audit.solves([rule for _, rule in self._rules])

    @cached_property
    def fallbacks(self) -> pd.DataFrame:
        """Every fallback, with its date and reason."""
        return _stacked({rule.label: audit.fallbacks(rule) for _, rule in self._rules}, audit.COLUMNS)


def _stacked(tables: dict[str, pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """The tables as one, with their labels in a first column."""
    filled = {label: table for label, table in tables.items() if len(table)}
    if not filled:
        return pd.DataFrame(columns=["strategy", *columns])
    return pd.concat(filled, names=["strategy"]).reset_index("strategy").reset_index(drop=True)
