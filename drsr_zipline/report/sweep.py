"""A sweep's runs as one table, on the days that all of them share."""

import json
import math
from collections.abc import Mapping

import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.report import records
from drsr_zipline.report.export import csv_text
from drsr_zipline.report.results.lineup import period
from drsr_zipline.report.results.runs import open_runs
from drsr_zipline.report.sections import audit
from drsr_zipline.report.stats import metrics
from drsr_zipline.report.stats.deflated import deflated_sharpe
from drsr_zipline.report.stats.risk_free import RiskFree
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Record

SHARPE, DEFLATED = "Sharpe ratio", "Deflated Sharpe ratio"
# The columns that a terminal and the page show, with their short headings and formats.
SHOWN = {
    SHARPE: ("Sharpe", ".2f"),
    DEFLATED: ("deflated", ".3f"),
    "Annual return": ("return", ".2%"),
    "Annual volatility": ("volatility", ".2%"),
    "Max drawdown": ("drawdown", ".2%"),
    metrics.RISK: ("risk, bp", ".1f"),
    "Annual turnover, one way": ("turnover", ".0%"),
    "Fallbacks": ("fallbacks", ".0f"),
}
_JSON_FORMAT = 1
_DAILY = ["returns", "turnover", "costs"]


def trial(perf: pd.DataFrame) -> Record:
    """What a sweep keeps of zipline's results, in plain values. It is stored: only ever add fields."""
    runs, failures = open_runs({"": perf})
    if failures:
        raise InputError(failures[""])
    run = runs[0]  # the account, before any sleeves
    info = next((rule.info for rule in run.rules if rule.risk), None)
    return {
        "dates": list(run.daily.index.strftime("%Y-%m-%d")),  # after the warm-up
        **{field: [_plain(value) for value in run.daily[field]] for field in _DAILY},
        "fallbacks": sum(len(audit.fallbacks(rule)) for rule in run.rules) if run.rules else None,
        "measure": info and {field: info[field] for field in ("format", "loss", "level")},
        "notes": run.notes,
        "periods_per_year": run.year,
    }


class Sweep:
    """The results of a strategy over a grid.

    Parameters
    ----------
    title
        The strategy's name.
    combinations
        By label, the value of each parameter.
    trials, failures
        By label, the `trial` of each run that finished, and why each other did not.
    facts
        The settings that all runs share, to show.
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
        self.title, self.facts = title, dict(facts)
        self.failures = {label: failures[label] for label in combinations if label in failures}
        self.parameters = pd.DataFrame(list(combinations.values()), list(combinations))
        self.notes: list[str] = []
        trials = {label: trials[label] for label in combinations if label in trials}
        if not trials:
            reasons = (printable(f"{label}: {reason}") for label, reason in self.failures.items())
            raise InputError("\n".join(["No run of the sweep finished.", *reasons]))
        days = self._align(trials)
        self.returns = pd.DataFrame({label: daily["returns"] for label, daily in days.items()})
        recorded = filter(None, (run.get("periods_per_year") for run in trials.values()))
        self.year = next(recorded, None) or periods_per_year(self.returns.index)
        cash = RiskFree(risk_free)
        days = {
            label: daily.assign(risk_free=cash.on(daily.index, self.year)) for label, daily in days.items()
        }
        if risk_free:
            self.notes.append(
                f"Sharpe and Sortino ratios use {cash.describe(self.returns.index, self.year)}."
            )
        deflated, hurdle = deflated_sharpe(self.returns.sub(cash.on(self.returns.index, self.year), axis=0))
        self.lucky_sharpe = hurdle * math.sqrt(self.year)
        table = metrics.table(days, self._measure(trials), self.year).T
        table.insert(list(table).index(SHARPE) + 1, DEFLATED, deflated)
        table["Fallbacks"] = pd.Series(
            {label: run["fallbacks"] for label, run in trials.items()}, dtype=float
        )
        self.table = table.reindex(self.parameters.index)
        self.best = table[SHARPE].idxmax() if table[SHARPE].notna().any() else None
        for note in dict.fromkeys(note for run in trials.values() for note in run["notes"]):
            having = [label for label, run in trials.items() if note in run["notes"]]
            self.notes.append(f"{'Every run' if having == list(trials) else '; '.join(having)}: {note}")

    @property
    def heading(self) -> str:
        return f"{period(self.returns.index)}, after costs and warm-up. Sessions: {len(self.returns):,}."

    @property
    def verdict(self) -> str:
        """The best run, and what is left of it after allowing for the search."""
        if self.best is None:
            return "No run has a Sharpe ratio: there are too few days or no trades."
        sharpe, deflated = self.table.loc[self.best, [SHARPE, DEFLATED]]
        return (
            f"The highest Sharpe ratio is {sharpe:.2f}, with {self.best}. With no skill, the best of "
            f"{self.returns.shape[1]:,} would show about {self.lucky_sharpe:.2f}. "
            f"Its deflated Sharpe ratio is {metrics.number(deflated, '.3f')}: "
            + ("evidence" if deflated >= 0.95 else "no evidence")
            + " at the 95% level that its true Sharpe ratio is above zero. That does not test whether it "
            "beats the other runs or the market, and sweeps tried before are not counted."
        )

    def cells(self) -> pd.DataFrame:
        """The parameters and the `SHOWN` columns, as text."""
        numbers = {
            heading: [metrics.number(value, form) for value in self.table[column]]
            for column, (heading, form) in SHOWN.items()
        }
        shown = pd.DataFrame(numbers, self.table.index)
        shown.loc[list(self.failures)] = ["failed", *[""] * (len(SHOWN) - 1)]
        return pd.concat([self.parameters.map(printable), shown], axis=1)

    def csv(self) -> str:
        """A row for each combination."""
        values = self.parameters.map(_number_or_text)
        rows = pd.concat([values, self.table.assign(Failure=pd.Series(self.failures, dtype=object))], axis=1)
        return csv_text(rows.rename_axis("Run"))

    def json(self) -> str:
        runs = [
            {
                "parameters": self.parameters.loc[label].to_dict(),
                "statistics": {name: _plain(value) for name, value in row.items()},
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
        frames = {
            label: pd.DataFrame(
                {name: run[name] for name in _DAILY}, pd.to_datetime(run["dates"]), dtype=float
            )
            for label, run in trials.items()
        }
        shared = pd.concat([frame["returns"] for frame in frames.values()], axis=1, join="inner").index
        if shared.empty:
            raise InputError("The runs share no day with a return. Give a later end or a shorter warm-up.")
        if (lost := max(len(frame) for frame in frames.values()) - len(shared)) > 0:
            last = max(frames, key=lambda label: frames[label].index[0])
            self.notes.append(
                f"Every run is measured from {shared[0]:%Y-%m-%d}, when the last to trade begins ({last}). "
                f"Sessions left out of the others: up to {lost:,}."
            )
        return {label: frame.loc[shared] for label, frame in frames.items()}

    def _measure(self, trials: Mapping[str, Record]) -> ShortfallRisk:
        measures = {label: run["measure"] for label, run in trials.items() if run["measure"]}
        if not measures:
            return ShortfallRisk()
        label, first = next(iter(measures.items()))
        if any(measure != first for measure in measures.values()):
            self.notes.append(
                f"The runs differ in loss or level. Shortfall risk uses those of {label} for all."
            )
        return records.shortfall_risk(pd.DataFrame({"rule_info": [first]}))


def _plain(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _number_or_text(value: str) -> float | str:
    """So that a negative value is not taken for a formula."""
    try:
        return float(value) if value.startswith("-") else value
    except ValueError:
        return value
