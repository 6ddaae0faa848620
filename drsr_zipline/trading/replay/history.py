"""What a rule did and knew at each rebalance. Its baselines get the same knowledge, and no more."""

from dataclasses import dataclass, field, replace
from typing import NoReturn

import pandas as pd
from zipline.assets import Asset

from drsr_zipline.backtest import baselines
from drsr_zipline.errors import WindowError, reason
from drsr_zipline.optimize.allocation import Allocation
from drsr_zipline.report.records import NOMINAL
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.typing import OptimizerLike, Record, Status


@dataclass(frozen=True)
class Decision:
    """What a rule did at one call.

    Attributes
    ----------
    date : Timestamp
        The simulation time of the call, in UTC.
    assets : tuple of Asset
        The assets that had a usable window.
    status : str
        "optimal", "unproven", "relaxed", "infeasible", "failed", "warmup", "empty" or "unchanged".
    note : str
        The reason for that status, and any asset left out, repaired or halted.
    """

    date: pd.Timestamp
    assets: tuple[Asset, ...]
    status: Status
    note: str


@dataclass
class Moment:
    """The rule's settings and selection (None in warm-up), and by key each baseline's optimizer."""

    settings: Record
    selection: Selection | None
    optimizers: dict[str, OptimizerLike] = field(default_factory=dict)

    def told(self, key: str, optimizer: OptimizerLike) -> Selection | None:
        """The selection for a baseline. SAA's limits are not calibrated, and an allocation takes none."""
        if (selection := self.selection) and isinstance(optimizer, Allocation):
            return replace(selection, constraints=(), columns=None)
        if selection and key == "saa":
            return replace(
                selection, constraints=tuple(each.uncalibrated() for each in selection.constraints)
            )
        return selection


@dataclass
class History:
    """The moments by time, and by key why a baseline cannot be replayed."""

    moments: dict[pd.Timestamp, Moment] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)

    def keep(self, now: pd.Timestamp, optimizer: OptimizerLike, returns: pd.DataFrame) -> None:
        """Add the baselines of `optimizer` to the moment `now`. Nothing here may stop the backtest."""
        moment = self.moments[now]
        if (selection := moment.selection) and selection.constraints:
            try:
                sample = read_sample(returns)
                constraints = tuple(each.snapshot(sample) for each in selection.constraints)
                moment.selection = replace(selection, constraints=constraints)
            except Exception as error:
                self.faults |= dict.fromkeys(("saa", NOMINAL), reason(error))
        kept, plain = moment.optimizers, set(baselines.parts(optimizer)) <= {"ambiguity"}
        for key in (key for key in ("saa", NOMINAL) if key not in self.faults):
            try:
                kept[key] = (plain and kept.get("saa")) or baselines.replica(optimizer, returns, key == "saa")
            except WindowError as error:
                kept[key] = _Failing(error)
            except Exception as error:
                self.faults[key] = reason(error)


@dataclass
class _Failing:
    """Stands in for an optimizer at a moment when the strategy had no forecast."""

    error: Exception

    def solve(self, returns: pd.DataFrame, **options: object) -> NoReturn:
        raise self.error
