"""Each strategy minus its baselines, in Sharpe ratio and in risk, and what each difference shows.

A *finding* is what one interval shows. An *outcome* sums up the findings of one strategy against one
baseline. `verdict` and `credit` put both into words.
"""

import math
from typing import NamedTuple

import pandas as pd

from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.results.run_data import Run
from drsr_zipline.report.stats import significance
from drsr_zipline.report.stats.metrics import BASIS_POINTS

# The measures.
SHARPE = "Sharpe ratio"
RISK = "Shortfall risk, bp"
FORMATS = {SHARPE: "+z.2f", RISK: "+z.1f"}

# The findings.
BETTER = "better"
WORSE = "worse"
UNCLEAR = "no evidence of a difference"
UNTESTED = "not tested"

# The outcomes are these three, and also UNCLEAR and UNTESTED.
WINS = "wins"
MIXED = "mixed"
LOSES = "loses"

# The steps of an attribution.
AMBIGUITY_STEP = "ambiguity set"
MODELS_STEP = "scenario models"

# What a strategy had, by measure and finding, where the interval excludes zero.
EFFECTS = {
    (SHARPE, BETTER): "a higher Sharpe ratio",
    (SHARPE, WORSE): "a lower Sharpe ratio",
    (RISK, BETTER): "less shortfall risk",
    (RISK, WORSE): "more shortfall risk",
}


class Difference(NamedTuple):
    """The difference between two series in one measure, with its 95% interval."""

    measure: str
    days: int
    difference: float
    low: float
    high: float
    finding: str


def compare_with_baselines(lineup: Lineup) -> pd.DataFrame:
    """Return a row for each strategy, baseline and measure: the strategy minus the baseline."""
    rows = []
    for run, baseline in lineup.pairs:
        for difference in _compare(lineup, run, lineup.returns_of(run), lineup.returns_of(baseline)):
            rows.append([run.label, baseline.label, *difference])
    return pd.DataFrame(rows, columns=["strategy", "baseline", *Difference._fields])


def attribute_to_parts(lineup: Lineup) -> pd.DataFrame:
    """Return each difference from SAA in two steps, for the strategies that also ran with no ambiguity.

    The scenario models' step, which includes any trading cost or calibration, is from SAA to that run.
    The ambiguity set's is from there to the strategy.
    """
    rows = []
    for run, baseline in lineup.pairs:
        if baseline.baseline_key != "saa" or run.nominal_returns is None:
            continue
        strategy = lineup.returns_of(run)
        nominal = run.nominal_returns.reindex(strategy.index)
        saa = lineup.returns_of(baseline)
        for difference in _compare(lineup, run, strategy, nominal):
            rows.append([run.label, AMBIGUITY_STEP, *difference])
        for difference in _compare(lineup, run, nominal, saa):
            rows.append([run.label, MODELS_STEP, *difference])
    return pd.DataFrame(rows, columns=["strategy", "part", *Difference._fields])


def judge_interval(low: float, high: float, *, higher_is_better: bool) -> str:
    """Return the finding of a difference's interval. Only one that excludes zero is better or worse."""
    if math.isnan(low):
        return UNTESTED
    if low > 0:
        return BETTER if higher_is_better else WORSE
    if high < 0:
        return WORSE if higher_is_better else BETTER
    return UNCLEAR


def outcome_of(differences: pd.DataFrame) -> str:
    """Return the outcome of the rows that compare one strategy with one baseline."""
    findings = set(differences["finding"])
    if BETTER in findings and WORSE in findings:
        return MIXED
    if BETTER in findings:
        return WINS
    if WORSE in findings:
        return LOSES
    if UNCLEAR in findings:
        return UNCLEAR
    return UNTESTED


def _compare(lineup: Lineup, run: Run, returns: pd.Series, baseline: pd.Series) -> list[Difference]:
    """Return `returns` minus `baseline` in both measures, by the loss, calendar and cash rate of `run`."""
    risk = next((rule.risk for rule in run.rules if rule.risk), lineup.risk)
    intervals = significance.paired(
        returns,
        baseline,
        risk,
        year=lineup.rows_per_year[run.label],
        risk_free=lineup.daily[run.label]["risk_free"],
    )
    if not (returns.any() and baseline.any()):
        # One of them only held cash. That it had no risk says nothing of a strategy, so there is no test.
        intervals[["low", "high"]] = math.nan
    days = len(returns.index.intersection(baseline.index))

    return [
        _to_difference(SHARPE, days, intervals.loc["sharpe"]),
        _to_difference(RISK, days, intervals.loc["risk"] * BASIS_POINTS),
    ]


def _to_difference(measure: str, days: int, interval: pd.Series) -> Difference:
    """Return a difference and the ends of its interval as a `Difference`, with their finding."""
    difference, low, high = interval
    finding = judge_interval(low, high, higher_is_better=measure == SHARPE)
    return Difference(measure=measure, days=days, difference=difference, low=low, high=high, finding=finding)
