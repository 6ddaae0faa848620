"""The verdict at a glance. Beside its SAA, did each strategy keep its word, risk less, and trade less?"""

from typing import NamedTuple

import pandas as pd

from drsr_zipline.report.phrases import join_with_and
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.results.run_data import Run
from drsr_zipline.report.sections import comparison
from drsr_zipline.report.sections.word import (
    MOST_KEPT_RATIO,
    NO,
    OVERRUN,
    UNCLEAR,
    UNTESTED,
    YES,
    Word,
    choose_word,
    format_figure,
    list_words,
)
from drsr_zipline.report.stats import metrics, significance
from drsr_zipline.report.stats.significance import Interval

# The questions, each with a short heading for its figure.
KEPT_WORD = "Kept its word?"
LESS_RISK = "Less risk?"
TRADED_LESS = "Traded less?"
QUESTIONS = {
    KEPT_WORD: "realised / promised",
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
    word, saa_word
        The promise that it is judged by, and SAA's of the same kind, where the results hold them.
    has_other_parts
        Whether anything but an ambiguity set sets it apart from SAA, such as a scenario model.
    scores, saa_scores
        By question, the answers that can be given. Only the first question is put to SAA.
    """

    label: str
    saa_label: str | None
    word: Word | None
    saa_word: Word | None
    has_other_parts: bool
    scores: dict[str, Score]
    saa_scores: dict[str, Score]


def list_cards(lineup: Lineup) -> list[Card]:
    """Return a card for each subject that made a promise or has an SAA."""
    cards = [make_card(lineup, run) for run in lineup.subjects]
    return [card for card in cards if card.scores]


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
    return {LESS_RISK: cells["Annual volatility"], TRADED_LESS: cells["Annual turnover, one way"]}


def explain(cards: list[Card]) -> str:
    """Return the few sentences that a reader needs beside the table."""
    words = [word for card in cards for word in (card.word, card.saa_word) if word]
    sentences = []
    if any(card.saa_label for card in cards):
        sentences.append("SAA is the same strategy on the plain sample.")
    if words:
        sentences.append(_name_the_words(cards))
        sentences.append(f"Up to {MOST_KEPT_RATIO} counts as kept.")
    if any(word.measure == OVERRUN for word in words):
        sentences.append("A promise near 0 has no ratio, so a figure in bp is realised minus promised.")
    sentences.append("Intervals are 95%, and not corrected for their number.")

    mixed_labels = [card.label for card in cards if card.saa_label and card.has_other_parts]
    if mixed_labels:
        sentences.append(f"Parts other than an ambiguity set are at work in {join_with_and(mixed_labels)}.")
    return " ".join(sentences)


def _name_the_words(cards: list[Card]) -> str:
    """Return a sentence on which promise each strategy is judged by."""
    labels_by_name: dict[str, list[str]] = {}
    for card in cards:
        if card.word:
            labels_by_name.setdefault(card.word.name, []).append(card.label)

    usual_name, *other_names = sorted(labels_by_name, key=lambda name: -len(labels_by_name[name]))
    exceptions = [f"for {join_with_and(labels_by_name[name])} the {name}" for name in other_names]
    usual = "the risk that each solve certified" if usual_name == "certificate" else f"the {usual_name}"
    if not exceptions:
        return f"The word is {usual}."
    return f"The word is {usual}, but {', and '.join(exceptions)}."


def make_card(lineup: Lineup, run: Run) -> Card:
    """Return one subject's answers."""
    word = choose_word(run, lineup.span)
    saa = lineup.saa_of(run)
    saa_word = None
    if word and saa and len(saa.rules) == 1:
        saa_word = list_words(saa, saa.rules[0], lineup.span).get(word.name)

    scores = _score_word(word)
    if saa:
        scores |= _score_against_saa(lineup.daily[run.label], lineup.daily[saa.label])
    return Card(
        label=run.label,
        saa_label=saa.label if saa else None,
        word=word,
        saa_word=saa_word,
        has_other_parts=run.is_mixed or any(rule.parts - {"ambiguity"} for rule in run.rules),
        scores=scores,
        saa_scores=_score_word(saa_word),
    )


def _score_against_saa(daily: pd.DataFrame, saa_daily: pd.DataFrame) -> dict[str, Score]:
    """Return the answers to the last two questions, from a strategy's daily results and its SAA's."""
    # If one of them only held cash, that it had no risk or trades says nothing of a strategy.
    can_test = daily["returns"].any() and saa_daily["returns"].any()
    volatility = significance.volatility_ratio(daily["returns"], saa_daily["returns"])
    turnover = significance.turnover_ratio(daily["turnover"], saa_daily["turnover"])
    return {
        LESS_RISK: _score_ratio("volatility over SAA's", volatility, can_test=can_test),
        TRADED_LESS: _score_ratio("turnover over SAA's", turnover, can_test=can_test),
    }


def _score_word(word: Word | None) -> dict[str, Score]:
    """Return the answer to the first question, by that question, or nothing if there was no promise."""
    if word is None:
        return {}
    return {KEPT_WORD: Score(word.measure, word.interval, word.answer)}


def _score_ratio(measure: str, ratio: Interval, *, can_test: bool) -> Score:
    """Return whether a ratio to SAA is below 1. Only an interval that excludes 1 gives a yes or a no."""
    if not can_test:
        ratio = ratio.untested()
    finding = comparison.judge_interval(ratio.low - 1, ratio.high - 1, higher_is_better=False)
    return Score(measure, ratio, _ANSWER_BY_FINDING[finding])
