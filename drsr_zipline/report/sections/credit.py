"""Which part of a strategy earned its difference from SAA, and so whether robustness paid.

Robustness means the ambiguity set. A strategy that beat SAA by its scenario models, its trading penalty or
its calibration says nothing for robustness. The *attribution*, from `comparison`, splits the difference into
two *steps*: from SAA to the strategy without its ambiguity set, and from there to the whole strategy.
"""

from typing import NamedTuple

import pandas as pd

from drsr_zipline.report.phrases import join_with_and
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.results.run_data import Run
from drsr_zipline.report.sections.comparison import (
    AMBIGUITY_STEP,
    EFFECTS,
    LOSES,
    MIXED,
    MODELS_STEP,
    RISK,
    UNCLEAR,
    UNTESTED,
    WINS,
    outcome_of,
)

# Two further outcomes, for a strategy whose ambiguity set cannot be judged.
_NO_AMBIGUITY = "no ambiguity"
_INSEPARABLE = "parts not told apart"

# What the verdict calls each of `records.parts` other than the ambiguity set.
_OTHER_PARTS = {"scenarios": "scenario models", "cost": "trading penalty", "calibration": "calibration"}


class Credit(NamedTuple):
    """The outcome of a strategy's ambiguity set and, if that is not its whole difference from SAA, why."""

    outcome: str
    explanation: str = ""


def assign_credits(lineup: Lineup, against_saa: pd.DataFrame, attribution: pd.DataFrame) -> list[Credit]:
    """Return a `Credit` for each strategy that has a rule, from the rows of its differences from SAA."""
    strategies = {run.label: run for run in lineup.subjects if run.rules and not run.is_baseline}
    credits = []
    for label, differences in against_saa.groupby("strategy", sort=False):
        if label in strategies:
            steps = attribution[attribution["strategy"] == label]
            credits.append(_assign_credit(strategies[label], outcome_of(differences), steps))
    return credits


def short_answer(credits: list[Credit]) -> str:
    """Return the answer to "Did robustness pay?" for all strategies together. Empty if none was tested."""
    outcomes = {credit.outcome for credit in credits} - {UNTESTED}
    if not outcomes:
        return ""
    if outcomes == {_NO_AMBIGUITY}:
        return "There was none to judge."

    outcomes -= {_NO_AMBIGUITY, _INSEPARABLE}
    if not outcomes:
        return "These results cannot say."
    if outcomes == {WINS}:
        return "Yes, on these dates."
    if WINS in outcomes or MIXED in outcomes:
        return "In part."
    if outcomes == {LOSES}:
        return "No."
    return "Not that these results can show."


def _assign_credit(run: Run, overall_outcome: str, steps: pd.DataFrame) -> Credit:
    """Return one strategy's credit, from its outcome against SAA and its rows of the attribution."""
    parts = set().union(*(rule.parts for rule in run.rules))
    if run.is_mixed or "own" in parts or "equal_weight" in parts:
        explanation = f"{run.label} also traded by rules of its own, so no part can be given the credit."
        return Credit(_INSEPARABLE, explanation)
    if parts == {"ambiguity"} or overall_outcome == UNTESTED:
        return Credit(overall_outcome)
    if not parts:
        return Credit(_NO_AMBIGUITY)

    other_parts = join_with_and([words for part, words in _OTHER_PARTS.items() if part in parts])
    if "ambiguity" not in parts:
        explanation = f"{run.label} has no ambiguity: any difference from SAA is due to its {other_parts}."
        return Credit(_NO_AMBIGUITY, explanation)
    if steps.empty:
        explanation = (
            f"{run.label} also has {other_parts}, and no run without its ambiguity set to tell them apart."
        )
        return Credit(_INSEPARABLE, explanation)

    models_step = steps[steps["part"] == MODELS_STEP]
    ambiguity_step = steps[steps["part"] == AMBIGUITY_STEP]
    explanation = (
        f"In {run.label}, the {other_parts} gave {_describe_effect(models_step)}; "
        f"the ambiguity set then gave {_describe_effect(ambiguity_step)}."
    )
    ambiguity_outcome = outcome_of(ambiguity_step)
    if ambiguity_outcome == WINS and overall_outcome != WINS:
        # The set helped, but the strategy as a whole did not beat SAA, so the answer is not a plain yes.
        return Credit(MIXED, explanation)
    return Credit(ambiguity_outcome, explanation)


def _describe_effect(step: pd.DataFrame) -> str:
    """Return what one step of an attribution showed, as in "less shortfall risk (-1.2 bp)"."""
    effects = []
    for row in step.itertuples():
        effect = EFFECTS.get((row.measure, row.finding))
        if effect:
            unit = " bp" if row.measure == RISK else ""
            effects.append(f"{effect} ({row.difference:+.2g}{unit})")
    return join_with_and(effects) if effects else UNCLEAR
