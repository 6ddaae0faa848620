"""The labels of a table's rows, as values that JSON can hold."""

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd


def label_to_json(label: Hashable) -> object:
    """Return a row's label as plain data. Text and numbers stand for themselves, and a date says its kind."""
    if isinstance(label, pd.Period):
        return {"period": label.start_time.isoformat(), "frequency": label.freqstr}
    if isinstance(label, datetime.datetime | np.datetime64):
        return {"time": pd.Timestamp(label).isoformat()}
    if isinstance(label, datetime.date):
        return {"day": label.isoformat()}
    if isinstance(label, tuple):  # a row of a MultiIndex
        return [label_to_json(level) for level in label]
    if isinstance(label, np.generic):
        return label.item()
    if isinstance(label, str | int | float | None):
        return label
    return str(label)


def label_from_json(saved: Any) -> Hashable:
    """Return the label that `label_to_json` was given."""
    if isinstance(saved, list):
        return tuple(label_from_json(level) for level in saved)
    if not isinstance(saved, dict):
        return saved
    if "period" in saved:
        return pd.Timestamp(saved["period"]).to_period(saved["frequency"])
    if "day" in saved:
        return datetime.date.fromisoformat(saved["day"])
    if not isinstance(saved["time"], str):  # pandas would read None or a number as a time too
        raise ValueError(f"{saved['time']!r} is no time")
    return pd.Timestamp(saved["time"])
