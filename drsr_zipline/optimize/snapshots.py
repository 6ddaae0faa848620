"""Keep what an optimizer knew at one moment, so that a baseline can be solved with it later."""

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

_PLAIN = (type(None), str, bytes, int, float, np.generic, datetime.date, datetime.timedelta, range, frozenset)
_answers: ContextVar[dict[int, Any] | None] = ContextVar("answers", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Keep the last answer of each of the user's functions. Asking again could change the user's state."""
    token = _answers.set({})
    try:
        yield
    finally:
        _answers.reset(token)


def remember(source: object, answer: T) -> T:
    """Note what `source` has just given."""
    if (answers := _answers.get()) is not None:
        answers[id(source)] = answer
    return answer


def recall(source: object, ask: Callable[[], T]) -> T:
    """What `source` last gave, or else what it gives now."""
    answers = _answers.get() or {}
    return answers[id(source)] if id(source) in answers else ask()


def snapshot(part: T) -> T:
    """A copy of a constraint or a scenario model that shares no data with it."""
    twin = copy.copy(part)
    vars(twin).update({name: _data(value) for name, value in vars(part).items()})
    return twin


def _data(value: object) -> object:
    """A copy of plain data. Anything else, such as a function or zipline's context, may change unseen."""
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | set):
        return value.copy()
    if isinstance(value, Mapping):
        return {key: _data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_data(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    raise InputError(
        f"A part of the optimizer holds a {type(value).__name__}, whose state at each rebalance cannot be "
        "kept. Give it plain data, or use Custom."
    )
