"""How the returns that a portfolio earned reach its calibrated limits, each once and none too soon."""

import inspect
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from drsr_zipline.decision.state import State
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import label_days, label_times, row_name
from drsr_zipline.optimize.realised import NEEDS_DATES, NOT_RETURNS
from drsr_zipline.typing import OptimizerLike, Record

Earned: TypeAlias = tuple[tuple[Hashable, float], ...]  # each return with the label of its row


def add_realised(state: State, realised: Any, rows: pd.Index) -> State:
    """Return the state with these returns among those to be counted. A date given again counts once.

    They are checked here, since a state that kept unfit ones would make every later solve fail.
    """
    earned = () if realised is None else _read(realised)
    if not earned:
        return state
    labels = [label for label, _ in earned]
    are_dated = label_times(pd.Index(labels)) is not None
    if not are_dated and label_times(rows) is not None:
        raise InputError(NEEDS_DATES)

    waiting = state.uncounted
    if are_dated:
        repeated = set(labels)
        waiting = tuple((label, value) for label, value in waiting if label not in repeated)
    return replace(state, uncounted=waiting + earned)


def _read(realised: Any) -> Earned:
    """Return each realised return with its label, or with its position if it has none."""
    if isinstance(realised, pd.DataFrame) and realised.shape[1] == 1:
        realised = realised.iloc[:, 0]
    try:
        rows = realised.items() if isinstance(realised, Mapping | pd.Series) else enumerate(realised)
        earned = tuple((row, float(value)) for row, value in rows)
    except (TypeError, ValueError):
        raise InputError(NOT_RETURNS) from None
    for row, value in earned:
        if not np.isfinite(value):
            raise InputError(f"realised is {value} on {row_name(row)}. Give a return, or drop that row.")
    return earned


def check_not_from_later(state: State, rows: pd.Index) -> None:
    """Refuse a state that has learnt from returns after the last of these rows."""
    counted_days = [limit.through for limit in state.limits.values() if limit.through is not None]
    days = label_days(rows) if counted_days else None
    if days is not None and len(days) and max(counted_days) > days[-1]:
        raise InputError(
            f"The state has counted returns up to {row_name(max(counted_days))}, and these end on "
            f"{row_name(rows[-1])}. Give newer returns, or the state of an earlier decision."
        )


def split_at_window_end(earned: Earned, window: pd.DataFrame, rows: pd.Index) -> tuple[Earned, Earned]:
    """Return the returns that a solve on the window may count, and those that must wait for the next.

    The window ends with the last of `rows`, unless no asset had a return on that day and it was dropped.
    """
    if not earned or window.index[-1] == rows[-1]:
        return earned, ()
    window_days = label_days(window.index)
    earned_days = label_days(pd.Index([row for row, _ in earned]))
    if window_days is None or earned_days is None:
        dropped_rows = len(rows) - 1 - rows.get_loc(window.index[-1])
        return earned[:-dropped_rows], earned[-dropped_rows:]
    is_later = earned_days > window_days[-1]
    known = tuple(pair for pair, later in zip(earned, is_later, strict=True) if not later)
    waiting = tuple(pair for pair, later in zip(earned, is_later, strict=True) if later)
    return known, waiting


def calibration_arguments(optimizer: OptimizerLike, state: State, earned: Earned) -> Record:
    """Return `realised` and `previous` for a solve, if there are any and the optimizer takes them."""
    if not state.limits and not earned:
        return {}
    parameters = inspect.signature(optimizer.solve).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if "realised" in parameters or takes_any:
        labels = pd.Index([row for row, _ in earned])
        realised = pd.Series([value for _, value in earned], labels, dtype=float)
        return {"realised": realised, "previous": state.limits}
    if any(limit.calibrated for limit in state.limits.values()):
        raise InputError(
            f"A calibrated limit or radius needs the realised returns. Let {type(optimizer).__name__}.solve "
            "take `realised` and `previous`, and pass them on."
        )
    return {}
