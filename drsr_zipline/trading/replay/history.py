"""What a rule knew at each rebalance. Its baselines get the same knowledge, and no more."""

from dataclasses import dataclass, field, replace
from typing import NoReturn

import pandas as pd

from drsr_zipline.backtest.baselines import parts, replica
from drsr_zipline.errors import WindowError, error_sentence
from drsr_zipline.optimize.allocation import Allocation, Untouched
from drsr_zipline.report.records import NOMINAL
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.trading.briefing import Briefing
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.typing import OptimizerLike

SAA = "saa"
_REPLICATED = (SAA, NOMINAL)  # the keys of the baselines that are made from the rule's own optimizer


@dataclass
class History:
    """The past of one rule in one run.

    Attributes
    ----------
    briefings
        By the time of each rebalance.
    replicas
        By time and then by a baseline's key, the optimizer as it was then, with parts taken away.
    faults
        By key, why a baseline cannot be replayed.
    """

    briefings: dict[pd.Timestamp, Briefing] = field(default_factory=dict)
    replicas: dict[pd.Timestamp, dict[str, OptimizerLike]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)

    def keep_baselines(self, now: pd.Timestamp, optimizer: OptimizerLike, window: pd.DataFrame) -> None:
        """Keep what the baselines need of the rebalance just made. Nothing here may stop the backtest."""
        try:
            self._freeze_constraints(now, window)
        except Exception as error:
            self.faults |= dict.fromkeys(_REPLICATED, error_sentence(error))

        replicas = self.replicas.setdefault(now, {})
        replicas.clear()  # of an earlier call in the same bar
        differs_by_ambiguity_alone = set(parts(optimizer)) <= {"ambiguity"}
        for key in _REPLICATED:
            if key in self.faults:
                continue
            if differs_by_ambiguity_alone and SAA in replicas:
                replicas[key] = replicas[SAA]
                continue
            try:
                replicas[key] = replica(optimizer, window, saa=key == SAA)
            except WindowError as error:
                replicas[key] = _Failing(error)
            except Exception as error:
                self.faults[key] = error_sentence(error)

    def briefing_for(self, now: pd.Timestamp, optimizer: OptimizerLike, key: str = "") -> Briefing:
        """Return the briefing of one rebalance, as the baseline with this optimizer and key can take it."""
        briefing = self.briefings[now]
        if briefing.selection is None:
            return briefing
        return briefing._replace(selection=_suited_to(briefing.selection, optimizer, key))

    def _freeze_constraints(self, now: pd.Timestamp, window: pd.DataFrame) -> None:
        """Put copies that cannot change in the place of a briefing's constraints."""
        briefing = self.briefings[now]
        selection = briefing.selection
        if selection and selection.constraints:
            sample = read_sample(window)
            constraints = tuple(constraint.snapshot(sample) for constraint in selection.constraints)
            self.briefings[now] = briefing._replace(selection=replace(selection, constraints=constraints))


def _suited_to(selection: Selection, optimizer: OptimizerLike, key: str) -> Selection:
    """Take from a selection what a baseline has no use for. It keeps the same assets."""
    if isinstance(optimizer, Allocation):
        selection = replace(selection, constraints=(), columns=None)
        if selection.signal_name == "target" and not isinstance(optimizer, Untouched):
            selection = replace(selection, signal_name="", signal={})
    elif key == SAA:
        uncalibrated = tuple(constraint.uncalibrated() for constraint in selection.constraints)
        selection = replace(selection, constraints=uncalibrated)
    return selection


@dataclass
class _Failing:
    """Stands in for an optimizer at a rebalance when the strategy had no forecast."""

    error: Exception

    def solve(self, returns: pd.DataFrame, **options: object) -> NoReturn:
        raise self.error
