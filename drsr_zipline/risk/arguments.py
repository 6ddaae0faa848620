"""Checks of the numbers and the per-ticker values that users pass."""

import difflib
import inspect
import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.typing import Array, Tickers

T = TypeVar("T")


def number(
    value: object, name: str, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """`value` as a finite float in [low, high], or in (low, high) if `strict`."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    if not (low < value < high if strict else low <= value <= high):
        if math.isinf(high):
            raise InputError(f"{name} must be {'above' if strict else 'at least'} {low:g}, not {value:g}.")
        raise InputError(
            f"{name} must lie {'strictly ' * strict}between {low:g} and {high:g}, not {value:g}."
        )
    return float(value)


def count(value: object, name: str, low: int = 1) -> int:
    """`value` as a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    return int(value)


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def call(function: Callable[..., T], name: str, **arguments: object) -> T:
    """Call a user's function with these arguments, by position. Say what they are if it cannot take them."""
    try:
        return function(*arguments.values())
    except TypeError:
        if _takes(function, len(arguments)):
            raise  # the error is the function's own, and its traceback helps
    own_name = getattr(function, "__name__", type(function).__name__)
    raise InputError(
        f"{name} is called with ({', '.join(arguments)}), but {own_name} takes "
        f"{inspect.signature(function)}. Give it those parameters."
    )


def _takes(function: Callable[..., object], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # a compiled function may have no signature
        pass
    return True


def floats(values: object, name: str) -> Array:
    """`values` as a float array with no NaN."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from None
    if np.isnan(array).any():
        raise InputError(f"{name} holds a missing value (NaN or None). Give a number for each entry.")
    return array


def spelling(known: Tickers) -> Callable[[Hashable], Hashable]:
    """Gives a name as `known` has it: a zipline `Asset` and its ticker stand for each other."""
    names = set(known)
    symbols = Counter(getattr(name, "symbol", None) for name in names)
    assets = {
        symbol: name for name in names if symbols[symbol := getattr(name, "symbol", None)] == 1 and symbol
    }

    def spell(name: Any) -> Hashable:
        if name in names or not hasattr(name, "sid"):
            return name if name in names else assets.get(name, name)
        return exact if (exact := f"{name.symbol}[{name.sid}]") in names else name.symbol

    return spell


def by_name(values: object, name: str, known: Tickers | None = None) -> dict[Hashable, float] | None:
    """A mapping or Series as a dict, spelt as `known` is; None for anything else."""
    if not isinstance(values, Mapping | pd.Series):
        return None
    given = dict(values.items())
    if known is not None:
        given = dict(zip(map(spelling(known), given), given.values(), strict=True))
    if len(given) < len(values):
        raise InputError(f"{name} names a ticker twice. Keep one value for each.")
    return given


def every_value(values: object, name: str) -> Array:
    """The numbers in a number, a sequence or a mapping."""
    return floats(values if (given := by_name(values, name)) is None else list(given.values()), name).ravel()


def by_asset(
    values: object, assets: pd.Index, name: str, default: float | None = None, absent: Tickers = ()
) -> Array:
    """One number for each of `assets`, from a number, a sequence in their order, or a mapping by ticker.

    Tickers that a mapping leaves out get `default`; with None they are an error. A mapping may also name
    the tickers in `absent`, which are known to the caller but not in this window.
    """
    if isinstance(values, pd.Series) and values.index.equals(assets):
        return floats(values, name)
    tickers = assets.tolist()
    if (given := by_name(values, name, [*tickers, *absent])) is None:
        array = floats(values, name)
        if array.shape not in ((), (len(assets),)):
            raise InputError(
                f"{name} has shape {array.shape} but there are {len(assets)} assets. "
                "Give one value for each asset, or a mapping by ticker."
            )
        return np.full(len(assets), array)
    check_tickers(given, tickers, name, absent)
    floats([given[ticker] for ticker in tickers if ticker in given], name)
    if default is None and (missing := [ticker for ticker in tickers if ticker not in given]):
        raise InputError(f"{name} has no value for {listing(missing)}. Give one for every asset.")
    return np.array([given.get(ticker, default) for ticker in tickers], dtype=float)


def look_up(values: object, assets: pd.Index, name: str) -> Array:
    """`by_asset` for a table that must cover `assets`, and may cover a wider market too."""
    return by_asset(values, assets, name, absent=by_name(values, name, assets) or ())


def by_row(values: pd.Series, index: pd.Index) -> pd.Series:
    """`values` in the order of `index`. They go by position if one side is numbered and labels differ."""
    numbered = isinstance(index, pd.RangeIndex) or isinstance(values.index, pd.RangeIndex)
    if not values.index.is_unique or (numbered and not index.isin(values.index).all()):
        return values
    return values.reindex(index)


def check_tickers(named: Tickers, assets: Tickers, name: str, absent: Tickers = ()) -> None:
    """Refuse a ticker that is neither among `assets` nor known to be `absent`."""
    known = {*assets, *absent}
    if unknown := [ticker for ticker in named if ticker not in known]:
        close = difflib.get_close_matches(str(unknown[0]).upper(), [str(ticker) for ticker in known], n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"The assets are {listing(list(assets))}."
        raise InputError(f"{name} names an unknown ticker: {listing(unknown)}. {hint}")


def listing(items: Sequence[object], most: int = 6) -> str:
    """The first few of `items`, for a message."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(repr(item) for item in items[:most]) + more
