"""Turning solutions and optimizers into the plain Python values that `records` saves.

Saved results must open in every later release, so a cell may hold no object of this package. What these
functions return is part of the saved format.
"""

import dataclasses
import platform
import zlib
from collections.abc import Hashable, Mapping
from functools import cache
from importlib import metadata

import numpy as np
import pandas as pd

from drsr_zipline.backtest.baselines import horizon_of, is_relative
from drsr_zipline.optimize.calibration import LimitState
from drsr_zipline.typing import Record

_PACKAGES = (
    "drsr-zipline",
    "zipline-reloaded",
    "empyrical-reloaded",
    "cvxpy",
    "clarabel",
    "highspy",
    "numpy",
    "pandas",
    "scipy",
)
# How many worst days a rebalance saves. The page lists all of them, and each makes the results larger.
_WORST_DAYS = 10
# A day with a probability of 0 is given this one, so that there is no division by zero.
_TINY_PROBABILITY = 1e-300
# Ratios of probabilities that are relatively this close differ only by rounding, and count as a tie.
_TIE_TOLERANCE = 1e-9


def ticker_of(asset: object) -> str:
    """Return the ticker of one of zipline's assets, or any other label as text."""
    return str(getattr(asset, "symbol", asset))


def encode_weights(weights: pd.Series) -> dict[str, float]:
    """Return the weights by ticker. Assets that have had the same ticker go by their full names."""
    tickers = [ticker_of(asset) for asset in weights.index]
    ticker_is_shared = pd.Index(tickers).duplicated(keep=False)
    encoded = {}
    for (asset, weight), ticker, is_shared in zip(weights.items(), tickers, ticker_is_shared, strict=True):
        key = str(asset) if is_shared else ticker
        encoded[key] = float(weight)
    return encoded


def encode_limits(states: Mapping[str, LimitState]) -> dict[str, Record] | None:
    """Return the state of each limit by name, which a solve takes as `previous`, or None with no limits.

    A state's `benchmark` is None, or the benchmark's returns by ISO date since the last solve.
    """
    if not states:
        return None
    return {
        name: {
            "promised": float(state.promised),
            "in_force": float(state.in_force),
            "calibrated": state.calibrated,
            "theta": float(state.theta),
            "through": None if state.through is None else state.through.isoformat(),
            "benchmark": None if state.benchmark is None else _by_iso_date(state.benchmark),
        }
        for name, state in states.items()
    }


def encode_worst_days(worst_case: pd.Series | None, nominal: pd.Series) -> dict[str, float] | None:
    """Return the worst-case probabilities of the days whose probability rose by the largest factor.

    Both arguments are probabilities by day. The result is None if the worst case singles out no day.
    """
    if worst_case is None:
        return None
    if not worst_case.index.is_unique:
        # A mirrored window has two scenarios under each date.
        worst_case = worst_case.groupby(level=0).sum()
        nominal = nominal.groupby(level=0).sum()

    ratios = worst_case.to_numpy() / np.maximum(nominal.to_numpy(), _TINY_PROBABILITY)

    # A day is singled out only if it rose, and rose more than every day that is left out: among tied days
    # the choice would be arbitrary. So take one day too many, and keep those that beat it.
    candidates = np.argsort(-ratios, kind="stable")[: _WORST_DAYS + 1]
    ratio_to_beat = max(ratios[candidates[-1]], 1) * (1 + _TIE_TOLERANCE)
    singled_out = candidates[ratios[candidates] > ratio_to_beat]
    if len(singled_out) == 0:
        return None
    return _by_iso_date(worst_case.iloc[singled_out])


def encode_worst_returns(returns: pd.Series) -> dict[str, float]:
    """Return the lowest returns by ISO date, lowest first. A mirrored day gives the lower of its two."""
    lowest_first = np.argsort(returns.to_numpy(), kind="stable")
    lowest = returns.iloc[lowest_first[:_WORST_DAYS]]
    return _by_iso_date(lowest[~lowest.index.duplicated()])


def encode_loss(loss: object) -> Record:
    """Return the name of a loss's class, and the arguments that would build it again."""
    return {"kind": type(loss).__name__, "fields": _constructor_arguments(loss)}


def measure_checksum(optimizer: object) -> str | None:
    """Return a checksum of how an optimizer measures risk, or None if it has no risk.

    Two certificates are in the same terms if their checksums agree.
    """
    risk = getattr(optimizer, "risk", None)
    if not risk:
        return None
    loss_arguments = _constructor_arguments(risk.loss)
    description = f"{type(risk.loss).__name__} {loss_arguments} {risk.level} {horizon_of(optimizer)}"
    if is_relative(optimizer):
        description += " relative"
    return f"{zlib.crc32(description.encode()):08x}"


def to_builtins(value: object) -> object:
    """Return the value in built-in types alone. Anything that has no such form becomes its repr."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): to_builtins(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_builtins(item) for item in value]
    # The type must match exactly, since a pickle of a subclass would name the module that defines it.
    if value is None or type(value) in (bool, int, float, str):
        return value
    return repr(value)


@cache
def installed_versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that can change a result."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions


def _by_iso_date(values: Mapping[Hashable, float]) -> dict[str, float]:
    """Return the values with their labels as text. A label that is no timestamp is kept as it prints."""
    encoded = {}
    for label, value in values.items():
        day = label.date() if hasattr(label, "date") else label
        encoded[str(day)] = float(value)
    return encoded


def _constructor_arguments(loss: object) -> Record:
    """Return by name the arguments that built a loss, or none if it is not a dataclass."""
    if not dataclasses.is_dataclass(loss):
        return {}
    return {field.name: getattr(loss, field.name) for field in dataclasses.fields(loss) if field.init}
