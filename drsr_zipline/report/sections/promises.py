"""Did the limits hold? Each limit on risk as promised, beside what was realised."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import empyrical
import numpy as np
import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.report.records import label as label_of
from drsr_zipline.report.results.runs import Rule, Run
from drsr_zipline.report.stats import metrics, significance
from drsr_zipline.risk.shortfall import ShortfallRisk

COLUMNS = ["limit", "run", "days", "promised", "realised", "low", "high", "ratio", "annual_return"]
_RISK = "shortfall risk"


@dataclass(frozen=True, eq=False)
class Track:
    """One limit, on the days that it was in force.

    `levels` has its `promised` and `in_force`, and any `benchmark`'s returns. `returns` has a column for the
    rule and for each baseline. `risk` is None for a limit on volatility.
    """

    name: str
    calibrated: bool
    levels: pd.DataFrame
    returns: pd.DataFrame
    risk: ShortfallRisk | None
    year: int

    def measure(self, days: pd.Series) -> np.ndarray:
        """What some `returns` realised, in the limit's units, and the ends of its 95% interval."""
        active = (days - self.levels["benchmark"]).dropna()
        found = np.array(significance.level(active, self.risk))
        return found if self.risk else np.maximum(found, 0) * math.sqrt(self.year)

    def rows(self) -> pd.DataFrame:
        """A row for each run. A promise that changed is given as its mean, or as that of its square."""
        power = 1 if self.risk else 2
        promised, rows = (self.levels["promised"] ** power).mean() ** (1 / power), []
        for label, days in self.returns.items():
            found, earned = self.measure(days), empyrical.annual_return(days, annualization=self.year)
            ratio = found[0] / promised if promised else math.nan
            rows.append([self.name, label, len(days), promised, *found, ratio, earned])
        return pd.DataFrame(rows, columns=COLUMNS)


def tracks(run: Run, rule: Rule) -> Iterator[Track]:
    """Each limit that the rule held for at least two days."""
    solved = rule.log["limits"][rule.log["weights"].notna()].map(
        lambda cell: cell if isinstance(cell, dict) else {}
    )
    own = rule.returns if run.mixed and rule.returns is not None else run.daily["returns"]
    others = {
        label_of(kind): daily["returns"]
        for kind, daily in run.stored.items()
        if kind not in (run.kind, "equal_weight")
    }
    returns = pd.DataFrame(others | {rule.label: own})[[*dict.fromkeys([rule.label, *others])]].reindex(
        run.daily.index
    )
    firsts = rule.firsts(solved.index, returns.index)
    decision = firsts.searchsorted(np.arange(len(returns)), side="right") - 1
    for name in dict.fromkeys(name for cell in solved for name in cell):
        states = pd.DataFrame([cell.get(name, {}) for cell in solved])
        levels = (
            states[["promised", "in_force"]].reindex(decision).set_axis(returns.index).assign(benchmark=0.0)
        )
        if (against := states["benchmark"].dropna()).size:
            known = {day: value for cell in against for day, value in cell.items()}
            levels["benchmark"] = returns.index.strftime("%Y-%m-%d").map(known).astype(float)
        levels, risk = (
            levels[returns[rule.label].notna()].dropna(),
            rule.risk if name.startswith(_RISK) else None,
        )
        if len(levels) > 1 and (risk or not name.startswith(_RISK)):
            year = run.year or periods_per_year(returns.index)
            yield Track(name, states["calibrated"].any(), levels, returns.loc[levels.index], risk, year)


def cells(table: pd.DataFrame) -> pd.DataFrame:
    """Rows of `COLUMNS` as text, by limit and run."""

    def shown(row: pd.Series) -> dict[str, str]:
        def amount(column: str) -> str:
            bp = row["limit"].startswith(_RISK)
            return f"{row[column] * metrics.BASIS_POINTS:z.1f} bp" if bp else f"{row[column]:.2%}"

        return {
            "promised": amount("promised"),
            "realised": amount("realised"),
            "95% interval": "n/a" if math.isnan(row["low"]) else f"{amount('low')} to {amount('high')}",
            "over promised": metrics.number(row["ratio"], ".2f"),
            "annual return": metrics.number(row["annual_return"], ".2%"),
        }

    names = [f"{row.limit.capitalize()}: {printable(row.run)}" for row in table.itertuples()]
    return pd.DataFrame([shown(row) for _, row in table.iterrows()], names)
