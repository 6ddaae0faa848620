"""Which runs stand side by side, on which dates, and against which baselines."""

import numpy as np
import pandas as pd

from drsr_zipline.inputs.spacing import periods_per_year, spacing_of
from drsr_zipline.report.records import BASELINES, label as label_of
from drsr_zipline.report.results.runs import Run, unique
from drsr_zipline.report.stats.risk_free import RiskFree
from drsr_zipline.risk.shortfall import ShortfallRisk


def phrase(kind: str) -> str:
    """What a kind of baseline is called within a sentence."""
    return "equal weights" if kind == "equal_weight" else label_of(kind)


class Lineup:
    """Runs aligned in time, each baseline once.

    Attributes
    ----------
    given, runs
        The backtests; and those with their stored baselines, strategies first.
    subjects
        The runs that are judged: the strategies or, if there is none, the baselines that were given.
    days
        By label, the daily results that count.
    pairs
        Each subject with each of its baselines.
    risk
        The measure of realised risk for tables and charts.
    years
        By label, the sessions in a year.
    risk_free
        In words, the rate that is in `days`.
    """

    def __init__(self, given: list[Run], risk_free: RiskFree) -> None:
        self.given = given
        judged = [run for run in given if not run.of_sleeves]
        self.subjects = [run for run in judged if not run.kind] or judged
        self.kinds = list(dict.fromkeys([*BASELINES, *(kind for run in given for kind in run.stored)]))
        self.notes: list[str] = []
        self._span = self._align()
        self.runs = sorted(given, key=lambda run: run.kind is not None)
        self.pairs = self._pair()
        self.runs.sort(key=lambda run: [None, *self.kinds].index(run.kind))
        self.days = {run.label: run.daily.loc[self._span] for run in self.runs}
        self.risk = self._measure()
        self.years = {run.label: self._year(run) for run in self.runs}
        for label, daily in self.days.items():
            self.days[label] = daily.assign(risk_free=risk_free.on(daily.index, self.years[label]))
        self.risk_free = risk_free.describe(self.days[given[0].label].index, self.years[given[0].label])
        self._note_differences()
        if risk_free.warning:
            self.notes.append(risk_free.warning)
        self.notes += [f"{run.label}: {note}" for run in given for note in run.notes]

    def _align(self) -> slice:
        dates = [run.daily.index for run in self.given]
        start, end = max(days[0] for days in dates), min(days[-1] for days in dates)
        if all((days[0], days[-1]) == (start, end) for days in dates):
            return slice(None)
        spans: dict[str, list[str]] = {}
        for run in self.given:
            spans.setdefault(period(run.daily.index), []).append(run.label)
        ranges = "; ".join(
            (" and ".join(labels) if len(labels) < 3 else f"{len(labels)} runs") + f", {span}"
            for span, labels in spans.items()
        )
        if any(len(days[(days >= start) & (days <= end)]) < 2 for days in dates):
            self.notes.append(
                f"The runs share no period ({ranges}). Each is measured on its own dates, so their figures "
                "cannot be compared with each other."
            )
            return slice(None)
        self.notes.append(
            f"The runs cover different dates ({ranges}). The verdict and performance are aligned on those "
            f"they share, {start:%Y-%m-%d} to {end:%Y-%m-%d}; the other sections cover each whole run."
        )
        return slice(start, end)

    def _pair(self) -> list[tuple[Run, Run]]:
        wanted = [
            (run, kind) for run in self.subjects for kind in {**BASELINES, **run.stored} if kind != run.kind
        ]
        self.notes += [
            f"{run.label} has no {phrase(kind)} baseline of its own: {reason}"
            for run in self.subjects
            for kind, reason in run.omitted.items()
        ]
        own = {(run, kind): self._adopt(run, kind) for run, kind in wanted if kind in run.stored}
        self._name_owners(own)
        pairs = [(run, own.get((run, kind)) or self._borrow(run, kind)) for run, kind in wanted]
        for kind in BASELINES:
            unmet = [
                run for (run, key), (_, other) in zip(wanted, pairs, strict=True) if key == kind and not other
            ]
            if labels := [run.label for run in unmet if not run.plain and run.daily["returns"].any()]:
                self.notes.append(
                    f"There is no {phrase(kind)} baseline for {', '.join(labels)}. "
                    f"Add a run of strategies/{kind}.py on the same dates."
                )
        # Two baselines that were both given are compared once.
        return [
            (run, other) for at, (run, other) in enumerate(pairs) if other and (other, run) not in pairs[:at]
        ]

    def _adopt(self, run: Run, kind: str) -> Run:
        """The baseline stored in `run`, or the one already here that has the same returns."""
        daily = run.stored[kind]
        peers = [other for other in self.runs if other.kind == kind]
        ours = daily["returns"].loc[self._span]
        for other in peers:
            theirs = other.daily["returns"].loc[self._span]
            if ours.index.equals(theirs.index) and np.allclose(ours, theirs, rtol=0, atol=1e-9):
                return other
        label = f"{label_of(kind)} for {run.label}" if peers else label_of(kind)
        label = unique(label, [other.label for other in self.runs])
        self.runs.append(Run(label, daily, f"stored in {run.label}", kind, rules=run.rules, year=run.year))
        return self.runs[-1]

    def _name_owners(self, own: dict[tuple[Run, str], Run]) -> None:
        """Among several of its kind, a baseline that is one strategy's alone says whose it is."""
        for (run, kind), baseline in own.items():
            alone = list(own.values()).count(baseline) == 1 and baseline not in self.given
            if (
                alone
                and baseline.label == label_of(kind)
                and sum(peer.kind == kind for peer in self.runs) > 1
            ):
                baseline.label = unique(
                    f"{baseline.label} for {run.label}", [peer.label for peer in self.runs]
                )

    def _borrow(self, run: Run, kind: str) -> Run | None:
        """The most alike baseline on the page, for a run that stored none."""
        peers = [other for other in self.runs if other.kind == kind]
        peers = [other for other in peers if other.daily.index.isin(run.daily.index).any()]
        year = periods_per_year(run.daily.index)
        # A week's return must not meet that of its last day.
        peers = [other for other in peers if 2 / 3 < periods_per_year(other.daily.index) / year < 3 / 2]
        if not peers:
            return None
        baseline = min(peers, key=lambda other: len(_mismatches(run, other)))
        origin = baseline.label + ("" if baseline in self.given else f" ({baseline.source})")
        if not run.rules:
            self.notes.append(
                f"{run.label} is compared with {origin}, whose schedule and universe may differ."
            )
        elif mismatches := _mismatches(run, baseline):
            self.notes.append(
                f"{run.label} is compared with {origin}, which differs in {', '.join(mismatches)}. "
                "That may explain a difference too."
            )
        return baseline

    def _measure(self) -> ShortfallRisk:
        rules = [rule for run in self.runs if run in self.given for rule in run.rules]
        risk = next((rule.risk for rule in rules if rule.risk), ShortfallRisk())
        if others := [rule.label for rule in rules if rule.risk != risk]:
            self.notes.append(
                f"The performance table and chart measure shortfall risk with {risk.loss!r} at level "
                f"{risk.level:g}, which is not the loss of {', '.join(others)}. Verdicts and certificates "
                "use each strategy's own loss, if it can be rebuilt."
            )
        return risk

    def _year(self, run: Run) -> int:
        """From its calendar, that of a run with the same sessions, or else its dates."""
        days = self.days[run.label].index
        alike = (other.year for other in [run, *self.runs] if self.days[other.label].index.equals(days))
        if stated := next(filter(None, alike), None):
            return stated
        spacing = spacing_of(run.daily.index)
        if spacing.uneven and run in self.given:
            self.notes.append(
                f"The rows of {run.label} are unevenly spaced, and {spacing.per_year} of them were taken for "
                "a year."
            )
        return spacing.per_year

    def _note_differences(self) -> None:
        frames = [self.days[run.label] for run in self.given]
        first = frames[0]
        same = [other for other in frames if period(other.index) == period(first.index)]
        if any(not other.index.equals(first.index) for other in same):
            self.notes.append(
                "The runs have different sessions. Each keeps its own; a test uses the shared ones."
            )
        if any(frame["risk_free"].any() for frame in frames):
            self.notes.append(
                f"Sharpe and Sortino ratios and alpha use {self.risk_free}. A backtest's own cash earns "
                "nothing."
            )
        if slow := [run.label for run in self.given if self.years[run.label] < 100]:
            self.notes.append(f"The rows of {', '.join(slow)} are not days: a daily figure is for one row.")
        if lacking := [
            run.label
            for run in self.given
            if not run.plain and self.days[run.label]["benchmark"].isna().all()
        ]:
            self.notes.append(
                f"No benchmark was saved, so there is no alpha or beta, for {', '.join(lacking)}."
            )
        if any((other["benchmark"] - first["benchmark"]).abs().max() > 1e-9 for other in frames):
            self.notes.append(
                "The runs have different benchmarks. Alpha and beta are against each run's own."
            )


def period(days: pd.DatetimeIndex) -> str:
    """The first and last day, in words."""
    return f"{days[0]:%Y-%m-%d}" + (f" to {days[-1]:%Y-%m-%d}" if len(days) > 1 else "")


def _mismatches(run: Run, baseline: Run) -> list[str]:
    if not run.rules:
        return []
    ours, theirs = run.rules[0], baseline.rules[0]
    shared = run.daily.index.intersection(baseline.daily.index)
    days = [list(rule.log.index.intersection(shared)) for rule in (ours, theirs)]
    assets = [set(rule.weights.columns) for rule in (ours, theirs)]
    limits = [rule.info["optimizer"].partition("constraints=")[2] for rule in (ours, theirs)]
    lookbacks = [rule.info["settings"].get("lookback") for rule in (ours, theirs)]
    saa = baseline.kind == "saa"
    differs = {
        "schedule": days[0] != days[1],
        "universe": all(assets) and assets[0] != assets[1],
        "bundle": ours.info["bundle"] != theirs.info["bundle"],
        "lookback": saa and lookbacks[0] != lookbacks[1],
        "loss": saa and ours.risk != theirs.risk,
        "constraints or options": saa and all(limits) and limits[0] != limits[1],
    }
    return [what for what, found in differs.items() if found]
