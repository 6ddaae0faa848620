"""The alpha, target and constraints of each decision of `walk_forward`."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.constraints.base import Constraint, read_constraints
from drsr_zipline.risk.arguments import by_name, check_tickers
from drsr_zipline.risk.dates import last_rows, row_name
from drsr_zipline.typing import ByAsset, Labelled

Signal: TypeAlias = Callable[[pd.DataFrame], ByAsset] | Labelled | Mapping[str, float] | None
Constraints: TypeAlias = Constraint | Iterable[Constraint]
Limits: TypeAlias = Callable[[pd.DataFrame], Constraints] | Constraints


class Mandate:
    """A function sees a copy of the window, and of a table only the last row at or before its end counts."""

    def __init__(self, returns: pd.DataFrame, alpha: Signal, target: Signal, constraints: Limits) -> None:
        self.name, self._signal = ("alpha", alpha) if target is None else ("target", target)
        self._assets = returns.columns
        self._constraints = constraints if callable(constraints) else read_constraints(constraints)
        if isinstance(self._signal, pd.DataFrame):
            self._rows = pd.Series(
                last_rows(self._signal.index, returns.index, f"The {self.name} table"), returns.index
            )

    def starts_after(self, date: Hashable) -> bool:
        return isinstance(self._signal, pd.DataFrame) and self._rows[date] < 0

    def values(self, window: pd.DataFrame) -> pd.Series | None:
        """The alpha or target of every asset. NaN leaves an asset out."""
        given: Any = self._signal
        if given is None:
            return None
        if isinstance(given, pd.DataFrame):
            given = given.iloc[self._rows[window.index[-1]]]
        elif callable(given):
            given = given(window.copy())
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
        return read_constraints(given(window.copy())) if callable(given) else given
