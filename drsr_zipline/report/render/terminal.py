"""A report as text that fits the terminal."""

import shutil
import textwrap
from collections.abc import Iterable

import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.report.findings import Findings
from drsr_zipline.report.phrases import LOOK_ALIKES, SHORTFALL_RISK_IN_BRIEF, describe_days, describe_failures
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.sections import comparison, promises, scorecard, verdict
from drsr_zipline.report.stats import metrics
from drsr_zipline.wording import plural

# The statistics that are kept when each run has only a line, with their short headings.
_MAIN_STATISTICS = {
    "Annual return": "return",
    "Annual volatility": "volatility",
    "Sharpe ratio": "Sharpe",
    "Max drawdown": "drawdown",
    "Annual turnover, one way": "turnover",
    metrics.RISK: "risk, bp",
}
_SIZE_WITHOUT_A_TERMINAL = (120, 24)  # columns and lines, for output to a file or a pipe
_NARROWEST_WIDTH = 60  # wrapping to less would leave only a few words on a line


def render(report: Findings, lineup: Lineup, cards: list[scorecard.Card]) -> str:
    """Return the report as text: the scorecard, the statistics, and then the reasoning.

    If the runs fit side by side, it has every statistic, and each strategy's findings in words. Otherwise it
    has a line for each run and for each comparison.
    """
    statistics = report.performance[lineup.shown_labels]
    differences = verdict.as_shown(lineup, report.differences)
    full_table = metrics.as_text(statistics)
    table_width = full_table.index("\n")
    if table_width <= _terminal_width():
        performance = full_table
        comparisons = _comparisons_in_words(differences)
    else:
        performance = _performance_in_lines(statistics)
        comparisons = _comparisons_in_lines(differences)
    captions = [SHORTFALL_RISK_IN_BRIEF]
    if lineup.stand_ins:
        captions.append(LOOK_ALIKES)

    blocks = [
        describe_days(report.returns.index),
        _scorecard(cards, report.performance),
        f"{performance}\n{wrap_paragraphs(captions)}",
        _limits_table(report.limits),
        wrap_paragraphs(f"Did robustness pay? {report.verdict}".split("\n")),
        comparisons,
        wrap_paragraphs([verdict.multiple_testing_caveat(report.differences, report.scorecard)]),
        wrap_paragraphs([*report.notes, *_describe_fallbacks(report.fallbacks)]),
        wrap_paragraphs(describe_failures(report.failures)),
    ]
    return "\n\n".join(block for block in blocks if block)


def render_brief(report: Findings, lineup: Lineup, cards: list[scorecard.Card]) -> str:
    """Return the scorecard, any fallback or failure, and what else the page has."""
    if not cards:
        return render(report, lineup, cards)  # with no verdict, the statistics are all that there is to show

    on_the_page = "The page has the reasoning"
    if report.notes:
        on_the_page += f", and {plural(len(report.notes), 'note')} on the runs"
    sentences = [verdict.describe_sharpe_ratios(lineup, report.differences), f"{on_the_page}."]
    remarks = [
        " ".join(sentence for sentence in sentences if sentence),
        *_describe_unscored(lineup, cards),
        *_describe_fallbacks(report.fallbacks),
        *describe_failures(report.failures),
    ]
    blocks = [
        describe_days(report.returns.index),
        _scorecard(cards, report.performance),
        wrap_paragraphs(remarks),
    ]
    return "\n".join(blocks)


def wrap_paragraphs(paragraphs: Iterable[str]) -> str:
    """Return the paragraphs wrapped to the terminal's width, with all but their first lines indented."""
    wrapper = textwrap.TextWrapper(_terminal_width(), subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(wrapper.fill(printable(text)) for text in paragraphs)


def main_statistics(performance: pd.DataFrame) -> pd.DataFrame:
    """Return the main statistics as text, with a row for each run."""
    cells = metrics.format_table(performance).loc[list(_MAIN_STATISTICS)]
    cells = cells.rename(index=_MAIN_STATISTICS, columns=printable).rename_axis(None)
    return cells.T


def _terminal_width() -> int:
    return max(shutil.get_terminal_size(_SIZE_WITHOUT_A_TERMINAL).columns, _NARROWEST_WIDTH)


def _scorecard(cards: list[scorecard.Card], performance: pd.DataFrame) -> str:
    """Return a line for each strategy and for its SAA, and the explanation. Empty if there are no cards."""
    if not cards:
        return ""
    answer_width = max(len(score.answer) for score in scorecard.list_scores(cards))

    def cell(score: scorecard.Score | None) -> str:
        return f"{score.answer:<{answer_width}} {score.figure}" if score else "n/a"

    rows = [["", *scorecard.QUESTIONS], ["", *scorecard.QUESTIONS.values()]]
    for card in cards:
        answers = [cell(card.scores.get(question)) for question in scorecard.QUESTIONS]
        rows.append([printable(card.label), *answers])
        if card.saa_label:
            levels = scorecard.format_levels(performance, card.saa_label).values()
            saa_answer = cell(card.saa_scores.get(scorecard.KEPT_WORD))
            rows.append([f"  {printable(card.saa_heading)}", saa_answer, *levels])
    explanation = wrap_paragraphs([scorecard.explain(cards)])
    return f"{_align_left(rows)}\n{explanation}"


def _align_left(rows: list[list[str]]) -> str:
    """Return rows of cells as columns of text. pandas would align each cell to the right."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        padded_cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(padded_cells).rstrip())
    return "\n".join(lines)


def _performance_in_lines(performance: pd.DataFrame) -> str:
    """Return the main statistics with a line for each run, and a note on their units."""
    note = (
        "Return, volatility and one-way turnover are annual; risk is a day's shortfall risk over cash. "
        "The page and the CSV have every statistic."
    )
    return f"{main_statistics(performance).to_string()}\n{wrap_paragraphs([note])}"


def _comparisons_in_words(differences: pd.DataFrame) -> str:
    """Return a paragraph for each strategy."""
    paragraphs = []
    for label, rows in differences.groupby("strategy", sort=False):
        paragraphs.append(f"{label}: {' '.join(verdict.describe_strategy(rows))}")
    return wrap_paragraphs(paragraphs)


def _comparisons_in_lines(differences: pd.DataFrame) -> str:
    """Return a line for each strategy and baseline, with a column for each measure."""
    if differences.empty:
        return ""
    cells_by_heading: dict[str, dict[str, str]] = {}
    for row in differences.itertuples():
        number_format = comparison.FORMATS[row.measure]
        difference = metrics.format_number(row.difference, number_format)
        low = metrics.format_number(row.low, number_format)
        high = metrics.format_number(row.high, number_format)
        interval = row.finding if row.finding == comparison.UNTESTED else f"{low} to {high}"
        mark = "*" if row.finding in (comparison.BETTER, comparison.WORSE) else " "

        heading = f"{row.strategy} minus {verdict.baseline_name(row.strategy, row.baseline)}"
        cells = cells_by_heading.setdefault(heading, {})
        cells[row.measure] = f"{difference} ({interval}){mark}"
    table = pd.DataFrame.from_dict(cells_by_heading, orient="index").rename(index=printable)
    return f"{table.to_string()}\nIn brackets, 95% intervals. A * marks one that excludes zero."


def _limits_table(limits: pd.DataFrame) -> str:
    """Return the limits, as promised and as realised, or an empty text if there are none."""
    if limits["strategy"].nunique() > 1:
        # Leave out the baselines, whose names would repeat with nothing to say whose they are.
        limits = limits[limits["run"] == limits["strategy"]]
    if limits.empty:
        return ""
    return promises.format_rows(limits).to_string()


def _describe_unscored(lineup: Lineup, cards: list[scorecard.Card]) -> list[str]:
    """Return a sentence for each subject that has no line in the scorecard."""
    scored_labels = {card.label for card in cards}
    labels = [run.label for run in lineup.subjects if run.label not in scored_labels]
    return [
        f"{label} has no SAA or promise to be judged by. Its figures are on the page." for label in labels
    ]


def _describe_fallbacks(fallbacks: pd.DataFrame) -> list[str]:
    """Return a sentence for each strategy that fell back, with the first time that it did."""
    sentences = []
    for label, rows in fallbacks.groupby("strategy", sort=False):
        first = rows.iloc[0]
        sentences.append(
            f"{label}: fallbacks at {len(rows):,} of its rebalances, first on {first['date']:%Y-%m-%d} "
            f"({first['status']}: {first['reason']})"
        )
    return sentences
