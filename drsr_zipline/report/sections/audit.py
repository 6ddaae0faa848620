"""Can I trust the run? Its gaps, fallbacks and provenance."""

import math

import pandas as pd

from drsr_zipline.report.results.lineup import period
from drsr_zipline.report.results.runs import Rule, Run

COLUMNS = ["date", "status", "reason"]
_FALLBACKS = ["unproven", "relaxed", "infeasible", "failed", "empty"]


def fallbacks(rule: Rule) -> pd.DataFrame:
    """The date, status and reason of each rebalance after the warm-up that was not solved as asked."""
    rows = rule.log.loc[rule.log["status"].isin(_FALLBACKS), ["status", "note"]]
    return rows.reset_index().set_axis(COLUMNS, axis=1)


def remarks(rule: Rule) -> pd.Series:
    """By date, what solved rebalances noted, such as an asset left out."""
    notes = rule.log["note"][rule.log["status"] == "optimal"]
    return notes[notes.astype(bool)]


def solves(rules: list[Rule]) -> pd.DataFrame:
    """By rule: rebalances after the warm-up, those solved as asked, fallbacks, and the largest gap."""
    rows = [
        [
            (~rule.log["status"].isin(["warmup", "unchanged"])).sum(),
            (rule.log["status"] == "optimal").sum(),
            len(fallbacks(rule)),
            rule.log["gap"].max(),
        ]
        for rule in rules
    ]
    labels = pd.Index([rule.label for rule in rules], name="strategy")
    return pd.DataFrame(rows, labels, ["rebalances", "solved", "fallbacks", "largest_gap"])


def facts(run: Run, rule: Rule | None) -> dict[str, str]:
    """The parameters, data and versions of a run, as far as it saved them."""
    found = {
        "Results": run.source,
        "Dates": f"{period(run.daily.index)}; warm-up sessions before that: {run.warmup:,}",
        "Capital": "" if math.isnan(run.capital) else f"{run.capital:,.0f}",
    }
    if rule is not None:
        info = rule.info
        bundle = (
            f"bundle {info['bundle']}, ingested {info.get('ingested')}"
            if info["bundle"]
            else "unknown bundle"
        )
        found |= {
            "Data": f"{bundle}; {rule.weights.shape[1]:,} assets",
            "Optimizer": info["optimizer"],
            "Settings": _listed(info["settings"], "="),
            "Parameters": _listed(info["parameters"], "=") or "none given with -x",
            "Solve paths": _listed(rule.log["path"].value_counts().to_dict(), " "),
            "Versions": _listed(info["versions"], " "),
        }
    return {name: text for name, text in found.items() if text}


def _listed(values: dict, between: str) -> str:
    return ", ".join(f"{name}{between}{value}" for name, value in values.items())
