"""The alpha, target and constraints of `walk_forward`, as each of its decisions takes them."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import pandas as pd

from drsr_zipline.backtest.signal_table import SignalTable
from drsr_zipline.decision.mandate import ConstraintsArgument
from drsr_zipline.optimize.constraints.base import read_constraints
from drsr_zipline.typing import ByAsset, Labelled, Record
from drsr_zipline.warning import WarningMessage

Signal: TypeAlias = Callable[[pd.DataFrame], ByAsset | None] | Labelled | Mapping[str, float] | None


class DatedMandate:
    """Of a table by date, a decision gets the last row that is known then. It gets anything else as it is.

    Decisions are numbered by their rows, which have these `dates`.
    """

    def __init__(
        self, dates: pd.Index, alpha: Signal, target: Signal, constraints: ConstraintsArgument
    ) -> None:
        self.signal_name = "alpha" if target is None else "target"
        self._signal = alpha if target is None else target
        self._constraints = constraints if callable(constraints) else read_constraints(constraints)
        self._dates = dates
        self._table = None
        if isinstance(self._signal, pd.DataFrame):
            self._table = SignalTable(self._signal, self.signal_name)
            self._table_positions = self._table.positions(dates)

    def starts_after(self, row: int) -> bool:
        """Tell whether the signal is a table that has no row yet."""
        return self._table is not None and self._table_positions[row] < 0

    def arguments(self, row: int) -> Record:
        """Return the signal and the constraints, as arguments of `Policy.decide`."""
        signal = self._signal
        if self._table is not None:
            signal = self._table.row(self._table_positions[row])
        return {self.signal_name: signal, "constraints": self._constraints}

    def staleness(self, row: int) -> list[WarningMessage]:
        """Return a warning if the signal comes from a row of a table that has gone stale."""
        if self._table is None:
            return []
        return self._table.staleness(self._table_positions[row], self._dates[row : row + 1])
