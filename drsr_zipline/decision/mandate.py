"""What the user asks of one decision: an alpha or a target, and further constraints."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from drsr_zipline.decision.shortlist import Shortlist
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import check_tickers, mask_of, values_by_ticker
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.optimize.allocation import Allocation, Untouched
from drsr_zipline.optimize.constraints.base import Constraint, read_constraints
from drsr_zipline.optimize.objectives import BOTH_ALPHA_AND_TARGET
from drsr_zipline.typing import ByAsset, OptimizerLike, Record, Tickers
from drsr_zipline.warning import WarningMessage
from drsr_zipline.wording import listing

Constraints: TypeAlias = Constraint | Iterable[Constraint]
SignalArgument: TypeAlias = ByAsset | Callable[[pd.DataFrame], ByAsset | None] | None
ConstraintsArgument: TypeAlias = Constraints | Callable[[pd.DataFrame], Constraints]


def check_mandate(optimizer: OptimizerLike, alpha: object, target: object, constraints: object) -> None:
    """Refuse what the optimizer would have to ignore."""
    if alpha is not None and target is not None:
        raise InputError(BOTH_ALPHA_AND_TARGET)
    ignores_target = target is not None and not isinstance(optimizer, Untouched)
    if isinstance(optimizer, Allocation) and (ignores_target or constraints):
        raise InputError(
            f"A target or constraints need an Optimizer, and {optimizer!r} would ignore them. "
            "To limit weights of your own, give an Optimizer, and the weights as `target`."
        )


class Mandate(NamedTuple):
    """What is asked of today's solve. `signal` has the values of the "alpha" or "target", if there is one."""

    signal_name: str
    signal: pd.Series | None
    constraints: tuple[Constraint, ...]
    columns: pd.DataFrame | None

    def strike_off_lacking(self, shortlist: Shortlist, optimizer: OptimizerLike) -> None:
        """Leave out the assets that have no alpha or target, or no value that a constraint needs."""
        if self.signal is not None:
            values = self.signal.to_numpy()[: len(shortlist.assets)]  # any other tickers come after those
            shortlist.strike_off(f"left out, no {self.signal_name}", ~np.isfinite(values))
        if self.columns is not None:
            constraints = [*own_constraints(optimizer), *self.constraints]
            for reason, tickers in lacking_columns(constraints, self.columns).items():
                shortlist.strike_off(f"left out, {reason}", mask_of(shortlist.assets, tickers))

    def warnings(self, usable: pd.Index) -> tuple[WarningMessage, ...]:
        """Return a warning if a target asks for assets that are not among the `usable` ones."""
        if self.signal is None or self.signal_name != "target" or self.signal.index.equals(usable):
            return ()
        weights = self.signal.to_numpy()
        is_lost = np.isfinite(weights) & (weights != 0) & ~self.signal.index.isin(usable)
        if not is_lost.any():
            return ()
        tickers = self.signal.index[is_lost].tolist()
        text = f"the target asks for {listing(tickers)}, left out of the window: none is bought."
        return (WarningMessage("lost", text, tuple(tickers)),)

    def solve_arguments(self, assets: pd.Index) -> Record:
        """Return the arguments of a solve on these assets. A user's optimizer gets only those in use."""
        arguments: Record = {}
        if self.signal is not None:
            arguments[self.signal_name] = self.signal.reindex(assets)
        if self.constraints:
            arguments["constraints"] = self.constraints
        if self.columns is not None:
            arguments["columns"] = self.columns.reindex(assets)
        return arguments


def ask_mandate(
    shortlist: Shortlist,
    alpha: SignalArgument,
    target: SignalArgument,
    constraints: ConstraintsArgument,
    *,
    columns: pd.DataFrame | None,
    universe: Tickers,
) -> Mandate | None:
    """Return today's signal and constraints, or None if the target function asks for no change."""
    if not isinstance(columns, pd.DataFrame | None):
        raise InputError(f"columns takes a DataFrame with a row for each ticker, not {columns!r}.")
    name = "alpha" if target is None else "target"
    signal = alpha if target is None else target
    window = shortlist.window().returns
    if window.empty:  # a user's function is never called with no assets
        constraints = () if callable(constraints) else constraints
        signal = None if callable(signal) else signal

    constraints = _ask_constraints(constraints, window)
    if signal is None:
        return Mandate(name, None, constraints, columns)
    values = _ask_signal(signal, name, window, assets=shortlist.assets, universe=universe)
    return None if values is None else Mandate(name, values, constraints, columns)


def _ask_constraints(constraints: ConstraintsArgument, window: pd.DataFrame) -> tuple[Constraint, ...]:
    """Return today's constraints. A function gets a copy of the window, which it may change."""
    if callable(constraints):
        constraints = call_user_function(constraints, "The constraints function", window=window.copy())
    return read_constraints(constraints)


def _ask_signal(
    signal: Any, name: str, window: pd.DataFrame, *, assets: pd.Index, universe: Tickers
) -> pd.Series | None:
    """Return today's "alpha" or "target", or None if a target function asks for no change.

    The result starts with all of `assets`, and ends with any other ticker of the `universe` that was named.
    An asset that was not named has an alpha of NaN, or a target of 0.
    """
    positions = assets  # what the values of a plain sequence stand for
    if callable(signal):
        signal = call_user_function(signal, f"The {name} function", window=window.copy())
        positions = window.columns
        if signal is None and name == "target":
            return None
    elif isinstance(signal, pd.DataFrame):
        raise InputError(f"{name} takes today's values by ticker, not a table. Pass its last known row.")

    try:
        values = _by_ticker(signal, name, positions, assets=assets, universe=universe)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must give a number for each asset.") from error
    if values.index.equals(assets):
        return values
    others = values.index[~values.index.isin(assets)]
    tickers = assets.append(others) if len(others) else assets
    return values.reindex(tickers, fill_value=0.0 if name == "target" else math.nan)


def _by_ticker(
    signal: Any, name: str, positions: pd.Index, *, assets: pd.Index, universe: Tickers
) -> pd.Series:
    """Return a mapping or a sequence as floats by ticker, with NaN for any kind of missing value."""
    if isinstance(signal, pd.Series) and signal.dtype == float and signal.index.equals(assets):
        return signal
    named = values_by_ticker(signal, name, [*assets, *universe])
    if named is None:
        named = dict(zip(positions, np.asarray(signal), strict=True))
    check_tickers(named, assets, name, universe)
    return pd.Series(named, dtype=object).astype("Float64").astype(float)


def lacking_columns(
    constraints: Iterable[Constraint], columns: pd.DataFrame | None
) -> Mapping[str, frozenset[Hashable]]:
    """Return, by reason, the assets that have no value in a column that some constraint needs."""
    lacking: dict[str, frozenset[Hashable]] = {}
    if columns is None:
        return lacking
    for constraint in constraints:
        for column, is_needed in constraint.reads().items():
            if is_needed and column in columns:
                has_no_value = columns[column].isna() | columns[column].isin([math.inf, -math.inf])
                lacking[f"no {column!r}"] = frozenset(columns.index[has_no_value])
    return lacking


def own_constraints(optimizer: OptimizerLike) -> list[Constraint]:
    """Return the constraints that an optimizer always has. A user's own optimizer need have none."""
    constraints = getattr(optimizer, "constraints", ())
    return [constraint for constraint in constraints if isinstance(constraint, Constraint)]
