"""Backtests side by side: tables, figures and one page."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.report import audit, certificate, metrics, terminal, verdict
from drsr_zipline.report.export import printable, write_text
from drsr_zipline.report.lineup import Lineup
from drsr_zipline.report.runs import open_runs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report:
    """Compare backtests with each other, and with SAA and equal weights. Print it for the terminal's table.

    Parameters
    ----------
    results
        By label, zipline's results: a DataFrame or the path of a pickle. Also one of those, or a list.
        Opening a pickle can run code, so give only those that you trust.
    failures
        By label, why a strategy gave no results.

    Attributes
    ----------
    failures : dict
        Those given, and the results that could not be opened. If none could, `InputError` is raised.
    notes : list of str
        What to know before comparing, such as how the dates were aligned.
    """

    def __init__(self, results: Any, *, failures: Mapping[str, str] | None = None) -> None:
        runs, unopened = open_runs(results)
        self.failures = {str(label): str(reason) for label, reason in (failures or {}).items()} | unopened
        if not runs:
            reasons = [f"{label}: {reason}" for label, reason in self.failures.items()]
            lines = ["There are no results to report.", *(reasons or ["Give at least one backtest's."])]
            raise InputError("\n".join(map(printable, lines)))
        self._lineup = Lineup(runs)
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
    def solves(self) -> pd.DataFrame:
        """By strategy, its rebalances, how many were solved or fell back, and the largest gap."""
        return audit.solves([rule for _, rule in self._rules])

    @cached_property
    def fallbacks(self) -> pd.DataFrame:
        """Every fallback, with its date and reason."""
        return _stacked({rule.label: audit.fallbacks(rule) for _, rule in self._rules}, audit.COLUMNS)

    def figures(self) -> dict[str, "Figure"]:
        """The page's charts by name, as new matplotlib figures."""
        from drsr_zipline.report.gallery import Gallery

        return dict(Gallery(self._lineup, self.periods).figures())

    def html(self) -> str:
        """The page, which loads nothing from elsewhere."""
        from drsr_zipline.report import page

        return page.render(self, self._lineup)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file."""
        write_text(Path(path), self.html())

    def __str__(self) -> str:
        return terminal.render(self)


def _stacked(tables: dict[str, pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """The tables as one, with their labels in a first column."""
    filled = {label: table for label, table in tables.items() if len(table)}
    if not filled:
        return pd.DataFrame(columns=["strategy", *columns])
    return pd.concat(filled, names=["strategy"]).reset_index("strategy").reset_index(drop=True)
