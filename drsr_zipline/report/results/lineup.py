"""Which runs stand side by side in a report, on which dates, and against which baselines."""

import pandas as pd

from drsr_zipline.inputs.spacing import spacing_of
from drsr_zipline.report import records
from drsr_zipline.report.phrases import date_span, describe_loss
from drsr_zipline.report.results.pairing import Pairing
from drsr_zipline.report.results.run_data import ReportedPortfolio, Run
from drsr_zipline.report.stats.risk_free import RiskFree
from drsr_zipline.risk.shortfall import ShortfallRisk

_ALL_DATES = slice(None)
# With fewer days in common than this, aligning the runs would leave no spread of returns to measure.
_FEWEST_SHARED_DAYS = 2
# The note on dates names up to this many runs that have the same ones, and counts them if there are more.
_MOST_NAMED_RUNS = 2
# Daily rows are over 200 a year on any calendar, and weekly ones are 52.
_FEWEST_DAILY_ROWS_PER_YEAR = 100
# Benchmarks whose returns are this close on every day differ only by rounding.
_SAME_BENCHMARK_TOLERANCE = 1e-9


class Lineup:
    """The runs of a report, aligned in time, with each baseline once.

    Attributes
    ----------
    backtests
        The runs that the user gave, in the user's order.
    runs
        The backtests and their stored baselines, in the report's order: strategies first.
    subjects
        The runs that are judged: the strategies or, if there is none, the baselines that the user gave.
    pairs, unlike_pairs, stand_ins
        As in `Pairing`. A strategy is tested against its own baseline, even if another stands in for that.
    shown_labels
        The labels of the `runs` that no other stands in for. The page and the terminal show these.
    span
        The dates that count.
    baseline_keys
        The keys of all baselines, in the report's order.
    portfolios
        Each rule of each backtest, and each zipline backtest that has no rule, in the report's order.
    daily
        By label, a run's daily results on the dates that count, with a column for the `risk_free` return.
    rows_per_year
        By label, the number of a run's rows in a year.
    risk
        The measure of realised risk for the tables and charts of all runs.
    risk_free_phrase
        The risk-free rate, in words.
    notes
        What a reader should know before comparing the runs.
    """

    def __init__(self, backtests: list[Run], risk_free: RiskFree) -> None:
        self.backtests = backtests
        self.subjects = _choose_subjects(backtests)
        stored_keys = [key for run in backtests for key in run.stored_baselines]
        self.baseline_keys = list(dict.fromkeys([*records.BASELINES, *stored_keys]))
        self.notes: list[str] = []

        self.span = self._choose_span()
        pairing = Pairing(backtests, self.subjects, self.span)
        self.pairs = pairing.pairs
        self.unlike_pairs = pairing.unlike_pairs
        self.stand_ins = pairing.stand_ins
        self.notes += pairing.notes

        key_order = [None, *self.baseline_keys]  # a strategy's key is None
        self.runs = sorted(pairing.runs, key=lambda run: key_order.index(run.baseline_key))
        self.shown_labels = [run.label for run in self.runs if run.label not in self.stand_ins]
        self.portfolios = self._list_portfolios()
        self.daily = {run.label: run.daily.loc[self.span] for run in self.runs}
        self.risk = self._choose_risk()
        self.rows_per_year = {run.label: self._count_rows_per_year(run) for run in self.runs}

        for label, daily in self.daily.items():
            cash_returns = risk_free.returns_on(daily.index, self.rows_per_year[label])
            self.daily[label] = daily.assign(risk_free=cash_returns)
        first_label = backtests[0].label
        first_days = self.daily[first_label].index
        self.risk_free_phrase = risk_free.describe(first_days, self.rows_per_year[first_label])

        self._note_calendars_and_rates()
        self._note_benchmarks()
        if risk_free.warning:
            self.notes.append(risk_free.warning)
        for run in backtests:
            self.notes += [f"{run.label}: {note}" for note in run.notes]

    def returns_of(self, run: Run) -> pd.Series:
        """Return a run's returns on the dates that count."""
        return self.daily[run.label]["returns"]

    def saa_of(self, run: Run) -> Run | None:
        """Return the SAA baseline that a subject is compared with, if it has one."""
        baselines = [baseline for subject, baseline in self.pairs if subject is run]
        return next((baseline for baseline in baselines if baseline.baseline_key == "saa"), None)

    def _choose_span(self) -> slice:
        """Return the dates that all backtests cover, or all dates if they share too few. Note any loss."""
        calendars = [run.daily.index for run in self.backtests]
        start = max(days[0] for days in calendars)
        end = min(days[-1] for days in calendars)
        if all(days[0] == start and days[-1] == end for days in calendars):
            return _ALL_DATES

        ranges = _describe_date_ranges(self.backtests)
        fewest_shared_days = min(len(days[(days >= start) & (days <= end)]) for days in calendars)
        if fewest_shared_days < _FEWEST_SHARED_DAYS:
            self.notes.append(
                f"The runs share no period ({ranges}). Each is measured on its own dates, so their figures "
                "cannot be compared with each other."
            )
            return _ALL_DATES
        self.notes.append(
            f"The runs cover different dates ({ranges}). All figures of return and risk are aligned on "
            f"those they share, {start:%Y-%m-%d} to {end:%Y-%m-%d}."
        )
        return slice(start, end)

    def _list_portfolios(self) -> list[ReportedPortfolio]:
        """Return each rule of each backtest, and each zipline backtest that has no rule."""
        portfolios = []
        for run in self.runs:
            if run not in self.backtests:
                continue  # a stored baseline saves only its daily results
            if run.rules:
                portfolios += [ReportedPortfolio(rule.label, run, rule) for rule in run.rules]
            elif run.is_from_zipline:
                portfolios.append(ReportedPortfolio(run.label, run, rule=None))
        return portfolios

    def _choose_risk(self) -> ShortfallRisk:
        """Return the first rule's risk that could be rebuilt, or the default. Note the rules with another."""
        rules = [portfolio.rule for portfolio in self.portfolios if portfolio.rule]
        risk = next((rule.risk for rule in rules if rule.risk), ShortfallRisk())
        labels_with_other_risk = [rule.label for rule in rules if rule.risk != risk]
        if labels_with_other_risk:
            self.notes.append(
                f"The performance table and chart measure shortfall risk by {describe_loss(risk)}, which is "
                f"not the loss of {', '.join(labels_with_other_risk)}. Tests and promises use each "
                "strategy's own loss, if it can be rebuilt."
            )
        return risk

    def _count_rows_per_year(self, run: Run) -> int:
        """Return a run's rows in a year: as it or a run with its sessions recorded, or else by its dates."""
        days = self.daily[run.label].index
        for candidate in [run, *self.runs]:
            if candidate.rows_per_year and self.daily[candidate.label].index.equals(days):
                return candidate.rows_per_year

        spacing = spacing_of(run.daily.index)
        if spacing.uneven and run in self.backtests:
            self.notes.append(
                f"The rows of {run.label} are unevenly spaced, and {spacing.per_year} of them were taken for "
                "a year."
            )
        return spacing.per_year

    def _note_calendars_and_rates(self) -> None:
        """Note if the runs differ in their sessions, use a risk-free rate, or have rows longer than a day."""
        frames = [self.daily[run.label] for run in self.backtests]

        # Runs that start or end on other dates have their note from `_choose_span`.
        first_days = frames[0].index
        calendars = [frame.index for frame in frames if date_span(frame.index) == date_span(first_days)]
        if any(not days.equals(first_days) for days in calendars):
            self.notes.append(
                "The runs have different sessions. Each keeps its own; a test uses the shared ones."
            )

        if any(frame["risk_free"].any() for frame in frames):
            self.notes.append(
                f"Sharpe and Sortino ratios and alpha use {self.risk_free_phrase}. A backtest's own cash "
                "earns nothing."
            )

        labels_with_long_rows = [
            run.label for run in self.backtests if self.rows_per_year[run.label] < _FEWEST_DAILY_ROWS_PER_YEAR
        ]
        if labels_with_long_rows:
            self.notes.append(
                f"The rows of {', '.join(labels_with_long_rows)} are not days: a daily figure is for one row."
            )

    def _note_benchmarks(self) -> None:
        """Note the zipline runs that saved no benchmark, and whether the runs' benchmarks differ."""
        benchmarks = {run: self.daily[run.label]["benchmark"] for run in self.backtests}

        # Only zipline saves a benchmark, so the lack of one is no news for any other run.
        labels_with_none = [
            run.label for run, returns in benchmarks.items() if run.is_from_zipline and returns.isna().all()
        ]
        if labels_with_none:
            self.notes.append(
                f"No benchmark was saved, so there is no alpha or beta, for {', '.join(labels_with_none)}."
            )

        first_benchmark = benchmarks[self.backtests[0]]
        distances = [(returns - first_benchmark).abs().max() for returns in benchmarks.values()]
        if any(distance > _SAME_BENCHMARK_TOLERANCE for distance in distances):
            self.notes.append(
                "The runs have different benchmarks. Alpha and beta are against each run's own."
            )


def _choose_subjects(backtests: list[Run]) -> list[Run]:
    """Return the runs to judge: the strategies or, if there is none, the baselines that the user gave."""
    candidates = [run for run in backtests if not run.is_sum_of_sleeves]
    strategies = [run for run in candidates if not run.is_baseline]
    return strategies or candidates


def _describe_date_ranges(runs: list[Run]) -> str:
    """Return which runs cover which dates, as in "a and b, 2020-01-02 to 2020-12-31; 3 runs, ..."."""
    labels_by_span: dict[str, list[str]] = {}
    for run in runs:
        labels_by_span.setdefault(date_span(run.daily.index), []).append(run.label)

    clauses = []
    for span, labels in labels_by_span.items():
        who = " and ".join(labels) if len(labels) <= _MOST_NAMED_RUNS else f"{len(labels)} runs"
        clauses.append(f"{who}, {span}")
    return "; ".join(clauses)
