"""The verdict at a glance. Beside its SAA, did each strategy keep its word, risk less, and trade less?"""

from typing import NamedTuple

import pandas as pd

from drsr_zipline.report.phrases import join_with_and
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.results.run_data import Run
from drsr_zipline.report.sections import comparison
from drsr_zipline.report.sections.promise_checks import (
    MOST_KEPT_RATIO,
    NO,
    OVERRUN,
    RATIO,
    UNCLEAR,
    UNTESTED,
    YES,
    PromiseCheck,
    check_main_promise,
    check_promises,
    format_figure,
)
from drsr_zipline.report.stats import metrics, significance
from drsr_zipline.report.stats.significance import Interval

# The questions, each with a short heading for its figure.
KEPT_WORD = "Kept its word?"
LESS_RISK = "Less risk?"
TRADED_LESS = "Traded less?"
QUESTIONS = {
    KEPT_WORD: RATIO,
    LESS_RISK: "volatility / SAA's",
    TRADED_LESS: "turnover / SAA's",
}

COLUMNS = ["strategy", "run", "question", "measure", "estimate", "low", "high", "answer"]

_ANSWER_BY_FINDING = {
    comparison.BETTER: YES,
    comparison.WORSE: NO,
    comparison.UNCLEAR: UNCLEAR,
    comparison.UNTESTED: UNTESTED,
}


class Score(NamedTuple):
    """The answer to one question, and the figure that it rests on."""

    measure: str
    interval: Interval
    answer: str

    @property
    def figure(self) -> str:
        """The figure and its interval, as text."""
        return format_figure(self.measure, self.interval)


class Card(NamedTuple):
    """One strategy's answers.

    Attributes
    ----------
    label, saa_label
        What the report calls the strategy and its SAA. The second is None if it has none.
    promise, saa_promise
        The promise that it is judged by, and SAA's of the same kind, where the results hold them.
    has_unlike_saa
        Whether that SAA is another run, which differs or may differ in its schedule, assets or settings.
    has_other_parts
        Whether anything but an ambiguity set sets it apart from SAA, such as a scenario model.
    scores
        By question, the answers that can be given.
    """

    label: str
    saa_label: str | None
    promise: PromiseCheck | None
    saa_promise: PromiseCheck | None
    has_unlike_saa: bool
    has_other_parts: bool
    scores: dict[str, Score]

    @property
    def saa_scores(self) -> dict[str, Score]:
        """By question, SAA's answers. Only the first question is put to it."""
        return _score_promise(self.saa_promise)

    @property
    def saa_heading(self) -> str:
        """What to call its SAA on the line below it."""
        return f"against {self.saa_label}" if self.has_unlike_saa else "its SAA"


def list_cards(lineup: Lineup) -> list[Card]:
    """Return a card for each subject that made a promise or has an SAA."""
    cards = [make_card(lineup, run) for run in lineup.subjects]
    return [card for card in cards if card.scores]


def list_scores(cards: list[Card]) -> list[Score]:
    """Return every answer on the cards, the strategies' and their SAAs'."""
    return [score for card in cards for score in (*card.scores.values(), *card.saa_scores.values())]


def tabulate(cards: list[Card]) -> pd.DataFrame:
    """Return a row of `COLUMNS` for each answer."""
    rows = []
    for card in cards:
        for run_label, scores in [(card.label, card.scores), (card.saa_label, card.saa_scores)]:
            for question, score in scores.items():
                rows.append([card.label, run_label, question, score.measure, *score.interval, score.answer])
    return pd.DataFrame(rows, columns=COLUMNS)


def format_levels(performance: pd.DataFrame, label: str) -> dict[str, str]:
    """Return by question a run's own volatility and turnover a year, as the performance table has them."""
    cells = metrics.format_table(performance[[label]])[label]
    levels = {LESS_RISK: cells["Annual volatility"], TRADED_LESS: cells["Annual turnover, one way"]}
    return {question: "" if level == "n/a" else f"{level} a year" for question, level in levels.items()}


def explain(cards: list[Card]) -> str:
    """Return the few sentences that a reader needs beside the table."""
    scores = list_scores(cards)
    with_saa = [card for card in cards if card.saa_label]
    unlike = [card.label for card in with_saa if card.has_unlike_saa]
    with_other_parts = [card.label for card in with_saa if card.has_other_parts]

    sentences = []
    if len(unlike) < len(with_saa):
        sentences.append("SAA is the same strategy, fitted to past returns alone.")
    if unlike:
        sentences.append(
            f"The SAA beside {join_with_and(unlike)} is a separate run, whose schedule, assets or settings "
            "may explain a difference: see the notes."
        )
    if any(card.promise for card in cards):
        sentences.append(f"{_name_the_promises(cards)} Up to {MOST_KEPT_RATIO} counts as kept.")
    if any(score.measure == OVERRUN and score.figure for score in scores):
        sentences.append("A promise near 0 has no ratio, so a figure in bp is realised minus promised.")
    if any(score.answer == UNTESTED for score in scores):
        sentences.append(f"Untested: under {significance.FEWEST_DAYS} rows, or too few trades.")
    if any(len(card.scores) < len(QUESTIONS) or not card.saa_scores for card in cards):
        sentences.append("n/a: the results hold no such figure, or it is not what the strategy limits.")
    if any(score.answer != UNTESTED for score in scores):
        sentences.append("Each ± is a 95% interval, so about one in twenty misleads.")
    if with_other_parts:
        sentences.append(f"For {join_with_and(with_other_parts)}, parts other than robustness have a share.")
    return " ".join(sentences)


def _name_the_promises(cards: list[Card]) -> str:
    """Return a sentence on which promise each strategy is judged by."""
    labels_by_name: dict[str, list[str]] = {}
    for card in cards:
        if card.promise:
            phrase = "risk that each solve certified" if card.promise.is_certificate else card.promise.name
            labels_by_name.setdefault(phrase, []).append(card.label)

    commonest, *others = sorted(labels_by_name, key=lambda name: -len(labels_by_name[name]))
    clauses = [f"The promise is the {commonest}"]
    clauses += [f"for {join_with_and(labels_by_name[name])}, the {name}" for name in others]
    return f"{'; '.join(clauses)}."


def make_card(lineup: Lineup, run: Run) -> Card:
    """Return one subject's answers."""
    promise = check_main_promise(run, lineup.span)
    scores = _score_promise(promise)
    saa = lineup.saa_of(run)
    saa_promise = None
    if saa:
        scores |= _score_against_saa(lineup, run, saa)
    if saa and promise:
        saa_promise = _check_saa_promises(lineup, run, saa).get(promise.name)

    has_parts = any(rule.parts - {"ambiguity"} for rule in run.rules)
    return Card(
        label=run.label,
        saa_label=saa.label if saa else None,
        promise=promise,
        saa_promise=saa_promise,
        has_unlike_saa=(run, saa) in lineup.unlike_pairs,
        has_other_parts=not run.is_baseline and (has_parts or run.is_mixed),
        scores=scores,
    )


def _check_saa_promises(lineup: Lineup, run: Run, saa: Run) -> dict[str, PromiseCheck]:
    """Return by name the promises of a run's SAA, if they are in the terms of the run's one rule."""
    (rule,) = run.rules
    if "saa" in run.stored_baselines:
        # `saa` may be another's with the same returns, but not the same loss. So its own record is read.
        own_saa = Run(saa.label, run.stored_baselines["saa"], rows_per_year=run.rows_per_year)
        return check_promises(own_saa, rule.as_saa(), lineup.span)
    if saa in lineup.backtests and saa.rules[0].risk == rule.risk:
        return check_promises(saa, saa.rules[0], lineup.span)
    return {}


def _score_against_saa(lineup: Lineup, run: Run, saa: Run) -> dict[str, Score]:
    """Return the answers to the last two questions."""
    daily = lineup.daily[run.label]
    saa_daily = lineup.daily[saa.label]
    # If one of them only held cash, that it had no risk or trades says nothing of a strategy.
    can_test = daily["returns"].any() and saa_daily["returns"].any()

    scores = {}
    # A strategy whose risk is that of a payoff, or against a benchmark, does not seek a low volatility.
    if not any(rule.info.get("relative") for rule in run.rules):
        volatility = significance.volatility_ratio(daily["returns"], saa_daily["returns"])
        scores[LESS_RISK] = _score_ratio(QUESTIONS[LESS_RISK], volatility, can_test=can_test)
    turnover = significance.turnover_ratio(daily["turnover"], saa_daily["turnover"])
    scores[TRADED_LESS] = _score_ratio(QUESTIONS[TRADED_LESS], turnover, can_test=can_test)
    return scores


def _score_promise(check: PromiseCheck | None) -> dict[str, Score]:
    """Return the answer to the first question, by that question, or nothing if there was no promise."""
    if check is None:
        return {}
    return {KEPT_WORD: Score(check.measure, check.interval, check.answer)}


def _score_ratio(measure: str, ratio: Interval, *, can_test: bool) -> Score:
    """Return whether a ratio to SAA is below 1. Only an interval that excludes 1 gives a yes or a no."""
    if not can_test:
        ratio = ratio.untested()
    finding = comparison.judge_interval(ratio.low - 1, ratio.high - 1, higher_is_better=False)
    return Score(measure, ratio, _ANSWER_BY_FINDING[finding])
