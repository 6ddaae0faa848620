"""The alpha, target and constraints of each decision of `walk_forward`."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from drsr_zipline.backtest.signal_table import SignalTable
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import by_name, check_tickers
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.inputs.dates import row_name
from drsr_zipline.optimize.constraints.base import Constraint, read_constraints
from drsr_zipline.typing import ByAsset, Labelled
from drsr_zipline.warning import WarningMessage
from drsr_zipline.wording import listing

Signal: TypeAlias = Callable[[pd.DataFrame], ByAsset | None] | Labelled | Mapping[str, float] | None
Constraints: TypeAlias = Constraint | Iterable[Constraint]
Limits: TypeAlias = Callable[[pd.DataFrame], Constraints] | Constraints


class Mandate:
    """A function sees a copy of the window, and of a table only the last row at or before its end counts."""

    def __init__(self, returns: pd.DataFrame, alpha: Signal, target: Signal, constraints: Limits) -> None:
        self.name, self._signal = ("alpha", alpha) if target is None else ("target", target)
        self._assets = returns.columns
        self._constraints = constraints if callable(constraints) else read_constraints(constraints)
        self._table = None
        if isinstance(self._signal, pd.DataFrame):
            self._table = SignalTable(self._signal, self.name)
            self._positions = pd.Series(self._table.positions(returns.index), returns.index)

    @property
    def has_signal(self) -> bool:
        return self._signal is not None

    def starts_after(self, date: Hashable) -> bool:
        return self._table is not None and self._positions[date] < 0

    def staleness(self, window: pd.DataFrame) -> list[WarningMessage]:
        if self._table is None:
            return []
        return self._table.staleness(self._positions[window.index[-1]], window.index[-1:])

    def values(self, window: pd.DataFrame) -> pd.Series | None:
        """Return the alpha or target of every asset, or None for no change. NaN leaves an asset out."""
        given: Any = self._signal
        if self._table is not None:
            given = self._table.row(self._positions[window.index[-1]])
        elif callable(given):
            given = call_user_function(given, f"The {self.name} function", window=window.copy())
        if given is None and self.name == "target":
            return None
        try:
            if (named := by_name(given, self.name, self._assets)) is None:
                named = dict(zip(window.columns, np.asarray(given), strict=True))
            check_tickers(named, self._assets, self.name)
            found = pd.Series(named, dtype=object).astype("Float64").astype(float)
        except (TypeError, ValueError) as error:
            text = (
                error if isinstance(error, InputError) else f"{self.name} must give a number for each asset."
            )
            raise InputError(f"On {row_name(window.index[-1])}: {text}") from error
        return found.reindex(self._assets, fill_value=0.0 if self.name == "target" else math.nan)

    def constraints(self, window: pd.DataFrame) -> tuple[Constraint, ...]:
        given = self._constraints
        if callable(given):
            return read_constraints(
                call_user_function(given, "The constraints function", window=window.copy())
            )
        return given


def target_left_out(tickers: Sequence[Hashable]) -> list[WarningMessage]:
    """Return a warning of any assets that a target asks for, and that the solve cannot hold."""
    if not tickers:
        return []
    text = f"the target asks for {listing(tickers)}, left out of the window: none is bought."
    return [WarningMessage("lost", text, tuple(tickers))]
