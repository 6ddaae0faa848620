"""The tables and words of a report, each computed when it is first asked for."""

from collections.abc import Mapping
from functools import cached_property

import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.errors import InputError
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.results.runs import Results, open_runs
from drsr_zipline.report.sections import audit, certificate, comparison, promises
from drsr_zipline.report.sections.scorecard import Card, list_cards, tabulate
from drsr_zipline.report.sections.verdict import headline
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
        self.failures = {str(label): str(reason) for label, reason in (failures or {}).items()}
        self.failures |= unopened
        if not runs:
            raise InputError(_explain_no_results(self.failures))

        self._lineup = Lineup(runs, cash)
        self._runs_and_rules = [(run, rule) for _, run, rule in self._lineup.portfolios if rule]
        self.notes = self._lineup.notes

    @cached_property
    def returns(self) -> pd.DataFrame:
        """The daily returns that count, dates by runs."""
        return pd.DataFrame({label: daily["returns"] for label, daily in self._lineup.daily.items()})

    @cached_property
    def performance(self) -> pd.DataFrame:
        """The statistics, a column for each run. An undefined one, like the Sharpe ratio of cash, is NaN."""
        table = metrics.full_table(self._lineup.daily, self._lineup.risk, self._lineup.rows_per_year)
        return table.rename_axis("statistic")

    @cached_property
    def yearly(self) -> pd.DataFrame:
        """The compounded returns, calendar years by runs."""
        return metrics.yearly_returns(self.returns)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each strategy minus each of its baselines, in Sharpe ratio and risk, with 95% intervals."""
        return comparison.compare_with_baselines(self._lineup)

    @cached_property
    def attribution(self) -> pd.DataFrame:
        """What its scenario models and then its ambiguity set added to SAA, for each strategy with both."""
        return comparison.attribute_to_parts(self._lineup)

    @cached_property
    def scorecard(self) -> pd.DataFrame:
        """Whether each strategy kept its word, and risked and traded less than SAA, with 95% intervals."""
        return tabulate(self._cards)

    @cached_property
    def verdict(self) -> str:
        """Whether robustness paid, in words."""
        return headline(self._lineup, self.differences, self.attribution)

    @cached_property
    def periods(self) -> pd.DataFrame:
        """The promised and realised risk in each holding period, in basis points over cash."""
        span = self._lineup.span
        tables = {rule.label: certificate.list_periods(run, rule, span) for run, rule in self._runs_and_rules}
        return _stack_by_strategy(tables, certificate.PERIOD_COLUMNS)

    @cached_property
    def certificates(self) -> pd.DataFrame:
        """By strategy, how often the promise held, and its overrun on all days with a 95% interval."""
        rows = {}
        for run, rule in self._runs_and_rules:
            periods = self.periods[self.periods["strategy"] == rule.label]
            if not periods.empty:
                rows[rule.label] = certificate.summarise_periods(run, rule, self._lineup.span, periods)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")

    @cached_property
    def limits(self) -> pd.DataFrame:
        """Each limit on risk or volatility, as promised and as the strategy and its baselines realised it."""
        tables = {}
        for label, tracks in self._tracks.items():
            tables[label] = pd.concat([track.rows() for track in tracks])
        return _stack_by_strategy(tables, promises.COLUMNS)

    @cached_property
    def solves(self) -> pd.DataFrame:
        """By strategy, its rebalances, how many were solved or fell back, and the largest gap."""
        return audit.count_solves([rule for _, rule in self._runs_and_rules])

    @cached_property
    def fallbacks(self) -> pd.DataFrame:
        """Every fallback, with its date and reason."""
        tables = {rule.label: audit.list_fallbacks(rule) for _, rule in self._runs_and_rules}
        return _stack_by_strategy(tables, audit.FALLBACK_COLUMNS)

    @cached_property
    def _cards(self) -> list[Card]:
        """The answers of the scorecard, by strategy."""
        return list_cards(self._lineup)

    @cached_property
    def _tracks(self) -> dict[str, list[promises.LimitTrack]]:
        """The limits of each rule that has any, by its label."""
        tracks_by_label = {}
        for run, rule in self._runs_and_rules:
            tracks = promises.list_tracks(run, rule, self._lineup.span)
            if tracks:
                tracks_by_label[rule.label] = tracks
        return tracks_by_label


def _explain_no_results(failures: Mapping[str, str]) -> str:
    """Return the message for a report with no runs, with the reason for each failure."""
    lines = ["There are no results to report."]
    if failures:
        lines += [printable(f"{label}: {reason}") for label, reason in failures.items()]
    else:
        lines.append("Give at least one backtest's.")
    return "\n".join(lines)


def _stack_by_strategy(tables: dict[str, pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """Return the tables as one, with their labels in a first column. With no rows it still has `columns`."""
    filled_tables = {label: table for label, table in tables.items() if len(table)}
    if not filled_tables:
        return pd.DataFrame(columns=["strategy", *columns])
    stacked = pd.concat(filled_tables, names=["strategy"])
    return stacked.reset_index("strategy").reset_index(drop=True)
