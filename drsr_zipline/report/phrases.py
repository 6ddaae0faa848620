"""Phrases that several parts of a report share."""

from collections.abc import Mapping, Sequence

import pandas as pd

from drsr_zipline.report import records
from drsr_zipline.risk.shortfall import ShortfallRisk

# These stand wherever their subject is shown. The first fits one line of a terminal.
SHORTFALL_RISK_IN_BRIEF = "Shortfall risk: the cash that makes a day's loss acceptable. It can be below 0."
LOOK_ALIKES = (
    "The strategies' equal weights are nearly the same, and shown once. Each is tested against its own."
)


def date_span(days: pd.DatetimeIndex) -> str:
    """Return "2020-01-02 to 2020-12-31", or just the date if there is one day."""
    first = f"{days[0]:%Y-%m-%d}"
    if len(days) == 1:
        return first
    return f"{first} to {days[-1]:%Y-%m-%d}"


def describe_days(days: pd.DatetimeIndex) -> str:
    """Return the line above a table of statistics, which says what days they cover."""
    return f"{date_span(days)}, after costs and warm-up. Sessions: {len(days):,}."


def describe_loss(risk: ShortfallRisk) -> str:
    """Return in words the loss of a risk, and its level if that is not the usual one."""
    if risk.level == risk.loss.default_level:
        return risk.loss.describe()
    return f"{risk.loss.describe()} at a level of {risk.level:g}"


def describe_failures(failures: Mapping[str, str]) -> list[str]:
    """Return a line for each run that gave no results, from the reasons by label."""
    return [f"{label} gave no results. {reason}" for label, reason in failures.items()]


def baseline_phrase(key: str) -> str:
    """Return what the baseline of a key is called in the middle of a sentence."""
    if key == "equal_weight":
        return "equal weights"
    return records.label(key)


def join_with_and(texts: Sequence[str]) -> str:
    """Return "a", "a and b" or "a, b and c", and an empty string for no texts."""
    all_but_last = ", ".join(texts[:-1])
    last = texts[-1] if texts else ""
    if all_but_last and last:
        return f"{all_but_last} and {last}"
    return all_but_last or last
