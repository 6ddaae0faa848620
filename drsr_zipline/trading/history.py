"""What a rule knew at each rebalance, kept so that its baselines can know the same and no more."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from drsr_zipline.errors import MissingForecastError, reason
from drsr_zipline.optimize import baselines
from drsr_zipline.trading.selection import Selection

_BASELINES = {"saa": baselines.saa, "nominal": baselines.nominal}


@dataclass
class Moment:
    """The rule's settings and selection (None in warm-up), and by key each baseline's optimizer."""

    settings: dict[str, Any]
    selection: Selection | None
    optimizers: dict[str, Any] = field(default_factory=dict)


@dataclass
class History:
    """The moments by time, and by key why a baseline cannot be replayed."""

    moments: dict[pd.Timestamp, Moment] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)

    def keep(self, now: pd.Timestamp, optimizer: Any, returns: pd.DataFrame) -> None:
        """Add the baselines of `optimizer` to the moment `now`. Nothing here may stop the backtest."""
        kept, plain = self.moments[now].optimizers, set(baselines.parts(optimizer)) <= {"ambiguity"}
        for key, freeze in _BASELINES.items():
            if key in self.faults:
                continue
            try:
                kept[key] = kept["saa"] if plain and "saa" in kept else freeze(optimizer, returns)
            except MissingForecastError as error:
                kept[key] = _Failing(error)
            except Exception as error:
                self.faults[key] = reason(error)


@dataclass
class _Failing:
    """Stands in for an optimizer at a moment when the strategy had no forecast."""

    error: Exception

    def solve(self, returns: pd.DataFrame, **options: Any) -> None:
        raise self.error
