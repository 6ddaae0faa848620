"""A report as text that fits the terminal."""

import shutil
import textwrap
from collections.abc import Iterable

import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.report.findings import Findings
from drsr_zipline.report.results.lineup import period
from drsr_zipline.report.sections import promises, verdict
from drsr_zipline.report.stats import metrics

_MAIN = {
    "Annual return": "return",
    "Annual volatility": "volatility",
    "Sharpe ratio": "Sharpe",
    "Max drawdown": "drawdown",
    metrics.RISK: "risk, bp",
    "Annual turnover, one way": "turnover",
}


def render(report: Findings) -> str:
    """Every statistic and the verdicts in words or, if the runs do not fit side by side, a line for each."""
    table = metrics.as_text(report.performance)
    if table.index("\n") <= _width():
        judged = report.differences.groupby("strategy", sort=False)
        findings = wrapped(f"{label}: {' '.join(verdict.sentences(rows))}" for label, rows in judged)
    else:
        table, findings = _main_figures(report.performance), _differences(report.differences)
    failures = (f"{label} gave no results. {reason}" for label, reason in report.failures.items())
    blocks = [
        f"{period(report.returns.index)}, after costs and warm-up. Sessions: {len(report.returns):,}.",
        table,
        _limits(report.limits),
        wrapped(f"Did robustness pay? {report.verdict}".split("\n")),
        findings,
        wrapped([verdict.caveat(report.differences)]),
        wrapped([*report.notes, *_fallbacks(report.fallbacks)]),
        wrapped(failures),
    ]
    return "\n\n".join(filter(None, blocks))


def wrapped(paragraphs: Iterable[str]) -> str:
    """The paragraphs at the terminal's width."""
    return "\n".join(textwrap.fill(printable(text), _width(), subsequent_indent="  ") for text in paragraphs)


def _width() -> int:
    return max(shutil.get_terminal_size((120, 24)).columns, 60)


def _limits(table: pd.DataFrame) -> str:
    """Those of several strategies are each shown without their baselines, whose names would repeat."""
    shown = table[table["run"] == table["strategy"]] if table["strategy"].nunique() > 1 else table
    return promises.cells(shown).to_string() if len(shown) else ""


def main_figures(performance: pd.DataFrame) -> pd.DataFrame:
    """A row of text for each run."""
    return (
        metrics.formatted(performance)
        .loc[list(_MAIN)]
        .rename(index=_MAIN, columns=printable)
        .rename_axis(None)
        .T
    )


def _main_figures(performance: pd.DataFrame) -> str:
    note = (
        "Return, volatility and one-way turnover are annual; risk is a day's shortfall risk over cash. "
        "The page and the CSV have every statistic."
    )
    return f"{main_figures(performance).to_string()}\n{wrapped([note])}"


def _differences(differences: pd.DataFrame) -> str:
    """A line for each strategy and baseline, with a column for each measure."""
    if differences.empty:
        return ""
    lines: dict[str, dict[str, str]] = {}
    for row in differences.itertuples():
        value, low, high = (
            metrics.number(number, verdict.FORMATS[row.measure])
            for number in (row.difference, row.low, row.high)
        )
        interval = row.finding if row.finding == verdict.UNTESTED else f"{low} to {high}"
        mark = "*" if row.finding in (verdict.BETTER, verdict.WORSE) else " "
        baseline = verdict.baseline_name(row.strategy, row.baseline)
        lines.setdefault(f"{row.strategy} minus {baseline}", {})[row.measure] = f"{value} ({interval}){mark}"
    table = pd.DataFrame.from_dict(lines, orient="index").rename(index=printable)
    return f"{table.to_string()}\nIn brackets, 95% intervals. A * marks one that excludes zero."


def _fallbacks(fallbacks: pd.DataFrame) -> Iterable[str]:
    for label, rows in fallbacks.groupby("strategy", sort=False):
        first = rows.iloc[0]
        yield (
            f"{label}: fallbacks at {len(rows):,} of its rebalances, first on {first['date']:%Y-%m-%d} "
            f"({first['status']}: {first['reason']})"
        )
