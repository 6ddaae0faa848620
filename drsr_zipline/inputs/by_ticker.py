"""Values that users give by ticker, matched to the assets of a window."""

import difflib
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_floats
from drsr_zipline.typing import Array, Tickers
from drsr_zipline.wording import listing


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
    return check_floats(
        values if (given := by_name(values, name)) is None else list(given.values()), name
    ).ravel()


def by_asset(
    values: object, assets: pd.Index, name: str, default: float | None = None, absent: Tickers = ()
) -> Array:
    """One number for each of `assets`, from a number, a sequence in their order, or a mapping by ticker.

    Tickers that a mapping leaves out get `default`; with None they are an error. A mapping may also name
    the tickers in `absent`, which are known to the caller but not in this window.
    """
    if isinstance(values, pd.Series) and values.index.equals(assets):
        return check_floats(values, name)
    tickers = assets.tolist()
    if (given := by_name(values, name, [*tickers, *absent])) is None:
        array = check_floats(values, name)
        if array.shape not in ((), (len(assets),)):
            raise InputError(
                f"{name} has shape {array.shape} but there are {len(assets)} assets. "
                "Give one value for each asset, or a mapping by ticker."
            )
        return np.full(len(assets), array)
    check_tickers(given, tickers, name, absent)
    check_floats([given[ticker] for ticker in tickers if ticker in given], name)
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
