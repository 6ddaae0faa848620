"""The section "Did robustness pay?": the tables of `comparison`, put into words."""

import pandas as pd

from drsr_zipline.report.phrases import baseline_phrase, join_with_and
from drsr_zipline.report.records import BASELINES
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.sections.comparison import (
    BETTER,
    EFFECTS,
    LOSES,
    MIXED,
    RISK,
    SHARPE,
    UNCLEAR,
    UNTESTED,
    WINS,
    WORSE,
    outcome_of,
)
from drsr_zipline.report.sections.credit import assign_credits, short_answer
from drsr_zipline.report.stats.significance import FEWEST_DAYS

_ORDER_OF_OUTCOMES = [WINS, MIXED, LOSES, UNCLEAR, UNTESTED]  # as the headline tells them
_MEASURE_PHRASES = {SHARPE: "Sharpe ratio", RISK: "shortfall risk"}
# The headline names up to this many strategies that fared alike, and counts them if there are more.
_MOST_NAMED_STRATEGIES = 4


def headline(lineup: Lineup, differences: pd.DataFrame, attribution: pd.DataFrame) -> str:
    """Return the verdict on all strategies together.

    Its lines are the short answer, how the strategies fared against each baseline, and which of a
    strategy's parts earned its result.
    """
    if differences.empty:
        return "There is no baseline to compare with, so these results cannot say."
    if (differences["finding"] == UNTESTED).all():
        return "These results cannot say: there are too few days or trades for a test."

    key_of_row = differences["baseline"].map({run.label: run.baseline_key for run in lineup.runs})
    credits = assign_credits(lineup, differences[key_of_row == "saa"], attribution)

    lines = [short_answer(credits)]
    for key in lineup.baseline_keys:
        lines.append(_describe_all_against(baseline_phrase(key), differences[key_of_row == key]))
    lines += [credit.explanation for credit in credits]
    return "\n".join(line for line in lines if line)


def describe_sharpe_ratios(lineup: Lineup, differences: pd.DataFrame) -> str:
    """Return a sentence on the strategies' Sharpe ratios beside SAA's. Empty if none was tested."""
    saa_labels = [run.label for run in lineup.runs if run.baseline_key == "saa"]
    rows = differences[differences["baseline"].isin(saa_labels) & (differences["measure"] == SHARPE)]
    if (rows["finding"] == UNTESTED).all():
        return ""

    clauses = []
    for finding, adjective in [(BETTER, "higher"), (WORSE, "lower")]:
        labels = list(rows["strategy"][rows["finding"] == finding])
        if labels:
            clauses.append(f"{adjective} than SAA's for {join_with_and(labels)}")
    if not clauses:
        return "No Sharpe ratio differs from SAA's beyond luck."
    return f"The Sharpe ratio was {', and '.join(clauses)}."


def as_shown(lineup: Lineup, differences: pd.DataFrame) -> pd.DataFrame:
    """Return the differences with each baseline under the label that the reader sees in the tables."""
    return differences.assign(baseline=differences["baseline"].replace(lineup.stand_ins))


def describe_strategy(differences: pd.DataFrame) -> list[str]:
    """Return a sentence for each baseline of one strategy, from that strategy's rows of differences."""
    sentences = []
    for (strategy, baseline), rows in differences.groupby(["strategy", "baseline"], sort=False):
        sentences.append(_describe_one_against(baseline_name(strategy, baseline), rows))
    return sentences


def baseline_name(strategy: str, baseline: str) -> str:
    """Return what to call a baseline beside a strategy: "SAA for a" is "its own SAA" beside "a"."""
    key_by_label = {label: key for key, label in BASELINES.items()}
    plain_label = baseline.removesuffix(f" for {strategy}")
    phrase = baseline_phrase(key_by_label[plain_label]) if plain_label in key_by_label else plain_label
    return phrase if plain_label == baseline else f"its own {phrase}"


def multiple_testing_caveat(differences: pd.DataFrame, scorecard: pd.DataFrame) -> str:
    """Return a warning that some of many intervals exclude zero by luck. Empty if nothing was tested."""
    tested = differences["low"].count() + scorecard["low"].count()
    if tested == 0:
        return ""
    return (
        f"The 95% intervals ({tested} here) are not corrected for their number: about one in twenty excludes "
        "zero by luck alone, and strategies that were tried and left out count too. No evidence of a "
        "difference is not evidence of none."
    )


def _describe_all_against(baseline: str, differences: pd.DataFrame) -> str:
    """Return one sentence on how all strategies fared against a baseline. Empty if none met it."""
    rows_by_strategy = dict(list(differences.groupby("strategy", sort=False)))
    if not rows_by_strategy:
        return ""

    def rank_by_outcome(label: str) -> int:
        return _ORDER_OF_OUTCOMES.index(outcome_of(rows_by_strategy[label]))

    # Strategies that fared alike share a clause.
    labels_by_result: dict[str, list[str]] = {}
    for label in sorted(rows_by_strategy, key=rank_by_outcome):
        result = _describe_result(baseline, rows_by_strategy[label])
        labels_by_result.setdefault(result, []).append(label)

    clauses = []
    for result, labels in labels_by_result.items():
        clauses.append(f"{_name_strategies(labels, total=len(rows_by_strategy))} {result}")
    return "; ".join(clauses) + "."


def _name_strategies(labels: list[str], total: int) -> str:
    """Return the subject of a clause that is about some of `total` strategies."""
    if total > 1 and len(labels) == total:
        return "Both strategies" if total == 2 else f"All {total} strategies"
    if len(labels) <= _MOST_NAMED_STRATEGIES:
        return join_with_and(labels)
    return f"{len(labels)} of the {total} strategies"


def _describe_result(baseline: str, differences: pd.DataFrame) -> str:
    """Return what one strategy did, as in "beat SAA on Sharpe ratio"."""
    measures_won = join_with_and(_measures_with(BETTER, differences))
    measures_lost = join_with_and(_measures_with(WORSE, differences))
    results = {
        WINS: f"beat {baseline} on {measures_won}",
        LOSES: f"lost to {baseline} on {measures_lost}",
        MIXED: f"beat {baseline} on {measures_won} but lost on {measures_lost}",
        UNCLEAR: f"showed {UNCLEAR} from {baseline}",
        UNTESTED: f"could not be tested against {baseline}",
    }
    return results[outcome_of(differences)]


def _describe_one_against(baseline: str, differences: pd.DataFrame) -> str:
    """Return a sentence that gives each finding of one strategy against one baseline."""
    clauses = []

    findings = zip(differences["measure"], differences["finding"], strict=True)
    effects = [EFFECTS[measure, finding] for measure, finding in findings if finding in (BETTER, WORSE)]
    if effects:
        clauses.append(f"it had {join_with_and(effects)}")

    unclear_measures = _measures_with(UNCLEAR, differences)
    if unclear_measures:
        clauses.append(f"{UNCLEAR} in {' or '.join(unclear_measures)}")

    untested_measures = _measures_with(UNTESTED, differences)
    if untested_measures:
        has_few_days = differences["days"].iloc[0] < FEWEST_DAYS
        reason = f"a test needs {FEWEST_DAYS} days" if has_few_days else "the returns vary too little"
        clauses.append(f"no test of {' or '.join(untested_measures)}, as {reason}")

    openings = {WINS: "Beat", LOSES: "Lost to"}
    opening = openings.get(outcome_of(differences), "Against")
    return f"{opening} {baseline}: {'; '.join(clauses)}."


def _measures_with(finding: str, differences: pd.DataFrame) -> list[str]:
    """Return the measures that have a finding, as they read in a sentence."""
    measures = differences["measure"][differences["finding"] == finding]
    return [_MEASURE_PHRASES[measure] for measure in measures]
