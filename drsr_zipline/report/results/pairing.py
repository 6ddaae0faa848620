"""Choosing the baselines that each strategy is compared with.

A strategy meets the baselines that are stored in its own results, since those had its schedule and assets.
For a standard baseline that it did not store, it borrows the most alike in the report.
"""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.report import records
from drsr_zipline.report.phrases import baseline_phrase
from drsr_zipline.report.results.run_data import Rule, Run
from drsr_zipline.wording import unused_name

# Baselines whose returns are this close on every day differ only by rounding, and are shown once.
_SAME_RETURN_TOLERANCE = 1e-9
# Equal weights of the same assets on another schedule are nearly the same: weekly and monthly ones differ by
# about 4% of their volatility. Up to this share, one of them is shown for all.
_LOOK_ALIKE_SHARE = 0.1
# A borrowed baseline's rows may be up to this many times as long or as short as the strategy's. That allows
# 365 days a year against 252, but not a week's return against that of its last day.
_MOST_SPACING_RATIO = 3 / 2


class Pair(NamedTuple):
    """A run that is judged, and one baseline that it is compared with."""

    subject: Run
    baseline: Run


class Pairing:
    """The baselines of each subject.

    Parameters
    ----------
    backtests
        The runs that the user gave.
    subjects
        Those of them that are to be judged.
    span
        The dates on which runs are compared.

    Attributes
    ----------
    runs
        The backtests, and then each distinct baseline that the subjects stored.
    pairs
        Each subject with each of its baselines.
    unlike_pairs
        The `pairs` whose baseline is borrowed, and differs or may differ in its settings.
    stand_ins
        A mapping from the label of each equal weights that is not shown, to that of the nearly equal run
        which is shown in its place.
    notes
        Which baselines are missing or borrowed.
    """

    def __init__(self, backtests: list[Run], subjects: list[Run], span: slice) -> None:
        self._backtests = backtests
        self._subjects = subjects
        self._span = span
        self.runs = list(backtests)
        self.pairs: list[Pair] = []
        self.unlike_pairs: list[Pair] = []
        self.notes: list[str] = []

        self._note_omissions()
        # Every stored baseline is added before any is borrowed, so that there are all of them to choose from.
        own_baselines = self._add_stored_baselines()
        look_alikes = self._find_look_alikes()
        self._name_after_owners(own_baselines, hidden=look_alikes)
        self.stand_ins = {run.label: stand_in.label for run, stand_in in look_alikes.items()}
        self._pair_subjects(own_baselines)

    def _note_omissions(self) -> None:
        """Note each baseline that a subject could not replay, with the reason."""
        for run in self._subjects:
            for key, reason in run.omitted_baselines.items():
                self.notes.append(f"{run.label} has no {baseline_phrase(key)} baseline of its own: {reason}")

    def _add_stored_baselines(self) -> dict[tuple[Run, str], Run]:
        """Add the subjects' stored baselines to `runs`, and return them by subject and key."""
        own_baselines = {}
        for run in self._subjects:
            for key in _wanted_keys(run):
                if key in run.stored_baselines:
                    own_baselines[run, key] = self._find_or_add_baseline(run, key)
        return own_baselines

    def _find_or_add_baseline(self, owner: Run, key: str) -> Run:
        """Return the run that has the same returns as a stored baseline. Add one if there is none yet."""
        daily = owner.stored_baselines[key]
        returns = daily["returns"].loc[self._span]
        peers = self._baselines_with_key(key)
        for peer in peers:
            if _are_same_returns(returns, self._returns_of(peer)):
                return peer

        label = records.label(key)
        if peers:
            label += f" for {owner.label}"
        baseline = Run(
            label=self._unused_label(label),
            daily=daily,
            source=f"stored in {owner.label}",
            baseline_key=key,
            rules=owner.rules,
            rows_per_year=owner.rows_per_year,
        )
        self.runs.append(baseline)
        return baseline

    def _find_look_alikes(self) -> dict[Run, Run]:
        """Return a mapping from stored equal weights to earlier ones that are nearly the same."""
        distinct: list[Run] = []
        look_alikes = {}
        for run in self._baselines_with_key("equal_weight"):
            returns = self._returns_of(run)
            matches = [peer for peer in distinct if _look_alike(returns, self._returns_of(peer))]
            if matches and run not in self._backtests:
                look_alikes[run] = matches[0]
            else:
                distinct.append(run)
        return look_alikes

    def _name_after_owners(self, own_baselines: dict[tuple[Run, str], Run], hidden: Collection[Run]) -> None:
        """Rename "SAA" to "SAA for a" if it is that strategy's alone and the report shows another SAA.

        The first baseline of a key got the plain label, and must not pass for everyone's.
        """
        owner_counts = Counter(own_baselines.values())
        for (owner, key), baseline in own_baselines.items():
            has_one_owner = owner_counts[baseline] == 1 and baseline not in self._backtests
            has_plain_label = baseline.label == records.label(key)
            shown_peers = [peer for peer in self._baselines_with_key(key) if peer not in hidden]
            has_peers = len(shown_peers) > 1
            if has_one_owner and has_plain_label and has_peers:
                baseline.label = self._unused_label(f"{baseline.label} for {owner.label}")

    def _pair_subjects(self, own_baselines: dict[tuple[Run, str], Run]) -> None:
        """Pair each subject with its own baselines, or else with borrowed ones. Note any that is lacking."""
        unpaired: dict[str, list[Run]] = {key: [] for key in records.BASELINES}
        for run in self._subjects:
            for key in _wanted_keys(run):
                baseline = own_baselines.get((run, key)) or self._borrow_baseline(run, key)
                if baseline is None:
                    unpaired[key].append(run)
                elif Pair(baseline, run) not in self.pairs:  # two baselines that are subjects meet once
                    self.pairs.append(Pair(run, baseline))

        for key, runs in unpaired.items():
            # The remedy is a zipline run, and an account that never moved needs no comparison.
            labels = [run.label for run in runs if run.is_from_zipline and run.daily["returns"].any()]
            if labels:
                self.notes.append(
                    f"There is no {baseline_phrase(key)} baseline for {', '.join(labels)}. "
                    f"Add a run of strategies/{key}.py on the same dates."
                )

    def _borrow_baseline(self, run: Run, key: str) -> Run | None:
        """Return the most alike baseline of a key, and note how it differs. None if no baseline will do."""
        candidates = [peer for peer in self._baselines_with_key(key) if _are_comparable(run, peer)]
        if not candidates:
            return None
        baseline = min(candidates, key=lambda candidate: len(_list_mismatches(run, candidate)))

        origin = baseline.label
        if baseline not in self._backtests:
            origin += f" ({baseline.source})"
        mismatches = _list_mismatches(run, baseline)
        if mismatches or not run.rules:
            self.unlike_pairs.append(Pair(run, baseline))
        if not run.rules:
            self.notes.append(
                f"{run.label} is compared with {origin}, whose schedule and universe may differ."
            )
        elif mismatches:
            self.notes.append(
                f"{run.label} is compared with {origin}, which differs in {', '.join(mismatches)}. "
                "That may explain a difference too."
            )
        return baseline

    def _returns_of(self, run: Run) -> pd.Series:
        return run.daily["returns"].loc[self._span]

    def _baselines_with_key(self, key: str) -> list[Run]:
        return [run for run in self.runs if run.baseline_key == key]

    def _unused_label(self, label: str) -> str:
        return unused_name(label, taken=[run.label for run in self.runs])


def _wanted_keys(run: Run) -> list[str]:
    """Return the keys of the standard baselines and of the run's further ones, but not the run's own key."""
    keys = dict.fromkeys([*records.BASELINES, *run.stored_baselines])
    return [key for key in keys if key != run.baseline_key]


def _are_same_returns(returns: pd.Series, other: pd.Series) -> bool:
    """Tell whether two series have the same dates and, but for rounding, the same returns."""
    if not returns.index.equals(other.index):
        return False
    return np.allclose(returns, other, rtol=0, atol=_SAME_RETURN_TOLERANCE)


def _look_alike(returns: pd.Series, other: pd.Series) -> bool:
    """Tell whether two series have the same dates, and differ by little beside their own size."""
    if not returns.index.equals(other.index):
        return False
    return bool(np.linalg.norm(returns - other) <= _LOOK_ALIKE_SHARE * np.linalg.norm(other))


def _are_comparable(run: Run, baseline: Run) -> bool:
    """Tell whether the two share a date, and have rows of about the same length."""
    if not baseline.daily.index.isin(run.daily.index).any():
        return False
    spacing_ratio = periods_per_year(baseline.daily.index) / periods_per_year(run.daily.index)
    return 1 / _MOST_SPACING_RATIO < spacing_ratio < _MOST_SPACING_RATIO


def _list_mismatches(run: Run, baseline: Run) -> list[str]:
    """Return the names of the settings in which a baseline is known to differ from a run."""
    if not run.rules:
        return []
    rule = run.rules[0]
    baseline_rule = baseline.rules[0]
    mismatches = []

    shared_days = run.daily.index.intersection(baseline.daily.index)
    schedule = list(rule.log.index.intersection(shared_days))
    baseline_schedule = list(baseline_rule.log.index.intersection(shared_days))
    if schedule != baseline_schedule:
        mismatches.append("schedule")

    tickers = set(rule.weights.columns)
    baseline_tickers = set(baseline_rule.weights.columns)
    if tickers and baseline_tickers and tickers != baseline_tickers:
        mismatches.append("universe")

    if rule.info["bundle"] != baseline_rule.info["bundle"]:
        mismatches.append("bundle")

    # Equal weights solve nothing, so the optimizer's settings matter only against SAA.
    if baseline.baseline_key == "saa":
        mismatches += _list_optimizer_mismatches(rule, baseline_rule)
    return mismatches


def _list_optimizer_mismatches(rule: Rule, baseline_rule: Rule) -> list[str]:
    """Return the names of the optimizer's settings in which two rules are known to differ."""
    mismatches = []
    if rule.info["settings"].get("lookback") != baseline_rule.info["settings"].get("lookback"):
        mismatches.append("lookback")
    if rule.risk != baseline_rule.risk:
        mismatches.append("loss")

    options = _constraints_and_options(rule)
    baseline_options = _constraints_and_options(baseline_rule)
    if options and baseline_options and options != baseline_options:
        mismatches.append("constraints or options")
    return mismatches


def _constraints_and_options(rule: Rule) -> str:
    """Return the part of the optimizer's repr that follows its risk. A user's own optimizer may have none."""
    _, _, rest = rule.info["optimizer"].partition("constraints=")
    return rest
