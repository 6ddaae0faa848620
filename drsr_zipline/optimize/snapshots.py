"""Keep what an optimizer knew at one moment, so that a baseline can be solved with it later."""

import copy
import datetime
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..errors import InputError
from ..risk.sample import Sample

T = TypeVar("T")

_PLAIN = (type(None), str, bytes, int, float, np.generic, datetime.date, datetime.timedelta, range, frozenset)
_answers: ContextVar[dict[Hashable, Any] | None] = ContextVar("answers", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Within this, a user's function is asked about each window once, so a snapshot gets the same answer."""
    token = _answers.set({})
    try:
        yield
    finally:
        _answers.reset(token)


def asked(function: object, sample: Sample, call: Callable[[pd.DataFrame], T]) -> T:
    """What `call`, which runs the user's `function`, makes of the scenarios."""
    if (answers := _answers.get()) is None:
        return call(sample.frame())
    key = id(function), tuple(sample.assets), hash(sample.returns.tobytes())
    if key not in answers:
        answers[key] = call(sample.frame())
    return answers[key]


def snapshot(part: T) -> T:
    """A copy of a constraint or a scenario model that shares no data with it."""
    twin = copy.copy(part)
    vars(twin).update({name: data(value) for name, value in vars(part).items()})
    return twin


def data(value: Any) -> Any:
    """A copy of plain data. Anything else, such as a function or zipline's context, may change unseen."""
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | set):
        return value.copy()
    if isinstance(value, Mapping):
        return {key: data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [data(item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    raise InputError(
        f"A part of the optimizer holds a {type(value).__name__}, whose state at each rebalance cannot be "
        "kept. Give it plain data, or use Custom."
    )
