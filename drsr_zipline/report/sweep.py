"""The runs of a parameter sweep as one table, on the days that all of them share."""

import json
import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.report import records
from drsr_zipline.report.export import csv_text
from drsr_zipline.report.phrases import describe_days
from drsr_zipline.report.results.runs import open_runs
from drsr_zipline.report.sections import audit
from drsr_zipline.report.stats import metrics
from drsr_zipline.report.stats.deflated import deflated_sharpe
from drsr_zipline.report.stats.risk_free import RiskFree
from drsr_zipline.report.stats.significance import CONFIDENCE
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Record

SHARPE = "Sharpe ratio"
DEFLATED = "Deflated Sharpe ratio"
_JSON_FORMAT = 1  # the version of the layout that `Sweep.json` writes


class ShownColumn(NamedTuple):
    """How a statistic is shown: under a short heading, and in a format."""

    heading: str
    number_format: str


# The statistics that a terminal and the page show. The CSV and the JSON have all of them.
SHOWN = {
    SHARPE: ShownColumn("Sharpe", ".2f"),
    DEFLATED: ShownColumn("deflated", ".3f"),
    "Annual return": ShownColumn("return", ".2%"),
    "Annual volatility": ShownColumn("volatility", ".2%"),
    "Max drawdown": ShownColumn("drawdown", ".2%"),
    metrics.RISK: ShownColumn("risk, bp", ".1f"),
    "Annual turnover, one way": ShownColumn("turnover", ".0%"),
    "Fallbacks": ShownColumn("fallbacks", ".0f"),
}


def to_trial(perf: pd.DataFrame) -> Record:
    """Return what a sweep keeps of one run's results, in values that JSON can hold.

    Trials are stored, and every later release must open them. So only ever add fields.
    """
    runs, failures = open_runs({"": perf})
    if failures:
        raise InputError(failures[""])
    account = runs[0]  # any sleeves follow it

    fallbacks = None
    if account.rules:
        fallbacks = sum(len(audit.list_fallbacks(rule)) for rule in account.rules)

    # As much of a rule's description as `records.shortfall_risk` needs.
    measure = None
    rule_with_risk = next((rule for rule in account.rules if rule.risk), None)
    if rule_with_risk:
        measure = {field: rule_with_risk.info[field] for field in ("format", "loss", "level")}

    return {
        "dates": list(account.daily.index.strftime("%Y-%m-%d")),  # after the warm-up
        "returns": [_json_number(value) for value in account.daily["returns"]],
        "turnover": [_json_number(value) for value in account.daily["turnover"]],
        "costs": [_json_number(value) for value in account.daily["costs"]],
        "fallbacks": fallbacks,
        "measure": measure,
        "notes": account.notes,
        "periods_per_year": account.rows_per_year,
    }


class Sweep:
    """The results of a strategy over a grid of parameters.

    Parameters
    ----------
    title
        The strategy's name.
    combinations
        By label, the value of each parameter.
    trials, failures
        By label, the `to_trial` of each run that finished, and why each other did not.
    facts
        The settings that all runs share, to show.
    risk_free
        The rate a year that Sharpe and Sortino ratios are measured over.

    Attributes
    ----------
    parameters, table
        A row for each combination, with its parameters and with its statistics. Those of a failure are NaN.
    returns
        The daily returns of the finished runs, on the days that they share.
    best
        The label of the run with the highest Sharpe ratio, or None if no run has one.
    lucky_sharpe
        The annual Sharpe ratio to expect of the best run if none had any skill.
    notes
        What a reader should know before comparing the runs.
    """

    def __init__(
        self,
        title: str,
        combinations: Mapping[str, Mapping[str, str]],
        trials: Mapping[str, Record],
        failures: Mapping[str, str],
        facts: Mapping[str, str],
        risk_free: float = 0.0,
    ) -> None:
        self.title = title
        self.facts = dict(facts)
        self.parameters = pd.DataFrame(list(combinations.values()), index=list(combinations))
        self.notes: list[str] = []

        # Keep to the order of the grid, whichever run finished first.
        self.failures = {label: failures[label] for label in combinations if label in failures}
        trials = {label: trials[label] for label in combinations if label in trials}
        if not trials:
            reasons = [printable(f"{label}: {reason}") for label, reason in self.failures.items()]
            raise InputError("\n".join(["No run of the sweep finished.", *reasons]))

        daily_by_run = self._align(trials)
        self.returns = pd.DataFrame({label: daily["returns"] for label, daily in daily_by_run.items()})
        self.rows_per_year = _count_rows_per_year(trials, self.returns.index)

        cash_returns = self._cash_returns(risk_free)
        daily_by_run = {label: daily.assign(risk_free=cash_returns) for label, daily in daily_by_run.items()}
        deflated = deflated_sharpe(self.returns.sub(cash_returns, axis=0))
        self.lucky_sharpe = deflated.hurdle * math.sqrt(self.rows_per_year)

        table = metrics.table(daily_by_run, self._choose_risk(trials), self.rows_per_year).T
        table.insert(table.columns.get_loc(SHARPE) + 1, DEFLATED, deflated.by_trial)
        fallbacks = {label: record["fallbacks"] for label, record in trials.items()}
        table["Fallbacks"] = pd.Series(fallbacks, dtype=float)
        self.best = table[SHARPE].idxmax() if table[SHARPE].notna().any() else None
        self.table = table.reindex(self.parameters.index)
        self.notes += _merge_notes(trials)

    @property
    def heading(self) -> str:
        """The line that says which days the table covers."""
        return describe_days(self.returns.index)

    @property
    def verdict(self) -> str:
        """The best run in words, and what is left of it after allowing for the search."""
        if self.best is None:
            return "No run has a Sharpe ratio: there are too few days or no trades."
        sharpe = self.table.at[self.best, SHARPE]
        deflated = self.table.at[self.best, DEFLATED]
        evidence = "evidence" if deflated >= CONFIDENCE else "no evidence"
        return (
            f"The highest Sharpe ratio is {sharpe:.2f}, with {self.best}. With no skill, the best of "
            f"{self.returns.shape[1]:,} would show about {self.lucky_sharpe:.2f}. "
            f"Its deflated Sharpe ratio is {metrics.format_number(deflated, '.3f')}: {evidence} at the "
            f"{CONFIDENCE:.0%} level that its true Sharpe ratio is above zero. That does not test whether it "
            "beats the other runs or the market, and sweeps tried before are not counted."
        )

    def format_cells(self) -> pd.DataFrame:
        """Return the parameters and the `SHOWN` statistics, as text."""
        columns = {}
        for statistic, (heading, number_format) in SHOWN.items():
            columns[heading] = [
                metrics.format_number(value, number_format) for value in self.table[statistic]
            ]
        statistics = pd.DataFrame(columns, index=self.table.index)

        # A failure's row says so in its first column, and is otherwise blank.
        failed_runs = list(self.failures)
        statistics.loc[failed_runs] = ""
        statistics.loc[failed_runs, statistics.columns[0]] = "failed"
        return pd.concat([self.parameters.map(printable), statistics], axis=1)

    def to_csv(self) -> str:
        """Return a row of CSV for each combination, with its parameters, statistics and any failure."""
        parameters = self.parameters.map(_parse_if_negative)
        statistics = self.table.assign(Failure=pd.Series(self.failures, dtype=object))
        rows = pd.concat([parameters, statistics], axis=1)
        return csv_text(rows.rename_axis("Run"))

    def to_json(self) -> str:
        """Return the verdict, the notes and every combination's results as JSON."""
        runs = [
            {
                "parameters": self.parameters.loc[label].to_dict(),
                "statistics": {name: _json_number(value) for name, value in row.items()},
                "failure": self.failures.get(label),
            }
            for label, row in self.table.iterrows()
        ]
        content = {
            "format": _JSON_FORMAT,
            "strategy": self.title,
            "start": f"{self.returns.index[0]:%Y-%m-%d}",
            "end": f"{self.returns.index[-1]:%Y-%m-%d}",
            "verdict": self.verdict,
            "lucky_sharpe": self.lucky_sharpe,
            "runs": runs,
            "notes": self.notes,
        }
        return json.dumps(content, indent=2) + "\n"

    def _align(self, trials: Mapping[str, Record]) -> dict[str, pd.DataFrame]:
        """Return each run's daily results on the days that all share, and note any days that are lost.

        A parameter such as the lookback changes the length of the warm-up.
        """
        frames = {label: _daily_frame(record) for label, record in trials.items()}
        all_returns = [frame["returns"] for frame in frames.values()]
        shared_days = pd.concat(all_returns, axis=1, join="inner").index
        if shared_days.empty:
            raise InputError("The runs share no day with a return. Give a later end or a shorter warm-up.")

        most_days_lost = max(len(frame) for frame in frames.values()) - len(shared_days)
        if most_days_lost > 0:
            last_to_start = max(frames, key=lambda label: frames[label].index[0])
            self.notes.append(
                f"Every run is measured from {shared_days[0]:%Y-%m-%d}, when the last to trade begins "
                f"({last_to_start}). Sessions left out of the others: up to {most_days_lost:,}."
            )
        return {label: frame.loc[shared_days] for label, frame in frames.items()}

    def _cash_returns(self, annual_rate: float) -> pd.Series:
        """Return what cash earns on each shared day, and note a rate other than 0."""
        cash = RiskFree(annual_rate)
        days = self.returns.index
        if annual_rate:
            self.notes.append(f"Sharpe and Sortino ratios use {cash.describe(days, self.rows_per_year)}.")
        return cash.returns_on(days, self.rows_per_year)

    def _choose_risk(self, trials: Mapping[str, Record]) -> ShortfallRisk:
        """Return the first run's risk, to measure all of them alike. Note if others had another."""
        measures = {label: record["measure"] for label, record in trials.items() if record["measure"]}
        if not measures:
            return ShortfallRisk()
        first_label, first_measure = next(iter(measures.items()))
        if any(measure != first_measure for measure in measures.values()):
            self.notes.append(
                f"The runs differ in loss or level. Shortfall risk uses those of {first_label} for all."
            )
        # `records` reads a rule's description from a frame, and checks its format on the way.
        return records.shortfall_risk(pd.DataFrame({"rule_info": [first_measure]}))


def _daily_frame(record: Record) -> pd.DataFrame:
    """Return a trial's daily returns, turnover and costs as a frame by date."""
    columns = {field: record[field] for field in records.DAILY_FIELDS}
    return pd.DataFrame(columns, index=pd.to_datetime(record["dates"]), dtype=float)


def _count_rows_per_year(trials: Mapping[str, Record], days: pd.DatetimeIndex) -> int:
    """Return the rows in a year, as some trial recorded them from its calendar, or else as the days show."""
    for record in trials.values():
        if record.get("periods_per_year"):
            return record["periods_per_year"]
    return periods_per_year(days)


def _merge_notes(trials: Mapping[str, Record]) -> list[str]:
    """Return each distinct note of the trials once, after the labels of the runs that have it."""
    distinct_notes = dict.fromkeys(note for record in trials.values() for note in record["notes"])
    merged = []
    for note in distinct_notes:
        labels = [label for label, record in trials.items() if note in record["notes"]]
        who = "Every run" if len(labels) == len(trials) else "; ".join(labels)
        merged.append(f"{who}: {note}")
    return merged


def _json_number(value: float) -> float | None:
    """Return the value as a float, or None for NaN and infinity, which JSON does not have."""
    return float(value) if math.isfinite(value) else None


def _parse_if_negative(value: str) -> float | str:
    """Return a negative number as a float, since `csv_text` would take it for a formula as text."""
    if not value.startswith("-"):
        return value
    try:
        return float(value)
    except ValueError:
        return value
