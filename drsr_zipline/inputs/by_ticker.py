"""Values that users give by ticker, matched to the assets of a window.

One argument, such as a bound, may be a number for all assets, a sequence in their order, or a mapping or
Series by ticker. `align_to_assets` turns any of those into an array, and most callers need nothing else.
"""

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


def align_to_assets(
    values: object, assets: pd.Index, name: str, default: float | None = None, absent: Tickers = ()
) -> Array:
    """Return one number for each of `assets`, in their order.

    Parameters
    ----------
    values
        A number for all assets, a sequence in their order, or a mapping or Series by ticker.
    default
        The value of an asset that a mapping leaves out. With None, leaving one out is an error.
    absent
        Tickers that the caller knows, but that are not in this window. A mapping may name them. Any other
        ticker is refused, since it is probably misspelt.

    Examples
    --------
    >>> assets = pd.Index(["KO", "PG"])
    >>> align_to_assets(0.2, assets, "upper")
    array([0.2, 0.2])
    >>> align_to_assets({"PG": 0.3}, assets, "upper", default=1.0)
    array([1. , 0.3])
    """
    if isinstance(values, pd.Series) and values.index.equals(assets):
        return check_floats(values, name)  # already in order, so there is nothing to match

    tickers = assets.tolist()
    value_by_ticker = values_by_ticker(values, name, known=[*tickers, *absent])
    if value_by_ticker is None:
        return _by_position(values, len(assets), name)

    check_tickers(value_by_ticker, tickers, name, absent)
    # Only the user's values are checked: a caller's `default` may be NaN, to mark what was left out.
    check_floats([value_by_ticker[ticker] for ticker in tickers if ticker in value_by_ticker], name)
    if default is None:
        missing = [ticker for ticker in tickers if ticker not in value_by_ticker]
        if missing:
            raise InputError(f"{name} has no value for {listing(missing)}. Give one for every asset.")
    return np.array([value_by_ticker.get(ticker, default) for ticker in tickers], dtype=float)


def _by_position(values: object, asset_count: int, name: str) -> Array:
    """Return one number for each asset, from a single number or from a sequence of the right length."""
    array = check_floats(values, name)
    if array.shape not in ((), (asset_count,)):
        raise InputError(
            f"{name} has shape {array.shape} but there are {asset_count} assets. "
            "Give one value for each asset, or a mapping by ticker."
        )
    return np.full(asset_count, array)


def pick_asset_values(values: object, assets: pd.Index, name: str) -> Array:
    """Return one number for each of `assets`, from values that may cover a wider market.

    It is `align_to_assets` for reference data, such as trading costs: every asset needs a value, and further
    tickers are ignored.

    Examples
    --------
    >>> pick_asset_values({"XOM": 0.3, "PG": 0.2, "KO": 0.1}, pd.Index(["KO", "PG"]), "rate")
    array([0.1, 0.2])
    """
    wider_market = values_by_ticker(values, name, known=assets) or ()
    return align_to_assets(values, assets, name, absent=wider_market)


def values_by_ticker(values: object, name: str, known: Tickers | None = None) -> dict[Hashable, float] | None:
    """Return a mapping or Series as a dict. Return None for anything else, such as a number or a list.

    With `known`, the keys are spelt as they are there (see `ticker_translator`). The values are not checked.

    Examples
    --------
    >>> values_by_ticker(pd.Series({"KO": 0.1}), "upper")
    {'KO': 0.1}
    >>> values_by_ticker([0.1, 0.2], "upper") is None
    True
    """
    if not isinstance(values, Mapping | pd.Series):
        return None
    value_by_ticker = dict(values.items())
    if known is not None:
        translate = ticker_translator(known)
        value_by_ticker = {translate(ticker): value for ticker, value in value_by_ticker.items()}
    # A Series may repeat a label, and a mapping may hold both a zipline `Asset` and its ticker.
    if len(value_by_ticker) < len(values):
        raise InputError(f"{name} names a ticker twice. Keep one value for each.")
    return value_by_ticker


def all_numbers_in(values: object, name: str) -> Array:
    """Return all the numbers in a number, a sequence or a mapping, as a flat array.

    It lets an argument be checked before the assets are known.

    Examples
    --------
    >>> all_numbers_in(0.1, "rate")
    array([0.1])
    >>> all_numbers_in({"KO": 0.1, "PG": 0.2}, "rate")
    array([0.1, 0.2])
    """
    value_by_ticker = values_by_ticker(values, name)
    if value_by_ticker is not None:
        values = list(value_by_ticker.values())
    return check_floats(values, name).ravel()


def ticker_translator(known: Tickers) -> Callable[[Hashable], Hashable]:
    """Return a function that translates a user's name for an asset into the label that `known` has for it.

    A zipline `Asset` and its ticker stand for each other, so either may be used with a window that is
    labelled by the other. A name with no match is not refused here: `check_tickers` does that.

    Examples
    --------
    If `coke` is the `Asset` with the ticker KO and the sid 7::

        ticker_translator([coke])("KO")              # coke
        ticker_translator(["KO"])(coke)              # "KO"
        ticker_translator(["KO[7]", "KO[9]"])(coke)  # "KO[7]": a shared ticker is labelled with each sid
    """
    labels = set(known)
    symbol_counts = Counter(getattr(label, "symbol", None) for label in labels)
    asset_by_symbol = {}
    for label in labels:
        symbol = getattr(label, "symbol", None)
        if symbol and symbol_counts[symbol] == 1:  # a ticker that two assets share stands for neither
            asset_by_symbol[symbol] = label

    def translate(name: Any) -> Hashable:
        if name in labels:
            return name
        is_zipline_asset = hasattr(name, "sid")
        if not is_zipline_asset:
            return asset_by_symbol.get(name, name)
        symbol_and_sid = f"{name.symbol}[{name.sid}]"
        return symbol_and_sid if symbol_and_sid in labels else name.symbol

    return translate


def check_tickers(named: Tickers, assets: Tickers, name: str, absent: Tickers = ()) -> None:
    """Raise if one of the `named` tickers is neither among `assets` nor known to be `absent`."""
    known = {*assets, *absent}
    unknown = [ticker for ticker in named if ticker not in known]
    if not unknown:
        return
    similar = difflib.get_close_matches(str(unknown[0]).upper(), [str(ticker) for ticker in known], n=1)
    hint = f"Did you mean {similar[0]!r}?" if similar else f"The assets are {listing(list(assets))}."
    raise InputError(f"{name} names an unknown ticker: {listing(unknown)}. {hint}")


def align_to_rows(values: pd.Series, index: pd.Index) -> pd.Series:
    """Return a Series with a value for each row of a window, such as probabilities, in the order of `index`.

    Rows are matched by label, and one that `values` lacks gets NaN. Where labels cannot be matched, `values`
    is returned as it is, for the caller to read by position. That is so if its labels repeat, or if they
    differ from `index` and one side has only pandas' default numbering.

    Examples
    --------
    >>> days = pd.Index(["Mon", "Tue"])
    >>> align_to_rows(pd.Series({"Tue": 0.7, "Mon": 0.3}), days).tolist()
    [0.3, 0.7]
    >>> align_to_rows(pd.Series([0.7, 0.3]), days).tolist()
    [0.7, 0.3]
    """
    if not values.index.is_unique:
        return values
    is_numbered = isinstance(index, pd.RangeIndex) or isinstance(values.index, pd.RangeIndex)
    if is_numbered and not index.isin(values.index).all():
        return values
    return values.reindex(index)


def mask_of(assets: pd.Index, tickers: Tickers) -> np.ndarray:
    """Return which of the assets are among the tickers."""
    if not len(tickers):  # as is usual, and pandas would take long to say so
        return np.zeros(len(assets), dtype=bool)
    return assets.isin(list(tickers))


def mask_of_named(assets: pd.Index, tickers: Tickers, name: str) -> np.ndarray:
    """Return which of the assets a user's list of tickers names. Refuse a ticker that is none of them."""
    if len(tickers):
        spell_as_assets = ticker_translator(assets)
        tickers = [spell_as_assets(ticker) for ticker in tickers]
        check_tickers(tickers, assets, name)
    return mask_of(assets, tickers)


def check_not_one_ticker(tickers: object, name: str) -> None:
    """Refuse a single ticker where a list is meant, since it would be read as a list of its letters."""
    if isinstance(tickers, str):
        raise InputError(f"{name} takes a list of tickers: write [{tickers!r}].")
