"""The weights held at a decision: which can trade, which the solve sees, and what becomes of each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsr_zipline.decision.facts import Facts
from drsr_zipline.decision.shortlist import Shortlist, mask_of, note
from drsr_zipline.errors import InputError, WeightsError
from drsr_zipline.inputs.by_ticker import align_to_assets, check_tickers, ticker_translator, values_by_ticker
from drsr_zipline.inputs.dates import row_name
from drsr_zipline.typing import Array, ByAsset, Record, Tickers
from drsr_zipline.wording import listing


def read_held_weights(holdings: ByAsset | None, columns: pd.Index, universe: Tickers) -> pd.Series:
    """Return the weight held in each column of the returns, and then in each other ticker that is named."""
    if holdings is None:
        return pd.Series(0.0, columns)
    tickers = columns
    if len(universe):
        named = values_by_ticker(holdings, "holdings", [*columns, *universe]) or {}
        check_tickers(named, columns, "holdings", universe)
        others = [ticker for ticker in named if ticker not in columns]
        tickers = columns.append(pd.Index(others)) if others else columns
    weights = align_to_assets(holdings, tickers, "holdings", default=0.0)
    if not np.isfinite(weights).all():
        raise InputError("holdings must be finite weights.")
    return pd.Series(weights, tickers, copy=True)


@dataclass(frozen=True)
class Portfolio:
    """The holdings, beside today's window. Every array has an entry for each of `tickers`.

    ==============  ===================================  ==========================================
    a holding       that can trade                       that is halted
    ==============  ===================================  ==========================================
    in the window   gets the weight that is solved       is frozen, and the rest solved around it
    not in it       is sold, which counts as turnover    is set aside, out of the solve's capital
    ==============  ===================================  ==========================================
    """

    tickers: pd.Index
    weights: Array
    is_halted: np.ndarray
    in_window: np.ndarray
    in_returns: np.ndarray  # False for a holding that has left the universe

    @property
    def can_trade(self) -> bool:
        """Whether any asset of the window can be traded."""
        return bool((self.in_window & ~self.is_halted).any())

    @property
    def is_aside(self) -> np.ndarray:
        """Which holdings can be neither sold nor modelled."""
        return self.is_halted & ~self.in_window & (self.weights != 0)

    @property
    def capital(self) -> float:
        """The share of the account that the solve is about: all but what is set aside."""
        return 1 - float(self.weights[self.is_aside].sum())

    def notes(self) -> tuple[str, ...]:
        """Return notes on the holdings that the solve does not choose."""
        if self.in_returns.all() and not self.is_halted.any():
            return ()
        by_note = {
            "sold on leaving the universe": ~self.in_returns & ~self.is_halted,
            "halted or restricted": self.in_window & self.is_halted,
            "held but not tradable, and outside the weights and the certificate": self.is_aside,
        }
        return sum((note(what, self.tickers[mask].tolist()) for what, mask in by_note.items()), ())

    def solve_arguments(self, universe: Tickers) -> Record:
        """Return `holdings`, `frozen` and `universe` for a solve on the window."""
        frozen = tuple(self.tickers[self.is_halted & self.in_window]) if self.is_halted.any() else ()
        if self.in_window.all():
            holdings = pd.Series(self.weights, self.tickers, copy=True)
            return {"holdings": holdings, "frozen": frozen, "universe": tuple(universe)}

        is_sold = ~self.in_window & ~self.is_halted & (self.weights != 0)
        shown = np.concatenate([np.flatnonzero(self.in_window), np.flatnonzero(is_sold)])
        return {
            "holdings": pd.Series(self.weights[shown] / self.capital, self.tickers[shown]),
            "frozen": frozen,
            "universe": tuple(dict.fromkeys([*universe, *self.tickers])),
        }

    def after_solving(self, solved: pd.Series) -> pd.Series:
        """Return the whole account's weights, from those of a solution."""
        if not solved.index.equals(self.tickers):
            is_unknown = ~solved.index.isin(self.tickers) & (solved.to_numpy() != 0)
            if is_unknown.any():
                raise WeightsError(
                    f"The optimizer gave a weight to {listing(solved.index[is_unknown].tolist())}. "
                    "Give weights to the columns of its window alone."
                )
            solved = solved.reindex(self.tickers, fill_value=0.0)
        weights = np.where(self.is_aside, self.weights, self.capital * solved.to_numpy(float))
        return pd.Series(weights, self.tickers, name="weight")

    def after_selling(self, is_unwanted: np.ndarray) -> pd.Series:
        """Return the holdings as they are, but for the unwanted ones that can be sold."""
        weights = np.where(is_unwanted & ~self.is_halted, 0.0, self.weights)
        return pd.Series(weights, self.tickers, name="weight")


def place_holdings(held: pd.Series, shortlist: Shortlist, frozen: Tickers, facts: Facts) -> Portfolio:
    """Set the holdings beside the window, from which any halted asset that is not held is first struck off.

    Such an asset has a weight of 0 anyway. In the window it could only sway the others' scenarios, and today
    nobody can tell it from one that has been delisted.
    """
    weights = held.to_numpy()
    column_count = len(shortlist.assets)
    is_halted = _find_halted(held.index, shortlist.has_no_close, frozen, facts)
    is_idle = (is_halted & (weights == 0))[:column_count]
    if is_idle.any():
        reason = f"left out, no price on {row_name(shortlist.today)}"
        shortlist.strike_off(reason, is_idle & shortlist.has_no_close)
        shortlist.strike_off("left out, halted or restricted", is_idle)

    in_returns = np.arange(len(held)) < column_count
    in_window = np.zeros(len(held), dtype=bool)
    in_window[:column_count] = shortlist.is_in
    return Portfolio(held.index, weights, is_halted=is_halted, in_window=in_window, in_returns=in_returns)


def _find_halted(tickers: pd.Index, has_no_close: np.ndarray, frozen: Tickers, facts: Facts) -> np.ndarray:
    """Return which of the tickers cannot trade. The first of them are the columns of the returns."""
    if isinstance(frozen, str):
        raise InputError(f"frozen takes a list of tickers: write [{frozen!r}].")
    if len(frozen):
        frozen = list(map(ticker_translator(tickers), frozen))
        check_tickers(frozen, tickers, "frozen")
    is_halted = mask_of(tickers, frozen)
    if facts.halted is None:
        is_halted[: len(has_no_close)] |= has_no_close
    else:
        is_halted |= mask_of(tickers, facts.halted)
    return is_halted
