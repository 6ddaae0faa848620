"""What a backtest tells its optimizer of the returns that it has earned."""

import inspect
from collections.abc import Hashable

import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.calibration import LimitState
from drsr_zipline.typing import OptimizerLike, Record, SolutionLike


class TrackRecord:
    """The limits of the last solve, and the returns since. The `lag` rows before the first fill are one."""

    def __init__(self, lag: int) -> None:
        self.limits: dict[str, LimitState] = {}
        self._rows: dict[Hashable, float] = {}
        self._waiting, self._growth = lag, 1.0

    @property
    def awaits_first_fill(self) -> bool:
        return bool(self.limits and self._waiting)

    def earn(self, row: Hashable, earned: float) -> None:
        if not self.limits:
            return
        self._growth *= 1 + earned
        if self._waiting:
            self._waiting -= 1
        else:
            self._rows[row], self._growth = self._growth - 1, 1.0

    def options(self, optimizer: OptimizerLike, window: pd.DataFrame) -> Record:
        """Arguments for a solve on `window`."""
        if not self.limits:
            return {}
        named = inspect.signature(optimizer.solve).parameters
        if "realised" in named or any(each.kind is each.VAR_KEYWORD for each in named.values()):
            known = dict(list(self._rows.items())[: self._known(window)])
            return {"realised": pd.Series(known, dtype=float), "previous": self.limits}
        if any(state.calibrated for state in self.limits.values()):
            raise InputError(
                f"A calibrated limit needs the realised returns. Let {type(optimizer).__name__}.solve take "
                "`realised` and `previous`, and pass them on."
            )
        return {}

    def solved(self, solution: SolutionLike, window: pd.DataFrame) -> None:
        """Start again from a solution."""
        self.limits = getattr(solution, "limits", {})
        self._rows = dict(list(self._rows.items())[self._known(window) :])

    def _known(self, window: pd.DataFrame) -> int:
        """How many rows the window has reached. It may have dropped its last day."""
        rows = list(self._rows)
        return next((count for count in range(len(rows), 0, -1) if rows[count - 1] in window.index), 0)
