"""Did robustness pay? The paired differences, and what they amount to in words."""

import math
from collections import defaultdict
from collections.abc import Iterator

import pandas as pd

from drsr_zipline.report.records import BASELINES
from drsr_zipline.report.results.lineup import Lineup, phrase
from drsr_zipline.report.results.runs import Run
from drsr_zipline.report.stats import significance
from drsr_zipline.report.stats.metrics import BASIS_POINTS

SHARPE, RISK = "Sharpe ratio", "Shortfall risk, bp"
BETTER, WORSE, UNCLEAR, UNTESTED = "better", "worse", "no evidence of a difference", "not tested"
SET, MODELS = "ambiguity set", "scenario models"
FORMATS = {SHARPE: "+z.2f", RISK: "+z.1f"}
_COLUMNS = ["strategy", "baseline", "measure", "days", "difference", "low", "high", "finding"]
_WORDS = {
    (SHARPE, BETTER): "a higher Sharpe ratio",
    (SHARPE, WORSE): "a lower Sharpe ratio",
    (RISK, BETTER): "less shortfall risk",
    (RISK, WORSE): "more shortfall risk",
}
_OUTCOMES = ["wins", "mixed", "loses", UNCLEAR, UNTESTED]  # in the order that the headline tells them
_ABSENT, _UNKNOWN = "no ambiguity", "parts not told apart"
_PARTS = {"scenarios": "scenario models", "cost": "trading penalty", "calibration": "calibration"}
_NAMES = {SHARPE: "Sharpe ratio", RISK: "shortfall risk"}


def differences(lineup: Lineup) -> pd.DataFrame:
    """A row for each strategy, baseline and measure: strategy minus baseline, with its 95% interval."""
    rows = []
    for run, baseline in lineup.pairs:
        ours, theirs = (lineup.days[each.label]["returns"] for each in (run, baseline))
        rows += [[run.label, baseline.label, *row] for row in _compare(lineup, run, ours, theirs)]
    return pd.DataFrame(rows, columns=_COLUMNS)


def attribution(lineup: Lineup) -> pd.DataFrame:
    """Each difference from SAA in two steps, for the strategies that were also run with no ambiguity.

    The scenario models' step, which includes any trading cost or calibration, is from SAA to that run.
    The ambiguity set's is from there to the strategy.
    """
    rows = []
    for run, baseline in lineup.pairs:
        if baseline.kind == "saa" and run.nominal is not None:
            ours, theirs = (lineup.days[each.label]["returns"] for each in (run, baseline))
            between = run.nominal.reindex(ours.index)
            for part, pair in ((SET, (ours, between)), (MODELS, (between, theirs))):
                rows += [[run.label, part, *row] for row in _compare(lineup, run, *pair)]
    return pd.DataFrame(rows, columns=["strategy", "part", *_COLUMNS[2:]])


def _compare(lineup: Lineup, run: Run, ours: pd.Series, theirs: pd.Series) -> Iterator[list[object]]:
    risk = next((rule.risk for rule in run.rules if rule.risk), lineup.risk)
    found = significance.paired(
        ours, theirs, risk, year=lineup.years[run.label], risk_free=lineup.days[run.label]["risk_free"]
    )
    if not (ours.any() and theirs.any()):  # cash has no risk, which says nothing of a strategy
        found[["low", "high"]] = math.nan
    days = len(ours.index.intersection(theirs.index))
    for measure, key, unit, good in ((SHARPE, "sharpe", 1, 1), (RISK, "risk", BASIS_POINTS, -1)):
        difference, low, high = found.loc[key] * unit
        yield [measure, days, difference, low, high, judge(*sorted([good * low, good * high]))]


def judge(low: float, high: float) -> str:
    """What an interval shows, when more is better."""
    if math.isnan(low):
        return UNTESTED
    return BETTER if low > 0 else WORSE if high < 0 else UNCLEAR


def headline(lineup: Lineup, table: pd.DataFrame, steps: pd.DataFrame) -> str:
    """The answer for all strategies together, a line for each kind of baseline, and what earned it."""
    if table.empty:
        return "There is no baseline to compare with, so these results cannot say."
    if (table["finding"] == UNTESTED).all():
        return "These results cannot say: there are too few days or trades for a test."
    kinds = table["baseline"].map({run.label: run.kind for run in lineup.runs})
    rules = {run.label: run for run in lineup.subjects if run.rules and not run.kind}
    against_saa = table[table["strategy"].isin(rules) & (kinds == "saa")].groupby("strategy", sort=False)
    credits = [_credit(rules[label], pair, steps[steps["strategy"] == label]) for label, pair in against_saa]
    parts = [_answer({outcome for outcome, _ in credits})]
    for kind in lineup.kinds:
        pairs = table[kinds == kind].groupby("strategy", sort=False)
        alike = defaultdict(list)
        for label, pair in sorted(pairs, key=lambda item: _OUTCOMES.index(_outcome(item[1]))):
            alike[_predicate(pair, phrase(kind))].append(label)
        clauses = [f"{_subject(labels, len(pairs))} {predicate}" for predicate, labels in alike.items()]
        parts.append("; ".join(clauses) + "." if clauses else "")
    return "\n".join(filter(None, [*parts, *(reason for _, reason in credits)]))


def sentences(rows: pd.DataFrame) -> list[str]:
    """The verdict on one strategy, from its rows of `differences`."""
    pairs = rows.groupby(["strategy", "baseline"], sort=False)
    return [_sentence(baseline_name(*labels), pair) for labels, pair in pairs]


def baseline_name(strategy: str, baseline: str) -> str:
    """What to call a baseline next to the strategy that it is compared with."""
    stem = baseline.removesuffix(f" for {strategy}")
    kind = next((kind for kind, label in BASELINES.items() if label == stem), stem)
    return baseline if stem == baseline else f"its own {phrase(kind)}"


def caveat(table: pd.DataFrame) -> str:
    """A warning about many comparisons; empty if nothing was tested."""
    tested = int((table["finding"] != UNTESTED).sum())
    if not tested:
        return ""
    return (
        f"The 95% intervals ({tested} here) are not corrected for their number: about one in twenty excludes "
        "zero by luck alone, and strategies that were tried and left out count too. No evidence of a "
        "difference is not evidence of none."
    )


def _outcome(pair: pd.DataFrame) -> str:
    found = set(pair["finding"])
    if BETTER in found:
        return "mixed" if WORSE in found else "wins"
    return "loses" if WORSE in found else UNCLEAR if UNCLEAR in found else UNTESTED


def _credit(run: Run, pair: pd.DataFrame, steps: pd.DataFrame) -> tuple[str, str]:
    """What the ambiguity set did for a strategy and, if that is not the whole difference from SAA, why."""
    parts, outcome = set().union(*(rule.parts for rule in run.rules)), _outcome(pair)
    if run.mixed or parts & {"own", "equal_weight"}:
        return _UNKNOWN, f"{run.label} also traded by rules of its own, so no part can be given the credit."
    if parts == {"ambiguity"} or outcome == UNTESTED:
        return outcome, ""
    others = _series([words for part, words in _PARTS.items() if part in parts])
    if not parts:
        return _ABSENT, ""
    if "ambiguity" not in parts:
        return _ABSENT, f"{run.label} has no ambiguity: any difference from SAA is due to its {others}."
    if steps.empty:
        return (
            _UNKNOWN,
            f"{run.label} also has {others}, and no run without its ambiguity set to tell them apart.",
        )
    own, rest = (steps[steps["part"] == part] for part in (SET, MODELS))
    text = f"In {run.label}, the {others} gave {_effect(rest)}; the ambiguity set then gave {_effect(own)}."
    return "mixed" if _outcome(own) == "wins" != outcome else _outcome(own), text


def _effect(step: pd.DataFrame) -> str:
    shown = [
        f"{_WORDS[row.measure, row.finding]} ({row.difference:+.2g}{' bp' * (row.measure == RISK)})"
        for row in step.itertuples()
        if (row.measure, row.finding) in _WORDS
    ]
    return _series(shown) or UNCLEAR


def _answer(outcomes: set[str]) -> str:
    """Robustness is the ambiguity set, so only what that did gives the answer."""
    if not (outcomes := outcomes - {UNTESTED}):
        return ""
    if outcomes == {_ABSENT}:
        return "There was none to judge."
    if not (outcomes := outcomes - {_ABSENT, _UNKNOWN}):
        return "These results cannot say."
    if outcomes & {"wins", "mixed"}:
        return "Yes, on these dates." if outcomes == {"wins"} else "In part."
    return "No." if outcomes == {"loses"} else "Not that these results can show."


def _subject(labels: list[str], total: int) -> str:
    if len(labels) == total > 1:
        return "Both strategies" if total == 2 else f"All {total} strategies"
    return _series(labels) if len(labels) < 5 else f"{len(labels)} of the {total} strategies"


def _predicate(pair: pd.DataFrame, baseline: str) -> str:
    won, lost = (
        _series([_NAMES[name] for name in pair["measure"][pair["finding"] == f]]) for f in (BETTER, WORSE)
    )
    return {
        "wins": f"beat {baseline} on {won}",
        "loses": f"lost to {baseline} on {lost}",
        "mixed": f"beat {baseline} on {won} but lost on {lost}",
        UNCLEAR: f"showed {UNCLEAR} from {baseline}",
        UNTESTED: f"could not be tested against {baseline}",
    }[_outcome(pair)]


def _sentence(baseline: str, pair: pd.DataFrame) -> str:
    findings = dict(zip(pair["measure"], pair["finding"], strict=True))
    shown = _series([_WORDS[item] for item in findings.items() if item in _WORDS])
    unclear, untested = (
        " or ".join(_NAMES[measure] for measure, finding in findings.items() if finding == wanted)
        for wanted in (UNCLEAR, UNTESTED)
    )
    few = pair["days"].iloc[0] < significance.FEWEST_DAYS
    reason = f"a test needs {significance.FEWEST_DAYS} days" if few else "the returns vary too little"
    clauses = [
        f"it had {shown}" if shown else "",
        f"{UNCLEAR} in {unclear}" if unclear else "",
        f"no test of {untested}, as {reason}" if untested else "",
    ]
    opening = {"wins": "Beat", "loses": "Lost to"}.get(_outcome(pair), "Against")
    return f"{opening} {baseline}: {'; '.join(filter(None, clauses))}."


def _series(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
