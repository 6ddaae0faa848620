"""The table and the notes that end a backtest in the terminal."""

from collections.abc import Mapping, Sequence

import pandas as pd

from drsr_zipline.console import printable
from drsr_zipline.inputs.spacing import TRADING_DAYS
from drsr_zipline.report import records
from drsr_zipline.report.phrases import SHORTFALL_RISK_IN_BRIEF
from drsr_zipline.report.results import ledger
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.results.run_data import Rule, Run
from drsr_zipline.report.results.runs import open_rule
from drsr_zipline.report.sections import certificate, promises, scorecard
from drsr_zipline.report.sections.promise_checks import describe_check
from drsr_zipline.report.stats import metrics
from drsr_zipline.report.stats.risk_free import RiskFree
from drsr_zipline.risk.shortfall import ShortfallRisk

_STATUS_WORDS = {
    "optimal": "solved",
    "unproven": "stopped by the time limit",
    "relaxed": "with a relaxed target",
    "infeasible": "held as infeasible",
    "failed": "held after a failed solve",
    "warmup": "in warm-up",
    "empty": "with no asset to trade",
    "unchanged": "left unchanged by the target",
}


def why_no_table(perf: pd.DataFrame, name: str) -> str:
    """Return why a rule has no results to show, with the remedy, or an empty text if it has some."""
    if records.rebalances(perf, name).empty:
        return "no rebalance fell within the run. Use more dates or another schedule."
    if ledger.live_days(perf, name).empty:
        return (
            f"the run ended before the rule could trade ({count_statuses(perf, name)}). "
            "Use a later end or a shorter lookback."
        )
    return ""


def rule_label(perf: pd.DataFrame, name: str) -> str:
    """Return the heading of the rule's column. A rule that is itself a baseline has that one's."""
    baseline = records.kind(records.parts(perf, name))
    if baseline:
        return records.BASELINES[baseline]
    return "DRSR" if name == "drsr" else f"DRSR ({name})"


def count_statuses(perf: pd.DataFrame, name: str) -> str:
    """Say how many rebalances had each status, and the largest gap among them."""
    rebalances = records.rebalances(perf, name)
    counts = rebalances["status"].value_counts()
    phrases = [f"{counts[status]:,} {words}" for status, words in _STATUS_WORDS.items() if status in counts]
    text = f"rebalances {', '.join(phrases)}"
    if rebalances["gap"].notna().any():
        text += f"; largest gap {rebalances['gap'].max():.0e}"
    return text


def performance(
    perf: pd.DataFrame, name: str, daily_by_label: Mapping[str, pd.DataFrame], risk: ShortfallRisk
) -> pd.DataFrame:
    """Return the statistics of the rule and its baselines, a column each, on the days after its warm-up."""
    days = ledger.live_days(perf, name)
    live = {label: daily.loc[days] for label, daily in daily_by_label.items()}
    return metrics.table(live, risk, records.read_info(perf, name)["periods_per_year"])


def as_text(perf: pd.DataFrame, name: str, table: pd.DataFrame, *, title: str, notes: Sequence[str]) -> str:
    """Return all that is printed: a heading, the `performance` table, its promises, and the notes."""
    label = rule_label(perf, name)
    run, rule = open_rule(perf, name, label)
    lineup = Lineup([run], RiskFree(0.0, None))
    lines = [
        "",
        printable(f"{label}: {title}"),
        _describe_dates(perf, name),
        "",
        metrics.as_text(table),
        SHORTFALL_RISK_IN_BRIEF,
        "",
        *_limits_table(run, rule, lineup.span),
        _describe_promise(lineup, run, rule),
        *map(printable, notes),
    ]
    return "\n".join(lines)


def _describe_dates(perf: pd.DataFrame, name: str) -> str:
    days = ledger.live_days(perf, name)
    first, last = ledger.sessions_of(perf)[perf.index.get_indexer(days[[0, -1]])]
    text = f"{first:%Y-%m-%d} to {last:%Y-%m-%d}, after costs. Sessions: {len(days):,}"
    sessions_a_year = records.read_info(perf, name)["periods_per_year"]
    if sessions_a_year != TRADING_DAYS:
        text += f", at {sessions_a_year} a year"
    return f"{text}, leaving out {len(perf) - len(days):,} of warm-up."


def _limits_table(run: Run, rule: Rule, span: slice) -> list[str]:
    """Return the lines that show the rule's limits as promised and as realised, if it has any."""
    rows = [track.rows() for track in promises.list_tracks(run, rule, span)]
    if not rows:
        return []
    return [promises.format_rows(pd.concat(rows)).to_string(), ""]


def _describe_promise(lineup: Lineup, run: Run, rule: Rule) -> str:
    """Return one line on whether the rule kept its word, or on why that cannot be told."""
    card = scorecard.make_card(lineup, run)
    if card.promise:
        return describe_check(card.promise, card.saa_promise)
    if run.is_mixed:
        return "The certificate is not checked: the account holds more than this rule's portfolio."
    return f"The certificate is not checked. {certificate.why_unchecked(rule)}"
