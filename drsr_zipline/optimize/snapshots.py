"""Keep what an optimizer knew at one moment, so that a baseline can be solved with it later.

A baseline runs after the backtest, when the user's tables and functions may know the future. So plain data
is copied at each rebalance, and a function is replaced by the answer that it gave then.
"""

import copy
import datetime
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError

T = TypeVar("T")

_IMMUTABLE = (
    type(None),
    str,
    bytes,
    int,
    float,
    np.generic,
    datetime.date,
    datetime.timedelta,
    range,
    frozenset,
)
_answers_by_id: ContextVar[dict[int, Any] | None] = ContextVar("answers", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Keep the last answer of each of the user's functions. Asking again could change the user's state."""
    token = _answers_by_id.set({})
    try:
        yield
    finally:
        _answers_by_id.reset(token)


def remember(source: object, answer: T) -> T:
    """Note the answer that `source` has just given, if within `remembering`, and return it."""
    answers = _answers_by_id.get()
    if answers is not None:
        answers[id(source)] = answer
    return answer


def recall(source: object, ask: Callable[[], T]) -> T:
    """Return the answer that `source` last gave, or `ask` for one if it has given none."""
    answers = _answers_by_id.get() or {}
    if id(source) in answers:
        return answers[id(source)]
    return ask()


def snapshot(part: T) -> T:
    """Return a copy of a constraint, a cost or a scenario model that shares no data with it."""
    twin = copy.copy(part)
    vars(twin).update({name: _copy_data(value) for name, value in vars(part).items()})
    return twin


def _copy_data(value: object) -> object:
    """Copy plain data. Refuse the rest, such as a function or zipline's context: it may change unseen."""
    if isinstance(value, _IMMUTABLE):
        return value
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | set):
        return value.copy()
    if isinstance(value, Mapping):
        return {key: _copy_data(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_copy_data(item) for item in value]
    if isinstance(value, tuple):
        return tuple(_copy_data(item) for item in value)
    raise InputError(
        f"A part of the optimizer holds a {type(value).__name__}, whose state at each rebalance cannot be "
        "kept. Give it plain data, or use Custom."
    )
