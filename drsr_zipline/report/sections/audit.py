"""The section "Can I trust the run?": its gaps, its fallbacks, and what it was run with."""

import math
from collections.abc import Mapping

import pandas as pd

from drsr_zipline.report.phrases import date_span
from drsr_zipline.report.results.run_data import Rule, Run

FALLBACK_COLUMNS = ["date", "status", "reason"]

_FALLBACK_STATUSES = ["unproven", "relaxed", "infeasible", "failed", "empty"]
# Under these statuses no new weights were called for, so they count neither as solved nor as fallbacks.
_SKIPPED_STATUSES = ["warmup", "unchanged"]


def list_fallbacks(rule: Rule) -> pd.DataFrame:
    """Return the date, status and reason of each rebalance after the warm-up that was not solved as asked."""
    is_fallback = rule.log["status"].isin(_FALLBACK_STATUSES)
    rows = rule.log.loc[is_fallback, ["status", "note"]]
    return rows.reset_index().set_axis(FALLBACK_COLUMNS, axis=1)


def list_notes(rule: Rule) -> pd.Series:
    """Return, by date, what solved rebalances noted, such as an asset that was left out."""
    notes = rule.log["note"][rule.log["status"] == "optimal"]
    has_text = notes.astype(bool)
    return notes[has_text]


def count_solves(rules: list[Rule]) -> pd.DataFrame:
    """Return, by rule, how many rebalances there were, were solved and fell back, and the largest gap."""
    rows = []
    for rule in rules:
        status = rule.log["status"]
        rebalances = (~status.isin(_SKIPPED_STATUSES)).sum()
        solved = (status == "optimal").sum()
        fallbacks = len(list_fallbacks(rule))
        rows.append([rebalances, solved, fallbacks, rule.log["gap"].max()])
    labels = pd.Index([rule.label for rule in rules], name="strategy")
    return pd.DataFrame(rows, index=labels, columns=["rebalances", "solved", "fallbacks", "largest_gap"])


def list_facts(run: Run, rule: Rule | None) -> dict[str, str]:
    """Return the parameters, data and versions of a run by heading, as far as it saved them."""
    facts = {
        "Results": run.source,
        "Dates": f"{date_span(run.daily.index)}; warm-up sessions before that: {run.warmup_days:,}",
        "Capital": "" if math.isnan(run.capital) else f"{run.capital:,.0f}",
    }
    if rule is not None:
        facts |= _facts_of_rule(rule)
    return {heading: text for heading, text in facts.items() if text}


def _facts_of_rule(rule: Rule) -> dict[str, str]:
    """Return by heading the data, optimizer, settings and versions that a rule recorded."""
    info = rule.info
    bundle = "unknown bundle"
    if info["bundle"]:
        bundle = f"bundle {info['bundle']}, ingested {info.get('ingested')}"
    path_counts = rule.log["path"].value_counts().to_dict()
    return {
        "Data": f"{bundle}; {rule.weights.shape[1]:,} assets",
        "Optimizer": info["optimizer"],
        "Settings": _join_items(info["settings"], separator="="),
        "Parameters": _join_items(info["parameters"], separator="=") or "none given with -x",
        "Solve paths": _join_items(path_counts, separator=" "),
        "Versions": _join_items(info["versions"], separator=" "),
    }


def _join_items(values: Mapping[str, object], separator: str) -> str:
    return ", ".join(f"{name}{separator}{value}" for name, value in values.items())
